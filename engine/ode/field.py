"""The explicit form with a scenario's series written in, as the integrators evaluate it.

Time is cut into segments, within which parameters are constant and each series has one formula.
All that is constant within a segment is worked out once, and enters as CONSTANT leaves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from macrodiff.graph.derivatives import directional
from macrodiff.graph.expressions import ONE, ZERO, Graph, Leaf, Node
from macrodiff.graph.program import Inputs
from macrodiff.model.blueprint import EXOGENOUS, TIME, Nodes
from macrodiff.model.structure import Structure
from macrodiff.ode.dynamics import STATE, Dynamics
from macrodiff.ode.events import TracedEvent
from macrodiff.ode.loops import LOOP, Loop
from macrodiff.runtime.staging import Array

ELAPSED, CONSTANT = "elapsed", "constant"
"""The time since the start of the segment, and a value that is fixed within it."""

START, LEVEL, SLOPE, TREND, CAPTURED = "start", "level", "slope", "trend", "captured"
"""What describes a segment. A series is (LEVEL + SLOPE * ELAPSED) * exp(TREND * ELAPSED), unless
it is a function of time, whose traced values are CAPTURED."""


class Shapes(NamedTuple):
    """The series that do not simply follow their trend, by position."""

    ramped: tuple[int, ...] = ()
    interpolated: tuple[int, ...] = ()
    held: tuple[int, ...] = ()  # Trending series that a shock holds constant for a time.
    functions: tuple[tuple[int, Node], ...] = ()


class Point(NamedTuple):
    """The inputs of a field, with a column a lane."""

    constants: Array
    elapsed: Array
    states: Array
    loop: Array

    def inputs(self) -> Inputs:
        return {
            (CONSTANT, 0): self.constants,
            (ELAPSED, 0): self.elapsed[None],
            (STATE, 0): self.states,
            (LOOP, 0): self.loop,
        }


class Field:
    """Its programs take the `inputs()` of a settled point, and `constants` those of segments."""

    def __init__(
        self, structure: Structure, shapes: Shapes, events: tuple[TracedEvent, ...]
    ) -> None:
        self.structure, self.shapes, self.events = structure, shapes, events
        dynamics = self.dynamics = structure.part(Dynamics)
        graph = structure.graph
        groups = [
            dynamics.rate_program.outputs,
            dynamics.value_program.outputs,
            dynamics.loop_residuals,
            [event.condition for event in events],
            *(event.states for event in events),
        ]
        constants, hoisted = _hoist(graph, self.timed([n for nodes in groups for n in nodes]))
        ends = np.cumsum([0, *map(len, groups)])
        self.rate, self.value, self.loop, self.condition, *self.resets = (
            structure.program(hoisted[ends[at] : ends[at + 1]]) for at in range(len(groups))
        )
        self.constants = structure.program(constants)
        self.solver = Loop(self.loop) if dynamics.loop else None
        self.only_states = all(graph.operations[node] == "leaf" for node in self.value.outputs)
        series = range(structure.blueprint.exogenous.size)
        self.series = structure.program(self.timed([graph.leaf(EXOGENOUS, at) for at in series]))
        """The exogenous series, from a segment's inputs and ELAPSED."""
        stops = [event.stop for event in events]
        self.fingerprint = graph.digest(hoisted, (ends.tolist(), stops))

    def settle(self, point: Point) -> Point:
        return point._replace(loop=self.solver.solve(point.inputs())) if self.solver else point

    def rates(self, point: Point, quick: bool = False) -> Array:
        inputs = self.settle(point).inputs()
        return self.rate.quick(inputs) if quick else self.rate.inline(inputs)

    def timed(self, nodes: Sequence[Node]) -> list[Node]:
        """Explicit nodes, with time and the series in the terms of a segment."""
        graph = self.structure.graph
        time = graph.apply("add", graph.leaf(START, 0), graph.leaf(ELAPSED, 0))

        def replace(leaf: Leaf) -> Node | None:
            if leaf.kind != EXOGENOUS:
                return time if leaf.kind == TIME else None
            node = self._formula(leaf.position, time)
            for _ in range(leaf.shift):
                (node,) = directional(graph, [node], lambda at: ONE if at.kind == ELAPSED else ZERO)
            return node

        return graph.substitute(nodes, replace)

    def _formula(self, position: int, time: Node) -> Node:
        graph, growth = self.structure.graph, self.structure.blueprint.growth
        if (function := dict(self.shapes.functions).get(position)) is not None:
            return graph.substitute([function], {Leaf(TIME, 0): time}.get)[0]
        node, elapsed = graph.leaf(LEVEL, position), graph.leaf(ELAPSED, 0)
        if position in self.shapes.ramped + self.shapes.interpolated:
            node = graph.apply(
                "add", node, graph.apply("mul", graph.leaf(SLOPE, position), elapsed)
            )
        rate = growth.get((EXOGENOUS, position), ZERO)
        if rate == ZERO or position in self.shapes.interpolated:
            return node
        # Series with one trend share its exponential.
        own = self.shapes.held + self.shapes.interpolated
        sharing = [at for (kind, at), same in growth.items() if kind == EXOGENOUS and same == rate]
        first = position if position in own else min(set(sharing) - set(own))
        factor = graph.apply("exp", graph.apply("mul", graph.leaf(TREND, first), elapsed))
        return graph.apply("mul", node, factor)


def _hoist(graph: Graph, nodes: Sequence[Node]) -> tuple[Nodes, list[Node]]:
    """The largest parts that are fixed within a segment, and the nodes with leaves for them."""
    moving: set[Node] = set()
    edge = list(nodes)
    for node in graph.ancestors(nodes):
        varies = graph.operations[node] == "leaf" and graph.payloads[node].kind in _VARYING
        if varies or not moving.isdisjoint(graph.operands[node]):
            moving.add(node)
            edge += graph.operands[node]
    fixed = sorted({n for n in edge if n not in moving and graph.value(n) is None}) or [ZERO]
    leaves = {node: graph.leaf(CONSTANT, at) for at, node in enumerate(fixed) if node != ZERO}
    return tuple(fixed), graph.rewrite(nodes, leaves.get)


_VARYING = (STATE, LOOP, ELAPSED)
