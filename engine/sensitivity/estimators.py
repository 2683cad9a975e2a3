"""Sobol's and Morris's measures from a sample, with percentile bootstrap intervals.

Each measure is made of means over the sample's groups. So a resample is a row of weights, and all
the resamples together are one matrix product.
"""

from typing import NamedTuple

import numpy as np

from macrodiff.model.blueprint import TOLERANCE
from macrodiff.runtime.progress import stage
from macrodiff.sensitivity.outputs import negligible

RESAMPLES = 500
WORKING_FLOATS = 1 << 22
CONFIDENCE = 0.95


class Measure(NamedTuple):
    """By output and parameter, with the ends of a confidence interval if there is one."""

    values: np.ndarray
    low: np.ndarray | None = None
    high: np.ndarray | None = None


def variance_shares(values: np.ndarray, count: int, seed: int) -> list[Measure]:
    """First-order and total indices, from values by group, member (A, B, each AB) and output.

    `count` groups were drawn, and those that are missing failed.
    """
    with np.errstate(all="ignore"), stage("confidence intervals"):
        mean, spread = values[:, :2].mean(axis=(0, 1)), np.ptp(values, axis=(0, 1))
        scale = np.where(negligible(spread, mean, TOLERANCE), 0.0, 1.0) + 0 * spread
        parts = [
            _shares(np.nan_to_num(values[..., part] - mean[part]), count, seed)
            for part in _parts(len(mean), max(count, RESAMPLES) * values.shape[1])
        ]
        return [Measure(*found) for found in np.concatenate(parts, axis=2) * scale[:, None] + 0.0]


def _shares(values: np.ndarray, count: int, seed: int) -> np.ndarray:
    """By index, field of `Measure`, output and parameter. The values have a mean of zero."""
    from scipy.stats import sobol_indices

    # SciPy needs all groups, so whole ones stand in for the missing; and at least two outputs.
    f = np.pad(values[np.arange(count) % len(values)], ((0, 0), (0, 0), (0, 1))).transpose(1, 2, 0)
    found = sobol_indices(func={"f_A": f[0], "f_B": f[1], "f_AB": f[2:]}, n=count)
    shares = np.reshape([found.first_order, found.total_order], (2, f.shape[1], -1))[:, :-1]

    a, b, mixed = values[:, :1], values[:, 1:2], values[:, 2:]
    terms = [(a + b) / 2, (a**2 + b**2) / 2, b * (mixed - a), (a - mixed) ** 2 / 2]
    means = _resampled_means(np.hstack(terms), seed)
    variance = means[:, 1:2] - means[:, :1] ** 2
    ratios = np.where(variance > 0, means[:, 2:] / variance, 0.0)
    ends = _interval(ratios).reshape(2, 2, *mixed.shape[1:]).transpose(1, 0, 3, 2)
    return np.concatenate([shares[:, None], ends], axis=1)


def effect_measures(effects: np.ndarray, seed: int) -> dict[str, Measure]:
    """From elementary effects by trajectory, output and parameter."""
    sizes, parts = abs(effects), _parts(effects.shape[1], RESAMPLES * effects.shape[2])
    ends = np.hstack([_interval(_resampled_means(sizes[:, part], seed)) for part in parts])
    return {
        "mu_star": Measure(sizes.mean(axis=0), *ends),
        "mu": Measure(effects.mean(axis=0)),
        "sigma": Measure(effects.std(axis=0, ddof=1)),
    }


def _resampled_means(terms: np.ndarray, seed: int) -> np.ndarray:
    """The mean over the first axis, for each resample of it."""
    random, count = np.random.default_rng([seed, 1]), len(terms)
    means = []
    for part in _parts(RESAMPLES, count):
        drawn = random.integers(count, size=(part.stop - part.start, count))
        weights = np.array([np.bincount(row, minlength=count) for row in drawn]) / count
        means.append(np.tensordot(weights, terms, 1))
    return np.concatenate(means)


def _interval(resampled: np.ndarray) -> np.ndarray:
    return np.quantile(resampled, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], axis=0)


def _parts(count: int, floats_each: int) -> list[slice]:
    step = max(WORKING_FLOATS // floats_each, 1)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]
