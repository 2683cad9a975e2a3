"""A digest of an event, so that a stored run is never resumed with another one."""

import functools
import hashlib
import types
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from macrodiff.montecarlo.identity import plain

DEPTH = 6
"""How far to follow containers, attributes and the user's other functions."""

_DIRECT = int | float | str | np.ndarray


def fingerprint(event: Callable[..., Any]) -> str:
    """Of its code and of the values that it reads. Stored runs fix the form of the direct part."""
    if not isinstance(event, types.FunctionType):
        found = list(_values(event, None, None, DEPTH))
        return _digest(found) if found else type(event).__qualname__
    direct = _reads(event, event.__code__.co_names)
    parts = [
        _instructions(event.__code__),
        [np.asarray(value).tolist() for value in direct if isinstance(value, _DIRECT)],
    ]
    names = _names(event.__code__)
    inner = [name for name in names if name not in event.__code__.co_names]
    others = [value for value in direct if not isinstance(value, _DIRECT)]
    others += [event.__kwdefaults__, *map(event.__globals__.get, inner)]
    for helper in (value for value in others if isinstance(value, types.FunctionType)):
        names += _names(helper.__code__)  # It may be handed what the event holds.
    return _digest([*parts, *_values(others, event.__globals__, names, DEPTH)])


def _values(value: Any, home: Any, names: list[str] | None, depth: int) -> Iterator[Any]:
    """Only functions of the module `home` are followed, and only attributes in `names`."""
    if not depth or isinstance(value, type | types.ModuleType):
        return
    within: Any
    if isinstance(value, int | float | str):
        yield str(value)
        return
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        yield plain(array, listed=0) if array.dtype.kind in "biuf" else str(array)
        return
    if isinstance(value, types.FunctionType):
        if home is not None and value.__globals__ is not home:
            return
        yield _instructions(value.__code__)
        home, names = value.__globals__, [*(names or ()), *_names(value.__code__)]
        within = [*_reads(value, _names(value.__code__)), value.__kwdefaults__]
    elif isinstance(value, functools.partial):
        within = [value.func, *value.args, value.keywords]
    elif isinstance(value, types.MethodType):
        within = [value.__func__, value.__self__]
    elif isinstance(value, Mapping):
        entries = ((key, [*_values(item, home, names, depth - 1)]) for key, item in value.items())
        yield from ([str(key), found] for key, found in entries if found)
        return
    elif isinstance(value, list | tuple):
        within = value
    elif isinstance(value, set | frozenset):
        within = sorted(value, key=str)
    elif not jax.tree_util.all_leaves([value]):
        within = jax.tree.leaves(value)
    else:
        fields = getattr(value, "__dict__", {})
        within = [item for name, item in fields.items() if names is None or name in names]
    for item in within:
        yield from _values(item, home, names, depth - 1)


def _reads(function: types.FunctionType, names: Any) -> list[Any]:
    held = [cell.cell_contents for cell in function.__closure__ or ()]
    return [*held, *(function.__defaults__ or ()), *map(function.__globals__.get, names)]


def _names(code: types.CodeType) -> list[str]:
    inner = [_names(part) for part in code.co_consts if isinstance(part, types.CodeType)]
    return list(dict.fromkeys([*code.co_names, *(name for names in inner for name in names)]))


def _instructions(code: types.CodeType) -> list[Any]:
    constants = [_instructions(c) if isinstance(c, types.CodeType) else c for c in code.co_consts]
    return [code.co_code, code.co_names, constants]


def _digest(parts: list[Any]) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
