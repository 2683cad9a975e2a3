"""The values that names have outside the model, as the file's statements change them."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from macrodiff.dynare.contents import Contents
from macrodiff.dynare.evaluation import FUNCTIONS, evaluate, special_constant
from macrodiff.dynare.expressions import Expression, Step
from macrodiff.dynare.source import Fault
from macrodiff.dynare.symbols import LOCAL, UNUSED
from macrodiff.errors import SolveError
from macrodiff.graph.expressions import ZERO, Leaf, Node
from macrodiff.graph.operations import OPERATIONS
from macrodiff.model.blueprint import (
    EXOGENOUS,
    GIVEN,
    PARAM,
    PINNED,
    SOLVED,
    VARIABLE,
    Nodes,
    SteadyRequest,
    derived_param,
)

UNKNOWN = "unknown"
"""The kind of leaf for a value that the reader cannot know. It is an error only if it is needed."""


class State(NamedTuple):
    variables: Nodes
    exogenous: Nodes


class Workspace:
    """Values are nodes. Those that come from a steady state are SOLVED leaves until needed."""

    def __init__(self, contents: Contents, editable: Mapping[str, int] | None = None) -> None:
        """`editable` tells which assignment of each parameter, from 1, users can change."""
        self.contents, self.graph, self.symbols = contents, contents.graph, contents.symbols
        names = self.symbols.names
        self.variables = [ZERO] * len(names[VARIABLE])
        self.exogenous = [ZERO] * len(names[EXOGENOUS])
        self.params: list[Node | None] = [None] * len(names[PARAM])
        self.unused: dict[str, Node] = {}
        self.native: Callable[[Expression, Mapping[str, Node]], list[Node]] = lambda *_: []
        """Evaluates an expression that holds names of MATLAB's, given the declared ones."""
        self.frozen: dict[str, int] = {}
        """The free parameters whose values have been used as plain numbers, and where."""
        self._examined: set[Node] = set()
        self.assignments: Counter[str] = Counter()
        self.defaults: dict[str, float] = {}
        self.fixed: dict[str, float] = {}
        """Values that replace whatever the file gives these parameters."""
        self.requests: list[SteadyRequest] = []
        self.solvers: list[Callable[[], list[float]]] = []
        """For each request, what solves it."""
        self._editable = editable or {}
        self._assigned_at: dict[str, int] = {}
        self._solutions: dict[int, list[float] | SolveError] = {}
        self._values: dict[Node, float] = {}
        self._faults: list[Fault] = []
        self._lacking: dict[tuple[int, int], Node] = {}
        self._unset: dict[Node, str] = {}

    def state(self) -> State:
        return State(tuple(self.variables), tuple(self.exogenous))

    def restore(self, state: State) -> None:
        self.variables, self.exogenous = map(list, state)

    def evaluate(self, expression: Expression) -> Node:
        nodes = self.evaluate_each(expression)
        message = f"One number is needed here, but MATLAB code gives {len(nodes)}."
        return nodes[0] if len(nodes) == 1 else self.unknown(message, expression[0].at)

    def evaluate_each(self, expression: Expression) -> list[Node]:
        """One value, or the elements of a MATLAB vector."""
        named = [
            step
            for step in expression
            if step.kind == "name" or (step.kind == "call" and step.detail.lower() not in FUNCTIONS)
        ]
        found = {step.detail: self._declared(step) for step in reversed(named)}
        declared = {name: node for name, node in found.items() if node is not None}
        if len(declared) < len(found):
            return self.native(expression, declared)
        return [evaluate(self.graph, expression, lambda step, _: declared[step.detail])]

    def fix(self, values: Mapping[str, float]) -> None:
        self.fixed = dict(values)
        for name, value in values.items():
            self.params[self.symbols.names[PARAM].index(name)] = self.graph.constant(value)

    def assign_param(self, name: str, formula: Node, at: int, recurs: bool = False) -> Node:
        """An assignment that `recurs`, as the closed form's do, counts once for all its runs."""
        position = self.symbols.require(name, at, PARAM).position
        self.assignments[name] += not recurs or self._assigned_at.get(name) != at
        self._assigned_at[name] = at
        formula = self.graph.constant(self.fixed[name]) if name in self.fixed else formula
        value = self.graph.value(formula)
        if value is not None and math.isnan(value):
            node = self.unknown(f"The value of the parameter {name!r} is not a real number.", at)
        elif self._editable.get(name) != self.assignments[name]:
            node = formula
        elif value is None:
            node = derived_param(self.graph, position, formula)
        else:
            self.defaults[name] = value
            node = self.graph.leaf(GIVEN, position)
        self.params[position] = node
        return node

    def param(self, position: int, at: int | None = None) -> Node:
        """A parameter's present value, for a use at offset `at`, or else in the model."""
        node, name = self.params[position], self.symbols.names[PARAM][position]
        if node is not None:
            return node
        key = position, self.contents.uses.get(name, 0) if at is None else at
        if key not in self._lacking:
            message = f"The parameter {name!r} {self.contents.lacking[name]}"
            self._lacking[key] = self.unknown(message, key[1])
            self._unset[self._lacking[key]] = name
        return self._lacking[key]

    def values(self, nodes: Sequence[Node]) -> list[float]:
        """With the file's own parameters. What is unknown is NaN."""
        graph, known = self.graph, self._values
        pending = [node for node in nodes if node not in known]
        while pending:
            node = pending[-1]
            if missing := [x for x in graph.operands[node] if x not in known]:
                pending += missing
            elif pending.pop() not in known:
                known[node] = self._value(node)
        return [known[node] for node in nodes]

    def numbers(self, nodes: Sequence[Node]) -> list[float]:
        """The values of nodes that must be known."""
        self.require_known(nodes)
        return self.values(nodes)

    def frozen_numbers(self, nodes: Sequence[Node], at: int) -> list[float]:
        """As `numbers`, for results that will not follow a change in the parameters."""
        graph, pending, seen = self.graph, list(nodes), set()
        while pending:
            if (node := pending.pop()) not in self._examined and node not in seen:
                seen.add(node)
                pending += graph.operands[node]
        leaves = [node for node in seen if graph.operations[node] == "leaf"]
        self.require_known(leaves)
        for kind, position, _ in graph.leaves(leaves):
            if kind in (GIVEN, SOLVED):
                name = self.symbols.names[PARAM][position] if kind == GIVEN else "the steady state"
                self.frozen.setdefault(name, at)
        self._examined |= seen
        return self.values(nodes)

    def constants(self, values: Iterable[float]) -> Nodes:
        return tuple(map(self.graph.constant, values))

    def settle(self, nodes: Sequence[Node]) -> Nodes:
        """The nodes as constants."""
        return self.constants(self.numbers(nodes))

    def without_solves(self, nodes: Sequence[Node]) -> Nodes:
        """Replace each solved value by the guess from which its solve started."""
        guesses: list[list[Node]] = []

        def guess_for(leaf: Leaf) -> Node | None:
            return guesses[leaf.shift][leaf.position] if leaf.kind == SOLVED else None

        count = max((x.shift + 1 for x in self.graph.leaves(nodes) if x.kind == SOLVED), default=0)
        for request in self.requests[:count]:
            guesses.append(self.graph.substitute(request.guess, guess_for))
        return tuple(self.graph.substitute(nodes, guess_for))

    def _value(self, node: Node) -> Any:
        operation, payload = self.graph.operations[node], self.graph.payloads[node]
        operands = np.array([self._values[x] for x in self.graph.operands[node]])
        if operation == "constant":
            return payload
        if operation == "call":
            return np.asarray(payload.function(operands))
        if operation == "output":
            return float(operands[0, payload])
        if operation != "leaf":
            with np.errstate(all="ignore"):
                return float(OPERATIONS[operation](np, *operands))
        if payload.kind == SOLVED:
            return self._solution(payload.shift)[payload.position]
        if payload.kind == GIVEN:
            return self.defaults.get(self.symbols.names[PARAM][payload.position], math.nan)
        return 0.0 if payload.kind == PINNED else math.nan

    def _solution(self, number: int) -> list[float]:
        """Earlier solves come first, in a loop, as each may start from the one before."""
        needed, pending = {number}, [number] * (number not in self._solutions)
        while pending:
            request = self.requests[pending.pop()]
            leaves = self.graph.leaves(request.params + request.exogenous + request.guess)
            earlier = {x.shift for x in leaves if x.kind == SOLVED} - needed - set(self._solutions)
            needed |= earlier
            pending += earlier
        for one in sorted(needed - set(self._solutions)):
            try:
                self._solutions[one] = self.solvers[one]()
            except SolveError as error:
                self._solutions[one] = error
        found = self._solutions[number]
        if isinstance(found, SolveError):
            raise found
        return found

    def unknown(self, message: str, at: int) -> Node:
        self._faults.append(Fault(message, at))
        return self.graph.leaf(UNKNOWN, len(self._faults) - 1)

    def require_known(self, nodes: Iterable[Node]) -> None:
        for leaf in self.graph.leaves(nodes):
            if leaf.kind == UNKNOWN:
                fault, name = self._faults[leaf.position], self._unset.get(self.graph.leaf(*leaf))
                hint = self.contents.misspelling(name) if name else ""
                raise Fault(fault.message + hint, fault.at)

    def _declared(self, step: Step) -> Node | None:
        _, name, operands, at = step
        symbol = self.symbols.find(name, at)
        if symbol is None or symbol.kind == LOCAL:
            return None if operands else special_constant(self.graph, name)
        if operands:
            raise Fault(f"{name!r} cannot take a lead or a lag outside the model block.", at)
        if symbol.kind == UNUSED:
            return self.unused.get(name, ZERO)
        kind, position, _ = self.symbols.require(name, at, VARIABLE, EXOGENOUS, PARAM)
        if kind == PARAM:
            return self.param(position, at)
        return (self.variables if kind == VARIABLE else self.exogenous)[position]
