"""Filtered and smoothed states, and forecasts."""

from typing import Any

import numpy as np

from macrodiff.errors import InputError
from macrodiff.estimation.kalman.backward import Moments, moments_of, run_smoother
from macrodiff.estimation.kalman.bands import Bands, Caption, Forecast, extended, forecast_of
from macrodiff.estimation.kalman.recursion import Matrices, Period
from macrodiff.estimation.kalman.state_space import StateSpace, terms_of
from macrodiff.model.arguments import whole_number
from macrodiff.model.names import Names
from macrodiff.runtime.staging import Array, namespace

MAX_FORECAST = 10_000
MAX_STORED = 50_000_000
"""Periods times the square of the number of states. A few arrays of that size are kept."""


class Smoothed(Bands):
    """The states by name, with their bands.

    Attributes:
        loglik: The log-likelihood.
        covariance: Of the states, by period, without any part that is infinite.
        series: The observed series without their measurement errors, which fills their gaps.
        residuals: The one-step forecast errors of the series, with their standard deviations.
        forecast: The series, with their measurement errors, and the states, after the sample.
    """

    loglik: Array
    covariance: Array
    series: Bands
    residuals: Bands
    _forecast: Forecast | None

    @property
    def forecast(self) -> Forecast:
        if self._forecast is None:
            raise InputError("There is no forecast. Ask for one with forecast=periods.")
        return self._forecast


def kalman_filter(space: StateSpace, data: Any, *, forecast: int = 0) -> Smoothed:
    """Each period's state, given the data up to and including that period.

    Args:
        data: An array with a row a period, or anything that `read_data` takes. NaN is missing.
        forecast: How many periods to forecast. What varies over time must cover them too.
    """
    return _run(space, data, forecast, smooth=False)


def kalman_smoother(space: StateSpace, data: Any, *, forecast: int = 0) -> Smoothed:
    """Each period's state, given all the data. The arguments are those of `kalman_filter`."""
    return _run(space, data, forecast, smooth=True)


def with_future(values: Array, forecast: int, states: int, advice: str = "") -> Array:
    """The data with missing rows for the forecast."""
    forecast = whole_number(forecast, "forecast", 0, MAX_FORECAST)
    if (len(values) + forecast) * states**2 > MAX_STORED:
        raise InputError(
            f"The covariances of {states} states in {len(values) + forecast} periods are over the "
            f"limit of {MAX_STORED:,} numbers.{advice}"
        )
    return namespace(values).pad(values, ((0, forecast), (0, 0)), constant_values=np.nan)


def one_step(matrices: Matrices, periods: Period) -> Moments:
    """The series as they are forecast from the period before."""
    return moments_of(periods.predicted).through(matrices.Z, matrices.d, matrices.H)


def assembled(
    matrices: Matrices, periods: Period, whole: Moments, states: Moments, values: Array,
    names: Names, series: Names, caption: Caption, past: int,
) -> dict[str, Any]:  # fmt: skip
    """The fields of a `Smoothed`. Only the first `past` periods are the sample.

    `whole` is the filter's state, and `states` is what is reported under `names`.
    """
    xp, note = namespace(periods, whole, states, values), caption.note
    dates, terms, data = caption.dates[:past], terms_of(periods), values[:past]
    valid = xp.where(xp.isfinite(terms).all(), 1.0, np.nan)
    signal = whole.through(matrices.Z, matrices.d)
    measured = signal._replace(covariance=signal.covariance + matrices.H)
    ahead = one_step(matrices, periods)
    errors = xp.where(xp.isinf(ahead.std), np.nan, values - ahead.mean)

    def sample(mean: Array, std: Array) -> tuple[Array, Array]:
        return valid * mean[:past], valid * std[:past]

    forecast = None
    if past < len(values):
        others = [name for name in names if name not in series]
        others = [
            name for name in others if names.labels[names.locate(name)[0].start] not in series
        ]
        rest = np.array([at for name in others for at in names.positions(name).ravel()], int)
        forecast = forecast_of(
            Names("name", series.shapes | {name: names.shapes[name] for name in others}),
            valid * xp.hstack([measured.mean, states.mean[:, rest]]),
            valid * xp.hstack([measured.std, states.std[:, rest]]),
            xp.hstack([data, states.mean[:past, rest]]),
            Caption("Forecasts", caption.dates, note),
        )
    mean, std = sample(states.mean, states.std)
    return {
        "_names": names,
        "_values": mean,
        "_std": std,
        "_data": None,
        "_caption": Caption(caption.title, dates, note),
        "loglik": terms.sum(),
        "covariance": valid * states.covariance[:past],
        "series": Bands(
            series, *sample(signal.mean, signal.std), data, Caption("Series", dates, note)
        ),
        "residuals": Bands(
            series, *sample(errors, ahead.std), None, Caption("Forecast errors", dates, note)
        ),
        "_forecast": forecast,
    }


def _run(space: StateSpace, data: Any, forecast: int, smooth: bool) -> Smoothed:
    if not isinstance(space, StateSpace):
        raise InputError(
            f"Expected a StateSpace, not {type(space).__name__}. For a model, use smooth."
        )
    observed, dates = space._data(data)
    matrices, size = space._matrices, space._matrices.T.shape[-1]
    values, dates = with_future(observed, forecast, size), extended(dates, forecast)
    periods = space._filter(values, dates, keep=True)
    whole = run_smoother(matrices, periods) if smooth else moments_of(periods.filtered)
    states = whole.through(np.eye(len(space.states), size))
    names = Names.of_scalars("state", space.states), Names.of_scalars("series", space.series)
    caption = Caption(f"{'Smoothed' if smooth else 'Filtered'} states", dates)
    return Smoothed(
        **assembled(matrices, periods, whole, states, values, *names, caption, len(observed))
    )
