"""Solve the stacked equations: the quick method first, then the sure one."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from macrodiff.numerics.anderson import anderson
from macrodiff.numerics.gmres import gmres
from macrodiff.numerics.homotopy import homotopy
from macrodiff.numerics.implicit import LinearSystem, Map, Root, implicit, transposed
from macrodiff.numerics.newton import Linearised, Outcome, code, untried
from macrodiff.numerics.tolerance import Scale, unit
from macrodiff.paths.factor_once import Preconditioner, sweep
from macrodiff.paths.lbj import eliminate
from macrodiff.paths.periodwise import solve_periodwise
from macrodiff.paths.problem import PathInputs, PathProblem, Slopes
from macrodiff.results.path import METHODS
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import Array, on_host, only_if, run_detached
from macrodiff.runtime.stored_jit import stored_jit
from macrodiff.status import OK

RISES = 10
STEP_TOLERANCE = 1e-8
DERIVATIVE_TOLERANCE = 1e-11


class Options(NamedTuple):
    method: str
    tol: float
    max_iterations: int
    own_guess: bool


class Solution(NamedTuple):
    outcome: Outcome
    method: Array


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
    outcome, method = run_detached(find, guess, given, base, first, using)
    values = implicit(path_root(problem), outcome.values, given, (first, using))
    return Solution(outcome._replace(values=values), method)


def _find(
    problem: PathProblem,
    options: Options,
    guess: Array,
    given: PathInputs,
    base: PathInputs,
    first: Array,
    using: Preconditioner | None,
) -> Solution:
    limits = (np.float64(options.tol), code(options.max_iterations))

    def fall_back(tried: Solution) -> Solution:
        if problem.one_way and options.method == "auto":
            with stage("period by period"):
                outcome = _periodwise(
                    problem, guess, given, base, first, *limits, options.own_guess
                )
            method = "periodwise"
        else:
            if using is None:
                system, periods = problem.system, given.exogenous.shape[1]
                columns = len(system.led) + len(problem.carried)
                check_memory(system.size * columns * periods, "The block elimination")
            with stage("stacked Newton"):
                outcome = _newton(problem, guess, given, base, first, using, *limits)
            method = "lbj" if using is None else "newton_krylov"
        outcome = on_host(outcome)
        iterations = tried.outcome.iterations + outcome.iterations
        return Solution(outcome._replace(iterations=iterations), code(METHODS.index(method)))

    solution = Solution(untried(guess), code(METHODS.index("factor_once")))
    if using is None:
        return fall_back(solution)
    with stage("factor-once iteration"):
        quick = on_host(_factor_once(problem, guess, given, first, using, *limits))
    solution = solution._replace(outcome=quick)
    if options.method == "factor_once":
        return solution
    return only_if(quick.status != OK, fall_back, solution)


def _widened(problem: PathProblem, guess: Array, given: PathInputs) -> Array:
    periods = given.exogenous.shape[1] - problem.system.exogenous_lead
    return jnp.broadcast_to(guess, (len(guess), periods + 1))


@stored_jit()
def _factor_once(
    problem: PathProblem,
    guess: Array,
    given: PathInputs,
    first: Array,
    using: Preconditioner,
    tol: Array,
    max_iterations: Array,
) -> Outcome:
    start = _widened(problem, guess, given)
    scale = problem.with_terminal(using.scale, given.end, start.shape[1] - 1)
    return anderson(
        lambda path: problem.residual(path, given, first),
        functools.partial(sweep, problem, using.single, first),
        start,
        scale.allowed(tol),
        unit(given.end)[:, None],
        tol,
        jnp.where(using.usable, 2 * max_iterations, 0),
    )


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
) -> Outcome:
    def linearise(path: Array, inputs: PathInputs) -> Linearised:
        slopes, scale = problem.linearise(path, inputs, first)
        system = _linear_system(problem, path, slopes, scale, using, STEP_TOLERANCE)
        return Linearised(scale, jnp.isfinite(slopes.values).all(), system.solve)

    def residual(path: Array, inputs: PathInputs) -> Array:
        return problem.residual(path, inputs, first)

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
