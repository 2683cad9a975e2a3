"""Put the data in a table, and check that it holds all that a baseline needs."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from macrodiff.data.dates import years
from macrodiff.data.reading import Dataset
from macrodiff.data.selection import matches
from macrodiff.errors import InputError, MacrodiffWarning, listing, suggestion
from macrodiff.forecasting.dates import Calendar, Dates, changes
from macrodiff.forecasting.layout import Layout
from macrodiff.forecasting.pairing import own_factors
from macrodiff.model.blueprint import EXOGENOUS, MAX_PERIODS, PARAM, STEADY
from macrodiff.model.model import Model, given_by, param_values, structure_of
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.staging import Array, assign

YEAR = "year"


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

    def sample(self, equations: np.ndarray, start: Any, end: Any) -> np.ndarray:
        """Columns with residuals for some equations. By default, their last unbroken run."""
        layout, complete = self.layout, self.complete[equations].all(axis=0)
        dates = Dates(self.calendar, 0, self.last, layout.lag, len(complete) - layout.lead - 1)
        if not complete[: self.last + 1].any() and (start is None or end is None):
            raise InputError("There is no date for which the data give all the residuals.")
        last = np.flatnonzero(complete[: self.last + 1]).max(initial=0)
        last = int(last) if end is None else dates.columns(end, "end")[0]
        first = np.flatnonzero(~complete[:last])[-1] + 1
        first = int(first) if start is None else dates.columns(start, "start")[0]
        dates.check(first, last, "residuals")
        return np.arange(first, last + 1)


def read(
    model: Model, data: Any, ends: tuple[Any, Any], overrides: Any, named: Any, terminal: str
) -> tuple[Record, Array]:
    """Cells that are not known hold zero."""
    structure, source = structure_of(model), Dataset(data)
    blueprint, origin = structure.blueprint, source.sheet.origin
    labels = [*blueprint.variables.labels, *blueprint.exogenous.labels]
    frame = source.frame(matches(source.names, labels, origin)).dropna(axis=1, how="all")
    layout = structure.part(Layout, own_factors(structure, named, set(frame)))
    calendar, first, last, width = _extent(layout, frame.index, ends)

    table = np.full((layout.rows, width), np.nan)
    skipped = Calendar.of(frame.index).origin - calendar.origin
    table[[labels.index(name) for name in frame], skipped : skipped + len(frame)] = frame.T
    if YEAR in blueprint.exogenous.labels and YEAR not in frame and calendar.frequency:
        table[labels.index(YEAR)] = years(calendar.index(0, width))
    observed = ~np.isnan(table)
    known, absent, table = (
        observed.copy(),
        ~observed[: layout.size].any(axis=1),
        np.nan_to_num(table),
    )

    # Shocks with no data, and series that no equation uses, rest at the model's own levels.
    shocks = [layout.size + a for a, b in blueprint.covariance if a == b]
    resting = [
        row
        for row in sorted(set(range(layout.size, len(labels))) - set(layout.factors))
        if not known[row].any() and (row in shocks or row not in layout.uses.row)
    ]
    levels = [blueprint.baseline.exogenous[row - layout.size] for row in resting]
    constants = [(resting, structure.set_up(levels, given_by(model)))] if resting else []
    constants.append((layout.spans[PARAM], param_values(model)))
    if (STEADY, 0) in layout.sources:
        constants.append((layout.spans[STEADY], steady_values(model)))
    for rows, values in constants:
        table, known[rows] = assign(table, np.r_[rows], values[:, None]), True

    first, last = _window(layout, known, absent, first, last, skipped + len(frame) - 1, terminal)
    overridden = np.zeros_like(known)
    for change in changes(
        layout, Dates(calendar, first, last, 0, width - 1), overrides, "overrides"
    ):
        if change.kind == PARAM:
            raise InputError(f"overrides takes series. Set {change.name} with with_params.")
        cells = (change.rows, change.columns)
        table, known[cells], overridden[cells] = assign(table, cells, change.values), True, True
    if terminal != "data":
        known[: layout.size, last + 1 :] = False

    record = Record(layout, calendar, known, absent, first, last)
    _check_series(record, source, [name for name in source.names if name not in frame])
    for row, column in np.argwhere(
        (overridden[layout.factors] & known[: layout.size])[:, : last + 1]
    ):
        raise InputError(
            f"overrides sets {layout.labels[layout.factors[row]]} in {calendar.label(column)}, where "
            f"it must track the data on {layout.labels[row]}. Change it in a scenario."
        )
    for variable, columns in _derivable(layout, known, absent):
        formula = layout.structure.program([layout.formula(variable)])  # type: ignore[list-item]
        table = assign(table, (variable, columns), formula(layout.inputs(table, columns))[0])
    _check_dates(record, observed, origin, terminal)
    if absent.any():
        names = listing(np.array(layout.variables.labels)[absent])
        message = f"{origin} has no data on {names}, which will come from the model's equations."
        warnings.warn(message, MacrodiffWarning, stacklevel=3)
    return record, table


def steady_values(model: Model) -> Array:
    from macrodiff.steady.solution import steady_state

    return steady_state(model)._values


def _extent(layout: Layout, index: Any, ends: tuple[Any, Any]) -> tuple[Calendar, Any, Any, int]:
    """A calendar with room for all lags and leads, the columns of the ends, and its width."""
    calendar = Calendar.of(index)
    given = [
        None if date is None else calendar.column(date, what)
        for date, what in zip(ends, ("start", "end"), strict=True)
    ]
    reach = [0, len(index) - 1, *(column for column in given if column is not None)]
    if max(reach) - min(reach) > MAX_PERIODS:
        raise InputError(f"The data, start and end must lie within {MAX_PERIODS:,} periods.")
    before = min(reach) - layout.lag
    width = max(reach) + layout.lead + 2 - before
    check_memory(8 * width * layout.rows, "This baseline")
    first, last = (None if column is None else column - before for column in given)
    return calendar.moved(before), first, last, width


def _window(
    layout: Layout,
    known: np.ndarray,
    absent: np.ndarray,
    first: Any,
    last: Any,
    end: int,
    rule: str,
) -> tuple[int, int]:
    """By default, from when the data hold all lags until they run out of series or leads."""
    uses, known = layout.uses, known.copy()
    list(_derivable(layout, known, absent))
    known[~known.any(axis=1)] = True  # These get a message of their own.
    series = uses.row >= layout.size
    if first is None:
        options = (uses.shift <= 0, uses.shift < 0)
        fits = [np.flatnonzero(_complete(layout, known, kept).all(axis=0)) for kept in options]
        first = int(max([*fits[0], *fits[1], layout.lag][0], layout.lag))
    if last is None:
        kept = series | (uses.shift > 0) & (rule == "data")
        fits = [np.flatnonzero(_complete(layout, known, kept).all(axis=0)[: end + 1])]
        last = int(max([first, *fits[0]]))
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


def _derivable(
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


def _check_series(record: Record, source: Dataset, unused: list[str]) -> None:
    layout, lacking = record.layout, ~record.known.any(axis=1)
    lacking[: layout.size] &= layout.behavioural | record.absent.all()
    lacking[layout.factors] = False
    if names := [layout.labels[row] for row in np.flatnonzero(lacking)]:
        hint = suggestion(names[0], unused) if unused else ""
        if names[0] in source.names:
            hint = f" The column {names[0]} is empty."
        hint = hint * (not hint.startswith(" Known"))
        if lacking[layout.spans[EXOGENOUS]].any():
            hint += (
                " Give a series its values in overrides, or list it in add_factors if it is one."
            )
        raise InputError(f"{source.sheet.origin}: there is no series {listing(names)}.{hint}")


def _check_dates(record: Record, observed: np.ndarray, origin: str, terminal: str) -> None:
    layout, first, last = record.layout, record.first, record.last
    _, rows, shifts, _ = layout.uses
    needed = np.zeros_like(record.known)
    for row, shift in set(zip(rows.tolist(), shifts.tolist(), strict=True)):
        needed[row, first + shift : last + shift + 1] = True
    needed[layout.factors] = False
    row, column = np.indices(needed.shape, sparse=True)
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
            raise InputError(
                f"{origin}: values are missing for {listing(gaps, 6)}. {remedy} give them in overrides."
            )
