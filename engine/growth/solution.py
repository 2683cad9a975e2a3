"""Solve for a balanced growth path, and verify it at other dates."""

import functools
from typing import NamedTuple

import numpy as np

from macrodiff.growth.problem import GrowthProblem, Plan
from macrodiff.growth.trends import GrowthPath, along_path, declared_path
from macrodiff.model.blueprint import TOLERANCE
from macrodiff.model.structure import Structure
from macrodiff.model.system import Point
from macrodiff.runtime.staging import Array, namespace, on_host
from macrodiff.status import OK, Status
from macrodiff.steady.problem import FREE, SteadyProblem
from macrodiff.steady.rest import Steady, differentiable_values, solve_rest


class Evidence(NamedTuple):
    """How a path was sought. The masks are by equation."""

    joint: Steady
    plan: Plan
    fitted: GrowthPath  # The guess, at the rates that meet the most conditions.
    forbidding: Array  # No rates suit these and all the others.
    against_declared: Array  # The declared rates do not suit these.
    drifting: Array  # These fail at some date on the path that was found.


def solve_growth(
    structure: Structure,
    guess: Point,
    tol: float | None = None,
    undated: int = 0,
    rates: Array = None,
) -> Steady:
    """The levels at t = 0 and the rates, with derivatives. `rates` replace the declared guess."""
    problem = structure.part(GrowthProblem, undated)
    declared = _declared(structure, guess)
    if rates is not None:
        declared = declared._replace(rates=rates)
    closed = structure.blueprint.closed_form_tolerance if structure.blueprint.closed_form else 0
    limit = max(10 * (tol or TOLERANCE), closed)
    plan, holds = structure.memo.call(
        ("growth plan", limit, undated), functools.partial(_plan, problem, limit), declared
    )
    start, trending = problem.start(declared, plan), tuple(problem.trending.tolist())
    joint = solve_rest(problem.joint, start, tol, plan.held, trending)
    found = problem.path(declared, on_host(joint.point.values))
    fitted = problem.stepped(declared, plan.step)
    status, *masks = structure.memo.call(
        ("growth verdict", limit, undated),
        functools.partial(_judge, problem, limit),
        *(joint.status, declared, holds, fitted, found),
    )
    # An open rate is numbered after all the levels.
    numbers = np.concatenate([np.arange(problem.size), problem.size + problem.trending, [FREE]])
    held = namespace(joint.held).asarray(numbers.astype(np.int32))[joint.held]
    evidence = Evidence(joint, plan, fitted, *masks)
    return Steady(found.point, status, held, joint.level, found.rates, evidence)


def differentiable_path(structure: Structure, guess: Point, steady: Steady) -> GrowthPath:
    """What `solve_steady` found earlier from this guess, with its derivatives in the guess."""
    if steady.evidence is None:
        values = differentiable_values(structure, guess, steady)
        return declared_path(structure, guess._replace(values=values))
    problem, declared = structure.part(GrowthProblem, 0), _declared(structure, guess)
    start = problem.start(declared, steady.evidence.plan)
    return problem.path(
        declared, differentiable_values(problem.joint, start, steady.evidence.joint)
    )


def _declared(structure: Structure, guess: Point) -> GrowthPath:
    return declared_path(structure, structure.part(SteadyProblem).start(guess))


def _plan(problem: GrowthProblem, limit: float, declared: GrowthPath) -> tuple[Plan, Array]:
    """With it, which equations the guess already solves at every date."""
    declared = on_host(declared)
    holds = _holds(problem, limit, declared)
    return problem.plan(declared, problem.best_step(declared, holds.all())), holds


def _holds(problem: GrowthProblem, limit: float, path: GrowthPath) -> Array:
    return (along_path(problem.structure).drift(path) <= limit) | ~problem.lasting


def _judge(
    problem: GrowthProblem, limit: float, status: Array, *paths: Array
) -> tuple[Array, Array, Array, Array]:
    declared, held_at_guess, fitted, found = on_host(paths)
    xp, drifting = namespace(status, paths), ~_holds(problem, limit, found)
    suspect = problem.unbalanced(declared)
    # An equation that holds although its terms grow apart has a term of level zero.
    forbidding = problem.unbalanced(fitted) & drifting & ~(suspect & held_at_guess)
    refused = xp.where(status == OK, drifting, forbidding).any()
    status = xp.where(refused, Status.NO_BALANCED_GROWTH, status).astype(np.int32)
    return status, forbidding, suspect & ~held_at_guess, drifting
