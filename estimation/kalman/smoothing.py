"""Filtered and smoothed states, and forecasts."""

from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import InputError
from macrodiff.estimation.kalman.backward import Moments, moments_of, run_smoother
from macrodiff.estimation.kalman.bands import Bands, Caption, Forecast, extended, forecast_of
from macrodiff.estimation.kalman.decomposition import Decomposition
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


class SmoothedModel(Smoothed):
    """A model's variables given all the data."""

    _shocks: Bands | None = None
    _decomposition: Decomposition | None = None

    @property
    def shocks(self) -> Bands:
        """The exogenous series, as deviations from their baseline."""
        if self._shocks is None:
            raise InputError("A model in continuous time has no smoothed shocks.")
        return self._shocks

    @property
    def decomposition(self) -> Decomposition:
        """What each of the `shocks` has added to each variable."""
        if self._decomposition is None:
            raise InputError("A model in continuous time has no historical decomposition.")
        return self._decomposition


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


class Measured(NamedTuple):
    """The observed series by period, including any that are forecast."""

    values: Array
    signal: Moments
    """Without the measurement errors."""
    noisy: Moments
    ahead: Moments
    """As forecast from the period before."""
    terms: Array
    """Of the log-likelihood."""


def measured_by(matrices: Matrices, periods: Period, whole: Moments, values: Array) -> Measured:
    """`whole` is the filter's state."""
    signal = whole.through(matrices.Z, matrices.d)
    noisy = signal._replace(covariance=signal.covariance + matrices.H)
    return Measured(values, signal, noisy, one_step(matrices, periods), terms_of(periods))


def assembled(
    measured: Measured, series: Names, states: Moments, names: Names, caption: Caption, past: int
) -> dict[str, Any]:
    """The fields of a `Smoothed` that reports `states`. The first `past` periods are the sample."""
    values, signal, noisy, ahead, terms = measured
    xp, note = namespace(measured, states), caption.note
    dates, data = caption.dates[:past], values[:past]
    valid = xp.where(xp.isfinite(terms).all(), 1.0, np.nan)
    errors = xp.where(xp.isinf(ahead.std), np.nan, values - ahead.mean)

    def sample(mean: Array, std: Array) -> tuple[Array, Array]:
        return valid * mean[:past], valid * std[:past]

    forecast = None
    if past < len(values):
        both, columns = _joined(series, names)
        forecast = forecast_of(
            both,
            valid * xp.hstack([noisy.mean, states.mean])[:, columns],
            valid * xp.hstack([noisy.std, states.std])[:, columns],
            xp.hstack([data, states.mean[:past]])[:, columns],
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


def _joined(series: Names, states: Names) -> tuple[Names, np.ndarray]:
    """Each name once, with arrays whole, and its columns among the series and then the states."""
    alone = {name: () for name in series if name in states.shapes or name not in states}
    both, labels = Names("name", alone | states.shapes), series.labels + states.labels
    return both, np.array([labels.index(label) for label in both.labels])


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
    names = Names.of_scalars("state", space.states)
    series = Names.of_scalars("series", space.series)
    caption = Caption(f"{'Smoothed' if smooth else 'Filtered'} states", dates)
    measured = measured_by(matrices, periods, whole, values)
    return Smoothed(**assembled(measured, series, states, names, caption, len(observed)))
