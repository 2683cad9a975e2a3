"""Solve equations for their unknowns in the graph itself, where that is possible."""

import math
from collections.abc import Callable, Sequence

from macrodiff.graph.derivatives import directional
from macrodiff.graph.expressions import ONE, ZERO, Graph, Leaf, Node

MAX_ELIMINATED = 12
"""Elimination in the graph cannot pivot, so a larger block is left to Newton's method."""

_INVERSES = {
    "neg": "neg", "exp": "log", "log": "exp", "expm1": "log1p", "log1p": "expm1",
    "sinh": "asinh", "asinh": "sinh", "tanh": "atanh", "atanh": "tanh",
}  # fmt: skip


def solve_block(
    graph: Graph, equations: Sequence[Node], unknowns: Sequence[Leaf]
) -> dict[Leaf, Node] | None:
    """A formula for each unknown of a simultaneous block, or None if one has none."""
    if len(unknowns) == 1:
        formula = isolate(graph, equations[0], unknowns[0])
        return None if formula is None else {unknowns[0]: formula}
    if len(unknowns) > MAX_ELIMINATED:
        return None
    for which, equation in enumerate(equations):
        for unknown in unknowns:
            formula = isolate(graph, equation, unknown, surely=True)
            if formula is not None:
                others = [*equations[:which], *equations[which + 1 :]]
                rest = solve_block(
                    graph,
                    graph.substitute(others, {unknown: formula}.get),
                    [other for other in unknowns if other != unknown],
                )
                return rest and rest | {unknown: graph.substitute([formula], rest.get)[0]}
    return None


def isolate(graph: Graph, equation: Node, unknown: Leaf, surely: bool = False) -> Node | None:
    """The unknown at which `equation` is zero, by undoing one operation after another.

    What cannot be undone must be linear in the unknown. With `surely`, nothing is divided by a
    coefficient that could be zero.
    """
    goal = graph.leaf(*unknown)
    degree = degrees(graph, [equation], {unknown}.__contains__)
    node, target = equation, ZERO
    while degree[node] and node != goal:
        holding = [which for which, operand in enumerate(graph.operands[node]) if degree[operand]]
        undone = _undo(graph, node, holding[0], target, surely) if len(holding) == 1 else None
        if undone is None:
            break
        node, target = graph.operands[node][holding[0]], undone
    if degree[node] != 1:
        return None
    (slope,) = directional(graph, [node], lambda leaf: ONE if leaf == unknown else ZERO)
    if slope == ZERO or (surely and graph.value(slope) is None):
        return None
    (rest,) = graph.substitute([node], {unknown: ZERO}.get)
    return graph.apply("div", graph.apply("sub", target, rest), slope)


def degrees(graph: Graph, nodes: Sequence[Node], wanted: Callable[[Leaf], bool]) -> dict[Node, int]:
    """0 for a node that is free of the wanted leaves, 1 if it is linear in them, else 2."""
    degree: dict[Node, int] = {}
    for node in graph.ancestors(nodes):
        operation, parts = graph.operations[node], [degree[n] for n in graph.operands[node]]
        if not any(parts):
            degree[node] = int(operation == "leaf" and wanted(graph.payloads[node]))
        elif operation == "mul":
            degree[node] = min(sum(parts), 2)
        else:
            fixed = {"add": 0, "sub": 0, "neg": 0, "div": parts[-1], "select": parts[0]}
            degree[node] = max(parts) if fixed.get(operation) == 0 else 2
    return degree


def _undo(graph: Graph, node: Node, which: int, target: Node, surely: bool) -> Node | None:
    """The value of operand `which` at which a node equals `target`. NaN if there is none."""
    apply, operation = graph.apply, graph.operations[node]
    other = graph.operands[node][which - 1]
    can_divide = not surely or bool(graph.value(other))
    match operation, which:
        case "add", _:
            return apply("sub", target, other)
        case "sub", _:
            return apply("sub", other, target) if which else apply("add", target, other)
        case "mul", _ if can_divide:
            return apply("div", target, other)
        case "div", 0:
            return apply("mul", target, other)
        case "div", 1 if can_divide and target != ZERO:
            return apply("div", other, target)
        case "pow", 0 if can_divide:
            return apply("exp", apply("div", apply("log", target), other))
        case "pow", 1 if not surely:
            return apply("div", apply("log", target), apply("log", other))
        case "sqrt", _:
            square = apply("mul", target, target)
            return apply("select", apply("le", ZERO, target), square, graph.constant(math.nan))
    return apply(_INVERSES[operation], target) if operation in _INVERSES else None
