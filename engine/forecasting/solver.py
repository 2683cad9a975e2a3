"""Solve a window with known values: Newton's method, then date by date, then by homotopy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from macrodiff.errors import listing
from macrodiff.forecasting.stacked import Factorised, Stacked
from macrodiff.numerics.homotopy import MAX_STRIDES, PER_STRIDE, SHORTEST_STRIDE
from macrodiff.numerics.tolerance import excess
from macrodiff.runtime.staging import Array
from macrodiff.status import OK, Status

RISES, HALVINGS = 3, 20

Namer = Callable[[int], str]
"""The label of each date of the window, which count from 0."""


class Limits(NamedTuple):
    tol: float
    max_iterations: int


class Found(NamedTuple):
    """`table` is the last iterate, whatever the status."""

    table: Array
    status: Array = OK
    residual: Array = 0.0
    cause: str = ""


def solve(
    stacked: Stacked, table: np.ndarray, easy: np.ndarray, limits: Limits, date: Namer
) -> Found:
    """`table` holds the inputs and a guess. A homotopy can start from the solved table `easy`."""
    with np.errstate(all="ignore"):
        if stacked.layout.forward or stacked.periods == 1:
            return _homotopy(stacked, table, easy, limits, date)
        found = _newton(stacked, table, limits, date, patient=False)
        return found if found.status == OK else _date_by_date(stacked, table, easy, limits, date)


def _date_by_date(
    stacked: Stacked, table: np.ndarray, easy: np.ndarray, limits: Limits, date: Namer
) -> Found:
    layout, table, largest = stacked.layout, table.copy(), 0.0
    for at in range(stacked.periods):
        one = Stacked(layout, stacked.terminal, stacked.pinned[:, at, None])
        columns, before = slice(at, at + layout.lag + 1 + layout.lead), at + layout.lag - 1
        start = one.moved(table[:, columns], (table[:, before] - easy[:, before])[one.variables])
        found = _homotopy(one, start, easy[:, columns], limits, lambda _, at=at: date(at))  # type: ignore[misc]
        table[:, columns], largest = found.table, max(found.residual, largest)
        if found.status != OK:
            return found._replace(table=table)
    return Found(table, OK, largest)


def _homotopy(
    stacked: Stacked, table: np.ndarray, easy: np.ndarray, limits: Limits, date: Namer
) -> Found:
    """What residual `easy` leaves is taken off at first, and given back along the way."""
    direct = _newton(stacked, table, limits, date)
    if direct.status == OK or not np.isfinite(offset := stacked.residual(easy)).all():
        return direct
    brief = limits._replace(max_iterations=min(limits.max_iterations, PER_STRIDE))
    reached, stride, values = 0.0, 0.5, easy[stacked.cells]
    for _ in range(MAX_STRIDES):
        share = min(reached + stride, 1.0)
        mixed = table + (1 - share) * (easy - table)
        mixed[stacked.cells] = values
        found = _newton(stacked, mixed, brief, date, offset=(1 - share) * offset)
        stride = (share - reached) * (2 if found.status == OK else 0.5)
        if found.status == OK:
            reached, values = share, found.table[stacked.cells]
        if reached == 1:
            return found
        if stride < SHORTEST_STRIDE:
            break
    return direct._replace(cause=f"{direct.cause} A homotopy got {reached:.0%} of the way.")


def _newton(
    stacked: Stacked,
    table: np.ndarray,
    limits: Limits,
    date: Namer,
    patient: bool = True,
    offset: Array = 0.0,
) -> Found:
    """Steps are chosen as in `numerics.newton`. Unless `patient`, each must be whole and succeed.

    One more step after convergence costs little, and takes the error down to rounding.
    """
    if not stacked.size:
        return Found(stacked.closed(table))
    table, rises = stacked.closed(table), RISES * patient
    residual = stacked.residual(table) - offset
    if not np.isfinite(residual).all():
        cause = f"The residual of {stacked.largest(residual, date)}, is not finite."
        return Found(table, Status.NOT_FINITE.value, np.nan, cause)
    factors: Factorised | None = None
    for iteration in range(limits.max_iterations + 1):
        linear = stacked.linearise(table)
        allowed, weights = linear.scale.allowed(limits.tol), linear.scale.weights
        converged = excess(residual, allowed) <= 1
        if not converged and iteration == limits.max_iterations:
            break
        if not (converged and factors):
            factors = stacked.factorise(table, linear)
        if factors is None:
            return _unusable(stacked, table, linear.slopes, abs(residual).max(), date)
        step, merit = -factors.solve(residual), np.sum((weights * residual) ** 2)
        for length in 0.5 ** np.arange(HALVINGS if patient and not converged else 1):
            trial = stacked.moved(table, length * step)
            left = stacked.residual(trial) - offset
            ratio = np.sum((weights * left) ** 2) / merit
            if converged and excess(left, allowed) <= 1:
                return Found(trial, OK, abs(left).max())
            if not converged and ratio <= (100 if rises else 1 - 1e-4 * length):
                table, residual, rises = trial, left, max(rises - int(ratio >= 1), 0)
                break
        else:
            if converged:
                return Found(table, OK, abs(residual).max())
            break
    worst = residual[np.argmax(abs(residual) / allowed)]
    cause = f"The worst residual, {worst:.3g}, is in {stacked.largest(residual / allowed, date)}."
    return Found(table, Status.NOT_CONVERGED.value, abs(residual).max(), cause)


def _unusable(
    stacked: Stacked, table: np.ndarray, slopes: np.ndarray, residual: float, date: Namer
) -> Found:
    """Name what makes a Jacobian singular, by inverse iteration with a small shift."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    matrix = stacked.jacobian(table, slopes)
    sizes = abs(matrix).sum(axis=1)
    if not np.isfinite(sizes).all():
        cause = f"A derivative of {stacked.largest(sizes, date)}, is not finite."
        return Found(table, Status.NOT_FINITE.value, residual, cause)
    random = np.random.default_rng(0).uniform(1, 2, (2, stacked.size))
    shifted = diags_array(1 / np.where(sizes > 0, sizes, 1)) @ matrix + diags_array(
        1e-11 * random[0]
    )
    loose = abs(splu(shifted.tocsc(), "NATURAL").solve(random[1]))
    cells = np.flatnonzero(~(loose < 1e-3 * loose.max()))
    names = dict.fromkeys(stacked.layout.labels[at] for at in stacked.variables[cells])
    cause = f"Nothing determines {listing(names)} in {date(stacked.dates[cells[0]])}."
    return Found(table, Status.SINGULAR.value, residual, cause)
