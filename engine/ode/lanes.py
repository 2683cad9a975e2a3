"""A JAX primitive for loops that work on many independent cases side by side, in lanes.

`vmap` of a loop would put the batch on the first axis and select every carried array at each turn.
Here a batch becomes more lanes on the last axis, where the arithmetic vectorises. The primitive
also lets one function have both forward and reverse derivatives, which `custom_vjp` cannot.
"""

import functools
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from macrodiff.errors import InputError
from macrodiff.runtime.staging import Array, as_jax

Function = Callable[..., Sequence[Array]]

TILE_VALUES, WIDEST_TILE = 4096, 256
"""On a CPU, lanes run in tiles of about this many states, so that a step stays in the cache."""


class Kernel(NamedTuple):
    """A function of arrays whose last axis is the lane, or has length one for all lanes.

    Attributes:
        inputs, outputs: How many of the leading ones have derivatives.
        forward: Gives those outputs again, in a way that `jax.jvp` can follow.
        adjoint: From the inputs and the cotangents of those outputs, the cotangents of those
            inputs in each lane.
        first_order: Whether `forward` is right only to the first order.
        rows: The shape of each result in a lane, if that is known without tracing.
    """

    function: Function
    inputs: int
    outputs: int
    forward: Function | None = None
    adjoint: Function | None = None
    first_order: bool = False
    rows: tuple[tuple[int, ...], ...] | None = None


def apply_kernel(kernel: Kernel, arrays: Sequence[Array]) -> list[Array]:
    return list(_lanes.bind(*arrays, kernel=kernel))


def in_tiles(function: Callable[..., Any], arrays: Sequence[Array], rows: int) -> Any:
    """`function(*arrays)`, for a few lanes at a time."""
    lanes = max(array.shape[-1] for array in arrays)
    widest = int(np.clip(TILE_VALUES // max(rows, 1) // 8 * 8, 8, WIDEST_TILE))
    if lanes <= widest or jax.default_backend() != "cpu":
        return function(*arrays)

    def tile(first: Array) -> Any:
        return function(
            *(
                a if a.shape[-1] == 1 else lax.dynamic_slice_in_dim(a, first, widest, -1)
                for a in arrays
            )
        )

    def fill(number: Array, results: Any) -> Any:
        first = jnp.minimum(number * widest, lanes - widest)  # The last tile overlaps.
        put = functools.partial(lax.dynamic_update_slice_in_dim, start_index=first, axis=-1)
        return jax.tree.map(put, results, compiled(first))

    compiled = jax.jit(tile)  # Traced once, for the shapes and for the loop.
    shapes = compiled.eval_shape(jax.ShapeDtypeStruct((), np.int64))
    empty = jax.tree.map(lambda part: jnp.zeros((*part.shape[:-1], lanes), part.dtype), shapes)
    return lax.fori_loop(np.int64(0), np.int64(-(-lanes // widest)), fill, empty)


def _evaluate(*arrays: Array, kernel: Kernel) -> list[Array]:
    return list(kernel.function(*arrays))


def _shapes(*avals: Any, kernel: Kernel) -> list[Any]:
    if kernel.rows is not None:
        lanes = max(aval.shape[-1] for aval in avals)
        return [jax.core.ShapedArray((*rows, lanes), np.float64) for rows in kernel.rows]
    shapes = jax.eval_shape(
        kernel.function, *(jax.ShapeDtypeStruct(aval.shape, aval.dtype) for aval in avals)
    )
    return [jax.core.ShapedArray(shape.shape, shape.dtype) for shape in shapes]


def _batched(arrays: Any, axes: Any, *, kernel: Kernel) -> tuple[list[Array], list[int]]:
    size = next(a.shape[axis] for a, axis in zip(arrays, axes, strict=True) if axis is not None)
    moved = [
        a[..., None, :] if axis is None else jnp.moveaxis(a, axis, -2)
        for a, axis in zip(arrays, axes, strict=True)
    ]
    lanes = max(array.shape[-1] for array in moved)

    def folded(array: Array) -> Array:
        if array.shape[-2:] == (1, 1):
            return array[..., 0]
        rows = array.shape[:-2]
        return jnp.broadcast_to(array, (*rows, size, lanes)).reshape(*rows, size * lanes)

    results = apply_kernel(kernel, [folded(array) for array in moved])
    unfolded = [result.reshape(*result.shape[:-1], size, lanes) for result in results]
    return unfolded, [result.ndim - 2 for result in unfolded]


def _jvp(primals: Any, tangents: Any, *, kernel: Kernel) -> tuple[list[Array], list[Any]]:
    results = apply_kernel(kernel, primals)
    zeros = [ad.Zero(jax.typeof(result).to_tangent_aval()) for result in results]
    moving = tuple(
        at for at, change in enumerate(tangents[: kernel.inputs]) if not isinstance(change, ad.Zero)
    )
    if not moving:
        return results, zeros
    if kernel.first_order and kernel.adjoint is None:
        raise InputError("A simulation with events has first derivatives only.")
    tangent = _derived(kernel, _Tangent(kernel, moving), results[: kernel.outputs])
    changes = apply_kernel(tangent, [*primals, *(tangents[at] for at in moving)])
    return results, changes + zeros[kernel.outputs :]


@dataclass(frozen=True)
class _Tangent:
    """The function of a tangent kernel. Only the inputs at `moving` have tangents."""

    kernel: Kernel
    moving: tuple[int, ...]

    def __call__(self, *arrays: Array) -> list[Array]:
        primals, changes = list(arrays[: -len(self.moving)]), arrays[-len(self.moving) :]
        lanes = max(array.shape[-1] for array in arrays)

        def wide(array: Array) -> Array:
            return jnp.broadcast_to(array, (*array.shape[:-1], lanes))

        def function(*moved: Array) -> list[Array]:
            inputs = dict(enumerate(primals)) | dict(zip(self.moving, moved, strict=True))
            forward = self.kernel.forward or self.kernel.function
            return list(forward(*inputs.values()))[: self.kernel.outputs]

        moved = [wide(primals[at]) for at in self.moving]
        return jax.jvp(function, moved, [wide(change) for change in changes])[1]


def _derived(kernel: Kernel, function: Function, like: Sequence[Array]) -> Kernel:
    """A derivative of a kernel. It has forward derivatives of its own, in all its inputs."""
    rows = tuple(array.shape[:-1] for array in like)
    return Kernel(function, sys.maxsize, len(rows), first_order=kernel.first_order, rows=rows)


def _transpose(cotangents: Any, *arrays: Any, kernel: Kernel) -> list[Any]:
    tangent = kernel.function
    if not isinstance(tangent, _Tangent) or tangent.kernel.adjoint is None:
        raise InputError(
            "Only the innermost derivative of a continuous-time simulation can be in reverse "
            "mode. Use jax.hessian, or jax.jacfwd for the outer ones."
        )
    base, count = tangent.kernel, len(arrays) - len(tangent.moving)
    adjoint = _derived(base, tangent.kernel.adjoint, arrays[: base.inputs])
    found = apply_kernel(adjoint, [*arrays[:count], *map(ad.instantiate_zeros, cotangents)])
    results: list[Any] = [None] * len(arrays)
    for place, at in enumerate(tangent.moving, count):
        if ad.is_undefined_primal(arrays[place]):
            shared = arrays[place].aval.shape[-1] == 1
            results[place] = found[at].sum(axis=-1, keepdims=True) if shared else found[at]
    return results


_lanes = Primitive("lanes")
_lanes.multiple_results = True
_lanes.def_impl(lambda *arrays, kernel: [as_jax(a) for a in _evaluate(*arrays, kernel=kernel)])
_lanes.def_abstract_eval(_shapes)
mlir.register_lowering(_lanes, mlir.lower_fun(_evaluate, multiple_results=True))
batching.primitive_batchers[_lanes] = _batched
ad.primitive_jvps[_lanes] = _jvp
ad.primitive_transposes[_lanes] = _transpose
