"""Events: functions of the simulated paths that say where something happens."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from macrodiff.errors import InputError, MacrodiffWarning
from macrodiff.model.arguments import by_name
from macrodiff.runtime.staging import Array, is_concrete, namespace

Event = Callable[[Any], Any]
ON_EDGE = 1e-3
"""Warn if the solver's own error decides an event in more than this share of cases."""


class _Paths:
    """`y.k` or `y["k"]`, by draw and period."""

    def __init__(self, read: Callable[[str], Array]) -> None:
        self._read = read

    def __getattr__(self, name: str) -> Array:
        if name.startswith("__"):
            raise AttributeError(name)
        return self._read(name)

    def __getitem__(self, name: str) -> Array:
        if not isinstance(name, str):
            raise InputError("In an event, y.k is an array by draw and period: lag it by slicing.")
        return self._read(name)


def checked_events(events: Any) -> dict[str, Event]:
    for name, event in by_name(events, "events").items():
        if not isinstance(name, str) or not name.isprintable() or not callable(event):
            raise InputError(f"events needs a function for each name, but {name!r} has {event!r}.")
    return by_name(events, "events")


def happens(name: str, event: Event, read: Callable[[str], Array], draws: int, tol: float) -> Array:
    """True or false for each draw, and for each period unless the event is about whole paths."""

    def nudged(by: float) -> Array:
        def moved(variable: str) -> Array:
            values = read(variable)
            return values + by * np.maximum(abs(values), 1) if by else values

        found = event(_Paths(moved))
        return namespace(found).asarray(found)

    found = nudged(0)
    if found.dtype != bool or found.shape[:1] != (draws,):
        raise InputError(
            f"Event {name!r} must give true or false for each draw, as `lambda y: y.i < 0.01` "
            f"does. It gave {found.dtype} values of shape {found.shape} for {draws} draws."
        )
    if is_concrete(found) and found.size and (nudged(-tol) != nudged(tol)).mean() > ON_EDGE:
        warnings.warn(
            f"Event {name!r} often turns on less than the solver's error, as it would exactly at a "
            f"bound. Leave a margin of {100 * tol:g}, as in `y.i < floor + {100 * tol:g}`.",
            MacrodiffWarning,
            stacklevel=2,
        )
    return found
