"""What osr optimises: osr_params, osr_params_bounds and optim_weights."""

import copy
from typing import NamedTuple

from macrodiff.dynare.expressions import parse_expression
from macrodiff.dynare.lexer import Tokens
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import Command, lines, listed
from macrodiff.dynare.workspace import Workspace
from macrodiff.graph.expressions import Node
from macrodiff.model.blueprint import PARAM, VARIABLE


class Osr(NamedTuple):
    """The loss is the sum of each weight times the covariance of its pair, counted once."""

    params: tuple[str, ...]
    bounds: dict[str, tuple[float, float]]
    weights: dict[tuple[str, str], float]


class SimpleRule:
    """Reading never fails, since a file must load for other uses."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._bounds: dict[str, list[Node]] = {}
        self._weights: dict[tuple[str, str], Node] = {}
        self._fault: Fault | None = None
        self.params: list[str] = []

    def read(self, command: Command) -> None:
        try:
            if command.keyword == "osr_params":
                for _, name, at in listed([command]):
                    self._workspace.symbols.require(name, at, PARAM)
                self.params = list(dict.fromkeys(token.text for token in listed([command])))
            elif command.keyword == "optim_weights":
                self._weights = dict(map(self._weight, lines(command)))
            else:
                self._bounds = dict(map(self._bound, lines(command)))
        except Fault as fault:
            self._fault = self._fault or fault

    def frozen(self) -> "SimpleRule":
        """A copy that later statements do not change."""
        return copy.copy(self)

    def problem(self, at: int) -> Osr:
        if self._fault:
            raise self._fault
        if not self.params or not self._weights:
            raise Fault("osr needs osr_params and optim_weights before it.", at)
        numbers = self._workspace.numbers
        limits = {name: numbers(nodes) for name, nodes in self._bounds.items()}
        return Osr(
            tuple(self.params),
            {name: (lower, upper) for name, (lower, upper) in limits.items()},
            dict(zip(self._weights, numbers(list(self._weights.values())), strict=True)),
        )

    def _weight(self, tokens: Tokens) -> tuple[tuple[str, str], Node]:
        first = tokens.name()
        second = tokens.name() if tokens.accept(",") else first
        for _, name, at in (first, second):
            self._workspace.symbols.require(name, at, VARIABLE)
        weight = self._workspace.evaluate(parse_expression(tokens))
        tokens.expect(";")
        return (first.text, second.text), weight

    def _bound(self, tokens: Tokens) -> tuple[str, list[Node]]:
        _, name, at = tokens.name()
        if name not in self.params:
            raise Fault(f"{name!r} has bounds, but is not in osr_params before them.", at)
        limits = []
        for _ in range(2):
            tokens.expect(",")
            limits.append(self._workspace.evaluate(parse_expression(tokens)))
        tokens.expect(";")
        return name, limits
