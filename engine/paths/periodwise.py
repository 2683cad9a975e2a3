"""Solve one period at a time: purely backward, purely forward and static models."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import lu_solve

from macrodiff.graph.program import Inputs
from macrodiff.model.system import LAG, LEAD, NOW, System
from macrodiff.numerics.dense import checked_lu
from macrodiff.numerics.homotopy import homotopy
from macrodiff.numerics.newton import Linearised, Outcome, code, untried
from macrodiff.numerics.tolerance import Scale
from macrodiff.paths.problem import PathInputs, PathProblem, period_inputs
from macrodiff.runtime.staging import Array, choose, only_if
from macrodiff.status import OK

RISES = 3


def solve_periodwise(
    problem: PathProblem,
    guess: Array,
    given: PathInputs,
    base: PathInputs,
    first: Array,
    tol: Array,
    max_iterations: Array,
    from_guess: bool,
) -> Outcome:
    """Each period starts from the one solved before it, unless the guess is the user's own.

    That period's inputs are also where its homotopy starts. After a failure the rest are skipped.
    """
    system, periods = problem.system, guess.shape[1] - 1
    forward = len(system.led) > 0
    neighbour, edge, nearest = (LEAD, given.end, -1) if forward else (LAG, given.initial, 0)

    def outside(inputs: PathInputs) -> Inputs:
        found = problem.inputs(guess, inputs, first)
        return {key: value for key, value in found.items() if key not in (LAG, NOW, LEAD)}

    series = outside(given)

    def step(carry: tuple[Outcome, Inputs], number: Array) -> tuple[tuple[Outcome, Inputs], Array]:
        done, previous = carry
        inputs = {**period_inputs(series, number), neighbour: done.values[:, None]}
        start = guess[:, number] if from_guess else done.values

        def solve(_: Outcome) -> Outcome:
            outcome = _solve_period(system, start, previous, inputs, tol, max_iterations)
            return outcome._replace(
                iterations=jnp.maximum(done.iterations, outcome.iterations),
                residual=jnp.maximum(done.residual, outcome.residual),
            )

        live = (number >= first) & (done.status == OK)
        outcome = only_if(live, solve, done)
        values = jnp.where(live, outcome.values, guess[:, number])
        return (outcome, choose(live, inputs, previous)), values

    at_rest: Inputs = {key: value[:, nearest, None] for key, value in outside(base).items()} | {
        neighbour: (base.end if forward else base.initial)[:, None]
    }
    nothing = untried(edge)._replace(status=code(OK), residual=np.float64(0))
    (outcome, _), path = lax.scan(step, (nothing, at_rest), np.arange(periods), reverse=forward)
    return outcome._replace(values=jnp.concatenate([path.T, given.end[:, None]], axis=1))


def _solve_period(
    system: System, start: Array, easy: Inputs, wanted: Inputs, tol: Array, max_iterations: Array
) -> Outcome:
    def complete(values: Array, inputs: Inputs) -> Inputs:
        return {LAG: values[:, None], LEAD: values[:, None], NOW: values[:, None], **inputs}

    def residual(values: Array, inputs: Inputs) -> Array:
        return system.residual(complete(values, inputs))[:, 0]

    def linearise(values: Array, inputs: Inputs) -> Linearised:
        inputs = complete(values, inputs)
        slopes = jnp.asarray(system.jacobian(inputs))
        scale = Scale(*jax.tree.map(jnp.ravel, system.scale(slopes, inputs)))
        matrix = scale.weights[:, None] * system.on_now.dense(slopes[:, 0])

        def solve(target: Array) -> Array:
            return lu_solve(checked_lu(matrix, jnp.abs(matrix)), scale.weights * target)

        return Linearised(scale, jnp.isfinite(matrix).all(), solve)

    return homotopy(residual, linearise, start, easy, wanted, tol, max_iterations, RISES)
