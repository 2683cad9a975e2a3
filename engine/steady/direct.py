"""The search's first attempt at each level, in NumPy. It finds most steady states uncompiled."""

import numpy as np

from macrodiff.model.system import Point
from macrodiff.numerics.dense import robust_step
from macrodiff.numerics.newton import MAX_CRAWLS, SHORTEST_STEP, code
from macrodiff.numerics.tolerance import excess, unit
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
    def newton(values: Array, rows: Array, columns: Array) -> Array | None:
        def residual(y: Array) -> Array:
            return (problem.held_residual(y, guess, held) - offset * (held == FREE))[rows]

        gap, crawls = residual(values), 0
        for _ in range(MAX_ITERATIONS):
            jacobian = problem.held_jacobian(values, guess, held)
            scale, units = jacobian.scale(values), unit(values)[columns]
            if excess(gap, scale.allowed(tol)[rows]) <= 1:
                return values
            weights = scale.weights[rows]
            matrix = weights[:, None] * jacobian.matrix[rows][:, columns] * units
            merit, length = np.sum((gap * weights) ** 2), 1.0
            if crawls >= MAX_CRAWLS or not np.isfinite(merit + matrix.sum()):
                return None
            step = np.zeros_like(values)
            step[columns] = -robust_step(matrix, gap * weights) * units
            while True:
                gap = residual(values + length * step)
                if (reached := np.sum((gap * weights) ** 2)) <= (1 - 1e-4 * length) * merit:
                    break
                if (length := length / 2) < SHORTEST_STEP:
                    return None
            values, crawls = values + length * step, crawls + (reached > 0.99 * merit)
        return None

    of_equation, of_variable = problem.levels
    levels = range(of_equation.max() + 1 if (held == FREE).all() else 0)
    everything = np.ones(problem.size, bool)
    for part in [*((of_equation == n, of_variable == n) for n in levels), (everything, everything)]:
        if (values := newton(values, *part)) is None:
            break
    return values
