"""The steady state."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from macrodiff.model.arguments import by_name, numbers, tolerance
from macrodiff.model.blueprint import SteadyRequest
from macrodiff.model.model import Model, given_by, guess_of, structure_of
from macrodiff.model.structure import Given, Structure
from macrodiff.model.system import Point
from macrodiff.numerics.implicit import implicit
from macrodiff.numerics.tolerance import TOLERANCE, excess, unit
from macrodiff.results.base import failed, only_if_solved
from macrodiff.results.steady import SteadyState
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import (
    Array,
    assign,
    choose,
    detached,
    namespace,
    on_host,
    repeat_while,
)
from macrodiff.status import OK, Status
from macrodiff.steady.diagnosis import steady_error
from macrodiff.steady.problem import FREE, SteadyProblem
from macrodiff.steady.search import Found, search
from macrodiff.steady.unit_roots import find_openings

POLISH = 1e-3
"""The search aims this much lower, so that a path that rests at the steady state is exact."""


class Steady(NamedTuple):
    """`point` holds the last iterate if the status is not OK."""

    point: Point
    status: Array
    held: Array
    level: Array


def steady_state(
    model: Model,
    *,
    exogenous: Mapping[str, Any] | None = None,
    tol: float | None = None,
    throw: bool = True,
) -> SteadyState:
    """Solve F(y, y, y, x) = 0.

    The equations are solved block by block with Newton's method, a line search and a homotopy. A
    closed form is verified. Variables whose level a unit root leaves open keep their guess.

    Args:
        exogenous: Levels of exogenous series, in place of their baseline.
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


def steady_result(structure: Structure, steady: Steady, throw: bool) -> SteadyState:
    values, names = steady.point.values, structure.blueprint.variables
    result = SteadyState(
        names, only_if_solved(values, steady.status), steady.status, values, steady.held
    )
    if throw and failed(steady.status):
        raise steady_error(structure.part(SteadyProblem), *detached(steady), detached(result))
    return result


def baseline_guess(model: Model) -> Point:
    structure = structure_of(model)
    return requested(structure, structure.blueprint.baseline, given_by(model), guess_of(model))


def requested(
    structure: Structure,
    request: SteadyRequest,
    given: Given,
    guess: Given | None,
    solved: Sequence[Array] = (),
) -> Point:
    """The point from which a requested solve starts. `guess` overrides the request's own."""
    values = structure.set_up(request.params + request.exogenous + request.guess, given, solved)
    first, second = len(request.params), len(request.params) + len(request.exogenous)
    start = values[second:]
    if guess is not None and not (isinstance(guess.pinned, np.ndarray) and not guess.pinned.any()):
        start = namespace(values, guess).where(guess.pinned != 0, guess.values, start)
    return Point(values[:first], values[first:second], start)


def solve_steady(structure: Structure, guess: Point, tol: float | None = None) -> Steady:
    """The steady state at the guess's parameters and exogenous levels, with derivatives."""
    problem = structure.part(SteadyProblem)
    start = problem.start(guess)
    accepted = structure.part(_accepted_residual) if tol is None else np.zeros(problem.size)
    find = functools.partial(_find, problem, tol or TOLERANCE, accepted)
    with stage("steady state"):
        found, held = structure.memo.call(("steady", tol), find, start)
    values = implicit(problem.root, found.values, start, held)
    return Steady(start._replace(values=values), found.status, held, found.level)


def _accepted_residual(structure: Structure) -> np.ndarray:
    """The residuals of a guess that stands as the steady state, or else zeros.

    Dynare keeps a guess that is within its tolerance. With unit roots no one exact solution could
    replace it, so it is kept here too. Its residuals then stay in the static equations as
    constants, which keeps the steady state a smooth function of the parameters.
    """
    blueprint, problem = structure.blueprint, structure.part(SteadyProblem)
    if blueprint.guess_tolerance and not blueprint.closed_form:
        guess = baseline_guess(Model(dict(blueprint.defaults), {}, structure))
        residual = problem.residual(guess)
        nearly = TOLERANCE < abs(residual).max() < blueprint.guess_tolerance
        if nearly and (find_openings(problem, guess, problem.jacobian(guess)).held != FREE).any():
            return residual
    return np.zeros(problem.size)


class _Progress(NamedTuple):
    found: Found
    held: Array
    offset: Array
    searches: Array
    done: Array


def _find(
    problem: SteadyProblem, tol: float, accepted: np.ndarray, start: Point
) -> tuple[Found, Array]:
    """Take the start if it is a solution, else search; with unit roots, search once more."""
    start = on_host(start)
    xp = namespace(start)
    closed, closed_tol = problem.closed, problem.structure.blueprint.closed_form_tolerance
    may_search = len(closed) < problem.size

    def judge(found: Found, offset: Array, limit: float) -> tuple[Found, Array]:
        point = start._replace(values=found.values)
        jacobian = problem.jacobian(point)
        solved = (
            excess(problem.residual(point) - offset, jacobian.scale(found.values).allowed(limit))
            <= 1
        )
        held, singular = find_openings(problem, point, jacobian)
        status = xp.where(found.status == OK, Status.NOT_CONVERGED, found.status)
        status = xp.where(solved, xp.where(singular, Status.SINGULAR, OK), status)
        return found._replace(status=status.astype(np.int32)), xp.where(solved, held, FREE)

    def advance(state: _Progress) -> _Progress:
        first = state.searches == 0
        begin = start._replace(values=state.found.values)
        found = search(problem, begin, start, state.held, state.offset, tol * POLISH)
        found, held = judge(on_host(found), state.offset, tol)
        # If the held variables cannot have their guess, the first solution stands.
        keep = first | (found.status == OK)
        found = choose(keep, found, state.found)
        held = xp.where(first, held, state.held)
        moved = ((held != FREE) & (found.values != start.values)[held]).any()
        done = ~first | (found.status != OK) | ~moved
        # Far from the baseline, the accepted residuals may admit no solution. Then drop them.
        afresh = _Progress(untried, problem.nothing_held, 0 * accepted, np.int32(0), np.False_)
        retry = (found.status != OK) & state.offset.any()
        return choose(retry, afresh, _Progress(found, held, state.offset, state.searches + 1, done))

    untried = Found(start.values, np.int32(OK), np.int32(-1))
    if len(closed) or xp is np:  # Traced code lets the search notice an exact guess.
        found, held = judge(untried, accepted, closed_tol if len(closed) else tol * POLISH)
        done = found.status != Status.NOT_CONVERGED
        state = _Progress(found, held, accepted, np.int32(0), done)
    else:
        state = _Progress(untried, problem.nothing_held, accepted, np.int32(0), np.False_)
    if may_search:
        state = repeat_while(lambda state: ~state.done, advance, state, start)
    found = state.found
    if len(closed):
        kept = (abs(found.values - start.values) <= closed_tol * unit(start.values))[closed].all()
        wrong = ~kept | (found.status == Status.NOT_CONVERGED) & (not may_search)
        values = xp.where(wrong, assign(found.values, closed, start.values[closed]), found.values)
        status = xp.where(wrong, Status.WRONG_CLOSED_FORM, found.status).astype(np.int32)
        found = Found(values, status, found.level)
    return found, state.held
