"""Numbers with named rows and columns."""

from typing import Any

import equinox as eqx
import jax

from macrodiff.errors import InputError
from macrodiff.model.names import Names
from macrodiff.results.base import Named, known, pick
from macrodiff.results.text import format_table
from macrodiff.runtime.staging import as_jax


class Table(Named):
    """A number for each variable, `table["k"]`, or for each pair, `table["k", "e"]`.

    With columns, `table["k"]` is a row.
    """

    _title: str = eqx.field(static=True)
    _columns: Names | None = eqx.field(static=True, default=None)

    @property
    def values(self) -> jax.Array:
        """All the numbers, in the order of `to_pandas`."""
        return as_jax(self._values)

    def __getitem__(self, key: str | tuple[str, Any]) -> jax.Array:
        if self._columns is None:
            if isinstance(key, tuple):
                raise InputError(f"The table of {self._title} takes one name, not {key!r}.")
            return pick(self._names, self._values, key)
        name, column = key if isinstance(key, tuple) else (key, None)
        rows = self._values[..., self._names.positions(name), :]
        return as_jax(rows) if column is None else pick(self._columns, rows, str(column))

    def to_pandas(self) -> Any:
        """A Series, or with columns a DataFrame."""
        import pandas as pd

        index = pd.Index(self._names.labels, name=self._names.kind)
        if self._columns is None:
            return pd.Series(known(self._values, 1), index, name=self._title, copy=True)
        return pd.DataFrame(known(self._values, 2), index, list(self._columns.labels), copy=True)

    def summary(self, most: int | None = 40) -> str:
        if self._columns is None:
            values = known(self._values, 1)[:, None]
            return format_table(self._names.kind, self._names.labels, [self._title], values, most)
        labels, values = self._columns.labels[:most], known(self._values, 2)[:, :most]
        return format_table(self._title, self._names.labels, labels, values, most)
