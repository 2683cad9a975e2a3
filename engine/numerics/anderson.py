"""Anderson acceleration of y <- y - M F(y), where M is a fixed approximate inverse Jacobian."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.numerics.dense import largest
from macrodiff.numerics.newton import Outcome, code
from macrodiff.numerics.tolerance import excess
from macrodiff.runtime.staging import Array
from macrodiff.status import Status

MEMORY = 6
PATIENCE = 10
"""Give up after this many iterations that do not halve the error."""


class _State(NamedTuple):
    count: Array
    values: Array
    step: Array
    correction: Array  # The last value of -M F, in units.
    correction_changes: Array
    target_changes: Array
    gram: Array
    error: Array
    residual: Array
    best: Array
    since_best: Array
    done: Array


def anderson(
    residual: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    start: Array,
    allowed: Array,
    units: Array,
    tol: Array,
    max_iterations: Array,
) -> Outcome:
    """Iterate until the residual is within `allowed`, and M F, which estimates the error in y, is
    within 10 `tol` `units`. Steps are halved until the residual is finite.
    """

    def evaluate(state: _State) -> tuple[Array, Array]:
        def halve(trial: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            value = residual(state.values + trial[0] / 2 * state.step)
            return trial[0] / 2, value, excess(value, allowed)

        shortest = jnp.where(state.count == 0, 1.0, 2.0**-10)
        first = (np.float64(2), jnp.zeros_like(start), np.float64(np.inf))
        return lax.while_loop(lambda t: (t[2] == np.inf) & (t[0] > shortest), halve, first)

    def iterate(state: _State) -> _State:
        length, value, error = evaluate(state)
        moved = length * state.step
        values = state.values + moved
        correction = -precondition(value) / units

        # The first pass has no differences yet, and stores zeros.
        slot, change = state.count % MEMORY, (state.count > 0) * (correction - state.correction)
        changes = lax.dynamic_update_index_in_dim(state.correction_changes, change.ravel(), slot, 0)
        targets = lax.dynamic_update_index_in_dim(
            state.target_changes, (moved + change * units).ravel(), slot, 0
        )
        products = changes @ change.ravel()
        at_slot = np.arange(MEMORY) == slot
        gram = jnp.where(
            at_slot, products[:, None], jnp.where(at_slot[:, None], products, state.gram)
        )
        mix = _least_squares(gram, changes @ correction.ravel())
        step = correction * units - (mix @ targets).reshape(start.shape)

        distance = jnp.maximum(error, largest(correction) / (10 * tol))
        improved = distance < state.best / 2
        since_best = jnp.where(improved, 0, state.since_best + 1)
        # Once the residual passes, only rounding can hold the correction up.
        stalled = since_best >= jnp.where(error <= 1, 2, PATIENCE)
        done = ~(distance > 1) | (error == np.inf) | stalled | (state.count >= max_iterations)
        best = jnp.where(improved, distance, state.best)
        return _State(
            state.count + 1, values, step, correction, changes, targets, gram, error,
            largest(value), best, since_best, done,
        )  # fmt: skip

    zeros, history = jnp.zeros_like(start), jnp.zeros((MEMORY, start.size))
    unknown = np.float64(np.inf)
    first = _State(
        code(0), start, zeros, zeros, history, history, np.zeros((MEMORY, MEMORY)), unknown,
        unknown, unknown, code(0), max_iterations == 0,
    )  # fmt: skip
    last = lax.while_loop(lambda state: ~state.done, iterate, first)
    status = jnp.where(last.error <= 1, code(Status.OK), code(Status.NOT_CONVERGED))
    return Outcome(last.values, status, jnp.maximum(last.count - 1, 0), last.residual)


def _least_squares(gram: Array, products: Array) -> Array:
    """Normal equations, with a ridge relative to each column that also covers empty ones."""
    diagonal = gram.diagonal()
    return jnp.linalg.solve(gram + jnp.diag(jnp.where(diagonal > 0, 1e-10 * diagonal, 1)), products)
