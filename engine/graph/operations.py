"""The elementwise operations that a graph knows, for NumPy and for JAX.

Truth values are the floats 0 and 1.
"""

from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import numpy as np

Implementation = Callable[..., Any]
Operations = Mapping[str, Implementation]

_SAME_NAME = [
    "exp", "expm1", "log", "log1p", "sqrt", "cbrt", "abs", "sign", "floor", "ceil",
    "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh",
]  # fmt: skip

SMOOTH = frozenset(["add", "sub", "mul", "div", "neg", "pow", "exp", "log", "sin", "cos", "tanh"])
"""Those for which JAX's own derivatives are the graph's: they have no kink, tie or branch."""


def _special(xp: ModuleType) -> Any:
    if xp is np:
        import scipy.special

        return scipy.special
    import jax.lax

    return jax.lax


def _by_name(name: str) -> Implementation:
    return lambda xp, a: getattr(xp, name)(a)


# Each takes the array library, then its operands.
OPERATIONS: dict[str, Implementation] = {
    "add": lambda xp, a, b: a + b,
    "sub": lambda xp, a, b: a - b,
    "mul": lambda xp, a, b: a * b,
    "div": lambda xp, a, b: xp.divide(a, b),
    "neg": lambda xp, a: -a,
    "pow": lambda xp, a, b: xp.power(a, b),
    "max": lambda xp, a, b: xp.maximum(a, b),
    "min": lambda xp, a, b: xp.minimum(a, b),
    "lt": lambda xp, a, b: xp.where(a < b, 1.0, 0.0),
    "le": lambda xp, a, b: xp.where(a <= b, 1.0, 0.0),
    "eq": lambda xp, a, b: xp.where(a == b, 1.0, 0.0),
    "ne": lambda xp, a, b: xp.where(a != b, 1.0, 0.0),
    "select": lambda xp, test, a, b: xp.where(test != 0, a, b),
    "erf": lambda xp, a: _special(xp).erf(a),
    "erfc": lambda xp, a: _special(xp).erfc(a),
    "stop_gradient": lambda xp, a: a,
    **{name: _by_name(name) for name in _SAME_NAME},
}
