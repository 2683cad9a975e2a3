"""The steady_state_model block."""

from collections.abc import Sequence

from macrodiff.dynare.evaluation import evaluate, special_constant
from macrodiff.dynare.expressions import Step
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import Assignment, Statement, ValueBlock, check_options
from macrodiff.dynare.symbols import LOCAL, Symbols
from macrodiff.graph.expressions import Graph, Node
from macrodiff.model.blueprint import EXOGENOUS, PARAM, VARIABLE


class ClosedForm:
    """The block's results, as nodes of PARAM and EXOGENOUS leaves.

    A PARAM leaf stands for the value that the parameter has once the block has run.
    """

    def __init__(self, graph: Graph, symbols: Symbols, statements: Sequence[Statement]) -> None:
        self._graph, self._symbols = graph, symbols
        self._values: dict[str, Node] = {}
        self.variables: dict[int, Node] = {}
        self.params: list[tuple[str, int, Node]] = []
        """Each parameter that the block sets, in order, with its place and its formula."""
        self.first_use: dict[str, int] = {}

        blocks = [
            block
            for block in statements
            if isinstance(block, ValueBlock) and block.keyword == "steady_state_model"
        ]
        self.exists = bool(blocks)
        self._last = {entry.name: entry for block in blocks for entry in block.assignments}
        for block in blocks:
            check_options(block.keyword, block.options, ())
            for assignment in block.assignments:
                self._assign(assignment)

    def _assign(self, assignment: Assignment) -> None:
        name, value, at, _ = assignment
        node = evaluate(self._graph, value, self._resolve)
        if self._symbols.find(name, at):
            kind, position, _ = self._symbols.require(name, at, VARIABLE, PARAM, LOCAL)
            if kind == VARIABLE:
                self.variables[position] = node
            elif kind == PARAM and self._last[name] is assignment:
                self.params.append((name, at, node))
                node = self._graph.leaf(PARAM, position)
        self._values[name] = node

    def _resolve(self, step: Step, operands: Sequence[Node]) -> Node:
        _, name, _, at = step
        symbol = self._symbols.find(name, at)
        if operands and (symbol or name in self._values):
            raise Fault(f"{name!r} cannot take a lead or a lag in steady_state_model.", at)
        if operands:
            raise Fault(f"Unknown function {name!r}; external ones are not supported.", at)
        if name in self._values:
            return self._values[name]
        if symbol and symbol.kind == PARAM and name in self._last:
            raise Fault(
                f"steady_state_model reads the parameter {name!r} and then changes it, so its "
                "result would depend on how often it has run. Use two names.",
                at,
            )
        if symbol and symbol.kind in (PARAM, EXOGENOUS):
            self.first_use.setdefault(name, at)
            return self._graph.leaf(symbol.kind, symbol.position)
        if symbol or name in self._last:
            raise Fault(f"{name!r} is used before steady_state_model gives it a value.", at)
        constant = special_constant(self._graph, name)
        if constant is None:
            raise self._symbols.unknown(name, at, self._values)
        return constant
