"""The historical decomposition: what each shock has added to each variable."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from macrodiff.errors import unknown_name
from macrodiff.estimation.kalman.bands import Caption, chosen_positions, dated_panels, step_of
from macrodiff.model.names import Names
from macrodiff.results.base import Named, known, pick
from macrodiff.results.text import format_table

INITIAL = "initial state"
MAX_BARS = 10


class Decomposition(Named):
    """`result["y", "e"]` is the part of y, by period, that is due to the source e.

    `result["y"]` has a column for each of the `sources`: the exogenous series, then the initial
    state. The columns add up to the smoothed variable less its steady state.
    """

    sources: tuple[str, ...] = eqx.field(static=True)
    _caption: Caption = eqx.field(static=True)

    def __getitem__(self, key: str | tuple[str, str]) -> jax.Array:
        if not isinstance(key, tuple):
            return pick(self._names, self._values, key)
        name, source = key
        if source not in self.sources:
            raise unknown_name("source", source, self.sources)
        return pick(self._names, self._values[..., self.sources.index(source), :], name)

    def to_pandas(self) -> Any:
        """A DataFrame with a row a period, and columns by variable and then source."""
        import pandas as pd

        values = known(self._values, 3).transpose(0, 2, 1)
        levels = [self._names.labels, self.sources]
        columns = pd.MultiIndex.from_product(levels, names=["variable", "source"])
        return pd.DataFrame(values.reshape(len(values), -1), pd.Index(self._caption.dates), columns)

    def summary(self, most: int | None = 12) -> str:
        last, caption = known(self._values, 3)[-1].T, self._caption
        table = format_table("variable", self._names.labels, self.sources, last, most)
        return f"{caption.title} in {caption.dates[-1]}. {caption.note}\n{table}"

    def plot(self, variables: str | Sequence[str] | None = None) -> Any:
        """A matplotlib figure of stacked bars, with their sum as a line."""
        chosen, caption = chosen_positions(self._names, variables), self._caption
        values, labels = _largest(known(self._values, 3)[:, :, chosen], self.sources)
        figure, grid, times = dated_panels(self._names, chosen, caption.title, caption)
        edges = np.append(times, times[-1] + step_of(caption.dates)) - step_of(caption.dates) / 2
        for axes, parts in zip(grid, values.transpose(2, 1, 0), strict=True):
            for side in (np.maximum(parts, 0), np.minimum(parts, 0)):
                tops = side.cumsum(axis=0)
                bars = [
                    axes.stairs(
                        top, edges, baseline=top - part, fill=True, color=_colour(at, label)
                    )
                    for at, (top, part, label) in enumerate(zip(tops, side, labels, strict=True))
                ]
            axes.use_sticky_edges = False
            axes.plot(times, parts.sum(axis=0), color="black", linewidth=1)
        figure.set_figwidth(figure.get_figwidth() + 1.2)
        figure.legend(bars, labels, loc="outside right center", frameon=False)
        return figure


def decomposition_of(
    names: Names, sources: Sequence[str], parts: np.ndarray, total: np.ndarray, caption: Caption
) -> Decomposition:
    """`parts` is by period, source and variable. The rest of `total` is the initial state."""
    values = np.concatenate([parts, (total - parts.sum(axis=1))[:, None]], axis=1)
    return Decomposition(names, values, (*sources, INITIAL), caption)


def _largest(values: np.ndarray, sources: tuple[str, ...]) -> tuple[np.ndarray, list[str]]:
    """At most as many sources as there are colours, with the smallest ones together."""
    if len(sources) <= MAX_BARS + 1:
        return values, list(sources)
    sizes = abs(values[:, :-1]).sum(axis=0)
    order = np.argsort(-(sizes / (sizes.sum(axis=0) + 1e-300)).sum(axis=1))
    kept = sorted(order[: MAX_BARS - 1])
    rest = values[:, order[MAX_BARS - 1 :]].sum(axis=1, keepdims=True)
    values = np.concatenate([values[:, kept], rest, values[:, -1:]], axis=1)
    return values, [*(sources[at] for at in kept), "other shocks", INITIAL]


def _colour(at: int, label: str) -> str:
    return "0.85" if label == INITIAL else f"C{at}"
