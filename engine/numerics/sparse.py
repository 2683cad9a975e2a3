"""Sparse matrices whose pattern is fixed and whose values are an array."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.runtime.staging import Array, namespace

_ROW_GATHER = lax.GatherDimensionNumbers((1,), (0,), (0,))


def take_rows(matrix: Array, rows: Array) -> Array:
    """`matrix[rows]` for valid, non-negative rows: quicker to trace and to run."""
    if isinstance(matrix, np.ndarray) and isinstance(rows, np.ndarray):
        return matrix.take(rows, axis=0)
    if len(rows) == 0:
        return jnp.zeros((0, matrix.shape[1]), matrix.dtype)
    sizes = (1, matrix.shape[1])
    return lax.gather(matrix, rows[:, None], _ROW_GATHER, sizes, mode="promise_in_bounds")


def sum_by(positions: np.ndarray, values: Array, size: int) -> Array:
    """Add each row of `values` to the given row of a zero array of `size` rows."""
    shape = (size, *values.shape[1:])
    if namespace(values) is np:
        total = np.zeros(shape)
        np.add.at(total, positions, np.asarray(values))
        return total
    return jnp.zeros(shape).at[positions].add(values, mode="promise_in_bounds")


@dataclass(frozen=True, eq=False)
class Pattern:
    """Entry k lies at (rows[k], columns[k]) and takes its value from `values[entries[k]]`.

    Several patterns can so share one array of values. Repeated positions add up.
    """

    shape: tuple[int, int]
    rows: np.ndarray
    columns: np.ndarray
    entries: np.ndarray

    @classmethod
    def of(cls, shape: tuple[int, int], triples: list[tuple[int, int, int]]) -> "Pattern":
        """From (row, column, entry) triples."""
        return cls(shape, *np.array(triples, np.int32).reshape(-1, 3).T)

    def in_columns(self, kept: np.ndarray) -> "Pattern":
        """The submatrix of the sorted columns `kept`, which must hold every entry."""
        columns = np.searchsorted(kept, self.columns).astype(np.int32)
        return Pattern((self.shape[0], len(kept)), self.rows, columns, self.entries)

    def dense(self, values: Array) -> Array:
        flat = self.rows.astype(np.int64) * self.shape[1] + self.columns
        return sum_by(flat, values[self.entries], self.shape[0] * self.shape[1]).reshape(self.shape)

    def times(self, values: Array, vectors: Array) -> Array:
        """One product for each period: `values` and `vectors` have a column a period, or one."""
        if len(self.rows) == 0:
            return np.zeros((self.shape[0], max(values.shape[1], vectors.shape[1])))
        products = take_rows(values, self.entries) * take_rows(vectors, self.columns)
        return sum_by(self.rows, products, self.shape[0])
