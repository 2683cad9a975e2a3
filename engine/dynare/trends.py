"""Models that are written in growing variables: trend_var, log_trend_var and deflators."""

import math
import random
from collections.abc import Callable, Sequence

import numpy as np

from macrodiff.dynare.expressions import Expression
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import Declaration, Statement
from macrodiff.dynare.symbols import TREND, UNUSED, Symbols
from macrodiff.graph.expressions import ONE, ZERO, Graph, Leaf, Node
from macrodiff.model.blueprint import EXOGENOUS, PARAM, VARIABLE

DATED = (VARIABLE, EXOGENOUS, TREND)
_OPTIONS = {
    "growth_factor": False,
    "deflator": False,
    "log_growth_factor": True,
    "log_deflator": True,
}
"""Whether each is in logs."""


def shifted(graph: Graph, nodes: Sequence[Node], periods: int) -> list[Node]:
    return graph.substitute(
        nodes,
        lambda x: graph.leaf(x.kind, x.position, x.shift + periods) if x.kind in DATED else None,
    )


class Trends:
    """Each deflated variable comes to stand for its stationary ratio, or difference in logs."""

    def __init__(
        self,
        graph: Graph,
        symbols: Symbols,
        statements: Sequence[Statement],
        evaluate: Callable[[Expression], Node],
    ) -> None:
        self._graph = graph
        self._factors: dict[tuple[str, int], tuple[Node, bool]] = {}
        self.at = 0
        for declaration in (x for x in statements if isinstance(x, Declaration)):
            for name in set(declaration.options) & set(_OPTIONS):
                option = declaration.options[name]
                [node], self.at = self._reflated([evaluate(option.expression())]), option.at
                own = [symbols.require(x.text, x.at, *DATED, UNUSED) for x in declaration.names]
                leaves = graph.leaves([node])
                if {leaf[:2] for leaf in leaves} & {symbol[:2] for symbol in own}:
                    raise Fault(f"This {name} holds the very name that it belongs to.", option.at)
                if "growth" in name and any(leaf.kind == TREND for leaf in leaves):
                    raise Fault(
                        "A growth factor that itself has a trend is not supported.", option.at
                    )
                self._factors |= {symbol[:2]: (node, _OPTIONS[name]) for symbol in own}
        self.exist = bool(self._factors)

    def with_trends(self, nodes: Sequence[Node]) -> list[Node]:
        """In stationary variables and the present levels of the trends."""
        return (
            self._graph.substitute(self._reflated(nodes), self._from_present) if self.exist else []
        )

    def removed(self, nodes: Sequence[Node]) -> list[Node]:
        if not self.exist:
            return list(nodes)
        return self._graph.substitute(self.with_trends(nodes), self._level)

    def unbalanced(self, growing: Sequence[Node], params: Sequence[Node]) -> list[int]:
        """The equations that a change in the trends does not merely scale, at two trial points."""
        graph, found = self._graph, []
        for seed in (1, 2):

            def residuals(spread: float, seed: int = seed) -> np.ndarray:
                def value(leaf: Leaf) -> Node:
                    if leaf.kind == PARAM:
                        return params[leaf.position]
                    if leaf.kind == TREND:
                        return graph.constant(1 + spread * (1 + math.sin(leaf.position + 1)))
                    return graph.constant(random.Random(f"{seed}{leaf}").uniform(0.3, 0.7))

                return np.array([graph.value(x) for x in graph.substitute(growing, value)], float)

            found.append((residuals(0.5), residuals(0)))
        with np.errstate(all="ignore"):
            first, second = (after / before for after, before in found)
            return np.flatnonzero(abs(first - second) > 1e-6 * abs(first)).tolist()

    def _level(self, leaf: Leaf) -> Node | None:
        return (ONE, ZERO)[self._factors[leaf[:2]][1]] if leaf.kind == TREND else None

    def _reflated(self, nodes: Sequence[Node]) -> list[Node]:
        def reflate(leaf: Leaf) -> Node | None:
            if leaf.kind != VARIABLE or leaf[:2] not in self._factors:
                return None
            deflator, in_logs = self._factors[leaf[:2]]
            [dated] = shifted(self._graph, [deflator], leaf.shift)
            return self._graph.apply("add" if in_logs else "mul", self._graph.leaf(*leaf), dated)

        return self._graph.substitute(nodes, reflate)

    def _from_present(self, leaf: Leaf) -> Node | None:
        if leaf.kind != TREND or not leaf.shift:
            return None
        graph, (factor, in_logs) = self._graph, self._factors[leaf[:2]]
        dates = range(1, leaf.shift + 1) if leaf.shift > 0 else range(leaf.shift + 1, 1)
        grow, shrink = ("add", "sub") if in_logs else ("mul", "div")
        growth = graph.reduce(grow, [shifted(graph, [factor], date)[0] for date in dates])
        return graph.apply(
            grow if leaf.shift > 0 else shrink, graph.leaf(TREND, leaf.position), growth
        )
