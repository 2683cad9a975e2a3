"""Restarted GMRES, preconditioned on the right."""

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
    triangle: Array
    rotation: Array  # The product of the Givens rotations so far.


def gmres(
    times: Map, precondition: Map, target: Array, weights: Array, tol: float, usable: Array
) -> tuple[Array, Array]:
    """The solution, and its true weighted residual relative to the target's."""
    weighted = (target * weights).ravel()
    size = jnp.linalg.norm(weighted)

    def expand(vector: Array) -> Array:
        return precondition(vector.reshape(target.shape) / weights)

    def product(vector: Array) -> Array:
        return (times(vector) * weights).ravel()

    def cycle(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, solution, remainder, before, _ = state
        step = _minimise(lambda v: product(expand(v)), remainder / before, tol * size / before)
        solution = solution + expand(step * before)
        remainder = weighted - product(solution)
        after = jnp.linalg.norm(remainder)
        going = (after > 10 * tol * size) & (after < before / 4) & (count + 1 < MAX_CYCLES)
        return count + 1, solution, remainder, after, going

    first = (0, jnp.zeros_like(target), weighted, size, usable & (size > 0))
    _, solution, _, left, _ = lax.while_loop(lambda state: state[-1], cycle, first)
    return solution, jnp.where(size == 0, 0.0, left / size)


def _minimise(operator: Map, direction: Array, tol: Array) -> Array:
    """The x in a Krylov space that brings operator(x) nearest to the unit vector `direction`."""
    index = np.arange(RESTART + 1)

    def extend(state: _Arnoldi) -> _Arnoldi:
        j = state.count

        def orthogonalise(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            along = state.basis[i] @ carry[0]
            return carry[0] - along * state.basis[i], jnp.where(index == i, along, carry[1])

        start = (operator(state.basis[j]), jnp.zeros(RESTART + 1))
        vector, column = lax.fori_loop(0, j + 1, orthogonalise, start)
        below = jnp.linalg.norm(vector)
        column = state.rotation @ column
        pivot = jnp.sqrt(column[j] ** 2 + below**2)
        cosine, sine = column[j] / pivot, below / pivot
        upper, lower = state.rotation[j], index == j + 1
        rows = jnp.stack([cosine * upper + sine * lower, cosine * lower - sine * upper])
        vector = vector / jnp.where(below > 0, below, 1.0)
        return _Arnoldi(
            j + 1,
            lax.dynamic_update_index_in_dim(state.basis, vector, j + 1, 0),
            jnp.where(index == j, jnp.where(index == j, pivot, column)[:, None], state.triangle),
            lax.dynamic_update_slice_in_dim(state.rotation, rows, j, 0),
        )

    def going(state: _Arnoldi) -> Array:
        return (state.count < RESTART) & (jnp.abs(state.rotation[state.count, 0]) > tol)

    basis = lax.dynamic_update_index_in_dim(
        jnp.zeros((RESTART + 1, direction.size)), direction, 0, 0
    )
    identity = jnp.eye(RESTART + 1)
    last = lax.while_loop(going, extend, _Arnoldi(0, basis, identity, identity))
    mix = solve_triangular(last.triangle, jnp.where(index < last.count, last.rotation[:, 0], 0.0))
    return lax.fori_loop(
        0, last.count, lambda i, total: total + mix[i] * last.basis[i], jnp.zeros_like(direction)
    )
