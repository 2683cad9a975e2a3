"""The charts of a run, from its tables."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from macrodiff.cli.run.work import Work

PANELS = 16


def add_charts(
    work: Work,
    name: str,
    title: str,
    frame: pd.DataFrame,
    levels: Mapping[str, float] | None = None,
    bands: pd.DataFrame | None = None,
) -> None:
    """Pages of all the variables that a command lists, or else one of those that move most.

    `levels` are drawn as dotted lines, and `bands` holds half-widths.
    """
    if not work.step.variables and frame.shape[1] > PANELS:
        moves = ((frame.max() - frame.min()) / np.maximum(frame.iloc[0].abs(), 1)).fillna(0)
        frame = frame.loc[:, frame.columns.isin(moves.nlargest(PANELS).index)]
    for page, first in enumerate(range(0, frame.shape[1], PANELS), 1):
        part = frame.iloc[:, first : first + PANELS]
        label = name if page == 1 else f"{name}-{page}"
        work.results.charts[label] = functools.partial(_draw, title, part, levels or {}, bands)


def _draw(title: str, frame: pd.DataFrame, levels: Mapping[str, float], bands: Any) -> Any:
    from macrodiff.results.charts import draw_panels

    panels: Any = {name: (frame[name].to_numpy(), levels.get(name)) for name in frame}
    figure = draw_panels(panels, title)
    for axes, name in zip(figure.axes, frame, strict=True):
        if bands is not None:
            low, high = frame[name] - bands[name], frame[name] + bands[name]
            axes.fill_between(frame.index, low, high, alpha=0.25, linewidth=0)
    figure.set_figwidth(max(figure.get_figwidth(), 6))
    return figure
