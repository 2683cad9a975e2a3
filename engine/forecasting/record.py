"""Which values the data hold, and whether that is all that a baseline needs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from macrodiff.data.reading import Dataset
from macrodiff.errors import InputError, listing, suggestion
from macrodiff.forecasting.dates import Calendar, Dates
from macrodiff.forecasting.layout import Layout


@dataclass(frozen=True, eq=False)
class Record:
    """Which cells of a table of all the data are `known`. The baseline is `first` to `last`."""

    layout: Layout
    calendar: Calendar
    known: np.ndarray
    absent: np.ndarray
    """The variables that have no data at all."""
    first: int
    last: int

    @property
    def complete(self) -> np.ndarray:
        """By equation and column, whether the data give its add-factor."""
        return _complete(self.layout, self.known)

    @property
    def forecast(self) -> int | None:
        """How many dates after the baseline's start the data on some variable end."""
        dates = self.known[: self.layout.size, self.first : self.last + 1][~self.absent]
        return next(iter(np.flatnonzero(~dates.all(axis=0)).tolist()), None)

    def sample(self, equations: np.ndarray, start: Any, end: Any) -> np.ndarray:
        """Columns with residuals for some equations. By default, their last unbroken run."""
        layout, complete = self.layout, self.complete[equations].all(axis=0)
        dates = Dates(self.calendar, 0, self.last, layout.lag, len(complete) - layout.lead - 1)
        if not complete[: self.last + 1].any() and (start is None or end is None):
            raise InputError("There is no date for which the data give all the residuals.")
        last = int(np.flatnonzero(complete[: self.last + 1]).max(initial=0))
        last = last if end is None else dates.columns(end, "end")[0]
        first = int(np.flatnonzero(~complete[:last])[-1]) + 1
        first = first if start is None else dates.columns(start, "start")[0]
        dates.check(first, last, "residuals")
        return np.arange(first, last + 1)


def default_window(
    layout: Layout, known: np.ndarray, first: int | None, last: int | None, end: int, terminal: str
) -> tuple[int, int]:
    """From when the data hold all lags until they run out of series or leads, or `end`."""
    uses, known = layout.uses, known.copy()
    list(derivable(layout, known, ~np.any(known[: layout.size], 1)))
    known[~known.any(axis=1)] = True  # These get a message of their own.

    def columns_with(kept: np.ndarray) -> list[int]:
        return np.flatnonzero(_complete(layout, known, kept).all(axis=0)).tolist()

    if first is None:
        first = (columns_with(uses.shift <= 0) or columns_with(uses.shift < 0) or [layout.lag])[0]
    if last is None:
        given = (uses.row >= layout.size) | (uses.shift > 0) & (terminal == "data")
        last = max([first, *(column for column in columns_with(given) if column <= end)])
    if first > last:
        raise InputError("The baseline's end comes before its start.")
    return first, last


def _complete(layout: Layout, known: np.ndarray, kept: Any = True) -> np.ndarray:
    """By equation and column, whether all is known that the `kept` uses read, add-factors apart."""
    uses, width = layout.uses, known.shape[1]
    kept = kept & (uses.row != layout.factors[uses.equation])
    padded = np.pad(known, ((0, 0), (layout.lag, layout.lead)))
    runs = np.lib.stride_tricks.sliding_window_view(padded, width, axis=1)
    complete = np.ones((layout.size, width), bool)
    for equation, row, shift in zip(*(part[kept].tolist() for part in uses[:3]), strict=True):
        complete[equation] &= runs[row, layout.lag + shift]
    complete[:, : layout.lag] = complete[:, width - layout.lead :] = False
    return complete


def derivable(
    layout: Layout, known: np.ndarray, absent: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """In order, the cells of absent variables that their own equations give. They become known."""
    uses = layout.uses
    variables = [at for at in np.flatnonzero(absent).tolist() if layout.formula(at) is not None]
    kept = np.isin(uses.equation, variables) & ((uses.row != uses.equation) | (uses.shift != 0))
    while (new := (_complete(layout, known, kept) & ~known[: layout.size])[variables]).any():
        for variable, cells in zip(variables, new, strict=True):
            if cells.any():
                known[variable] |= cells
                yield variable, np.flatnonzero(cells)


def check_series(record: Record, source: Dataset, used: set[str]) -> None:
    """A variable may be absent if its equation has no add-factor of the model's own."""
    layout = record.layout
    lacking: Any = ~record.known.any(axis=1)
    lacking[: layout.size] &= layout.behavioural | record.absent.all()
    lacking[layout.factors] = False
    if not (names := [layout.labels[row] for row in np.flatnonzero(lacking)]):
        return
    hint = suggestion(names[0], [name for name in source.names if name not in used])
    hint *= hint.startswith(" Did")
    if names[0] in source.names:
        hint = f" The column {names[0]} is empty."
    if lacking[layout.size :].any():
        hint += " Give a series its values in overrides, or list it in add_factors if it is one."
    elif not record.absent.all():
        hint += " To have the model work a variable out, leave its add-factor out of add_factors."
    raise InputError(f"{source.sheet.origin}: there is no series {listing(names)}.{hint}")


def check_dates(record: Record, observed: np.ndarray, origin: str, terminal: str) -> None:
    layout, first, last = record.layout, record.first, record.last
    _, rows, shifts, _ = layout.uses
    needed = np.zeros_like(record.known)
    for row, shift in set(zip(rows.tolist(), shifts.tolist(), strict=True)):
        needed[row, first + shift : last + shift + 1] = True
    needed[layout.factors] = False
    row, column = np.arange(len(needed))[:, None], np.arange(needed.shape[1])
    missing, variable = needed & ~record.known, row < layout.size
    later = np.logical_or.accumulate((observed & (column <= last))[:, ::-1], axis=1)[:, ::-1]
    start, end = record.calendar.label(first), record.calendar.label(last)
    for cells, remedy in (
        (column < first, f"A start in {start} needs these lags. Start at another date, or"),
        (~variable, f"A baseline to {end} needs the exogenous series. End sooner, or"),
        (variable & later, "Data on a variable may end early, but may have no gap. Move start, or"),
        (
            variable & (column > last) & (terminal == "data"),
            f"An end in {end} needs these terminal values. End sooner, choose another terminal "
            "(constant_level, constant_growth or steady_state), or",
        ),
    ):
        found = missing & cells
        if gaps := [
            f"{layout.labels[at]} in {record.calendar.span(*np.flatnonzero(found[at])[[0, -1]])}"
            for at in np.flatnonzero(found.any(axis=1))
        ]:
            fault = f"{origin}: values are missing for {listing(gaps, 6)}."
            raise InputError(f"{fault} {remedy} give them in overrides.")
