"""The nonlinear discrete approximation of Bailey, Hall and Phillips (1980, appendix)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from macrodiff.estimation.fitting.likelihood import Likelihood
from macrodiff.estimation.sampled.approximation import Approximation, approximate_likelihood
from macrodiff.estimation.sampled.drift import Drift
from macrodiff.estimation.sampled.record import Record, Source
from macrodiff.estimation.sampled.scheme import Disturbances, analogue, beginnings, middles
from macrodiff.model.model import Model


def trapezoid_likelihood(
    model: Model,
    data: Any,
    params: Any,
    *,
    sample: Any = None,
    flows: Any = None,
    interval: float = 1.0,
    first_time: float | None = None,
) -> Likelihood:
    source = Source(model, data, "trapezoid", flows, interval, first_time)
    return approximate_likelihood(Trapezoid, model, source, params, sample)


@dataclass(frozen=True)
class Trapezoid(Approximation):
    method = "trapezoid"
    note = "An approximation: the trapezoidal rule, whose bias shrinks with the sampling interval."

    def disturbances(self, drift: Drift, record: Record) -> Disturbances:
        """A flow has no value at the ends of an interval, so with flows the means are used."""
        scheme, start = self.scheme, beginnings(self.scheme, record)
        if any(scheme.states.flows):
            latest = middles(scheme, record)
            rates = drift.rates(latest)
        else:
            series = scheme.series.ends(record.series, record.interval)[1]
            latest = start._replace(states=record.values, series=series, times=record.times)
            rates = (drift.rates(start) + drift.rates(latest)) / 2
        on_shocks = drift.on_shocks(start, np.array(scheme.shocks))
        return analogue(scheme, record, rates, drift.on_states(latest), on_shocks)
