"""An approximate inverse of the stacked Jacobian, from the factors of one linearisation.

At the steady state, with the saddle-path terminal condition, every period has the same factors.
Applying them is one backward and one forward recurrence, and three matrix products.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from macrodiff.linear.saddle import Factors
from macrodiff.numerics.dense import checked_inverse
from macrodiff.numerics.doubling import partial_stein
from macrodiff.numerics.recurrence import powers, product, recur
from macrodiff.numerics.sparse import take_rows
from macrodiff.numerics.tolerance import Scale
from macrodiff.paths.problem import LEVEL, SADDLE, PathProblem
from macrodiff.runtime.staging import Array, namespace, numpy_or_jit
from macrodiff.status import OK


class Sweep(NamedTuple):
    rule: Array
    inverse: Array
    on_lagged: Array
    on_led: Array
    backward: Array
    forward: Array
    closing: Array
    """Turns a gap in the terminal condition into a departure from the saddle path."""


class Preconditioner(NamedTuple):
    """`single` is in float32. It only steers an iteration whose residuals are float64."""

    single: Sweep
    scale: Scale
    usable: Array


@numpy_or_jit(0, 2)
def prepare(problem: PathProblem, factors: Factors, periods: int) -> Preconditioner:
    xp, system, rule = namespace(factors), problem.system, factors.rule
    backward, forward = factors.on_led[system.led], factors.on_lagged[system.lagged]
    closing = identity = xp.eye(len(system.led))
    if problem.terminal != SADDLE:
        # The low-rank correction: how a departure in T + 1 moves periods T - 1, T and T + 1.
        direct = factors.on_led[system.lagged]
        before_last = partial_stein(forward, backward, direct, periods - 1) @ backward
        terms = [identity, rule @ (direct + forward @ before_last)]
        if problem.terminal == LEVEL:
            terms.append(-backward - rule @ before_last)
        closing = checked_inverse(sum(terms), sum(map(abs, terms)))
    usable = (factors.status == OK) & xp.isfinite(closing).all()
    recurrences = powers(backward, periods + 1), powers(forward, periods + 1)
    matrices = (rule, factors.inverse, factors.on_lagged, factors.on_led, *recurrences, closing)
    return Preconditioner(Sweep(*(m.astype(np.float32) for m in matrices)), factors.scale, usable)


def sweep(problem: PathProblem, using: Sweep, first: Array, target: Array) -> Array:
    """Solve J change = target with the steady state's J, in float32.

    What the equations' own gaps do to a terminal condition other than the saddle path is left to
    the next sweep, which halves the work of each.
    """
    led, lagged = problem.system.led, problem.system.lagged
    target = target.astype(np.float32)
    columns = np.arange(target.shape[1])
    live, last = columns >= first, columns == columns[-1]

    def with_last(matrix: Array, column: Array) -> Array:
        return jnp.where(last, column[:, None], matrix)

    departure = product(using.closing, target[led, -1])
    change = product(using.inverse, target)
    ahead = recur(using.backward, with_last(take_rows(change, led), departure), reverse=True)
    change = jnp.where(live, change + product(using.on_led, _shifted(ahead, -1)), 0.0)
    behind = _shifted(recur(using.forward, take_rows(change, lagged)), 1)
    change = jnp.where(live, change + product(using.on_lagged, behind), target)
    closing = product(using.rule, behind[:, -1]) + departure
    return with_last(change, problem.with_led(target[:, -1], closing))


def _shifted(matrix: Array, by: int) -> Array:
    return jax.lax.pad(matrix, np.float32(0), ((0, 0, 0), (by, -by, 0)))
