"""Newton's method, with a homotopy that takes over when it fails."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.numerics.newton import Linearised, Outcome, code, newton, untried
from macrodiff.runtime.staging import Array, choose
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
    at first, and given back along the way. A failure halves the stride and a success doubles it.
    If the walk fails, the outcome is that of the direct attempt.
    """
    offset = residual(start, easy)

    def going(walk: _Walk) -> Array:
        return (walk.reached < 1) & (walk.stride >= SHORTEST_STRIDE) & (walk.strides < MAX_STRIDES)

    def advance(walk: _Walk) -> _Walk:
        share = jnp.minimum(walk.reached + walk.stride, 1.0)

        def mixed(far: Array, near: Array) -> Array:
            return jnp.where(share < 1, near + (1 - share) * (far - near), near)

        inputs, left = jax.tree.map(mixed, easy, wanted), mixed(offset, 0.0)
        outcome = newton(
            lambda y: residual(y, inputs) - left,
            lambda y: linearise(y, inputs),
            walk.values,
            tol,
            jnp.where(walk.strides == 0, max_iterations, jnp.minimum(max_iterations, PER_STRIDE)),
            rises,
        )
        solved = outcome.status == OK
        final = choose((walk.strides == 0) | solved & (share == 1), outcome, walk.outcome)
        return _Walk(
            jnp.where(solved, share, walk.reached),
            (share - walk.reached) * jnp.where(solved, 2.0, 0.5),
            jnp.where(solved, outcome.values, walk.values),
            walk.strides + 1,
            final._replace(iterations=walk.outcome.iterations + outcome.iterations),
        )

    first = _Walk(np.float64(0), np.float64(1), start, code(0), untried(start))
    last = lax.while_loop(going, advance, first)
    return last.outcome._replace(reached=last.reached)
