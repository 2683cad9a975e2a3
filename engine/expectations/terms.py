"""Arithmetic on the nodes of a graph, so that formulas read as formulas, also in NumPy arrays."""

from typing import Any

import numpy as np

from macrodiff.graph.expressions import Graph, Leaf, Node
from macrodiff.model.blueprint import EXOGENOUS, VARIABLE


def _operator(operation: str, reflected: bool = False) -> Any:
    def apply(self: "Term", other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        node = other.node if isinstance(other, Term) else self.graph.constant(other)
        operands = (node, self.node) if reflected else (self.node, node)
        return Term(self.graph, self.graph.apply(operation, *operands))

    return apply


class Term:
    def __init__(self, graph: Graph, node: Node) -> None:
        self.graph, self.node = graph, node

    __add__ = __radd__ = _operator("add")
    __mul__ = __rmul__ = _operator("mul")
    __sub__, __rsub__ = _operator("sub"), _operator("sub", reflected=True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", reflected=True)
    __pow__ = _operator("pow")

    def lag(self, periods: int) -> "Term":
        def earlier(leaf: Leaf) -> Node | None:
            dated = leaf.kind in (VARIABLE, EXOGENOUS)
            return self.graph.leaf(*leaf[:2], leaf.shift - periods) if dated else None

        return Term(self.graph, self.graph.substitute([self.node], earlier)[0])


def terms(graph: Graph, nodes: Any) -> np.ndarray:
    return np.vectorize(lambda node: Term(graph, int(node)), otypes=[object])(nodes)


lagged = np.vectorize(Term.lag, otypes=[object])
