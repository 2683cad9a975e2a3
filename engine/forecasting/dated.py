"""Values by date: their tables, charts and files."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np

from macrodiff.errors import unknown_name
from macrodiff.forecasting.dates import Calendar
from macrodiff.forecasting.pairing import matching
from macrodiff.model.names import Names
from macrodiff.results.base import Named, known, pick
from macrodiff.results.text import format_table
from macrodiff.runtime.sheets import write_frames
from macrodiff.runtime.staging import Array

PANELS, TICKS = 12, 4

Chosen = str | Sequence[str] | None


class Dated(Named):
    """Variables, exogenous series and add-factors, with a row for each of `dates`."""

    _series: Array
    _series_names: Names = eqx.field(static=True)
    _calendar: Calendar = eqx.field(static=True)
    _title: str = eqx.field(static=True)

    @property
    def periods(self) -> int:
        return self._values.shape[-2]

    @property
    def dates(self) -> Any:
        """A pandas index."""
        return self._calendar.index(0, self.periods)

    def __getitem__(self, name: str) -> jax.Array:
        if name in self._names:
            return pick(self._names, self._values, name)
        if name in self._series_names:
            return pick(self._series_names, self._series, name)
        raise unknown_name("variable", name, self._all_names())

    def to_pandas(self, *, exogenous: bool = False) -> Any:
        """A DataFrame with a row a date. `exogenous` adds the series and the add-factors."""
        return self._frame("*" if exogenous else None)

    def plot(self, variables: Chosen = None) -> Any:
        """A matplotlib figure with a panel a variable; by default the 12 that move most."""
        frame = self._frame(self._most_moved() if variables is None else variables)
        figure, panels = dated_panels(list(frame), self._title, self.dates)
        for axes, name in zip(panels, frame, strict=True):
            axes.plot(frame[name].to_numpy(), marker="o" if self.periods < 3 else "")
        return figure

    def save(self, path: str | os.PathLike[str], variables: Chosen = None) -> None:
        """Write a .csv or an .xlsx file. A workbook has further sheets; see the manual."""
        write_frames(Path(path), self._sheets(variables))

    def summary(self, most: int | None = 40) -> str:
        values, count = known(self._values, 2), self.periods
        shown = np.unique(np.linspace(0, count - 1, 6).round().astype(int))
        columns = [str(date) for date in self.dates[shown]]
        body = format_table("variable", self._names.labels, columns, values[shown].T, most)
        return f"{self._title}, {self._calendar.span(0, count - 1)}.{self._note()}\n{body}"

    def _note(self) -> str:
        return ""

    def _sheets(self, variables: Chosen) -> dict[str, Any]:
        return {"values": self._frame(variables)}

    def _all_names(self) -> Names:
        return Names("variable", self._names.shapes | self._series_names.shapes)

    def _frame(self, chosen: Chosen) -> Any:
        import pandas as pd

        names, values = self._all_names(), np.hstack([known(self._values, 2), self._series])
        at = matching(names, list(self._names) if chosen is None else chosen, "variables")
        return pd.DataFrame(values[:, at], self.dates, [names.labels[column] for column in at])

    def _moves(self) -> np.ndarray:
        return abs(known(self._values, 2))

    def _most_moved(self) -> list[str]:
        return largest(self._names, np.fmax.reduce(self._moves()))


def largest(names: Names, sizes: np.ndarray) -> list[str]:
    ranked = np.argsort(-np.nan_to_num(sizes), kind="stable")
    return [names.labels[at] for at in np.sort(ranked[:PANELS])]


def dated_panels(names: Sequence[str], title: str, dates: Any) -> tuple[Any, list[Any]]:
    """Empty panels, in which position 0 is the first date."""
    from macrodiff.results.charts import panel_grid

    figure, panels = panel_grid(names, title, "")
    stride = -(-len(dates) // TICKS)
    ticks = range(0, len(dates), stride if stride < 3 else -(-stride // 4) * 4)
    for axes in panels:
        axes.set_xticks(ticks, [str(dates[at]) for at in ticks], fontsize="small")
    return figure, panels
