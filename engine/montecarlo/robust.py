"""Solve a draw one period at a time with the full path solver. It is slow, but sure, and it has
derivatives."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.montecarlo.setting import Setting
from macrodiff.montecarlo.tiles import Reached, Task, by_lane
from macrodiff.montecarlo.truncation import Gauge, truncation
from macrodiff.montecarlo.window import long_run
from macrodiff.numerics.implicit import implicit
from macrodiff.numerics.newton import Outcome, code
from macrodiff.paths.diagnosis import failure_detail
from macrodiff.paths.factor_once import Preconditioner
from macrodiff.paths.problem import PathInputs, PathProblem
from macrodiff.paths.solver import Options, path_root, solve_path
from macrodiff.runtime.staging import Array, assign, choose, detached, namespace
from macrodiff.status import OK, Status

MAX_ITERATIONS = 50
FIRST = np.int32(0)


class Robust(NamedTuple):
    """Hashable, so that it can be a static argument."""

    problem: PathProblem
    lookahead: int
    tol: float


class Aids(NamedTuple):
    shocked: Array
    kept: Array
    using: Preconditioner | None
    gauge: Gauge | None


class Cursor(NamedTuple):
    """A draw between two periods. `guess` solves the look-ahead from `easy`, with no shock."""

    state: Array
    guess: Array
    easy: Array


def cursor_at(robust: Robust, setting: Setting, state: Array) -> Cursor:
    rest = setting.end if len(robust.problem.system.led) else state
    guess = namespace(rest).broadcast_to(rest[:, None], (len(rest), robust.lookahead + 1))
    return Cursor(state, guess, rest)


def solve_period(
    robust: Robust, aids: Aids, setting: Setting, cursor: Cursor, shocks: Array
) -> tuple[Cursor, Outcome, Array]:
    """The cursor after one period, the solver's outcome, and the estimated truncation error."""
    problem, system = robust.problem, robust.problem.system
    given, calm = _inputs(robust, aids, setting, cursor.state, shocks)
    base = given._replace(exogenous=calm, initial=cursor.easy)
    options = Options("auto", robust.tol, MAX_ITERATIONS, own_guess=False)
    outcome = solve_path(
        problem, cursor.guess, *detached((given, base)), FIRST, aids.using, options
    ).outcome
    path, xp = outcome.values, namespace(outcome, given)

    def first_period(given: PathInputs, path: Array, using: Preconditioner | None) -> Array:
        return implicit(path_root(problem), path, given, (FIRST, using))[:, 0]

    # In reverse mode only the path is stored, and its Jacobian is worked out again.
    state = (first_period if xp is np else jax.checkpoint(first_period))(given, path, aids.using)
    error = np.float64(0)
    if aids.gauge is not None:
        window = xp.concatenate([detached(cursor.state)[:, None], path], axis=1)[..., None]
        end = long_run(by_lane(jax.tree.map(lambda array: array[None], detached(setting))))
        error = truncation(system, aids.gauge, window, end)[0]
    # Of the terminal column, only the variables with leads are solved for.
    guess = xp.concatenate([path[:, 1:-1], path[:, -2:]], axis=1)
    return Cursor(state, guess, detached(state)), outcome, error


def explain(
    robust: Robust, aids: Aids, setting: Setting, state: Array, shocks: Array, outcome: Outcome
) -> tuple[Status, str]:
    """The cause of a failed period."""
    problem = robust.problem
    given, _ = _inputs(robust, aids, setting, state, shocks)
    looks_ahead = len(problem.system.led) > 0
    status, detail = failure_detail(
        problem,
        outcome,
        given,
        FIRST,
        problem.one_way,
        _in_lookahead if looks_ahead else _in_this_period,
    )
    return status, detail


def _in_lookahead(column: int) -> str:
    return f"period {column + 1} of the look-ahead"


def _in_this_period(_: int) -> str:
    return "this period"


def _inputs(
    robust: Robust, aids: Aids, setting: Setting, state: Array, shocks: Array
) -> tuple[PathInputs, Array]:
    """Those of the path solver, and the exogenous series without the shock."""
    system, baseline = robust.problem.system, setting.exogenous
    xp, columns = (
        namespace(baseline, shocks, aids.shocked),
        robust.lookahead + system.exogenous_lead,
    )
    calm = xp.broadcast_to(baseline[:, None], (len(baseline), columns))
    exogenous = assign(calm, (aids.shocked, 0), xp.asarray(baseline)[aids.shocked] + shocks)
    steady = setting.end[: system.declared]
    given = PathInputs(setting.params[:, None], exogenous, state, setting.end, steady, setting.rule)
    return given, calm


@functools.partial(jax.jit, static_argnums=0)
def solve_draws(robust: Robust, aids: Aids, task: Task) -> Reached:
    """All periods of all draws, side by side. A draw stops at its first failure."""

    def one_draw(shocks: Array, first: Array, state: Array, setting: Setting) -> Reached:
        def advance(
            carry: tuple[Cursor, Reached], item: tuple[Array, Array]
        ) -> tuple[tuple[Cursor, Reached], Array]:
            (cursor, done), (number, shocks) = carry, item
            live = (number == done.period) & (done.status == OK)
            # A draw that waits or has failed solves an easy problem, and so holds nobody up.
            posed = choose(live, cursor, idle)
            after, outcome, error = solve_period(robust, aids, setting, posed, live * shocks)
            solved = live & (outcome.status == OK)
            done = done._replace(
                period=done.period + solved,
                status=jnp.where(live, outcome.status, done.status),
                truncation=jnp.maximum(done.truncation, jnp.where(solved, error, 0.0)),
                iterations=done.iterations + live * outcome.iterations,
            )
            return (choose(solved, after, cursor), done), after.state[aids.kept]

        idle = detached(cursor_at(robust, setting, setting.end))
        start = detached(cursor_at(robust, setting, state))._replace(state=state)
        nothing = Reached(None, first, None, code(OK), np.float64(0), code(0))
        (cursor, done), values = lax.scan(
            advance, (start, nothing), (np.arange(len(shocks)), shocks)
        )
        return done._replace(values=values, state=cursor.state)

    own = len(task.setting.status) > 1
    setting = task.setting if own else jax.tree.map(lambda array: array[0], task.setting)
    return jax.vmap(one_draw, (0, 0, 0, 0 if own else None))(*task[:3], setting)
