"""Quantiles by period: exact from the paths, or from a histogram of fixed size."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from macrodiff.montecarlo.tally import Estimate
from macrodiff.runtime.staging import Array, detached, namespace

BINS = 512
_KNOTS, _BIN_AT_KNOT = (-30, -4, 4, 30), (0, 64, 448, BINS)
"""Bins are even in asinh(deviation / scale): fine out to 27 scales, and coarse beyond."""


class Frame(NamedTuple):
    """By period and variable. The first few draws fix it, so that all chunks share it."""

    center: Array
    scale: Array
    tie: Array
    """Values that are this close count as equal."""


class Histogram(NamedTuple):
    """By period and variable. Draws pile up at a bound, so the two extremes are counted apart."""

    counts: np.ndarray
    extremes: np.ndarray  # A last axis of the least value, and minus the greatest.
    at_extremes: np.ndarray


def frame_of(values: np.ndarray, tol: float) -> Frame:
    center, spread = values.mean(axis=0), values.std(axis=0)
    size = abs(values).max(axis=(0, 1))
    # A variable can be at a bound in all of these draws, so nearby periods lend their spread.
    padded = np.pad(spread, ((2, 2), (0, 0)), mode="edge")
    nearby = np.mean([padded[shift : shift + len(spread)] for shift in range(5)], axis=0)
    least = np.maximum(0.02 * spread.mean(axis=0), 1e-9 * np.where(size > 0, size, 1.0))
    scale = np.maximum(np.maximum(spread, nearby), least)
    return Frame(center, scale, np.minimum(10 * tol * np.maximum(abs(center), 1), 1e-3 * scale))


def histogram(values: np.ndarray, frame: Frame) -> Histogram:
    counts = np.empty((*frame.center.shape, BINS), np.uint32)
    offsets = BINS * np.arange(values.shape[1])
    for at in range(values.shape[2]):
        scaled = np.arcsinh((values[..., at] - frame.center[:, at]) / frame.scale[:, at])
        bins = np.minimum(np.interp(scaled, _KNOTS, _BIN_AT_KNOT).astype(int), BINS - 1) + offsets
        counts[:, at] = np.bincount(bins.ravel(), minlength=len(offsets) * BINS).reshape(-1, BINS)
    least, greatest = values.min(axis=0, initial=np.inf), values.max(axis=0, initial=-np.inf)
    near = [values <= least + frame.tie, values >= greatest - frame.tie]
    return Histogram(
        counts, np.stack([least, -greatest], -1), np.stack([n.sum(axis=0) for n in near], -1)
    )


def merged(one: Histogram, other: Histogram, frame: Frame) -> Histogram:
    extremes = np.minimum(one.extremes, other.extremes)
    limit = extremes + frame.tie[..., None]
    at_extremes = sum(part.at_extremes * (part.extremes <= limit) for part in (one, other))
    return Histogram(one.counts + other.counts, extremes, np.asarray(at_extremes))


def exact(values: Array, levels: np.ndarray, independent: int) -> Estimate:
    return _with_error(
        lambda at: namespace(values).quantile(values, at, axis=0), levels, independent
    )


def binned(found: Histogram, frame: Frame, levels: np.ndarray, independent: int) -> Estimate:
    def each(levels: np.ndarray, part: int = 0) -> np.ndarray:
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.array([_binned_quantile(found, frame, level)[part] for level in levels])

    value, error = _with_error(each, levels, independent)
    return Estimate(value, np.hypot(error, each(levels, 1)))


def _binned_quantile(found: Histogram, frame: Frame, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The quantile, and half the width of its bin if that is a coarse one."""
    below = found.counts.cumsum(axis=-1, dtype=np.int64)
    total = below[..., -1]
    rank = level * (total - 1) + 0.5
    at = (below < rank[..., None]).sum(axis=-1, keepdims=True).clip(max=BINS - 1)
    inside, upto = (np.take_along_axis(array, at, -1)[..., 0] for array in (found.counts, below))

    def value(place: np.ndarray) -> np.ndarray:
        scaled = np.sinh(np.interp(place, _BIN_AT_KNOT, _KNOTS))
        return np.clip(frame.center + frame.scale * scaled, least, greatest)

    at, least, greatest = at[..., 0], found.extremes[..., 0], -found.extremes[..., 1]
    ends = [rank <= found.at_extremes[..., 0], total - rank <= found.at_extremes[..., 1]]
    quantile = np.select(ends, [least, greatest], value(at + 1 - (upto - rank) / inside))
    coarse = ((at < _BIN_AT_KNOT[1]) | (at >= _BIN_AT_KNOT[2])) & ~ends[0] & ~ends[1]
    return quantile, coarse * (value(at + 1) - value(at)) / 2


def _with_error(
    quantile: Callable[[np.ndarray], Array], levels: np.ndarray, count: int
) -> Estimate:
    """The error is that of `count` independent draws, from the binomial spread of the rank."""
    reach = 2 * np.sqrt(levels * (1 - levels) / count)
    low, high = np.maximum(levels - reach, 0), np.minimum(levels + reach, 1)
    values = quantile(np.concatenate([levels, low, high]))
    value, below, above = values.reshape(3, len(levels), *values.shape[1:])
    factor = reach / 2 / (high - low) if count > 1 else np.nan * reach
    return Estimate(value, (detached(above - below).T * factor).T)
