"""The implicit-function rule: differentiate the solution, never the iterations."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.scipy.linalg import lu_factor, lu_solve

from macrodiff.runtime.staging import Array, is_concrete

Map = Callable[[Array], Array]


class LinearSystem(NamedTuple):
    """A Jacobian. Only `times` is differentiated, so the solves may use any method."""

    times: Map
    solve: Map
    solve_transposed: Map


class Root(NamedTuple):
    """residual(y, inputs, fixed) = 0. `fixed` holds what has no derivative. Must be hashable."""

    residual: Callable[[Array, Any, Any], Array]
    jacobian: Callable[[Array, Any, Any], LinearSystem]


def implicit(root: Root, solution: Array, inputs: Any, fixed: Any) -> Array:
    """Give a solution, found without derivatives, its derivatives with respect to `inputs`.

    They are dy = -(dF/dy)^-1 (dF/dinputs) dinputs, in both modes and to any order.
    """
    return solution if is_concrete(inputs) else _attach(root, solution, inputs, fixed)


def transposed(linear: Map, like: Array) -> Map:
    """The transpose of a linear map between arrays shaped like `like`."""
    return lambda vector: jax.vjp(linear, jnp.zeros_like(like))[1](vector)[0]


def dense_system(matrix: Array, weights: Array) -> LinearSystem:
    """`weights` scale the rows, so that pivots are chosen well."""
    weights = lax.stop_gradient(weights)
    factors = lu_factor(lax.stop_gradient(matrix) * weights[:, None])
    return LinearSystem(
        lambda vector: matrix @ vector,
        lambda vector: lu_solve(factors, vector * weights),
        lambda vector: lu_solve(factors, vector, trans=1) * weights,
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _attach(root: Root, solution: Array, inputs: Any, fixed: Any) -> Array:
    return solution


@functools.partial(_attach.defjvp, symbolic_zeros=True)
def _attach_jvp(root: Root, primals: Any, tangents: Any) -> tuple[Array, Array]:
    solution = _attach(root, *primals)
    changes = jax.tree.map(lambda t: None if isinstance(t, SymbolicZero) else t, tangents[1])
    return solution, _tangent(root, solution, primals[1], primals[2], changes)


@functools.partial(jax.jit, static_argnums=0)
def _tangent(root: Root, solution: Array, inputs: Any, fixed: Any, changes: Any) -> Array:
    """Inputs whose change is None are left out, so their derivatives are never built."""
    leaves, tree = jax.tree.flatten(inputs)
    moving = {i: c for i, c in enumerate(tree.flatten_up_to(changes)) if c is not None}

    def residual(moved: dict[int, Array]) -> Array:
        merged = [moved.get(i, leaf) for i, leaf in enumerate(leaves)]
        return root.residual(solution, tree.unflatten(merged), fixed)

    _, change = jax.jvp(residual, ({i: leaves[i] for i in moving},), (moving,))
    system = root.jacobian(solution, inputs, fixed)
    return lax.custom_linear_solve(
        system.times,
        -change,
        lambda _, vector: system.solve(vector),
        lambda _, vector: system.solve_transposed(vector),
    )
