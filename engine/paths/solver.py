"""Solve the stacked equations: the quick method first, then the sure one."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from macrodiff.classical.methods import Classical
from macrodiff.numerics.anderson import anderson
from macrodiff.numerics.gmres import gmres
from macrodiff.numerics.homotopy import homotopy
from macrodiff.numerics.implicit import LinearSystem, Map, Root, implicit, transposed
from macrodiff.numerics.newton import Linearised, Outcome, code, untried
from macrodiff.numerics.tolerance import Scale, unit
from macrodiff.paths import poles
from macrodiff.paths.attempts import Solution, attempts, better, sound
from macrodiff.paths.factor_once import Preconditioner, sweep
from macrodiff.paths.lbj import eliminate
from macrodiff.paths.least_squares import past_kinks
from macrodiff.paths.periodwise import solve_periodwise
from macrodiff.paths.problem import PathInputs, PathProblem, Slopes
from macrodiff.results.path import METHODS
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import Array, is_concrete, namespace, on_host, only_if, run_detached
from macrodiff.runtime.stored_jit import stored_jit
from macrodiff.status import OK

RISES = 10
STEP_TOLERANCE = 1e-8
DERIVATIVE_TOLERANCE = 1e-11


class Options(NamedTuple):
    method: str | Classical
    tol: float
    max_iterations: int
    own_guess: bool


def solve_path(
    problem: PathProblem,
    guess: Array,
    given: PathInputs,
    base: PathInputs,
    first: Array,
    using: Preconditioner | None,
    options: Options,
) -> Solution:
    """The path from column `first` on, with derivatives with respect to `given`.

    `guess` may be one column. `base` are inputs that it nearly solves, where a homotopy can start.
    """
    find = functools.partial(_find, problem, options)
    found = run_detached(find, guess, given, base, first, using)
    values = implicit(path_root(problem), found.outcome.values, given, (first, using))
    return found._replace(outcome=found.outcome._replace(values=values))


def _find(
    problem: PathProblem,
    options: Options,
    guess: Array,
    given: PathInputs,
    base: PathInputs,
    first: Array,
    using: Preconditioner | None,
) -> Solution:
    limits, method = (np.float64(options.tol), code(options.max_iterations)), options.method

    def by_newton(start: Array, guarded: Array) -> Solution:
        if using is None:
            _check_elimination(problem, given)
        with stage("stacked Newton"):
            outcome = _newton(problem, start, given, base, first, using, *limits, guarded)
        return judged(outcome, "lbj" if using is None else "newton_krylov")

    def judged(outcome: Outcome, name: str) -> Solution:
        outcome, known = on_host((outcome, given))
        if method != "auto":
            return Solution(outcome, code(METHODS.index(name)))
        far = poles.beyond(problem, outcome.values, known, first).any()
        return Solution(outcome, code(METHODS.index(name)), far)

    def stacked(tried: Solution) -> Solution:
        starts = [guess, given.end[:, None]] if options.own_guess else [guess]
        used = (given, base, first, using)
        found = attempts(by_newton, starts, poles.exist(problem), tried, used)
        start = _widened(problem, guess, given)
        return past_kinks(problem, found, start, given, first, options.tol)

    def periodwise(tried: Solution) -> Solution:
        with stage("period by period"):
            outcome = _periodwise(problem, guess, given, base, first, *limits, options.own_guess)
        found = better(tried, judged(outcome, "periodwise"))
        if options.own_guess:
            return only_if(~sound(found), stacked, found)
        # Staged code would have to compile a second solver for every model that has a divisor.
        far = is_concrete(found) and found.outcome.status == OK and found.beyond_pole
        return stacked(found) if far else found

    if not isinstance(method, str):
        from macrodiff.classical.solver import solve_classically

        if method.name == "shooting":
            _check_elimination(problem, given)
        start = _widened(problem, guess, given)
        with stage(method.name):
            outcome = solve_classically(problem, method, start, given, first, *limits)
        return judged(outcome, method.name)
    if method == "lbj":
        return by_newton(guess, None)
    fall_back = periodwise if problem.one_way else stacked
    number = code(METHODS.index("factor_once"))
    if using is None:
        return fall_back(Solution(untried(_widened(problem, guess, given)), number))
    with stage("factor-once iteration"):
        quick, far = on_host(_factor_once(problem, guess, given, first, using, *limits))
    solution = Solution(quick, number, far)
    return solution if method == "factor_once" else only_if(~sound(solution), fall_back, solution)


def _check_elimination(problem: PathProblem, given: PathInputs) -> None:
    columns = len(problem.system.led) + len(problem.carried)
    check_memory(problem.system.size * columns * given.exogenous.shape[1], "The block elimination")


def _widened(problem: PathProblem, guess: Array, given: PathInputs) -> Array:
    periods = given.exogenous.shape[1] - problem.system.exogenous_lead
    return namespace(guess).broadcast_to(guess, (len(guess), periods + 1))


@stored_jit()
def _factor_once(
    problem: PathProblem,
    guess: Array,
    given: PathInputs,
    first: Array,
    using: Preconditioner,
    tol: Array,
    max_iterations: Array,
) -> tuple[Outcome, Array]:
    """Also gives whether the path lies beyond a pole."""
    start = _widened(problem, guess, given)
    scale = problem.with_terminal(using.scale, given.end, start.shape[1] - 1)
    outcome = anderson(
        lambda path: problem.residual(path, given, first),
        functools.partial(sweep, problem, using.single, first),
        start,
        scale.allowed(tol),
        unit(given.end)[:, None],
        tol,
        jnp.where(using.usable, 2 * max_iterations, 0),
    )
    return outcome, jnp.any(poles.beyond(problem, outcome.values, given, first))


@stored_jit(7)
def _periodwise(problem: PathProblem, guess: Array, given: PathInputs, *rest: Array) -> Outcome:
    return solve_periodwise(problem, _widened(problem, guess, given), given, *rest)


@stored_jit()
def _newton(
    problem: PathProblem,
    guess: Array,
    given: PathInputs,
    base: PathInputs,
    first: Array,
    using: Preconditioner | None,
    tol: Array,
    max_iterations: Array,
    guarded: Array | None,
) -> Outcome:
    """If `guarded`, the far side of a pole counts as outside the equations' domain."""
    sides = None if guarded is None else guarded * poles.home_sides(problem, given, first)

    def linearise(path: Array, inputs: PathInputs) -> Linearised:
        slopes, scale = problem.linearise(path, inputs, first)
        system = _linear_system(problem, path, slopes, scale, using, STEP_TOLERANCE)
        return Linearised(scale, jnp.isfinite(slopes.values).all(), system.solve)

    def residual(path: Array, inputs: PathInputs) -> Array:
        values = problem.residual(path, inputs, first)
        if sides is None:
            return values
        return jnp.where(poles.beyond(problem, path, inputs, first, sides).any(), np.nan, values)

    start = _widened(problem, guess, given)
    return homotopy(residual, linearise, start, base, given, tol, max_iterations, RISES)


def path_root(problem: PathProblem) -> Root:
    return problem.system.structure.part(_root, problem)


def _root(_: object, problem: PathProblem) -> Root:
    Fixed = tuple[Array, Preconditioner | None]

    def jacobian(path: Array, given: PathInputs, fixed: Fixed) -> LinearSystem:
        slopes, scale = problem.linearise(path, given, fixed[0])
        return _linear_system(problem, path, slopes, scale, fixed[1], DERIVATIVE_TOLERANCE)

    return Root(lambda path, given, fixed: problem.residual(path, given, fixed[0]), jacobian)


def _linear_system(
    problem: PathProblem,
    path: Array,
    slopes: Slopes,
    scale: Scale,
    using: Preconditioner | None,
    tol: float,
) -> LinearSystem:
    """Solves use GMRES with the steady state's factors; if that stalls, the block elimination."""
    times = functools.partial(problem.times, slopes)
    exact = functools.partial(eliminate, problem, slopes, scale.weights)
    if using is None:
        return LinearSystem(times, exact, transposed(exact, path))

    def solver(weights: Array, times: Map, precondition: Map, exact: Map) -> Map:
        def solve(target: Array) -> Array:
            change, error = gmres(times, precondition, target, weights, tol, using.usable)
            return only_if(~(error <= 100 * tol), lambda _: exact(target), change)

        return solve

    def precondition(target: Array) -> Array:
        return sweep(problem, using.single, slopes.first, target).astype(float)

    flipped = [transposed(linear, path) for linear in (times, precondition, exact)]
    forward = solver(scale.weights, times, precondition, exact)
    return LinearSystem(times, forward, solver(unit(path), *flipped))
