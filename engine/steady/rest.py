"""Find a point at which a model rests."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from macrodiff.model.blueprint import TOLERANCE
from macrodiff.model.model import Model
from macrodiff.model.structure import Structure
from macrodiff.model.system import Point
from macrodiff.numerics.implicit import implicit
from macrodiff.numerics.newton import code
from macrodiff.numerics.tolerance import excess, unit
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import Array, assign, choose, namespace, on_host, repeat_while
from macrodiff.status import OK, Status
from macrodiff.steady.direct import search_directly
from macrodiff.steady.guess import baseline_guess
from macrodiff.steady.problem import FREE, SteadyProblem
from macrodiff.steady.search import Found
from macrodiff.steady.unit_roots import find_openings

POLISH = 1e-3
"""The search aims this much lower, so that a path that rests at the steady state is exact."""
RESCALINGS = np.array([1.0, 30.0, 1e3, 1e6])


class Steady(NamedTuple):
    """`point` holds the last iterate if the status is not OK."""

    point: Point
    status: Array
    held: Array
    level: Array
    rates: Array = None
    """On a growth path, each variable's rate. `point` then holds the levels at t = 0."""
    evidence: Any = None


def solve_rest(
    structure: Structure,
    guess: Point,
    tol: float | None = None,
    held: Array = None,
    sizeable: tuple[int, ...] = (),
) -> Steady:
    """The solution, with derivatives.

    `held` marks levels that are known to be open; see `SteadyProblem`. A solution in which a
    `sizeable` variable vanishes is taken only if no other is found.
    """
    problem = structure.part(SteadyProblem)
    start = problem.start(guess)
    accepted = structure.part(_accepted_residual) if tol is None else np.zeros(problem.size)
    find = functools.partial(_find, problem, tol or TOLERANCE, accepted)
    if sizeable:
        scaled = np.isin(np.arange(problem.size), np.setdiff1d(sizeable, problem.closed))
        find = functools.partial(_find_sizeable, find, scaled)
    with stage("steady state"):
        found, held = structure.memo.call(("steady", tol), find, start, held)
    values = implicit(problem.root, found.values, start, held)
    return Steady(start._replace(values=values), found.status, held, found.level)


def differentiable_values(structure: Structure, guess: Point, steady: Steady) -> Array:
    """A solution that was found earlier from this guess, with its derivatives in the guess."""
    problem = structure.part(SteadyProblem)
    return implicit(problem.root, steady.point.values, problem.start(guess), steady.held)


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


def _find_sizeable(
    find: Callable[..., tuple[Found, Array]], scaled: np.ndarray, start: Point, known_open: Array
) -> tuple[Found, Array]:
    """An economy of size zero solves many models, and attracts a guess that is too small."""
    start, size = on_host(start), len(scaled)
    xp = namespace(start, known_open)

    def attempt(state: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
        count, fewest, best = state
        begin = start.values * xp.where(scaled, xp.asarray(RESCALINGS)[count], 1.0)
        found, held = find(start, known_open, begin)
        vanished = (scaled & (abs(found.values) < 1e-9 * abs(start.values))).sum()
        vanished = xp.where(found.status == OK, vanished, size + 1)
        return count + 1, *choose(vanished < fewest, (vanished, (found, held)), (fewest, best))

    def going(state: tuple[Array, Array, Any]) -> Array:
        return (state[0] < len(RESCALINGS)) & (state[1] > 0)

    nothing = (Found(start.values, code(OK), code(-1)), known_open)
    return repeat_while(going, attempt, (0, np.int64(size + 2), nothing), start)[2]


class _Progress(NamedTuple):
    found: Found
    held: Array
    offset: Array
    searches: Array
    done: Array


def _find(
    problem: SteadyProblem,
    tol: float,
    accepted: np.ndarray,
    start: Point,
    known_open: Array,
    begin: Array = None,
) -> tuple[Found, Array]:
    """Take the start if it is a solution, else search; with unit roots, search once more."""
    start = on_host(start)
    xp = namespace(start, known_open)
    known_open = problem.nothing_held if known_open is None else known_open
    closed, closed_tol = problem.closed, problem.structure.blueprint.closed_form_tolerance
    may_search = len(closed) < problem.size

    def judge(found: Found, offset: Array, limit: float, searched: bool) -> tuple[Found, Array]:
        point = start._replace(values=found.values)
        residual, jacobian = problem.residual(point) - offset, problem.jacobian(point)
        solved = excess(residual, jacobian.scale(found.values).allowed(limit)) <= 1
        held, singular = find_openings(problem, point, jacobian)
        if searched and limit <= TOLERANCE:
            left = residual * (held == FREE)
            solved &= ~problem.running_off(point, left, jacobian.holding(held)).any()
        status = xp.where(found.status == OK, Status.NOT_CONVERGED, found.status)
        status = xp.where(solved, xp.where(singular, Status.SINGULAR, OK), status)
        return found._replace(status=status.astype(np.int32)), xp.where(solved, held, FREE)

    def advance(state: _Progress) -> _Progress:
        first = state.searches == 0
        latest = start._replace(values=state.found.values)
        found = search_directly(problem, latest, start, state.held, state.offset, tol * POLISH)
        found, held = judge(found, state.offset, tol, True)
        # If the held variables cannot have their guess, the first solution stands.
        keep = first | (found.status == OK)
        found = choose(keep, found, state.found)
        held = xp.where(first, held, state.held)
        moved = ((held != FREE) & (found.values != start.values)[held]).any()
        done = ~first | (found.status != OK) | ~moved
        # Far from the baseline, the accepted residuals may admit no solution. Then drop them.
        afresh = _Progress(untried, problem.nothing_held, 0 * accepted, code(0), np.False_)
        retry = (found.status != OK) & state.offset.any()
        return choose(retry, afresh, _Progress(found, held, state.offset, state.searches + 1, done))

    untried = Found(start.values if begin is None else begin, code(OK), code(-1))
    if len(closed) or xp is np:  # Traced code lets the search notice an exact guess.
        found, held = judge(untried, accepted, closed_tol if len(closed) else tol * POLISH, False)
        done = found.status != Status.NOT_CONVERGED
        state = _Progress(found, xp.where(done, held, known_open), accepted, code(0), done)
    else:
        state = _Progress(untried, known_open, accepted, code(0), np.False_)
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
