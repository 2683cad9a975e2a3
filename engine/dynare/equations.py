"""The residuals of the model blocks."""

from collections.abc import Callable, Sequence

from macrodiff.dynare.evaluation import FUNCTIONS, evaluate, special_constant
from macrodiff.dynare.expressions import Expression, Step, parse_inequality, parse_text
from macrodiff.dynare.keywords import MODEL_OPTIONS
from macrodiff.dynare.limits import MAX_REWRITTEN_NODES
from macrodiff.dynare.source import Fault, Source
from macrodiff.dynare.statements import (
    Assignment,
    Command,
    Equation,
    ModelBlock,
    Statement,
    check_options,
)
from macrodiff.dynare.symbols import LOCAL, NOUNS, Symbols
from macrodiff.errors import suggestion
from macrodiff.graph.expressions import Graph, Leaf, Node
from macrodiff.model.blueprint import (
    EXOGENOUS,
    MAX_SHIFT,
    PARAM,
    STEADY,
    VARIABLE,
    Nodes,
    complementarity,
)


class Equations:
    """`dynamic` and `static` match position by position. Neither holds the mcp bounds."""

    def __init__(
        self, graph: Graph, symbols: Symbols, source: Source, statements: Sequence[Statement]
    ) -> None:
        self._graph, self._symbols, self._source = graph, symbols, source
        self._locals: dict[str, Node] = {}
        self._rewritten = 0
        self._bounded: dict[int, Equation] = {}
        self._dynamic_only: list[tuple[int, int]] = []
        self._static_only: list[tuple[Node, int]] = []
        self.dynamic: list[Node] = []
        self.labels: list[str] = []
        self.linear = any("linear" in x.options for x in statements if isinstance(x, ModelBlock))
        self.first_use: dict[str, int] = {}
        """Where each parameter first appears."""
        for statement in statements:
            if isinstance(statement, Command) and statement.keyword == "model_options":
                check_options("model_options", statement.options, MODEL_OPTIONS)
            elif isinstance(statement, ModelBlock):
                check_options("model", statement.options, MODEL_OPTIONS)
                for entry in statement.entries:
                    if isinstance(entry, Assignment):
                        self._define_local(entry)
                    else:
                        self._add(entry)
        self.static = self._static()

    def warn_of_idle_bounds(self) -> None:
        if self._bounded:
            self._source.warn(
                "The mcp bounds have no effect, since the solver command lacks the lmmcp option.",
                next(iter(self._bounded.values())).at,
            )

    def with_bounds(self) -> Nodes:
        """The dynamic equations, with those that have mcp bounds as complementarity conditions."""
        equations = list(self.dynamic)
        seen = set()
        for row, equation in self._bounded.items():
            variable, lower, upper = self._bounds(equation)
            if variable in seen:
                raise Fault(
                    "This variable already has mcp bounds in another equation.", equation.at
                )
            seen.add(variable)
            equations[row] = complementarity(self._graph, equations[row], variable, lower, upper)
        return tuple(equations)

    def _bounds(self, equation: Equation) -> tuple[Node, Node | None, Node | None]:
        """The variable that complements the equation, and its lower and upper bounds."""
        sides = equation.bounds
        if sides is None:
            _, text, at = equation.tags["mcp"].string()
            sides = parse_text(text, at, parse_inequality)
        nodes = [None, *map(self._evaluate, sides), None]
        varying = [
            i
            for i, node in enumerate(nodes)
            if node is not None and any(leaf.kind != PARAM for leaf in self._graph.leaves([node]))
        ]
        i = varying[0] if varying else 0
        if len(varying) != 1 or (len(sides) == 3 and i != 2) or len(sides[i - 1]) != 1:
            raise Fault(
                "An mcp condition must compare one variable with numbers or parameters.",
                min(side[0].at for side in sides),
            )
        _, name, _, at = sides[i - 1][0]
        position = self._symbols.require(name, at, VARIABLE).position
        return self._graph.leaf(VARIABLE, position), nodes[i - 1], nodes[i + 1]

    def _define_local(self, local: Assignment) -> None:
        symbol = self._symbols.find(local.name, local.at)
        if local.name in self._locals or (symbol and symbol.kind != LOCAL):
            raise Fault(
                f"{local.name!r} is already {NOUNS[symbol.kind if symbol else LOCAL]}.", local.at
            )
        self._locals[local.name] = self._evaluate(local.value)

    def _add(self, equation: Equation) -> None:
        left, right, tags, bounds, at = equation
        for name in ("bind", "relax"):
            if name in tags:
                raise Fault(f"The occbin tag {name!r} is not supported.", tags[name].at)
        residual = self._evaluate(left)
        if right is not None:
            residual = self._graph.apply("sub", residual, self._evaluate(right))
        if "static" in tags:
            self._static_only.append((residual, at))
            return
        row = len(self.dynamic)
        if "dynamic" in tags:
            self._dynamic_only.append((row, at))
        if bounds and "mcp" in tags:
            raise Fault("This equation has bounds twice: in its mcp tag and after it.", at)
        if bounds or "mcp" in tags:
            self._bounded[row] = equation
        title = f"'{tags['name'].string().text}'" if "name" in tags else row + 1
        self.labels.append(f"{title} ({self._source.line_label(at)})")
        self.dynamic.append(residual)

    def _static(self) -> Nodes:
        if len(self._static_only) != len(self._dynamic_only):
            raise Fault(
                f"There are {len(self._static_only)} [static] and {len(self._dynamic_only)} "
                "[dynamic] equations, but they must come in pairs.",
                max(self._static_only, self._dynamic_only, key=len)[-1][1],
            )
        equations = list(self.dynamic)
        for (row, _), (residual, _) in zip(self._dynamic_only, self._static_only, strict=True):
            equations[row] = residual
        return tuple(equations)

    def _evaluate(self, expression: Expression) -> Node:
        return evaluate(self._graph, expression, self._resolve)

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
        return self._shifted(kind, position, int(shift), at)

    def _undeclared(self, step: Step, operands: Sequence[Node]) -> Node:
        _, name, _, at = step
        if name.lower() == "steady_state" and len(operands) == 1:
            return self._rewrite(operands[0], self._steady_leaf, at)
        if name.lower() == "diff" and len(operands) == 1:
            lagged = self._rewrite(operands[0], self._lagged_leaf, at)
            return self._graph.apply("sub", operands[0], lagged)
        if operands and self._graph.value(operands[0]) is None:
            hint = suggestion(name, [*FUNCTIONS, "steady_state", "diff"])
            raise Fault(f"Unknown function {name!r}; external ones are not supported.{hint}", at)
        constant = None if operands else special_constant(self._graph, name)
        if constant is None:
            raise self._symbols.unknown(name, at, self._locals)
        return constant

    def _shifted(self, kind: str, position: int, shift: int, at: int) -> Node:
        if abs(shift) > MAX_SHIFT:
            raise Fault(f"This lead or lag is over the limit of {MAX_SHIFT} periods.", at)
        return self._graph.leaf(kind, position, shift)

    def _rewrite(self, node: Node, replace: Callable[[Leaf, int], Node], at: int) -> Node:
        self._rewritten += len(self._graph.ancestors([node]))
        if self._rewritten > MAX_REWRITTEN_NODES:
            limit = f"the limit of {MAX_REWRITTEN_NODES:,} operations"
            raise Fault(f"The contents of diff() and STEADY_STATE() are over {limit}.", at)
        return self._graph.substitute(
            [node], lambda leaf: replace(leaf, at) if leaf.kind in (VARIABLE, EXOGENOUS) else None
        )[0]

    def _lagged_leaf(self, leaf: Leaf, at: int) -> Node:
        return self._shifted(leaf.kind, leaf.position, leaf.shift - 1, at)

    def _steady_leaf(self, leaf: Leaf, at: int) -> Node:
        if leaf.kind == EXOGENOUS:
            name = self._symbols.names[EXOGENOUS][leaf.position]
            raise Fault(f"STEADY_STATE() cannot hold the exogenous series {name!r}.", at)
        return self._graph.leaf(STEADY, leaf.position)
