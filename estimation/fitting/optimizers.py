"""A run of the user's optax optimiser, in the units of a frame and projected on the bounds."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from macrodiff.estimation.fitting.curvature import Frame
from macrodiff.estimation.fitting.descent import Chart
from macrodiff.estimation.fitting.objective import Inputs, Objective, first_order
from macrodiff.runtime.staging import Array, choose


class _Walk(NamedTuple):
    z: Array
    memory: Any
    last_finite: Array
    best: Array
    least: Array
    steps: Array
    going: Array


@functools.partial(jax.jit, static_argnums=(0, 1))
def any_optimizer(
    objective: Objective, optimizer: Any, inputs: Inputs, point: Array, frame: Frame, budget: Array
) -> tuple[Array, Array]:
    """The best point visited, and the number of steps.

    From a point with no likelihood the optimiser goes halfway back.
    """
    chart = Chart(point, frame.basis, inputs.lower, inputs.upper)
    optimizer = optax.with_extra_args_support(optimizer)

    def evaluate(z: Array) -> tuple[Array, Array]:
        loss, gradient = first_order(objective, chart.point(z), inputs)
        return loss, chart.slope(z, gradient)

    def step(state: _Walk) -> _Walk:
        loss, slope = evaluate(state.z)
        change, memory = optimizer.update(
            slope, state.memory, state.z, value=loss, grad=slope, value_fn=_with_slope(evaluate)
        )
        z, memory, last_finite = choose(
            jnp.isfinite(loss) & jnp.isfinite(change).all(),
            (state.z + change, memory, state.z),
            ((state.z + state.last_finite) / 2, state.memory, state.last_finite),
        )
        best, least = choose(loss < state.least, (state.z, loss), (state.best, state.least))
        near = jnp.isfinite(loss) & (jnp.linalg.norm(slope) < 1e-3)
        steps = state.steps + 1
        return _Walk(z, memory, last_finite, best, least, steps, ~near & (steps < budget))

    z = jnp.zeros_like(point)
    first = _Walk(z, optimizer.init(z), z, z, np.float64(np.inf), np.int32(0), budget > 0)
    last = jax.lax.while_loop(lambda state: state.going, step, first)
    return chart.point(last.best), last.steps


def _with_slope(evaluate: Callable[[Array], tuple[Array, Array]]) -> Callable[[Array], Array]:
    """The loss alone, for an optimiser's own line search, which differentiates it."""

    def rule(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        loss, slope = evaluate(primals[0])
        return loss, slope @ tangents[0]

    loss = jax.custom_jvp(lambda z: evaluate(z)[0])
    loss.defjvp(rule)
    return loss
