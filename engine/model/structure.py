"""The part of a model that does not change with its parameters, and all that is built from it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from macrodiff.errors import ModelError, listing
from macrodiff.graph import blocks
from macrodiff.graph.expressions import Node
from macrodiff.graph.program import Program
from macrodiff.model.blueprint import GIVEN, PINNED, SOLVED, VARIABLE, Blueprint
from macrodiff.runtime.staging import Array, Memo

T = TypeVar("T")

MAX_VARIABLES = 20_000
"""Counting the auxiliary variables of long leads and lags. The solvers hold dense square blocks."""


class Given(NamedTuple):
    """What the user has set, as flat vectors: the GIVEN and PINNED leaves of a blueprint."""

    values: Array
    pinned: Array


class Structure:
    """Compared by identity, so that compiled code is shared by all models made from one."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint = blueprint
        self.graph = blueprint.graph
        self.memo = Memo(size=24)
        self._programs: dict[tuple[Node, ...], Program] = {}
        self._parts: dict[Any, Any] = {}
        check_size(blueprint.name, blueprint.variables.size)
        self._check_solvable()

    def program(self, outputs: Sequence[Node]) -> Program:
        key = tuple(outputs)
        if key not in self._programs:
            self._programs[key] = Program(self.graph, key)
        return self._programs[key]

    def part(self, build: Callable[..., T], *options: Any) -> T:
        """`build(self, *options)`, made once."""
        if (build, options) not in self._parts:
            self._parts[build, options] = build(self, *options)
        return self._parts[build, options]

    def set_up(self, nodes: Sequence[Node], given: Given, solved: Sequence[Array] = ()) -> Array:
        """The values of set-up nodes, given the experiment's steady states so far."""
        inputs = {(SOLVED, number): values for number, values in enumerate(solved)}
        return self.program(nodes).at(
            {(GIVEN, 0): given.values, (PINNED, 0): given.pinned} | inputs
        )

    def incidence(self, equations: Sequence[Node]) -> list[list[int]]:
        """The variables that each equation uses, at any lead or lag."""
        return [
            sorted({leaf.position for leaf in self.graph.leaves([node]) if leaf.kind == VARIABLE})
            for node in equations
        ]

    def describe_equations(self, positions: Sequence[int]) -> str:
        labels = self.blueprint.equation_labels
        return _plural("equation", [labels[position] for position in positions])

    def describe_variables(self, positions: Sequence[int]) -> str:
        labels = self.blueprint.variables.labels
        return _plural("variable", [labels[position] for position in positions])

    @cached_property
    def fingerprint(self) -> str | None:
        """A digest of the equations. None if they hold opaque code, which cannot be compared."""
        blueprint = self.blueprint
        form = (blueprint.variables.size, blueprint.continuous, blueprint.jumps, *blueprint.growth)
        return self.graph.digest(blueprint.equations + (blueprint.static_equations or ()), form)

    @cached_property
    def dynamic_incidence(self) -> list[list[int]]:
        return self.incidence(self.blueprint.equations)

    def _check_solvable(self) -> None:
        name, variables = self.blueprint.name, self.blueprint.variables.size
        equations = len(self.blueprint.equations)
        if variables == 0:
            raise ModelError(f"Model {name!r} has no variables.")
        over, under = blocks.faults(self.dynamic_incidence, variables)
        problems = []
        if over.equations:
            held = f"only {self.describe_variables(over.variables)}" if over.variables else ""
            problems.append(
                f"Too many equations: {self.describe_equations(over.equations)} can determine "
                f"{held or 'no variable'}."
            )
        if under.variables:
            held = f"only {self.describe_equations(under.equations)}" if under.equations else ""
            problems.append(
                f"Too few equations: {held or 'no equation'} can determine "
                f"{self.describe_variables(under.variables)}."
            )
        if problems:
            fault = "is singular"
            if equations != variables:
                fault = f"has {_count(equations, 'equation')} for {_count(variables, 'variable')}"
            raise ModelError(" ".join([f"Model {name!r} {fault}.", *problems]))


def check_size(name: str, variables: int) -> None:
    if variables > MAX_VARIABLES:
        raise ModelError(
            f"Model {name!r} has {variables} variables, counting one for each period of a long "
            f"lead or lag. The limit is {MAX_VARIABLES}."
        )


def _plural(noun: str, labels: list[str]) -> str:
    return f"{noun}{'s' * (len(labels) != 1)} {listing(labels, most=20)}"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
