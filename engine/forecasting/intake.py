"""Put the data, the model's constants and the overrides in one table."""

import warnings
from typing import Any

import numpy as np

from macrodiff.data.dates import years
from macrodiff.data.reading import Dataset
from macrodiff.data.selection import matches
from macrodiff.errors import InputError, MacrodiffWarning, listing
from macrodiff.forecasting.dates import Calendar, Dates, changes
from macrodiff.forecasting.layout import Layout
from macrodiff.forecasting.pairing import own_factors
from macrodiff.forecasting.record import (
    Record,
    check_dates,
    check_series,
    default_window,
    derivable,
)
from macrodiff.model.blueprint import MAX_PERIODS, PARAM, STEADY
from macrodiff.model.model import Model, given_by, param_values, structure_of
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.staging import Array, assign

YEAR = "year"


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
    known, table = observed.copy(), np.where(observed, table, 0.0)
    absent: Any = ~observed[: layout.size].any(axis=1)
    for rows, values in _constants(model, layout, observed):
        table, known[rows] = assign(table, rows, values[:, None]), True

    first, last = default_window(layout, known, first, last, skipped + len(frame) - 1, terminal)
    dates, overridden = Dates(calendar, first, last, 0, width - 1), np.zeros_like(known)
    for change in changes(layout, dates, overrides, "overrides"):
        if change.kind == PARAM:
            raise InputError(f"overrides takes series. Set {change.name} with with_params.")
        cells = (change.rows, change.columns)
        table, known[cells], overridden[cells] = assign(table, cells, change.values), True, True
    if terminal != "data":
        known[: layout.size, last + 1 :] = False
    record = Record(layout, calendar, known, absent, first, last)
    check_series(record, source, set(frame))
    tracking = overridden[layout.factors] & known[: layout.size]
    for row, column in np.argwhere(tracking[:, : last + 1]):
        raise InputError(
            f"overrides sets {layout.labels[layout.factors[row]]} in {calendar.label(column)}, "
            f"where it must track the data on {layout.labels[row]}. Change it in a scenario."
        )

    for variable, columns in derivable(layout, known, absent):
        formula = layout.structure.program([layout.formula(variable)])  # type: ignore[list-item]
        table = assign(table, (variable, columns), formula(layout.inputs(table, columns))[0])
    check_dates(record, observed, origin, terminal)
    if absent.any():
        names = listing(np.array(layout.variables.labels)[absent])
        message = f"{origin}: there are no data on {names}, so the model's equations give them."
        warnings.warn(message, MacrodiffWarning, stacklevel=3)
    return record, table


def steady_values(model: Model) -> Array:
    from macrodiff.steady.solution import steady_state

    return steady_state(model)._values


def _constants(model: Model, layout: Layout, observed: np.ndarray) -> list[tuple[Any, Array]]:
    """Rows and their values. With no data, shocks and unused series keep the model's levels."""
    structure = structure_of(model)
    found: list[tuple[Any, Array]] = [(layout.spans[PARAM], param_values(model))]
    levels = structure.blueprint.baseline.exogenous
    series = set(range(layout.size, layout.size + len(levels))) - set(layout.factors)
    idle = series - (set(layout.uses.row) - set(layout.shocks))
    if rows := [row for row in sorted(idle) if not observed[row].any()]:
        values = structure.set_up([levels[row - layout.size] for row in rows], given_by(model))
        found.append((rows, values))
    if (STEADY, 0) in layout.sources:
        found.append((layout.spans[STEADY], steady_values(model)))
    return found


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
