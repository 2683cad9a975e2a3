"""Newton's method with a line search, staged or in NumPy."""

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from macrodiff.numerics.tolerance import Scale, excess
from macrodiff.runtime.staging import Array, choose, only_if, select, while_loop
from macrodiff.status import OK, Status

RUNNING = -1
"""The status of a loop that has not ended. No result has it."""
SHORTEST_STEP = 1e-9
MAX_CRAWLS = 5


class Linearised(NamedTuple):
    scale: Scale
    finite: Array
    solve: Callable[[Array], Array]
    """Applies the inverse of the Jacobian, or a substitute. Not finite if there is none."""


class Outcome(NamedTuple):
    """`values` is the last iterate, whatever the status."""

    values: Array
    status: Array
    iterations: Array
    residual: Array
    """The largest, in absolute value."""
    reached: Array = np.float64(0)
    """The share of the way that a homotopy got."""


class _Iterate(NamedTuple):
    outcome: Outcome
    step: Array
    weights: Array
    merit: Array
    rises_left: Array
    crawls: Array


def code(status: int) -> Array:
    """A status or count, in the type that arrays and loops hold it in."""
    return np.int32(status)


def untried(start: Array) -> Outcome:
    return Outcome(start, code(RUNNING), code(0), np.float64(np.nan))


def newton(
    residual: Callable[[Array], Array],
    linearise: Callable[[Array], Linearised],
    start: Array,
    tol: Array,
    max_iterations: Array,
    rises: int = 0,
    *,
    shortest: float = SHORTEST_STEP,
    max_crawls: int = MAX_CRAWLS,
    xp: ModuleType = jnp,
) -> Outcome:
    """Solve residual(y) = 0.

    A step is halved until the residual is finite, which keeps it inside the domain of every log
    and power, and until the weighted sum of squares falls. The sum may instead rise, at most a
    hundredfold, `rises` times: crossing a kink often needs that. The search gives up once a step
    has shrunk to `shortest`, or after `max_crawls` steps that lower the sum by less than 1%.

    With `xp=np` nothing is compiled. The caller then silences NumPy's warnings.
    """

    def search(state: _Iterate) -> tuple[Array, Array, Array]:
        def falls(length: Array, merit: Array) -> Array:
            return merit <= (1 - 1e-4 * length) * state.merit

        def refused(trial: tuple[Array, Array, Array]) -> Array:
            length, _, merit = trial
            tolerated = (state.rises_left > 0) & (merit <= 100 * state.merit)
            return ~(xp.isfinite(merit) & (falls(length, merit) | tolerated))

        def halve(trial: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            length = trial[0] / 2
            value = residual(state.outcome.values + length * state.step)
            return length, value, ((value * state.weights) ** 2).sum()

        # The first pass has no step: it only evaluates the start.
        least = choose(state.outcome.iterations < 0, 1.0, shortest)
        trial = (np.float64(2), xp.zeros_like(start), np.float64(np.nan))
        trial = while_loop(xp, lambda t: refused(t) & (t[0] > least), halve, trial)
        length, value, merit = trial
        return choose(refused(trial), 0.0, length), value, ~falls(length, merit)

    def iterate(state: _Iterate) -> _Iterate:
        length, value, rose = search(state)
        crawled = ~rose & (((value * state.weights) ** 2).sum() > 0.99 * state.merit)
        crawls = state.crawls + crawled
        values = state.outcome.values + length * state.step
        linear = linearise(values)
        iterations = state.outcome.iterations + 1
        status = select(
            [
                (length == 0) & (iterations == 0),
                length == 0,
                excess(value, linear.scale.allowed(tol)) <= 1,
                ~linear.finite,
                (iterations >= max_iterations) | (crawls >= max_crawls),
            ],
            _ENDINGS,
            code(RUNNING),
        )
        step = only_if(status == RUNNING, lambda _: -linear.solve(value), xp.zeros_like(values))
        status = choose(xp.isfinite(step).all(), status, code(Status.SINGULAR))
        weights = linear.scale.weights
        merit = ((value * weights) ** 2).sum()
        stalled = (length == 0) & (iterations > 0)
        largest = choose(stalled, state.outcome.residual, abs(value).max())
        outcome = Outcome(values, status, iterations, largest)
        return _Iterate(outcome, step, weights, merit, state.rises_left - rose, crawls)

    zeros = xp.zeros_like(start)
    before = untried(start)._replace(iterations=code(-1))
    first = _Iterate(before, zeros, zeros, np.float64(0), code(rises), code(0))
    return while_loop(xp, lambda state: state.outcome.status == RUNNING, iterate, first).outcome


_ENDINGS = [
    code(status)
    for status in (
        Status.NOT_FINITE, Status.NOT_CONVERGED, OK, Status.NOT_FINITE, Status.NOT_CONVERGED,
    )
]  # fmt: skip
