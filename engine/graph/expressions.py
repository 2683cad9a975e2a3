"""A graph of scalar expressions, in which equal subexpressions are one node."""

import hashlib
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from macrodiff.graph.operations import OPERATIONS

Node = int
"""A position in a graph. Operands always come before the node that uses them."""

ZERO, ONE, MINUS_ONE = 0, 1, 2
"""The nodes of these constants, in every graph."""


class Leaf(NamedTuple):
    """An input: element `position` of the group `kind`, `shift` periods ahead."""

    kind: str
    position: int
    shift: int = 0


@dataclass(frozen=True, eq=False)
class Opaque:
    """JAX code that the graph cannot see into: a function from a vector to a vector."""

    function: Callable[[Any], Any]
    size: int


class Graph:
    """Nodes are added and never changed.

    A node's operation is a key of `OPERATIONS`, or one of "constant", "leaf", "call" (an opaque
    function of its operands) and "output" (one element of a call's result).
    """

    def __init__(self) -> None:
        self.operations: list[str] = []
        self.operands: list[tuple[Node, ...]] = []
        self.payloads: list[Any] = []
        self._known: dict[Hashable, Node] = {}
        for value in (0.0, 1.0, -1.0):
            self.constant(value)

    def __len__(self) -> int:
        return len(self.operations)

    def constant(self, value: float) -> Node:
        return self._add("constant", (), float(value))

    def leaf(self, kind: str, position: int, shift: int = 0) -> Node:
        return self._add("leaf", (), Leaf(kind, position, shift))

    def value(self, node: Node) -> float | None:
        """The node's value if it is a constant."""
        return self.payloads[node] if self.operations[node] == "constant" else None

    def apply(self, operation: str, *operands: Node) -> Node:
        """Add an elementwise operation, folding constants and trivial cases."""
        if all(self.operations[node] == "constant" for node in operands):
            values = [np.float64(self.payloads[node]) for node in operands]
            with np.errstate(all="ignore"):
                return self.constant(OPERATIONS[operation](np, *values))
        simpler = self._simplify(operation, *operands)
        if simpler is not None:
            return simpler
        if operation in ("add", "mul") and operands[0] > operands[1]:
            operands = operands[::-1]
        return self._add(operation, operands, None)

    def reduce(self, operation: str, terms: Sequence[Node]) -> Node:
        """Combine one or more terms in a balanced tree, which keeps the graph shallow."""
        while len(terms) > 1:
            paired = [self.apply(operation, *terms[i : i + 2]) for i in range(0, len(terms) - 1, 2)]
            terms = [*paired, *terms[2 * len(paired) :]]
        return terms[0]

    def call(self, opaque: Opaque, operands: Sequence[Node], outputs: range) -> list[Node]:
        """Some elements of an opaque function's result."""
        call = self._add("call", tuple(operands), opaque)
        return [self._add("output", (call,), position) for position in outputs]

    def ancestors(self, nodes: Iterable[Node]) -> list[Node]:
        """The nodes and all that they depend on, operands first."""
        seen = set(nodes)
        pending = list(seen)
        while pending:
            for operand in self.operands[pending.pop()]:
                if operand not in seen:
                    seen.add(operand)
                    pending.append(operand)
        return sorted(seen)

    def leaves(self, nodes: Iterable[Node]) -> list[Leaf]:
        return [self.payloads[n] for n in self.ancestors(nodes) if self.operations[n] == "leaf"]

    def substitute(
        self, nodes: Sequence[Node], replace: Callable[[Leaf], Node | None]
    ) -> list[Node]:
        """Rebuild the nodes with each leaf replaced; `replace` returns None to keep one."""
        return self.rewrite(
            nodes, lambda n: replace(self.payloads[n]) if self.operations[n] == "leaf" else None
        )

    def rewrite(self, nodes: Sequence[Node], replace: Callable[[Node], Node | None]) -> list[Node]:
        """As `substitute`, but any node may be replaced."""
        new: dict[Node, Node] = {}
        for node in self.ancestors(nodes):
            operation, payload = self.operations[node], self.payloads[node]
            operands = tuple(new[operand] for operand in self.operands[node])
            if (replacement := replace(node)) is not None:
                new[node] = replacement
            elif operands == self.operands[node]:
                new[node] = node
            elif operation in ("call", "output"):
                new[node] = self._add(operation, operands, payload)
            else:
                new[node] = self.apply(operation, *operands)
        return [new[node] for node in nodes]

    def digest(self, outputs: Sequence[Node], detail: object) -> str | None:
        """A hash of some nodes and a detail. None if they hold opaque code."""
        nodes = self.ancestors(outputs)
        if any(self.operations[node] == "call" for node in nodes):
            return None
        parts = [(n, self.operations[n], self.operands[n], self.payloads[n]) for n in nodes]
        return hashlib.sha256(repr((outputs, detail, parts)).encode()).hexdigest()

    def _add(self, operation: str, operands: tuple[Node, ...], payload: Any) -> Node:
        node = self._known.setdefault((operation, operands, payload), len(self.operations))
        if node == len(self.operations):
            self.operations.append(operation)
            self.operands.append(operands)
            self.payloads.append(payload)
        return node

    def _simplify(self, operation: str, a: Node, b: Node = -1, c: Node = -1) -> Node | None:
        match operation:
            case "add" if ZERO in (a, b):
                return b if a == ZERO else a
            case "sub" if b == ZERO:
                return a
            case "sub" if a == ZERO:
                return self.apply("neg", b)
            case "sub" if a == b:
                return ZERO
            case "mul" if ZERO in (a, b):
                return ZERO
            case "mul" if ONE in (a, b):
                return b if a == ONE else a
            case "mul" if MINUS_ONE in (a, b):
                return self.apply("neg", b if a == MINUS_ONE else a)
            case "div" if b == ONE or a == ZERO:
                return a
            case "div" if a == b:
                return ONE
            case "neg" if self.operations[a] == "neg":
                return self.operands[a][0]
            case "pow":
                return self._small_power(a, self.value(b))
            case "select" if self.operations[a] == "constant":
                return c if a == ZERO else b
            case "select" if b == c:
                return b
        return None

    def _small_power(self, base: Node, exponent: float | None) -> Node | None:
        """Products in place of the much slower `pow`."""
        if exponent == 0.5:
            return self.apply("sqrt", base)
        if exponent is None or not exponent.is_integer() or abs(exponent) > 8:
            return None
        product = self.reduce("mul", [ONE] + [base] * int(abs(exponent)))
        return product if exponent >= 0 else self.apply("div", ONE, product)
