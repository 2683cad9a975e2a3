"""Anderson acceleration of many independent iterations side by side. The last axis is the lane.

No lane's numbers depend on another's, and each can start afresh while the others go on.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.numerics.anderson import least_squares
from macrodiff.runtime.staging import Array


class Memory(NamedTuple):
    """The last correction and step, and recent changes in the correction and in its target."""

    correction: Array
    step: Array
    correction_changes: Array
    target_changes: Array
    gram: Array


def empty_memory(shape: tuple[int, ...], depth: int) -> Memory | None:
    """None for a depth of zero, which is the plain iteration."""
    if depth == 0:
        return None
    zeros, changes = jnp.zeros(shape, np.float32), jnp.zeros((depth, *shape), np.float32)
    return Memory(zeros, zeros, changes, changes, jnp.zeros((depth, depth, shape[-1])))


def accelerate(
    memory: Memory | None, correction: Array, weights: Array, age: Array
) -> tuple[Array, Memory | None]:
    """The step for each lane, which has taken `age` steps on its present problem.

    The float32 `correction` is measured with `weights`.
    """
    if memory is None:
        return correction, None
    depth, slots = len(memory.gram), np.arange(len(memory.gram))[:, None]
    newest, valid = slots == (age - 1) % depth, slots < age

    def stored(rows: Array, row: Array) -> Array:
        """A fresh lane forgets all, so that no NaN of an earlier problem stays."""
        each = tuple(range(1, correction.ndim))
        return jnp.where(
            jnp.expand_dims(valid, each), jnp.where(jnp.expand_dims(newest, each), row, rows), 0
        )

    def products(rows: Array, row: Array) -> Array:
        terms = (rows * (row * weights**2)).reshape(depth, -1, len(age))
        return terms.sum(axis=1).astype(np.float64)

    change = correction - memory.correction
    changes = stored(memory.correction_changes, change)
    targets = stored(memory.target_changes, memory.step + change)
    with_newest = products(changes, change)
    gram = jnp.where(
        newest, with_newest[:, None], jnp.where(newest[:, None], with_newest, memory.gram)
    )
    gram = jnp.where(valid & valid[:, None], gram, 0.0)
    mix = least_squares(gram, jnp.where(valid, products(changes, correction), 0.0))
    mix = lax.optimization_barrier(mix.astype(np.float32))
    step = correction - sum(mix[slot] * targets[slot] for slot in range(depth))
    return step, Memory(correction, step, changes, targets, gram)
