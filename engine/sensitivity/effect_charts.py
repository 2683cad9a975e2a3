"""Charts of elasticities, indices and multipliers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from macrodiff.model.names import Names
from macrodiff.results.charts import panel_grid
from macrodiff.sensitivity.estimators import Measure
from macrodiff.sensitivity.outputs import Outputs
from macrodiff.sensitivity.panels import MOST_PANELS, Panel, add_legend, largest, panels_for

MOST_BARS, MOST_LINES = 10, 8


def draw_effects(
    title: str, outputs: Outputs, params: Names, series: Mapping[str, Measure], variables: Any
) -> Any:
    """With many parameters, those that matter most. Along an axis only the first series shows."""
    name, leading = next(iter(series.items()))
    sizes = np.nan_to_num(abs(leading.values))
    panels = panels_for(outputs, variables, sizes.max(axis=1), MOST_PANELS)
    axis = next((panel.axis for panel in panels if panel.axis), None)
    across = name if axis is None else f"{name}, by {axis}"
    across = "" if axis is None and len(series) > 1 else across
    figure, grid = panel_grid([panel.title for panel in panels], title.rstrip("."), across)
    rows = np.concatenate([panel.positions for panel in panels])
    lines = largest(sizes[rows].max(axis=0), MOST_LINES)
    for axes, panel in zip(grid, panels, strict=True):
        if panel.axis is None:
            row = panel.positions[0]
            _bars(axes, row, largest(sizes[row], MOST_BARS), params, series)
            continue
        for at in lines:
            axes.plot(panel.places, leading.values[panel.positions, at], label=params.labels[at])
        _whole_ticks(axes, panel)
    add_legend(figure, grid)
    return figure


def _bars(
    axes: Any, row: int, shown: np.ndarray, params: Names, series: Mapping[str, Measure]
) -> None:
    height, places = 0.8 / len(series), np.arange(len(shown))
    for number, (name, (values, low, high)) in enumerate(series.items()):
        middles = places + height * (number + 0.5) - 0.4
        axes.barh(middles, values[row, shown], height, label=name if len(series) > 1 else None)
        if low is not None and high is not None:
            axes.hlines(middles, low[row, shown], high[row, shown], "black", linewidth=1)
    axes.axvline(0, color="black", linewidth=0.6)
    axes.set_yticks(places, [params.labels[at] for at in shown], parse_math=False)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.invert_yaxis()


def _whole_ticks(axes: Any, panel: Panel) -> None:
    if isinstance(panel.places[0], int):
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def draw_multipliers(
    title: str, names: Names, interim: np.ndarray, cumulative: np.ndarray, variables: Any
) -> Any:
    """The interim multiplier is on the left scale, and the cumulative one on the right."""
    outputs = Outputs(names.shapes, dict.fromkeys(names))
    panels = panels_for(outputs, variables, np.nan_to_num(abs(interim)).max(axis=0), MOST_PANELS)
    figure, grid = panel_grid([panel.title for panel in panels], title, "period")
    periods, marker = np.arange(1, len(interim) + 1), "o" if len(interim) < 3 else ""
    for axes, panel in zip(grid, panels, strict=True):
        left, right = interim[:, panel.positions[0]], cumulative[:, panel.positions[0]]
        axes.axhline(0, color="black", linewidth=0.6)
        axes.plot(periods, left, marker=marker, label="interim (left)")
        other = axes.twinx()
        other.plot(periods, right, "C1--", marker=marker, label="cumulative (right)")
        other.spines[["top", "left"]].set_visible(False)
        other.ticklabel_format(axis="y", useOffset=False)
        other.tick_params(axis="y", colors="C1")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    add_legend(figure, figure.axes)
    return figure
