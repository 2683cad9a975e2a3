"""The exact solve with the stacked Jacobian, by Laffargue-Boucekkine-Juillard block elimination.

It runs from the last period to the first, which takes any terminal condition as its start. Each
period leaves y[t] = gain[t] carried[t-1] + offset[t]: only those columns are stored, and only for
the variables that remain once the static ones are gone.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import lu_solve

from macrodiff.model.structure import Structure
from macrodiff.numerics.dense import checked_lu
from macrodiff.numerics.sparse import take_rows
from macrodiff.paths.problem import GROWTH, PathProblem, Slopes
from macrodiff.paths.statics import SLOPE, TARGET, Reduction
from macrodiff.runtime.staging import Array


def reduction_of(problem: PathProblem) -> Reduction:
    return problem.system.structure.part(_reduce, problem)


def _reduce(_: Structure, problem: PathProblem) -> Reduction:
    return Reduction(problem.system, problem.carried)


def eliminate(problem: PathProblem, slopes: Slopes, weights: Array, target: Array) -> Array:
    """Solve J change = target. The result is NaN if a period's block is singular."""
    reduction, periods = reduction_of(problem), target.shape[1] - 1
    remaining, defining = reduction.remaining, reduction.defining
    carried, led = len(problem.carried), reduction.led_among_kept
    values = jnp.asarray(reduction.program({SLOPE: slopes.values}))
    live = np.arange(periods) >= slopes.first

    @jax.checkpoint  # The transposed solve factors each block again rather than storing them all.
    def back(later: tuple[Array, Array], period: tuple[Array, ...]) -> tuple[tuple, tuple]:
        values, rows, side, number = period
        a, b, c = (rows[:, None] * remaining[shift].dense(values) for shift in (-1, 0, 1))
        if problem.terminal == GROWTH:
            a += (number == periods - 1) * (c @ slopes.on_before_last)
        through_lead = jnp.pad(c @ later[0], ((0, 0), (0, len(b) - carried)))
        factors = checked_lu(b + through_lead, jnp.abs(b) + jnp.abs(through_lead))
        # Past periods get harmless factors, since a NaN would leak into the transposed solve.
        past = number < slopes.first
        factors = (jnp.where(past, jnp.eye(len(b)), factors[0]), factors[1])
        gain = jnp.where(number > slopes.first, -lu_solve(factors, a), 0.0) if carried else a
        offset = jnp.where(past, 0.0, lu_solve(factors, rows * side - c @ later[1]))
        return (gain[led], offset[led]), (gain, offset)

    def forth(earlier: Array, period: tuple[Array, Array]) -> tuple[Array, Array]:
        change = period[0] @ earlier + period[1]
        return change[:carried], change

    gap = target[problem.system.led, -1]
    kept = jnp.zeros((len(reduction.kept), periods))
    if len(reduction.kept):
        sides = remaining[TARGET].times(values, target[:, :-1])
        rows = take_rows(weights[:, :-1], reduction.equations)
        each_period = (values.T, rows.T, sides.T, np.arange(periods))
        rules = lax.scan(back, (slopes.on_last, gap), each_period, reverse=True)[1]
        kept = lax.scan(forth, jnp.zeros(carried), rules)[1].T

    lagged = jnp.pad(kept[:carried, :-1], ((0, 0), (1, 0)))
    closing = gap + slopes.on_last @ kept[:carried, -1] + slopes.on_before_last @ lagged[:, -1]
    ahead = jnp.concatenate([kept[led, 1:], closing[:, None]], axis=1)
    statics = defining[TARGET].times(values, target[:, :-1]) - sum(
        defining[shift].times(values, change)
        for shift, change in ((-1, lagged), (0, kept), (1, ahead))
    )
    order = np.argsort(np.concatenate([reduction.kept, reduction.eliminated]))
    change = jnp.where(live, take_rows(jnp.concatenate([kept, statics]), order), target[:, :-1])
    last = target[:, -1].at[problem.system.led].set(closing)
    return jnp.concatenate([change, last[:, None]], axis=1)
