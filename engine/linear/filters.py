"""The Hodrick-Prescott filter, for a sample and for an endless series."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.errors import InputError
from macrodiff.model.arguments import numbers, whole_number
from macrodiff.runtime.staging import Array, is_concrete, namespace

MAX_SMOOTHING = 1e10


def hp_filter(series: Any, smoothing: float = 1600, *, axis: int = 0) -> Any:
    """The cycle that the two-sided Hodrick-Prescott filter leaves. The trend is the rest.

    Args:
        series: An array, Series or DataFrame without gaps. The result is of the same kind.
        smoothing: The weight of the trend's squared second differences.
        axis: That of time: 0 for `path["y"]` and a DataFrame, and 1 for `draws["y"]`.
    """
    from scipy.linalg import cho_solve_banded, cholesky_banded

    smoothing = checked_smoothing(smoothing, "smoothing")
    values = numbers(series, "The series to filter")
    xp = namespace(values)
    if (
        not values.ndim
        or values.shape[whole_number(axis, "axis", -values.ndim, values.ndim - 1)] < 3
    ):
        raise InputError("The HP filter needs a series of at least 3 periods.")
    # With D for second differences, the cycle is D' (D D' + I / smoothing)^-1 D y.
    bends = xp.diff(xp.moveaxis(values, axis, 0), 2, axis=0)
    columns = bends.reshape(len(bends), -1)
    bands = np.repeat([[6 + 1 / smoothing], [-4], [1]], len(bends), axis=1)
    factor = cholesky_banded(bands, lower=True)
    solved = cho_solve_banded((factor, True), columns) if xp is np else _staged(factor, columns)
    padded = xp.pad(solved, ((2, 2), (0, 0))).reshape(len(bends) + 4, *bends.shape[1:])
    cycle = xp.moveaxis(xp.diff(padded, 2, axis=0), 0, axis)
    return 0.0 * series + cycle if hasattr(series, "iloc") else cycle


def checked_smoothing(value: Any, what: str) -> float:
    if not is_concrete(value):
        raise InputError(f"{what} must be a number that is fixed outside jit, vmap and grad.")
    if isinstance(value, bool) or not 0 < numbers(value, what, ()) <= MAX_SMOOTHING:
        limit = f"above 0 and at most {MAX_SMOOTHING:g}"
        raise InputError(f"{what} must be {limit}, such as 1600 for quarters, not {value!r}.")
    return float(value)


def hp_weights(smoothing: float) -> np.ndarray:
    """A one-sided filter with the gain of the endless HP cycle, and so with its second moments.

    That gain is |r|^2 |1 - z|^4 / |(1 - r z)(1 - conj(r) z)|^2, where r is the root inside the unit
    circle of (1 - r)^2 = i r / sqrt(smoothing). The weights end where they are lost in rounding.
    """
    from scipy.signal import sosfilt

    root = min(np.roots([1, -2 - 1j / math.sqrt(smoothing), 1]), key=abs)
    section = [abs(root), -2 * abs(root), abs(root), 1, -2 * root.real, abs(root) ** 2]
    length = 5 + math.ceil(math.log(1e-20) / math.log(abs(root)))
    return sosfilt([section, section], np.eye(1, length)[0])


def _staged(factor: np.ndarray, columns: Array) -> Array:
    """`cho_solve_banded`, for tracers."""

    def substitute(last: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[Any, Array]:
        (pivot, near, far), target = row
        value = (target - near * last[0] - far * last[1]) / pivot
        return (value, last[0]), value

    start = (jnp.zeros_like(columns[0]),) * 2
    by_row = np.transpose([np.roll(band, below) for below, band in enumerate(factor)])
    halfway = lax.scan(substitute, start, (by_row, columns))[1]
    return lax.scan(substitute, start, (factor.T, halfway), reverse=True)[1]
