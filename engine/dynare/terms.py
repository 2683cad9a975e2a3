"""The expressions of the model block, and the auxiliary variables that some of them need."""

from collections.abc import Callable, Collection, Sequence

from macrodiff.dynare.evaluation import FUNCTIONS, evaluate, special_constant
from macrodiff.dynare.expressions import Expression, Step
from macrodiff.dynare.limits import MAX_REWRITTEN_NODES
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import Assignment
from macrodiff.dynare.symbols import LOCAL, NOUNS, Symbols
from macrodiff.dynare.trends import DATED
from macrodiff.errors import suggestion
from macrodiff.graph.expressions import Graph, Leaf, Node
from macrodiff.model.blueprint import EXOGENOUS, MAX_SHIFT, PARAM, STEADY, VARIABLE


class Terms:
    def __init__(self, graph: Graph, symbols: Symbols) -> None:
        self._graph, self._symbols = graph, symbols
        self._locals: dict[str, Node] = {}
        self._auxiliaries: dict[Node, int] = {}
        self._rewritten = 0
        self.definitions: dict[int, Node] = {}
        """What each auxiliary variable equals, by its position."""
        self.first_use: dict[str, int] = {}
        """Where each parameter first appears."""

    def evaluate(self, expression: Expression) -> Node:
        return evaluate(self._graph, expression, self._resolve)

    def define_local(self, local: Assignment) -> None:
        symbol = self._symbols.find(local.name, local.at)
        if local.name in self._locals or (symbol and symbol.kind != LOCAL):
            raise Fault(
                f"{local.name!r} is already {NOUNS[symbol.kind if symbol else LOCAL]}.", local.at
            )
        self._locals[local.name] = self.evaluate(local.value)

    def leads_as_changes(
        self, nodes: Sequence[Node], chosen: Collection[int], at: int
    ) -> list[Node]:
        """x(+1) becomes x plus a change, which the terminal condition sets to zero."""
        graph = self._graph

        def replace(leaf: Leaf) -> Node | None:
            kind, position, shift = leaf
            if kind != VARIABLE or shift < 1 or (chosen and position not in chosen):
                return None
            if shift > 1 and chosen:
                raise Fault("With a list of variables, this takes no lead beyond one.", at)
            now = graph.leaf(kind, position)
            change = graph.apply("sub", now, graph.leaf(kind, position, -1))
            number = self._auxiliary("AUX_DIFF_FWRD", change)
            return graph.reduce(
                "add", [now, *(graph.leaf(kind, number, k + 1) for k in range(shift))]
            )

        return graph.substitute(nodes, replace)

    def leads_of_one(self, nodes: Sequence[Node]) -> list[Node]:
        """With a variable for each step of a longer lead, each can have its own terminal value."""

        def replace(leaf: Leaf) -> Node | None:
            if leaf.kind != VARIABLE or leaf.shift < 2:
                return None
            node = self._graph.leaf(VARIABLE, leaf.position, 1)
            for _ in range(leaf.shift - 1):
                node = self._graph.leaf(VARIABLE, self._auxiliary("AUX_ENDO_LEAD", node), 1)
            return node

        return self._graph.substitute(nodes, replace)

    def _auxiliary(self, prefix: str, definition: Node) -> int:
        if definition not in self._auxiliaries:
            position = self._symbols.add_auxiliary(f"{prefix}_{len(self.definitions) + 1}")
            self._auxiliaries[definition], self.definitions[position] = position, definition
        return self._auxiliaries[definition]

    def _resolve(self, step: Step, operands: Sequence[Node]) -> Node:
        _, name, _, at = step
        if name in self._locals:
            if operands:
                raise Fault(f"The model-local variable {name!r} cannot take a lead or a lag.", at)
            return self._locals[name]
        symbol = self._symbols.find(name, at)
        if symbol is None:
            return self._undeclared(step, operands)
        kind, position, _ = symbol
        if kind == LOCAL:
            raise Fault(f"The model-local variable {name!r} is used before its definition.", at)
        shift = self._graph.value(operands[0]) if operands else 0.0
        if len(operands) > 1 or shift is None or not shift.is_integer():
            raise Fault(f"A lead or lag must be a whole number. Is a '*' missing after {name}?", at)
        if kind == PARAM:  # Dynare ignores a lead or lag on a parameter.
            self.first_use.setdefault(name, at)
            return self._graph.leaf(PARAM, position)
        if kind == VARIABLE and position in self._symbols.predetermined:
            shift -= 1
        if kind not in DATED:
            self._symbols.require(name, at, *DATED)  # Says what it is instead.
        return self._shifted(Leaf(kind, position), int(shift), at)

    def _undeclared(self, step: Step, operands: Sequence[Node]) -> Node:
        (_, name, _, at), graph = step, self._graph
        if name.lower() == "steady_state" and len(operands) == 1:
            return self._rewrite(operands[0], lambda leaf: self._steady_leaf(leaf, at), at)
        if name.lower() == "diff" and len(operands) == 1:
            lagged = self._rewrite(operands[0], lambda leaf: self._shifted(leaf, -1, at), at)
            return graph.apply("sub", operands[0], lagged)
        if name.lower() == "expectation" and len(operands) == 2:
            date = int(graph.value(operands[0]) or 0)
            ahead = self._rewrite(operands[1], lambda leaf: self._shifted(leaf, -date, at), at)
            return self._shifted(Leaf(VARIABLE, self._auxiliary("AUX_EXPECT", ahead)), date, at)
        if operands and graph.value(operands[0]) is None:
            hint = suggestion(name, [*FUNCTIONS, "steady_state", "diff"])
            hint = hint if "Did you mean" in hint else ""
            raise Fault(f"Unknown function {name!r}; external ones are not supported.{hint}", at)
        constant = None if operands else special_constant(graph, name)
        if constant is None:
            raise self._symbols.unknown(name, at, self._locals)
        return constant

    def _shifted(self, leaf: Leaf, periods: int, at: int) -> Node:
        if abs(leaf.shift + periods) > MAX_SHIFT:
            raise Fault(f"This lead or lag is over the limit of {MAX_SHIFT} periods.", at)
        return self._graph.leaf(leaf.kind, leaf.position, leaf.shift + periods)

    def _rewrite(self, node: Node, replace: Callable[[Leaf], Node], at: int) -> Node:
        self._rewritten += len(self._graph.ancestors([node]))
        if self._rewritten > MAX_REWRITTEN_NODES:
            limit = f"the limit of {MAX_REWRITTEN_NODES:,} operations"
            raise Fault(f"The contents of diff, EXPECTATION and STEADY_STATE are over {limit}.", at)
        return self._graph.substitute([node], lambda x: replace(x) if x.kind in DATED else None)[0]

    def _steady_leaf(self, leaf: Leaf, at: int) -> Node:
        if leaf.kind != VARIABLE:
            noun = "exogenous series" if leaf.kind == EXOGENOUS else "trend"
            name = self._symbols.names[leaf.kind][leaf.position]
            raise Fault(f"STEADY_STATE() cannot hold the {noun} {name!r}.", at)
        return self._graph.leaf(STEADY, leaf.position)
