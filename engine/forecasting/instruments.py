"""Which series move to meet the targets, when, and how their moves are weighed."""

from numbers import Integral
from typing import Any

import numpy as np

from macrodiff.errors import InputError, listing
from macrodiff.forecasting.dates import Change, Dates, changes
from macrodiff.forecasting.layout import Layout
from macrodiff.forecasting.targets import Cells
from macrodiff.linear.shocks import covariance_factor, shock_covariance
from macrodiff.model.arguments import by_name, numbers
from macrodiff.model.blueprint import EXOGENOUS
from macrodiff.model.model import Model, structure_of
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.staging import Array, assign, detached, is_concrete, namespace


def choose_instruments(
    model: Model, layout: Layout, dates: Dates, targets: list[Change], named: Any, std: Any
) -> tuple[Cells, Array]:
    """Their cells, date by date, and a factor of their covariance."""
    if not targets and (named is not None or std is not None):
        raise InputError("instruments and std need targets.")
    aimed, moving = np.zeros((2, layout.rows, dates.last + 1), bool)
    for change in targets:
        aimed[change.rows, change.columns] = True
    if targets and named is None:
        shocks = _spreads(layout, std)[0] if std is not None else layout.shocks
        moving[shocks, dates.first : max(change.columns.stop for change in targets)] = True
    if hasattr(named, "keys"):  # A lone number is a year here.
        named = {k: (v, v) if isinstance(v, Integral) else v for k, v in by_name(named, "").items()}
    entries = list(changes(layout, dates, named, "instruments", bare=True))
    aims = list({change.name: change.rows for change in targets}.values())
    for at, (name, kind, rows, span, values) in enumerate(entries):
        if kind != EXOGENOUS:
            raise InputError(f"instruments takes exogenous series and add-factors, not {name}.")
        if values is not None:
            raise InputError(f"instruments[{name!r}] takes a date or (first, last), not values.")
        if hasattr(named, "keys"):
            moving[rows, span] = True
        else:
            moving[rows] = aimed[aims[at] if len(aims) == len(entries) else slice(None)].any(axis=0)
    columns, rows = np.nonzero(moving.T)
    if len(rows) < aimed.sum():
        raise InputError(
            f"Counting dates, there are {aimed.sum()} targets but only {len(rows)} instruments. "
            "Name more instruments, or give them more dates."
        )
    check_memory(4 * len(rows) ** 2, "Moving these instruments", "Use fewer.")
    if len(rows) == aimed.sum():
        return (rows, columns), np.eye(len(rows))
    return (rows, columns), _factor(model, layout, rows, columns, std)


def _spreads(layout: Layout, std: Any) -> tuple[list[int], Array]:
    """The rows that have a standard deviation, and a vector of all."""
    rows: list[int] = []
    spreads = np.zeros(layout.rows)
    for name, value in by_name(std, "std").items():
        positions = layout.size + layout.series.positions(name)
        value = numbers(value, f"std[{name!r}]", positions.shape)
        if is_concrete(detached(value)) and (detached(value) < 0).any():
            raise InputError(f"The standard deviation of {name} is negative.")
        rows, spreads = [*rows, *positions.ravel().tolist()], assign(spreads, positions, value)
    return rows, spreads


def _factor(model: Model, layout: Layout, rows: np.ndarray, columns: np.ndarray, std: Any) -> Array:
    known, spreads = _spreads(layout, std)
    lacking = sorted(set(rows) - set(layout.shocks if std is None else known))
    if std is None and len(set(rows)) == 1:
        return np.eye(len(rows))
    if lacking:
        raise InputError(
            "With more instruments than targets, each needs a standard deviation, but "
            f"{listing(layout.labels[row] for row in lacking)} has none. Give them all in std, "
            "for example as baseline.residuals().std()."
        )
    if std is not None:
        return namespace(spreads).diag(spreads[rows])
    covariance = shock_covariance(model)[np.ix_(rows - layout.size, rows - layout.size)]
    pairs = [pair for pair in structure_of(model).blueprint.covariance if pair[0] != pair[1]]
    correlated = np.flatnonzero(np.isin(rows - layout.size, pairs))
    return covariance_factor(covariance * (columns == columns[:, None]), correlated)
