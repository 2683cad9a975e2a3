"""Sparse forward-mode differentiation of a graph, into more nodes of the same graph.

Only the non-zero derivatives are built. A branch that `select`, `max` or `min` does not take
cannot leak a NaN into them.
"""

import functools
import math
from collections.abc import Callable, Sequence

import jax
import numpy as np

from macrodiff.graph.expressions import MINUS_ONE, ONE, ZERO, Graph, Leaf, Node, Opaque

Gradient = dict[Leaf, Node]

_FLAT = {"constant", "call", "sign", "floor", "ceil", "lt", "le", "eq", "ne", "stop_gradient"}


def gradients(
    graph: Graph, outputs: Sequence[Node], wanted: Callable[[Leaf], bool]
) -> list[Gradient]:
    """The non-zero derivatives of each output with respect to the wanted leaves."""
    return _forward(graph, outputs, lambda leaf: {leaf: ONE} if wanted(leaf) else {})


def directional(graph: Graph, outputs: Sequence[Node], rate: Callable[[Leaf], Node]) -> list[Node]:
    """The rate of change of each output, given that of each leaf."""
    key = Leaf("direction", 0)
    found = _forward(graph, outputs, lambda leaf: {} if rate(leaf) == ZERO else {key: rate(leaf)})
    return [gradient.get(key, ZERO) for gradient in found]


def _forward(
    graph: Graph, outputs: Sequence[Node], seed: Callable[[Leaf], Gradient]
) -> list[Gradient]:
    found: dict[Node, Gradient] = {}
    for node in graph.ancestors(outputs):
        operation, operands = graph.operations[node], graph.operands[node]
        if operation == "leaf":
            found[node] = seed(graph.payloads[node])
        elif operation == "output":
            found[node] = _through_call(graph, node, found)
        elif operation in _FLAT or not any(found[operand] for operand in operands):
            found[node] = {}
        elif operation in ("select", "max", "min"):
            found[node] = _through_choice(graph, node, found)
        else:
            terms = [
                (_partial(graph, node, which), found[operand])
                for which, operand in enumerate(operands)
                if found[operand]
            ]
            found[node] = _chain(graph, terms)
    return [found[output] for output in outputs]


def _chain(graph: Graph, terms: Sequence[tuple[Node, Gradient]]) -> Gradient:
    products: dict[Leaf, list[Node]] = {}
    for partial, inner in terms:
        for leaf, derivative in inner.items():
            products.setdefault(leaf, []).append(graph.apply("mul", partial, derivative))
    sums = {leaf: graph.reduce("add", nodes) for leaf, nodes in products.items()}
    return {leaf: node for leaf, node in sums.items() if node != ZERO}


def _through_choice(graph: Graph, node: Node, found: dict[Node, Gradient]) -> Gradient:
    """At a tie, `max` and `min` take the derivative of their first argument."""
    operation = graph.operations[node]
    first, second = graph.operands[node][-2:]
    if operation == "select":
        test = graph.operands[node][0]
    else:
        test = graph.apply("le", *((second, first) if operation == "max" else (first, second)))
    return {
        leaf: graph.apply(
            "select", test, found[first].get(leaf, ZERO), found[second].get(leaf, ZERO)
        )
        for leaf in found[first] | found[second]
    }


def _through_call(graph: Graph, node: Node, found: dict[Node, Gradient]) -> Gradient:
    (call,) = graph.operands[node]
    operands = graph.operands[call]
    varying = tuple(which for which, operand in enumerate(operands) if found[operand])
    if not varying:
        return {}
    jacobian = _jacobian(graph.payloads[call], len(operands), varying)
    first = graph.payloads[node] * len(varying)
    row = graph.call(jacobian, operands, range(first, first + len(varying)))
    return _chain(graph, [(d, found[operands[i]]) for d, i in zip(row, varying, strict=True)])


@functools.lru_cache(maxsize=1024)
def _jacobian(opaque: Opaque, operands: int, varying: tuple[int, ...]) -> Opaque:
    mode = jax.jacfwd
    try:
        jax.eval_shape(mode(opaque.function), np.zeros(operands))
    except TypeError:  # A custom_vjp function has no forward mode.
        mode = jax.jacrev
    derivative = mode(opaque.function)
    return Opaque(lambda v: derivative(v)[:, np.array(varying)].ravel(), opaque.size * len(varying))


def _partial(graph: Graph, node: Node, which: int) -> Node:
    """The derivative of a node with respect to its operand number `which`."""
    apply, constant = graph.apply, graph.constant
    operands = graph.operands[node]
    a, b = operands[0], operands[-1]

    def inverse(x: Node) -> Node:
        return apply("div", ONE, x)

    def square(x: Node) -> Node:
        return apply("mul", x, x)

    match graph.operations[node]:
        case "add":
            return ONE
        case "sub":
            return MINUS_ONE if which else ONE
        case "neg":
            return MINUS_ONE
        case "mul":
            return a if which else b
        case "div":
            return apply("neg", apply("mul", node, inverse(b))) if which else inverse(b)
        case "pow" if which:
            # A base that is not positive has a log only in the limit, or for a whole exponent.
            return apply("mul", node, apply("log", apply("select", a, apply("abs", a), ONE)))
        case "pow":
            return apply("mul", b, apply("pow", a, apply("select", b, apply("sub", b, ONE), ONE)))
        case "exp":
            return node
        case "expm1":
            return apply("add", node, ONE)
        case "log":
            return inverse(a)
        case "log1p":
            return inverse(apply("add", a, ONE))
        case "sqrt":
            return apply("div", constant(0.5), node)
        case "cbrt":
            return apply("div", constant(1 / 3), square(node))
        case "abs":
            return apply("sign", a)
        case "sin":
            return apply("cos", a)
        case "cos":
            return apply("neg", apply("sin", a))
        case "tan":
            return apply("add", ONE, square(node))
        case "asin" | "acos" as name:
            sign = ONE if name == "asin" else MINUS_ONE
            return apply("div", sign, apply("sqrt", apply("sub", ONE, square(a))))
        case "atan":
            return inverse(apply("add", ONE, square(a)))
        case "sinh":
            return apply("cosh", a)
        case "cosh":
            return apply("sinh", a)
        case "tanh":
            return apply("sub", ONE, square(node))
        case "asinh" | "acosh" as name:
            return inverse(
                apply("sqrt", apply("add" if name == "asinh" else "sub", square(a), ONE))
            )
        case "atanh":
            return inverse(apply("sub", ONE, square(a)))
        case "erf" | "erfc" as name:
            factor = constant((2 if name == "erf" else -2) / math.sqrt(math.pi))
            return apply("mul", factor, apply("exp", apply("neg", square(a))))
    raise NotImplementedError(graph.operations[node])
