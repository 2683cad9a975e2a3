"""The first-order solution, with no search for a steady state that a formula or one solve gives."""

from typing import NamedTuple

import numpy as np

from macrodiff.estimation.kalman.responses import responses
from macrodiff.graph.isolation import degrees
from macrodiff.growth.stationary import rest_of
from macrodiff.growth.trends import declared_path, grows
from macrodiff.linear.saddle import Saddle
from macrodiff.model.blueprint import TOLERANCE, VARIABLE
from macrodiff.model.model import Model, structure_of
from macrodiff.model.structure import Structure
from macrodiff.model.system import Point
from macrodiff.numerics.dense import solve
from macrodiff.numerics.tolerance import excess, unit
from macrodiff.results.base import first_failure
from macrodiff.runtime.staging import Array, detached, is_concrete, namespace, numpy_or_jit
from macrodiff.status import OK, Status
from macrodiff.steady.guess import baseline_guess
from macrodiff.steady.problem import SteadyProblem
from macrodiff.steady.unit_roots import find_openings

Shortcut = tuple[int, ...] | None
"""None to search; empty for a closed form; for linear equations, the levels that are held."""


class Solution(NamedTuple):
    """The rows are those of the model's `System`. The rates are None without growth."""

    on_states: Array
    on_shocks: Array
    point: Point
    status: Array
    rates: Array = None
    exogenous_rates: Array = None


def shortcut_for(model: Model) -> Shortcut:
    structure = structure_of(model)
    blueprint, problem = structure.blueprint, structure.part(SteadyProblem)
    if structure.part(grows):
        return None
    unchecked = len(problem.closed) and np.isinf(blueprint.closed_form_tolerance)
    if unchecked or len(problem.closed) == problem.size:
        return ()
    static = problem.program.outputs
    degree = degrees(structure.graph, static, lambda leaf: leaf.kind == VARIABLE)
    if any(degree[node] > 1 for node in static) or not is_concrete(model):
        return None
    start = problem.start(baseline_guess(model))
    held = tuple(find_openings(problem, start, problem.jacobian(start)).held.tolist())
    return held if _direct_rest(structure, held, baseline_guess(model))[1] == OK else None


def solve_model(model: Model, shortcut: Shortcut) -> Solution:
    structure = structure_of(model)
    rates: tuple[Array, ...] = ()
    if shortcut is None:
        rest = rest_of(model, throw=False)
        if structure.part(grows):
            trends = declared_path(structure, baseline_guess(model)).exogenous_rates
            rates = (rest.result._rates, trends)
        structure, point, status = rest[:3]
    else:
        point, status = _direct_rest(structure, shortcut, baseline_guess(model))
    saddle = structure.part(Saddle)
    factors = saddle.factors(point)
    matrices = responses(saddle.system, factors, point)
    return Solution(*matrices, point, first_failure(status, factors.status), *rates)


@numpy_or_jit(0, 1)
def _direct_rest(structure: Structure, held: tuple[int, ...], guess: Point) -> tuple[Point, Array]:
    problem, xp = structure.part(SteadyProblem), namespace(guess)
    point = start = problem.start(guess)
    closed_tol = structure.blueprint.closed_form_tolerance
    if held:
        rows, zeros = np.array(held), np.zeros(problem.size)
        jacobian = problem.held_jacobian(zeros, start, rows)
        weights = detached(jacobian.scale(zeros).weights)
        constant = problem.held_residual(zeros, start, rows)
        values = -solve(weights[:, None] * jacobian.matrix, weights * constant)
        point = start._replace(values=values)
    fixed, formulas = detached((point, start.values))
    solved = xp.isfinite(fixed.values).all()
    if np.isfinite(closed_tol):
        allowed = problem.jacobian(fixed).scale(fixed.values).allowed
        tol = 1e2 * TOLERANCE if held else closed_tol
        kept = (abs(fixed.values - formulas) <= closed_tol * unit(formulas))[problem.closed].all()
        solved = solved & kept & (excess(problem.residual(fixed), allowed(tol)) <= 1)
    return point, xp.where(solved, OK, Status.NO_STEADY_STATE).astype(np.int32)
