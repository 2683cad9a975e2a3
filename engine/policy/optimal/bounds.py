"""The argument `bounds` of the optimisers."""

from typing import Any

import numpy as np

from macrodiff.errors import InputError
from macrodiff.model.arguments import by_name
from macrodiff.model.names import Names


def box(bounds: Any, names: Names, periods: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper limit of each element, and with `periods` a row for each period."""
    leading = () if periods is None else (periods,)
    lower, upper = (np.full((*leading, names.size), end) for end in (-np.inf, np.inf))
    entries = by_name(bounds, "bounds")
    for name in sorted(entries, key=lambda name: -names.positions(name).size):
        positions, pair = names.positions(name), entries[name]
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"bounds[{name!r}] must be a pair (lower, upper), not {pair!r}.")
        shapes = {(), positions.shape, leading + positions.shape}
        for side, limit, open_end in zip((lower, upper), pair, (-np.inf, np.inf), strict=True):
            side[..., positions] = open_end if limit is None else _limit(limit, name, shapes)
        low, high = lower[..., positions], upper[..., positions]
        if (empty := (low > high) | (low == np.inf) | (high == -np.inf)).any():
            when = f" in period {np.argwhere(empty)[0, 0] + 1}" if leading else ""
            raise InputError(f"bounds[{name!r}] leave no room{when}: give (lower, upper).")
    return lower, upper


def _limit(limit: Any, name: str, shapes: set[tuple[int, ...]]) -> np.ndarray:
    try:
        values = np.asarray(limit)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "iuf" or np.isnan(values).any():
        raise InputError(f"A limit in bounds[{name!r}] must be a number or None, not {limit!r}.")
    if values.shape not in shapes:
        allowed = " or ".join(["a number", *(f"shape {shape}" for shape in sorted(shapes - {()}))])
        raise InputError(f"A limit in bounds[{name!r}] has shape {values.shape}. Give {allowed}.")
    return values
