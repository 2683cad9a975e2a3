"""A regression whose coefficients follow random walks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from macrodiff.data.selection import select
from macrodiff.errors import InputError, listing, unknown_name
from macrodiff.estimation.fitting.driver import maximize
from macrodiff.estimation.fitting.fit import Fit
from macrodiff.estimation.fitting.likelihood import Likelihood, Params
from macrodiff.estimation.kalman.backward import Moments, moments_of, run_smoother
from macrodiff.estimation.kalman.bands import Bands, Caption
from macrodiff.estimation.kalman.recursion import Belief, Matrices, Period
from macrodiff.estimation.kalman.smoothing import Smoothed, assembled, measured_by
from macrodiff.estimation.kalman.state_space import checked_filter, terms_of
from macrodiff.estimation.methods import check_options, keywords
from macrodiff.model.arguments import by_name, numbers
from macrodiff.model.names import Names
from macrodiff.runtime.staging import Array, assign, namespace

CONSTANT = "constant"


class VaryingRegression(Smoothed):
    """The smoothed coefficients by regressor.

    Attributes:
        filtered: The coefficients as someone who learns from the data so far would see them.
        fit: The estimates of the standard deviations; None if all were given.
    """

    filtered: Bands
    fit: Fit | None


def tvp_regression(
    data: Any,
    dependent: str,
    regressors: str | Sequence[str] = (),
    *,
    constant: bool = True,
    std: Mapping[str, float] | None = None,
    sample: tuple[Any, Any] | None = None,
    **options: Any,
) -> VaryingRegression:
    """Fit y[t] = x[t]' b[t] + noise, where b is a random walk from an exactly diffuse start.

    The standard deviations of the noise and of each coefficient's steps are estimated by maximum
    likelihood, as `stderr y` and `stderr x`. A period with any missing value has no observation.

    Args:
        data: Anything that `read_data` takes.
        constant: Add a regressor of ones, named "constant".
        std: Standard deviations that are given, by series. Zero makes a coefficient constant.
        options: Those of `maximize`, except `fixed`.
    """
    searching = [name for name in keywords(maximize) if name != "fixed"]
    check_options("tvp_regression", options, searching)
    listed = [regressors] if isinstance(regressors, str) else list(regressors)
    names = [CONSTANT] * bool(constant) + listed
    if not names or len({dependent, *names}) <= len(names):
        raise InputError("The regression needs a regressor, and no name may appear twice.")
    frame = select(data, [dependent, *listed], sample=sample, missing="allow")
    table = frame.to_numpy()
    design = np.hstack([np.ones((len(table), int(bool(constant)))), table[:, 1:]])
    complete = ~np.isnan(table).any(axis=1)
    values = np.where(complete[:, None], table[:, :1], np.nan)
    factor = _factor(design[complete], names)
    back = np.linalg.inv(factor)
    inputs = (np.nan_to_num(design) @ back, factor, values)

    # The filter sees orthonormal regressors, so that their units and trends cost no accuracy.
    rows, target = inputs[0][complete], values[complete, 0]
    noise = np.std(target - rows @ (target @ rows) / len(rows))
    steps = noise / np.sqrt(len(rows) * (design[complete] ** 2).mean(axis=0))
    keys = tuple(f"stderr {name}" for name in (dependent, *names))
    params, given = dict(zip(keys, [noise / 2, *steps], strict=True)), {}
    for name, value in by_name(std, "std").items():
        if name not in (dependent, *names):
            raise unknown_name("series in std:", name, [dependent, *names])
        given[f"stderr {name}"] = numbers(value, f"std[{name!r}]", ())
        if value < 0:
            raise InputError(f"std[{name!r}] must not be negative.")
    params, fit = params | given, None
    if len(given) < len(keys):
        bounds = dict.fromkeys(keys, (0.0, None))
        loglik = Likelihood(
            _Terms(keys), inputs, params, bounds=bounds, dates=frame.index, method="kalman"
        )
        fit = maximize(loglik, fixed=list(given), **options)
        params = {name: np.asarray(value) for name, value in fit._estimates().items()}

    matrices, periods = _Terms(keys).filter(params, inputs, frame.index)
    whole, labels = run_smoother(matrices, periods), Names.of_scalars("regressor", names)
    filtered = moments_of(periods.filtered).through(back)
    caption = Caption(f"Smoothed coefficients of {dependent}", frame.index)
    series = Names.of_scalars("series", [dependent])
    measured = measured_by(matrices, periods, whole, values)
    fields = assembled(measured, series, whole.through(back), labels, caption, len(values))
    unknown = np.isnan(design).any(axis=1, keepdims=True)
    fields["series"] = _without(fields["series"], unknown)
    learnt = Caption(f"Filtered coefficients of {dependent}", frame.index)
    return VaryingRegression(**fields, filtered=_bands(labels, filtered, learnt), fit=fit)


class _Terms(tuple[str, ...]):
    """The likelihood's terms, for these names of the standard deviations."""

    __slots__ = ()

    def __call__(self, params: Params, inputs: Any) -> Array:
        return terms_of(self.filter(params, inputs, None)[1])

    def filter(self, params: Params, inputs: Any, dates: Any) -> tuple[Matrices, Period]:
        (rows, factor, values), xp = inputs, namespace(params, inputs)
        variances, size = xp.stack([params[name] for name in self]) ** 2, len(factor)
        identity, zeros = np.eye(size), np.zeros(size)
        steps, noise = (factor * variances[1:]) @ factor.T, variances[:1, None]
        matrices = Matrices(identity, steps, zeros, rows[:, None], noise, np.zeros(1))
        start, series = Belief(zeros, 0 * identity, identity), [self[0].removeprefix("stderr ")]
        periods = checked_filter(matrices, start, values, dates is not None, series, dates)
        # The diffuse start is that of the coefficients, not of their orthonormal counterparts.
        first = periods.loglik[0] - xp.log(abs(factor.diagonal())).sum()
        return matrices, periods._replace(loglik=assign(periods.loglik, 0, first))


def _factor(design: np.ndarray, names: list[str]) -> np.ndarray:
    """The triangular R for which the design is R times orthonormal regressors."""
    if len(design) <= len(names):
        raise InputError(
            f"There are too few observations: {len(design)} complete rows for {len(names)} "
            "coefficients."
        )
    factor: Array = np.linalg.qr(design, mode="r")
    repeated = abs(factor.diagonal()) <= 1e-10 * np.linalg.norm(design, axis=0)
    if repeated.any():
        raise InputError(
            f"The regressors are collinear: the earlier ones explain all of "
            f"{listing(np.array(names)[repeated])}."
        )
    return factor / np.sqrt(len(design))


def _bands(names: Names, moments: Moments, caption: Caption) -> Bands:
    return Bands(names, moments.mean, moments.std, None, caption)


def _without(bands: Bands, unknown: Array) -> Bands:
    mean, std = (np.where(unknown, np.nan, part) for part in (bands._values, bands._std))
    return Bands(bands._names, mean, std, bands._data, bands._caption)
