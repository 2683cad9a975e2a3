"""The search's first attempt at each level, in NumPy. It finds most steady states uncompiled."""

import functools

import numpy as np

from macrodiff.model.system import Point
from macrodiff.numerics.dense import robust_step
from macrodiff.numerics.newton import Linearised, Outcome, code, newton
from macrodiff.numerics.tolerance import Scale, unit
from macrodiff.runtime.staging import Array, is_concrete, on_host
from macrodiff.status import OK
from macrodiff.steady.problem import FREE, SteadyProblem
from macrodiff.steady.search import MAX_ITERATIONS, Found, search

UNCOMPILED_SEARCHES = 16
"""A model that is solved more often than this repays the compiling."""


def search_directly(
    problem: SteadyProblem, start: Point, guess: Point, held: Array, offset: Array, tol: float
) -> Found:
    """As `search`, which takes the same steps, and is called if they do not suffice."""
    if is_concrete(start, guess, held, offset) and next(problem.searches) < UNCOMPILED_SEARCHES:
        with np.errstate(all="ignore"):
            values = _by_levels(problem, *on_host((start.values, guess, held, offset)), tol)
        if values is not None:
            return Found(values, code(OK), code(-1))
    return on_host(search(problem, start, guess, held, offset, tol))


def _by_levels(
    problem: SteadyProblem, values: Array, guess: Point, held: Array, offset: Array, tol: float
) -> Array | None:
    values, constants = np.array(values, float), offset * (held == FREE)

    # Each level starts where the one before ended, so the last evaluation serves it too.
    @functools.lru_cache(1)
    def residual(point: bytes) -> Array:
        return problem.held_residual(np.frombuffer(point), guess, held) - constants

    @functools.lru_cache(1)
    def slopes(point: bytes) -> tuple[Array, Scale]:
        jacobian = problem.held_jacobian(np.frombuffer(point), guess, held)
        return jacobian.matrix, jacobian.scale(np.frombuffer(point))

    def solve_part(rows: Array, columns: Array) -> Outcome:
        def whole(part: Array) -> bytes:
            point = values.copy()
            point[columns] = part
            return point.tobytes()

        def linearise(part: Array) -> Linearised:
            matrix, (sensitivity, terms) = slopes(whole(part))
            block, scale = matrix[rows][:, columns], Scale(sensitivity[rows], terms[rows])

            def solve(target: Array) -> Array:
                weights, units = scale.weights, unit(part)
                return robust_step(weights[:, None] * block * units, target * weights) * units

            return Linearised(scale, np.isfinite(block).all(), solve)

        start = values[columns]
        return newton(
            lambda part: residual(whole(part))[rows], linearise, start, tol, MAX_ITERATIONS, xp=np
        )

    of_equation, of_variable = problem.levels
    levels = range(of_equation.max() + 1 if (held == FREE).all() else 0)
    parts = [(of_equation == level, of_variable == level) for level in levels]
    for rows, columns in [*parts, (slice(None), slice(None))]:
        outcome = solve_part(rows, columns)
        if outcome.status != OK:
            return None
        values[columns] = outcome.values
    return values
