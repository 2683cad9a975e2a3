"""The conditions on growth rates under which equations keep their form over time.

On a balanced path each expression is exponential in time or, like a log, linear in it. Terms that
are added must grow alike, and the argument of most functions must not move at all. Such
conditions are linear in the rates, and need no levels.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from macrodiff.graph.derivatives import directional
from macrodiff.graph.expressions import ONE, ZERO, Leaf, Node
from macrodiff.growth.trends import Key
from macrodiff.model.blueprint import EXOGENOUS, STEADY, TIME, VARIABLE, Blueprint

_CHOICES = ("select", "max", "min")
_POWERS = {"sqrt": 1 / 2, "cbrt": 1 / 3, "abs": 1.0}


class Trend(NamedTuple):
    """The log growth rate of an expression or, if it is `linear`, its slope."""

    rate: Node = ZERO
    linear: bool = False


class Balance:
    """The trend of every expression in some equations, given those of the leaves.

    Attributes:
        conditions: Nodes that should be zero. They are sufficient, but a term whose level turns
            out to be zero need not meet them.
        users: Pairs of an equation and a condition that arises in it.
        growth: The growth rate of the terms of each equation.
    """

    def __init__(
        self, blueprint: Blueprint, equations: Sequence[Node], rates: Mapping[Key, Node]
    ) -> None:
        graph = self._graph = blueprint.graph
        self._rates, self._continuous = rates, blueprint.continuous
        self._trends: dict[Node, Trend] = {}
        self._varying: set[Node] = set()
        self._shocked: set[Node] = set()
        self._present: dict[Node, Node] = {}
        self._raised: dict[Node, list[Node]] = {}
        order = graph.ancestors(equations)
        for node in order:
            self._present[node] = self._presence(node)
            trend = self._trend(node)
            self._trends[node] = trend if trend.rate != ZERO else Trend()

        used, numbers = self._used(order, equations), dict[Node, int]()
        self.users: list[tuple[int, int]] = []
        self.growth: list[Node] = []
        for number, equation in enumerate(equations):
            rate, linear = self._trends[equation]
            self.growth.append(ZERO if linear else rate)
            raised = [
                graph.apply("select", used[node], condition, ZERO)
                for node in graph.ancestors([equation])
                for condition in self._raised.get(node, ())
            ]
            for condition in dict.fromkeys([*raised, rate if linear else ZERO]):
                if condition != ZERO:
                    self.users.append((number, numbers.setdefault(condition, len(numbers))))
        self.conditions = list(numbers)

    def _trend(self, node: Node) -> Trend:
        graph, apply = self._graph, self._graph.apply
        operation, operands = graph.operations[node], graph.operands[node]
        if operation == "leaf":
            kind, position, _ = graph.payloads[node]
            rate = self._rates.get((VARIABLE if kind == STEADY else kind, position), ZERO)
            return Trend(ONE, linear=True) if kind == TIME else Trend(rate)
        if operation == "output":
            return self._opaque(node)
        trends = [self._trends[operand] for operand in operands]
        flat = operation in ("call", "sign", "lt", "le", "eq", "ne")
        if flat or all(trend.rate == ZERO for trend in trends):
            return Trend()
        first = trends[0]
        match operation:
            case "add" | "sub":
                return self._sum(node, *operands)
            case "mul" | "div":
                return self._product(node, *operands)
            case "pow":
                return self._power(node, *operands)
            case "select" | "max" | "min":
                return self._choice(node)
            case "stop_gradient":
                return first
            case "neg":
                return Trend(apply("neg", first.rate), linear=True) if first.linear else first
            case "log" if not first.linear:
                return Trend(first.rate, linear=True)
            case "exp" if first.linear:
                return Trend(first.rate)
            case _ if operation in _POWERS and not first.linear:
                return Trend(apply("mul", graph.constant(_POWERS[operation]), first.rate))
        for operand in operands:
            self._hold(node, operand)
        return Trend()

    def _sum(self, node: Node, a: Node, b: Node) -> Trend:
        apply, trends = self._graph.apply, self._trends
        if trends[a].linear or trends[b].linear:
            slopes = [trends[n].rate if trends[n].linear else self._hold(node, n) for n in (a, b)]
            return Trend(apply(self._graph.operations[node], *slopes), linear=True)
        if trends[a].rate == ZERO:
            a, b = b, a
        both = apply("mul", self._present[a], self._present[b])
        self._require(node, both, apply("sub", trends[a].rate, trends[b].rate))
        return Trend(apply("select", self._present[a], trends[a].rate, trends[b].rate))

    def _product(self, node: Node, a: Node, b: Node) -> Trend:
        apply, trends, operation = self._graph.apply, self._trends, self._graph.operations[node]
        if trends[a].linear and trends[b].rate == ZERO:
            return Trend(apply(operation, trends[a].rate, b), linear=True)
        if trends[b].linear and trends[a].rate == ZERO and operation == "mul":
            return Trend(apply("mul", a, trends[b].rate), linear=True)
        rates = [self._hold(node, n) if trends[n].linear else trends[n].rate for n in (a, b)]
        return Trend(apply("add" if operation == "mul" else "sub", *rates))

    def _power(self, node: Node, base: Node, exponent: Node) -> Trend:
        apply, trends = self._graph.apply, self._trends
        if trends[exponent].linear and trends[base].rate == ZERO:
            return Trend(apply("mul", trends[exponent].rate, apply("log", base)))
        self._hold(node, exponent)
        rate = self._hold(node, base) if trends[base].linear else trends[base].rate
        return Trend(apply("mul", exponent, rate))

    def _choice(self, node: Node) -> Trend:
        """The trend of the branch that is taken."""
        apply, operation = self._graph.apply, self._graph.operations[node]
        *tests, a, b = self._graph.operands[node]
        test = tests[0] if tests else apply("le", *((b, a) if operation == "max" else (a, b)))
        linear = self._trends[a].linear or self._trends[b].linear
        rates = [self._slope(n) if linear else self._trends[n].rate for n in (a, b)]
        return Trend(apply("select", test, *rates), linear)

    def _opaque(self, node: Node) -> Trend:
        """Code that the graph cannot see into is taken to be homogeneous."""
        graph = self._graph
        (call,) = graph.operands[node]
        arguments = graph.operands[call]
        slots = [graph.leaf("argument", at) for at in range(len(arguments))]
        element = graph.payloads[node]
        copy = graph.call(graph.payloads[call], slots, range(element, element + 1))

        def slope(leaf: Leaf) -> Node:
            return self._slope(arguments[leaf.position])

        (change,) = graph.substitute(
            directional(graph, copy, slope),
            lambda leaf: arguments[leaf.position] if leaf.kind == "argument" else None,
        )
        return Trend(graph.apply("div", change, graph.apply("select", node, node, ONE)))

    def _slope(self, node: Node) -> Node:
        rate, linear = self._trends[node]
        return rate if linear else self._graph.apply("mul", rate, node)

    def _hold(self, node: Node, operand: Node) -> Node:
        """Require an operand to be constant, and give its rate, which is then zero."""
        rate, linear = self._trends[operand]
        self._require(node, ONE if linear else self._present[operand], rate)
        return ZERO

    def _require(self, node: Node, applies: Node, gap: Node) -> None:
        self._raised.setdefault(node, []).append(self._graph.apply("select", applies, gap, ZERO))

    def _presence(self, node: Node) -> Node:
        """Zero for a term that vanishes whatever the variables are, such as a shock."""
        graph = self._graph
        operation, operands = graph.operations[node], graph.operands[node]
        if operation == "leaf":
            kind, position, shift = graph.payloads[node]
            trending = (kind, position) in self._rates
            if kind == EXOGENOUS:
                self._shocked.add(node)
            if kind in (VARIABLE, STEADY, TIME) or (kind == EXOGENOUS and trending):
                self._varying.add(node)
                if kind != EXOGENOUS:
                    return ZERO if self._continuous and shift and not trending else ONE
        elif operation == "call" or not self._varying.isdisjoint(operands):
            self._varying.add(node)
            present = [self._present[operand] for operand in operands]
            if operation in ("add", "sub", *_CHOICES):
                return self._either(*present[-2:])
            if operation == "mul":
                # A shock that is scaled by a trend shows the trend of what it is added to.
                for at, other in enumerate(operands[::-1]):
                    if operands[at] in self._shocked and self._trends[other].rate != ZERO:
                        present[at] = ONE
                return graph.apply("mul", *present)
            return present[0] if operation in ("div", "neg", *_POWERS) else ONE
        elif not self._shocked.isdisjoint(operands):
            self._shocked.add(node)
        return graph.apply("ne", node, ZERO)

    def _used(self, order: list[Node], equations: Sequence[Node]) -> dict[Node, Node]:
        """Zero for an expression that is only ever multiplied by a term that vanishes."""
        graph, used = self._graph, dict.fromkeys(equations, ONE)
        for node in reversed(order):
            operands = graph.operands[node]
            for which, operand in enumerate(operands):
                use = used[node]
                if graph.operations[node] == "mul":
                    use = graph.apply("mul", use, self._present[operands[1 - which]])
                used[operand] = self._either(used.get(operand, ZERO), use)
        return used

    def _either(self, a: Node, b: Node) -> Node:
        if ONE in (a, b):
            return ONE
        return b if a in (ZERO, b) else a if b == ZERO else self._graph.apply("max", a, b)
