"""From the data to a solved baseline: track what is known, and forecast the rest."""

from typing import Any

import numpy as np

from macrodiff.errors import InputError, listing
from macrodiff.forecasting.course import Course
from macrodiff.forecasting.intake import steady_values
from macrodiff.forecasting.layout import Layout
from macrodiff.forecasting.pairing import matching
from macrodiff.forecasting.record import Record
from macrodiff.forecasting.solver import Found, Limits
from macrodiff.model.arguments import by_name
from macrodiff.model.model import Model, given_by, guess_of, structure_of
from macrodiff.runtime.staging import Array, assign, detached, is_concrete, namespace

RULES = {"zero": 0.0, "hold": 1.0}


def track(
    model: Model, record: Record, data: Array, future: Any, terminal: str, limits: Limits
) -> tuple[Course, Found]:
    layout, first, last = record.layout, record.first, record.last
    window = np.s_[:, first - layout.lag : last + 1 + layout.lead]
    calendar, pinned = (
        record.calendar.moved(first - layout.lag),
        record.known[: layout.size][window],
    )
    course = Course(layout, calendar, terminal, limits, pinned, (layout.lag,))
    table = _with_future_factors(record, _with_guess(model, record, data), _decays(layout, future))
    if terminal == "steady_state" and layout.forward:
        table = assign(table, np.s_[: layout.size, last + 1 :], steady_values(model)[:, None])
    return course, course.realise(table[window], table[window])


def residuals(record: Record, data: Array, columns: np.ndarray) -> Array:
    """The add-factors that the data give, by variable and column. NaN where they give none."""
    values = record.layout.tracking(record.layout.inputs(data, columns))
    return namespace(values).where(record.complete[:, columns], values, np.nan)


def _with_guess(model: Model, record: Record, data: Array) -> Array:
    """Each variable keeps its last value. If that leaves an equation's domain, it keeps growing."""
    layout, structure = record.layout, structure_of(model)
    known, values = record.known[: layout.size], data[: layout.size]
    own, chosen = guess_of(model)
    guess = structure.set_up(structure.blueprint.baseline.guess, given_by(model))
    xp = namespace(values, own, guess)
    guess = xp.where(chosen > 0, own, guess)[:, None]
    latest, rows = _latest(known), np.arange(layout.size)[:, None]
    seen = latest[:, -1:] >= 0
    source = np.where(latest < 0, known.argmax(axis=1)[:, None], latest)
    held = xp.where(seen, values[rows, source], guess)
    table = assign(data, np.s_[: layout.size], held)
    dates = np.arange(record.first, record.last + 1)

    def usable(table: Array) -> bool:
        residual = layout.residual(layout.inputs(detached(table), dates))
        return bool(np.isfinite(residual[~known[:, dates]]).all())

    if not is_concrete(detached(table)) or usable(table):
        return table
    ahead = np.where(latest < 0, 0, np.arange(known.shape[1]) - latest)
    drift = known[rows, source - 1] * (values[rows, source] - values[rows, source - 1])
    moving = xp.where(~seen & (held == 0), 1.0, held + ahead * drift)
    other = assign(data, np.s_[: layout.size], moving)
    return other if usable(other) else table


def _with_future_factors(record: Record, table: Array, decays: np.ndarray) -> Array:
    """Where a variable has no data, its add-factor fades from the last one that is known."""
    layout, complete = record.layout, record.complete
    given = record.known[layout.factors]
    wanted = ~record.known[: layout.size] & ~given & (decays > 0)[:, None]
    wanted[:, : record.first] = wanted[:, record.last + 1 :] = False
    latest = _latest(complete | given)
    if len(lacking := np.flatnonzero((wanted & (latest < 0)).any(axis=1) & ~record.absent)):
        names = listing(layout.labels[row] for row in layout.factors[lacking])
        raise InputError(
            f"The data give no value of {names} to carry forward. Supply an earlier date, or use "
            'future="zero".'
        )
    variables, columns = np.nonzero(wanted & (latest >= 0))
    if not len(variables):
        return table
    sources, rows = latest[variables, columns], layout.factors[variables]
    dates, among = np.unique(np.clip(sources, layout.lag, None), return_inverse=True)
    tracked = layout.tracking(layout.inputs(table, dates))[variables, among]
    values = namespace(table).where(complete[variables, sources], tracked, table[rows, sources])
    if is_concrete(known := detached(values)):
        for at in np.flatnonzero(~np.isfinite(known)):
            raise InputError(
                f"The data give no finite add-factor for {layout.describe(variables[at])}, in "
                f"{record.calendar.label(sources[at])}, to carry forward."
            )
    return assign(table, (rows, columns), values * decays[variables] ** (columns - sources))


def _latest(cells: np.ndarray) -> np.ndarray:
    """For each cell, the last column up to it that is true, or -1."""
    return np.maximum.accumulate(np.where(cells, np.arange(cells.shape[1]), -1), axis=1)


def _decays(layout: Layout, future: Any) -> np.ndarray:
    """For each variable, the share of its add-factor that is left after a period."""
    decays = np.zeros(layout.rows)
    for name, rule in by_name(
        future if hasattr(future, "keys") else {"*": future}, "future"
    ).items():
        share = RULES.get(rule) if isinstance(rule, str) else rule
        if not isinstance(share, int | float) or isinstance(share, bool) or not 0 <= share <= 1:
            raise InputError(f'future takes "zero", "hold" or a number from 0 to 1, not {rule!r}.')
        rows = layout.size + np.array(matching(layout.series, name, "future"))
        if not np.isin(rows, layout.factors).any():
            raise InputError(f"future names {name}, which is not an add-factor.")
        decays[rows] = share
    return decays[layout.factors]
