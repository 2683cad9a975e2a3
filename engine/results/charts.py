"""Charts of paths."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import MaxNLocator


def draw_panels(panels: Mapping[str, tuple[np.ndarray, np.ndarray | None]], title: str) -> Any:
    """One panel for each name's path, with its value in period 0 as a dotted line."""
    figure, grid = panel_grid(list(panels), title, "period")
    for axes, (path, initial) in zip(grid, panels.values(), strict=True):
        periods = np.arange(1, len(path) + 1)
        lines = axes.plot(periods, path.reshape(len(path), -1), marker="o" if len(path) < 3 else "")
        if initial is not None:
            for line, level in zip(lines, np.ravel(initial), strict=True):
                axes.axhline(level, color=line.get_color(), linewidth=0.8, linestyle=":")
        if 1 < len(lines) <= 6:
            axes.legend(lines, [str(list(at)) for at in np.ndindex(path.shape[1:])], frameon=False)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def panel_grid(names: Sequence[str], title: str, across: str) -> tuple[Any, list[Any]]:
    """A figure with an empty, titled panel for each name. `across` labels the horizontal axes."""
    columns = len(names) if len(names) < 4 else math.ceil(math.sqrt(len(names)))
    rows = math.ceil(len(names) / columns)
    figure, grid = plt.subplots(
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
