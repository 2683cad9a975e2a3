"""The sparse second derivatives of a model's equations, and the two sums that they enter."""

from collections import defaultdict

import numpy as np

from macrodiff.graph.derivatives import gradients
from macrodiff.graph.expressions import Leaf, Node
from macrodiff.model.blueprint import EXOGENOUS, VARIABLE
from macrodiff.model.structure import Structure
from macrodiff.model.system import Point, System
from macrodiff.numerics.sparse import Pattern, sum_by
from macrodiff.runtime.staging import Array, namespace


class Curvature:
    """Only the `nonlinear` equations have rows here. z stands for the states and the shocks."""

    def __init__(self, structure: Structure) -> None:
        system = self.system = structure.part(System)
        self._series = structure.blueprint.exogenous.size
        self._state = {at: place for place, at in enumerate(system.lagged.tolist())}
        self._copy = {leaf: at for at, leaf in enumerate(system.copies)}
        found = _second_derivatives(system)
        self.nonlinear = np.array(list(found), int)
        nodes = [node for rows in found.values() for row in rows.values() for node in row.values()]
        number = {node: at for at, node in enumerate(dict.fromkeys(nodes))}
        self._program = structure.program(list(number))

        width = max(map(len, found.values()), default=0)
        self._left = np.zeros((len(found), width), int)
        right, surprises = [], []
        for equation, rows in enumerate(found.values()):
            for slot, (first, row) in enumerate(rows.items()):
                self._left[equation, slot] = self._slope_row(first)
                for second, node in row.items():
                    right.append((equation * width + slot, self._slope_row(second), number[node]))
                    one, other = self._surprise_rows(first), self._surprise_rows(second)
                    surprises += [
                        (equation, number[node], one[j], other[j]) for j in one.keys() & other
                    ]
        self._right = Pattern.of((self._left.size, 0), right)
        self._surprises = np.array(surprises, int).reshape(-1, 4).T

    def at(self, point: Point) -> Array:
        """The values of the distinct second derivatives."""
        return self._program(self.system.inputs_at(point))[:, 0]

    def steep(self, values: np.ndarray) -> list[int]:
        """The equations with a second derivative that is NaN or infinite."""
        slots = self._right.rows[~np.isfinite(values[self._right.entries])]
        return self.nonlinear[np.unique(slots // max(self._left.shape[1], 1))].tolist()

    def along(self, values: Array, slopes: Array) -> Array:
        """Each equation's Hessian in z, if the variables moved with their `slopes` in z alone."""
        xp, size, lagged = namespace(values, slopes), slopes.shape[1], self.system.lagged
        expected = slopes[:, : len(lagged)] @ slopes[lagged]
        leaves = xp.vstack([xp.eye(size), slopes, expected, xp.zeros((1, size))])
        right = self._right.times(values[:, None], leaves).reshape(*self._left.shape, size)
        return leaves[self._left].transpose(0, 2, 1) @ right

    def under_risk(self, values: Array, on_shocks: Array, covariance: Array) -> Array:
        """Each equation's Hessian times the covariance of the errors in forecasting its leads.

        The lead of an auxiliary variable is a forecast made next period, and so hides later shocks.
        Counting those too gives Jensen's inequality in full, with no more variables.
        """
        xp = namespace(values, on_shocks, covariance)
        equations, entries, one, other = self._surprises
        loading = xp.vstack([on_shocks, xp.eye(self._series)])
        errors = loading @ covariance @ loading.T
        return sum_by(equations, values[entries] * errors[one, other], len(self.nonlinear))

    def _slope_row(self, leaf: Leaf) -> int:
        """Its place among z, the variables, their leads, and a zero for the leads of shocks."""
        kind, position, shift = leaf
        states, size = len(self._state), self.system.size
        if kind == EXOGENOUS:
            return states + (self._series + 2 * size if shift else position)
        if shift < 0:
            return self._state[position]
        return states + self._series + shift * size + position

    def _surprise_rows(self, leaf: Leaf) -> dict[int, int]:
        """For each later period, the row of `under_risk`'s loading on that period's shocks."""
        kind, position, shift = leaf
        if shift < 1:
            return {}
        if kind == EXOGENOUS:
            return {shift: self.system.size + position}
        _, declared, offset = self.system.copies[position]
        return {
            period: self._copy[Leaf(VARIABLE, declared, offset + 1 - period)]
            for period in range(1, offset + 2)
        }


def _second_derivatives(system: System) -> dict[int, dict[Leaf, dict[Leaf, Node]]]:
    """Those that are not zero, by equation and by the two leaves."""

    def moves(leaf: Leaf) -> bool:
        return leaf.kind in (VARIABLE, EXOGENOUS)

    graph = system.structure.graph
    slopes = {
        (equation, leaf): node
        for equation, gradient in enumerate(gradients(graph, system.residual.outputs, moves))
        for leaf, node in gradient.items()
    }
    found: dict[int, dict[Leaf, dict[Leaf, Node]]] = defaultdict(dict)
    for (equation, leaf), row in zip(
        slopes, gradients(graph, [*slopes.values()], moves), strict=True
    ):
        if row:
            found[equation][leaf] = row
    return found
