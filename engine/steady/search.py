"""Search for a steady state, one level of blocks at a time."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.model.system import Point
from macrodiff.numerics.dense import robust_step
from macrodiff.numerics.homotopy import homotopy
from macrodiff.numerics.newton import Linearised, Outcome, code
from macrodiff.numerics.tolerance import Scale, unit
from macrodiff.runtime.staging import Array
from macrodiff.runtime.stored_jit import stored_jit
from macrodiff.status import OK, Status
from macrodiff.steady.problem import FREE, SteadyProblem

MAX_ITERATIONS = 100
SMALL_BLOCK = 48

# Each attempt at a level: what replaces a guess of zero, and the Levenberg-Marquardt damping.
_ATTEMPTS = np.array([(0.0, 0.0), (0.0, 1e-2), (1.0, 0.0), (0.5, 1e-2)])


class _Search(NamedTuple):
    level: Array
    attempt: Array
    values: Array
    failure: Array  # Where the first failed attempt at this level stopped.
    status: Array
    stuck: Array  # Where the search by blocks stopped, which says most about the cause.
    stuck_level: Array


class Found(NamedTuple):
    values: Array
    status: Array
    level: Array
    """The level that could not be solved."""


@stored_jit()
def search(
    problem: SteadyProblem, start: Point, guess: Point, held: Array, offset: Array, tol: Array
) -> Found:
    """Solve each level in turn; if one fails, solve all equations together from the start.

    Every attempt goes through the same loop, so Newton's method is compiled once.
    """
    of_equation, of_variable = problem.levels
    together = int(of_equation.max()) + 1

    def attempt(state: _Search) -> _Search:
        whole = state.level == together
        rows, columns = whole | (of_equation == state.level), whole | (of_variable == state.level)
        for_zero, damping = jnp.asarray(_ATTEMPTS)[state.attempt]
        values = jnp.where(columns & (state.values == 0), for_zero, state.values)
        outcome = _solve_part(problem, values, guess, held, offset, rows, columns, damping, tol)

        solved = outcome.status == OK
        exhausted = ~solved & (state.attempt + 1 == len(_ATTEMPTS))
        # An attempt that could not even start says less than one that ran.
        telling = (state.attempt == 0) | (state.status == Status.NOT_FINITE) & (
            outcome.status != Status.NOT_FINITE
        )
        failure = jnp.where(telling, outcome.values, state.failure)
        first_stuck = exhausted & (state.stuck_level < 0)
        level = jnp.where(exhausted & ~whole, together, state.level + (solved | exhausted))
        return _Search(
            level=level,
            attempt=jnp.where(solved | exhausted, 0, state.attempt + 1),
            values=jnp.select([solved, exhausted], [outcome.values, start.values], state.values),
            failure=failure,
            status=jnp.where(solved | telling, outcome.status, state.status),
            stuck=jnp.where(first_stuck, failure, state.stuck),
            stuck_level=jnp.where(first_stuck, state.level, state.stuck_level),
        )

    # Held variables change the block structure, so they are solved with all the rest.
    level = jnp.where((held == FREE).all() & (together > 1), code(0), code(together))
    values = start.values
    first = _Search(level, code(0), values, values, code(OK), values, code(-1))
    last = lax.while_loop(lambda state: state.level <= together, attempt, first)
    solved = last.status == OK
    return Found(jnp.where(solved, last.values, last.stuck), last.status, last.stuck_level)


def _solve_part(
    problem: SteadyProblem,
    values: Array,
    guess: Point,
    held: Array,
    offset: Array,
    rows: Array,
    columns: Array,
    damping: Array,
    tol: Array,
) -> Outcome:
    """Solve the marked equations for the marked variables."""
    size, count = problem.size, rows.sum()
    row_order, column_order = jnp.argsort(~rows), jnp.argsort(~columns)

    def residual(y: Array, _: None) -> Array:
        return jnp.where(rows, problem.held_residual(y, guess, held) - offset * (held == FREE), 0.0)

    def linearise(y: Array, _: None) -> Linearised:
        jacobian = problem.held_jacobian(y, guess, held)
        scale = Scale(*(jnp.where(rows, part, 1.0) for part in jacobian.scale(y)))
        scaled = jacobian.matrix * scale.weights[:, None] * unit(y)
        scaled = jnp.where(rows[:, None] & columns, scaled, 0.0)

        def solve_padded(width: int, target: Array) -> Array:
            row, column = row_order[:width], column_order[:width]
            matrix = scaled[row][:, column] + jnp.diag(jnp.arange(width) >= count)
            step = robust_step(matrix, (target * scale.weights)[row], damping)
            return jnp.where(columns, jnp.zeros(size).at[column].set(step) * unit(y), 0.0)

        def solve(target: Array) -> Array:
            large, small = (functools.partial(solve_padded, w) for w in (size, SMALL_BLOCK))
            if size <= 3 * SMALL_BLOCK:
                return large(target)
            return lax.cond(count <= SMALL_BLOCK, small, large, target)

        return Linearised(scale, jnp.isfinite(scaled).all(), solve)

    return homotopy(residual, linearise, values, None, None, tol, code(MAX_ITERATIONS))
