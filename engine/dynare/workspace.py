"""The values that names have outside the model, as the file's statements change them."""

import math
from collections.abc import Iterable, Sequence

from macrodiff.dynare.evaluation import evaluate, special_constant
from macrodiff.dynare.expressions import Expression, Step
from macrodiff.dynare.source import Fault
from macrodiff.dynare.symbols import LOCAL, Symbols
from macrodiff.graph.expressions import ZERO, Graph, Node
from macrodiff.model.blueprint import EXOGENOUS, GIVEN, PARAM, VARIABLE, derived_param

UNKNOWN = "unknown"
"""The kind of leaf for a value that the reader cannot know. It is an error only if it is needed."""

_MATLAB_CONSTANTS = {"pi": math.pi, "eps": 2.0**-52, "true": 1.0, "false": 0.0}
_MATLAB_FUNCTIONS = ("floor", "ceil", "log1p", "expm1")


class Workspace:
    def __init__(self, graph: Graph, symbols: Symbols) -> None:
        self.graph, self.symbols = graph, symbols
        self.variables = [ZERO] * len(symbols.names[VARIABLE])
        self.exogenous = [ZERO] * len(symbols.names[EXOGENOUS])
        self.params: list[Node | None] = [None] * len(symbols.names[PARAM])
        self.matlab: dict[str, Node | list[Node]] = {}
        """MATLAB's scalars and vectors. A parameter's own assignment also leaves a copy here."""
        self.defaults: dict[str, float] = {}
        self.effective: dict[str, int] = {}
        """Where each parameter's last assignment stands. Users can change only that one."""
        self.hints: dict[str, str] = {}
        """What to add to the message if a parameter turns out to have no value."""
        self._faults: list[Fault] = []

    def evaluate(self, expression: Expression) -> Node:
        return evaluate(self.graph, expression, self._resolve)

    def evaluate_matlab(self, expression: Expression) -> Node:
        return evaluate(self.graph, expression, self._resolve_matlab)

    def assign_param(self, name: str, formula: Node, at: int) -> Node:
        position = self.symbols.require(name, at, PARAM).position
        value = self.graph.value(formula)
        if value is not None and math.isnan(value):
            node = self.unknown(f"The value of the parameter {name!r} is not a real number.", at)
        elif self.effective.get(name) != at:
            node = formula
        elif value is None:
            self.defaults.pop(name, None)
            node = derived_param(self.graph, position, formula)
        else:
            self.defaults[name] = value
            node = self.graph.leaf(GIVEN, position)
        self.params[position] = node
        return node

    def param(self, position: int, at: int) -> Node:
        """A parameter's present value, for a use at offset `at`."""
        node = self.params[position]
        if node is not None:
            return node
        name = self.symbols.names[PARAM][position]
        if name in self.effective:
            return self.unknown(f"The parameter {name!r} is needed before it is assigned.", at)
        hint = self.hints.get(name, "")
        return self.unknown(f"The parameter {name!r} is never given a value.{hint}", at)

    def unknown(self, message: str, at: int) -> Node:
        self._faults.append(Fault(message, at))
        return self.graph.leaf(UNKNOWN, len(self._faults) - 1)

    def require_known(self, nodes: Iterable[Node]) -> None:
        for leaf in self.graph.leaves(nodes):
            if leaf.kind == UNKNOWN:
                raise self._faults[leaf.position]

    def _resolve(self, step: Step, operands: Sequence[Node]) -> Node:
        _, name, _, at = step
        symbol = self.symbols.find(name, at)
        if symbol is None or symbol.kind == LOCAL:
            return self._resolve_matlab(step, operands)
        if operands:
            raise Fault(f"{name!r} cannot take a lead or a lag outside the model block.", at)
        if symbol.kind == PARAM:
            return self.param(symbol.position, at)
        return (self.variables if symbol.kind == VARIABLE else self.exogenous)[symbol.position]

    def _resolve_matlab(self, step: Step, operands: Sequence[Node]) -> Node:
        _, name, _, at = step
        value = self.matlab.get(name)
        if name == "oo_.steady_state":
            value = self.variables
        elif name == "M_.params":
            value = [self.param(position, at) for position in range(len(self.params))]
        if isinstance(value, int) and not operands:
            return value
        if isinstance(value, list) and len(operands) == 1:
            index = self.graph.value(operands[0])
            if index is not None and index.is_integer() and 1 <= index <= len(value):
                return value[int(index) - 1]
        if value is None and name in _MATLAB_FUNCTIONS and len(operands) == 1:
            return self.graph.apply(name, *operands)
        if value is not None or operands or "." in name:
            return self.unknown(f"Evaluating {name!r} here needs MATLAB, which is not run.", at)
        if name in _MATLAB_CONSTANTS:
            return self.graph.constant(_MATLAB_CONSTANTS[name])
        constant = special_constant(self.graph, name)
        if constant is None:
            raise self.symbols.unknown(name, at, self.matlab)
        return constant
