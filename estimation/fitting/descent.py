"""A run of an optax optimiser in the units of a frame, projected on the bounds.

Each loop evaluates the loss in one place, so that it is compiled once. With known values the loops
are Python's, and the loss is compiled apart from the optimiser.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from macrodiff.estimation.fitting.curvature import Frame
from macrodiff.estimation.fitting.objective import Inputs, Local, Objective, first_order
from macrodiff.runtime.staging import Array, choose, namespace, on_host, repeat_while

MAX_TRIALS = 30
"""Of one line search."""

_LBFGS = optax.scale_by_lbfgs(memory_size=20)


class Chart(NamedTuple):
    """Coordinates z around a point."""

    origin: Array
    basis: Array
    lower: Array
    upper: Array

    def point(self, z: Array) -> Array:
        return namespace(self, z).clip(self.origin + self.basis @ z, self.lower, self.upper)

    def slope(self, z: Array, gradient: Array) -> Array:
        """The gradient in z. Beyond a bound the loss is level."""
        unbounded = self.origin + self.basis @ z
        inside = (self.lower <= unbounded) & (unbounded <= self.upper)
        return jnp.where(inside, gradient, 0.0) @ self.basis


class Run(NamedTuple):
    point: Array
    steps: Array
    blocked: Array
    """Whether the last line search met a point with no likelihood."""


class _Line(NamedTuple):
    """A line search from the last accepted point, `z`."""

    z: Array
    loss: Array
    slope: Array
    direction: Array
    memory: Any
    length: Array = np.float64(1)
    short: Array = np.float64(0)
    long: Array = np.float64(np.inf)
    trials: Array = np.int32(0)
    blocked: Array = np.False_


class _Progress(NamedTuple):
    line: _Line
    trial: Array
    steps: Array
    blocked: Array
    going: Array


def rounding(loss: Array) -> Array:
    """A change in the loss that may be only noise."""
    return 1e-11 * (1 + abs(loss))


def lbfgs(
    objective: Objective, inputs: Inputs, point: Array, local: Local, frame: Frame, aim: Array,
    budget: Array,
) -> Run:  # fmt: skip
    """Stops at a slope below `aim`, after `budget` steps, or when the line search fails."""
    chart = Chart(point, frame.basis, inputs.lower, inputs.upper)

    def step(state: _Progress) -> _Progress:
        return _advance(state, *first_order(objective, state.trial, inputs), chart, aim, budget)

    first = _begin(chart, local.loss, local.gradient, frame.escape, budget)
    last = repeat_while(lambda state: state.going, step, first, inputs)
    z, steps, blocked = on_host((last.line.z, last.steps, last.blocked))
    return Run(chart.point(z), steps, blocked)


def _line_from(z: Array, loss: Array, slope: Array, memory: Any) -> _Line:
    ascent, memory = _LBFGS.update(slope, memory, z)
    return _Line(z, loss, slope, -ascent, memory)


@jax.jit
def _begin(chart: Chart, loss: Array, gradient: Array, escape: Array, budget: Array) -> _Progress:
    z = jnp.zeros_like(gradient)
    line = _line_from(z, loss, gradient @ chart.basis, _LBFGS.init(z))
    line = line._replace(direction=line.direction + escape)
    return _Progress(line, chart.point(line.direction), np.int32(0), np.False_, budget > 0)


@jax.jit
def _advance(
    state: _Progress, loss: Array, gradient: Array, chart: Chart, aim: Array, budget: Array
) -> _Progress:
    """Accept the trial by the weak Wolfe conditions, or choose another.

    Where the fall in the loss is lost in rounding, the slope alone decides (Hager and Zhang).
    """
    line = state.line
    z = line.z + line.length * line.direction
    slope = chart.slope(z, gradient)
    before, after = line.slope @ line.direction, slope @ line.direction
    rise = loss - line.loss
    falls = (rise < 1e-4 * line.length * before) | (
        (rise <= rounding(line.loss)) & (after <= -0.8 * before)
    )
    levels = after >= 0.9 * before
    blocked = line.blocked | jnp.isinf(loss)
    accepted = falls & (levels | blocked | (line.trials >= MAX_TRIALS // 2))

    short = jnp.where(falls, line.length, line.short)
    long = jnp.where(falls, line.long, line.length)
    parabola = jnp.nan_to_num(-before * line.length / (2 * (rise - before * line.length)))
    share = jnp.where((short > 0) | jnp.isinf(loss), 0.4, jnp.clip(parabola, 0.1, 0.5))
    length = jnp.where(jnp.isinf(long), 3 * short, short + share * (long - short))
    retry = line._replace(
        length=length, short=short, long=long, trials=line.trials + 1, blocked=blocked
    )
    line = choose(accepted, _line_from(z, loss, slope, line.memory), retry)
    steps = state.steps + accepted
    useful = (after > before) & (line.slope @ line.direction < 0) & (jnp.linalg.norm(slope) > aim)
    going = jnp.where(accepted, useful & (steps < budget), line.trials < MAX_TRIALS)
    return _Progress(
        line, chart.point(line.z + line.length * line.direction), steps, blocked, going
    )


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
) -> Run:
    """The best point that an optimiser visits. From one with no likelihood it goes halfway back."""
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
    return Run(chart.point(last.best), last.steps, np.False_)


def _with_slope(evaluate: Callable[[Array], tuple[Array, Array]]) -> Callable[[Array], Array]:
    """The loss alone, for an optimiser's own line search, which differentiates it."""

    def rule(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        loss, slope = evaluate(primals[0])
        return loss, slope @ tangents[0]

    loss = jax.custom_jvp(lambda z: evaluate(z)[0])
    loss.defjvp(rule)
    return loss
