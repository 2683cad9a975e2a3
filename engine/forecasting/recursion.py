"""One date of a model without leads, as a recursion with a few feedback variables.

Most equations can be solved for their own variable. Given values for the feedback variables, these
formulas give all the others in turn, and only the feedback variables' equations are left to hold.
Each operation is one NumPy call over all draws. Whatever the feedback does not reach runs once.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from macrodiff.forecasting.layout import Layout
from macrodiff.forecasting.ordering import recursive_order
from macrodiff.graph.expressions import Graph, Leaf, Node
from macrodiff.graph.operations import OPERATIONS
from macrodiff.model.blueprint import VARIABLE
from macrodiff.model.structure import Structure

_DIRECT = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide}
_DIRECT |= {"log": np.log, "exp": np.exp}  # type: ignore[dict-item]

Step = tuple[Callable[..., Any], int, tuple[int, ...]]
"""A function, the slot for its result, and those of its operands."""


class Recursion:
    """Values live in a list of slots. Slots are used again, so that arrays stay in the cache."""

    def __init__(self, _: Structure, layout: Layout, free: tuple[int, ...]) -> None:
        graph, equations = layout.graph, layout.residual.outputs
        formulas = {at: node for at in free if (node := layout.formula(at)) is not None}
        needs = {at: _present(graph, node) & formulas.keys() for at, node in formulas.items()}
        order, cut = recursive_order(needs)
        self.feedback = [at for at in free if at in cut or at not in formulas]
        solved: dict[Leaf, Node] = {}
        for at in order:
            solved[Leaf(VARIABLE, at)] = graph.substitute([formulas[at]], solved.get)[0]
        gaps = graph.substitute([equations[at] for at in self.feedback], solved.get)
        guesses = [graph.leaf(VARIABLE, at) for at in self.feedback]

        nodes, moving = graph.ancestors([*solved.values(), *gaps, *guesses]), set(guesses)
        for node in nodes:
            if not moving.isdisjoint(graph.operands[node]):
                moving.add(node)
        inputs = [node for node in nodes if not graph.operands[node]]
        inner, looped = [node for node in nodes if graph.operands[node]], set(graph.ancestors(gaps))
        before = [node for node in inner if node in looped and node not in moving]
        loop = [node for node in inner if node in looped and node in moving]
        after = [node for node in inner if node not in looped]
        slot, (self._before, self._loop, self._after) = _allocated(
            graph, inputs, [before, loop, after], {*solved.values(), *gaps}
        )
        self._slots: list[Any] = [graph.value(node) for node in inputs]
        self._slots += [None] * (max(slot.values()) + 1 - len(inputs))
        leaves = [(slot[n], graph.payloads[n]) for n in inputs if graph.operations[n] == "leaf"]
        self._leaves = [(at, layout.row(leaf), leaf.shift) for at, leaf in leaves]
        self._guesses, self._gaps = [slot[n] for n in guesses], [slot[n] for n in gaps]
        results = {leaf.position: slot[node] for leaf, node in solved.items()}
        self._results = results | dict(zip(self.feedback, self._guesses, strict=True))

    def start(self, cell: Callable[[int, int], Any]) -> list[Any]:
        """The slots for a date. `cell(row, shift)` is a number, or one for each draw."""
        slots = self._slots.copy()
        for at, row, shift in self._leaves:
            slots[at] = cell(row, shift)
        _run(self._before, slots)
        return slots

    def residual(self, slots: list[Any], guess: np.ndarray) -> np.ndarray:
        for at, values in zip(self._guesses, guess, strict=True):
            slots[at] = values
        _run(self._loop, slots)
        residual = np.empty_like(guess)
        for row, at in enumerate(self._gaps):
            residual[row] = slots[at]
        return residual

    def finish(self, slots: list[Any], variables: np.ndarray) -> None:
        """Fill in the rows of `variables`, at the last guess."""
        _run(self._after, slots)
        for row, at in self._results.items():
            variables[row] = slots[at]


def _run(steps: list[Step], slots: list[Any]) -> None:
    for function, target, operands in steps:
        if len(operands) == 2:
            slots[target] = function(slots[operands[0]], slots[operands[1]])
        else:
            slots[target] = function(*[slots[at] for at in operands])


def _allocated(
    graph: Graph, inputs: list[Node], phases: list[list[Node]], kept: set[Node]
) -> tuple[dict[Node, int], list[list[Step]]]:
    """A value gives up its slot after its last use, unless another phase needs it."""
    phase_of = {node: number for number, nodes in enumerate(phases) for node in nodes}
    last_user = {
        operand: node for nodes in phases for node in nodes for operand in graph.operands[node]
    }
    slot, count, programs = {node: at for at, node in enumerate(inputs)}, len(inputs), []
    for nodes in phases:
        steps: list[Step] = []
        spare: list[int] = []
        for node in nodes:
            operands, name = graph.operands[node], graph.operations[node]
            spare += [
                slot[used]
                for used in set(operands) - kept
                if last_user[used] == node and phase_of.get(used) == phase_of[node]
            ]
            slot[node], count = (spare.pop(), count) if spare else (count, count + 1)
            function = _DIRECT.get(name) or functools.partial(OPERATIONS[name], np)
            steps.append((function, slot[node], tuple(slot[used] for used in operands)))
        programs.append(steps)
    return slot, programs


def _present(graph: Graph, node: Node) -> set[int]:
    return {at for kind, at, shift in graph.leaves([node]) if kind == VARIABLE and not shift}
