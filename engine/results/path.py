"""The result of `simulate` and `irf`."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from macrodiff.errors import unknown_name
from macrodiff.model.names import Names
from macrodiff.results.base import Named, Solved, known, pick, status_note
from macrodiff.results.text import format_table
from macrodiff.runtime.staging import Array

METHODS = ("factor_once", "newton_krylov", "lbj", "periodwise", "first_order")


class Path(Named, Solved):
    """Variables and exogenous series over periods 1 to T: `path["k"][0]` is period 1."""

    status: Array
    iterations: Array
    residual: Array
    """The largest absolute residual."""
    _method: Array
    _iterate: Array
    _initial: Array
    _exogenous: Array
    _exogenous_names: Names = eqx.field(static=True)
    _title: str = eqx.field(static=True)

    @property
    def periods(self) -> int:
        return self._values.shape[-2]

    @property
    def method(self) -> str:
        """The method that gave the path."""
        return METHODS[int(known(self._method, 0))]

    @property
    def last_iterate(self) -> "Path":
        """The values at which the solver stopped, even if it failed."""
        return eqx.tree_at(lambda path: path._values, self, self._iterate)

    def __getitem__(self, name: str) -> jax.Array:
        if name in self._names:
            return pick(self._names, self._values, name)
        if name in self._exogenous_names:
            return pick(self._exogenous_names, self._exogenous, name)
        labels = dict.fromkeys([*self._names, *self._exogenous_names, *self._names.labels])
        raise unknown_name("variable", name, labels)

    def to_pandas(self, *, exogenous: bool = False) -> Any:
        """A DataFrame with a row a period and a column a variable, and the series if asked."""
        import pandas as pd

        values, labels = known(self._values, 2), self._names.labels
        if exogenous:
            values = np.hstack([values, known(self._exogenous, 2)])
            labels += self._exogenous_names.labels
        index = pd.RangeIndex(1, self.periods + 1, name="period")
        return pd.DataFrame(values, index, list(labels), copy=True)

    def plot(self, variables: str | Sequence[str] | None = None) -> Any:
        """A matplotlib figure with a panel a variable; by default the 12 that move most."""
        from macrodiff.results.charts import draw_panels

        names = [variables] if isinstance(variables, str) else variables or self._most_moved(12)
        known(self._values, 2)
        initial = np.asarray(self._initial)
        panels = {
            name: (
                np.asarray(self[name]),
                self._names.take(initial, name) if name in self._names else None,
            )
            for name in names
        }
        return draw_panels(panels, self._title + status_note(self.status).partition(".")[0])

    def summary(self, most: int | None = 40) -> str:
        values = known(self._values, 2)
        shown = sorted({t for t in (1, 2, 5, 20) if t < self.periods} | {self.periods})
        heading = f"{self._title}, {self.periods} periods."
        if self.method != "first_order":
            heading += (
                f" Largest residual {float(self.residual):.1e} after {int(self.iterations)} "
                f"iterations ({self.method})."
            )
        table = np.vstack(
            [self._initial, values[np.array(shown) - 1], values.min(axis=0), values.max(axis=0)]
        )
        columns = [f"t={t}" for t in [0, *shown]] + ["min", "max"]
        body = format_table("variable", self._names.labels, columns, table.T, most)
        return f"{heading}{status_note(self.status)}\n{body}"

    def _most_moved(self, count: int) -> list[str]:
        values = known(self._values, 2)
        initial = np.where(np.isnan(self._initial), values[0], self._initial)
        moves = np.nan_to_num(abs(values - initial).max(axis=0) / np.maximum(abs(initial), 1))
        ranked = sorted(self._names, key=lambda name: -self._names.take(moves, name).max())
        return [name for name in self._names if name in ranked[:count]]
