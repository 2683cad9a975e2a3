"""Names of scalars and arrays, laid out in one flat vector."""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from macrodiff.errors import InputError, unknown_name

Shape = tuple[int, ...]


class Names:
    """An ordered set of named scalars or arrays. An array's elements are labelled `k[0]`."""

    def __init__(self, kind: str, shapes: Mapping[str, Shape]) -> None:
        self.kind = kind
        self.shapes = dict(shapes)
        self._starts: dict[str, int] = {}
        self.size = 0
        for name, shape in self.shapes.items():
            self._starts[name] = self.size
            self.size += math.prod(shape)

    @classmethod
    def of_scalars(cls, kind: str, names: Iterable[str]) -> "Names":
        return cls(kind, dict.fromkeys(names, ()))

    def __iter__(self) -> Iterator[str]:
        return iter(self.shapes)

    def __contains__(self, name: object) -> bool:
        _check_single(name)
        return name in self.shapes or name in self._label_positions

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Names) and list(self.shapes.items()) == list(other.shapes.items())

    def __hash__(self) -> int:
        return hash(self.labels)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """One label for each element of the flat vector."""
        return tuple(
            f"{name}[{','.join(map(str, index))}]" if shape else name
            for name, shape in self.shapes.items()
            for index in np.ndindex(shape)
        )

    def locate(self, name: str) -> tuple[slice, Shape]:
        """Where a name or an element's label lies in the flat vector, and its shape."""
        _check_single(name)
        if name in self.shapes:
            start, shape = self._starts[name], self.shapes[name]
        elif name in self._label_positions:
            start, shape = self._label_positions[name], ()
        else:
            raise unknown_name(self.kind, name, self.labels if "[" in str(name) else self)
        return slice(start, start + math.prod(shape)), shape

    def positions(self, name: str) -> np.ndarray:
        """The flat positions of a name, in its own shape."""
        span, shape = self.locate(name)
        return np.arange(span.start, span.stop).reshape(shape)

    def take(self, values: Any, name: str) -> Any:
        """Pick a name from the last axis of `values`."""
        span, shape = self.locate(name)
        return values[..., span].reshape(values.shape[:-1] + shape)

    @cached_property
    def _label_positions(self) -> dict[str, int]:
        return {label: position for position, label in enumerate(self.labels)}


def _check_single(name: object) -> None:
    if type(name) is list:
        raise InputError(f"Give one name, not {name!r}. A result's to_pandas() takes several.")
