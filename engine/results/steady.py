"""The result of `steady_state`."""

from typing import Any

import numpy as np

from macrodiff.errors import listing
from macrodiff.results.base import Named, Solved, known, status_note
from macrodiff.results.text import format_table
from macrodiff.runtime.staging import Array


class SteadyState(Named, Solved):
    """A value for each variable: `steady["k"]`."""

    status: Array
    _iterate: Array
    _held: Array

    @property
    def last_iterate(self) -> "SteadyState":
        """The values at which the solver stopped, even if it failed."""
        return SteadyState(self._names, self._iterate, self.status, self._iterate, self._held)

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The variables that keep their guess, one for each level that unit roots leave open."""
        held = known(self._held, 1)
        return tuple(self._names.labels[at] for at in np.sort(held[held >= 0]))

    def to_pandas(self) -> Any:
        """A Series by variable."""
        import pandas as pd

        index = pd.Index(self._names.labels, name="variable")
        return pd.Series(known(self._values, 1), index, name="value", copy=True)

    def summary(self, most: int | None = 40) -> str:
        values = known(self._values, 1)[:, None]
        lines = [
            f"Steady state.{status_note(self.status)}",
            format_table("variable", self._names.labels, ["value"], values, most),
        ]
        if self.undetermined:
            lines.append(f"Unit roots leave {listing(self.undetermined)} at the guess.")
        return "\n".join(lines)
