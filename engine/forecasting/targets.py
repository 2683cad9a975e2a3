"""Move instruments until variables meet their targets; with spare ones, by the least amount.

The instruments move by `factor @ z`. Gauss-Newton steps find the shortest z that meets the targets.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from macrodiff.errors import listing
from macrodiff.forecasting.course import Course
from macrodiff.forecasting.solver import Found
from macrodiff.numerics.implicit import LinearSystem, Root, dense_system, implicit
from macrodiff.numerics.newton import code
from macrodiff.numerics.tolerance import unit
from macrodiff.results.base import failed, first_failure
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.staging import Array, assign, detached, is_concrete, namespace, on_host
from macrodiff.status import OK, Status

HALVINGS = 12
NEGLIGIBLE = 1e-12
"""An effect this small, beside the terms that make it up, is rounding error."""
SETTLED = 1e-8

Cells = tuple[np.ndarray, np.ndarray]
"""Rows and columns of a table."""


class Numbers(NamedTuple):
    old: Array
    wanted: Array
    goals: Array
    factor: Array


class Targeting:
    def __init__(self, course: Course, targets: Cells, instruments: Cells) -> None:
        self.course, self.targets, self.instruments = course, targets, instruments
        self.spare = len(instruments[0]) > len(targets[0])

    def meet(self, numbers: Numbers) -> Found:
        if is_concrete(known := detached(numbers)):
            moves, found = self._search(on_host(known))
            if is_concrete(numbers) or failed(found.status):
                return found
            status, guess = found.status, found.table
        else:
            (moves, status), guess = self._staged_search(known), None
        found = self._realise(numbers, self._differentiable(numbers, moves, guess), guess)
        return found._replace(status=first_failure(status, found.status))

    def _realise(self, numbers: Numbers, moves: Array, guess: Array) -> Found:
        levels = numbers.wanted[self.instruments] + numbers.factor @ moves
        wanted = assign(numbers.wanted, self.instruments, levels)
        return self.course.realise(numbers.old, wanted, guess)

    def _gaps(self, numbers: Numbers, found: Found) -> Array:
        return (numbers.goals - found.table[self.targets]) / unit(detached(numbers.goals))

    def _search(self, numbers: Numbers) -> tuple[np.ndarray, Found]:
        moves, (tol, most) = np.zeros(numbers.factor.shape[1]), self.course.limits
        found = self._realise(numbers, moves, None)
        if found.status != OK:
            return moves, found
        gaps = self._gaps(numbers, found)
        tolerated = np.linalg.norm(gaps) / 10  # The gaps may rise again, to round a kink or a bend.
        for iteration in range(most + 1):
            met = abs(gaps).max() <= tol
            if met and iteration and not self.spare:
                return moves, found
            effects = self._multipliers(found.table) @ numbers.factor / unit(numbers.goals)[:, None]
            if cause := self._obstacle(effects, iteration):
                return moves, found._replace(status=code(Status.SINGULAR), cause=cause)
            step = _shortest(effects, gaps + effects @ moves) - moves
            if met and abs(step).max() <= SETTLED * abs(moves).max(initial=1):
                return moves, found
            for length in 0.5 ** np.arange(HALVINGS):
                trial = self._realise(numbers, moves + length * step, found.table)
                left = self._gaps(numbers, trial)
                limit = max(np.linalg.norm(gaps), tolerated, tol)
                if trial.status == OK and np.linalg.norm(left) < limit:
                    moves, found, gaps = moves + length * step, trial, left
                    break
            else:
                break
        at = np.argmax(abs(gaps))
        cause = (
            "The instruments did not settle. The worst target is "
            f"{self._names(self.targets, [at])}, which is "
            f"{found.table[self.targets][at]:.9g} and should be {numbers.goals[at]:.9g}."
        )
        return moves, found._replace(status=code(Status.NOT_CONVERGED), cause=cause)

    def _multipliers(self, table: np.ndarray) -> np.ndarray:
        """The effect of each instrument on each target, from the date at which it is known."""
        course, (rows, columns) = self.course, self.instruments
        effects = np.zeros((len(self.targets[0]), len(rows)))
        known = np.full(len(rows), course.news[0]) if course.pinned_before is None else columns
        for first in np.unique(known):
            stacked, skipped = course.stacked(first), first - course.layout.lag
            window, chosen = table[:, skipped:], np.flatnonzero(known == first)
            later = np.flatnonzero(self.targets[1] >= first)
            check_memory(3 * stacked.size * len(later), "Meeting these targets", "Use fewer.")
            factors = stacked.factorise(window, stacked.linearise(window)) if len(later) else None
            if factors is None:
                continue
            picks = np.zeros((stacked.size, len(later)))
            cells = stacked.numbers[self.targets[0][later], self.targets[1][later] - skipped]
            picks[cells, np.arange(len(later))] = 1
            adjoint = factors.solve(picks, transposed=True)
            direct = stacked.on_series(window, (rows[chosen], columns[chosen] - skipped))
            total = -(direct.T @ adjoint).T
            size = abs(adjoint.T / factors.weights).max(axis=1)[:, None]
            size = size * (abs(direct).T @ factors.weights)
            effects[np.ix_(later, chosen)] = np.where(abs(total) > NEGLIGIBLE * size, total, 0)
        return effects

    def _obstacle(self, effects: np.ndarray, iteration: int) -> str:
        """Why the instruments cannot move each target on its own. Empty if they can."""
        tools = self._names(self.instruments, range(len(self.instruments[0])))
        when = " once they have begun to move" * bool(iteration)
        if len(stuck := np.flatnonzero(~effects.any(axis=1))):
            return (
                f"The instruments ({tools}) cannot move {self._names(self.targets, stuck)}{when}. "
                "Check that they reach it by that date, and that no bound holds it."
            )
        left, sizes, _ = np.linalg.svd(_balanced(_balanced(effects).T).T, full_matrices=False)
        if len(tied := np.flatnonzero((abs(left[:, sizes < 1e-11 * sizes[0]]) > 1e-4).any(axis=1))):
            return (
                f"The instruments ({tools}) cannot move {self._names(self.targets, tied)} "
                f"independently{when}. Drop a target, or choose other instruments or dates."
            )
        return ""

    def _names(self, cells: Cells, chosen: Any) -> str:
        rows, columns = (part[list(chosen)] for part in cells)
        span, labels = self.course.calendar.span, self.course.layout.labels
        return listing(
            f"{labels[row]} in {span(columns[rows == row].min(), columns[rows == row].max())}"
            for row in dict.fromkeys(rows)
        )

    def _staged_search(self, numbers: Numbers) -> tuple[Array, Array]:
        """Whole steps only."""
        tol, most = self.course.limits

        def gaps(moves: Array) -> tuple[Array, Array]:
            return (self._gaps(numbers, self._realise(numbers, moves, None)),) * 2

        def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
            moves, _, count = state
            slopes, left = jax.jacfwd(gaps, has_aux=True)(moves)
            step = _shortest(slopes, slopes @ moves - left) - moves
            done = (abs(left).max() <= tol) & (abs(step).max() <= SETTLED * unit(moves).max())
            return jnp.where(done, moves, moves + step), done, count + 1

        moves, done, _ = jax.lax.while_loop(
            lambda state: ~state[1] & (state[2] <= most) & jnp.isfinite(state[0]).all(),
            advance,
            (jnp.zeros(numbers.factor.shape[1]), jnp.array(False), jnp.array(0)),
        )
        return moves, jnp.where(done, code(OK), code(Status.NOT_CONVERGED))

    def _differentiable(self, numbers: Numbers, moves: Array, guess: Array) -> Array:
        """The shortest moves meet the targets, and are orthogonal to all that leave them met."""

        def conditions(moves: Array, numbers: Numbers, guess: Array) -> Array:
            def gaps(moves: Array) -> Array:
                return self._gaps(numbers, self._realise(numbers, moves, guess))

            if not self.spare:
                return gaps(moves)
            left, slopes = gaps(moves), jax.jacfwd(gaps)(moves)
            return moves - slopes.T @ jnp.linalg.solve(slopes @ slopes.T, slopes @ moves - left)

        def jacobian(moves: Array, numbers: Numbers, guess: Array) -> LinearSystem:
            matrix = jax.jacfwd(conditions)(moves, numbers, guess)
            return dense_system(matrix, 1 / abs(matrix).sum(axis=1))

        return implicit(Root(conditions, jacobian), moves, numbers, guess)


def _balanced(matrix: np.ndarray) -> np.ndarray:
    """With the largest entry of each row at one."""
    largest = abs(matrix).max(axis=1, keepdims=True)
    return matrix / np.where(largest > 0, largest, 1.0)


def _shortest(effects: Array, goals: Array) -> Array:
    linalg = namespace(effects, goals).linalg
    basis, triangle = linalg.qr(effects.T)
    return basis @ linalg.solve(triangle.T, goals)
