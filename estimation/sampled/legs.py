"""The model's own trajectories from one observation to the next, through the engine's integrator.

A stock's leg runs between two observations. A flow's mean stands for its value in the middle of the
interval, so its leg runs between two middles.
"""

import jax.numpy as jnp
import numpy as np

from macrodiff.estimation.sampled.drift import Drift, Points
from macrodiff.estimation.sampled.record import Record, earlier
from macrodiff.estimation.sampled.scheme import Scheme, beginnings, middles
from macrodiff.model.blueprint import PARAM, STEADY
from macrodiff.ode.field import LEVEL, SLOPE, START, TREND, Field, Shapes
from macrodiff.ode.integrator import Task, integrate
from macrodiff.ode.start import FLOOR
from macrodiff.runtime.staging import Array, assign, detached
from macrodiff.status import OK

TOLERANCE = 1e-10
"""Well below the default of `simulate`: a change of step must not show in the likelihood."""
MAX_STEPS = 500
"""Of one leg. A search tries wild parameters, and must be able to give them up quickly."""


def predictions(
    drift: Drift, scheme: Scheme, record: Record, rows: np.ndarray, integrator: str, dynamic: bool
) -> Array:
    """Some states at each observation after the lost ones: from the observation before, or if
    `dynamic` from the last that is lost. NaN where a trajectory breaks down."""
    flows, count = scheme.states.is_flow[rows], len(record.times) - scheme.lost
    kinds = sorted(set(flows[:, 0].tolist()))
    starts = [(_flow_start if flow else _stock_start)(drift, scheme, record) for flow in kinds]
    points = Points(*(jnp.hstack([part[..., scheme.lost :] for part in parts])
                      for parts in zip(*starts, strict=True)))  # fmt: skip
    field = drift.structure.part(Field, Shapes(interpolated=scheme.series.positions), ())
    instant = drift.instant(points)
    levels = instant.exogenous[0]
    constants = field.constants(
        {
            (PARAM, 0): instant.params,
            (STEADY, 0): instant.steady,
            (START, 0): points.times[None],
            (LEVEL, 0): levels,
            (SLOPE, 0): assign(np.zeros(levels.shape), scheme.series.rows, points.slopes),
            (TREND, 0): drift.path.exogenous_rates[:, None],
        }
    )
    segments, first = (count, slice(None, None, count)) if dynamic else (1, slice(None))
    sizes = abs(record.values).mean(axis=1, keepdims=True)
    task = Task(
        constants.reshape(len(constants), -1, segments).transpose(2, 0, 1),
        points.states[:, first],
        instant.loop[:, first],
        detached(FLOOR * jnp.where(sizes > 0, sizes, 1.0)),
        np.full(1, TOLERANCE),
        np.arange(segments)[:, None],
        np.zeros((segments, 1)),
        jnp.full((segments, 1), detached(record.interval)),
    )
    flight = integrate(field, integrator, task, MAX_STEPS)
    reached = np.arange(segments)[:, None] < flight.completed if dynamic else flight.status == OK
    values = (
        flight.values[:, scheme.states.rows[rows]] * jnp.where(reached, 1.0, np.nan)[..., None, :]
    )
    values = values.transpose(1, 2, 0).reshape(len(rows), len(kinds), count)
    return jnp.where(flows, values[:, -1], values[:, 0])


def _stock_start(drift: Drift, scheme: Scheme, record: Record) -> Points:
    """Flows move on by half an interval from their last mean, so that only the past is used."""
    start = beginnings(scheme, record)
    if not any(scheme.states.flows):
        return start
    moves = earlier(drift.rates(middles(scheme, record))) * record.interval / 2
    return start._replace(states=start.states + scheme.states.is_flow * moves)


def _flow_start(_: Drift, scheme: Scheme, record: Record) -> Points:
    now = middles(scheme, record)
    slopes = (now.series - earlier(now.series)) / record.interval
    return Points(earlier(now.states), earlier(now.series), slopes, now.times - record.interval)
