"""Many small linear systems at once, without LAPACK.

On a CPU, JAX splits a wide batch of factorisations over its threads, and two such batches in one
program can wait for each other for ever.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.runtime.staging import Array


def eliminate(matrices: Array, targets: Array) -> tuple[Array, Array]:
    """The solutions and log |det|. The first axis broadcasts."""
    inverses, logs = _invert(jnp.asarray(matrices))
    solutions = inverses @ targets
    return solutions, jnp.broadcast_to(logs, len(solutions))


@jax.custom_jvp
def _invert(matrices: Array) -> tuple[Array, Array]:
    """By Gauss-Jordan with row pivots."""
    size = matrices.shape[-1]
    index = np.arange(size)[:, None]

    def step(tableau: Array, at: Array) -> tuple[Array, Array]:
        column = tableau[:, :, at, None]
        best = jnp.where(index >= at, abs(column), -1.0).argmax(axis=1, keepdims=True)
        row = jnp.take_along_axis(tableau, best, axis=1)
        pivot = row[:, :, at, None]
        swapped = jnp.where(index == best, tableau[:, at, None], tableau)
        cleared = swapped - swapped[:, :, at, None] * (row / pivot)
        return jnp.where(index == at, row / pivot, cleared), jnp.log(abs(pivot[:, 0, 0]))

    both = jnp.concatenate([matrices, jnp.broadcast_to(np.eye(size), matrices.shape)], axis=2)
    tableau, logs = lax.scan(step, both, jnp.arange(size))
    return tableau[:, :, size:], logs.sum(axis=0)


@_invert.defjvp
def _invert_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Differentiating the elimination itself would keep a tableau for every pivot."""
    inverses, logs = _invert(*primals)
    moved = inverses @ tangents[0]
    return (inverses, logs), (-moved @ inverses, moved.trace(axis1=1, axis2=2))
