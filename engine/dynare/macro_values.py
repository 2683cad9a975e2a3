"""The values of the macro language and the operations on them.

A value is a bool, a float, a str, a tuple, or a list (the language's array). None is ever mutated.
"""

import math
import operator
from collections.abc import Callable, Hashable
from typing import Any

from macrodiff.dynare.limits import MAX_MACRO_STEPS

Value = Any
TYPE_NAMES = {bool: "boolean", float: "real", str: "string", tuple: "tuple", list: "array"}


class MacroError(Exception):
    """An operation that the values do not allow."""


def _normpdf(x: float, mean: float = 0.0, deviation: float = 1.0) -> float:
    return math.exp(-(((x - mean) / deviation) ** 2) / 2) / (deviation * math.sqrt(2 * math.pi))


def _normcdf(x: float, mean: float = 0.0, deviation: float = 1.0) -> float:
    return math.erfc((mean - x) / (deviation * math.sqrt(2))) / 2


_FROM_MATH = "exp log10 sin cos tan asin acos atan sqrt cbrt floor ceil trunc erf erfc gamma lgamma"
_REAL_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in _FROM_MATH.split()},
    "log": lambda x: math.log(x),
    "ln": lambda x: math.log(x),
    "abs": abs,
    "sign": lambda x: (x > 0) - (x < 0),
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    "max": lambda a, b: max(a, b),
    "min": lambda a, b: min(a, b),
    "mod": math.fmod,
    "normpdf": _normpdf,
    "normcdf": _normcdf,
}
_TYPE_TESTS = {f"is{name}": kind for kind, name in TYPE_NAMES.items()}
BUILTINS = {*_REAL_FUNCTIONS, *_TYPE_TESTS, "length", "isempty", "empty", "sum"}

_ORDER = {"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}
_ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
}


def truth(value: Value) -> bool:
    if not isinstance(value, bool | float):
        raise MacroError(f"A condition must be a boolean or a real, not {_kinds(value)}.")
    return bool(value)


def _kinds(*values: Value) -> str:
    return " and ".join(f"type {TYPE_NAMES[type(value)]}" for value in values) or "nothing"


class Operations:
    """Applies operations, charging each for its size before it is carried out."""

    def __init__(self) -> None:
        self._steps = 0.0

    def spend(self, steps: float) -> None:
        self._steps += steps
        if self._steps > MAX_MACRO_STEPS:
            raise MacroError(f"Macro expansion is over the limit of {MAX_MACRO_STEPS:,} steps.")

    def text(self, value: Value) -> str:
        if isinstance(value, float):
            return f"{value:.15g}"
        if isinstance(value, bool):
            return "true" if value else "false"
        if isinstance(value, str):
            self.spend(len(value) // 16)
            return value
        self.spend(len(value))
        items = ", ".join([self.text(item) for item in value])
        return f"[{items}]" if isinstance(value, list) else f"({items})"

    def binary(self, symbol: str, a: Value, b: Value) -> Value:
        kinds = type(a), type(b)
        if symbol in ("==", "!="):
            return (self._key(a) == self._key(b)) == (symbol == "==")
        if symbol == "in" and isinstance(b, list | tuple):
            return self._key(a) in map(self._key, b)
        if symbol in _ORDER and kinds in ((float, float), (str, str)):
            return _ORDER[symbol](a, b)
        if symbol in _ARITHMETIC and kinds == (float, float):
            return self._real(symbol, _ARITHMETIC[symbol], a, b)
        if symbol == "+" and kinds in ((str, str), (list, list)):
            self.spend((len(a) + len(b)) // 16)  # Copying is much cheaper than a step.
            return a + b
        if symbol == "*" and kinds == (list, list):
            return self._product(a, b)
        if symbol == "^" and kinds == (list, float) and b.is_integer() and b >= 1:
            self.spend(b)
            result = a
            for _ in range(int(b) - 1):
                result = self._product(result, a)
            return result
        if symbol in ("-", "&", "|") and kinds == (list, list):
            return self._set_operation(symbol, a, b)
        raise MacroError(f"The operator {symbol} does not apply to {_kinds(a, b)}.")

    def unary(self, symbol: str, value: Value) -> Value:
        if symbol == "!":
            return not truth(value)
        if not isinstance(value, float):
            raise MacroError(f"The sign {symbol} does not apply to {_kinds(value)}.")
        return -value if symbol == "-" else value

    def range(self, first: Value, step: Value, last: Value) -> list[float]:
        if not all(type(x) is float and math.isfinite(x) for x in (first, step, last)) or not step:
            raise MacroError("A range needs finite reals, and a step other than zero.")
        count = max((last - first) / step + 2, 0)
        self.spend(count)
        values: list[float] = []
        while (first <= last if step > 0 else first >= last) and len(values) < count:
            values.append(first)
            first += step
        return values

    def index(self, value: Value, indices: list[Value]) -> Value:
        if not isinstance(value, list | str | tuple):
            raise MacroError(f"A value of {_kinds(value)} cannot be indexed.")
        flat = [i for index in indices for i in (index if isinstance(index, list) else [index])]
        self.spend(len(flat))
        for i in flat:
            if not (isinstance(i, float) and i.is_integer() and 1 <= i <= len(value)):
                raise MacroError(f"The index {self.text(i)} is not one of 1 to {len(value)}.")
        items = [value[int(i) - 1] for i in flat]
        if isinstance(value, str):
            return "".join(items)
        return items[0] if len(items) == 1 else items

    def cast(self, kind: str, value: Value) -> Value:
        is_sequence = isinstance(value, list | tuple)
        if kind == "string":
            return self.text(value)
        if kind in ("array", "tuple"):
            items = value if is_sequence else [value]
            self.spend(len(items) // 16)
            return list(items) if kind == "array" else tuple(items)
        if is_sequence and len(value) == 1:
            return self.cast(kind, value[0])
        if kind == "bool" and isinstance(value, str) and value.lower() in ("true", "false"):
            return value.lower() == "true"
        try:
            return float(value) if kind == "real" else bool(float(value))
        except (TypeError, ValueError):
            raise MacroError(f"{self.text(value)[:40]!r} cannot be cast to {kind}.") from None

    def builtin(self, name: str, arguments: list[Value]) -> Value:
        if name in _REAL_FUNCTIONS and all(isinstance(x, float) for x in arguments):
            return self._real(name, _REAL_FUNCTIONS[name], *arguments)
        match name, arguments:
            case _, [value] if name in _TYPE_TESTS:
                return type(value) is _TYPE_TESTS[name]
            case "length", [list() | tuple() | str() as value]:
                return float(len(value))
            case "isempty" | "empty", [list() | tuple() | str() as value]:
                return not value
            case "sum", [list() as value] if all(isinstance(x, float) for x in value):
                self.spend(len(value))
                return sum(value, 0.0)
        raise MacroError(f"{name}() does not apply to {_kinds(*arguments)}.")

    def _real(self, name: str, function: Callable[..., float], *arguments: float) -> float:
        try:
            return float(function(*arguments))
        except TypeError:
            raise MacroError(f"{name}() does not take {len(arguments)} arguments.") from None
        except (ArithmeticError, ValueError):
            shown = " and ".join(map(self.text, arguments))
            raise MacroError(f"'{name}' has no finite value for {shown}.") from None

    def _key(self, value: Value) -> Hashable:
        """Equal for equal values. Unlike in Python, true is not 1."""
        self.spend(1)
        if isinstance(value, list | tuple):
            return type(value), tuple([self._key(item) for item in value])
        return TYPE_NAMES[type(value)], value

    def _product(self, a: list[Value], b: list[Value]) -> list[Value]:
        left, right = ([x if isinstance(x, tuple) else (x,) for x in side] for side in (a, b))
        self.spend(len(b) * sum(map(len, left)) + len(a) * sum(map(len, right)) + len(a) * len(b))
        return [x + y for x in left for y in right]

    def _set_operation(self, symbol: str, a: list[Value], b: list[Value]) -> list[Value]:
        if symbol == "-":
            removed = set(map(self._key, b))
            return [x for x in a if self._key(x) not in removed]
        present = set(map(self._key, a))
        if symbol == "&":
            return [x for x in b if self._key(x) in present]
        return a + [x for key, x in {self._key(x): x for x in b}.items() if key not in present]
