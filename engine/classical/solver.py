"""Repeat a classical method's pass over the path until the residuals vanish."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.classical import first_order, shooting
from macrodiff.classical.methods import Classical, FairTaylor, Relaxation, Shooting
from macrodiff.classical.normalisation import check_periodwise, normalise, present_incidence
from macrodiff.model.model import Model
from macrodiff.model.system import Point
from macrodiff.numerics.dense import checked_lu, largest
from macrodiff.numerics.newton import RUNNING, Outcome, code, untried
from macrodiff.numerics.tolerance import excess
from macrodiff.paths.lbj import eliminate
from macrodiff.paths.problem import PathInputs, PathProblem
from macrodiff.runtime.staging import Array, is_concrete, on_host, only_if
from macrodiff.runtime.stored_jit import stored_jit
from macrodiff.status import OK, Status
from macrodiff.steady.guess import baseline_guess

EXPLOSION = 1e12
"""An iteration has diverged once its largest residual is this many times the first."""

Pass = first_order.FirstOrderPass | shooting.ShootingPass


class Plan(NamedTuple):
    advance: Pass
    settings: Any


def solve_classically(
    problem: PathProblem,
    method: Classical,
    start: Array,
    given: PathInputs,
    first: Array,
    tol: Array,
    max_iterations: Array,
) -> Outcome:
    advance, settings = plan(problem, method, given, tol)
    outcome, doubtful = on_host(
        _iterate(advance, start, given, first, settings, tol, max_iterations)
    )

    def verified(outcome: Outcome) -> Outcome:
        return outcome._replace(status=on_host(_regularity(problem, outcome.values, given, first)))

    return only_if((outcome.status == OK) & doubtful, verified, outcome)


def plan(problem: PathProblem, method: Classical, given: PathInputs, tol: Array) -> Plan:
    system, structure = problem.system, problem.system.structure
    if isinstance(method, Shooting):
        jumps = shooting.find_jumps(system, _typical_slopes(problem, given), method.jumps)
        settings = shooting.Settings(np.float64(method.damping), code(method.length))
        return Plan(structure.part(shooting.ShootingPass, problem, jumps), settings)

    advice = 'Redate that equation, or use method="auto".'
    check_periodwise(system, present_incidence(system), advice)
    in_turn = isinstance(method, FairTaylor) or method.kind != "jacobi"
    outer = method if isinstance(method, FairTaylor) else FairTaylor(method, inner_iterations=1)
    inner, pairs, at_once, damping = outer.inner, None, True, 1.0
    if isinstance(inner, Relaxation):
        pairs = normalise(system, _typical_slopes(problem, given), inner.equations, inner.order)
        at_once, damping = inner.kind != "jacobi", inner.damping
    numbers = map(np.float64, (outer.damping, damping, outer.inner_tol, tol / 1000))
    return Plan(
        structure.part(first_order.FirstOrderPass, problem, pairs, at_once, in_turn),
        first_order.Settings._make([*numbers, code(outer.inner_iterations)]),
    )


def _typical_slopes(problem: PathProblem, given: PathInputs) -> np.ndarray:
    """At the terminal values, or if those are traced at the model's own parameters and guess."""
    system, structure = problem.system, problem.system.structure
    if is_concrete(given):
        given = on_host(given)
        point = Point(given.params[:, -1], given.exogenous[:, -1], given.end[: system.declared])
    else:
        point = baseline_guess(Model(dict(structure.blueprint.defaults), {}, structure))
    return np.asarray(system.jacobian(system.inputs_at(point)))[:, 0]


@stored_jit()
def _iterate(
    advance: Pass,
    start: Array,
    given: PathInputs,
    first: Array,
    settings: Any,
    tol: Array,
    max_iterations: Array,
) -> tuple[Outcome, Array]:
    """Also gives whether the last period, with its terminal condition, looks singular."""
    problem = advance.problem

    def iterate(state: tuple[Outcome, Array]) -> tuple[Outcome, Array]:
        (path, _, count, *_), opening = state
        path, failure = advance(path, given, first, settings, count)
        residual = problem.residual(path, given, first)
        scale = problem.linearise(path, given, first)[1]
        size = largest(residual)
        opening = jnp.where(jnp.isfinite(opening), opening, size)
        status = jnp.select(
            [
                excess(residual, scale.allowed(tol)) <= 1,
                failure != OK,
                (count + 1 >= max_iterations) | (size > EXPLOSION * opening),
            ],
            [code(OK), failure, code(Status.NOT_CONVERGED)],
            code(RUNNING),
        )
        return Outcome(path, status, count + 1, size), opening

    state = (untried(start), np.float64(np.nan))
    outcome, _ = lax.while_loop(lambda state: state[0].status == RUNNING, iterate, state)
    slopes, scale = problem.linearise(outcome.values, given, first)
    _, now, ahead = problem.system.blocks(jnp.asarray(slopes.values[:, -1]))
    weights = scale.weights[:, -2, None]
    block = weights * jnp.asarray(now).at[:, problem.carried].add(ahead @ slopes.on_last)
    return outcome, jnp.isnan(checked_lu(block, abs(block) + weights * abs(now))[0]).any()


@stored_jit()
def _regularity(problem: PathProblem, path: Array, given: PathInputs, first: Array) -> Array:
    """A first-order method can settle on one of the many solutions of a singular system."""
    slopes, scale = problem.linearise(path, given, first)
    change = eliminate(problem, slopes, scale.weights, jnp.ones_like(path))
    return jnp.where(jnp.isfinite(change).all(), code(OK), code(Status.SINGULAR))
