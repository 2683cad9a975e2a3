"""Unit roots leave some steady-state levels open. Choose which variables keep their guess."""

from typing import NamedTuple

import numpy as np

from macrodiff.model.blueprint import VARIABLE
from macrodiff.model.structure import Structure
from macrodiff.model.system import Point
from macrodiff.numerics.dense import equilibrate, looks_regular, null_spaces
from macrodiff.numerics.tolerance import unit
from macrodiff.runtime.staging import Array, assign, is_concrete, namespace, only_if, repeat_while
from macrodiff.steady.problem import StaticJacobian, SteadyProblem

ARBITRARY_ROOT = 1.0737
"""A rate that is no root of any sound model. If the model is singular, every rate is one."""
_OPEN = 1e-10
"""A variable with a larger share of the null space has an open level."""


class Openings(NamedTuple):
    held: Array
    singular: Array
    """True if the cause is not a unit root, but dynamic equations that repeat one another."""


def find_openings(problem: SteadyProblem, point: Point, jacobian: StaticJacobian) -> Openings:
    matrix = _equilibrated(jacobian, point)

    def look_closer(_: Openings) -> Openings:
        left, right = null_spaces(matrix)
        preferred = _integrators(jacobian, right) & problem.structure.part(_backward_looking)
        held = pair_up(left, right, problem.nothing_held, preferred)
        dynamic = problem.dynamic_jacobian(point, ARBITRARY_ROOT)
        nullity = null_spaces(_equilibrated(dynamic, point))[0].trace()
        if is_concrete(point, nullity) and nullity > 0.5:
            nullity -= _switched_off(problem, point, dynamic).sum()
        return Openings(held, (held >= 0).any() & (nullity > 0.5))

    return only_if(~looks_regular(matrix), look_closer, Openings(problem.nothing_held, np.False_))


def _switched_off(problem: SteadyProblem, point: Point, dynamic: StaticJacobian) -> np.ndarray:
    """The variables that have no effect only because a series, such as a dummy, is as it is."""
    moved = point._replace(exogenous=point.exogenous + (ARBITRARY_ROOT - 1))
    elsewhere = problem.dynamic_jacobian(moved, ARBITRARY_ROOT)
    return ~dynamic.magnitude.any(axis=0) & elsewhere.magnitude.any(axis=0)


def _equilibrated(jacobian: StaticJacobian, point: Point) -> Array:
    """A derivative that is not finite tells nothing of the rank, so it gives a regular matrix."""
    xp = namespace(jacobian, point)
    rows, columns = equilibrate(jacobian.magnitude * unit(point.values))
    with np.errstate(all="ignore"):
        matrix = rows[:, None] * jacobian.matrix * (columns * unit(point.values))
    return xp.where(xp.isfinite(matrix).all(), matrix, xp.eye(len(matrix)))


def _backward_looking(structure: Structure) -> np.ndarray:
    blueprint = structure.blueprint
    leaves = [] if blueprint.continuous else blueprint.graph.leaves(blueprint.equations)
    led = [at for kind, at, shift in leaves if kind == VARIABLE and shift > 0]
    return ~np.isin(np.arange(blueprint.variables.size), [*blueprint.jumps, *led])


def _integrators(jacobian: StaticJacobian, right: Array) -> Array:
    """The variables that are alone with an open level in some equation, as a random walk is."""
    involved = (jacobian.magnitude > 0) & (right.diagonal() > _OPEN)
    return (involved & (involved.sum(axis=1, keepdims=True) == 1)).any(axis=0)


def pair_up(left: Array, right: Array, held: Array, preferred: Array = False) -> Array:
    """For each null direction, drop one equation and hold one variable, by pivoting."""
    xp = namespace(left, right)

    def pivot(projector: Array, preferred: Array = False) -> tuple[Array, Array]:
        # The first of the good pivots, not the best, so that rounding does not change the choice.
        weight = projector.diagonal()
        at = xp.argmax((weight > 0.0137 * weight.max()) + 2 * (preferred & (weight > 100 * _OPEN)))
        return at, projector - xp.outer(projector[at], projector[at]) / weight[at]

    def hold_one(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        (equation, left), (variable, right) = pivot(state[0]), pivot(state[1], preferred)
        return left, right, assign(state[2], equation, variable.astype(np.int32))

    return repeat_while(lambda state: state[0].trace() > 0.5, hold_one, (left, right, held))[2]
