"""The equations with at most one lead and one lag, as the dynamic solvers need them.

Longer leads and lags, and lags of exogenous series, get auxiliary variables. These come after the
declared variables, and each copies a variable or series at a fixed offset.
"""

from typing import NamedTuple

import numpy as np

from macrodiff.errors import InputError
from macrodiff.graph.expressions import Leaf, Node
from macrodiff.graph.program import Inputs
from macrodiff.model.blueprint import EXOGENOUS, PARAM, STEADY, VARIABLE
from macrodiff.model.structure import Structure, check_size
from macrodiff.numerics.sparse import Pattern
from macrodiff.numerics.tolerance import Scale, finite_size, unit
from macrodiff.runtime.staging import Array, namespace

LAG, NOW, LEAD = (VARIABLE, -1), (VARIABLE, 0), (VARIABLE, 1)


class Point(NamedTuple):
    """Constant values of the parameters, the exogenous series and the declared variables."""

    params: Array
    exogenous: Array
    values: Array


class System:
    """F(y[t-1], y[t], y[t+1], x[t], x[t+1], ...) = 0, with the pattern of its Jacobian."""

    def __init__(self, structure: Structure) -> None:
        blueprint, graph = structure.blueprint, structure.graph
        if blueprint.continuous:
            raise InputError(
                f"Model {blueprint.name!r} is in continuous time, but this needs a discrete one. "
                "Convert it with macrodiff.discretize(model)."
            )
        self.structure, self.fingerprint = structure, structure.fingerprint
        self.declared = blueprint.variables.size
        self.copies = [Leaf(VARIABLE, position) for position in range(self.declared)]
        self._position = {leaf: position for position, leaf in enumerate(self.copies)}
        self._definitions: list[Node] = []
        equations = graph.substitute(blueprint.equations, self._shortened)
        self.size = len(self.copies)
        self.residual = structure.program(equations + self._definitions)

        leaves = graph.leaves(self.residual.outputs)
        self.lagged, self.led = (
            np.array(sorted(p for kind, p, s in leaves if (kind, s) == source), np.int32)
            for source in (LAG, LEAD)
        )
        self.declared_led = np.unique([self.copies[at].position for at in self.led]).astype(int)
        self.exogenous_lead = max((s for kind, _, s in leaves if kind == EXOGENOUS), default=0)
        self.uses_steady_state = any(leaf.kind == STEADY for leaf in leaves)

        self.jacobian, triples = self.residual.partials(frozenset({LAG, NOW, LEAD}))
        self.on_lag, self.on_now, self.on_lead = (
            Pattern.of((self.size, self.size), triples[source]) for source in (LAG, NOW, LEAD)
        )
        self._origin = np.array([p + self.declared * (k == EXOGENOUS) for k, p, _ in self.copies])

    def extend(self, point: Point) -> Array:
        """All variables, the auxiliary ones too, at a constant point."""
        return namespace(point).concatenate([point.values, point.exogenous])[self._origin]

    def inputs_at(self, point: Point) -> Inputs:
        """The inputs of `residual` or `jacobian` for one period at a constant point."""
        y, x = self.extend(point)[:, None], point.exogenous[:, None]
        fixed = {(PARAM, 0): point.params[:, None], (STEADY, 0): point.values[:, None]}
        series = {(EXOGENOUS, lead): x for lead in range(self.exogenous_lead + 1)}
        return fixed | series | {LAG: y, NOW: y, LEAD: y}

    def scale(self, slopes: Array, inputs: Inputs) -> Scale:
        """The size of each equation in each period, from the values of `jacobian`."""
        slopes = finite_size(slopes)
        patterns = {LAG: self.on_lag, NOW: self.on_now, LEAD: self.on_lead}
        return Scale(
            *(
                sum(on.times(slopes, size(inputs[source])) for source, on in patterns.items())
                for size in (unit, abs)
            )
        )

    def blocks(self, slopes: Array) -> tuple[Array, Array, Array]:
        """One period's Jacobian: A on the lagged variables, B on all, and C on those with leads."""
        return (
            self.on_lag.in_columns(self.lagged).dense(slopes),
            self.on_now.dense(slopes),
            self.on_lead.in_columns(self.led).dense(slopes),
        )

    def label(self, position: int, shift: int = 0) -> str:
        """A variable as the modeller would write it, such as `k(-2)`."""
        kind, declared, offset = self.copies[position]
        blueprint = self.structure.blueprint
        name = (blueprint.variables if kind == VARIABLE else blueprint.exogenous).labels[declared]
        return f"{name}({offset + shift:+d})" if offset + shift else name

    def equation_label(self, position: int) -> str:
        if position < self.declared:
            return f"equation {self.structure.blueprint.equation_labels[position]}"
        return f"the definition of {self.label(position)}"

    def _shortened(self, leaf: Leaf) -> Node | None:
        """The leaf as one lead or lag of an auxiliary variable, if it needs one."""
        kind, position, shift = leaf
        if not ((kind == VARIABLE and abs(shift) > 1) or (kind == EXOGENOUS and shift < 0)):
            return None
        graph, step = self.structure.graph, 1 if shift > 0 else -1
        node = graph.leaf(kind, position)
        for offset in range(0, shift, step):
            copied = Leaf(kind, position, offset)
            if copied not in self._position:
                self._position[copied] = len(self.copies)
                self.copies.append(copied)
                check_size(self.structure.blueprint.name, len(self.copies))
                copy = graph.leaf(VARIABLE, self._position[copied])
                self._definitions.append(graph.apply("sub", copy, node))
            node = graph.leaf(VARIABLE, self._position[copied], step)
        return node
