"""Carry a solved table to new inputs, in the order in which they become known."""

from dataclasses import dataclass

import numpy as np

from macrodiff.forecasting import solver
from macrodiff.forecasting.dates import Calendar
from macrodiff.forecasting.layout import Layout
from macrodiff.forecasting.solver import Found, Limits
from macrodiff.forecasting.stacked import Stacked
from macrodiff.numerics.newton import code
from macrodiff.results.base import failed, first_failure
from macrodiff.runtime.staging import Array, assign, detached, is_concrete, namespace, on_host
from macrodiff.status import OK, Status


@dataclass(frozen=True, eq=False)
class Course:
    """What stays the same as the numbers of a scenario change. Masks have the table's columns."""

    layout: Layout
    calendar: Calendar
    terminal: str
    limits: Limits
    pinned: np.ndarray
    """The variables that keep their values. Their add-factors are solved for."""
    news: tuple[int, ...]
    """The columns from which to solve, in turn."""
    pinned_before: np.ndarray | None = None
    """With surprises, each date's inputs become known only then. Until then these pins hold."""

    @property
    def stop(self) -> int:
        return self.pinned.shape[1] - self.layout.lead

    def stacked(self, first: int) -> Stacked:
        """The equations from a column on, as they are known then."""
        pinned = self.pinned[:, first : self.stop]
        if self.pinned_before is not None:
            pinned = np.hstack([pinned[:, :1], self.pinned_before[:, first + 1 : self.stop]])
        return Stacked(self.layout, self.terminal, pinned)

    def realise(self, old: Array, wanted: Array, guess: Array = None) -> Found:
        """`wanted` holds the new inputs and the values of pinned variables."""
        layout, found = self.layout, Found(old)
        given = np.ones(old.shape, bool)
        given[: layout.size] = self.pinned
        given[: layout.size, self.stop :] = True
        for first in self.news:
            columns = np.arange(old.shape[1]) - first
            known = columns >= 0 if self.pinned_before is None else columns == 0
            start = found.table if guess is None or len(self.news) > 1 else guess
            table = namespace(start, wanted).where(given & known, wanted, found.table)
            table = namespace(table, start).where(~given & (columns >= 0), start, table)
            step = self._solve(first, table, found.table)
            residual = namespace(found[:3], step[:3]).maximum(found.residual, step.residual)
            found = Found(
                step.table, first_failure(found.status, step.status), residual, step.cause
            )
            if failed(found.status):
                break
        return found

    def _solve(self, first: int, table: Array, easy: Array) -> Found:
        layout, stacked = self.layout, self.stacked(first)
        window = np.s_[:, first - layout.lag :]

        def date(at: int) -> str:
            return self.calendar.label(first + at)

        found = None
        if is_concrete(values := detached((table[window], easy[window]))):
            found = solver.solve(stacked, *on_host(values), self.limits, date)
        if found is None or not (is_concrete(table) or failed(found.status)):
            from macrodiff.forecasting import staged

            found = staged.solve(stacked, table[window], easy[window], self.limits, found)
        if stacked.pinned.any() and not failed(found.status):
            found = _with_add_factors(stacked, found, date)
        return found._replace(table=assign(table, window, found.table))


def _with_add_factors(stacked: Stacked, found: Found, date: solver.Namer) -> Found:
    """Those at which the equations of the pinned variables hold."""
    layout, (dates, variables) = stacked.layout, np.nonzero(stacked.pinned.T)
    values = layout.tracking(layout.inputs(found.table))[variables, dates]
    table = assign(found.table, (layout.factors[variables], dates + layout.lag), values)
    xp = namespace(known := detached(values))
    finite, cause = xp.isfinite(known), ""
    if xp is np and not finite.all():
        at = np.argmin(finite)
        cause = (
            f"No finite {layout.labels[layout.factors[variables[at]]]} satisfies "
            f"{layout.describe(variables[at])}, in {date(dates[at])}. Check that the values there "
            "keep within its bounds, and that the add-factor's coefficient is not zero."
        )
    status = xp.where(finite.all(), code(OK), code(Status.NOT_FINITE))
    return Found(table, first_failure(found.status, status), found.residual, cause)
