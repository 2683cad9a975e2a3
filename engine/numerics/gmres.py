"""Restarted flexible GMRES. Being flexible, it reaches float64 with a float32 preconditioner."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular

from macrodiff.numerics.implicit import Map
from macrodiff.runtime.staging import Array

RESTART = 40
MAX_CYCLES = 6


class _Arnoldi(NamedTuple):
    count: Array
    basis: Array
    directions: Array  # The preconditioned basis.
    triangle: Array
    rotation: Array  # The product of the Givens rotations so far.


def gmres(
    times: Map, precondition: Map, target: Array, weights: Array, tol: float, usable: Array
) -> tuple[Array, Array]:
    """The solution, and its true weighted residual relative to the target's."""
    weighted = (target * weights).ravel()
    size = _norm(weighted)

    def direction(vector: Array) -> Array:
        return precondition(vector.reshape(target.shape) / weights).astype(np.float32).ravel()

    def image(vector: Array) -> Array:
        return (times(vector.reshape(target.shape).astype(float)) * weights).ravel()

    def cycle(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, solution, remainder, before, _ = state
        solution += before * _minimise(image, direction, remainder / before, tol * size / before)
        remainder = weighted - image(solution)
        after = _norm(remainder)
        going = (after > 10 * tol * size) & (after < before / 4) & (count + 1 < MAX_CYCLES)
        return count + 1, solution, remainder, after, going

    first = (0, jnp.zeros_like(weighted), weighted, size, usable & (size > 0))
    _, solution, _, left, _ = lax.while_loop(lambda state: state[-1], cycle, first)
    return solution.reshape(target.shape), jnp.where(size == 0, 0.0, left / size)


def _norm(vector: Array) -> Array:
    return jnp.sqrt(vector @ vector)


def _row(matrix: Array, at: Array) -> Array:
    return lax.dynamic_index_in_dim(matrix, at, 0, False, allow_negative_indices=False)


def _with_rows(matrix: Array, at: Array, rows: Array) -> Array:
    rows = jnp.atleast_2d(rows)
    return lax.dynamic_update_slice_in_dim(matrix, rows, at, 0, allow_negative_indices=False)


def _minimise(image: Map, direction: Map, wanted: Array, tol: Array) -> Array:
    """The x in a Krylov space that brings image(x) nearest to the unit vector `wanted`."""
    index = np.arange(RESTART + 1)

    def extend(state: _Arnoldi) -> _Arnoldi:
        j = state.count

        def orthogonalise(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            along = _row(state.basis, i) @ carry[0]
            return carry[0] - along * _row(state.basis, i), jnp.where(index == i, along, carry[1])

        new = lax.optimization_barrier(direction(_row(state.basis, j)))
        vector, column = lax.fori_loop(0, j + 1, orthogonalise, (image(new), np.zeros(RESTART + 1)))
        below = _norm(vector)
        column = state.rotation @ column
        pivot = jnp.hypot(_row(column, j), below)
        cosine, sine = _row(column, j) / pivot, below / pivot
        upper, lower = _row(state.rotation, j), index == j + 1
        rows = jnp.stack([cosine * upper + sine * lower, cosine * lower - sine * upper])
        return _Arnoldi(
            j + 1,
            _with_rows(state.basis, j + 1, vector / jnp.where(below > 0, below, 1.0)),
            _with_rows(state.directions, j, new),
            jnp.where(index == j, jnp.where(index == j, pivot, column)[:, None], state.triangle),
            _with_rows(state.rotation, j, rows),
        )

    def going(state: _Arnoldi) -> Array:
        return (state.count < RESTART) & (jnp.abs(_row(state.rotation, state.count)[0]) > tol)

    basis = _with_rows(jnp.zeros((RESTART + 1, wanted.size), float), 0, wanted)
    directions, identity = jnp.zeros((RESTART, wanted.size), np.float32), np.eye(RESTART + 1)
    last = lax.while_loop(going, extend, _Arnoldi(0, basis, directions, identity, identity))
    mix = solve_triangular(last.triangle, jnp.where(index < last.count, last.rotation[:, 0], 0.0))

    def add(i: Array, total: Array) -> Array:
        return total + _row(mix, i) * _row(last.directions, i)

    return lax.fori_loop(0, last.count, add, jnp.zeros_like(wanted))
