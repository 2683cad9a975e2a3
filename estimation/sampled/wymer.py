"""Wymer's approximate discrete analogue, of the model linearised about the sample means.

See Fahrer, Rankin and Taylor (1984, appendix 2) and Kirkpatrick (1984, section III).
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from macrodiff.estimation.sampled.approximation import Approximation
from macrodiff.estimation.sampled.drift import Drift, Points
from macrodiff.estimation.sampled.record import Record
from macrodiff.estimation.sampled.scheme import Disturbances, analogue, middles
from macrodiff.runtime.staging import Array


@dataclass(frozen=True)
class Wymer(Approximation):
    method = "wymer"
    note = (
        "From the model linearised about the sample means, and an approximation whose bias shrinks "
        "with the sampling interval."
    )

    def disturbances(self, drift: Drift, record: Record) -> Disturbances:
        """What trends and is positive is in logs. A series without data is part of time."""
        scheme = self.scheme
        logged = np.array(scheme.logged_states, bool)[:, None]
        logged_series = np.array(scheme.logged_series, bool)[:, None]
        logs = record._replace(
            values=_log(record.values, logged), series=_log(record.series, logged_series)
        )

        def levels(points: Points) -> tuple[Points, Array]:
            """With the derivative of each state in its coordinate."""
            states, series = _exp(points.states, logged), _exp(points.series, logged_series)
            slopes = points.slopes * jnp.where(logged_series, series, 1.0)
            return Points(states, series, slopes, points.times), jnp.where(logged, states, 1.0)

        def rates(stacked: Array) -> tuple[Array, Array]:
            points, units = levels(unstacked(stacked[:, None]))
            return 2 * ((drift.rates(points) / units)[:, 0],)

        def unstacked(stacked: Array) -> Points:
            ends = np.cumsum([len(logged), len(logged_series), len(logged_series)])
            states, series, slopes, times = jnp.split(stacked, ends)
            return Points(states, series, slopes, times[0])

        everything = jnp.vstack(middles(scheme, logs))
        center = everything[:, 1:].mean(axis=1)
        slopes, at_center = jax.jacfwd(rates, has_aux=True)(center)
        points, units = levels(unstacked(center[:, None]))
        found = analogue(
            scheme,
            logs,
            at_center[:, None] + slopes @ (everything - center[:, None]),
            slopes[None, :, : len(logged)],
            drift.on_shocks(points, np.array(scheme.shocks)) / units,
        )
        of_logs = (logs.values * logged)[scheme.rows, scheme.lost :].sum(axis=0)
        return found._replace(log_jacobian=found.log_jacobian - of_logs)


def _log(values: Array, logged: np.ndarray) -> Array:
    return jnp.where(logged, jnp.log(jnp.where(logged, values, 1.0)), values)


def _exp(values: Array, logged: np.ndarray) -> Array:
    return jnp.where(logged, jnp.exp(jnp.where(logged, values, 0.0)), values)
