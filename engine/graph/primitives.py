"""The JAX primitives that translate into graph operations."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from macrodiff.graph.expressions import ONE, ZERO, Graph, Node
from macrodiff.graph.operations import OPERATIONS

MAX_PRODUCT_TERMS = 50_000
"""A larger matrix product stays one opaque call."""

# For each primitive that only moves data: how many leading operands are data, if not all.
_MOVES = {
    "broadcast_in_dim": 1, "concatenate": None, "copy": 1, "dynamic_slice": 1,
    "dynamic_update_slice": 2, "gather": 1, "pad": 2, "rev": 1, "split": 1, "stack": None,
    "tile": 1, "transpose": 1, "unstack": 1,
}  # fmt: skip
_REDUCTIONS = {
    "reduce_sum": "add", "reduce_prod": "mul", "reduce_max": "max", "reduce_min": "min",
    "reduce_and": "min", "reduce_or": "max",
}  # fmt: skip
_RUNNING = {"cumsum": "add", "cumprod": "mul", "cummax": "max", "cummin": "min"}


class Symbolic(NamedTuple):
    """An array whose elements are nodes."""

    nodes: np.ndarray


def bind(equation: Any, operands: list[Any]) -> list[Any]:
    """Apply one equation of a jaxpr to JAX values."""
    primitive = equation.primitive
    params = primitive.get_bind_params(equation.params)
    results = primitive.bind(*operands, **params)
    return list(results) if primitive.multiple_results else [results]


def each(function: Callable[..., Any], *arrays: np.ndarray) -> np.ndarray:
    """Map a function to nodes over arrays, which broadcast."""
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=np.int64)


def nodes_of(graph: Graph, value: Any) -> np.ndarray:
    if isinstance(value, Symbolic):
        return value.nodes
    return each(graph.constant, np.asarray(value, dtype=np.float64))


def translate(graph: Graph, equation: Any, operands: list[Any]) -> list[np.ndarray] | None:
    """The nodes of an equation's results, or None if it must stay opaque."""
    name, params = equation.primitive.name, equation.params
    shape = equation.outvars[0].aval.shape if equation.outvars else ()
    if name in _MOVES:
        return _move(graph, equation, operands)
    if name in ("scatter", "scatter-add"):
        return _scatter(graph, equation, operands)
    if name == "dot_general":
        return _product(graph, params["dimension_numbers"], operands, shape)
    if rule := _elementwise_rule(graph, equation):
        return [each(rule, *(nodes_of(graph, operand) for operand in operands))]
    if not isinstance(operands[0], Symbolic):
        return None
    nodes = operands[0].nodes
    if name == "squeeze" or (name == "reshape" and params["dimensions"] is None):
        return [nodes.reshape(shape)]
    if name == "slice":
        strides = params["strides"] or [1] * nodes.ndim
        return [nodes[tuple(map(slice, params["start_indices"], params["limit_indices"], strides))]]
    if name in _REDUCTIONS and nodes.size:
        last = range(-len(params["axes"]), 0)
        rows = np.moveaxis(nodes, params["axes"], last).reshape(math.prod(shape), -1).tolist()
        return [np.array([graph.reduce(_REDUCTIONS[name], row) for row in rows]).reshape(shape)]
    if name in _RUNNING:
        combine = np.frompyfunc(functools.partial(graph.apply, _RUNNING[name]), 2, 1)
        flip = (params["axis"],) if params["reverse"] else ()
        running = combine.accumulate(np.flip(nodes, flip).astype(object), params["axis"])
        return [np.flip(running, flip).astype(np.int64)]
    return None


def _elementwise_rule(graph: Graph, equation: Any) -> Callable[..., Node] | None:
    name, apply = equation.primitive.name, graph.apply
    if not equation.outvars:
        return None
    source, target = equation.invars[0].aval.dtype, equation.outvars[0].aval.dtype
    if name == "convert_element_type":
        if target == np.bool_:
            return lambda a: apply("ne", a, ZERO)
        exact = target == np.float64 or not jnp.issubdtype(source, jnp.floating)
        return (lambda a: a) if exact else None
    if name in ("and", "or", "xor", "not"):
        operation = {"and": "min", "or": "max", "xor": "ne", "not": "ne"}[name]
        return (lambda a, b=ONE: apply(operation, a, b)) if target == np.bool_ else None
    if name == "select_n" and len(equation.invars) == 3:
        return lambda test, no, yes: apply("select", test, yes, no)
    if name == "div" and not jnp.issubdtype(target, jnp.floating):
        return None
    if name in OPERATIONS:
        return functools.partial(apply, name)
    rules: dict[str, Callable[..., Node]] = {
        "add_any": lambda a, b: apply("add", a, b),
        "gt": lambda a, b: apply("lt", b, a),
        "ge": lambda a, b: apply("le", b, a),
        "square": lambda a: apply("mul", a, a),
        "integer_pow": lambda a: apply("pow", a, graph.constant(equation.params["y"])),
        "rsqrt": lambda a: apply("div", ONE, apply("sqrt", a)),
        "exp2": lambda a: apply("pow", graph.constant(2), a),
        "is_finite": lambda a: apply("lt", apply("abs", a), graph.constant(np.inf)),
        "clamp": lambda low, a, high: apply("min", apply("max", a, low), high),
    }
    return rules.get(name)


def _move(graph: Graph, equation: Any, operands: list[Any]) -> list[np.ndarray] | None:
    count = _MOVES[equation.primitive.name] or len(operands)
    if any(isinstance(index, Symbolic) for index in operands[count:]):
        return None
    data = [nodes_of(graph, operand) for operand in operands[:count]]
    if equation.primitive.name == "gather":
        equation = equation.replace(params={**equation.params, "fill_value": -1})
    moved = [np.asarray(result) for result in bind(equation, data + operands[count:])]
    # An index out of range asks for a fill value, which is no node.
    return None if any((nodes < 0).any() for nodes in moved) else moved


def _scatter(graph: Graph, equation: Any, operands: list[Any]) -> list[np.ndarray] | None:
    """Find where each update lands by reading the same places of an array of positions."""
    if isinstance(operands[1], Symbolic) or equation.invars[0].aval.dtype != np.float64:
        return None
    result, updates = nodes_of(graph, operands[0]).copy(), nodes_of(graph, operands[2])

    def add_into_zeros(values: Any) -> Any:
        numbers, mode = equation.params["dimension_numbers"], equation.params["mode"]
        return jax.lax.scatter_add(np.zeros(result.shape), operands[1], values, numbers, mode=mode)

    adding, combine = equation.primitive.name == "scatter-add", equation.params["update_jaxpr"]
    if not adding and combine is not None and combine.eqns:
        return None
    numbered = np.arange(1.0, result.size + 1).reshape(result.shape)
    (places,) = jax.vjp(add_into_zeros, np.zeros(updates.shape))[1](numbered)
    for place, node in zip(np.asarray(places, int).ravel(), updates.ravel().tolist(), strict=True):
        if place:
            old = int(result.flat[place - 1])
            result.flat[place - 1] = graph.apply("add", old, node) if adding else node
    return [result]


def _product(
    graph: Graph, numbers: Any, operands: list[Any], shape: tuple[int, ...]
) -> list[np.ndarray] | None:
    """A matrix product, term by term, so that zeros in a constant matrix drop out."""

    def as_rows(nodes: np.ndarray, summed: Any, batch: Any) -> np.ndarray:
        free = [axis for axis in range(nodes.ndim) if axis not in (*summed, *batch)]
        sizes = [math.prod(nodes.shape[axis] for axis in axes) for axes in (batch, free, summed)]
        return nodes.transpose([*batch, *free, *summed]).reshape(sizes)

    left, right = (
        as_rows(nodes_of(graph, operand), summed, batch)
        for operand, summed, batch in zip(operands, *numbers, strict=True)
    )
    if ((left != ZERO).sum(axis=1) * (right != ZERO).sum(axis=1)).sum() > MAX_PRODUCT_TERMS:
        return None

    def inner(a: np.ndarray, b: np.ndarray) -> Node:
        kept = (a != ZERO) & (b != ZERO)
        terms = each(functools.partial(graph.apply, "mul"), a[kept], b[kept])
        return graph.reduce("add", terms.tolist() or [ZERO])

    sums = [inner(a, b) for rows in zip(left, right, strict=True) for a in rows[0] for b in rows[1]]
    return [np.array(sums, np.int64).reshape(shape)]
