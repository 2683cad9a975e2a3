"""The dates of a table's columns, and the values that users give by date."""

import contextlib
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from macrodiff.data.dates import date_fields
from macrodiff.data.selection import label_of
from macrodiff.errors import InputError
from macrodiff.forecasting.layout import Layout
from macrodiff.model.arguments import by_name, numbers
from macrodiff.model.blueprint import VARIABLE
from macrodiff.runtime.staging import Array


@dataclass(frozen=True)
class Calendar:
    """Column 0 is period number `origin`. Data with no dates have no `frequency`."""

    frequency: str | None
    origin: int

    @classmethod
    def of(cls, index: Any) -> "Calendar":
        if hasattr(index, "freqstr"):
            return cls(index.freqstr, index[0].ordinal)
        return cls(None, int(index[0]))

    def moved(self, columns: int) -> "Calendar":
        """The calendar that starts at this column."""
        return Calendar(self.frequency, self.origin + columns)

    def index(self, first: int, stop: int) -> Any:
        import pandas as pd

        counts = pd.RangeIndex(self.origin + first, self.origin + stop, name="period")
        if self.frequency is None:
            return counts
        return pd.PeriodIndex.from_ordinals(counts, freq=self.frequency, name="period")

    def label(self, column: int) -> str:
        return str(self.index(column, column + 1)[0])

    def span(self, first: int, last: int) -> str:
        return self.label(first) + f" to {self.label(last)}" * bool(last != first)

    def column(self, date: Any, what: str) -> int:
        import pandas as pd

        with contextlib.suppress(TypeError, ValueError, OverflowError):
            if self.frequency is None:
                return (int(date) if isinstance(date, str) else operator.index(date)) - self.origin
            if isinstance(date, pd.Period) and date.freqstr == self.frequency:
                return date.ordinal - self.origin
            text = label_of(self.index(0, 1), date)
            period = pd.Period(text, self.frequency)
            if str(period) == text and self._is_as_long(date):
                return period.ordinal - self.origin
        raise InputError(f"{what}: {date!r} is not a date like the data's {self.label(0)}.")

    def _is_as_long(self, date: Any) -> bool:
        """A day may stand for its period. A year, quarter or month must be one of the data's."""
        fields = date_fields(date.strip() if isinstance(date, str) else date) or {"day": 1}
        kinds: dict[str, Any] = {
            "day": "",
            "quarter": "Q",
            "month": "M",
            "part": ("Q", "M"),
            "year": "Y",
        }
        return str(self.frequency).startswith(next(v for k, v in kinds.items() if k in fields))


class Change(NamedTuple):
    """`values` for some rows of a table, over a run of columns. None leaves them as they are."""

    name: str
    kind: str
    rows: np.ndarray
    columns: slice
    values: Array | None


class Dates(NamedTuple):
    """Open ranges run from `first` to `last`. No date may lie outside `earliest` to `latest`."""

    calendar: Calendar
    first: int
    last: int
    earliest: int
    latest: int

    def columns(self, key: Any, what: str) -> tuple[int, int]:
        if isinstance(key, range) and key.step == 1:
            key = (key.start, key.stop - 1)
        ends = key if isinstance(key, tuple) and len(key) == 2 else (key, key)
        first, last = (
            default if date is None else self.calendar.column(date, what)
            for date, default in zip(ends, (self.first, self.last), strict=True)
        )
        self.check(first, last, what)
        return first, last

    def could_be_year(self, entry: Any) -> bool:
        if not isinstance(entry, Integral) or not str(self.calendar.frequency).startswith("Y"):
            return False
        return entry in self.calendar.index(self.first, self.last + 1).year

    def check(self, first: int, last: int, what: str) -> None:
        for column in (first, last):
            if not self.earliest <= column <= self.latest:
                allowed = self.calendar.span(self.earliest, self.latest)
                raise InputError(f"{what}: {self.calendar.label(column)} lies outside {allowed}.")
        if first > last:
            raise InputError(f"{what}: the dates {self.calendar.span(first, last)} run backwards.")


def changes(
    layout: Layout, dates: Dates, entries: Any, what: str, bare: bool = False
) -> Iterator[Change]:
    """Entries by name and date. With `bare`, names and dates may come without values.

    A change for good to a series also holds in the columns that its leads reach.
    """
    if bare and isinstance(entries, str | list | tuple):
        entries = dict.fromkeys([entries] if isinstance(entries, str) else map(str, entries))
    for name, entry in by_name(entries, what).items():
        (kind, rows, shape), where = layout.locate(name), f"{what}[{name!r}]"
        if hasattr(entry, "dropna"):
            entry = entry.dropna()
        elif bare and (isinstance(entry, str | tuple | range) or date_fields(entry)):
            entry = {entry: None}
        elif bare and dates.could_be_year(entry):
            raise InputError(
                f"{where}: {entry} could be a date or a value. Write it in quotes for the date, or "
                f"as {entry}.0 for the value."
            )
        for key, value in by_name(entry if hasattr(entry, "keys") else {None: entry}, what).items():
            first, last = dates.columns(key, where)
            open_ended = key is None or (isinstance(key, tuple) and key[1] is None)
            values = None if bare and value is None else numbers(value, where)
            if values is not None and values.ndim == len(shape) + 1:
                if open_ended or not isinstance(key, tuple | range):
                    last = first + max(len(values), 1) - 1
                    dates.check(first, last, where)
                if len(values) != last - first + 1:
                    raise InputError(
                        f"{where} has {len(values)} values for {dates.calendar.span(first, last)}, "
                        f"which needs {last - first + 1}."
                    )
                values = numbers(values, where, (len(values), *shape)).reshape(len(values), -1).T
            elif values is not None:
                values = numbers(values, where, shape).reshape(-1, 1)
                if open_ended and kind != VARIABLE:
                    lead = layout.uses.shift[np.isin(layout.uses.row, rows)].max(initial=0)
                    last = min(last + int(lead), dates.latest)
            yield Change(name, kind, rows, slice(first, last + 1), values)
