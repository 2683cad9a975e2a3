"""The implicit-function rule: differentiate the solution, never the iterations."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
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
    if is_concrete(inputs):
        return solution
    leaves, tree = jax.tree.flatten((inputs, fixed))
    return _attach.bind(solution, *leaves, tangent=_Tangent(root, tree))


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


# The identity on its first operand. This is a primitive and no `custom_jvp`, because JAX drops
# those rules inside `scan` in reverse mode, which would make second derivatives silently wrong.
_attach = Primitive("implicit_solution")
_attach.def_impl(lambda solution, *_, tangent: jnp.asarray(solution))
_attach.def_abstract_eval(lambda solution, *_, tangent: solution)
mlir.register_lowering(_attach, lambda _context, solution, *_, tangent: [solution])


class _Tangent(NamedTuple):
    """The change in a solution, from the leaves of (inputs, fixed) and the changes in some."""

    root: Root
    tree: Any
    batches: tuple[tuple[int | None, ...], ...] = ()
    """The leaves' axes for each enclosing `vmap`, the outermost first."""

    def __call__(self, solution: Array, leaves: list[Array], changes: dict[int, Array]) -> Array:
        if not self.batches:
            return _tangent(self.root, self.tree, solution, leaves, changes)
        axes, inner = list(self.batches[0]), self._replace(batches=self.batches[1:])
        return jax.vmap(inner.__call__, (0, axes, {i: axes[i] for i in changes}))(
            solution, leaves, changes
        )


def _attach_jvp(primals: Any, tangents: Any, *, tangent: _Tangent) -> tuple[Array, Array]:
    solution = _attach.bind(*primals, tangent=tangent)
    inputs = tangents[1 : 1 + tangent.tree.children()[0].num_leaves]
    changes = {i: change for i, change in enumerate(inputs) if not isinstance(change, ad.Zero)}
    if not changes:
        return solution, ad.Zero(jax.typeof(solution).to_tangent_aval())
    return solution, tangent(solution, list(primals[1:]), changes)


def _attach_batched(operands: Any, axes: Any, *, tangent: _Tangent) -> tuple[Array, int]:
    size = next(a.shape[axis] for a, axis in zip(operands, axes, strict=True) if axis is not None)
    solution = batching.bdim_at_front(operands[0], axes[0], size)
    tangent = tangent._replace(batches=(tuple(axes[1:]), *tangent.batches))
    return _attach.bind(solution, *operands[1:], tangent=tangent), 0


ad.primitive_jvps[_attach] = _attach_jvp
batching.primitive_batchers[_attach] = _attach_batched


@functools.partial(jax.jit, static_argnums=(0, 1))
def _tangent(
    root: Root, tree: Any, solution: Array, leaves: list[Array], changes: dict[int, Array]
) -> Array:
    """Inputs without a change are left out, so their derivatives are never built."""

    def residual(moved: dict[int, Array]) -> Array:
        merged = [moved.get(i, leaf) for i, leaf in enumerate(leaves)]
        return root.residual(solution, *tree.unflatten(merged))

    _, change = jax.jvp(residual, ({i: leaves[i] for i in changes},), (changes,))
    system = root.jacobian(solution, *tree.unflatten(leaves))
    return lax.custom_linear_solve(
        system.times,
        -change,
        lambda _, vector: system.solve(vector),
        lambda _, vector: system.solve_transposed(vector),
    )
