"""The explicit form of a continuous model: the rates of its states, and all its variables.

F(Dy, y, Dx, x, t) = 0 is sorted into blocks. Each is solved in the graph if it can be, and the
unknowns of the others, the loop, are found by Newton's method at every instant.
"""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from macrodiff.errors import InputError, ModelError, listing
from macrodiff.graph import blocks
from macrodiff.graph.expressions import Leaf, Node
from macrodiff.graph.isolation import solve_block
from macrodiff.graph.program import Inputs, Program
from macrodiff.model.blueprint import EXOGENOUS, PARAM, STEADY, TIME, VARIABLE
from macrodiff.model.calculus import derivative_label
from macrodiff.model.names import Names, Shape
from macrodiff.model.structure import Structure, check_size
from macrodiff.ode.index import reduce_index
from macrodiff.ode.loops import LOOP, Loop
from macrodiff.runtime.staging import Array, namespace

STATE = "state"


class Instant(NamedTuple):
    """The inputs of the explicit form. The last axis has a column a case, or just one for all."""

    time: Array  # (cases,)
    states: Array  # (states, cases)
    exogenous: Array  # (exogenous_order + 1, series, cases): the series, then their derivatives.
    params: Array  # (params, cases)
    loop: Array = np.zeros((0, 1))  # (loop, cases): where Newton's method starts. See `settle`.
    steady: Array = np.zeros((0, 1))  # (variables, cases), if `uses_steady_state`.

    def inputs(self) -> Inputs:
        return {
            (TIME, 0): self.time[None],
            (STATE, 0): self.states,
            (PARAM, 0): self.params,
            (LOOP, 0): self.loop,
            (STEADY, 0): self.steady,
        } | {(EXOGENOUS, order): self.exogenous[order] for order in range(len(self.exogenous))}


class Dynamics:
    """Made by `structure.part(Dynamics)`.

    Attributes:
        equations: The declared ones, then the derivatives of those that index reduction needs.
        origins: The declared equation behind each of `equations`.
        states: The VARIABLE leaves that are integrated.
        unknowns: The leaves found at each instant, as many as `equations`.
        blocks: The positions in `equations` and `unknowns` of each block, in the order solved.
        jumps: The positions in `states` of the jump variables and their derivatives.
        loop: The unknowns that need Newton's method.
        loop_residuals: Their equations, in explicit nodes.
        rate_program, value_program: The rates of the states and the declared variables, from the
            `inputs()` of a settled instant.
    """

    def __init__(self, structure: Structure) -> None:
        blueprint, graph = structure.blueprint, structure.graph
        if not blueprint.continuous:
            raise InputError(f"Model {blueprint.name!r} is not in continuous time.")
        self.structure, self.fingerprint = structure, structure.fingerprint
        self.equations, self.origins, self.states, self.unknowns = reduce_index(blueprint)
        check_size(blueprint.name, len(self.states) + len(self.unknowns))
        leaves = graph.leaves(self.equations)
        self.exogenous_order = max((s for kind, _, s in leaves if kind == EXOGENOUS), default=0)
        self.uses_steady_state = any(leaf.kind == STEADY for leaf in leaves)
        self.uses_time = any(leaf.kind == TIME for leaf in leaves)
        self.blocks = self._sorted()
        self._check_jumps()
        self.jumps = [at for at, leaf in enumerate(self.states) if leaf.position in blueprint.jumps]

        self._formulas = {leaf: graph.leaf(STATE, at) for at, leaf in enumerate(self.states)}
        self.loop: list[Leaf] = []
        self.loop_equations: list[int] = []
        for block in self.blocks:
            unknowns = [self.unknowns[at] for at in block.variables]
            found = solve_block(graph, [self.equations[at] for at in block.equations], unknowns)
            if found is None:
                found = {u: graph.leaf(LOOP, at) for at, u in enumerate(unknowns, len(self.loop))}
                self.loop += unknowns
                self.loop_equations += block.equations
            self._formulas |= zip(found, self.explicit(list(found.values())), strict=True)
        self.loop_residuals = self.explicit([self.equations[at] for at in self.loop_equations])
        self.rate_program = self.program([graph.leaf(k, at, s + 1) for k, at, s in self.states])
        self.value_program = self.program(
            [graph.leaf(VARIABLE, at) for at in range(blueprint.variables.size)]
        )

    def explicit(self, nodes: Sequence[Node]) -> list[Node]:
        """Nodes of states and unknowns, rewritten in the inputs of an instant."""
        return self.structure.graph.substitute(nodes, self._formulas.get)

    def program(self, nodes: Sequence[Node]) -> Program:
        """Evaluates nodes of states and unknowns, from the `inputs()` of a settled instant."""
        return self.structure.program(self.explicit(nodes))

    def settle(self, instant: Instant) -> Instant:
        """The instant with its loop solved, differentiably. A case that fails gets NaN."""
        return instant._replace(loop=self.solver.solve(instant.inputs())) if self.loop else instant

    def rates(self, instant: Instant) -> Array:
        """The time derivative of each state: (states, cases)."""
        return self.rate_program(self.settle(instant).inputs())

    def values(self, instant: Instant) -> Array:
        """Each declared variable: (variables, cases)."""
        return self.value_program(self.settle(instant).inputs())

    @cached_property
    def solver(self) -> Loop:
        return Loop(self.structure.program(self.loop_residuals))

    @cached_property
    def state_names(self) -> Names:
        """An array keeps its name and shape if each element is just one state."""
        variables = self.structure.blueprint.variables
        shapes: dict[str, Shape] = {}
        for name, leaves in itertools.groupby(
            self.states, lambda leaf: variables.labels[leaf.position].partition("[")[0]
        ):
            labels = tuple(map(self.label, leaves))
            span, shape = variables.locate(name)
            shapes |= (
                {name: shape} if labels == variables.labels[span] else dict.fromkeys(labels, ())
            )
        return Names("state", shapes)

    def origin_of(self, leaf: Leaf) -> int:
        """A declared equation that determines an unknown, or the rate of a state."""
        block = self.block_of(leaf)
        unknowns = [self.unknowns[at].position for at in block.variables]
        return self.origins[block.equations[unknowns.index(leaf.position)]]

    def block_of(self, leaf: Leaf) -> blocks.Part:
        while leaf not in self._blocks_by_unknown:
            leaf = leaf._replace(shift=leaf.shift + 1)
        return self._blocks_by_unknown[leaf]

    @cached_property
    def _blocks_by_unknown(self) -> dict[Leaf, blocks.Part]:
        return {self.unknowns[at]: block for block in self.blocks for at in block.variables}

    def label(self, leaf: Leaf) -> str:
        return derivative_label(
            self.structure.blueprint.variables.labels[leaf.position], leaf.shift
        )

    def describe(self, equations: Sequence[int]) -> str:
        """Positions in `equations`, by the declared equations behind them."""
        return self.structure.describe_equations(sorted({self.origins[at] for at in equations}))

    def _sorted(self) -> list[blocks.Part]:
        graph, place = self.structure.graph, {u: at for at, u in enumerate(self.unknowns)}
        incidence = [
            [place[leaf] for leaf in graph.leaves([node]) if leaf in place]
            for node in self.equations
        ]
        levels = blocks.levels(incidence)
        if levels is None:
            over, under = blocks.faults(incidence, len(self.unknowns))
            raise ModelError(
                f"Model {self.structure.blueprint.name!r} is singular: it needs the derivative "
                f"of {self.describe(over.equations)}, which does not determine "
                f"{listing(self.label(self.unknowns[at]) for at in under.variables)}."
            )
        return [part for level in levels for part in level]

    def _check_jumps(self) -> None:
        integrated = {leaf.position for leaf in self.states}
        if algebraic := [at for at in self.structure.blueprint.jumps if at not in integrated]:
            raise ModelError(
                f"jumps lists {self.structure.describe_variables(algebraic)}, which the equations "
                "determine at each instant. List only variables with a law of motion of their own."
            )


def on_growth_path(leaves: Sequence[Leaf], levels: Array, rates: Array) -> Array:
    """The values of VARIABLE leaves where each variable has a level and a constant growth rate."""
    positions = np.array([leaf.position for leaf in leaves], int)
    orders = np.array([leaf.shift for leaf in leaves], int)
    values, xp = levels[positions], namespace(levels, rates)
    for order in range(orders.max(initial=0)):
        values = values * xp.where(orders > order, rates[positions], 1.0)
    return values
