"""One-step trajectory fitting: the model is integrated from each observation to the next."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from macrodiff.errors import InputError
from macrodiff.estimation.fitting.likelihood import Likelihood, Params
from macrodiff.estimation.sampled.approximation import (
    INTEGRATOR,
    Approximation,
    Data,
    approximate_likelihood,
)
from macrodiff.estimation.sampled.drift import Drift
from macrodiff.estimation.sampled.legs import MAX_STEPS, predictions
from macrodiff.estimation.sampled.record import Record, Source
from macrodiff.estimation.sampled.scheme import Disturbances, beginnings, disturbances, own_timing
from macrodiff.model.arguments import one_of
from macrodiff.model.model import Model
from macrodiff.ode.steppers import STEPPERS


@dataclass(frozen=True)
class Trajectory(Approximation):
    method = "trajectory"
    note = "An approximation: the noise is left out of the trajectory within each interval."

    @classmethod
    def likelihood(
        cls, model: Model, data: Any, params: Any, *, integrator: str = INTEGRATOR, **options: Any
    ) -> Likelihood:
        """`integrator` is a `method` of `simulate`."""
        one_of(integrator, "integrator", ["auto", *STEPPERS])
        source = Source(model, data, cls.method, **options)
        return approximate_likelihood(cls, model, source, params, integrator)

    def disturbances(self, drift: Drift, record: Record) -> Disturbances:
        scheme, rows = self.scheme, self.scheme.rows
        # The filter needs errors from before the sample, so only the lags of the start are lost.
        unfiltered = scheme._replace(driven=())
        predicted = predictions(drift, unfiltered, record, rows, self.integrator, dynamic=False)
        gaps = (record.values[rows, unfiltered.lost :] - predicted) / record.interval
        on_shocks = drift.on_shocks(beginnings(scheme, record), np.array(scheme.shocks))
        on_shocks = own_timing(scheme, on_shocks)[unfiltered.lost :, rows]
        return disturbances(scheme, record, gaps, on_shocks, on_shocks)

    def explain(self, params: Params, data: Data) -> None:
        shocks = np.array(list(self.residuals(params, data).values()))
        for first in np.flatnonzero(~np.isfinite(shocks).all(axis=0))[:1]:
            raise InputError(
                f"At these parameters the trajectory to observation {first + self.scheme.lost + 1} "
                f"breaks down, or takes over {MAX_STEPS} steps. Start elsewhere, or for a stiff "
                'model give integrator="kvaerno5".'
            )
        super().explain(params, data)
