"""Fair-Taylor, Gauss-Seidel and Jacobi: passes over the path with its future taken as given."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.classical import steps
from macrodiff.classical.normalisation import Pairs
from macrodiff.classical.steps import Moved
from macrodiff.graph.expressions import Leaf
from macrodiff.model.structure import Structure
from macrodiff.model.system import LAG, NOW, System
from macrodiff.numerics.newton import code
from macrodiff.paths.problem import GROWTH, LEVEL, PathInputs, PathProblem, period_inputs
from macrodiff.runtime.staging import Array
from macrodiff.status import OK


class Settings(NamedTuple):
    damping: Array
    inner_damping: Array
    inner_tol: Array
    least_step: Array
    inner_iterations: Array


class FirstOrderPass:
    """Each period takes Newton steps, or with `pairs` steps of relaxation.

    Attributes:
        at_once: Whether a step uses the new values of its own period.
        in_turn: Whether a period uses the new values of the one before.
    """

    def __init__(
        self, _: Structure, problem: PathProblem, pairs: Pairs | None, at_once: bool, in_turn: bool
    ) -> None:
        self.problem, self.pairs, self.at_once, self.in_turn = problem, pairs, at_once, in_turn
        self.fingerprint = problem.fingerprint and problem.fingerprint + repr(
            (pairs, at_once, in_turn)
        )
        self.program = (
            None if pairs is None else steps.relaxation_program(problem.system, pairs, at_once)
        )

    def __call__(
        self, path: Array, given: PathInputs, first: Array, settings: Settings, _: Array
    ) -> Moved:
        solve = self._in_turn if self.in_turn else self._together
        periods, status = solve(path, given, first, settings)
        swept = path.at[:, :-1].set(periods)
        new = path + settings.damping * (self._closed(swept, given, first) - path)
        return Moved(jnp.where(status == OK, new, swept), status)

    def _closed(self, path: Array, given: PathInputs, first: Array) -> Array:
        """Apply the terminal condition. If it extrapolates, each round reaches one lead more."""
        problem, rounds = self.problem, 1
        if problem.terminal in (LEVEL, GROWTH):
            rounds += max(copy.shift for copy in problem.system.copies)

        def close(_: Array, path: Array) -> Array:
            gap = problem.residual(path, given, first)[:, -1]  # XLA drops the other periods.
            return _with_long_leads(problem.system, path.at[:, -1].add(-gap))

        return lax.fori_loop(0, rounds, close, path)

    def _together(self, path: Array, given: PathInputs, first: Array, settings: Settings) -> Moved:
        assert self.program is not None
        inputs = self.problem.inputs(path, given, first)
        live = np.arange(path.shape[1] - 1) >= first
        return steps.relaxed(self.program, inputs, settings.inner_damping, live)

    def _in_turn(self, path: Array, given: PathInputs, first: Array, settings: Settings) -> Moved:
        """After a failure, the later periods stay as they are."""
        system, inputs = self.problem.system, self.problem.inputs(path, given, first)

        def solve(before: Moved, number: Array) -> tuple[Moved, Array]:
            lagged = jnp.where(number == first, given.initial[:, None], before.values)
            here = {**period_inputs(inputs, number), LAG: lagged}

            def step(values: Array) -> Moved:
                if self.program is None:
                    return steps.newton_step(system, here, values, np.zeros(system.size, bool))
                return steps.relaxed(self.program, {**here, NOW: values}, settings.inner_damping)

            most = jnp.where(number >= first, settings.inner_iterations, 0)
            start = Moved(here[NOW], before.status)
            moved = steps.repeated(step, start, settings.inner_tol, settings.least_step, most)
            return moved, moved.values[:, 0]

        last, periods = lax.scan(solve, Moved(path[:, :1], code(OK)), np.arange(path.shape[1] - 1))
        return Moved(periods.T, last.status)


def _with_long_leads(system: System, path: Array) -> Array:
    """Bring the copies that hold long leads up to date, so that news does not take a pass to cross
    each of them."""
    rows = [row for row, leaf in enumerate(system.copies) if leaf.shift > 0]
    if not rows:
        return path
    row_of = {leaf: row for row, leaf in enumerate(system.copies)}
    columns, sources, dates = np.arange(path.shape[1]), [], []
    for kind, position, lead in (system.copies[row] for row in rows):
        nearer = np.array([row_of[Leaf(kind, position, lead - by)] for by in range(lead + 1)])
        reach = np.minimum(lead, columns[-1] - columns)
        sources.append(nearer[reach])
        dates.append(columns + reach)
    return path.at[np.array(rows)].set(path[np.array(sources), np.array(dates)])
