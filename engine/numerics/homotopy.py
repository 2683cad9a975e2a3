"""Newton's method, with a homotopy that takes over when it fails."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from macrodiff.numerics.newton import Linearised, Outcome, code, newton, untried
from macrodiff.runtime.staging import Array, choose, while_loop
from macrodiff.status import OK

SHORTEST_STRIDE = 1 / 512
MAX_STRIDES = 60
PER_STRIDE = 20
"""A stride that needs more iterations than this is better halved."""


class _Walk(NamedTuple):
    reached: Array
    stride: Array
    values: Array
    strides: Array
    outcome: Outcome


def homotopy(
    residual: Callable[[Array, Any], Array],
    linearise: Callable[[Array, Any], Linearised],
    start: Array,
    easy: Any,
    wanted: Any,
    tol: Array,
    max_iterations: Array,
    rises: int = 0,
) -> Outcome:
    """Solve residual(y, wanted) = 0, directly if possible.

    Otherwise walk there from the `easy` inputs. What residual `start` leaves at those is taken off
    at first, and given back along the way.
    """
    offset = residual(start, easy)

    def attempt(share: Array, values: Array, strides: Array) -> Outcome:
        def mixed(far: Array, near: Array) -> Array:
            return jnp.where(share < 1, near + (1 - share) * (far - near), near)

        inputs, left = jax.tree.map(mixed, easy, wanted), mixed(offset, 0.0)
        return newton(
            lambda y: residual(y, inputs) - left,
            lambda y: linearise(y, inputs),
            values,
            tol,
            jnp.where(strides == 0, max_iterations, jnp.minimum(max_iterations, PER_STRIDE)),
            rises,
        )

    return walk(attempt, start)


def walk(
    attempt: Callable[[Array, Array, Array], Outcome], start: Array, xp: ModuleType = jnp
) -> Outcome:
    """Call `attempt(share of the way, last solution, strides so far)` until the share is one.

    The first attempt is the direct one, and gives the outcome if the walk fails. A failure halves
    the stride and a success doubles it.
    """

    def going(state: _Walk) -> Array:
        unfinished = (state.reached < 1) & (state.stride >= SHORTEST_STRIDE)
        return unfinished & (state.strides < MAX_STRIDES)

    def advance(state: _Walk) -> _Walk:
        share = xp.minimum(state.reached + state.stride, 1.0)
        outcome = attempt(share, state.values, state.strides)
        solved = outcome.status == OK
        final = choose((state.strides == 0) | solved & (share == 1), outcome, state.outcome)
        return _Walk(
            choose(solved, share, state.reached),
            (share - state.reached) * choose(solved, 2.0, 0.5),
            choose(solved, outcome.values, state.values),
            state.strides + 1,
            final._replace(iterations=state.outcome.iterations + outcome.iterations),
        )

    first = _Walk(np.float64(0), np.float64(1), start, code(0), untried(start))
    last = while_loop(xp, going, advance, first)
    return last.outcome._replace(reached=last.reached)
