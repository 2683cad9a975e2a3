"""The exact discrete model of a linearisation.

The state at an observation holds the model's states and, for each flow, its mean over the interval.
What trends is in log deviations from the reference path, and all else in deviations of levels.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from macrodiff.estimation.sampled.drift import Drift, Points
from macrodiff.estimation.sampled.interval import passage
from macrodiff.estimation.sampled.record import Columns, Record
from macrodiff.estimation.sampled.reference import Anchor, Kind, reference_path
from macrodiff.growth.trends import GrowthPath
from macrodiff.linear.flow import Layout, stable_flow, verdict_error
from macrodiff.linear.state_space import Matrices
from macrodiff.model.model import Model, structure_of
from macrodiff.numerics.tolerance import unit
from macrodiff.ode.dynamics import on_growth_path
from macrodiff.results.base import failed, first_failure
from macrodiff.runtime.staging import Array, detached, namespace


class Design(NamedTuple):
    """What is fixed about an exact likelihood. The masks cover all variables, and all series."""

    observed: Columns
    series: Columns
    kind: Kind
    logged_variables: tuple[bool, ...]
    logged_series: tuple[bool, ...]


class Trend(NamedTuple):
    """The reference path of some data, as they are measured: value = origin + unit * deviation,
    or origin * exp(deviation) where `logged`."""

    origin: Array
    unit: Array
    logged: np.ndarray

    def deviations(self, data: Array) -> Array:
        """A gap stays NaN, and has no derivative."""
        xp = namespace(self, data)
        gaps = xp.isnan(data)
        data = xp.where(gaps, self.origin, data)
        ratio = xp.where(self.logged, data, 1.0) / xp.where(self.logged, self.origin, 1.0)
        found = xp.where(self.logged, xp.log(ratio), (data - self.origin) / self.unit)
        return xp.where(gaps, np.nan, xp.where(ratio > 0, found, np.inf))

    def levels(self, deviations: Array) -> Array:
        xp = namespace(self, deviations)
        grown = self.origin * xp.exp(xp.where(self.logged, deviations, 0.0))
        return xp.where(self.logged, grown, self.origin + self.unit * deviations)

    def log_jacobian(self, data: Array) -> Array:
        """Of the deviations in the data, by observation."""
        xp = namespace(self, data)
        sizes = xp.where(xp.isnan(data), 1.0, xp.where(self.logged, abs(data), self.unit))
        return -xp.log(sizes).sum(axis=0)


class Motion(NamedTuple):
    """Ds = a s + b x + pushes and y = c s + d x + offsets, for the shocks x and the observed y.

    `pushes` and `offsets` are None, or their values at the beginning and the end of each interval.
    """

    a: Array
    b: Array
    c: Array
    d: Array
    pushes: Array
    offsets: Array
    path: GrowthPath
    trend: Trend
    status: Array


def motion_of(
    model: Model, design: Design, record: Record, anchor: Anchor, throw: bool, time: Array = None
) -> Motion:
    """If the linearisation depends on the date, it is that of `time`, or the sample's middle."""
    layout, rows = structure_of(model).part(Layout), design.observed.rows
    path, status = reference_path(model, anchor, throw)
    matrices, regular = layout.space.at(path, record.times.mean() if time is None else time, throw)
    status, xp = first_failure(status, regular), namespace(matrices, record)
    logged = np.array(design.logged_variables)
    units = xp.where(logged, path.point.values, 1.0)
    a, b, c, d = matrices.a, matrices.b[0], matrices.c, matrices.d[0]
    state_units = units[layout.space.owners, None]
    if len(layout.jumps):
        flow = stable_flow(layout, matrices, detached(unit(path.point.values)))
        if throw and failed(flow.verdict):
            raise verdict_error(layout, flow)
        a, b, c = flow.a, b[layout.fixed], flow.c
        status, state_units = first_failure(status, flow.verdict), state_units[layout.fixed]

    pushes = offsets = None
    if design.kind == "affine":
        pushes, offsets = _intercepts(model, design, record, anchor)
    elif design.series.positions:
        pushes, offsets = _effects_of_series(matrices, path, design, record)
    if pushes is not None and offsets is not None:
        pushes, offsets = pushes / state_units, offsets[:, rows] / units[rows, None]
    return Motion(
        a * state_units.T / state_units,
        b / state_units,
        c[rows] * state_units.T / units[rows, None],
        d[rows] / units[rows, None],
        pushes,
        offsets,
        path,
        _trend(design.observed, path.point.values, path.rates, logged, record),
        status,
    )


class Discrete(NamedTuple):
    """state = transition @ last state + intercepts + noise, and y = selection @ state + offsets.

    `intercepts` and `offsets` have a row an observation, or are zero.
    """

    transition: Array
    covariance: Array
    intercepts: Array
    selection: Array
    offsets: Array


def discrete_form(motion: Motion, noise: Array, flows: np.ndarray, interval: Array) -> Discrete:
    """A flow's mean is one more state, which starts each interval at zero."""
    count, extra = len(motion.a), int(flows.sum())
    a = jnp.pad(jnp.vstack([motion.a, motion.c[flows] / interval]), ((0, 0), (0, extra)))
    b = jnp.vstack([motion.b, motion.d[flows] / interval])
    step = passage(a, b @ noise @ b.T, interval)
    own = np.eye(len(flows))[:, flows]
    selection = jnp.hstack([motion.c * ~flows[:, None], own])
    intercepts: Array = 0.0
    offsets: Array = 0.0
    if motion.pushes is not None:
        begin, end = motion.pushes
        intercepts = (step.from_begin[:, :count] @ begin + step.from_end[:, :count] @ end).T
        offsets = jnp.where(flows[:, None], motion.offsets.mean(axis=0), motion.offsets[1]).T
    transition = step.transition * (np.arange(count + extra) < count)
    return Discrete(transition, step.covariance, intercepts, selection, offsets)


def _trend(
    columns: Columns, levels: Array, rates: Array, logged: np.ndarray, record: Record
) -> Trend:
    rows, xp = columns.rows, namespace(levels, rates, record)
    fall = rates[rows, None] * record.interval
    safe = xp.where(abs(fall) > 1e-6, fall, 1.0)
    mean = xp.where(abs(fall) > 1e-6, -xp.expm1(-safe) / safe, 1 - fall / 2 + fall**2 / 6)
    growth = xp.exp(rates[rows, None] * record.times) * xp.where(columns.is_flow, mean, 1.0)
    return Trend(levels[rows, None] * growth, growth, logged[rows, None])


def series_trend(path: GrowthPath, design: Design, record: Record) -> Trend:
    logged = np.array(design.logged_series, bool)
    return _trend(design.series, path.point.exogenous, path.exogenous_rates, logged, record)


def _effects_of_series(
    matrices: Matrices, path: GrowthPath, design: Design, record: Record
) -> tuple[Array, Array]:
    series, trend, xp = design.series, series_trend(path, design, record), namespace(path, record)
    units = xp.where(trend.logged, path.point.exogenous[series.rows, None], 1.0)
    deviations = units * trend.deviations(record.series)
    orders = (
        xp.stack(series.ends(deviations, record.interval)),
        series.slopes(deviations, record.interval),
    )
    pushes, offsets = (
        sum(on[:, series.rows] @ values for on, values in zip(slopes, orders, strict=False))
        for slopes in (matrices.b, matrices.d)
    )
    return pushes, offsets


def _intercepts(
    model: Model, design: Design, record: Record, anchor: Anchor
) -> tuple[Array, Array]:
    """Of a linear model: its rates and its variables' deviations, with the states at the anchor."""
    drift, series, count = Drift(model, design.series.rows), design.series, len(record.times)
    xp, slopes = namespace(record), series.slopes(record.series, record.interval)
    points = Points(
        on_growth_path(drift.dynamics.states, anchor.levels, anchor.rates)[:, None],
        xp.hstack(series.ends(record.series, record.interval)),
        xp.hstack([slopes, slopes]),
        xp.concatenate([record.times - record.interval, record.times]),
    )
    instant = drift.dynamics.settle(drift.instant(points))
    rates = drift.dynamics.rate_program(instant.inputs())
    values = drift.dynamics.value_program(instant.inputs()) - anchor.levels[:, None]
    pushes, offsets = (v.reshape(len(v), 2, count).transpose(1, 0, 2) for v in (rates, values))
    return pushes, offsets
