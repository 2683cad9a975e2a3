"""Checks on the values that users pass."""

import operator
from collections.abc import Collection
from typing import Any

import jax
import numpy as np

from macrodiff.errors import InputError, unknown_name
from macrodiff.model.names import Shape
from macrodiff.runtime.staging import Array, is_concrete, namespace


def numbers(value: Any, what: str, shape: Shape | None = None) -> Array:
    """`value` as finite float64 numbers. A scalar is spread over `shape`."""
    xp = namespace(value)
    if (
        getattr(value, "dtype", None) == np.float64
        and xp is not np
        and shape in (None, value.shape)
    ):
        return value
    try:
        if value is None or isinstance(value, str) or xp.iscomplexobj(xp.asarray(value)):
            raise TypeError
        array = xp.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a real number or an array, not {value!r}.") from None
    if is_concrete(array) and not np.isfinite(array).all():
        raise InputError(f"{what} must be finite, but holds NaN or infinity.")
    if shape is None or array.shape == shape:
        return array
    if array.ndim:
        wanted = f"shape {shape}" if shape else "a single number"
        raise InputError(f"{what} has shape {array.shape}, but the model needs {wanted}.")
    return xp.broadcast_to(array, shape)


def frozen(value: Any) -> Array:
    """A copy that nobody can change in place."""
    if not is_concrete(value):
        return value
    copy = np.array(value, dtype=np.float64)
    copy.flags.writeable = False
    return copy


def whole_number(value: Any, what: str, least: int, most: int) -> int:
    if isinstance(value, jax.core.Tracer):
        raise InputError(f"{what} must be a Python integer, fixed outside jit, vmap and grad.")
    try:
        number = operator.index(value)
    except TypeError:
        number = None
    if number is None or isinstance(value, bool):
        raise InputError(f"{what} must be a whole number, not {value!r}.")
    if not least <= number <= most:
        raise InputError(f"{what} must be from {least} to {most}, not {number}.")
    return number


def tolerance(value: Any) -> float:
    if not isinstance(value, int | float) or not 0 < value < 1:
        raise InputError(f"tol must be a number between 0 and 1, not {value!r}.")
    return float(value)


def one_of(value: Any, what: str, choices: Collection[str]) -> str:
    if isinstance(value, type):
        raise InputError(f"The {what} is a class. Call it first: {value.__name__}().")
    if not isinstance(value, str) or value not in choices:
        raise unknown_name(what, value, choices)
    return value


def by_name(value: Any, what: str) -> dict[Any, Any]:
    """A mapping, or a result indexed by name, as a dict. None is empty."""
    if value is None:
        return {}
    if not hasattr(value, "keys"):
        first = value[0] if isinstance(value, list | tuple) and value else value
        example = f" Write {{{first!r}: VALUE, ...}}." if isinstance(first, str) else ""
        raise InputError(f"{what} must be a dict by name, not {type(value).__name__}.{example}")
    return {name: value[name] for name in value.keys()}  # noqa: SIM118
