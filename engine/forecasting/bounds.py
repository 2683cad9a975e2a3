"""Add an add-factor to an equation. In a complementarity it goes inside, so that bounds hold."""

import math

from macrodiff.graph.expressions import ZERO, Graph, Node
from macrodiff.model.blueprint import VARIABLE

AT_BOUND = 1e-9
"""A variable this near to its bound is at it."""


def with_add_factor(graph: Graph, equation: Node, factor: Node) -> tuple[Node, Node]:
    """The new equation, and the smallest add-factor at which it holds: NaN beyond a bound."""
    apply, operation, operands = graph.apply, graph.operations[equation], graph.operands[equation]
    gaps = [at for at in (1, 0) if operation in ("min", "max") and _is_gap(graph, operands[at])]
    if not gaps:
        return apply("sub", equation, factor), equation
    gap = operands[gaps[0]]
    inner, needed = with_add_factor(graph, operands[1 - gaps[0]], factor)
    room = gap if operation == "min" else apply("neg", gap)
    touches = apply("le", graph.constant(-AT_BOUND), room)
    at_bound = apply("select", touches, apply(operation, needed, ZERO), graph.constant(math.nan))
    formula = apply("select", apply("lt", graph.constant(AT_BOUND), room), needed, at_bound)
    return apply(operation, *((inner, gap) if gaps[0] else (gap, inner))), formula


def _is_gap(graph: Graph, node: Node) -> bool:
    """Whether it is a variable, less a bound that holds no variable."""
    first, *bound = graph.operands[node] if graph.operations[node] == "sub" else (node,)
    is_variable = graph.operations[first] == "leaf" and graph.payloads[first].kind == VARIABLE
    return is_variable and all(leaf.kind != VARIABLE for leaf in graph.leaves(bound))
