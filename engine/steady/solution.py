"""The steady state, or the balanced growth path."""

from collections.abc import Mapping
from typing import Any

from macrodiff.growth.diagnosis import growth_error
from macrodiff.growth.problem import GrowthProblem
from macrodiff.growth.solution import solve_growth
from macrodiff.growth.trends import grows
from macrodiff.model.arguments import by_name, numbers, tolerance
from macrodiff.model.model import Model, structure_of
from macrodiff.model.structure import Structure
from macrodiff.model.system import Point
from macrodiff.results.base import failed, only_if_solved
from macrodiff.results.steady import SteadyState
from macrodiff.results.table import Table
from macrodiff.runtime.staging import assign, detached
from macrodiff.steady.diagnosis import steady_error
from macrodiff.steady.guess import baseline_guess
from macrodiff.steady.problem import SteadyProblem
from macrodiff.steady.rest import Steady, solve_rest


def steady_state(
    model: Model,
    *,
    exogenous: Mapping[str, Any] | None = None,
    tol: float | None = None,
    throw: bool = True,
) -> SteadyState:
    """Solve for constant variables, or with `growth` for a balanced growth path.

    Such a path is a level at t = 0, `result[name]`, and a log rate, `result.growth[name]`.

    The equations are solved block by block with Newton's method, a line search and a homotopy. A
    closed form is verified. Variables whose level a unit root leaves open keep their guess.

    Args:
        exogenous: Levels of exogenous series, in place of their baseline; at t = 0 if they grow.
        tol: The largest residual allowed; 1e-10 by default. Giving one also stops a .mod file's
            nearly exact `initval` from standing as it is.
        throw: Raise `SolveError` on failure. With False, and always under `jit` or `vmap`, a failed
            result holds NaN and a `status`.
    """
    structure = structure_of(model)
    guess = baseline_guess(model)
    for name, value in by_name(exogenous, "exogenous").items():
        span, shape = structure.blueprint.exogenous.locate(name)
        level = numbers(value, f"The level of {name}", shape).ravel()
        guess = guess._replace(exogenous=assign(guess.exogenous, span, level))
    steady = solve_steady(structure, guess, None if tol is None else tolerance(tol))
    return steady_result(structure, steady, throw)


def steady_result(
    structure: Structure, steady: Steady, throw: bool, undated: int = 0
) -> SteadyState:
    """`undated` is as it was given to `solve_growth`."""
    values, status, names = steady.point.values, steady.status, structure.blueprint.variables
    rates = None if steady.rates is None else only_if_solved(steady.rates, status)
    series = Table(structure.blueprint.exogenous, steady.point.exogenous, "level")
    result = SteadyState(
        names,
        only_if_solved(values, status),
        status,
        values,
        steady.held,
        rates,
        steady.rates,
        series,
    )
    if throw and failed(status):
        steady, result = detached((steady, result))
        if steady.evidence is None:
            raise steady_error(structure.part(SteadyProblem), steady, result)
        problem = structure.part(GrowthProblem, undated)
        raise growth_error(problem, steady.status, steady.evidence, result)
    return result


def solve_steady(structure: Structure, guess: Point, tol: float | None = None) -> Steady:
    """The steady state or growth path at the guess's parameters and series, with derivatives."""
    return (solve_growth if structure.part(grows) else solve_rest)(structure, guess, tol)
