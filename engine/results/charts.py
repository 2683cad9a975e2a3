"""Charts of paths."""

import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator


class Chart(Figure):
    """A figure that a notebook shows once, whether or not it is the last value of its cell."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        if "inline" in plt.get_backend():  # That backend shows all open figures after the cell.
            plt.close(self)
        return {}

    def _repr_png_(self) -> bytes:
        """For a backend that gives the notebook no way to draw figures."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def subplots(rows: int = 1, columns: int = 1, **options: Any) -> tuple[Any, Any]:
    return plt.subplots(rows, columns, FigureClass=Chart, **options)


def draw_panels(
    panels: Mapping[str, tuple[np.ndarray, np.ndarray | None]], title: str, times: Any = None
) -> Any:
    """One panel for each name's path, with its value in period 0 as a dotted line."""
    figure, grid = panel_grid(list(panels), title, "period" if times is None else "time")
    for axes, (path, initial) in zip(grid, panels.values(), strict=True):
        periods = np.arange(1, len(path) + 1) if times is None else times
        lines = axes.plot(periods, path.reshape(len(path), -1), marker="o" if len(path) < 3 else "")
        if initial is not None:
            for line, level in zip(lines, np.ravel(initial), strict=True):
                axes.axhline(level, color=line.get_color(), linewidth=0.8, linestyle=":")
        if 1 < len(lines) <= 6:
            axes.legend(lines, [str(list(at)) for at in np.ndindex(path.shape[1:])], frameon=False)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=times is None))
    return figure


def draw_phase(curve: Mapping[str, np.ndarray], times: np.ndarray, title: str) -> Any:
    """The second of two paths against the first, with arrows at even distances along the curve."""
    points = np.transpose([*curve.values()])
    shown = np.isfinite(points).all(axis=1)
    points, times = points[shown], times[shown]
    figure, axes = subplots(figsize=(5.2, 4.4), layout="constrained")
    (line,) = axes.plot(*points.T)
    if len(points):
        for at, face in ((0, "white"), (-1, line.get_color())):
            label = f"t = {times[at]:g}"
            axes.plot(*points[at], "o", color=line.get_color(), markerfacecolor=face, label=label)
        axes.legend(frameon=False)
        spans = np.maximum(np.ptp(points, axis=0), 1e-300)
        travelled = np.cumsum(np.hypot(*(np.diff(points, axis=0) / spans).T))
        marks = np.linspace(0, travelled.max(initial=0), 7)[1:-1]
        arrow = {"arrowstyle": "-|>", "color": line.get_color(), "shrinkA": 0, "shrinkB": 0}
        for at in np.unique(np.searchsorted(travelled, marks[marks > 0])):
            axes.annotate("", points[at : at + 2].mean(axis=0), points[at], arrowprops=arrow)
    across, up = curve
    axes.set_xlabel(across, parse_math=False)
    axes.set_ylabel(up, parse_math=False)
    axes.set_title(title, parse_math=False)
    axes.ticklabel_format(useOffset=False)
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def panel_grid(names: Sequence[str], title: str, across: str) -> tuple[Any, list[Any]]:
    """A figure with an empty, titled panel for each name. `across` labels the horizontal axes."""
    columns = len(names) if len(names) < 4 else math.ceil(math.sqrt(len(names)))
    rows = math.ceil(len(names) / columns)
    figure, grid = subplots(
        rows, columns, figsize=(3.2 * columns + 0.4, 2.3 * rows + 0.6), squeeze=False
    )
    for axes, name in zip(grid.flat, names, strict=False):
        axes.set_title(name, parse_math=False)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.spines[["top", "right"]].set_visible(False)
    for axes in grid.flat[len(names) :]:
        axes.remove()
    figure.suptitle(title, parse_math=False)
    figure.supxlabel(across, fontsize="medium", parse_math=False)
    figure.set_layout_engine("constrained")
    return figure, list(grid.flat[: len(names)])
