"""The places where equations switch from one branch to another, as they do at a bound."""

import numpy as np

from macrodiff.graph.expressions import Node
from macrodiff.graph.program import Inputs
from macrodiff.model.blueprint import VARIABLE
from macrodiff.model.structure import Structure
from macrodiff.model.system import Point, System
from macrodiff.runtime.staging import Array

TIE = 1e-9


class Kinks:
    """Each has a margin, whose sign says which branch holds."""

    def __init__(self, structure: Structure) -> None:
        graph, self._system = structure.graph, structure.part(System)
        margins: dict[Node, None] = {}
        for node in graph.ancestors(self._system.residual.outputs):
            operation, operands = graph.operations[node], graph.operands[node]
            if operation in ("max", "min", "lt", "le", "abs", "sign"):
                margin = graph.apply("sub", *operands) if len(operands) == 2 else operands[0]
                if any(leaf.kind == VARIABLE for leaf in graph.leaves([margin])):
                    margins[margin] = None
        self.count = len(margins)
        self._margins = structure.program(list(margins))

    def regime(self, point: Point) -> np.ndarray:
        """The sign of each margin at a steady state, and zero where that lies on the kink."""
        margins = self._margins(self._system.inputs_at(point))
        return np.where(abs(margins) > TIE, np.sign(margins), 0.0)

    def crossed(self, inputs: Inputs, regime: Array) -> Array:
        """For each column, whether any kink is on the other side than in `regime`."""
        return (self._margins(inputs) * regime < -TIE).any(axis=0)
