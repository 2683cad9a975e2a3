"""Turn a jaxpr into scalar nodes of a graph.

An array becomes an array of nodes. Elementwise primitives add nodes, and primitives that only move
data are applied to the node numbers themselves. Any other primitive becomes an opaque call.
"""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal, Primitive, jaxprs_in_params

from macrodiff.errors import ModelError
from macrodiff.graph import primitives
from macrodiff.graph.expressions import Graph, Node, Opaque
from macrodiff.graph.primitives import Symbolic, bind
from macrodiff.runtime.staging import Array

# Elementwise primitives without a graph operation: one opaque call an element keeps them sparse.
_OPAQUE_ELEMENTWISE = {
    "atan2", "bessel_i0e", "bessel_i1e", "digamma", "erf_inv", "igamma", "igammac", "lgamma",
    "logistic", "polygamma", "regularized_incomplete_beta", "rem", "round", "zeta",
}  # fmt: skip


Rules = Mapping[Primitive, Callable[[list[Node]], list[Node]]]
"""What stands in the graph for some elementwise primitives that have no values of their own."""


class _Hidden(NamedTuple):
    """A value as a function of some nodes. It carries what floats cannot, like complex numbers."""

    nodes: list[Node]
    build: Callable[[Array], Array]


def trace(
    graph: Graph, closed: Any, arguments: Sequence[np.ndarray], rules: Rules | None = None
) -> list[np.ndarray]:
    """The output nodes of a closed jaxpr, given an array of nodes for each input."""
    with jax.core.eval_context():
        results = _interpret(graph, closed, [Symbolic(nodes) for nodes in arguments], rules or {})
    return [primitives.nodes_of(graph, result) for result in results]


def _interpret(graph: Graph, closed: Any, arguments: Sequence[Any], rules: Rules) -> list[Any]:
    """Each value is a known array, a `Symbolic` or a `_Hidden`."""
    jaxpr = closed.jaxpr
    values = dict(zip(jaxpr.constvars, closed.consts, strict=True))
    values.update(zip(jaxpr.invars, arguments, strict=True))

    def read(atom: Any) -> Any:
        dtype = atom.aval.dtype
        return np.asarray(atom.val, dtype) if isinstance(atom, Literal) else values[atom]

    for equation in jaxpr.eqns:
        results = _apply(graph, equation, [read(atom) for atom in equation.invars], rules)
        values.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _apply(graph: Graph, equation: Any, operands: list[Any], rules: Rules) -> list[Any]:
    name = equation.primitive.name
    if equation.primitive in rules:
        nodes = primitives.nodes_of(graph, operands[0])
        results = rules[equation.primitive](nodes.ravel().tolist())
        return [Symbolic(np.array(results, np.int64).reshape(nodes.shape))]
    inner = _find(rules, equation)
    if not inner and not any(isinstance(operand, Symbolic | _Hidden) for operand in operands):
        return bind(equation, operands)
    if name in ("jit", "pjit"):
        return _interpret(graph, equation.params["jaxpr"], operands, rules)
    if inner:
        raise ModelError(
            f"{inner.name} is used inside {name}, which is opaque to the model's graph. Apply it "
            "outside, and pass the result in."
        )
    if all(_fits_floats(atom.aval) for atom in [*equation.invars, *equation.outvars]):
        known = primitives.translate(graph, equation, operands)
        if known is not None:
            return [Symbolic(nodes) for nodes in known]
        if name in _OPAQUE_ELEMENTWISE:
            return [_opaque_by_element(graph, equation, operands)]
    return _opaque(graph, equation, operands)


def _find(rules: Rules, equation: Any) -> Primitive | None:
    """A primitive with a rule, at any depth of the code that an equation calls."""
    for jaxpr in jaxprs_in_params(equation.params):
        for inner in jaxpr.eqns:
            if found := inner.primitive if inner.primitive in rules else _find(rules, inner):
                return found
    return None


def _fits_floats(aval: Any) -> bool:
    """Unsigned integers are left out because they hold bit patterns."""
    return any(jnp.issubdtype(aval.dtype, kind) for kind in (jnp.floating, jnp.signedinteger, bool))


def _opaque_by_element(graph: Graph, equation: Any, operands: list[Any]) -> Symbolic:
    dtypes = tuple(atom.aval.dtype for atom in equation.invars)
    opaque = _scalar_opaque(equation.primitive, tuple(equation.params.items()), dtypes)
    arrays = [primitives.nodes_of(graph, operand) for operand in operands]
    return Symbolic(primitives.each(lambda *args: graph.call(opaque, args, range(1))[0], *arrays))


@functools.cache
def _scalar_opaque(primitive: Any, params: tuple[Any, ...], dtypes: tuple[Any, ...]) -> Opaque:
    def function(vector: Array) -> Array:
        scalars = [vector[which].astype(dtype) for which, dtype in enumerate(dtypes)]
        return primitive.bind(*scalars, **dict(params)).astype(float)[None]

    return Opaque(function, 1)


def _opaque(graph: Graph, equation: Any, operands: list[Any]) -> list[Any]:
    parts = [_hide(value, atom.aval) for value, atom in zip(operands, equation.invars, strict=True)]
    nodes = [node for part in parts for node in part.nodes]
    spans = list(itertools.pairwise(np.cumsum([0] + [len(part.nodes) for part in parts])))

    def run(vector: Array) -> list[Array]:
        inputs = [part.build(vector[a:b]) for part, (a, b) in zip(parts, spans, strict=True)]
        return bind(equation, inputs)

    avals = [atom.aval for atom in equation.outvars]
    visible = [which for which, aval in enumerate(avals) if _fits_floats(aval)]

    def flat(vector: Array) -> Array:
        results = run(vector)
        return jnp.concatenate([jnp.ravel(results[which]).astype(float) for which in visible])

    def hidden(which: int) -> _Hidden:
        return _Hidden(nodes, lambda vector: run(vector)[which])

    size = sum(math.prod(avals[which].shape) for which in visible)
    outputs = iter(graph.call(Opaque(flat, size), nodes, range(size)))
    return [
        Symbolic(np.fromiter(outputs, np.int64, math.prod(aval.shape)).reshape(aval.shape))
        if which in visible
        else hidden(which)
        for which, aval in enumerate(avals)
    ]


def _hide(value: Any, aval: Any) -> _Hidden:
    if isinstance(value, _Hidden):
        return value
    if isinstance(value, Symbolic):
        nodes = value.nodes.ravel().tolist()
        return _Hidden(nodes, lambda vector: vector.reshape(aval.shape).astype(aval.dtype))
    return _Hidden([], lambda _: value)
