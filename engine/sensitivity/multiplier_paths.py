"""The result of `multipliers`."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np

from macrodiff.results.base import Named, Solved, known, status_note
from macrodiff.results.table import Table
from macrodiff.results.text import format_table
from macrodiff.runtime.staging import Array, namespace, on_host


class Multipliers(Named, Solved):
    """The change in each variable for a unit change in a series: `result["y"][0]` is period 1."""

    status: Array
    _series: Array
    """The change in the series itself, by period."""
    _start: int = eqx.field(static=True)
    _title: str = eqx.field(static=True)

    @property
    def periods(self) -> int:
        return self._values.shape[-2]

    @property
    def impact(self) -> Table:
        """The effect in the period in which the series changes."""
        return Table(self._names, on_host(self._values)[..., self._start - 1, :], "impact")

    @property
    def interim(self) -> "Multipliers":
        """The effect in each period, which is this result itself."""
        return self

    @property
    def cumulative(self) -> "Cumulative":
        """The effects summed so far, over the changes in the series summed so far."""
        values, series = on_host((self._values, self._series))
        xp = namespace(values, series)
        spent = xp.cumsum(series, axis=-1)[..., None]
        sums = xp.cumsum(values, axis=-2) / xp.where(spent == 0, 1.0, spent)
        return Cumulative(self._names, xp.where(spent == 0, np.nan, sums), self._title)

    def to_pandas(self) -> Any:
        """A DataFrame of the interim multipliers, with a row a period and a column a variable."""
        return _frame(self)

    def plot(self, variables: str | Sequence[str] | None = None) -> Any:
        """A matplotlib figure with a panel a variable; by default the 12 that move most."""
        from macrodiff.sensitivity.effect_charts import draw_multipliers

        paths = known(self._values, 2), self.cumulative._values
        return draw_multipliers(self._title, self._names, *paths, variables)

    def summary(self, most: int | None = 40) -> str:
        values, periods = known(self._values, 2), _shown(self._start + 1, self.periods)
        columns = {"impact": values[self._start - 1]} | {f"t={t}": values[t - 1] for t in periods}
        columns["cumulative"] = self.cumulative._values[-1]
        table = np.transpose([*columns.values()])
        body = format_table("variable", self._names.labels, list(columns), table, most)
        return f"{self._title}, {self.periods} periods.{status_note(self.status)}\n{body}"


class Cumulative(Named):
    """By variable and period. It is NaN until the series changes."""

    _title: str = eqx.field(static=True)

    def to_pandas(self) -> Any:
        return _frame(self)

    def summary(self, most: int | None = 40) -> str:
        values = known(self._values, 2)
        periods = sorted({1, *_shown(2, len(values))})
        columns, table = [f"t={t}" for t in periods], values[np.array(periods) - 1].T
        body = format_table("variable", self._names.labels, columns, table, most)
        return f"{self._title}, cumulative.\n{body}"


def _shown(first: int, last: int) -> list[int]:
    return sorted(
        {min(t, last) for t in (first, first + 3, first + 18, last)} if first <= last else ()
    )


def _frame(result: Named) -> Any:
    import pandas as pd

    values = known(result._values, 2)
    index = pd.RangeIndex(1, len(values) + 1, name="period")
    return pd.DataFrame(values, index, list(result._names.labels), copy=True)
