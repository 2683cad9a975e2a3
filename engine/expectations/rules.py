"""Rules for forming expectations, as in S. Hall and S. Symansky, chapter 4 of Hughes Hallett and
McAdam, eds. (1999), Analyses in Macroeconomic Modelling, Kluwer."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from macrodiff.errors import InputError
from macrodiff.model.arguments import numbers, whole_number
from macrodiff.runtime.staging import is_concrete

MAX_DELAY = 100


@dataclass(frozen=True, eq=False)
class Adaptive:
    """e[t] = e[t-1] + gain (y[t - delay] - e[t-1]), for `Model.with_expectations`.

    Args:
        gain: Above 0, and at most 1.
        weight: That of the model-consistent value in a mixture with this rule, from 0 to 1.
        delay: In period t, agents have seen the variable up to period t - delay.
    """

    gain: Any
    _: KW_ONLY
    weight: Any = None
    delay: int = 0

    def __post_init__(self) -> None:
        _require(self.gain, "gain", "above 0 and at most 1", lambda v: (v > 0) & (v <= 1))
        _check_shared(self)


@dataclass(frozen=True, eq=False)
class Learning:
    """A regression whose coefficients agents track by the Kalman filter.

    For `Model.with_expectations`. Agents believe that y[t + lead] = constant + slopes' d[t] +
    noise, that the constant is a random walk, and that the slopes drift about their prior.

    Args:
        regressors: d[t]. Names of variables or exogenous series, with lags as in `"k(-1)"`, or a
            function like the model's own that returns a list of expressions.
        drift: The variance of the coefficients' steps: one for all, or one each, with the
            constant's first. Only its ratio to `noise` matters.
        noise: The variance of the regression's error.
        prior: The slopes at the start and in the long run: one for all, or one each.
        persistence: The share of a slope's distance from its prior that remains after a period.
            It is below 1, since constant data cannot tell the slopes from the constant.
        weight: That of the model-consistent value in a mixture with this rule, from 0 to 1.
        delay: In period t, the coefficients rest on outcomes up to period t - delay.
    """

    regressors: str | Sequence[str] | Callable[..., Any] = ()
    _: KW_ONLY
    drift: Any = 0.1
    noise: Any = 1.0
    prior: Any = 0.0
    persistence: Any = 0.99
    weight: Any = None
    delay: int = 1

    def __post_init__(self) -> None:
        _require(self.drift, "drift", "zero or more", lambda v: v >= 0)
        _require(self.drift, "The constant's drift", "positive", lambda v: v.ravel()[:1] > 0)
        _require(self.noise, "noise", "positive", lambda v: v > 0)
        numbers(self.prior, "prior")
        _require(
            self.persistence,
            "persistence",
            "from 0 to below 1, or the slopes and their variances have no steady state",
            lambda v: (v >= 0) & (v < 1),
        )
        _check_shared(self)


def _check_shared(rule: Adaptive | Learning) -> None:
    whole_number(rule.delay, "delay", 0, MAX_DELAY)
    if rule.weight is not None:
        _require(rule.weight, "weight", "from 0 to 1", lambda v: (v >= 0) & (v <= 1))


def _require(value: Any, what: str, wanted: str, holds: Callable[[Any], Any]) -> None:
    array = numbers(value, what)
    if is_concrete(array) and not holds(array).all():
        raise InputError(f"{what} must be {wanted}. It is {value}.")
