"""Schedule a graph as a tape of wide instructions.

XLA takes minutes to compile thousands of scalar operations. A tape is data instead: each step
applies one operation to `width` rows of a buffer, whose columns are periods. One small loop runs
it, so compile time hardly depends on the size of the model.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from macrodiff.graph.expressions import ONE, ZERO, Graph, Node, Opaque

Source = tuple[str, int]
"""A group of leaves: their kind and shift."""

MULTIPLY_ADD = "multiply_add"
"""`signs[0] * a * b + signs[1] * c`, which stands for add, sub, mul and neg."""


class Steps(NamedTuple):
    """A run of steps. Each array has one entry a step."""

    operation: np.ndarray  # Positions in `Run.operations`.
    operands: np.ndarray  # Rows, (3, width) a step.
    signs: np.ndarray  # (2, width) a step.
    target: np.ndarray  # The first of `width` rows to write.


class Run(NamedTuple):
    operations: tuple[tuple[str, int], ...]  # Names and numbers of operands.
    steps: Steps


class Calls(NamedTuple):
    """Independent calls of one opaque function, written to consecutive rows."""

    opaque: Opaque
    operands: np.ndarray  # Rows, (calls, operands).
    target: int


@dataclass(frozen=True)
class Tape:
    """The buffer holds the constants, then the leaves of each source, then work rows."""

    constants: np.ndarray
    sources: dict[Source, np.ndarray]
    segments: list[Run | Calls]
    rows: int
    outputs: np.ndarray


class _Instruction(NamedTuple):
    operation: str
    operands: tuple[Node, ...]
    signs: tuple[int, int] = (1, 1)


def build_tape(graph: Graph, outputs: Sequence[Node]) -> Tape:
    instructions = _instructions(graph, outputs)
    width, groups = _schedule(instructions)

    used = {ZERO, *outputs, *(node for item in instructions.values() for node in item.operands)}
    constants = sorted(node for node in used if graph.operations[node] == "constant")
    leaves: dict[Source, list[Node]] = defaultdict(list)
    for leaf, node in sorted((graph.payloads[n], n) for n in used if graph.operations[n] == "leaf"):
        leaves[leaf.kind, leaf.shift].append(node)
    inputs = constants + [node for nodes in leaves.values() for node in nodes]

    rows = _Rows(inputs, instructions, groups, outputs, width)
    segments: list[Run | Calls] = []
    run: list[tuple[list[_Instruction], np.ndarray, int]] = []
    for position, group in enumerate(groups):
        items = [instructions[node] for node in group]
        if items[0].operation == "output":
            for node, item in zip(group, items, strict=True):
                rows.of[node] = rows.of[item.operands[0]] + graph.payloads[node]
        elif items[0].operation == "call":
            segments += [_run(run, width)] if run else []
            run = []
            for opaque in dict.fromkeys(graph.payloads[node] for node in group):
                calls = [node for node in group if graph.payloads[node] is opaque]
                operands = rows.operands([instructions[node] for node in calls])
                segments.append(Calls(opaque, operands, rows.reserve(calls, opaque.size)))
        else:
            run.append((items, rows.operands(items), rows.allocate(group, position)))
    segments += [_run(run, width)] if run else []
    return Tape(
        constants=np.array([graph.payloads[node] for node in constants]),
        sources={
            source: np.array([graph.payloads[node].position for node in nodes], np.int32)
            for source, nodes in leaves.items()
        },
        segments=segments,
        rows=rows.count,
        outputs=np.array([rows.of[node] for node in outputs], np.int32),
    )


def _instructions(graph: Graph, outputs: Sequence[Node]) -> dict[Node, _Instruction]:
    """One instruction for each node that needs its own, operands first."""
    nodes = graph.ancestors(outputs)
    uses = Counter(operand for node in nodes for operand in graph.operands[node])
    uses.update(outputs)

    def unsigned(node: Node, sign: int = 1) -> tuple[Node, int]:
        return (graph.operands[node][0], -sign) if graph.operations[node] == "neg" else (node, sign)

    def is_lone_product(node: Node) -> bool:
        return graph.operations[node] == "mul" and uses[node] == 1

    def multiply_add(term: tuple[Node, int], rest: tuple[Node, int], fuse: bool) -> _Instruction:
        factors = graph.operands[term[0]] if fuse else (term[0], ONE)
        (a, sign_a), (b, sign_b) = map(unsigned, factors)
        return _Instruction(MULTIPLY_ADD, (a, b, rest[0]), (term[1] * sign_a * sign_b, rest[1]))

    found: dict[Node, _Instruction] = {}
    needed = set(outputs)
    for node in reversed(nodes):
        operation, operands = graph.operations[node], graph.operands[node]
        if node not in needed or operation in ("constant", "leaf"):
            continue
        if operation in ("add", "sub"):
            terms = [unsigned(operands[0]), unsigned(operands[1], 1 if operation == "add" else -1)]
            if is_lone_product(terms[1][0]):
                terms.reverse()
            found[node] = multiply_add(terms[0], terms[1], is_lone_product(terms[0][0]))
        elif operation == "mul":
            found[node] = multiply_add((node, 1), (ZERO, 1), fuse=True)
        elif operation == "neg":
            found[node] = multiply_add((operands[0], -1), (ZERO, 1), is_lone_product(operands[0]))
        else:
            found[node] = _Instruction(operation, operands)
        needed.update(found[node].operands)
    return dict(reversed(found.items()))


def _schedule(instructions: dict[Node, _Instruction]) -> tuple[int, list[list[Node]]]:
    """Group instructions of one operation whose operands are ready, longest chains first."""
    users: dict[Node, list[Node]] = {node: [] for node in instructions}
    waiting = dict.fromkeys(instructions, 0)
    for node, item in instructions.items():
        for operand in set(item.operands) & users.keys():
            users[operand].append(node)
            waiting[node] += 1
    height: dict[Node, int] = {}
    for node in reversed(instructions):
        height[node] = 1 + max((height[user] for user in users[node]), default=0)
    # This balances the fixed cost of a step against the lanes that go to waste.
    width = int(np.clip(np.sqrt(3 * len(height) / max(height.values(), default=1)), 2, 64))

    ready: dict[str, list[tuple[int, Node]]] = defaultdict(list)

    def release(node: Node) -> None:
        heapq.heappush(ready[instructions[node].operation], (-height[node], node))

    def urgency(operation: str) -> tuple[int, int]:
        """Calls break the loop, so they wait for all else. Full steps go first, then cheap ones."""
        rank = {"output": 3, "call": -1}.get(operation, int(operation == MULTIPLY_ADD))
        full = rank in (0, 1) and len(ready[operation]) >= width
        return 2 if full else rank, -ready[operation][0][0]

    for node in [node for node, count in waiting.items() if count == 0]:
        release(node)
    groups = []
    while candidates := [operation for operation, nodes in ready.items() if nodes]:
        operation = max(candidates, key=urgency)
        heap = ready[operation]
        count = len(heap) if operation in ("call", "output") else min(width, len(heap))
        groups.append([heapq.heappop(heap)[1] for _ in range(count)])
        for user in (user for node in groups[-1] for user in users[node]):
            waiting[user] -= 1
            if waiting[user] == 0:
                release(user)
    return width, groups


class _Rows:
    """Gives each value a row of the buffer, and reuses a step's rows after their last reader."""

    def __init__(
        self,
        inputs: list[Node],
        instructions: dict[Node, _Instruction],
        groups: list[list[Node]],
        outputs: Sequence[Node],
        width: int,
    ) -> None:
        self.of = {node: row for row, node in enumerate(inputs)}
        self.count = len(inputs)
        self._width = width
        self._last_read = {
            operand: position
            for position, group in enumerate(groups)
            for node in group
            for operand in instructions[node].operands
        } | dict.fromkeys(outputs, len(groups))
        self._in_use: list[tuple[int, int]] = []

    def operands(self, items: list[_Instruction]) -> np.ndarray:
        return np.array([[self.of[node] for node in item.operands] for item in items], np.int32)

    def allocate(self, nodes: list[Node], position: int) -> int:
        if self._in_use and self._in_use[0][0] <= position:
            first = heapq.heappop(self._in_use)[1]
        else:
            first, self.count = self.count, self.count + self._width
        self.of.update(zip(nodes, range(first, first + len(nodes)), strict=True))
        heapq.heappush(self._in_use, (max(self._last_read[node] for node in nodes), first))
        return first

    def reserve(self, calls: list[Node], size: int) -> int:
        first, self.count = self.count, self.count + len(calls) * size
        self.of.update(zip(calls, range(first, self.count, size), strict=True))
        return first


def _run(steps: list[tuple[list[_Instruction], np.ndarray, int]], width: int) -> Run:
    """Pack steps into arrays. Idle lanes read row 0, the constant zero."""
    kinds = [(items[0].operation, len(items[0].operands)) for items, _, _ in steps]
    operations = tuple(sorted(set(kinds)))
    operands = np.zeros((len(steps), 3, width), np.int32)
    signs = np.ones((len(steps), 2, width))
    for step, (items, rows, _) in enumerate(steps):
        operands[step, : rows.shape[1], : len(items)] = rows.T
        signs[step, :, : len(items)] = np.transpose([item.signs for item in items])
    chosen = np.array([operations.index(kind) for kind in kinds], np.int32)
    targets = np.array([target for _, _, target in steps], np.int32)
    return Run(operations, Steps(chosen, operands, signs, targets))
