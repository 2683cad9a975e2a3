"""Anderson acceleration of y <- y - M F(y), where M is a fixed approximate inverse Jacobian.

The iterate and the residual are float64. The steps are worked out in float32, which is twice as
fast and costs no accuracy: a step's rounding error is corrected by the next step.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.numerics.dense import largest
from macrodiff.numerics.newton import Outcome, code
from macrodiff.numerics.recurrence import product
from macrodiff.runtime.staging import Array
from macrodiff.status import OK, Status

MEMORY = 6
PATIENCE = 10
"""Give up after this many iterations that do not halve the error."""
SLOW = 15
"""A longer iteration aims lower, since what error it leaves is larger and varies erratically."""


class _Memory(NamedTuple):
    """The last correction -M F, the move since, and recent changes in -M F and in y - M F."""

    correction: Array
    moved: Array
    correction_changes: Array
    target_changes: Array
    gram: Array


class _State(NamedTuple):
    count: Array
    values: Array
    residual: Array
    step: Array  # In units, like all of the memory.
    memory: _Memory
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
    """Iterate until the residual is within `allowed`, and the norm of M F, which estimates the
    error in y, is within 100 `tol` `units`. A step is halved until the residual is finite.
    """
    per_unit, per_allowed = (1 / units).astype(np.float32), 1 / allowed

    def iterate(state: _State) -> _State:
        values = lax.optimization_barrier(state.values + units * state.step)
        value = residual(values)
        # The 8-norm bounds the maximum closely, and XLA computes it several times faster.
        error = _squared_norm((value * per_allowed) ** 4) ** (1 / 8)
        finite = jnp.isfinite(error)
        correction = jnp.where(finite, -precondition(value) * per_unit, state.memory.correction)
        correction = lax.optimization_barrier(correction)
        step, memory = _mix(state.memory, state.count, correction, finite)

        distance = jnp.maximum(error, jnp.sqrt(_squared_norm(correction)) / (100 * tol))
        improved = distance < state.best / 2
        since_best = jnp.where(improved, 0, state.since_best + 1)
        # Once the residual passes, only rounding can hold the correction up.
        stalled = since_best >= jnp.where(error <= 1, 4, PATIENCE)
        stuck = ~finite & (state.count == 0)
        aim = jnp.where(state.count < SLOW, 1.0, 1e-3)
        done = (distance <= aim) | stalled | stuck | (state.count >= max_iterations)
        best = jnp.where(improved, distance, state.best)
        return _State(state.count + 1, values, value, step, memory, best, since_best, done)

    zeros, changes = jnp.zeros(start.shape, np.float32), jnp.zeros((MEMORY, start.size), np.float32)
    memory = _Memory(zeros, zeros, changes, changes, np.zeros((MEMORY, MEMORY)))
    unknown = jnp.full_like(start, np.inf)
    first = _State(
        code(0), start, unknown, zeros, memory, np.float64(np.inf), code(0), max_iterations == 0
    )
    last = lax.while_loop(lambda state: ~state.done, iterate, first)
    solved = (jnp.abs(last.residual) <= allowed).all()
    status = jnp.where(solved, code(OK), code(Status.NOT_CONVERGED))
    return Outcome(last.values, status, jnp.maximum(last.count - 1, 0), largest(last.residual))


def _squared_norm(values: Array) -> Array:
    return product(values.ravel(), values.ravel())


def _mix(memory: _Memory, count: Array, correction: Array, finite: Array) -> tuple[Array, _Memory]:
    """The step to the mix of recent iterates whose correction is least, or else half way back."""

    def store(rows: Array, row: Array) -> Array:
        return lax.dynamic_update_index_in_dim(rows, row, slot, 0, allow_negative_indices=False)

    # The first pass has no change yet, and stores zeros.
    slot = lax.rem(count, code(MEMORY))
    change = ((count > 0) * (correction - memory.correction)).ravel()
    changes = store(memory.correction_changes, change)
    targets = store(memory.target_changes, memory.moved.ravel() + change)
    products, at_slot = product(changes, change), np.arange(MEMORY) == slot
    gram = jnp.where(at_slot, products[:, None], jnp.where(at_slot[:, None], products, memory.gram))
    mix = least_squares(gram, product(changes, correction.ravel())).astype(np.float32)
    step = correction - product(mix, targets).reshape(correction.shape)
    moved = jnp.where(finite, step, memory.moved / 2)
    return jnp.where(finite, step, -moved), _Memory(correction, moved, changes, targets, gram)


def least_squares(gram: Array, products: Array) -> Array:
    """Normal equations by Gauss-Jordan, with a ridge at the level of their rounding error.

    Further axes hold independent systems.
    """
    size, others = len(gram), [1] * (gram.ndim - 2)
    diagonal = np.eye(size, dtype=bool).reshape(size, size, *others)
    ridged = jnp.where(diagonal, jnp.where(gram > 0, gram * (1 + 1e-5), 1.0), gram)

    def clear(column: Array, rows: Array) -> Array:
        pivot = rows[column] / rows[column, column]
        is_pivot = np.arange(size).reshape(size, 1, *others) == column
        return jnp.where(is_pivot, pivot, rows - rows[:, column, None] * pivot)

    return lax.fori_loop(0, size, clear, jnp.concatenate([ridged, products[:, None]], 1))[:, -1]
