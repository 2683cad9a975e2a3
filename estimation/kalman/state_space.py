"""A linear Gaussian state-space model, and its likelihood."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from macrodiff.errors import InputError, ModelError, listing
from macrodiff.estimation.kalman import inputs
from macrodiff.estimation.kalman.frequencies import aggregated, weights_by_row
from macrodiff.estimation.kalman.recursion import Belief, Matrices, Period, run_filter
from macrodiff.estimation.kalman.starts import stationary_start, unit_root_projector
from macrodiff.model.arguments import numbers, one_of
from macrodiff.runtime.staging import Array, as_jax, is_concrete, namespace, numpy_or_jit, on_host

STARTS = ("auto", "stationary", "diffuse", "known")
LONG = 5000
"""Beyond this many periods, compiling the filter is quicker than running it in NumPy."""


class StateSpace(eqx.Module):
    """a[t] = c + T a[t-1] + C x[t] + N(0, Q), observed as y[t] = d + Z a[t] + D x[t] + N(0, H).

    Any matrix or intercept may vary, with a leading axis for the periods. Values may be tracers.

    Args:
        transition, observation: T and Z.
        state_covariance, measurement_covariance: Q and H. A vector is a diagonal. Both may be
            singular.
        state_intercept, intercept: c and d.
        exogenous: x, with a row a period.
        state_coefficients, coefficients: C and D.
        start: The distribution of the first period's state, before its data are seen. "auto" is
            exactly diffuse along unit roots and stationary across them, by the first period's
            matrices. The others are "stationary", "diffuse" and "known".
        initial_mean, initial_covariance: A known start.
        diffuse: True for each state that is diffuse, in a start that is otherwise stationary or
            known.
        states, series: Names. The series are looked up in data that have names.
        aggregate: For a series observed less often, `("sum", n)` or `("average", n)` over the last
            n periods, or weights from the latest period back. A stock needs only its gaps.
    """

    states: tuple[str, ...] = eqx.field(static=True)
    series: tuple[str, ...] = eqx.field(static=True)
    start: str = eqx.field(static=True)
    _named: bool = eqx.field(static=True)
    _matrices: Matrices
    _given: Belief

    __hash__ = object.__hash__  # jax.jit hashes what a method is bound to, and arrays have no hash.

    def __init__(
        self,
        transition: Any,
        observation: Any,
        state_covariance: Any,
        measurement_covariance: Any = 0.0,
        *,
        state_intercept: Any = 0.0,
        intercept: Any = 0.0,
        exogenous: Any = None,
        state_coefficients: Any = None,
        coefficients: Any = None,
        start: str | None = None,
        initial_mean: Any = None,
        initial_covariance: Any = None,
        diffuse: Sequence[bool] | None = None,
        states: Sequence[str] | None = None,
        series: Sequence[str] | None = None,
        aggregate: Mapping[str, Any] | None = None,
    ) -> None:
        transition = inputs.matrix(transition, "transition", None, None)
        size = transition.shape[-1]
        transition = inputs.matrix(transition, "transition", size, size)
        observation = inputs.matrix(observation, "observation", None, size)
        count = observation.shape[-2]
        self.states = inputs.labels(states, "states", "state", size)
        self.series = inputs.labels(series, "series", "y", count)
        self._named = series is not None
        if (exogenous is None) != (coefficients is None and state_coefficients is None):
            raise InputError("Give exogenous together with coefficients or state_coefficients.")
        matrices = Matrices(
            transition,
            inputs.covariance(state_covariance, "state_covariance", self.states),
            inputs.intercept(state_intercept, "state_", size, exogenous, state_coefficients),
            observation,
            inputs.covariance(measurement_covariance, "measurement_covariance", self.series),
            inputs.intercept(intercept, "", count, exogenous, coefficients),
        )
        inputs.common_length(matrices)

        known = initial_mean is not None or initial_covariance is not None
        default = "known" if known else "auto" if diffuse is None else "stationary"
        self.start = one_of(default if start is None else start, "start", STARTS)
        if known != (self.start == "known"):
            raise InputError('start="known" goes with initial_mean or initial_covariance.')
        if diffuse is not None and self.start in ("auto", "diffuse"):
            raise InputError(f"start={self.start!r} chooses the diffuse states itself.")
        flags = inputs.flags([True] * size if self.start == "diffuse" else diffuse, size)
        spread = 0.0 if initial_covariance is None else initial_covariance
        given = Belief(
            numbers(0.0 if initial_mean is None else initial_mean, "initial_mean", (size,)),
            inputs.covariance(spread, "initial_covariance", self.states, may_vary=False),
            np.diag(flags.astype(float)) if flags.any() else None,
        )
        weights = weights_by_row(aggregate, self.series)
        self._matrices, self._given = aggregated(matrices, given, weights, self.start == "known")

    def contributions(self, data: Any) -> jax.Array:
        """The log density of each period's data, given the earlier ones. NaN is a missing value.

        Data that a singular model rules out raise an error, or give -inf under a transformation.
        """
        return as_jax(terms_of(self._filter(*self._data(data), keep=False)))

    def loglik(self, data: Any) -> jax.Array:
        """The exact log-likelihood, as a differentiable function of the matrices."""
        terms = self.contributions(data)
        return as_jax(namespace(terms).asarray(terms).sum())

    def __repr__(self) -> str:
        return f"StateSpace(states: {listing(self.states)}; series: {listing(self.series)})"

    def _data(self, data: Any) -> tuple[Array, Any]:
        return inputs.observations(data, self.series, self._named)

    def _filter(self, values: Array, dates: Any, keep: bool) -> Period:
        length = inputs.common_length(self._matrices)
        if length not in (None, len(values)):
            raise InputError(
                f"The matrices or regressors cover {length} periods, but the data and any "
                f"forecasts {len(values)}."
            )
        start = _first_state(self.start, self._matrices, self._given)
        if is_concrete(start) and not np.isfinite(start.covariance).all():
            raise ModelError(
                "The state has a unit or explosive root, so it has no stationary distribution. "
                'Use start="auto".'
            )
        return checked_filter(self._matrices, start, values, keep, self.series, dates)


def checked_filter(
    matrices: Matrices, start: Belief, values: Array, keep: bool, series: Sequence[str], dates: Any
) -> Period:
    """Filter the values. Known ones that a singular model rules out raise an error."""
    run = _filter_compiled if len(values) > LONG else _filter_at_once
    periods = on_host(run(matrices, start, values, keep))
    if dates is not None and is_concrete(periods.contradicted) and periods.contradicted.any():
        raise _singularity(np.asarray(periods.contradicted), series, dates)
    return periods


def terms_of(periods: Period) -> Array:
    """Each period's log density, which is -inf where there is none."""
    xp = namespace(periods)
    possible = xp.isfinite(periods.loglik) & ~periods.contradicted.any(axis=1)
    return xp.where(possible, periods.loglik, -np.inf)


_filter_at_once = numpy_or_jit(3)(run_filter)
_filter_compiled = jax.jit(run_filter, static_argnums=3)


@numpy_or_jit(0)
def _first_state(start: str, matrices: Matrices, given: Belief) -> Belief:
    if start in ("known", "diffuse"):
        return given
    first = matrices.first()
    diffuse = unit_root_projector(first.T) if start == "auto" else given.diffuse
    return stationary_start(first, diffuse)


def _singularity(contradicted: Array, series: Sequence[str], dates: Any) -> ModelError:
    names = [repr(name) for name, bad in zip(series, contradicted.any(axis=0), strict=True) if bad]
    return ModelError(
        f"Stochastic singularity: the model determines {listing(names)} exactly from the other "
        f"series and the past, but the data differ, first in period "
        f"{dates[contradicted.any(axis=1).argmax()]}. Add a shock or a measurement error, or "
        "observe fewer series."
    )
