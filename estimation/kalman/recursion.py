"""The Kalman filter's pass through the data, in NumPy for known values and else as one scan.

The state's covariance is P + k A A' in the limit of large k (Durbin and Koopman, 2012, chapter 5).
Each period, the series that A reaches fix its directions, and the others update P as usual.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax

from macrodiff.estimation.kalman.pivots import whitener
from macrodiff.runtime.staging import Array, is_concrete, namespace

SINGULAR = 1e-12
"""A forecast variance below this share of the terms that make it up is rounding error."""
RESOLVED = 1e-8
"""The same for a row of A."""
FAINT = 1e-3
"""Computed zeros are inexact, so the terms of a row count as at least this share of A's largest."""
LOG_TWO_PI = float(np.log(2 * np.pi))


class Matrices(NamedTuple):
    """a[t] = c + T a[t-1] + N(0, Q) and y[t] = d + Z a[t] + N(0, H). Time is a leading axis."""

    T: Array
    Q: Array
    c: Array
    Z: Array
    H: Array
    d: Array

    def varying(self) -> dict[str, Array]:
        ranks = zip(self._fields, self, (2, 2, 1, 2, 2, 1), strict=True)
        return {name: value for name, value, rank in ranks if value.ndim > rank}

    def first(self) -> "Matrices":
        return self._replace(**{name: value[0] for name, value in self.varying().items()})

    def ahead(self) -> dict[str, Array]:
        """What varies, with each period holding the transition that leaves it."""
        return {
            name: namespace(value).roll(value, -1, axis=0) if name in "TQc" else value
            for name, value in self.varying().items()
        }


class Belief(NamedTuple):
    """The distribution of the state. `diffuse` is A, or None if there is no such part."""

    mean: Array
    covariance: Array
    diffuse: Array = None


class Period(NamedTuple):
    """What the filter finds in a period. The last five are kept only on request."""

    loglik: Array
    contradicted: Array
    """By series: the model leaves it no variance, yet it differs from its forecast."""
    predicted: Any = None
    filtered: Any = None
    errors: Array = None
    whitener: Array = None
    """Turns the errors into independent standard normal ones, free of the diffuse part."""
    diffuse_whitener: Array = None


class _Forecast(NamedTuple):
    belief: Belief
    errors: Array
    variance: Array
    with_state: Array
    magnitude: Array


def scan(
    step: Callable[..., Any], carry: Any, inputs: Any, used: Any, reverse: bool = False
) -> Any:
    """The outputs of `lax.scan`, by a Python loop if the values, and those `used`, are known."""
    if not is_concrete(carry, inputs, used):
        return lax.scan(step, carry, inputs, reverse=reverse)[1]
    leaves, layout = jax.tree.flatten(inputs)
    order, outputs = -1 if reverse else 1, []
    for row in list(zip(*leaves, strict=True))[::order]:
        carry, output = step(carry, jax.tree.unflatten(layout, row))
        outputs.append(output)
    return jax.tree.map(lambda *rows: np.stack(rows), *outputs[::order])


def run_filter(matrices: Matrices, start: Belief, data: Array, keep: bool) -> Period:
    """Filter `data`, in which NaN is missing, from the belief about the first period's state."""
    xp = namespace(matrices, start, data)
    seen = ~xp.isnan(data)

    def step(carry: tuple[Belief, Array], inputs: Any) -> tuple[Any, Period]:
        (belief, sizes), (values, seen, varying) = carry, inputs
        now = matrices._replace(**varying)
        filtered, period = _update(now, belief, sizes, values, seen, keep)
        covariance = now.T @ filtered.covariance @ now.T.T
        covariance = (covariance + covariance.T) / 2 + now.Q
        sizes = _floored(covariance.diagonal() + now.T**2 @ belief.covariance.diagonal())
        diffuse = filtered.diffuse
        if diffuse is not None:
            diffuse = carried_forward(now.T, diffuse)
        return (Belief(now.c + now.T @ filtered.mean, covariance, diffuse), sizes), period

    inputs = (xp.where(seen, data, 0.0), seen, matrices.ahead())
    return scan(step, (start, _floored(start.covariance.diagonal())), inputs, matrices)


def carried_forward(transition: Array, diffuse: Array) -> Array:
    """T A, with exact zeros for the states that the diffuse part does not reach."""
    sizes = row_sizes(diffuse)
    return _without_dust(transition @ diffuse, abs(transition) @ sizes + FAINT * sizes.max())


def row_sizes(matrix: Array) -> Array:
    return abs(_fixed(matrix)).sum(axis=-1)


def _update(
    now: Matrices, belief: Belief, sizes: Array, values: Array, seen: Array, keep: bool
) -> tuple[Belief, Period]:
    xp = namespace(now, belief, values)
    errors = xp.where(seen, values - now.d - now.Z @ belief.mean, 0.0)
    with_state = now.Z @ belief.covariance
    magnitude = _fixed(now.Z**2 @ sizes + abs(now.H.diagonal()))
    forecast = _Forecast(belief, errors, with_state @ now.Z.T + now.H, with_state, magnitude)
    loglik, fixing, finite = 0.0, None, None
    if belief.diffuse is not None:
        forecast, fixing, finite = _fix_if_diffuse(forecast, now.Z, seen)
        loglik, seen = _log_scale(fixing), seen & (fixing.diagonal() == 0)
    (mean, covariance, diffuse), remaining, variance, with_state, magnitude = forecast

    factor = whitener(variance, xp.where(seen, SINGULAR * magnitude, np.inf))
    surprise, gain = factor @ remaining, factor @ with_state
    covariance = covariance - gain.T @ gain
    unknown = _fixed(abs(covariance.diagonal())) > 1e-2 * SINGULAR * sizes
    covariance = covariance - xp.where(unknown & unknown[:, None], 0.0, _fixed(covariance))
    filtered = Belief(mean + surprise @ gain, covariance, diffuse)

    unexplained = _fixed(remaining - variance @ (surprise @ factor))
    allowed = 10 * xp.sqrt(SINGULAR * magnitude) + 1e-9 * _fixed(abs(values) + abs(now.d))
    contradicted = seen & (factor.diagonal() == 0) & ~(abs(unexplained) <= allowed)
    period = Period(loglik + _log_scale(factor) - surprise @ surprise / 2, contradicted)
    if keep:
        factor = factor if finite is None else factor @ finite
        period = Period(*period[:2], belief, filtered, errors, factor, fixing)
    return filtered, period


def _fix_if_diffuse(forecast: _Forecast, loading: Array, seen: Array) -> tuple[Any, Array, Array]:
    """The diffuse step costs nothing, in value or derivative, once A has vanished."""
    xp, size = namespace(forecast, loading), len(seen)

    def skip(forecast: _Forecast, *_: Array) -> tuple[Any, Array, Array]:
        return forecast, xp.zeros((size, size)), xp.eye(size)

    needed = (forecast.belief.diffuse != 0).any()
    if xp is np:
        return (_fix_diffuse if needed else skip)(forecast, loading, seen)
    return lax.cond(needed, jax.checkpoint(_fix_diffuse), skip, forecast, loading, seen)


def _fix_diffuse(forecast: _Forecast, loading: Array, seen: Array) -> tuple[Any, Array, Array]:
    """Condition on the series of infinite variance. `finite` takes that part out of the others."""
    (mean, covariance, diffuse), errors, variance, with_state, magnitude = forecast
    xp, reach = namespace(forecast, loading), loading @ diffuse
    infinite = reach @ reach.T
    sizes = row_sizes(diffuse)
    terms = abs(loading) @ (sizes + FAINT * sizes.max())
    least = (RESOLVED * terms) ** 2 + SINGULAR * infinite.diagonal()
    fixing = whitener(infinite, xp.where(seen, _fixed(least), np.inf))
    directions = fixing @ reach
    gain = diffuse @ directions.T @ fixing
    finite = xp.eye(len(seen)) - reach @ directions.T @ fixing
    crossed = with_state - variance @ gain.T
    covariance = covariance - gain @ crossed - (gain @ with_state).T
    left = diffuse
    for _ in range(2):  # The second projection removes the rounding error of the first.
        left = left - left @ directions.T @ directions
    belief = Belief(mean + gain @ errors, covariance, _without_dust(left, sizes))
    variance, magnitude = finite @ variance @ finite.T, _fixed(finite) ** 2 @ magnitude
    return _Forecast(belief, finite @ errors, variance, finite @ crossed, magnitude), fixing, finite


def _without_dust(diffuse: Array, sizes: Array) -> Array:
    """Rows that are only the rounding error of terms of these sizes become zero."""
    dust = row_sizes(diffuse) <= RESOLVED * _fixed(sizes)
    return diffuse - namespace(diffuse, sizes).where(dust[:, None], _fixed(diffuse), 0.0)


def _floored(variances: Array) -> Array:
    """Next to the largest, a tiny variance may be only the square of a rounding error."""
    return _fixed(abs(variances) + 1e-14 * variances.max())


def _log_scale(factor: Array) -> Array:
    """The log density at zero of the entries that a whitener uses."""
    xp, pivots = namespace(factor), factor.diagonal()
    return (xp.log(xp.where(pivots == 0, 1.0, pivots)) - (pivots != 0) * LOG_TWO_PI / 2).sum()


def _fixed(values: Array) -> Array:
    return values if is_concrete(values) else lax.stop_gradient(values)
