"""Checks on the matrices and data of a state-space model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from macrodiff.errors import InputError, listing
from macrodiff.estimation.kalman.recursion import Matrices
from macrodiff.model.arguments import numbers
from macrodiff.runtime.staging import Array, detached, is_concrete, namespace

ROUNDING = 1e-8
"""How negative an eigenvalue of a scaled covariance may be."""


def matrix(value: Any, what: str, rows: int | None, columns: int | None) -> Array:
    """A matrix, or one for each period. A number or a vector is a single row."""
    array = numbers(value, what)
    array = array.reshape(1, -1) if array.ndim < 2 else array
    wanted = (rows or array.shape[-2], columns or array.shape[-1])
    if array.ndim > 3 or array.shape[-2:] != wanted or not array.size:
        raise InputError(
            f"{what} has shape {array.shape}, but needs {wanted}, after any axis for the periods."
        )
    return array


def covariance(value: Any, what: str, names: tuple[str, ...], may_vary: bool = True) -> Array:
    array, size = numbers(value, what), len(names)
    if is_diagonal := array.shape in ((), (size,)):
        array = array * np.eye(size)
    array = matrix(array, what, size, size)
    if array.ndim > 2 and not may_vary:
        raise InputError(f"{what} has shape {array.shape}, but needs {(size, size)}.")
    if is_concrete(detached(array)):
        _check_covariance(np.asarray(detached(array)).reshape(-1, size, size), what, names)
        return (array + array.swapaxes(-1, -2)) / 2
    return only_if_covariance((array + array.swapaxes(-1, -2)) / 2, is_diagonal or size == 1)


def only_if_covariance(array: Array, is_diagonal: bool) -> Array:
    """NaN unless the matrix, or each of a stack, is positive semi-definite."""
    fixed, xp = detached(array), namespace(array)
    if is_diagonal:
        valid = (fixed >= 0).all()
    else:
        shifted = _scaled(fixed) + ROUNDING * np.eye(array.shape[-1])
        if xp is np:
            valid = np.isfinite(shifted).all() and np.linalg.eigvalsh(shifted).min() > 0
        else:
            valid = xp.isfinite(xp.linalg.cholesky(shifted)).all()
    return array * xp.where(valid, 1.0, np.nan)


def intercept(value: Any, prefix: str, size: int, exogenous: Any, coefficients: Any) -> Array:
    """The intercept, with the effect of any regressors."""
    array = numbers(value, f"{prefix}intercept")
    if not array.ndim:
        array = array * np.ones(size)
    if array.ndim > 2 or array.shape[-1] != size:
        raise InputError(
            f"{prefix}intercept has shape {array.shape}, but needs ({size},) or (periods, {size})."
        )
    if coefficients is None:
        return array
    regressors = numbers(exogenous, "exogenous")
    if regressors.ndim not in (1, 2):
        raise InputError(f"exogenous has shape {regressors.shape}, but needs a row a period.")
    regressors = regressors.reshape(len(regressors), 1, -1)
    slopes = matrix(coefficients, f"{prefix}coefficients", size, regressors.shape[-1])
    lengths = {len(regressors), *array.shape[:-1], *slopes.shape[:-2]}
    if len(lengths) > 1:
        raise InputError(f"exogenous, {prefix}intercept and {prefix}coefficients differ in length.")
    return array + (slopes * regressors).sum(axis=-1)


def labels(names: Sequence[str] | None, what: str, stem: str, size: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"{stem}{at + 1}" for at in range(size))
    names = (names,) if isinstance(names, str) else tuple(map(str, names))
    if len(names) != size or len(set(names)) != size:
        raise InputError(f"{what} must be {size} different names, not: {listing(names)}.")
    return names


def flags(diffuse: Any, size: int) -> np.ndarray:
    array = np.zeros(size, bool) if diffuse is None else np.asarray(diffuse)
    if array.shape != (size,) or array.dtype != bool:
        raise InputError(f"diffuse must hold True or False for each of the {size} states.")
    return array


def common_length(matrices: Matrices) -> int | None:
    """The number of periods, if anything varies."""
    lengths = {name: len(value) for name, value in matrices.varying().items()}
    if len(set(lengths.values())) > 1:
        found = listing(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"What varies over time must cover the same periods, but {found}.")
    return next(iter(lengths.values()), None)


def observations(data: Any, series: tuple[str, ...], named: bool) -> tuple[Array, Any]:
    """The values, with a row a period and a column a series, and the dates."""
    dates = None
    if hasattr(data, "to_frame"):
        data = data.to_frame(series[0])
    if isinstance(data, str) or hasattr(data, "keys") or hasattr(data, "__fspath__"):
        from macrodiff.data.reading import read_data
        from macrodiff.data.selection import select

        frame = select(data, series, missing="allow") if named else read_data(data)
        data, dates = frame.to_numpy(), frame.index
    try:
        values = namespace(data).asarray(data, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("data must be a table or an array of numbers.") from None
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or values.shape[1] != len(series) or not len(values):
        raise InputError(
            f"The data have shape {values.shape}, but need a row a period and {len(series)} "
            f"columns: {listing(series)}."
        )
    if is_concrete(values) and np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise InputError(f"Series {series[column]!r} is infinite in row {row + 1}.")
    return values, range(1, len(values) + 1) if dates is None else dates


def _scaled(array: Array) -> Array:
    spread = abs(array.diagonal(axis1=-2, axis2=-1)) ** 0.5
    spread = spread + 1e-3 * spread.max(axis=-1, keepdims=True) + 1e-150
    return array / spread[..., None] / spread[..., None, :]


def _check_covariance(stack: np.ndarray, what: str, names: tuple[str, ...]) -> None:
    scaled = _scaled(stack)
    if not np.isfinite(scaled).all():
        return  # Only under a transformation, where the likelihood is then -inf.
    involved = (abs(scaled - scaled.swapaxes(1, 2)) > 1e-7).any(axis=(0, 1))
    if not involved.any():
        values, vectors = np.linalg.eigh(scaled)
        involved = ((abs(vectors) > 1e-6) & (values < -ROUNDING)[:, None]).any(axis=(0, 2))
    if involved.any():
        raise InputError(
            f"{what} must be symmetric and positive semi-definite, but is not for "
            f"{listing(np.array(names)[involved])}."
        )
