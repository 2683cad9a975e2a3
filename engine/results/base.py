"""What all results share: values by name, and NaN wherever a solve failed."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np

from macrodiff.errors import InputError
from macrodiff.model.names import Names
from macrodiff.results.display import as_html
from macrodiff.runtime.staging import Array, as_jax, choose, detached, is_concrete, namespace
from macrodiff.status import OK, Status


def failed(status: Array) -> bool:
    """Whether a solve is known to have failed. Under `jit` or `vmap` that is not known."""
    status = detached(status)
    return is_concrete(status) and bool(status != OK)


def first_failure(earlier: Array, later: Array) -> Array:
    earlier, later = detached((earlier, later))
    return choose(earlier != OK, earlier, later)


def only_if_solved(values: Array, status: Array) -> Array:
    """NaN for a failed solve. A product, so that the derivatives are NaN as well."""
    status = detached(status)
    if is_concrete(status) and status == OK:
        return values
    return values * namespace(status).where(status == OK, 1.0, np.nan)


def pick(names: Names, values: Array, name: str) -> jax.Array:
    return as_jax(names.take(np.asarray(values) if is_concrete(values) else values, name))


def known(values: Array, dimensions: int) -> np.ndarray:
    """The values of one result, for display or export."""
    if not is_concrete(values):
        raise InputError("A result can be exported or drawn only outside jit, vmap and grad.")
    if values.ndim != dimensions:
        raise InputError(
            "This result is a batch from vmap. Pick one with "
            "jax.tree.map(lambda leaf: leaf[i], result)."
        )
    return np.asarray(values)


class Shown:
    """Shows its `summary`, as text or in a notebook. A dataclass needs `repr=False` for that."""

    def __repr__(self) -> str:
        return describe(self)

    def _repr_html_(self) -> str:
        return as_html(self)


class Named(Shown, eqx.Module):
    """Values indexed by name. After `vmap`, each has leading batch axes."""

    _names: Names = eqx.field(static=True)
    _values: Array

    def __getitem__(self, name: str) -> jax.Array:
        return pick(self._names, self._values, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __len__(self) -> int:
        return len(self._names.shapes)

    def keys(self) -> list[str]:
        return list(self._names)

    def items(self) -> list[tuple[str, jax.Array]]:
        return [(name, self[name]) for name in self._names]

    def summary(self) -> str:
        """A readable table."""
        raise NotImplementedError


class Solved(Shown, eqx.Module):
    """A result with a `status` field."""

    @property
    def converged(self: Any) -> Array:
        return self.status == OK


def describe(result: Any) -> str:
    """A result's summary, or only its type if it is traced or batched."""
    try:
        return result.summary()
    except InputError:
        return f"<{type(result).__name__}, traced or batched>"


def status_note(status: Array) -> str:
    cause = Status(int(known(status, 0)))
    return "" if cause == OK else f" FAILED ({cause.name}). {cause.advice}"
