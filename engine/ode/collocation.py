"""One Runge-Kutta step of a continuous model, as equations of a discrete one.

Gauss collocation maps the stable roots, and only those, into the unit circle at any step size, so
it keeps a saddle path. A jump variable starts the step from a value of its own, and ends it at the
next step's start.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from macrodiff.graph.expressions import ZERO, Leaf, Node
from macrodiff.model.blueprint import VARIABLE
from macrodiff.ode.dynamics import STATE, Dynamics
from macrodiff.ode.loops import LOOP

ORDERS = (1, 2, 4, 6)


class Copy(NamedTuple):
    """A discrete variable: a leaf of the continuous model, at some share of the step."""

    leaf: Leaf
    share: float
    label: str


def tableau(order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes, coefficients and weights of Euler's method or of Gauss collocation."""
    if order == 1:
        return np.zeros(1), np.zeros((1, 1)), np.ones(1)
    nodes, weights = np.polynomial.legendre.leggauss(order // 2)
    nodes, powers = (nodes + 1) / 2, np.arange(1, order // 2 + 1)
    integrals = nodes[:, None] ** powers / powers
    return nodes, integrals @ np.linalg.inv(nodes[:, None] ** (powers - 1)), weights / 2


class Collocation:
    """Its first variables are the `leading` leaves at the end of the step.

    `rates` and `residuals`, those of the loop, are nodes of STATE and LOOP leaves. `other` gives
    what stands for any other leaf at a share of the step. A state with one of the `trends` is
    stepped in detrended form (Lawson's method), so that growth at that rate is exact.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        order: int,
        step: Node,
        leading: Sequence[Leaf],
        rates: Sequence[Node],
        residuals: Sequence[Node],
        other: Callable[[Leaf, float], Node | None],
        trends: Mapping[Leaf, Node] | None = None,
    ) -> None:
        self.dynamics, self._other = dynamics, other
        graph = self._graph = dynamics.structure.graph
        self.copies: list[Copy] = []
        self.equations: list[Node] = []
        self.labels: list[str] = []
        self._positions: dict[tuple[Leaf, float], int] = {}
        for leaf in [*leading, *dynamics.states, *dynamics.loop]:
            self._variable(leaf, 1.0, "")
        self._begins = [
            self._variable(leaf, 0.0, ".start")
            if at in dynamics.jumps
            else graph.leaf(VARIABLE, self.position(leaf), -1)
            for at, leaf in enumerate(dynamics.states)
        ]
        shares, coefficients, weights = tableau(order)
        for number, share in enumerate(shares.tolist(), 1):
            for leaf in dynamics.states * (share > 0) + dynamics.loop:
                self._variable(leaf, share, f".stage{number}")
        growth = [(trends or {}).get(leaf, ZERO) for leaf in dynamics.states]
        detrended = [
            graph.apply("sub", rate, graph.apply("mul", growth[at], graph.leaf(STATE, at)))
            for at, rate in enumerate(rates)
        ]
        slopes = {share: self.at(detrended, share) for share in shares.tolist()}

        def grown(node: Node, at: int, share: float) -> Node:
            exponent = graph.reduce("mul", [growth[at], step, graph.constant(share)])
            return graph.apply("mul", node, graph.apply("exp", exponent))

        for share, row in zip([1.0, *shares.tolist()], [weights, *coefficients], strict=True):
            for at, leaf in enumerate(dynamics.states if share > 0 else ()):
                terms = [
                    graph.apply("mul", graph.constant(weight), grown(slope[at], at, share - stage))
                    for weight, (stage, slope) in zip(row, slopes.items(), strict=True)
                ]
                change = graph.apply("mul", step, graph.reduce("add", terms or [ZERO]))
                begin = grown(self._begins[at], at, share)
                moved = graph.apply("sub", self._node(leaf, share), begin)
                self.add(graph.apply("sub", moved, change), leaf, share)
            for leaf, residual in zip(dynamics.loop, self.at(residuals, share), strict=True):
                self.add(residual, leaf, share)
        for leaf in (dynamics.states[at] for at in dynamics.jumps):
            following = graph.leaf(VARIABLE, self.position(leaf, 0.0), 1)
            self.add(graph.apply("sub", self._node(leaf, 1.0), following), leaf, 0.0)

    def position(self, leaf: Leaf, share: float = 1.0) -> int:
        return self._positions[leaf, share]

    def at(self, nodes: Sequence[Node], share: float) -> list[Node]:
        """Explicit nodes at a stage, or at the end of the step."""

        def replace(leaf: Leaf) -> Node | None:
            if leaf.kind == STATE and share == 0:
                return self._begins[leaf.position]
            if leaf.kind in (STATE, LOOP):
                leaves = self.dynamics.states if leaf.kind == STATE else self.dynamics.loop
                return self._node(leaves[leaf.position], share)
            return self._other(leaf, share)

        return self._graph.substitute(nodes, replace)

    def add(self, equation: Node, leaf: Leaf, share: float) -> None:
        """The equation of a variable, named after it and after the declared one behind it."""
        label = self.copies[self.position(leaf, share)].label
        origin = self.dynamics.structure.blueprint.equation_labels[self.dynamics.origin_of(leaf)]
        self.equations.append(equation)
        self.labels.append(f"{origin} ({label})")

    def _node(self, leaf: Leaf, share: float) -> Node:
        return self._graph.leaf(VARIABLE, self.position(leaf, share))

    def _variable(self, leaf: Leaf, share: float, suffix: str) -> Node:
        if (leaf, share) not in self._positions:
            self._positions[leaf, share] = len(self.copies)
            self.copies.append(Copy(leaf, share, self.dynamics.label(leaf) + suffix))
        return self._node(leaf, share)
