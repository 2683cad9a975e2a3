"""Simulate the first-order solution."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.model.model import Model
from macrodiff.model.structure import Structure
from macrodiff.model.system import System
from macrodiff.montecarlo.discrete_setting import WHOLE_SOLUTION, DiscreteSettings
from macrodiff.montecarlo.method import Pilot, Solved
from macrodiff.montecarlo.setting import Setting
from macrodiff.montecarlo.tiles import Plan, Reached, Task, Tiled, by_lane, lanes_for
from macrodiff.montecarlo.window import times
from macrodiff.runtime.staging import Array


@functools.partial(jax.jit, static_argnums=0)
def _kernel(system: System, positions: tuple[Array, Array], task: Task) -> Reached:
    (shocked, kept), setting = positions, by_lane(task.setting)
    states = len(system.lagged)
    solution = jnp.hstack([setting.rule[:, :states], setting.rule[:, states + shocked]])

    def advance(deviation: Array, shocks: Array) -> tuple[Array, Array]:
        deviation = times(solution, jnp.concatenate([deviation[system.lagged], shocks]))
        return deviation, (deviation + setting.end)[kept]

    last, values = lax.scan(advance, task.state.T - setting.end, task.shocks.transpose(1, 2, 0))
    period = jnp.full(len(task.first), len(values))
    return Reached.up_to(period, values.transpose(2, 0, 1), (last + setting.end).T)


class FirstOrderMethod:
    name, substeps = "first_order", 1
    lookahead: int | None = None
    kernel = staticmethod(_kernel)

    def __init__(self, structure: Structure, plan: Plan, history: Any) -> None:
        self._settings = DiscreteSettings(structure, history, WHOLE_SOLUTION)
        system = self._system = structure.part(System)
        self.options: dict[str, Any] = {}
        self._plan, self._tiled = plan, structure.part(_tiled, self.kernel)
        self.lanes, self.working_floats = lanes_for(system.size, plan.most_lanes), 4 * system.size

    def setting(self, model: Model, *rates: Array) -> Setting:
        return self._settings(model, *rates)

    def tune(self, pilot: Pilot) -> None:
        pass

    def solve(self, task: Task) -> Solved:
        plan = self._plan
        reached = self._tiled((plan.shocked, plan.kept), task, self.lanes, plan)
        return Solved(reached, {}, np.zeros(len(task.first), bool))

    def staged(self, task: Task) -> Reached:
        return self.kernel(self._system, (self._plan.shocked, self._plan.kept), task)


def _tiled(structure: Structure, kernel: Any) -> Tiled:
    return Tiled(functools.partial(kernel, structure.part(System)))
