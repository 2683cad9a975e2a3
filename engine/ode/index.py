"""Index reduction: which equations to differentiate, and which derivatives to integrate.

This is Pryce's signature method, with Mattsson and Söderlind's dummy derivatives. An equation is
kept beside its derivatives, so a constraint holds exactly and cannot drift.
"""

from typing import NamedTuple

import numpy as np

from macrodiff.graph.expressions import Graph, Leaf, Node
from macrodiff.model.blueprint import VARIABLE, Blueprint
from macrodiff.model.calculus import time_derivative


class Reduced(NamedTuple):
    equations: list[Node]
    origins: list[int]
    """The declared equation that each one is, or is a derivative of."""
    states: list[Leaf]
    unknowns: list[Leaf]


def reduce_index(blueprint: Blueprint) -> Reduced:
    """The declared equations come first, and each variable's lowest unknown derivative."""
    graph, size = blueprint.graph, blueprint.variables.size
    signature = [_highest(graph, node) for node in blueprint.equations]
    variable_of = _assign(signature, blueprint.jumps)
    own = np.array([row[at][0] for row, at in zip(signature, variable_of, strict=True)])
    rows, columns, orders = np.transpose(
        [(e, v, order) for e, row in enumerate(signature) for v, (order, _) in row.items()]
    )
    times, highest = np.zeros(size, int), np.zeros(size, int)
    while True:
        np.maximum.at(highest, columns, orders + times[rows])
        if (highest[variable_of] - own == times).all():
            break
        times = highest[variable_of] - own

    integrated = own[np.argsort(variable_of)].tolist()
    equations, origins = list(blueprint.equations), list(range(size))
    unknowns = [Leaf(VARIABLE, at, order) for at, order in enumerate(integrated)]
    for equation in np.flatnonzero(times).tolist():
        node = equations[equation]
        for extra in range(1, times[equation] + 1):
            (node,) = time_derivative(graph, [node])
            equations.append(node)
            origins.append(equation)
            unknowns.append(Leaf(VARIABLE, variable_of[equation], int(own[equation]) + extra))
    states = [Leaf(VARIABLE, at, k) for at, order in enumerate(integrated) for k in range(order)]
    return Reduced(equations, origins, states, unknowns)


def _highest(graph: Graph, equation: Node) -> dict[int, tuple[int, int]]:
    """Each variable's highest derivative in an equation, and how deeply that is nested."""
    depth = {equation: 0}
    found: dict[int, tuple[int, int]] = {}
    for node in reversed(graph.ancestors([equation])):
        for operand in graph.operands[node]:
            depth[operand] = min(depth.get(operand, depth[node] + 1), depth[node] + 1)
        leaf = graph.payloads[node]
        if graph.operations[node] == "leaf" and leaf.kind == VARIABLE:
            found[leaf.position] = max(found.get(leaf.position, (0, 0)), (leaf.shift, depth[node]))
    return found


def _assign(signature: list[dict[int, tuple[int, int]]], jumps: tuple[int, ...]) -> list[int]:
    """A variable for each equation, with the highest total order.

    Among equals, an equation takes its least nested variable, the one that it was written to
    define, and a jump variable keeps its derivative.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    size = len(signature)
    rows, columns, weights = zip(
        *(
            (e, v, 256 * size * order + 64 // (1 + depth) + 128 * (order > 0 and v in jumps) + 1.0)
            for e, row in enumerate(signature)
            for v, (order, depth) in row.items()
        ),
        strict=True,
    )
    indices = (np.array(rows, np.int32), np.array(columns, np.int32))
    matrix = csr_array((weights, indices), shape=(size, size))
    return list(min_weight_full_bipartite_matching(matrix, maximize=True)[1].tolist())
