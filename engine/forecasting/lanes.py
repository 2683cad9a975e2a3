"""Solve one date for many draws at once, all steered by the baseline's Jacobian.

The last axis is the draw. A draw that this leaves unsolved goes to the exact solver.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from macrodiff.forecasting.course import Course
from macrodiff.forecasting.recursion import Recursion
from macrodiff.forecasting.stacked import Factorised, Stacked
from macrodiff.model.blueprint import VARIABLE
from macrodiff.numerics.tolerance import unit

MEMORY, MAX_ITERATIONS = 15, 45
TILE = 256
"""Dates times draws in one evaluation of the stacked equations."""

Map = Callable[[np.ndarray], np.ndarray]


class Lanes(NamedTuple):
    """By row, column of the table and draw. A series has its shocks up to the date in hand."""

    variables: np.ndarray
    series: np.ndarray
    shocked: np.ndarray
    """The table's rows for `series`."""


class Solver:
    def __init__(self, course: Course, table: np.ndarray) -> None:
        self.course, self.table, layout = course, table, course.layout
        self._slopes = layout.slopes(VARIABLE)[0](layout.inputs(table))
        nodes = layout.graph.ancestors(layout.residual.outputs)
        opaque = any(layout.graph.operations[node] == "call" for node in nodes)
        self.recursive = not layout.forward and not opaque

    def horizon(self, column: int) -> tuple[Stacked, slice]:
        """The equations to solve when a date's shocks arrive, and the columns of their window."""
        course, layout = self.course, self.course.layout
        stop = course.stop if layout.forward else column + 1
        stacked = Stacked(layout, course.terminal, course.pinned[:, column:stop])
        return stacked, slice(column - layout.lag, stop + layout.lead)

    def advance(self, lanes: Lanes, column: int) -> np.ndarray:
        """Solve a date in place. Returns which draws were solved."""
        (stacked, window), count = self.horizon(column), lanes.variables.shape[2]
        if not stacked.size:
            return np.ones(count, bool)
        base = self.table[:, window]
        slopes = self._slopes[:, window.start : window.start + stacked.periods]
        factors = stacked.factorise(base, stacked.linearise(base, slopes))
        if factors is None:
            return np.zeros(count, bool)
        if not self.course.layout.forward:
            free, before = stacked.variables, column - 1
            change = self.table[free, column] - self.table[free, before]
            lanes.variables[free, column] = lanes.variables[free, before] + change[:, None]
        if self.recursive:
            return self._recursion(lanes, column, stacked, factors)
        width = max(TILE // stacked.periods, 1)
        tiles = [np.s_[:, window, at : at + width] for at in range(0, count, width)]
        return np.concatenate([self._stacked(lanes, tile, stacked, factors) for tile in tiles])

    def _recursion(
        self, lanes: Lanes, column: int, stacked: Stacked, factors: Factorised
    ) -> np.ndarray:
        layout, table = self.course.layout, self.table
        recursion = layout.structure.part(Recursion, layout, tuple(stacked.variables.tolist()))
        shocked = {row: at for at, row in enumerate(lanes.shocked.tolist())}

        def cell(row: int, shift: int) -> np.ndarray:
            if row < layout.size:
                return lanes.variables[row, column + shift]
            if row in shocked:
                return lanes.series[shocked[row], column + shift]
            return table[row, column + shift]

        slots, rows = recursion.start(cell), recursion.feedback
        # The feedback's own Jacobian is a Schur complement, whose inverse is a block of the whole.
        among = stacked.numbers[rows, layout.lag]
        inverse = factors.solve((np.arange(stacked.size)[:, None] == among) * 1.0)[among]
        solved = broyden(
            lambda guess: inverse @ recursion.residual(slots, guess),
            lanes.variables[rows, column],
            unit(table[rows, column]),
            self.course.limits.tol,
        )[1]
        recursion.finish(slots, lanes.variables[:, column])
        return solved & np.isfinite(lanes.variables[:, column].sum(axis=0))

    def _stacked(
        self, lanes: Lanes, tile: tuple[slice, ...], stacked: Stacked, factors: Factorised
    ) -> np.ndarray:
        layout, variables, base = stacked.layout, lanes.variables[tile], self.table[tile[:2]]
        table = np.repeat(base[:, :, None], variables.shape[2], axis=2)
        table[layout.spans[VARIABLE]], table[lanes.shocked] = variables, lanes.series[tile]
        columns = stacked.periods * variables.shape[2]

        def correction(guess: np.ndarray) -> np.ndarray:
            table[stacked.cells] = guess
            inputs = layout.inputs(stacked.closed(table))
            values = layout.residual({key: a.reshape(-1, columns) for key, a in inputs.items()})
            values = values.reshape(layout.size, stacked.periods, -1)
            return factors.solve(values[stacked.variables, stacked.dates])

        scale, tol = unit(base[stacked.cells]), self.course.limits.tol
        values, solved = broyden(correction, table[stacked.cells], scale, tol)
        variables[stacked.cells] = np.where(solved, values, variables[stacked.cells])
        return solved


def broyden(
    correction: Map, values: np.ndarray, units: np.ndarray, tol: float
) -> tuple[np.ndarray, np.ndarray]:
    """Find where `correction`, an approximate Newton step, is zero. Returns the last values tried.

    Each draw has its own secant updates, which are held as its past steps.
    """
    steps: list[tuple[np.ndarray, np.ndarray]] = []
    for iteration in range(MAX_ITERATIONS + 1):
        step = -correction(values) / units[:, None]
        size = abs(step).max(axis=0, initial=0)
        going = (size > tol) & (size < np.inf)
        if not going.any() or iteration == MAX_ITERATIONS:
            break
        for (_, earlier), (later, _) in itertools.pairwise(steps):
            step += later * np.einsum("ij,ij->j", earlier, step)
        if steps:
            step /= 1 - np.einsum("ij,ij->j", steps[-1][1], step)
        step = np.where(going, step, 0.0)
        values = values + step * units[:, None]
        dual = step / np.where(going, np.einsum("ij,ij->j", step, step), 1.0)
        steps = [*steps, (step, dual)] if len(steps) < MEMORY else []
    return values, size <= tol
