"""Optimal policy under commitment: the first-order conditions of the planner's Lagrangian."""

from collections.abc import Sequence

from macrodiff.dynare.trends import shifted
from macrodiff.graph.derivatives import gradients
from macrodiff.graph.expressions import ZERO, Graph, Node
from macrodiff.model.blueprint import VARIABLE


def planner_terms(
    graph: Graph, objective: Node, constraints: Sequence[Node], discount: Node, first: int
) -> tuple[list[Node], list[tuple[int, int, Node]]]:
    """A condition for each of the `first` variables, after which the multipliers come.

    The Lagrangian is the discounted sum of objective + multiplier * constraint. With the conditions
    come their terms, as (variable, multiplier, coefficient). The objective's counts as one more.
    """
    found = gradients(graph, [*constraints, objective], lambda leaf: leaf.kind == VARIABLE)
    sums: list[list[Node]] = [[ZERO] for _ in range(first)]
    terms = []
    for number, gradient in enumerate(found):
        for (_, position, shift), slope in gradient.items():
            weight = graph.apply("pow", discount, graph.constant(-shift))
            term = graph.apply("mul", weight, shifted(graph, [slope], -shift)[0])
            terms.append((position, number, term))
            if number < len(constraints):
                term = graph.apply("mul", graph.leaf(VARIABLE, first + number, -shift), term)
            sums[position].append(term)
    return [graph.reduce("add", parts) for parts in sums], terms
