"""The steady_state_model block."""

import contextlib
from collections.abc import Mapping, Sequence

from macrodiff.dynare.evaluation import evaluate, special_constant
from macrodiff.dynare.expressions import Step
from macrodiff.dynare.keywords import RAMSEY
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import Assignment, Statement, ValueBlock, check_options, commands
from macrodiff.dynare.symbols import LOCAL, UNUSED, Symbols
from macrodiff.errors import ModelError, unknown_name
from macrodiff.graph.expressions import Graph, Leaf, Node
from macrodiff.model.blueprint import EXOGENOUS, PARAM, VARIABLE

_CHANGES_IT = "then changes it, so its result would depend on how often it has run. Use two names."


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
        self.guesses: dict[int, Node] = {}
        """Under Ramsey policy these replace `variables`, as they depend on the instruments."""
        self.first_use: dict[str, int] = {}
        self._is_conditional = bool(commands(statements, RAMSEY))
        self._found = self.guesses if self._is_conditional else self.variables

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

    def adopt(self, formulas: Mapping[str, Node], at: int) -> None:
        """Take the results of a Python function, which stands in for the block."""
        names, graph = self._symbols.names, self._graph
        for name, node in formulas.items():
            kind, position, _ = self._symbols.find(name, at) or ("", 0, 0)
            if kind == VARIABLE:
                self._found[position] = node
            elif kind == PARAM and node != graph.leaf(PARAM, position):
                self.params.append((name, at, node))
            elif kind not in (PARAM, UNUSED):
                known = names[VARIABLE] + names[PARAM]
                raise unknown_name("variable or parameter from steady_state:", name, known)
        read = {names[x.kind][x.position] for x in graph.leaves(formulas.values())}
        for name in (name for name, _, _ in self.params if name in read):
            raise ModelError(f"steady_state reads the parameter {name!r} and {_CHANGES_IT}")

    def add_auxiliaries(self, definitions: Mapping[int, Node]) -> None:
        """Give a formula to each auxiliary variable whose inputs have one."""
        graph, known = self._graph, self.variables

        def at_rest(leaf: Leaf) -> Node:
            is_input = leaf.kind in (PARAM, EXOGENOUS)
            return graph.leaf(leaf.kind, leaf.position) if is_input else known[leaf.position]

        for position, definition in definitions.items() if known else ():
            with contextlib.suppress(KeyError):
                [known[position]] = graph.substitute([definition], at_rest)

    def _assign(self, assignment: Assignment) -> None:
        name, value, at = assignment[:3]
        node = evaluate(self._graph, value, self._resolve)
        if self._symbols.find(name, at):
            kind, position, _ = self._symbols.require(name, at, VARIABLE, PARAM, LOCAL, UNUSED)
            if kind == VARIABLE:
                self._found[position] = node
            elif kind == PARAM and self._last[name] is assignment:
                if self._is_conditional and any(
                    x.kind == VARIABLE for x in self._graph.leaves([node])
                ):
                    raise Fault("A parameter cannot depend on the planner's instruments.", at)
                self.params.append((name, at, node))
                node = self._graph.leaf(PARAM, position)
        self._values[name] = node

    def _resolve(self, step: Step, operands: Sequence[Node]) -> Node:
        _, name, _, at = step
        symbol = self._symbols.find(name, at)
        if operands and (symbol or name in self._values):
            raise Fault(f"{name!r} cannot take a lead or a lag in steady_state_model.", at)
        if operands:
            advice = "A Python function can stand in for this block: see steady_state."
            raise Fault(f"Unknown function {name!r}; external ones are not supported. {advice}", at)
        if name in self._values:
            return self._values[name]
        if symbol and symbol.kind == PARAM and name in self._last:
            raise Fault(f"steady_state_model reads the parameter {name!r} and {_CHANGES_IT}", at)
        if symbol and symbol.kind == VARIABLE and self._is_conditional:
            return self._graph.leaf(VARIABLE, symbol.position)
        if symbol and symbol.kind in (PARAM, EXOGENOUS):
            self.first_use.setdefault(name, at)
            return self._graph.leaf(symbol.kind, symbol.position)
        if symbol or name in self._last:
            raise Fault(f"{name!r} is used before steady_state_model gives it a value.", at)
        constant = special_constant(self._graph, name)
        if constant is None:
            raise self._symbols.unknown(name, at, self._values)
        return constant
