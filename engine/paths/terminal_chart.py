"""The chart of a terminal report."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from macrodiff.results.charts import panel_grid

STYLES: tuple[Any, ...] = ("-", "--", ":", "-.")
FLOOR = 1e-12
"""Smaller errors are the solver's own, and are drawn at this level."""


def draw_errors(
    errors: Mapping[str, np.ndarray], terminals: Sequence[str], horizons: Sequence[int], title: str
) -> Any:
    """A colour for each terminal condition, and a line style for each of up to four horizons."""
    figure, grid = panel_grid(list(errors), f"{title}: size of the error", "period")
    columns = np.unique(np.linspace(0, len(horizons) - 1, len(STYLES)).round().astype(int))
    styles = dict(zip(columns, STYLES, strict=False))
    for axes, error in zip(grid, errors.values(), strict=True):
        periods = np.arange(1, error.shape[-1] + 1)
        for row in range(len(terminals)):
            for column, style in styles.items():
                size = np.maximum(abs(error[row, column]), FLOOR)
                marker = "o" if len(periods) < 3 else ""
                axes.semilogy(periods, size, color=f"C{row}", linestyle=style, marker=marker)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    keys = [Line2D([], [], color=f"C{row}") for row in range(len(terminals))]
    keys += [Line2D([], [], color="gray", linestyle=style) for style in styles.values()]
    labels = [*terminals, *(f"horizon {horizons[column]}" for column in styles)]
    for text in figure.legend(keys, labels, loc="outside right center", frameon=False).get_texts():
        text.set_parse_math(False)
    figure.set_figwidth(figure.get_figwidth() + 1.8)
    return figure
