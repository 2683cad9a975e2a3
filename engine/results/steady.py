"""The result of `steady_state`."""

from typing import Any

import numpy as np

from macrodiff.errors import listing
from macrodiff.results.base import Named, Solved, known, status_note
from macrodiff.results.table import Table
from macrodiff.results.text import format_table
from macrodiff.runtime.staging import Array


class SteadyState(Named, Solved):
    """A value for each variable: `steady["k"]`. On a growth path, its level at t = 0."""

    status: Array
    _iterate: Array
    _held: Array
    _rates: Array = None
    _iterate_rates: Array = None
    _exogenous: Table | None = None
    """The levels of the series at which it was solved."""

    @property
    def growth(self) -> Table:
        """The log growth rate of each variable, which is zero unless it trends."""
        return Table(
            self._names, 0 * abs(self._values) if self._rates is None else self._rates, "growth"
        )

    @property
    def last_iterate(self) -> "SteadyState":
        """The values at which the solver stopped, even if it failed."""
        values, rates = self._iterate, self._iterate_rates
        return SteadyState(
            self._names, values, self.status, values, self._held, rates, rates, self._exogenous
        )

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The variables that keep their guess, one for each level that unit roots leave open."""
        held = known(self._held, 1)
        labels = [*self._names.labels, *(f"growth of {name}" for name in self._names.labels)]
        return tuple(labels[at] for at in np.sort(held[held >= 0]))

    def to_pandas(self) -> Any:
        """A Series by variable."""
        import pandas as pd

        index = pd.Index(self._names.labels, name="variable")
        return pd.Series(known(self._values, 1), index, name="value", copy=True)

    def summary(self, most: int | None = 40) -> str:
        title, columns = "Steady state", {"value": known(self._values, 1)}
        if self._rates is not None:
            title, columns["growth"] = (
                "Balanced growth path at t = 0",
                known(self._rates, 1).round(14),
            )
        table = np.transpose([*columns.values()])
        lines = [
            f"{title}.{status_note(self.status)}",
            format_table("variable", self._names.labels, list(columns), table, most),
        ]
        if self.undetermined:
            lines.append(f"Unit roots leave {listing(self.undetermined)} at the guess.")
        return "\n".join(lines)
