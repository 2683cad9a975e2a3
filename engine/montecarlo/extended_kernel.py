"""The extended path for a tile of draws, by the factor-once iteration.

Each lane keeps its own date. As soon as its look-ahead has converged, it records the first period,
moves its window on and takes its next shock, so no lane waits for a slower one. A lane that does
not converge stops, and is left to the robust solver.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.model.system import System
from macrodiff.montecarlo import window as windows
from macrodiff.montecarlo.tiles import Reached, Task, by_lane, on_all_series
from macrodiff.montecarlo.truncation import Gauge, truncation
from macrodiff.montecarlo.window import LongRun
from macrodiff.numerics.lanes import Memory, accelerate, empty_memory
from macrodiff.numerics.newton import code
from macrodiff.numerics.recurrence import product
from macrodiff.numerics.sparse import take_rows
from macrodiff.paths.factor_once import Sweep
from macrodiff.paths.problem import PathProblem
from macrodiff.runtime.staging import Array
from macrodiff.runtime.stored_jit import stored_jit
from macrodiff.status import OK

PLAIN_ITERATIONS, ACCELERATED_ITERATIONS = 16, 80
"""The most for one period."""


class Shared(NamedTuple):
    """What all lanes have in common, taken at the model's own parameters."""

    sweep: Sweep
    impulse: Array  # The first-order response, by variable, slot and shock.
    weights: Array  # By variable and slot: a correction is accepted once its norm is below one.
    allowed: Array  # The residuals of the first period must be below this too.
    gauge: Gauge
    shock_of: Array
    kept: Array


class _Lanes(NamedTuple):
    window: Array
    memory: Memory | None
    age: Array  # Iterations on the present period.
    live: Array
    reached: Reached


@stored_jit(1, many_draws=True)
def extended_path(problem: PathProblem, depth: int, shared: Shared, task: Task) -> Reached:
    """`depth` is that of the Anderson acceleration."""
    system, (lanes, periods, _) = problem.system, task.shocks.shape
    each, end = np.arange(lanes), windows.long_run(by_lane(task.setting))

    most = ACCELERATED_ITERATIONS if depth else PLAIN_ITERATIONS

    def shocks_in(period: Array) -> Array:
        return task.shocks.at[each, period].get(mode="clip").T

    def response(period: Array) -> Array:
        return product(shared.impulse, shocks_in(period).astype(np.float32))

    def iterate(state: _Lanes) -> _Lanes:
        window, reached = state.window, state.reached
        shocks = on_all_series(shocks_in(reached.period), shared.shock_of)
        residual = system.residual.quick(windows.inputs(system, window, shocks, end))
        correction = windows.correction(problem, shared.sweep, window, residual, end)
        size = ((correction * shared.weights) ** 2).reshape(-1, lanes).sum(axis=0)
        holds = (jnp.abs(residual[:, :lanes]) <= shared.allowed).all(axis=0)
        solved = state.live & (size <= 1) & holds
        step, memory = accelerate(state.memory, correction, shared.weights, state.age)

        now = window[:, 1] + correction[:, 1]
        period, error = reached.period + solved, truncation(system, shared.gauge, window, end)
        reached = Reached(
            reached.values.at[each, jnp.where(solved, reached.period, periods)].set(
                take_rows(now, shared.kept).T, mode="drop", unique_indices=True
            ),
            period,
            jnp.where(solved[:, None], now.T, reached.state),
            jnp.where(period < periods, reached.status, code(OK)),
            jnp.maximum(reached.truncation, jnp.where(solved, error, 0.0)),
            reached.iterations + state.live,
        )
        accepted = window + correction
        moved = jnp.concatenate([accepted[:, 1:], accepted[:, -1:]], axis=1) + response(period)
        age = jnp.where(solved, 0, state.age + 1)
        live = state.live & (period < periods) & (age < most) & ~jnp.isnan(size)
        return _Lanes(jnp.where(solved, moved, window + step), memory, age, live, reached)

    first = task.first
    guess = _linear_path(system, shared, task.state.T, end) + response(first)
    values = jnp.zeros((lanes, periods, len(shared.kept)))
    nothing = Reached.up_to(first, values, task.state)
    start = _Lanes(guess, empty_memory(guess.shape, depth), 0 * first, first < periods, nothing)
    return lax.while_loop(lambda state: state.live.any(), iterate, start).reached


def _linear_path(system: System, shared: Shared, state: Array, end: LongRun) -> Array:
    def advance(values: Array, _: None) -> tuple[Array, Array]:
        moved = product(shared.sweep.on_lagged, take_rows(values - end.values, system.lagged))
        return end.values + moved, values

    return lax.scan(advance, state, length=shared.impulse.shape[1])[1].transpose(1, 0, 2)
