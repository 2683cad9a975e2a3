"""Dense linear algebra for systems that may be badly scaled or singular."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import lu_factor

from macrodiff.runtime.staging import Array, namespace, only_if

NULL = 1e-11
"""A singular value of an equilibrated matrix below this counts as zero."""

UNSPLIT_CUBES = 6000
"""On a CPU, JAX splits a batch of factorisations of over 200,000 operations among its threads and
waits for them, so two such batches at once can wait for ever. Each takes up to about 30 n^3."""


def in_whole_batches(function: Callable[..., Any], size: int, *arrays: Any) -> Any:
    """`vmap` of linear algebra on matrices of this size, in batches that JAX does not split."""
    width, count = max(UNSPLIT_CUBES // max(size, 1) ** 3, 1), len(jax.tree.leaves(arrays)[0])
    if count <= width or jax.default_backend() != "cpu":
        return jax.vmap(function)(*arrays)
    return jax.lax.map(lambda each: function(*each), arrays, batch_size=math.gcd(width, count))


def robust_step(matrix: Array, target: Array, damping: Array = 0.0) -> Array:
    """Solve a scaled system by LU, or by Levenberg-Marquardt if it is singular or `damping` > 0."""
    xp, step = namespace(matrix, target), solve(matrix, target)
    regular = abs(step).max() <= abs(target).max() / NULL

    def least_squares(_: Array) -> Array:
        normal = matrix.T @ matrix
        ridge = xp.maximum(damping * (target @ target), 1e-14 * normal.max() + 1e-300)
        return solve(normal + ridge * xp.eye(len(target)), target @ matrix)

    return only_if(~regular | (damping > 0), least_squares, step)


def checked_lu(matrix: Array, magnitude: Array) -> tuple[Array, Array]:
    """LU factors, which are NaN if a pivot is only the rounding error of terms of `magnitude`."""
    factors, pivots = lu_factor(matrix)
    regular = (jnp.abs(factors.diagonal()) > 1e-2 * NULL * magnitude.max(axis=0, initial=0)).all()
    return jnp.where(regular, factors, jnp.nan), pivots


def solve(matrix: Array, target: Array) -> Array:
    """In NumPy or JAX. The result is not finite if the matrix is exactly singular."""
    try:
        return namespace(matrix, target).linalg.solve(matrix, target)
    except np.linalg.LinAlgError:
        return np.full(target.shape, np.nan)


def checked_inverse(matrix: Array, magnitude: Array) -> Array:
    """NaN if rounding errors in terms of `magnitude` could make the matrix singular."""
    xp = namespace(matrix, magnitude)
    inverse = solve(matrix, xp.eye(len(matrix)))
    condition = largest((abs(inverse) * magnitude.T).sum(axis=1))  # No scaling changes this.
    return xp.where(condition < 100 / NULL, inverse, np.nan)


def largest(values: Array) -> Array:
    return abs(values).max(initial=0.0)


def equilibrate(magnitude: Array) -> tuple[Array, Array]:
    """Row and column factors that bring the sums of a non-negative matrix near to one."""
    xp = namespace(magnitude)

    def inverse(sums: Array) -> Array:
        return 1 / xp.where(sums > 0, sums, 1.0)

    columns = xp.ones(magnitude.shape[1])
    for _ in range(3):
        rows = inverse(magnitude @ columns)
        columns = inverse(rows @ magnitude)
    return rows, columns


def looks_regular(matrix: Array) -> Array:
    """A quick test of an equilibrated matrix. False only means that a closer look is needed."""
    probe = np.random.default_rng(0).standard_normal(len(matrix))
    return largest(solve(matrix, probe)) < 1e-4 / NULL


def null_spaces(matrix: Array) -> tuple[Array, Array]:
    """The projectors on the left and right null spaces of an equilibrated matrix."""
    left, singular, right = namespace(matrix).linalg.svd(matrix)
    null = singular < NULL
    return (left * null) @ left.T, (right.T * null) @ right


def dependent_parts(matrix: np.ndarray, magnitude: np.ndarray) -> tuple[list[int], list[int]]:
    """The rows that depend on one another, and the columns that they leave undetermined."""
    rows, columns = equilibrate(magnitude)
    left, right = null_spaces(rows[:, None] * matrix * columns)
    involved = [np.flatnonzero(part.diagonal() > 1e-8).tolist() for part in (left, right)]
    return involved[0], involved[1]
