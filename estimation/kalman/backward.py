"""The smoother's backward pass, exact for a diffuse start (Durbin and Koopman, 2012, 5.3)."""

from typing import Any, NamedTuple

import numpy as np

from macrodiff.estimation.kalman.recursion import RESOLVED, Belief, Matrices, Period, scan
from macrodiff.runtime.staging import Array, detached, namespace, numpy_or_jit


class Moments(NamedTuple):
    """By period. `open` is the shape of any part of the covariance that is still infinite."""

    mean: Array
    covariance: Array
    open: Array = None

    def through(self, loading: Array, intercept: Array = 0.0, noise: Array = 0.0) -> "Moments":
        """The moments of `intercept + loading state`, plus independent noise."""
        back, still_open = loading.swapaxes(-1, -2), None
        if self.open is not None:
            terms = (loading**2 * _diagonal(self.open)[..., None, :]).sum(axis=-1)
            still_open = _significant(loading @ self.open @ back, terms)
        mean = intercept + (loading * self.mean[..., None, :]).sum(axis=-1)
        return Moments(mean, loading @ self.covariance @ back + noise, still_open)

    def chosen(self, rows: np.ndarray) -> "Moments":
        squares = (None if part is None else part[:, rows][:, :, rows] for part in self[1:])
        return Moments(self.mean[:, rows], *squares)

    @property
    def std(self) -> Array:
        xp, variance = namespace(self), _diagonal(self.covariance)
        std = xp.where(variance <= 0, 0.0, xp.sqrt(xp.where(variance <= 0, 1.0, variance)))
        return std if self.open is None else xp.where(_diagonal(self.open) > 0, np.inf, std)


def moments_of(belief: Belief) -> Moments:
    """For the filter's beliefs, by period."""
    diffuse = detached(belief.diffuse)
    return Moments(*belief[:2], None if diffuse is None else diffuse @ diffuse.swapaxes(-1, -2))


@numpy_or_jit()
def run_smoother(matrices: Matrices, periods: Period) -> Moments:
    """The states given all the data. `r` and `n` are DK's r and N, by powers of 1/k."""
    xp, size = namespace(matrices, periods), matrices.T.shape[-1]

    def step(carry: Any, inputs: Any) -> tuple[Any, Moments]:
        (mean, spread, diffuse), errors, finite, fixing, varying = inputs
        now = matrices._replace(**varying)
        r, n = [part @ now.T for part in carry[0]], [now.T.T @ part @ now.T for part in carry[1]]
        inverses = [finite.T @ finite]
        kept = xp.eye(size) - spread @ now.Z.T @ inverses[0] @ now.Z
        if diffuse is not None:
            infinite, variance = diffuse @ diffuse.T, now.Z @ spread @ now.Z.T + now.H
            alone = fixing - fixing @ variance @ inverses[0]
            inverses += [alone.T @ alone, -alone.T @ (alone @ variance @ alone.T) @ alone]
        weights = [now.Z.T @ inverse @ now.Z for inverse in inverses]
        if diffuse is None:
            r, n = [r[0] @ kept], [kept.T @ n[0] @ kept]
        else:
            kept = kept - infinite @ weights[1]
            lost = -spread @ weights[1] - infinite @ weights[2]
            r = [r[0] @ kept, r[1] @ kept + r[0] @ lost]
            n = [
                kept.T @ n[0] @ kept,
                kept.T @ n[1] @ kept + _both_ways(lost.T @ n[0] @ kept),
                kept.T @ n[2] @ kept + _both_ways(lost.T @ n[1] @ kept) + lost.T @ n[0] @ lost,
            ]
        r = [part + errors @ inverse @ now.Z for part, inverse in zip(r, inverses, strict=False)]
        n = [part + weight for part, weight in zip(n, weights, strict=True)]
        mean, covariance = mean + spread @ r[0], spread - spread @ n[0] @ spread
        if diffuse is None:
            return (r, n), Moments(mean, covariance)
        covariance = covariance - _both_ways(infinite @ n[1] @ spread) - infinite @ n[2] @ infinite
        still_open = _significant(infinite - infinite @ n[1] @ infinite, _diagonal(infinite))
        return (r, n), Moments(mean + infinite @ r[1], covariance, still_open)

    orders = 1 if periods.predicted.diffuse is None else 3
    nothing = [xp.zeros(size)] * min(orders, 2), [xp.zeros((size, size))] * orders
    inputs = periods.predicted, periods.errors, periods.whitener, periods.diffuse_whitener
    return scan(step, nothing, (*inputs, matrices.ahead()), matrices, reverse=True)


def _significant(covariance: Array, terms: Array) -> Array:
    """Without the rows and columns that are only rounding errors of such terms."""
    real = _diagonal(covariance) > 1e2 * RESOLVED * terms
    return detached(covariance) * (real[..., None] & real[..., None, :])


def _both_ways(matrix: Array) -> Array:
    return matrix + matrix.T


def _diagonal(matrices: Array) -> Array:
    return matrices.diagonal(axis1=-2, axis2=-1)
