"""The residuals, forecasts and model that a fit by the Kalman filter reports."""

from typing import Any

import numpy as np

from macrodiff.estimation.fitting.likelihood import Params
from macrodiff.estimation.kalman.measurement import Measurement, Sample
from macrodiff.estimation.kalman.setting import explain
from macrodiff.estimation.kalman.smoothing import one_step
from macrodiff.model.model import Model
from macrodiff.runtime.staging import Array, namespace, on_host


class Reports:
    """What a fit can ask of this likelihood. Series in logs or demeaned stay so."""

    def __init__(self, measurement: Measurement, dates: Any) -> None:
        self._measurement, self._dates = measurement, dates

    def model(self, params: Params, sample: Sample) -> Model:
        return sample.model.with_params(params)

    def observed(self, sample: Sample) -> dict[str, Array]:
        return self._by_series(sample, sample.values)

    def residuals(self, params: Params, sample: Sample) -> dict[str, Array]:
        """The one-step errors, each over its standard deviation."""
        mean, std = self._ahead(params, sample)
        std = namespace(std).where(std > 0, std, np.nan)
        return self._by_series(sample, (sample.values - mean) / std)

    def forecasts(self, params: Params, sample: Sample, dynamic: bool) -> dict[str, Array]:
        """Dynamic ones use the presample, the first period, and any that the start needs."""
        mean, _ = self._ahead(params, sample)
        if dynamic:
            xp, periods = namespace(mean), np.arange(len(mean))
            unknown = (xp.isnan(mean) & ~xp.isnan(sample.values)).any(axis=1)
            used = unknown | (periods < max(self._measurement.presample, 1))
            values = xp.where(used[:, None], sample.values, np.nan)
            mean, _ = self._ahead(params, sample._replace(values=values))
        return self._by_series(sample, mean)

    def explain(self, params: Params, sample: Sample) -> None:
        model = self.model(params, on_host(sample))
        explain(self._measurement, on_host(sample)._replace(model=model), self._dates)

    def _ahead(self, params: Params, sample: Sample) -> tuple[Array, Array]:
        sample = on_host(sample._replace(model=self.model(params, sample)))
        form, periods = self._measurement.filter(sample, keep=True)
        ahead = one_step(form.matrices, periods)
        xp = namespace(ahead)
        return xp.where(xp.isinf(ahead.std), np.nan, ahead.mean), ahead.std

    def _by_series(self, sample: Sample, values: Array) -> dict[str, Array]:
        names = self._measurement.series(sample.model)
        return dict(zip(names, values[self._measurement.presample :].T, strict=True))
