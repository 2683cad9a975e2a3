"""The result of `sobol` and `morris`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from macrodiff.errors import unknown_name
from macrodiff.model.arguments import one_of
from macrodiff.model.names import Names
from macrodiff.results.base import Shown
from macrodiff.results.text import format_table
from macrodiff.sensitivity.effects import Effects
from macrodiff.sensitivity.estimators import CONFIDENCE, Measure
from macrodiff.sensitivity.outputs import Outputs
from macrodiff.sensitivity.reports import failure_note, shown_positions
from macrodiff.sensitivity.sweeps import Sweep


class Indices(Shown):
    """A `Table` by output and parameter for each measure: `indices.total["k", "alpha"]`.

    Sobol's are `total` and `first_order`, and Morris's are `mu_star`, `mu` and `sigma`. The first
    of them ranks the parameters, and `indices["k", "alpha"]` is short for it.
    """

    def __init__(
        self,
        title: str,
        outputs: Outputs,
        params: Names,
        measures: Mapping[str, Measure],
        sample: Sweep,
    ) -> None:
        self._title, self._outputs, self._params = title, outputs, params
        self._measures = dict(measures)
        self.sample = sample
        """The evaluations behind the indices."""

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(self._measures)

    def __getattr__(self, name: str) -> Effects:
        measures = vars(self).get("_measures", {})
        if name not in measures:
            raise unknown_name("measure", name, measures)
        return self._table(name, measures[name].values)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._measures]

    def interval(self, measure: str) -> tuple[Effects, Effects]:
        """The two ends of the 95% bootstrap interval of `total`, `first_order` or `mu_star`."""
        have = [name for name, found in self._measures.items() if found.low is not None]
        _, low, high = self._measures[one_of(measure, "measure with an interval", have)]
        return self._table(f"{measure}_low", low), self._table(f"{measure}_high", high)

    def __getitem__(self, key: str | tuple[str, str]) -> jax.Array:
        return getattr(self, self.measures[0])[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._outputs)

    def keys(self) -> list[str]:
        return list(self)

    def items(self) -> list[tuple[str, jax.Array]]:
        return [(name, self[name]) for name in self]

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each output and parameter."""
        import pandas as pd

        levels = [self._outputs.labels, self._params.labels]
        index = pd.MultiIndex.from_product(levels, names=["output", "parameter"])
        return pd.DataFrame({name: v.ravel() for name, v in self._columns().items()}, index)

    def plot(self, variables: str | Sequence[str] | None = None) -> Any:
        """A matplotlib figure with a panel an output: bars, or for a path a line a parameter."""
        from macrodiff.sensitivity.effect_charts import draw_effects

        series = {name: found for name, found in self._measures.items() if name != "mu"}
        return draw_effects(self._title, self._outputs, self._params, series, variables)

    def summary(self, most: int | None = 40) -> str:
        shown, columns = shown_positions(self._outputs), self._columns()
        labels = [self._outputs.labels[at] for at in shown]
        width = max(map(len, ["output", *labels]))
        rows = [f"{label:<{width}}  {param}" for label in labels for param in self._params.labels]
        table = np.column_stack([values[shown].ravel() for values in columns.values()])
        lines = [
            f"{self._title}, from {self.sample.status.size:,} evaluations, with "
            f"{CONFIDENCE:.0%} intervals.",
            format_table(f"{'output':<{width}}  parameter", rows, list(columns), table, most),
        ]
        if not self.sample.converged.all():
            note = failure_note(self.sample._design, self.sample._findings)
            lines.append(f"{note} They are left out, so the indices are biased.")
        return "\n".join(lines)

    def _table(self, title: str, values: Any) -> Effects:
        return Effects(self._outputs, values, title, self._params, f"{self._title}: {title}.")

    def _columns(self) -> dict[str, np.ndarray]:
        return {
            name + suffix: values
            for name, measure in self._measures.items()
            for suffix, values in zip(("", "_low", "_high"), measure, strict=True)
            if values is not None
        }
