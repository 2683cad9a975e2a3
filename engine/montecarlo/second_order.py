"""Simulate the pruned second-order solution."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.linear.shocks import shock_covariance
from macrodiff.model.model import Model
from macrodiff.model.structure import Structure
from macrodiff.model.system import System
from macrodiff.montecarlo.disturbances import Disturbances
from macrodiff.montecarlo.first_order import FirstOrderMethod
from macrodiff.montecarlo.setting import Setting
from macrodiff.montecarlo.tiles import Plan, Reached, Task, by_lane, lanes_for
from macrodiff.montecarlo.window import times
from macrodiff.perturbation.second_order import coefficients, second_terms
from macrodiff.results.base import first_failure
from macrodiff.runtime.staging import Array, namespace


@functools.partial(jax.jit, static_argnums=0)
def _kernel(system: System, positions: tuple[Array, Array], task: Task) -> Reached:
    """The rule's columns are for the states, the shocks in use, their products, and 1."""
    kept, setting, states = positions[1], by_lane(task.setting), len(system.lagged)
    size = states + task.shocks.shape[2]
    linear, on_products, risk = (
        setting.rule[:, :size],
        setting.rule[:, size:-1],
        setting.rule[:, -1],
    )
    left, right = np.triu_indices(size)

    def advance(parts: tuple[Array, Array], shocks: Array) -> tuple[tuple[Array, Array], Array]:
        z = jnp.concatenate([parts[0][system.lagged], shocks])
        first, second = times(linear, z), times(linear[:, :states], parts[1][system.lagged])
        second += times(on_products, z[left] * z[right]) + risk
        return (first, second), (first + second + setting.end)[kept]

    start = task.state.T - setting.end
    last, values = lax.scan(advance, (start, 0 * start), task.shocks.transpose(1, 2, 0))
    period = jnp.full(len(task.first), len(values))
    return Reached.up_to(period, values.transpose(2, 0, 1), (sum(last) + setting.end).T)


class SecondOrderMethod(FirstOrderMethod):
    name = "second_order"
    kernel = staticmethod(_kernel)

    def __init__(
        self, structure: Structure, plan: Plan, history: Any, shocks: Disturbances
    ) -> None:
        super().__init__(structure, plan, history)
        self._shocks, states = shocks, len(self._system.lagged)
        self._used = np.concatenate([np.arange(states), states + plan.shocked])
        floats = self._system.size + len(self._used) ** 2 // 2
        floats *= self._system.size if plan.own_settings else 1
        self.lanes, self.working_floats = lanes_for(floats, plan.most_lanes), 4 * floats

    def setting(self, model: Model, *rates: Array) -> Setting:
        setting, used = super().setting(model, *rates), self._used
        point = self._settings.point(setting)
        terms = second_terms(self._system.structure, point, self._covariance(model), throw=True)
        products = coefficients(terms.hessian[:, used][:, :, used])
        parts = [setting.rule[:, used], products, terms.risk[:, None]]
        status = first_failure(setting.status, terms.status)
        return setting._replace(rule=namespace(parts).hstack(parts), status=status)

    def _covariance(self, model: Model) -> Array:
        """Agents expect the shocks that are drawn. If the user gives values, the model's own."""
        shocks = self._shocks
        if shocks.given:
            return shock_covariance(model)
        if shocks.factor:
            factor = shocks.factor(model)
        else:
            residuals = shocks.identity["residuals"]
            factor = (residuals - residuals.mean(axis=0)).T / len(residuals) ** 0.5
        factor = (
            np.eye(self._system.structure.blueprint.exogenous.size)[:, shocks.positions] @ factor
        )
        return factor @ factor.T
