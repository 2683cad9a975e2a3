"""MATLAB's values and operators.

A matrix is a 2-D array. One of integers holds graph nodes, so that it follows the parameters; any
other holds plain numbers. A string is a str, a cell array a list and a struct a dict.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from macrodiff.dynare.limits import MAX_MATLAB_ELEMENTS, MAX_MATLAB_STEPS
from macrodiff.dynare.matlab_syntax import Unsupported
from macrodiff.dynare.source import Fault
from macrodiff.dynare.workspace import Workspace
from macrodiff.errors import SolveError
from macrodiff.graph.expressions import Node
from macrodiff.graph.operations import OPERATIONS

Value = Any
ALL = slice(None)

_ARITHMETIC = {"+": "add", "-": "sub", ".*": "mul", "./": "div", ".^": "pow"}
_LOGIC: dict[str, Callable[..., np.ndarray]] = {
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal,
    "~=": np.not_equal, "!=": np.not_equal, "&": np.logical_and, "|": np.logical_or,
}  # fmt: skip


def scalar(value: float) -> np.ndarray:
    return np.array([[value]], bool if isinstance(value, bool) else float)


def column_of(nodes: Sequence[Node]) -> np.ndarray:
    return np.array(nodes, np.int64).reshape(-1, 1)


def matrix(value: Value) -> np.ndarray:
    if not isinstance(value, np.ndarray):
        raise Unsupported("a matrix of numbers is needed")
    return value


def text(value: Value) -> str:
    value = value[0] if isinstance(value, list) and len(value) == 1 else value
    if not isinstance(value, str):
        raise Unsupported("a string is needed")
    return value


def check_shape(*lengths: float) -> tuple[int, ...]:
    if not math.prod(max(length, 1) for length in lengths) <= MAX_MATLAB_ELEMENTS:
        raise Unsupported(f"a matrix is over the limit of {MAX_MATLAB_ELEMENTS:,} elements")
    return tuple(max(int(length), 0) for length in lengths)


class Algebra:
    """`at` is where the statement at hand stands."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self.graph = workspace, workspace.graph
        self.at = 0
        self._steps = 0.0

    def charge(self, steps: float) -> None:
        self._steps += steps
        if self._steps > MAX_MATLAB_STEPS:
            raise Fault(
                f"The MATLAB code is over the limit of {MAX_MATLAB_STEPS:,} steps.", self.at
            )

    def nodes(self, value: Value) -> np.ndarray:
        if matrix(value).dtype.kind == "i":
            return value
        self.charge(value.size / 4)
        real = np.where(value.imag == 0, value.real, np.nan)
        return np.array(self.workspace.constants(real.ravel()), np.int64).reshape(value.shape)

    def numbers(self, value: Value) -> np.ndarray:
        """Plain numbers. What is worked out from these no longer follows the parameters."""
        if matrix(value).dtype.kind != "i":
            return value * 1.0
        self.charge(value.size / 4)
        try:
            found = self.workspace.frozen_numbers(value.ravel().tolist(), self.at)
        except (Fault, SolveError) as error:
            raise Unsupported(f"it uses what is not known. {error}".rstrip(".")) from None
        return np.array(found, float).reshape(value.shape)

    def number(self, value: Value) -> float:
        if matrix(value).size != 1:
            raise Unsupported("a single number is needed")
        return float(self.numbers(value).real[0, 0])

    def is_true(self, value: Value) -> bool:
        numbers = self.numbers(value)
        if np.isnan(numbers).any():
            raise Unsupported("a condition is NaN")
        return bool(numbers.size and numbers.all())

    def each(self, rule: Callable[..., Node], *values: Value) -> np.ndarray:
        """A rule on nodes, element by element."""
        shape = check_shape(*np.broadcast_shapes(*(matrix(value).shape for value in values)))
        self.charge(math.prod(shape))
        flat = [np.broadcast_to(self.nodes(value), shape).ravel().tolist() for value in values]
        return np.array(list(map(rule, *flat)), np.int64).reshape(shape)

    def apply(self, operation: str, *values: Value) -> np.ndarray:
        if any(matrix(value).dtype.kind == "i" for value in values):
            return self.each(functools.partial(self.graph.apply, operation), *values)
        shape = check_shape(*np.broadcast_shapes(*(value.shape for value in values)))
        self.charge(1 + math.prod(shape) / 1000)
        return OPERATIONS[operation](np, *(value * 1.0 for value in values))

    def binary(self, operator: str, left: Value, right: Value) -> np.ndarray:
        single = matrix(left).size == 1, matrix(right).size == 1
        if operator in _LOGIC:
            self.charge(
                math.prod(check_shape(*np.broadcast_shapes(left.shape, right.shape))) / 1000
            )
            return _LOGIC[operator](self.numbers(left), self.numbers(right))
        if {"*": any(single), "/": single[1], "\\": single[0], "^": all(single)}.get(operator):
            operator = "." + operator
        if operator == ".\\":
            return self.apply("div", right, left)
        if operator in _ARITHMETIC:
            return self.apply(_ARITHMETIC[operator], left, right)
        if operator == "*":
            return self._product(left, right)
        self.charge(max(*left.shape, *right.shape) ** 3 / 1e4)
        if operator == "^":
            [power] = self.whole_numbers(right)
            return np.linalg.matrix_power(self.numbers(left), power)
        if operator == "/":
            return np.linalg.solve(self.numbers(right).T, self.numbers(left).T).T
        return np.linalg.solve(self.numbers(left), self.numbers(right))

    def whole_numbers(self, value: Value) -> list[int]:
        numbers = self.numbers(value).ravel("F")
        if not ((numbers == np.round(numbers)) & (abs(numbers) < 2**53)).all():
            raise Unsupported("a whole number is needed")
        return numbers.real.astype(np.int64).tolist()

    def joined(self, parts: Sequence[Value], axis: int) -> Value:
        parts = [x for x in parts if not isinstance(x, np.ndarray) or x.size]
        if len(parts) == 1:
            return parts[0]
        if parts and all(isinstance(part, str) for part in parts) and axis:
            self.charge(sum(map(len, parts)) / 100)
            return "".join(parts)
        if not parts:
            return np.zeros((0, 0))
        self.charge(check_shape(sum(matrix(part).size for part in parts))[0] / 1000)
        return np.concatenate(self._alike(parts), axis)

    def select(self, value: np.ndarray, indices: Sequence[Value]) -> np.ndarray:
        if len(indices) == 2:
            rows, columns = map(self._positions, indices, value.shape)
            self.charge(math.prod(check_shape(len(rows), len(columns))) / 1000)
            return value[np.ix_(rows, columns)]
        [index] = indices
        self.charge(value.size / 1000)
        chosen = value.ravel("F")[self._positions(index, value.size)]
        if index is ALL or (index.dtype == bool and 1 not in index.shape):
            return chosen[:, None]
        if value.size > 1 and 1 in value.shape and 1 in index.shape:
            return chosen[None] if len(value) == 1 else chosen[:, None]
        shape = index.shape if index.dtype != bool else (1, -1) if len(index) == 1 else (-1, 1)
        return chosen.reshape(shape, order="F")

    def replaced(self, old: np.ndarray, indices: Sequence[Value], new: Value) -> np.ndarray:
        """A copy with new elements, which grows as needed."""
        old, new = self._alike([matrix(old), matrix(new)])
        if len(indices) == 2:
            extents = old.shape if old.size else new.shape
            rows, columns = np.ix_(*map(self._positions, indices, extents))
        else:
            [index] = indices
            flat = self._positions(index, old.size)
            if len(old) > 1 and old.shape[1] == 1:
                rows, columns = flat, 0 * flat
            elif len(old) > 1 and flat.max(initial=0) >= old.size:
                raise Unsupported("an index is out of range")
            else:
                columns, rows = np.divmod(flat, max(len(old), 1))
        reach = [int(x.max(initial=-1)) + 1 for x in (rows, columns)]
        grown = np.zeros(check_shape(*map(max, old.shape, reach)), old.dtype)  # Node 0 is zero.
        grown[: len(old), : old.shape[1]] = old
        shape = check_shape(*np.broadcast_shapes(rows.shape, columns.shape))
        self.charge((grown.size + math.prod(shape)) / 1000)
        grown[rows, columns] = new[0, 0] if new.size == 1 else new.reshape(shape, order="F")
        return grown

    def _positions(self, index: Value, length: int) -> np.ndarray:
        if index is ALL:
            return np.arange(length)
        if matrix(index).dtype == bool:
            return np.flatnonzero(index.ravel("F"))
        self.charge(index.size / 100)
        positions = np.array(self.whole_numbers(index), np.int64) - 1
        if (positions < 0).any():
            raise Unsupported("an index is below 1")
        return positions

    def _alike(self, parts: Sequence[np.ndarray]) -> list[np.ndarray]:
        if any(part.dtype.kind == "i" for part in parts):
            return list(map(self.nodes, parts))
        kind = np.result_type(*{part.dtype for part in parts})
        return [part.astype(kind) for part in parts]

    def _product(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        if left.shape[1] != len(right) or not len(right):
            raise Unsupported("the sizes in a product do not agree")
        terms = (self.apply("mul", left[:, [k]], right[[k]]) for k in range(len(right)))
        return functools.reduce(functools.partial(self.apply, "add"), terms)
