"""Sums over draws, from which all statistics follow. Their size does not depend on the draws.

Draws fall in independent groups. A statistic's Monte Carlo error is the jackknife over the groups,
which stays valid for antithetic and quasi-random draws.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from macrodiff.runtime.staging import Array, detached, namespace

POOLED = ("mean", "std", "skewness", "kurtosis", "autocorrelation")


class Estimate(NamedTuple):
    """A simulated statistic, and its Monte Carlo standard error."""

    value: Array
    error: Array


class Tally(NamedTuple):
    """Of the solved draws. All but `cross` have a first axis of groups.

    Deviations are from a `center` by period and variable, or if pooled from its mean over periods.
    """

    count: Array
    by_period: Array  # The first two powers.
    pooled: Array  # The first four powers, then the product and the sum of adjacent periods.
    cross: Array  # Pooled products of each pair of variables.
    events: dict[str, Array]

    def __add__(self, other: "Tally") -> "Tally":  # type: ignore[override]
        return jax.tree.map(np.add, self, other)


def tally(values: Array, members: Array, center: Array, events: dict[str, Array]) -> Tally:
    """`values` are by draw, period and variable. `members` marks the draws of each group."""
    xp = namespace(values, members, center)

    def by_group(array: Array) -> Array:
        return xp.tensordot(members, array, 1)

    deviation = values - center
    by_period = [by_group(deviation), by_group(deviation * deviation)]
    deviation = values - center.mean(axis=0)
    square, total = deviation * deviation, deviation.sum(axis=1)

    def over_periods(left: Array, right: Array) -> Array:
        return xp.einsum("dtv,dtv->dv", left, right)

    pooled = [
        total,
        square.sum(axis=1),
        over_periods(square, deviation),
        over_periods(square, square),
        over_periods(deviation[:, 1:], deviation[:, :-1]),
        2 * total - deviation[:, 0] - deviation[:, -1],
    ]
    flat = deviation.reshape(-1, deviation.shape[-1])
    return Tally(
        members.sum(axis=1),
        xp.stack(by_period, axis=1),
        by_group(xp.stack(pooled, axis=1)),
        flat.T @ flat,
        {name: by_group(happened.astype(float)) for name, happened in events.items()},
    )


def average(count: Array, sums: Array) -> Estimate:
    return _jackknife(lambda count, sums: sums / count, count, sums)


def frequency(happened: Array, members: Array) -> Estimate:
    counts = namespace(happened).tensordot(members, happened.astype(float), 1)
    return average(members.sum(axis=1), counts)


def spread(count: Array, by_period: Array) -> Estimate:
    def std(count: Array, sums: Array) -> Array:
        return _root((sums[1] - sums[0] ** 2 / count) / (count - 1))

    return _jackknife(std, count, by_period)


def pooled_moments(sums: Tally, center: Array) -> Estimate:
    """A row for each of POOLED, over all periods and draws."""
    periods, level = len(center), center.mean(axis=0)

    def moments(count: Array, pooled: Array) -> Array:
        xp, (mean, second, third, fourth) = namespace(count, pooled), pooled[:4] / (count * periods)
        product, adjacent = pooled[4:] / (count * max(periods - 1, 1))
        std = _root(second - mean**2)
        varies = std > 1e-13 * abs(level + mean)
        unit = xp.where(varies, std, 1.0)
        shape = [
            (third - 3 * mean * second + 2 * mean**3) / unit**3,
            (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / unit**4,
            (product - mean * adjacent + mean**2) / unit**2 + (0 if periods > 1 else np.nan),
        ]
        return xp.stack([level + mean, std, *(xp.where(varies, row, np.nan) for row in shape)])

    return _jackknife(moments, sums.count, sums.pooled)


def pooled_covariance(sums: Tally, periods: int) -> Array:
    count = sums.count.sum() * periods
    mean = sums.pooled[:, 0].sum(axis=0) / count
    return sums.cross / count - mean[:, None] * mean


def _root(variance: Array) -> Array:
    """With a derivative of zero where there is no variance."""
    xp = namespace(variance)
    return xp.where(variance <= 0, 0.0, xp.sqrt(xp.where(variance <= 0, 1.0, variance)))


def _jackknife(statistic: Callable[[Array, Array], Array], count: Array, sums: Array) -> Estimate:
    groups, xp = len(count), namespace(count, sums)
    with np.errstate(all="ignore"):
        value = statistic(count.sum(), sums.sum(axis=0))
        count, sums = detached((count, sums))
        others = (count.sum() - count, sums.sum(axis=0) - sums)
        if namespace(others) is np:
            without = np.array([statistic(*part) for part in zip(*others, strict=True)])
        else:
            without = jax.vmap(statistic)(*others)
        return Estimate(value, xp.sqrt((groups - 1) * without.var(axis=0)))
