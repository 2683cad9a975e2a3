"""The search for a maximum: rounds of L-BFGS, each preconditioned by the exact Hessian.

A round's first step is Newton's, so the last rounds polish the estimate.
"""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from macrodiff.estimation.fitting.curvature import frame_at
from macrodiff.estimation.fitting.descent import lbfgs, rounding
from macrodiff.estimation.fitting.objective import Inputs, Local, Objective, second_order
from macrodiff.estimation.fitting.optimizers import any_optimizer
from macrodiff.numerics.newton import RUNNING, code
from macrodiff.runtime.staging import Array, namespace, on_host, repeat_while
from macrodiff.status import OK, Status

CAUTION = np.array([0.0, 1e-2, 1.0, 1e3])
"""The floor of the scaled Hessian's eigenvalues after each round in a row that got nowhere."""
RUNAWAY = 1e4
"""Nothing draws a search this far along a ridge that is truly flat. It must rise without end, too
slowly for the gradient to show."""
POLISH = 1e-3
"""The search aims at this share of the tolerance, but settles for the tolerance."""


class Found(NamedTuple):
    point: Array
    local: Local
    status: Array
    iterations: Array
    distance: Array
    remaining: Array
    runaway: Array
    blocked: Array
    walls: Array
    stalls: Array


def search(
    objective: Objective, optimizer: Any, start: Array, inputs: Inputs, tol: Array, most: Array
) -> Found:
    size = len(start)
    round_length = max(25, 2 * size)

    def one_round(state: Found) -> Found:
        local = on_host(second_order(objective, state.point, inputs))
        xp = namespace(local, state)
        frame = frame_at(state.point, local, inputs.lower, inputs.upper, np.float64(0))
        with np.errstate(invalid="ignore"):
            gained = state.local.loss - local.loss > xp.maximum(
                rounding(local.loss), 1e-5 * xp.minimum(frame.distance, 1.0) ** 2
            )
        stalls = xp.where(gained | (frame.distance < state.distance / 2), 0, state.stalls + 1)
        lost = xp.isinf(local.loss)
        spent = (state.iterations >= most) | (stalls >= len(CAUTION)) | lost
        close = (frame.distance <= tol) & ~frame.saddle
        drift = abs(frame.flat @ (state.point - start))
        runaway = drift.max() > RUNAWAY
        polished = (frame.distance <= POLISH * tol) | (state.distance <= tol) | spent
        status = xp.select(
            [
                lost & xp.isinf(state.local.loss),
                close & polished & ~runaway,
                spent | close & polished,
            ],
            [code(Status.NOT_FINITE), code(OK), code(Status.NOT_CONVERGED)],
            code(RUNNING),
        )
        caution = xp.asarray(CAUTION)[stalls % len(CAUTION)]
        # Bounds against a region with no likelihood let the other values move along its edge.
        lower, upper = xp.where(state.walls, state.point, xp.stack([inputs.lower, inputs.upper]))
        units = frame_at(state.point, local, lower, upper, caution)
        fenced = inputs._replace(lower=lower, upper=upper)
        budget = xp.where(status == RUNNING, xp.minimum(most - state.iterations, round_length), 0)
        with np.errstate(all="ignore"):
            run = lbfgs(objective, fenced, state.point, local, units, POLISH * tol / 10, budget)
        return Found(
            point=xp.where(status == RUNNING, run.point, state.point),
            local=local,
            status=status,
            iterations=state.iterations + xp.where(status == RUNNING, xp.maximum(run.steps, 1), 0),
            distance=frame.distance,
            remaining=xp.where(runaway, drift, frame.remaining),
            runaway=runaway,
            blocked=(status == RUNNING) & run.blocked | (stalls > 0) & state.blocked,
            walls=run.walls,
            stalls=stalls,
        )

    steps = code(0)
    if optimizer is not None:
        local = second_order(objective, start, inputs)
        frame = frame_at(start, local, inputs.lower, inputs.upper, np.float64(0))
        run = any_optimizer(objective, optimizer, inputs, start, frame, most * 4 // 5)
        start, steps = on_host(run)
    far, zeros, square = np.float64(np.inf), np.zeros(size), np.zeros((size, size))
    unknown = Local(far, zeros, square, square)
    no, walls = np.False_, np.zeros((2, size), bool)
    first = Found(start, unknown, code(RUNNING), steps, far, zeros, no, no, walls, np.int64(0))
    return repeat_while(lambda state: state.status == RUNNING, one_round, first, inputs)


@functools.partial(jax.jit, static_argnums=(0, 1))
def search_all(
    objective: Objective, optimizer: Any, starts: Array, inputs: Inputs, tol: Array, most: Array
) -> Found:
    """One search from each row of `starts`, as a batch."""
    if len(starts) == 1:
        found = search(objective, optimizer, starts[0], inputs, tol, most)
        return jax.tree.map(lambda leaf: leaf[None], found)
    return jax.vmap(lambda start: search(objective, optimizer, start, inputs, tol, most))(starts)
