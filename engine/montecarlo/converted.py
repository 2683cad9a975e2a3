"""Run a method on a model's stationary, discrete equivalent, and convert the draws back."""

from collections.abc import Callable

import numpy as np

from macrodiff.growth.stationary import detrended, stationary_equivalent
from macrodiff.growth.trends import grows
from macrodiff.model.model import Model, structure_of
from macrodiff.model.structure import Structure
from macrodiff.montecarlo.method import DiscreteMethod, Pilot, Solved
from macrodiff.montecarlo.setting import Setting
from macrodiff.montecarlo.tiles import Plan, Reached, Task
from macrodiff.ode.discretize import discretize
from macrodiff.results.base import first_failure
from macrodiff.runtime.staging import Array, namespace


class Converted:
    """For a model that grows, and for a continuous one, each of whose periods takes `steps`."""

    def __init__(
        self,
        model: Model,
        plan: Plan,
        steps: int,
        build: Callable[[Structure, Plan], DiscreteMethod],
    ) -> None:
        self._plan, self._steps = plan, steps
        blueprint = structure_of(model).blueprint
        self._continuous, self._declared = blueprint.continuous, blueprint.variables.size
        structure = structure_of(self._discrete(model))
        if structure.part(grows):
            structure = detrended(structure, dated=False).structure
        lanes = max(plan.most_lanes // steps, min(plan.most_lanes, 16))
        self._inner = build(
            structure, plan._replace(periods=steps * plan.periods, most_lanes=lanes)
        )
        self.name, self.substeps = self._inner.name, steps if plan.white else 1

    def setting(self, model: Model) -> Setting:
        found = stationary_equivalent(self._discrete(model))
        setting = self._inner.setting(found.model, found.rates, found.exogenous_rates)
        rates = [found.rates[: self._declared], found.exogenous_rates]
        trend = self._steps * namespace(rates).concatenate(rates)
        return setting._replace(trend=trend, status=first_failure(found.status, setting.status))

    def tune(self, pilot: Pilot) -> None:
        inner, model = self._inner, pilot.model
        if pilot.setting is None:
            model = stationary_equivalent(self._discrete(model)).model
        inner.tune(
            Pilot(model, pilot.setting, None if pilot.shocks is None else self._each(pilot.shocks))
        )
        self.options = inner.options | ({"steps": self._steps} if self._continuous else {})
        self.lookahead, self.lanes = inner.lookahead, inner.lanes
        stored = self._steps * self._plan.periods * len(self._plan.kept)
        self.working_floats = inner.working_floats + 4 * stored

    def solve(self, task: Task) -> Solved:
        solved = self._inner.solve(self._in_steps(task))
        return solved._replace(reached=self._in_periods(solved.reached, task.setting))

    def staged(self, task: Task) -> Reached:
        return self._in_periods(self._inner.staged(self._in_steps(task)), task.setting)

    def _discrete(self, model: Model) -> Model:
        return discretize(model, 1 / self._steps) if self._continuous else model

    def _each(self, shocks: Array) -> Array:
        """For each step."""
        return namespace(shocks).repeat(shocks, self._steps // self.substeps, axis=1)

    def _in_steps(self, task: Task) -> Task:
        return task._replace(shocks=self._each(task.shocks), first=self._steps * task.first)

    def _in_periods(self, reached: Reached, setting: Setting) -> Reached:
        dates = np.arange(1, self._plan.periods + 1)[:, None]
        trend = namespace(setting).exp(dates * setting.trend[:, None, self._plan.kept])
        values = reached.values[:, self._steps - 1 :: self._steps] * trend
        return reached._replace(values=values, period=reached.period // self._steps)
