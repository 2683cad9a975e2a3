"""The values of MATLAB expressions, and assignments to the parts of a value."""

import functools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from macrodiff.dynare.matlab_functions import MATLAB_FUNCTIONS, Function, count_of
from macrodiff.dynare.matlab_syntax import Tree, Unsupported
from macrodiff.dynare.matlab_values import ALL, Algebra, Value, check_shape, matrix, scalar, text

T = TypeVar("T")
Steps = Sequence[tuple[str, Any]]


class Unknown(NamedTuple):
    """Stands for the value of a variable that the statement at offset `at` could not give."""

    reason: str
    at: int


class Record:
    """A struct whose fields are worked out when they are read."""

    def __init__(self, name: str, fields: Mapping[str, Callable[[], Value]]) -> None:
        self.name, self.fields = name, fields


def guarded(work: Callable[[], T]) -> T:
    """Whatever MATLAB would reject, or only MATLAB could do, is `Unsupported`."""
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            return work()
    except RecursionError:
        raise Unsupported("it is nested too deeply") from None
    except (ArithmeticError, LookupError, TypeError, ValueError):
        raise Unsupported("its sizes, indices or arguments do not fit") from None


class Evaluator:
    def __init__(self, algebra: Algebra, functions: Mapping[str, Function]) -> None:
        self.algebra, self.functions = algebra, {**MATLAB_FUNCTIONS, **functions}
        self._ends: list[int] = []
        self.variables: dict[str, Value] = {}

    def value(self, tree: Tree) -> Value:
        self._ends.clear()
        return guarded(lambda: self._value(tree))

    def updated(self, old: Value, steps: Steps, new: Value) -> Value:
        """A copy of `old`, which may be None, with a new value in one of its parts."""
        self._ends.clear()
        return guarded(lambda: self._updated(old, steps, new))

    def _value(self, tree: Tree) -> Value:
        algebra = self.algebra
        algebra.charge(0.5)
        match tree:
            case ("value", value):
                return value
            case ("name", "end") if self._ends:
                return scalar(self._ends[-1])
            case ("name", name):
                return self._variable(name) if name in self.variables else self._call(name, [])
            case ("access", ("name", name), [("(", given), *steps]) if name not in self.variables:
                return self._parts(self._call(name, given), steps)
            case ("access", base, steps):
                return self._parts(self._value(base), steps)
            case ("unary", "+", operand):
                return self._value(operand)
            case ("unary", "-", operand):
                return algebra.apply("neg", self._value(operand))
            case ("unary", _, operand):
                return algebra.numbers(self._value(operand)) == 0
            case ("chain", first, links):
                return self._chain(self._value(first), links)
            case ("function", names, body):
                algebra.charge(len(self.variables) / 100)
                return functools.partial(self._apply, dict(self.variables), names, body)
            case ("range", *bounds):
                return self._range([algebra.number(self._value(bound)) for bound in bounds])
            case ("rows", "{", rows) if len(rows) == 1 or all(len(row) == 1 for row in rows):
                return [self._value(item) for row in rows for item in row]
            case ("rows", "[", rows):
                return algebra.joined(
                    [algebra.joined(list(map(self._value, x)), 1) for x in rows], 0
                )
        raise Unsupported("it has a form that is not supported")

    def _apply(
        self, scope: dict[str, Value], names: list[str], body: Tree, *values: Value
    ) -> Value:
        outer, self.variables = self.variables, scope | dict(zip(names, values, strict=True))
        try:
            self.algebra.charge(len(scope) / 100)
            return self._value(body)
        finally:
            self.variables = outer

    def _variable(self, name: str) -> Value:
        if isinstance(value := self.variables[name], Unknown):
            raise Unsupported(value.reason)
        return value

    def _call(self, name: str, arguments: Sequence[Tree]) -> Value:
        if name not in self.functions:
            raise Unsupported(f"{name!r} is neither a variable nor a supported function")
        result = self.functions[name](self.algebra, *map(self._value, arguments))
        self.algebra.charge(getattr(result, "size", 0) / 1000)
        return result

    def _chain(self, value: Value, links: Steps) -> Value:
        is_true = self.algebra.is_true
        for operator, operand in links:
            if operator == "&&":
                value = scalar(is_true(value) and is_true(self._value(operand)))
            elif operator == "||":
                value = scalar(is_true(value) or is_true(self._value(operand)))
            else:
                value = self.algebra.binary(operator, value, self._value(operand))
        return value

    def _range(self, bounds: list[float]) -> np.ndarray:
        start, step, stop = bounds if len(bounds) == 3 else (bounds[0], 1.0, bounds[1])
        [count] = check_shape(math.floor((stop - start) / step + 1e-10) + 1 if step else 0)
        self.algebra.charge(count / 1000)
        return np.clip(start + step * np.arange(count)[None], min(start, stop), max(start, stop))

    def _parts(self, value: Value, steps: Steps) -> Value:
        for kind, detail in steps:
            if kind == "'":
                value = value if isinstance(value, list) else _transposed(matrix(value))
            elif kind == ".":
                value = _field(value, text(self._value(detail)))
            elif callable(value) and kind == "(":
                value = value(*map(self._value, detail))
            elif isinstance(value, list):
                first, *rest = self._indices(value, detail)
                if any(index is not ALL for index in rest):
                    raise Unsupported("a cell array takes one index")
                self.algebra.charge(len(value) / 100)
                places = self.algebra.select(np.arange(len(value))[None] * 1.0, [first])
                value = [value[int(place)] for place in places.ravel()]
                if kind == "{" or rest:  # Older versions of Dynare kept names in rows.
                    [value] = value
            elif kind == "(":
                value = self.algebra.select(matrix(value), self._indices(value, detail))
            else:
                raise Unsupported("braces need a cell array")
        return value

    def _indices(self, value: Value, trees: Sequence[Tree]) -> list[Value]:
        indices = []
        for axis, tree in enumerate(trees):
            is_flat = len(trees) == 1 or isinstance(value, list)
            self._ends.append(count_of(value) if is_flat else value.shape[axis])
            indices.append(ALL if tree[0] == "all" else self._value(tree))
            self._ends.pop()
        return indices

    def _updated(self, old: Value, steps: Steps, new: Value) -> Value:
        if not steps:
            return new
        if isinstance(old, Unknown):
            raise Unsupported(old.reason)
        (kind, detail), *rest = steps
        if kind == "." and isinstance(old, dict | None):
            name, fields = text(self._value(detail)), old or {}
            self.algebra.charge(len(fields) / 100)
            return fields | {name: self._updated(fields.get(name), rest, new)}
        if kind != "(" or rest:
            raise Unsupported("it assigns to a part that is not supported")
        old = np.zeros((0, 0)) if old is None else matrix(old)
        return self.algebra.replaced(old, self._indices(old, detail), new)


def _field(struct: Value, name: str) -> Value:
    if isinstance(struct, Record):
        if name not in struct.fields:
            raise Unsupported(f"only Dynare knows {struct.name}.{name}")
        return struct.fields[name]()
    if not isinstance(struct, dict) or name not in struct:
        raise Unsupported(f"there is no field {name!r}")
    if isinstance(struct[name], Unknown):
        raise Unsupported(struct[name].reason)
    return struct[name]


def _transposed(value: np.ndarray) -> np.ndarray:
    return value.T.conj() if value.dtype.kind == "c" else value.T
