"""A run of optax's L-BFGS in the units of a frame, projected on the bounds.

The loop evaluates the loss in one place, so that it is compiled once; optax's own line search would
compile it again. With known values the loop is Python's, and the loss is compiled on its own.
A fit must also run under jit and vmap, which policy's search, with its active sets and its errors
from failed solves, cannot.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from macrodiff.estimation.fitting.curvature import Frame, sharpness
from macrodiff.estimation.fitting.objective import Inputs, Local, Objective, first_order
from macrodiff.runtime.staging import Array, choose, namespace, on_host, repeat_while

MAX_TRIALS = 30
"""Of one line search."""
MAX_BLOCKED = 4
"""Line searches in a row that meet a point with no likelihood."""
PROBE = 0.1
"""How far to look for such points, in standard errors."""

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
    walls: Array
    """If so: for each value, whether one lies just below (first row) or just above (second)."""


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
    searching: Array
    probed: Array
    walls: Array

    @property
    def going(self) -> Array:
        return self.searching | ((self.blocked > 0) & (self.probed < self.walls.size))


def rounding(loss: Array) -> Array:
    """A change in the loss that may be only noise."""
    return 1e-11 * (1 + abs(loss))


def lbfgs(
    objective: Objective, inputs: Inputs, point: Array, local: Local, frame: Frame, aim: Array,
    budget: Array,
) -> Run:  # fmt: skip
    """Stops at a slope below `aim`, after `budget` steps, or when the line search fails."""
    chart = Chart(point, frame.basis, inputs.lower, inputs.upper)
    reach = PROBE / sharpness(point, local.hessian)

    def step(state: _Progress) -> _Progress:
        loss, gradient = first_order(objective, state.trial, inputs)
        return on_host(_advance(state, loss, gradient, chart, reach, aim, budget))

    first = on_host(_begin(chart, local.loss, local.gradient, frame.escape, budget))
    last = repeat_while(lambda state: state.going, step, first, inputs)
    return Run(chart.point(last.line.z), last.steps, last.blocked > 0, last.walls.reshape(2, -1))


def _line_from(z: Array, loss: Array, slope: Array, memory: Any) -> _Line:
    ascent, memory = _LBFGS.update(slope, memory, z)
    return _Line(z, loss, slope, -ascent, memory)


@jax.jit
def _begin(chart: Chart, loss: Array, gradient: Array, escape: Array, budget: Array) -> _Progress:
    z = jnp.zeros_like(gradient)
    line = _line_from(z, loss, gradient @ chart.basis, _LBFGS.init(z))
    line = line._replace(direction=line.direction + escape)
    none, walls = np.int32(0), np.zeros(2 * len(z), bool)
    return _Progress(line, chart.point(line.direction), none, none, budget > 0, none, walls)


@jax.jit
def _advance(
    state: _Progress, loss: Array, gradient: Array, chart: Chart, reach: Array, aim: Array,
    budget: Array,
) -> _Progress:  # fmt: skip
    """Take in the loss at the trial point, and choose the next: of the search, or else a probe."""
    walls = state.walls.at[state.probed].set(jnp.isinf(loss))
    state = choose(
        state.searching,
        _searched(state, loss, gradient, chart, aim, budget),
        state._replace(probed=state.probed + 1, walls=walls),
    )
    side, at = jnp.divmod(state.probed, len(reach))
    probe = chart.point(state.line.z).at[at].add((2 * side - 1) * reach[at])
    probe = jnp.clip(probe, chart.lower, chart.upper)
    return state._replace(trial=jnp.where(state.searching, state.trial, probe))


def _searched(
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
    ended = accepted | (line.trials >= MAX_TRIALS)
    in_a_row = jnp.where(ended, (state.blocked + 1) * blocked, state.blocked)
    return state._replace(
        line=line,
        trial=chart.point(line.z + line.length * line.direction),
        steps=steps,
        blocked=in_a_row,
        searching=~ended | (accepted & useful & (steps < budget) & (in_a_row < MAX_BLOCKED)),
    )
