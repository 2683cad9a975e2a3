"""Choose what the panels of a chart show."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import InputError, unknown_name
from macrodiff.sensitivity.outputs import Outputs

MOST_PANELS = 12


class Panel(NamedTuple):
    """One number, or one series along an axis: its positions among the outputs' labels."""

    title: str
    positions: np.ndarray
    axis: str | None = None
    places: Sequence[Any] = ()


def panels_for(outputs: Outputs, variables: Any, interest: np.ndarray, most: int) -> list[Panel]:
    """Those of some names or labels, or else the `most` with the greatest `interest` by label."""
    if variables is None:
        panels = [panel for name in outputs for panel in _panels_of(outputs, name)]
        scores = np.array([interest[panel.positions].max() for panel in panels])
        return [panels[at] for at in largest(scores, most)]
    panels = []
    for wanted in [variables] if isinstance(variables, str) else variables:
        names = [name for name in outputs if name == wanted or f"({wanted})" in name]
        if not names and wanted not in outputs:
            raise unknown_name("output", wanted, outputs)
        found = [panel for name in names for panel in _panels_of(outputs, name)]
        panels += found or [Panel(wanted, outputs.positions(wanted).ravel())]
    if not panels:
        raise InputError("There is no output to draw.")
    return panels


def _panels_of(outputs: Outputs, name: str) -> list[Panel]:
    axis, positions = outputs.axes[name], outputs.positions(name)
    if not positions.size:
        return []
    if axis is None or len(positions) == 1 or isinstance(outputs.along(name)[0], str):
        return [Panel(outputs.labels[at], np.array([at])) for at in positions.ravel()]
    columns = zip(outputs.elements(name), positions.reshape(len(positions), -1).T, strict=True)
    return [Panel(title, at, axis.name, list(outputs.along(name))) for title, at in columns]


def largest(scores: np.ndarray, count: int) -> np.ndarray:
    """The positions of the largest scores, in their own order."""
    return np.sort(np.argsort(-scores, kind="stable")[:count])


def add_legend(figure: Any, grid: Sequence[Any]) -> None:
    """One for the whole figure, which grows to make room for it."""
    entries: dict[str, Any] = {}
    for axes in grid:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        figure.set_figwidth(figure.get_figwidth() + 0.7 + 0.08 * max(map(len, entries)))
        figure.legend(entries.values(), entries, loc="outside right center", frameon=False)
