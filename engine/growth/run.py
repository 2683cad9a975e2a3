"""Simulate a discrete model with growth.

The scenario and the result are in levels. The solver sees each series divided by the trend of the
long run that is expected, which is constant again. The date stays in its equations, so this is
exact for any rates.
"""

from collections.abc import Sequence

import numpy as np

from macrodiff.errors import InputError
from macrodiff.growth.problem import GrowthProblem
from macrodiff.growth.stationary import detrended, path_of
from macrodiff.growth.trends import GrowthPath, declared_path, declared_rates
from macrodiff.model.blueprint import EXOGENOUS
from macrodiff.model.model import Model, structure_of
from macrodiff.model.system import Point
from macrodiff.paths import boundary
from macrodiff.paths.outlook import Outlook
from macrodiff.paths.problem import PathInputs
from macrodiff.paths.run import Request, Run, Setting
from macrodiff.paths.scenario import Revision
from macrodiff.paths.solver import Solution
from macrodiff.results.base import failed
from macrodiff.results.path import Path
from macrodiff.runtime.staging import Array, detached, is_concrete, namespace

MAX_LOG_GROWTH = 300.0
"""Beyond this, the square of a level overflows."""


class GrowingRun(Run):
    def __init__(self, model: Model, request: Request) -> None:
        self.form = detrended(structure_of(model), dated=True)
        super().__init__(model, request, self.form.structure)
        size, copies = self.system.declared, self.system.copies
        self._origins = np.array([at + size * (kind == EXOGENOUS) for kind, at, _ in copies])
        self._offsets = np.array([offset for *_, offset in copies])
        solved = list(self.boundary.steady_states.values())
        self.trend = declared_path(self.structure, self.boundary.end)
        if solved:
            self.trend = path_of(self.structure, solved[0])
        self._earlier = self.trend
        on_path = self.boundary.initial * self._factors(self.trend, 0)[:, 0]
        self.initial = boundary.with_entries(on_path, request.history)

    def _setting(
        self, outlooks: Sequence[Outlook], params: Array, before: Point, revision: Revision
    ) -> Setting:
        xp, horizon = namespace(outlooks, params, before, self.trend), self.request.horizon
        periods, dates = horizon.periods, np.arange(1.0, sum(horizon) + 1)
        # A series grows in each period at the rate of that period, so a new rate bends its trend.
        rates = declared_rates(self.structure, params)[self.system.declared :]
        rates = rates[:, np.minimum(np.arange(len(dates)), rates.shape[1] - 1)]
        bend = xp.exp(xp.cumsum(rates - rates[:, -1:], axis=1))
        guess = Point(params[:, -1], outlooks[-1].levels[:, -1] * bend[:, -1], before.values)
        self._earlier = self.trend
        if self.ending.solves(revision, self.own.ends_at_rest):
            self.trend = path_of(self.structure, self._steady(guess))
        else:
            self.trend = GrowthPath(self._unsolved(guess), self.trend.rates, rates[:, -1])
        self._check_range()

        trend, xp = self.trend, namespace(outlooks, self.trend)
        falls = xp.exp(-trend.exogenous_rates[:, None] * dates)
        series = [xp.where(o.shocked, o.shocks * falls, o.levels * bend) for o in outlooks]
        # Any factor leaves an equation true, so this one needs no derivative.
        growth = self.structure.part(GrowthProblem, 0).equation_growth(detached(trend))
        rest = self.form.point(trend, xp.nan_to_num(growth), np.array([float(periods)]))
        rows = [params, rest.params[len(params) : -1, None], dates[None, :periods]]
        params = xp.vstack([xp.broadcast_to(row, (len(row), periods)) for row in rows])
        last = self._factors(trend, periods + 1)[: self.system.declared, 0]
        ends = [(at, value / last[at]) for at, value in self.request.terminal_values]
        end = rest._replace(values=boundary.with_entries(rest.values, ends))
        return Setting(params, series, self.initial / self._factors(trend, 0)[:, 0], rest, end)

    def _carried_over(self, solution: Solution) -> Solution:
        ratio = self._factors(self._earlier) / self._factors(self.trend)
        return _with_values(solution, solution.outcome.values * ratio)

    def _starting_path(self, given: PathInputs) -> Array:
        if self.request.guess is None:
            return given.end[:, None]
        unknown, periods = np.full(self.system.size, np.nan), self.request.horizon.periods
        path = boundary.starting_path(self.system, self.request.guess, unknown, periods)
        xp = namespace(path, given)
        return xp.where(xp.isnan(path), given.end[:, None], path / self._factors(self.trend))

    def _path(self, solution: Solution, exogenous: Array) -> Path:
        dates = np.arange(1, exogenous.shape[1] + 1)
        rises = namespace(self.trend).exp(self.trend.exogenous_rates[:, None] * dates)
        values = solution.outcome.values * self._factors(self.trend)
        return super()._path(_with_values(solution, values), exogenous * rises)

    def _factors(self, trend: GrowthPath, date: int | None = None) -> Array:
        """exp(rate t) for all the solver's variables, at a date or in each column of a path."""
        xp = namespace(trend)
        dates = np.arange(1, self.request.horizon.periods + 2) if date is None else date
        rates = xp.concatenate([trend.rates, trend.exogenous_rates])[self._origins]
        return xp.exp(rates[:, None] * (self._offsets[:, None] + dates))

    def _check_range(self) -> None:
        rates, periods = detached(self.form.rates(self.trend)), self.request.horizon.periods
        if not is_concrete(rates) or failed(self.status):
            return
        if (fastest := np.abs(rates).max()) * periods > MAX_LOG_GROWTH:
            raise InputError(
                f"At a growth rate of {fastest:.3g}, {periods} periods take the levels out of the "
                f"range of numbers. The limit is {int(MAX_LOG_GROWTH / fastest)} periods."
            )


def _with_values(solution: Solution, values: Array) -> Solution:
    return solution._replace(outcome=solution.outcome._replace(values=values))
