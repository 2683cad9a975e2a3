"""Solve a window with known values: Newton's method, then date by date, then by homotopy."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from macrodiff.errors import listing
from macrodiff.forecasting.stacked import Factorised, Stacked
from macrodiff.numerics.homotopy import PER_STRIDE, walk
from macrodiff.numerics.newton import Linearised, Outcome, code, newton
from macrodiff.numerics.tolerance import excess
from macrodiff.runtime.staging import Array
from macrodiff.status import OK, Status

RISES, SHORTEST_STEP = 3, 2e-6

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
        outcome = _Equations(stacked, table).solve(table[stacked.cells], limits, patient=False)
        if outcome.status == OK:
            return Found(stacked.filled(table, outcome.values), OK, outcome.residual)
        return _date_by_date(stacked, table, easy, limits, date)


def _date_by_date(
    stacked: Stacked, table: np.ndarray, easy: np.ndarray, limits: Limits, date: Namer
) -> Found:
    layout, table, largest = stacked.layout, table.copy(), 0.0
    for at in range(stacked.periods):
        one = Stacked(layout, stacked.terminal, stacked.pinned[:, at, None])
        columns, before = slice(at, at + layout.lag + 1 + layout.lead), at + layout.lag - 1
        start = table[:, columns].copy()
        start[one.cells] += (table[:, before] - easy[:, before])[one.variables]
        found = _homotopy(one, start, easy[:, columns], limits, lambda _, at=at: date(at))  # type: ignore[misc]
        table[:, columns], largest = found.table, max(found.residual, largest)
        if found.status != OK:
            return found._replace(table=table)
    return Found(table, OK, largest)


def _homotopy(
    stacked: Stacked, table: np.ndarray, easy: np.ndarray, limits: Limits, date: Namer
) -> Found:
    """What residual `easy` leaves is taken off at first, and given back along the way."""
    offset = functools.cache(lambda: stacked.residual(easy))
    brief = limits._replace(max_iterations=min(limits.max_iterations, PER_STRIDE))

    def attempt(share: Array, values: np.ndarray, strides: Array) -> Outcome:
        if strides == 0:
            return _Equations(stacked, table).solve(table[stacked.cells], limits)
        mixed = table + (1 - share) * (easy - table)
        return _Equations(stacked, mixed, (1 - share) * offset()).solve(values, brief)

    outcome = walk(attempt, easy[stacked.cells], np)
    last = stacked.filled(table, outcome.values)
    if outcome.status == OK:
        return Found(last, OK, outcome.residual)
    found = _failure(stacked, last, outcome.status, limits.tol, date)
    if not np.isfinite(offset()).all():
        return found
    return found._replace(cause=f"{found.cause} A homotopy got {outcome.reached:.0%} of the way.")


class _Equations:
    """residual = `offset`, in the unknown cells of a table. Keeps what it last worked out."""

    def __init__(self, stacked: Stacked, table: np.ndarray, offset: Array = 0.0) -> None:
        self.stacked, self.table, self.offset = stacked, table, offset
        self.factors: Factorised | None = None

    def solve(self, start: np.ndarray, limits: Limits, patient: bool = True) -> Outcome:
        """Unless `patient`, each step must be whole and succeed."""
        if not self.stacked.size:
            return Outcome(start, code(OK), code(0), 0.0)
        outcome = newton(
            self._residual,
            self._linearise,
            start,
            *limits,
            rises=RISES * patient,
            shortest=SHORTEST_STEP if patient else 1.0,
            max_crawls=limits.max_iterations,
            xp=np,
        )
        return self._polished(outcome, limits.tol) if outcome.status == OK else outcome

    def _residual(self, values: np.ndarray) -> np.ndarray:
        self.gaps = self.stacked.residual(self.stacked.filled(self.table, values)) - self.offset
        return self.gaps

    def _linearise(self, values: np.ndarray) -> Linearised:
        self.point = self.stacked.filled(self.table, values)
        self.slopes = self.stacked.linearise(self.point)
        return Linearised(self.slopes.scale, np.True_, self._correction)

    def _correction(self, gaps: np.ndarray) -> np.ndarray:
        self.factors = self.stacked.factorise(self.point, self.slopes)
        return self.factors.solve(gaps) if self.factors else gaps * np.nan

    def _polished(self, outcome: Outcome, tol: float) -> Outcome:
        """One more step with the last factors costs little, and takes the error to rounding."""
        step = self.factors.solve(self.gaps) if self.factors else self._correction(self.gaps)
        if self.factors is None:
            return outcome._replace(status=code(Status.SINGULAR))
        gaps = self._residual(values := outcome.values - step)
        if excess(gaps, self.slopes.scale.allowed(tol)) > 1:
            return outcome
        return outcome._replace(values=values, residual=abs(gaps).max())


def _failure(stacked: Stacked, table: np.ndarray, status: Array, tol: float, date: Namer) -> Found:
    """Say why Newton's method stopped at this table."""
    residual = stacked.residual(table)
    if not np.isfinite(residual).all():
        cause = f"The residual of {stacked.largest(residual, date)}, is not finite."
        return Found(table, code(Status.NOT_FINITE), np.nan, cause)
    slopes, scale = stacked.linearise(table)
    if status == Status.SINGULAR:
        return _unusable(stacked, table, slopes, float(abs(residual).max()), date)
    ratios = residual / scale.allowed(tol)
    worst = residual[np.argmax(abs(ratios))]
    cause = f"The worst residual, {worst:.3g}, is in {stacked.largest(ratios, date)}."
    return Found(table, code(Status.NOT_CONVERGED), abs(residual).max(), cause)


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
        return Found(table, code(Status.NOT_FINITE), residual, cause)
    random = np.random.default_rng(0).uniform(1, 2, (2, stacked.size))
    shifted = diags_array(1 / np.where(sizes > 0, sizes, 1)) @ matrix + diags_array(
        1e-11 * random[0]
    )
    loose = abs(splu(shifted.tocsc(), "NATURAL").solve(random[1]))
    cells = np.flatnonzero(~(loose < 1e-3 * loose.max()))
    names = dict.fromkeys(stacked.layout.labels[at] for at in stacked.variables[cells])
    cause = f"Nothing determines {listing(names)} in {date(stacked.dates[cells[0]])}."
    return Found(table, code(Status.SINGULAR), residual, cause)
