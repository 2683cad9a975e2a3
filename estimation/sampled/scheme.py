"""What the three approximations share: the equations that they fit, and their disturbances.

A state whose rate has a shock of its own is driven. The other states follow from identities, which
have no residual, but pass a shock on within the interval and so enter the Jacobian.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from macrodiff.errors import InputError, listing
from macrodiff.estimation.sampled.drift import Drift, Points
from macrodiff.estimation.sampled.elimination import eliminate
from macrodiff.estimation.sampled.record import Columns, Positions, Record, Source, earlier
from macrodiff.graph.blocks import match
from macrodiff.runtime.staging import Array

MOVING_AVERAGE = 2 - np.sqrt(3.0)
"""Noise that is integrated twice has an autocorrelation of 1/4, as 1 + 0.268 L has."""
COSMA = (-MOVING_AVERAGE) ** np.arange(4)
"""The first terms of its inverse."""


class Scheme(NamedTuple):
    """`driven` holds positions among the `states`, and `shocks` the shock of each."""

    states: Columns
    series: Columns
    driven: Positions = ()
    shocks: Positions = ()
    logged_states: tuple[bool, ...] = ()
    logged_series: tuple[bool, ...] = ()

    @property
    def rows(self) -> np.ndarray:
        return np.array(self.driven, int)

    @property
    def filtered(self) -> np.ndarray:
        """Which driven states are flows."""
        return self.states.is_flow[self.rows, 0]

    @property
    def lost(self) -> int:
        """The first observations, which serve only as lags."""
        return 1 + any(self.states.flows) + (len(COSMA) - 1) * bool(self.filtered.any())


class Disturbances(NamedTuple):
    """By observation: the shocks, on the scale of their standard deviations, and log |det| of
    their derivative in the driven states' data."""

    shocks: Array
    log_jacobian: Array


def middles(scheme: Scheme, record: Record) -> Points:
    """The mean of everything over each interval."""
    return Points(
        scheme.states.means(record.values),
        scheme.series.means(record.series),
        scheme.series.slopes(record.series, record.interval),
        record.times - record.interval / 2,
    )


def beginnings(scheme: Scheme, record: Record) -> Points:
    """The last data before each interval. Noise that is scaled by these is Ito's."""
    return Points(
        earlier(record.values),
        scheme.series.ends(record.series, record.interval)[0],
        scheme.series.slopes(record.series, record.interval),
        record.times - record.interval,
    )


def analogue(
    scheme: Scheme, record: Record, rates: Array, on_states: Array, on_shocks: Array
) -> Disturbances:
    """Of (s - L s) / h = the mean of the `rates`, which for a flow spans two intervals.

    The derivatives of the rates have a leading axis of length one, or one for each interval.
    """
    flows, interval = scheme.states.is_flow, record.interval
    gaps = (record.values - earlier(record.values)) / interval
    gaps -= jnp.where(flows, (rates + earlier(rates)) / 2, rates)
    # The share of the latest datum in a mean, and of the latest mean in an equation.
    weights = np.where(flows, 0.5, 1.0) * np.where(flows, 1.0, 0.5).T
    on_shocks = own_timing(scheme, on_shocks)
    responses = eliminate(np.eye(len(flows)) - interval * weights * on_states, on_shocks)[0]
    rows = scheme.rows
    return disturbances(scheme, record, gaps[rows], on_shocks[:, rows], responses[:, rows])


def own_timing(scheme: Scheme, on_shocks: Array) -> Array:
    """Without the links between driven stocks and driven flows, whose noises span different
    times. Each then counts the other's shock as part of its own."""
    kept = np.ones(on_shocks.shape[1:])
    kept[scheme.rows] = scheme.filtered[:, None] == scheme.filtered
    return on_shocks * kept


def disturbances(
    scheme: Scheme, record: Record, gaps: Array, on_shocks: Array, responses: Array
) -> Disturbances:
    """From the driven states' unexplained rates, with the effect of the shocks on those rates at
    once and by the end of the interval. They may leave out some of the first observations."""
    count, flows = gaps.shape[1], scheme.filtered
    lost = scheme.lost - (len(record.times) - count)
    scale = jnp.sqrt(record.interval) * np.where(flows, 1 + MOVING_AVERAGE, 1.0)
    shocks = scale * eliminate(on_shocks, gaps.T[..., None])[0][..., 0]
    kept = shocks[lost:]
    if flows.any():
        white = sum(weight * shocks[lost - lag : count - lag] for lag, weight in enumerate(COSMA))
        kept = jnp.where(flows, white, kept)
    log_jacobian = (
        jnp.log(scale / record.interval).sum() - eliminate(responses, responses[..., :0])[1]
    )
    return Disturbances(kept, jnp.broadcast_to(log_jacobian, count)[lost:])


def observed_states(source: Source, method: str) -> Columns:
    dynamics, name = source.dynamics, source.blueprint.name
    advice = "Use the method 'exact'"
    if dynamics.jumps:
        raise InputError(
            f"The method {method!r} cannot find the saddle path of {name!r}, which has jumps. "
            f"{advice}."
        )
    hidden = [s for s in dynamics.states if s.shift or s.position not in source.held]
    if hidden:
        also = ", or declare the derivative as a variable and give data for it"
        raise InputError(
            f"The method {method!r} needs data for every state, but there are none for "
            f"{listing(map(dynamics.label, hidden))}. {advice}, which allows unobserved "
            f"states{also * any(state.shift for state in hidden)}."
        )
    if not dynamics.states:
        raise InputError(f"Model {name!r} has no law of motion for {method!r} to fit. {advice}.")
    return source.columns([state.position for state in dynamics.states])


def with_driven(scheme: Scheme, source: Source, drift: Drift, record: Record) -> Scheme:
    """As many states as the shocks move independently, those with a shock in their own equation
    first. The pattern is read at the data, in NumPy."""
    dynamics, shocks = source.dynamics, np.array(source.shocks)
    points = middles(scheme, record)
    with np.errstate(all="ignore"):
        calm = drift.rates(points)
        _check_defined(source, calm, record)
        steps = 1e-6 * np.eye(len(shocks))
        effects = np.stack([drift.shocked(points, shocks, step) - calm for step in steps], axis=1)
    effects = np.nan_to_num(effects[..., abs(np.nan_to_num(effects)).sum(axis=(0, 1)).argmax()])
    ranked = sorted(range(len(effects)), key=lambda at: not source.has_shock(dynamics.states[at]))
    driven = sorted(_independent(effects, ranked))
    if not driven:
        raise InputError(
            f"No shock of {source.blueprint.name!r} moves a state at the starting parameters, so "
            "there is nothing to fit. Add a shock to a law of motion, or use the method 'exact'."
        )
    chosen = np.array(_independent(effects[driven].T, list(range(len(shocks)))))
    incidence = [np.flatnonzero(row).tolist() for row in effects[driven][:, chosen]]
    paired = shocks[chosen[match(incidence, len(chosen))]]
    return scheme._replace(driven=tuple(driven), shocks=tuple(paired.tolist()))


def _independent(matrix: np.ndarray, order: list[int]) -> list[int]:
    """The rows that add to the rank, taken in an order."""
    for axis in (0, 1):
        sizes = abs(matrix).max(axis=axis, keepdims=True)
        matrix = matrix / np.where(sizes > 0, sizes, 1.0)
    kept: list[int] = []
    for row in order:
        if np.linalg.matrix_rank(matrix[[*kept, row]], tol=1e-5) > len(kept):
            kept.append(row)
    return kept


def _check_defined(source: Source, rates: np.ndarray, record: Record) -> None:
    dynamics = source.dynamics
    for column, state in np.argwhere(~np.isfinite(rates.T))[:1]:
        equation = dynamics.describe([dynamics.origin_of(dynamics.states[state])])
        raise InputError(
            f"At the starting parameters, {equation} gives no rate for the data of "
            f"{source.date(record.times[column])}. Look for a log or power of a value that is not "
            "positive, and check the units of the data."
        )
