"""The exact solve with the stacked Jacobian, by Laffargue-Boucekkine-Juillard block elimination.

It runs from the last period to the first, so any terminal condition is its start. All that later
periods say about period t is one relation for each variable with a lead:

    u led[t+1] + v carried[t] = d.

These rows may serve as pivots beside the period's own equations. So the elimination breaks down
only if the whole system is singular, and not when one period's block is. Each period stores only
the columns of the dynamic variables, in the rows that remain once the static ones are gone.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import lu_solve, solve_triangular

from macrodiff.model.structure import Structure
from macrodiff.numerics.dense import checked_lu
from macrodiff.numerics.sparse import take_rows
from macrodiff.paths.problem import GROWTH, PathProblem, Slopes
from macrodiff.paths.statics import SLOPE, TARGET, Reduction
from macrodiff.runtime.staging import Array, choose

NOISE = 1e-14


class _Relation(NamedTuple):
    matrix: Array  # u beside v.
    side: Array


def reduction_of(problem: PathProblem) -> Reduction:
    return problem.system.structure.part(_reduce, problem)


def _reduce(_: Structure, problem: PathProblem) -> Reduction:
    return Reduction(problem.system, problem.carried)


def eliminate(problem: PathProblem, slopes: Slopes, weights: Array, target: Array) -> Array:
    """Solve J change = target. The result is NaN if J is singular."""
    reduction, periods = reduction_of(problem), target.shape[1] - 1
    led, defining = problem.system.led, reduction.defining
    values = jnp.asarray(reduction.program({SLOPE: slopes.values}))
    kept, closing = jnp.zeros((0, periods)), jnp.zeros(0)
    if len(reduction.kept):
        kept, closing = _solve_reduced(problem, slopes, values, weights, target)

    lagged = jnp.pad(kept[reduction.carried, :-1], ((0, 0), (1, 0)))
    ahead = jnp.concatenate([kept[: len(led), 1:], closing[:, None]], axis=1)
    statics = defining[TARGET].times(values, target[:, :-1])
    for shift, change in ((-1, lagged), (0, kept), (1, ahead)):
        statics = statics - defining[shift].times(values, change)
    order = np.argsort(np.concatenate([reduction.kept, reduction.eliminated]))
    change = take_rows(jnp.concatenate([kept, statics]), order)
    change = jnp.where(np.arange(periods) >= slopes.first, change, target[:, :-1])
    return jnp.column_stack([change, problem.with_led(target[:, -1], closing)])


def _solve_reduced(
    problem: PathProblem, slopes: Slopes, values: Array, weights: Array, target: Array
) -> tuple[Array, Array]:
    """The kept variables in each period, and those with leads in period T + 1."""
    reduction, numbers = reduction_of(problem), np.arange(target.shape[1] - 1)
    remaining, led = reduction.remaining, problem.system.led
    leads, closing_weights = len(led), weights[led, -1:]

    @jax.checkpoint  # The transposed solve factors each block again rather than storing them all.
    def back(later: _Relation, period: tuple[Array, ...]) -> tuple[_Relation, tuple[Array, Array]]:
        values, rows, side, number = period
        a, b, c = (rows[:, None] * remaining[shift].dense(values) for shift in (-1, 0, 1))
        v = jnp.zeros((leads, len(b))).at[:, reduction.carried].set(later.matrix[:, leads:])
        on_lag = jnp.zeros_like(slopes.on_before_last)
        if problem.terminal == GROWTH:
            on_lag = -closing_weights * slopes.on_before_last * (number == numbers[-1])
        pivots = jnp.block([[c, b[:, leads:]], [later.matrix[:, :leads], v[:, leads:]]])
        rest = jnp.block([[b[:, :leads], a], [v[:, :leads], on_lag]])
        # Past periods get harmless blocks, since a NaN would leak into the transposed solve.
        past = number < slopes.first
        pivots = jnp.where(past, jnp.eye(len(pivots), len(b)), pivots)
        rest = jnp.where(past, 1.0, rest)
        relation, rule = _pivot(pivots, rest, jnp.concatenate([rows * side, later.side]))
        return choose(past, later, relation), rule

    def forth(state: Array, period: tuple[Array, ...]) -> tuple[Array, Array]:
        (gain, offset), number = period
        solved = gain @ state + offset
        change = jnp.concatenate([state[:leads], solved[leads:]])
        following = jnp.concatenate([solved[:leads], change[reduction.carried]])
        past = number < slopes.first
        return jnp.where(past, state, following), jnp.where(past, 0.0, change)

    sides = remaining[TARGET].times(values, target[:, :-1])
    rows = take_rows(weights[:, :-1], reduction.equations)
    terminal = _Relation(
        closing_weights * jnp.hstack([jnp.eye(leads), -slopes.on_last]),
        closing_weights[:, 0] * target[led, -1],
    )
    first, rules = lax.scan(back, terminal, (values.T, rows.T, sides.T, numbers), reverse=True)
    u = first.matrix[:, :leads]
    jumps = lu_solve(checked_lu(u, jnp.abs(u)), first.side) if leads else first.side
    last, kept = lax.scan(forth, jnp.pad(jumps, (0, len(reduction.carried))), (rules, numbers))
    return kept.T, last[:leads]


def _pivot(pivots: Array, rest: Array, side: Array) -> tuple[_Relation, tuple[Array, Array]]:
    """Solve the tall system pivots p + rest r = side for p = gain r + offset.

    The rows left over are a relation in r, scaled to a size of one.
    """
    size = pivots.shape[1]
    factors, _, order = lax.linalg.lu(pivots)
    regular = (jnp.abs(factors.diagonal()) > 10 * NOISE * jnp.abs(pivots).max(axis=0)).all()
    square, below = jnp.where(regular, factors[:size], jnp.nan), factors[size:]

    def split(columns: Array) -> tuple[Array, Array, Array]:
        columns = columns[order]
        upper = solve_triangular(square, columns[:size], lower=True, unit_diagonal=True)
        return solve_triangular(square, upper), columns[size:], below @ upper

    (gain, own, taken), (offset, own_side, taken_side) = split(rest), split(side)
    left = jnp.where(jnp.abs(own - taken) <= NOISE * jnp.abs(own), 0.0, own - taken)
    scale = 1 / jnp.abs(left).max(axis=1, initial=0)
    return _Relation(left * scale[:, None], (own_side - taken_side) * scale), (-gain, offset)
