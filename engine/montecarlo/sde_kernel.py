"""Fixed steps through a stochastic differential equation, for a tile of draws.

The noise's effect is taken at the start of a step, which gives Ito's integral. It then acts as a
constant force, while the classical Runge-Kutta method follows the drift.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.graph.program import Inputs
from macrodiff.model.blueprint import PARAM, STEADY
from macrodiff.montecarlo.setting import Setting
from macrodiff.montecarlo.tiles import Reached, Task, by_lane, on_all_series
from macrodiff.ode.field import LEVEL, START, TREND, Field, Point
from macrodiff.runtime.staging import Array, choose, detached, repeat_while
from macrodiff.runtime.stored_jit import stored_jit

_STAGES = np.array([(0, 1), (3, 2), (3, 2), (6, 1)]) / 6
"""The share of the step at which each stage is taken, and its weight."""
STABLE = 2.5
"""A step times the fastest root must be below about this, or errors grow."""


class Scheme(NamedTuple):
    steps: int  # In a unit of time.
    white: bool  # Otherwise a shock is an ordinary input, constant for a period.
    splits: int = 1  # Of each step, for the drift alone.
    quick: bool = True  # Without derivatives.
    wary: bool = True  # Stop a draw whose steps are unstable.


class Spot(NamedTuple):
    """The last good point of each lane, and the rates with which it tried to move on."""

    time: Array
    states: Array
    loop: Array
    rates: Array

    @classmethod
    def unpacked(cls, column: Array, states: int) -> "Spot":
        """From a row of `Reached.state`."""
        time, values, loop, rates = np.split(column[:, None], [1, 1 + states, len(column) - states])
        return cls(time[0], values, loop, rates)


def segment(setting: Setting, shocks: Array) -> Inputs:
    """The inputs of a field's constants. The last axis is the lane."""
    return {
        (PARAM, 0): setting.params,
        (START, 0): np.zeros((1, 1)),
        (LEVEL, 0): setting.exogenous + shocks,
        (TREND, 0): setting.trend[len(setting.end) :],
        (STEADY, 0): setting.end,
    }


@stored_jit(1, many_draws=True)
def integrate(field: Field, scheme: Scheme, positions: tuple[Array, Array], task: Task) -> Reached:
    (shock_of, kept), setting, lanes = positions, by_lane(task.setting), len(task.first)
    length, count = 1 / (scheme.steps * scheme.splits), len(field.dynamics.states)

    def constants(shocks: Array) -> Array:
        return field.constants(segment(setting, shocks))

    def runge_kutta(fixed: Array, force: Array, spot: Spot) -> tuple[Spot, Array]:
        def stage(slope: Array, item: Array) -> tuple[Array, tuple[Array, Array]]:
            states = spot.states + item[0] * length * slope
            point = Point(fixed, spot.time + item[0] * length, states, spot.loop)
            slope = field.rates(point, scheme.quick) + force
            return slope, (slope, states)

        slopes, visited = lax.scan(stage, jnp.zeros_like(spot.states), _STAGES)[1]
        states = spot.states + length * jnp.tensordot(_STAGES[:, 1], slopes, 1)
        good = jnp.isfinite(states).all(axis=0)
        if scheme.wary:
            good &= ~_unstable(*detached((slopes, visited, length)))
        after = Spot(spot.time + length, states, spot.loop, slopes[0])
        return choose(good, after, spot._replace(rates=slopes[0])), good

    def step(carry: tuple[Spot, Array], shocks: Array) -> tuple[tuple[Spot, Array], None]:
        start, live = carry
        shocks = on_all_series(shocks, shock_of)
        fixed, force = constants(0 * shocks if scheme.white else shocks), 0.0
        point = field.settle(Point(fixed, start.time, start.states, start.loop))
        if scheme.white:

            def rates(shocks: Array) -> Array:
                return field.rates(point._replace(constants=constants(shocks)))

            force = jax.jvp(rates, (0 * shocks,), (shocks,))[1]

        def split(state: tuple[Any, ...]) -> tuple[Any, ...]:
            done, spot, going = state
            after, good = runge_kutta(fixed, force, spot)
            return done + 1, choose(going, after, spot), going & good

        loop = jnp.where(jnp.isfinite(point.loop), detached(point.loop), start.loop)
        state = split((0, start._replace(loop=loop), live))
        if scheme.splits > 1:
            state = repeat_while(lambda state: state[0] < scheme.splits, split, state)
        return state[1:], None

    @jax.checkpoint
    def period(carry: tuple[Any, ...], shocks: Array) -> tuple[tuple[Any, ...], Array]:
        by_step = jnp.broadcast_to(shocks, (scheme.steps, *shocks.shape[1:]))
        spot, live = lax.scan(step, carry[:2], by_step)[0]
        fixed = constants(on_all_series(shocks[-1] * (not scheme.white), shock_of))
        values = field.value(field.settle(Point(fixed, *spot[:3])).inputs())
        live &= jnp.isfinite(values).all(axis=0)
        return (spot, live, carry[2] + live), values[kept]

    states, loop = task.state.T[:count], task.state.T[count:]
    start = (Spot(jnp.zeros(lanes), states, loop, 0 * states), task.first == 0, task.first)
    shocks = task.shocks.transpose(1, 2, 0)
    by_period = shocks.reshape(-1, scheme.steps if scheme.white else 1, *shocks.shape[1:])
    (spot, _, reached), values = lax.scan(period, start, by_period)
    return Reached.up_to(reached, values.transpose(2, 0, 1), jnp.vstack(spot).T)


def _unstable(slopes: Array, visited: Array, length: Array) -> Array:
    """The two middle stages are at the same time, so they show how fast the rates change."""
    units = jnp.maximum(abs(visited[1]), 1)
    apart = (((visited[2] - visited[1]) / units) ** 2).sum(axis=0)
    changed = ((length * (slopes[2] - slopes[1]) / units) ** 2).sum(axis=0)
    return changed > STABLE**2 * apart + 1e-20
