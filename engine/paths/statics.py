"""Eliminate static variables from the stacked Jacobian, for all periods at once.

A variable with no lead or lag goes if some equation defines it, with a slope of 1 or -1. Such a
pivot can never vanish, so the order is fixed once, and the elimination becomes a small program
from the Jacobian's non-zeros to those of a smaller system.
"""

from collections import defaultdict

import numpy as np

from macrodiff.graph.expressions import MINUS_ONE, ONE, ZERO, Graph, Node
from macrodiff.graph.program import Program
from macrodiff.model.system import System
from macrodiff.numerics.sparse import Pattern

MAX_FILL = 400
SLOPE = ("slope", 0)
TARGET = 2
"""Beside the shifts -1, 0 and 1: the right-hand side, as a mix of the original equations."""

Row = dict[tuple[int, int], Node]
"""Coefficients by shift and position."""


class Reduction:
    """The `equations` that remain, in the `kept` variables, which begin with those with leads.

    `remaining` and `defining` hold a pattern for each shift and for TARGET, over the values of
    `program`. The rows of `defining` give the `eliminated` variables from the kept ones.
    """

    def __init__(self, system: System, carried: np.ndarray) -> None:
        graph = Graph()
        rows = _rows(system, graph)
        dynamic = {*system.lagged.tolist(), *system.led.tolist()}
        pivots = _eliminate(graph, rows, [v for v in range(system.size) if v not in dynamic])
        self.eliminated = np.array(list(pivots), np.int32)
        others = np.setdiff1d(np.arange(system.size), [*system.led, *pivots])
        self.kept = np.concatenate([system.led, others]).astype(np.int32)
        self.equations = np.setdiff1d(np.arange(system.size), list(pivots.values())).astype(
            np.int32
        )
        columns = {-1: carried, 0: self.kept, 1: system.led, TARGET: np.arange(system.size)}
        self.carried = np.argsort(self.kept)[np.searchsorted(np.sort(self.kept), carried)]
        """Where the carried variables lie among the kept ones."""
        entries: dict[Node, int] = {}

        def patterns(equations: list[int]) -> dict[int, Pattern]:
            column_of = {(s, int(v)): at for s in columns for at, v in enumerate(columns[s])}
            triples = defaultdict(list)
            for row, equation in enumerate(equations):
                for key, node in rows[equation].items():
                    entry = entries.setdefault(node, len(entries))
                    triples[key[0]].append((row, column_of[key], entry))
            return {s: Pattern.of((len(equations), len(columns[s])), triples[s]) for s in columns}

        self.remaining = patterns(self.equations.tolist())
        self.defining = patterns(list(pivots.values()))
        self.program = Program(graph, list(entries))


def _rows(system: System, graph: Graph) -> list[Row]:
    rows: list[Row] = [{(TARGET, equation): ONE} for equation in range(system.size)]
    for shift, pattern in ((-1, system.on_lag), (0, system.on_now), (1, system.on_lead)):
        for row, column, entry in np.array(
            [pattern.rows, pattern.columns, pattern.entries]
        ).T.tolist():
            node = system.jacobian.outputs[entry]
            rows[row][shift, column] = (
                node if node in (ONE, MINUS_ONE) else graph.leaf(SLOPE[0], entry)
            )
    return rows


def _eliminate(graph: Graph, rows: list[Row], statics: list[int]) -> dict[int, int]:
    """Gauss-Jordan in place. Returns each eliminated variable's row, which then omits it."""
    users: dict[tuple[int, int], set[int]] = defaultdict(set)
    for position, coefficients in enumerate(rows):
        for key in coefficients:
            users[key].add(position)
    pivots: dict[int, int] = {}
    free = set(range(len(rows)))
    for variable in sorted(statics, key=lambda variable: len(users[0, variable])):
        key = (0, variable)
        candidates = [
            row for row in sorted(users[key] & free) if rows[row][key] in (ONE, MINUS_ONE)
        ]
        pivot = min(candidates, key=lambda row: len(rows[row]), default=None)
        if pivot is None or len(rows[pivot]) * (len(users[key]) - 1) > MAX_FILL:
            continue
        sign = rows[pivot].pop(key)
        rows[pivot] = {other: graph.apply("mul", sign, node) for other, node in rows[pivot].items()}
        for row in sorted(users[key] - {pivot}):
            factor = rows[row].pop(key)
            for other, node in rows[pivot].items():
                product = graph.apply("mul", factor, node)
                rows[row][other] = graph.apply("sub", rows[row].get(other, ZERO), product)
                users[other].add(row)
        pivots[variable] = pivot
        free.remove(pivot)
    return pivots
