"""The static equations, whose solution is a steady state."""

import itertools
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from macrodiff.graph import blocks
from macrodiff.graph.expressions import ZERO, Leaf, Node
from macrodiff.graph.program import Program
from macrodiff.graph.tape import Source
from macrodiff.model.blueprint import EXOGENOUS, PARAM, STEADY, VARIABLE, Blueprint, Nodes
from macrodiff.model.structure import Structure
from macrodiff.model.system import Point
from macrodiff.numerics.dense import solve
from macrodiff.numerics.implicit import LinearSystem, Root, dense_system
from macrodiff.numerics.sparse import Pattern, sum_by
from macrodiff.numerics.tolerance import Scale, finite_size, unit
from macrodiff.runtime.staging import Array, assign, namespace

FREE = -1
FAR = 1e-3


class StaticJacobian(NamedTuple):
    """`magnitude` adds up leads and lags in absolute value, so it shows what has cancelled."""

    matrix: Array
    magnitude: Array

    def scale(self, values: Array) -> Scale:
        return Scale(self.magnitude @ unit(values), self.magnitude @ abs(values))

    def holding(self, held: Array) -> "StaticJacobian":
        xp, rows = namespace(self, held), held[:, None]
        holds = rows == xp.arange(len(held))
        return StaticJacobian(*(xp.where(rows == FREE, part, holds) for part in self))


def at_rest(sources: Iterable[Source], point: Point, continuous: bool) -> dict[Source, Array]:
    """The inputs at a constant point: leads and lags equal it, and time derivatives are zero."""
    by_kind = {PARAM: point.params, EXOGENOUS: point.exogenous}
    found: dict[Source, Array] = {
        source: by_kind.get(source[0], point.values) for source in sources
    }
    if continuous:
        found |= {source: np.zeros(len(vector)) for source, vector in found.items() if source[1]}
    return found


def evaluate(program: Program, point: Point, continuous: bool = False) -> Array:
    return program.at(at_rest(program.tape.sources, point, continuous))


def undate(blueprint: Blueprint, nodes: Sequence[Node]) -> list[Node]:
    """The nodes at a constant point."""

    def undated(leaf: Leaf) -> Node:
        if blueprint.continuous and leaf.shift:
            return ZERO
        return blueprint.graph.leaf(VARIABLE if leaf.kind == STEADY else leaf.kind, leaf.position)

    return blueprint.graph.substitute(nodes, undated)


class _Slopes:
    """The derivatives of some equations, summed over leads and lags.

    Time derivatives count in the magnitude alone.
    """

    def __init__(self, structure: Structure, equations: Nodes) -> None:
        program, self._continuous = structure.program(equations), structure.blueprint.continuous
        moving = frozenset(s for s in program.tape.sources if s[0] in (VARIABLE, STEADY))
        self._program, by_source = program.partials(moving)
        self._sources = [source for source, triples in by_source.items() for _ in triples]
        entries = [triple for triples in by_source.values() for triple in triples]
        self.pattern = Pattern.of((len(equations), len(equations)), entries)

    def at(self, point: Point, root: float | None = None) -> StaticJacobian:
        pattern, size = self.pattern, self.pattern.shape[0]
        values = evaluate(self._program, point, self._continuous)[pattern.entries]
        places = pattern.rows.astype(np.int64) * size + pattern.columns
        with np.errstate(all="ignore"):
            if root is not None:
                values = values * np.array([root**s * (k == VARIABLE) for k, s in self._sources])
            parts = [values, finite_size(values)]
            if self._continuous and root is None:
                levels = np.array([order == 0 for _, order in self._sources], bool)
                parts[0] = namespace(values).where(levels, values, 0.0)
            sums = [sum_by(places, part, size**2) for part in parts]
        return StaticJacobian(*(flat.reshape(pattern.shape) for flat in sums))


class SteadyProblem:
    """The equations with every lead and lag equal, or with every time derivative zero.

    Unit roots make some equations redundant. `held` then says, for each equation, which variable
    is held at its guess in place of that equation, or FREE.
    """

    def __init__(self, structure: Structure) -> None:
        blueprint = structure.blueprint
        self.structure, self.fingerprint = structure, structure.fingerprint
        self.size = blueprint.variables.size
        static = blueprint.static_equations or blueprint.equations
        # With the dates gone, terms such as log(y) - log(y(-1)) cancel, as they do in Dynare.
        self.program = structure.program(undate(blueprint, static))
        self._static = structure.part(_Slopes, static)
        self.closed = np.array(sorted(blueprint.closed_form), np.int32)
        self.nothing_held = np.full(self.size, FREE, np.int32)
        self.root = Root(self.held_residual, self._held_system)
        self.searches = itertools.count()

    def start(self, guess: Point) -> Point:
        """The guess, with the closed form wherever there is one."""
        if not len(self.closed):
            return guess
        nodes = [self.structure.blueprint.closed_form[at] for at in self.closed.tolist()]
        inputs = {(PARAM, 0): guess.params, (EXOGENOUS, 0): guess.exogenous}
        closed = self.structure.program(nodes).at(inputs)
        return guess._replace(values=assign(guess.values, self.closed, closed))

    def residual(self, point: Point) -> Array:
        return evaluate(self.program, point)

    def jacobian(self, point: Point) -> StaticJacobian:
        return self._static.at(point)

    def dynamic_jacobian(self, point: Point, root: float) -> StaticJacobian:
        """That of the dynamic equations, for deviations that grow at the rate `root`."""
        return self.structure.part(_Slopes, self.structure.blueprint.equations).at(point, root)

    def held_residual(self, values: Array, guess: Point, held: Array) -> Array:
        residual = self.residual(guess._replace(values=values))
        return namespace(residual, held).where(
            held == FREE, residual, (values - guess.values)[held]
        )

    def held_jacobian(self, values: Array, guess: Point, held: Array) -> StaticJacobian:
        return self.jacobian(guess._replace(values=values)).holding(held)

    def running_off(self, point: Point, residual: Array, jacobian: StaticJacobian) -> Array:
        """The variables that Newton's method would still move far, such as x in exp(x) = 1e-14."""
        weights = jacobian.scale(point.values).weights
        with np.errstate(all="ignore"):
            matrix = weights[:, None] * jacobian.matrix * unit(point.values)
            return abs(solve(matrix, weights * residual)) > FAR

    @cached_property
    def levels(self) -> tuple[np.ndarray, np.ndarray]:
        """The level at which each equation, and each variable, is solved."""
        static = self.structure.incidence(self.program.outputs)
        # A unit root can cancel a variable. The pattern before cancellation still orders blocks.
        uncancelled: list[list[int]] = [[] for _ in range(self.size)]
        for row, column in zip(
            self._static.pattern.rows, self._static.pattern.columns, strict=True
        ):
            uncancelled[row].append(int(column))
        found = blocks.levels(static) or blocks.levels(uncancelled) or []
        of_equation, of_variable = np.zeros((2, self.size), np.int32)
        for level, parts in enumerate(found):
            for part in parts:
                of_equation[part.equations] = of_variable[part.variables] = level
        return of_equation, of_variable

    def _held_system(self, values: Array, guess: Point, held: Array) -> LinearSystem:
        jacobian = self.held_jacobian(values, guess, held)
        return dense_system(jacobian.matrix, jacobian.scale(values).weights)
