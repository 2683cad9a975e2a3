"""The residuals of the model blocks, after Dynare's transformations."""

from collections.abc import Sequence

from macrodiff.dynare import keywords
from macrodiff.dynare.expressions import Expression, parse_expression, parse_inequality, parse_text
from macrodiff.dynare.lexer import NAME, Tokens
from macrodiff.dynare.source import Fault, Source
from macrodiff.dynare.statements import (
    Assignment,
    Command,
    Equation,
    ModelBlock,
    Options,
    Statement,
    check_options,
    commands,
    lines,
)
from macrodiff.dynare.symbols import Symbols
from macrodiff.dynare.terms import Terms
from macrodiff.dynare.trends import Trends
from macrodiff.graph.expressions import Graph, Node
from macrodiff.model.blueprint import PARAM, VARIABLE, Nodes, complementarity


class Equations:
    """`dynamic` and `static` match position by position. Neither holds the mcp bounds."""

    def __init__(
        self, graph: Graph, symbols: Symbols, source: Source, statements: Sequence[Statement]
    ) -> None:
        self._graph, self._symbols, self._source = graph, symbols, source
        self._terms = terms = Terms(graph, symbols)
        self._has_occbin = bool(commands(statements, {"occbin_constraints"}))
        self._bounded: dict[int, list[Expression]] = {}
        self._tagged: list[int] = []
        self._dynamic_only: list[tuple[int, int]] = []
        self._static_only: list[tuple[Node, int]] = []
        self._defined = 0
        self.dynamic: list[Node] = []
        self.labels: list[str] = []
        self.first_use, self.definitions = terms.first_use, terms.definitions
        self.multipliers: list[int] = []
        self.multiplier_terms: list[tuple[int, int, Node]] = []
        options = self._read(statements)
        self.linear = "linear" in options
        self.trends = Trends(graph, symbols, statements, terms.evaluate)
        self.growing = self.trends.with_trends(self.dynamic)
        if self.trends.exist and self.definitions:
            raise Fault("EXPECTATION cannot be used together with trend variables.", self.trends.at)
        self.dynamic = self.trends.removed(self.dynamic)
        self._add_definitions()
        if planner := commands(statements, keywords.RAMSEY):
            self._add_planner(planner[0], statements)
        if option := options.get("differentiate_forward_vars"):
            listed = [token for token in option.value if token.kind == NAME]
            chosen = {symbols.require(x.text, x.at, VARIABLE).position for x in listed}
            self.dynamic = terms.leads_as_changes(self.dynamic, chosen, option.at)
        if any(map(_reads_series, commands(statements, keywords.COMMANDS))):
            self.dynamic = terms.leads_of_one(self.dynamic)
        self._add_definitions()
        self.static = self._static()
        self.leaves = graph.leaves([*self.dynamic, *self.static])
        shifts = [0, *(leaf.shift for leaf in self.leaves)]
        self.reach = -min(shifts), max(shifts)
        """The longest lag and lead."""
        self.has_bounds = bool(self._bounded)

    def warn_of_idle_bounds(self) -> None:
        if self._bounded:
            self._source.warn(
                "The mcp bounds have no effect, since the solver command lacks the lmmcp option.",
                next(iter(self._bounded.values()))[0][0].at,
            )

    def with_bounds(self) -> Nodes:
        """The dynamic equations, with those that have mcp bounds as complementarity conditions."""
        equations, seen = list(self.dynamic), set()
        for row, sides in self._bounded.items():
            position, lower, upper = self._bounds(sides)
            if position in seen:
                at = min(side[0].at for side in sides)
                raise Fault("This variable already has mcp bounds in another equation.", at)
            seen.add(position)
            variable = self._graph.leaf(VARIABLE, position)
            equations[row] = complementarity(self._graph, equations[row], variable, lower, upper)
        return tuple(equations)

    def _read(self, statements: Sequence[Statement]) -> Options:
        options: Options = {}
        for statement in statements:
            if isinstance(statement, Command) and statement.keyword == "model_options":
                check_options("model_options", statement.options, keywords.MODEL_OPTIONS)
                options |= statement.options
            elif isinstance(statement, ModelBlock):
                check_options("model", statement.options, keywords.MODEL_OPTIONS)
                options |= statement.options
                for entry in statement.entries:
                    if isinstance(entry, Assignment):
                        self._terms.define_local(entry)
                    else:
                        self._add(entry)
        return options

    def _bounds(self, sides: list[Expression]) -> tuple[int, Node | None, Node | None]:
        """The variable that complements the equation, and its lower and upper bounds."""
        nodes = [None, *map(self._terms.evaluate, sides), None]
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
        return self._symbols.require(name, at, VARIABLE).position, nodes[i - 1], nodes[i + 1]

    def _add(self, equation: Equation) -> None:
        left, right, tags, bounds, at = equation
        for name in ("bind", "relax"):
            if name in tags and not self._has_occbin:
                raise Fault(f"The occbin tag {name!r} needs occbin_constraints.", tags[name].at)
        if "bind" in tags:  # Commands other than occbin's use the regime in which nothing binds.
            return
        residual = self._terms.evaluate(left)
        if right is not None:
            residual = self._graph.apply("sub", residual, self._terms.evaluate(right))
        if "static" in tags:
            self._static_only.append((residual, at))
            return
        row = len(self.dynamic)
        if "dynamic" in tags:
            self._dynamic_only.append((row, at))
        if bounds and "mcp" in tags:
            raise Fault("This equation has bounds twice: in its mcp tag and after it.", at)
        if "mcp" in tags:
            _, text, text_at = tags["mcp"].string()
            bounds = parse_text(text, text_at, parse_inequality)
            self._tagged.append(text_at)
        if bounds:
            self._bounded[row] = bounds
        title = f"'{tags['name'].string().text}'" if "name" in tags else row + 1
        self.labels.append(f"{title} ({self._source.line_label(at)})")
        self.dynamic.append(residual)

    def _add_definitions(self) -> None:
        graph, names = self._graph, self._symbols.names[VARIABLE]
        for position, node in list(self.definitions.items())[self._defined :]:
            self.dynamic.append(graph.apply("sub", graph.leaf(VARIABLE, position), node))
            self.labels.append(f"'{names[position]}'")
        self._defined = len(self.definitions)

    def _add_planner(self, command: Command, statements: Sequence[Statement]) -> None:
        from macrodiff.dynare.ramsey import planner_terms  # Derivatives need JAX.

        objectives = commands(statements, {"planner_objective"})
        names, count = list(self._symbols.names[VARIABLE]), len(self.dynamic)
        if len(objectives) != 1 or count >= len(names):
            needs = "one planner_objective, and fewer equations than variables"
            raise Fault(f"{command.keyword} needs {needs}.", command.at)
        if places := self._tagged + [at for _, at in self._dynamic_only]:
            message = "Under Ramsey policy, bounds belong in ramsey_constraints"
            raise Fault(f"{message}, and [static] equations are not supported.", places[0])
        tokens = Tokens(objectives[0].arguments)
        [objective] = self.trends.removed([self._terms.evaluate(parse_expression(tokens))])
        tokens.expect(";")
        if len(self.definitions) > self._defined:
            raise Fault("planner_objective cannot hold EXPECTATION.", objectives[0].at)
        discount = self._symbols.require(keywords.DISCOUNT, command.at, PARAM).position
        self.first_use[keywords.DISCOUNT] = command.at
        conditions, self.multiplier_terms = planner_terms(
            self._graph, objective, self.dynamic, self._graph.leaf(PARAM, discount), len(names)
        )
        self.multipliers = [self._symbols.add_auxiliary(f"MULT_{i + 1}") for i in range(count)]
        self.dynamic += conditions
        self.labels += [f"'planner condition for {name}'" for name in names]
        bounds = list(self._bounded.values())
        for block in commands(statements, {"ramsey_constraints"}):
            for tokens in lines(block):
                bounds.append(parse_inequality(tokens))
                tokens.expect(";")
        self._bounded = {}
        for sides in bounds:
            if self._bounded.setdefault(count + self._bounds(sides)[0], sides) is not sides:
                raise Fault("Give a variable's two bounds together: a < x < b.", sides[0][0].at)

    def _static(self) -> Nodes:
        if len(self._static_only) != len(self._dynamic_only):
            raise Fault(
                f"There are {len(self._static_only)} [static] and {len(self._dynamic_only)} "
                "[dynamic] equations, but they must come in pairs.",
                max(self._static_only, self._dynamic_only, key=len)[-1][1],
            )
        equations = list(self.dynamic)
        for (row, _), (residual, _) in zip(self._dynamic_only, self._static_only, strict=True):
            [equations[row]] = self.trends.removed([residual])
        return tuple(equations)


def _reads_series(command: Command) -> bool:
    is_set_up = command.keyword in keywords.SETUPS | keywords.SOLVERS
    return command.keyword == "initval_file" or (is_set_up and "datafile" in command.options)
