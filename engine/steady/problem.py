"""The static equations, whose solution is a steady state."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from macrodiff.graph import blocks
from macrodiff.graph.expressions import Leaf, Node
from macrodiff.graph.program import Inputs
from macrodiff.model.blueprint import EXOGENOUS, PARAM, STEADY, VARIABLE
from macrodiff.model.structure import Structure
from macrodiff.model.system import Point
from macrodiff.numerics.implicit import LinearSystem, Root, dense_system
from macrodiff.numerics.sparse import Pattern, sum_by
from macrodiff.numerics.tolerance import Scale, finite_size, unit
from macrodiff.runtime.staging import Array, assign, namespace

FREE = -1


class StaticJacobian(NamedTuple):
    """`magnitude` adds up leads and lags in absolute value, so it shows what has cancelled."""

    matrix: Array
    magnitude: Array

    def scale(self, values: Array) -> Scale:
        return Scale(self.magnitude @ unit(values), self.magnitude @ abs(values))


class SteadyProblem:
    """The equations with every lead and lag equal.

    Unit roots make some equations redundant. `held` then says, for each equation, which variable
    is held at its guess in place of that equation, or FREE.
    """

    def __init__(self, structure: Structure) -> None:
        blueprint = structure.blueprint
        self.structure, self.fingerprint = structure, structure.fingerprint
        self.size = blueprint.variables.size
        self.program = structure.program(blueprint.static_equations or blueprint.equations)
        self.closed = np.array(sorted(blueprint.closed_form), np.int32)
        self.nothing_held = np.full(self.size, FREE, np.int32)
        self.root = Root(self.held_residual, self._held_system)

        moving = frozenset(s for s in self.program.tape.sources if s[0] in (VARIABLE, STEADY))
        self._derivatives, by_source = self.program.partials(moving)
        self._sources = [source for source, triples in by_source.items() for _ in triples]
        entries = [triple for triples in by_source.values() for triple in triples]
        self._pattern = Pattern.of((self.size, self.size), entries)

    def start(self, guess: Point) -> Point:
        """The guess, with the closed form wherever there is one."""
        if not len(self.closed):
            return guess
        nodes = [self.structure.blueprint.closed_form[at] for at in self.closed.tolist()]
        inputs = {(PARAM, 0): guess.params, (EXOGENOUS, 0): guess.exogenous}
        closed = self.structure.program(nodes).at(inputs)
        return guess._replace(values=assign(guess.values, self.closed, closed))

    def residual(self, point: Point) -> Array:
        return self.program(self._inputs(point))[:, 0]

    def jacobian(self, point: Point, root: float | None = None) -> StaticJacobian:
        """With `root`, that of the dynamic equations for deviations that grow at this rate."""
        values = self._derivatives(self._inputs(point))[self._pattern.entries, 0]
        if root is not None:
            values = values * np.array([root**s * (kind == VARIABLE) for kind, s in self._sources])
        places = self._pattern.rows.astype(np.int64) * self.size + self._pattern.columns
        with np.errstate(all="ignore"):
            sums = [sum_by(places, part, self.size**2) for part in (values, finite_size(values))]
        return StaticJacobian(*(flat.reshape(self._pattern.shape) for flat in sums))

    def held_residual(self, values: Array, guess: Point, held: Array) -> Array:
        residual = self.residual(guess._replace(values=values))
        return namespace(residual, held).where(
            held == FREE, residual, (values - guess.values)[held]
        )

    def held_jacobian(self, values: Array, guess: Point, held: Array) -> StaticJacobian:
        jacobian = self.jacobian(guess._replace(values=values))
        xp, rows = namespace(jacobian, held), held[:, None]
        holds = rows == xp.arange(self.size)
        return StaticJacobian(*(xp.where(rows == FREE, part, holds) for part in jacobian))

    @cached_property
    def levels(self) -> tuple[np.ndarray, np.ndarray]:
        """The level at which each equation, and each variable, is solved."""
        graph = self.structure.graph

        def undated(leaf: Leaf) -> Node:
            return graph.leaf(VARIABLE if leaf.kind == STEADY else leaf.kind, leaf.position)

        static = self.structure.incidence(graph.substitute(self.program.outputs, undated))
        # A unit root can cancel a variable. The pattern before cancellation still orders blocks.
        uncancelled: list[list[int]] = [[] for _ in range(self.size)]
        for row, column in zip(self._pattern.rows, self._pattern.columns, strict=True):
            uncancelled[row].append(int(column))
        found = blocks.levels(static) or blocks.levels(uncancelled) or []
        of_equation, of_variable = np.zeros((2, self.size), np.int32)
        for level, parts in enumerate(found):
            for part in parts:
                of_equation[part.equations] = of_variable[part.variables] = level
        return of_equation, of_variable

    def _inputs(self, point: Point) -> Inputs:
        by_kind = {PARAM: point.params, EXOGENOUS: point.exogenous}
        return {s: by_kind.get(s[0], point.values)[:, None] for s in self.program.tape.sources}

    def _held_system(self, values: Array, guess: Point, held: Array) -> LinearSystem:
        jacobian = self.held_jacobian(values, guess, held)
        return dense_system(jacobian.matrix, jacobian.scale(values).weights)
