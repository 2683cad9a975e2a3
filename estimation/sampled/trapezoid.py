"""The nonlinear discrete approximation of Bailey, Hall and Phillips (1980, appendix)."""

from dataclasses import dataclass

import numpy as np

from macrodiff.estimation.sampled.approximation import Approximation
from macrodiff.estimation.sampled.drift import Drift
from macrodiff.estimation.sampled.record import Record
from macrodiff.estimation.sampled.scheme import Disturbances, analogue, beginnings, middles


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
