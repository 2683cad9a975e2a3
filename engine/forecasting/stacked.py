"""The equations of a window of dates as one sparse system, in NumPy, so that nothing compiles."""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from macrodiff.forecasting.layout import Layout, Uses
from macrodiff.model.blueprint import EXOGENOUS, VARIABLE
from macrodiff.numerics.tolerance import Scale, finite_size, unit
from macrodiff.paths.problem import GROWTH, LEVEL, growth_factor, has_growth_rate
from macrodiff.runtime.staging import Array, assign, namespace

SMALLEST_PIVOT = 1e-14
PIVOT_THRESHOLDS = (1e-3, 1.0)
"""Date by date, with pivots on the diagonal, only feedback and leads fill the factors in. If
that loses accuracy, the largest pivots are taken."""


class Factorised(NamedTuple):
    """The LU factors of a Jacobian whose rows and columns have been scaled."""

    lu: Any
    weights: np.ndarray
    units: np.ndarray

    def solve(self, targets: np.ndarray, transposed: bool = False) -> np.ndarray:
        """`targets` is a vector, or has one a column."""
        before, after = (self.units, self.weights) if transposed else (self.weights, self.units)
        return (after * self.lu.solve((before * targets.T).T, "NT"[transposed]).T).T


class Slopes(NamedTuple):
    values: np.ndarray
    scale: Scale


class Stacked:
    """A `pinned` variable keeps its value at that date, and its own equation is dropped.

    The unknowns are the other cells, date by date. Equations are numbered as their variables are.
    """

    def __init__(self, layout: Layout, terminal: str, pinned: np.ndarray) -> None:
        self.layout, self.terminal, self.pinned = layout, terminal, pinned
        self.periods = pinned.shape[1]
        self.dates, places = np.nonzero(~pinned[layout.order].T)
        self.variables = layout.order[places]
        self.cells = (self.variables, self.dates + layout.lag)
        self.size = len(self.dates)
        self.numbers = np.full((layout.size, layout.lag + self.periods + layout.lead), -1)
        self.numbers[self.cells] = np.arange(self.size)
        self.follows = layout.forward and terminal in (LEVEL, GROWTH)
        """Whether the values after the window follow from its last ones."""

    def closed(self, table: Array) -> Array:
        """With the terminal values that the rule gives."""
        if not self.follows:
            return table
        size, stop = self.layout.size, table.shape[1] - self.layout.lead
        last, before = self._ends(table)
        growth = growth_factor(last, before)
        ahead = [last * growth ** (step + 1) for step in range(self.layout.lead)]
        return assign(table, np.s_[:size, stop:], namespace(table).stack(ahead, axis=1))

    def filled(self, table: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
        return self.closed(assign(table, self.cells, unknowns))

    def residual(self, table: np.ndarray) -> np.ndarray:
        return self.layout.residual(self.layout.inputs(table))[self.variables, self.dates]

    def linearise(self, table: np.ndarray, slopes: np.ndarray | None = None) -> Slopes:
        program, uses = self.layout.slopes(VARIABLE)
        slopes = (program(self.layout.inputs(table)) if slopes is None else slopes)[uses.output]
        equations, columns = self._places(uses)
        live, values = equations >= 0, table[uses.row[:, None], columns]
        sizes = (finite_size(slopes) * size(values) for size in (unit, abs))
        scale = Scale(*(np.bincount(equations[live], part[live], self.size) for part in sizes))
        return Slopes(slopes, scale)

    def jacobian(self, table: np.ndarray, slopes: np.ndarray) -> Any:
        uses = self.layout.slopes(VARIABLE)[1]
        equations, columns = self._places(uses)
        parts = [(equations, self.numbers[uses.row[:, None], columns], slopes)]
        if self.follows:
            last = self.layout.lag + self.periods - 1
            entry, date = np.nonzero(columns > last)
            rows, ahead = uses.row[entry], columns[entry, date] - last
            ends = self._ends(table)
            growth, grows = growth_factor(*ends)[rows], has_growth_rate(*ends)[rows]
            slope, equation = slopes[entry, date] * growth**ahead, equations[entry, date]
            parts.append((equation, self.numbers[rows, last], slope * (1 + ahead * grows)))
            parts.append((equation, self.numbers[rows, last - 1], -slope * ahead * grows * growth))
        return self._sparse(parts, self.size)

    def on_series(self, table: np.ndarray, cells: tuple[np.ndarray, np.ndarray]) -> Any:
        """The Jacobian with respect to some cells of the exogenous series."""
        program, uses = self.layout.slopes(EXOGENOUS)
        numbers = np.full(table.shape, -1)
        numbers[cells] = np.arange(len(cells[0]))
        equations, columns = self._places(uses)
        slopes = program(self.layout.inputs(table))[uses.output]
        return self._sparse(
            [(equations, numbers[uses.row[:, None], columns], slopes)], len(cells[0])
        )

    def factorise(self, table: np.ndarray, slopes: Slopes) -> Factorised | None:
        """None if the Jacobian is singular or not finite."""
        from scipy.sparse.linalg import splu

        matrix, weights = self.jacobian(table, slopes.values), slopes.scale.weights
        counts = np.diff(matrix.indptr)
        if not np.isfinite(matrix.data).all() or not counts.all():
            return None
        matrix.data *= weights[matrix.indices]
        units = 1 / np.maximum.reduceat(abs(matrix.data), matrix.indptr[:-1])
        matrix.data *= np.repeat(units, counts)
        probe = np.cos(np.arange(self.size))
        for threshold in PIVOT_THRESHOLDS:
            with contextlib.suppress(RuntimeError):
                lu = splu(matrix, "NATURAL", threshold, relax=1, panel_size=1)
                found = lu.solve(probe)
                stable = abs(matrix @ found - probe).max() <= 1e-12 * abs(found).max()
                if (stable or threshold == 1) and abs(lu.U.diagonal()).min() > SMALLEST_PIVOT:
                    return Factorised(lu, weights, units)
        return None

    def largest(self, values: np.ndarray, date: Callable[[int], str]) -> str:
        """The equation and date of the first value that is not finite, or else the largest."""
        at = np.argmax(np.where(np.isfinite(values), abs(values), np.inf))
        return f"{self.layout.describe(self.variables[at])}, in {date(self.dates[at])}"

    def _places(self, uses: Uses) -> tuple[np.ndarray, np.ndarray]:
        """For each use and date, the equation's number and the column that it reads."""
        own = self.layout.lag + np.arange(self.periods)
        return self.numbers[uses.equation[:, None], own], own + uses.shift[:, None]

    def _sparse(self, parts: list[tuple[Array, Array, Array]], width: int) -> Any:
        from scipy.sparse import csc_array

        rows, columns, values = (
            np.concatenate(part, axis=None) for part in zip(*parts, strict=True)
        )
        kept = (rows >= 0) & (columns >= 0) & (values != 0)
        places = (rows[kept].astype(np.int32), columns[kept].astype(np.int32))
        return csc_array((values[kept], places), shape=(self.size, width))

    def _ends(self, table: Array) -> tuple[Array, Array]:
        """The last two dates' values. A constant level has zeros for the earlier, so no growth."""
        last, before = (table[: self.layout.size, -self.layout.lead - back] for back in (1, 2))
        return last, before if self.terminal == GROWTH else np.zeros(last.shape)
