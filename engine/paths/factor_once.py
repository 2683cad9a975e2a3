"""An approximate inverse of the stacked Jacobian, from the factors of one linearisation.

At the steady state, with the saddle-path terminal condition, every period has the same factors.
Applying them is one backward and one forward recursion, and three matrix products.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import lu_solve

from macrodiff.linear.saddle import Factors
from macrodiff.numerics.dense import checked_lu
from macrodiff.numerics.doubling import partial_stein
from macrodiff.numerics.sparse import take_rows
from macrodiff.paths.problem import LEVEL, SADDLE, PathProblem
from macrodiff.runtime.staging import Array
from macrodiff.status import Status


class Preconditioner(NamedTuple):
    factors: Factors
    backward: Array
    forward: Array
    closing: Array
    """Turns a gap in the terminal condition into a departure from the saddle path."""
    usable: Array


@functools.partial(jax.jit, static_argnums=0)
def prepare(problem: PathProblem, factors: Factors, periods: Array) -> Preconditioner:
    system, rule = problem.system, factors.rule
    backward, forward = factors.on_led[system.led], factors.on_lagged[system.lagged]
    closing = identity = jnp.eye(len(system.led))
    if problem.terminal != SADDLE:
        # The low-rank correction: how a departure in T + 1 moves periods T - 1, T and T + 1.
        direct = factors.on_led[system.lagged]
        before_last = partial_stein(forward, backward, direct, periods - 1) @ backward
        terms = [identity, rule @ (direct + forward @ before_last)]
        if problem.terminal == LEVEL:
            terms.append(-backward - rule @ before_last)
        closing = lu_solve(checked_lu(sum(terms), sum(map(jnp.abs, terms))), identity)
    usable = (factors.status == Status.OK) & jnp.isfinite(closing).all()
    return Preconditioner(factors, backward, forward, closing, usable)


def sweep(problem: PathProblem, using: Preconditioner, first: Array, target: Array) -> Array:
    """Solve J change = target with the steady state's J.

    What the equations' own gaps do to a terminal condition other than the saddle path is left to
    the next sweep, which halves the work of each.
    """
    led, lagged, factors = problem.system.led, problem.system.lagged, using.factors
    live = jnp.arange(target.shape[1] - 1) >= first
    departure = using.closing @ target[led, -1]
    change = factors.inverse @ target[:, :-1]
    _, ahead = _recur(using.backward, take_rows(change, led), departure, reverse=True)
    change = jnp.where(live, change + factors.on_led @ ahead, 0.0)
    last, behind = _recur(using.forward, take_rows(change, lagged), jnp.zeros(len(lagged)))
    change = jnp.where(live, change + factors.on_lagged @ behind, target[:, :-1])
    closing = target[:, -1].at[led].set(factors.rule @ last + departure)
    return jnp.concatenate([change, closing[:, None]], axis=1)


def _recur(
    matrix: Array, inputs: Array, start: Array, reverse: bool = False
) -> tuple[Array, Array]:
    """x <- matrix x + input, column by column: the last x, and the x before each column."""
    if not len(matrix):
        return start, inputs
    last, before = lax.scan(lambda x, u: (matrix @ x + u, x), start, inputs.T, reverse=reverse)
    return last, before.T
