"""Many small linear systems at once, without LAPACK.

On a CPU, JAX splits a wide batch of factorisations over its threads, and two such batches in one
program can wait for each other for ever.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.runtime.staging import Array


def eliminate(matrices: Array, targets: Array) -> tuple[Array, Array]:
    """The solutions and log |det|, by Gauss-Jordan with row pivots. The first axis broadcasts."""
    size, count = matrices.shape[-1], max(len(matrices), len(targets))
    index = np.arange(size)[:, None]

    def step(tableau: Array, at: Array) -> tuple[Array, Array]:
        column = tableau[:, :, at, None]
        best = index == jnp.where(index >= at, abs(column), -1.0).argmax(axis=1, keepdims=True)
        row = (tableau * best).sum(axis=1, keepdims=True)
        pivot = row[:, :, at, None]
        swapped = jnp.where(best, tableau[:, at, None], tableau)
        cleared = swapped - swapped[:, :, at, None] * (row / pivot)
        return jnp.where(index == at, row / pivot, cleared), jnp.log(abs(pivot[:, 0, 0]))

    parts = [jnp.broadcast_to(part, (count, *part.shape[1:])) for part in (matrices, targets)]
    tableau, logs = lax.scan(step, jnp.concatenate(parts, axis=2), jnp.arange(size))
    return tableau[:, :, size:], logs.sum(axis=0)
