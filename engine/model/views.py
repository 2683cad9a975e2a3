"""The `y`, `x` and `p` that a model's functions receive, and the tracing of those functions."""

import functools
import re
import traceback
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from macrodiff.errors import ModelError, UnknownNameError
from macrodiff.graph.expressions import Graph, Leaf, Node
from macrodiff.graph.primitives import each
from macrodiff.graph.tracing import trace
from macrodiff.model.arguments import whole_number
from macrodiff.model.blueprint import EXOGENOUS, MAX_SHIFT, PARAM, STEADY, TIME, VARIABLE
from macrodiff.model.calculus import DERIVATIVE, refuse_derivative, time_derivative, tracing_model
from macrodiff.model.names import Names
from macrodiff.runtime.staging import Array, is_concrete

Access = tuple[str, str, int]
"""A kind of leaf, a name and a shift."""


_LETTERS = {VARIABLE: "y", EXOGENOUS: "x", PARAM: "p"}
TIME_NAMES = Names("time", {"": ()})
"""As the argument of kind TIME, this gives a function the time itself and no view."""
_SLIPS = {
    "Tracer' object is not callable|0-dimensional": (
        "calls or indexes a scalar. A lag of k is written y[-1].k."
    ),
    r"xor does not accept|operand type\(s\) for \^": "uses ^. In Python a power is written **.",
}


class View:
    """Values by name: `y.k` or `y["k"]`, `y[-1].k`, and `y.steady_state.k`."""

    __slots__ = ("_dated", "_kind", "_names", "_read", "_shift")

    def __init__(
        self, read: Callable[[Access], Array], kind: str, names: Names, dated: bool, shift: int = 0
    ) -> None:
        self._read, self._kind, self._names, self._dated = read, kind, names, dated
        self._shift = shift

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if name == "steady_state" and self._kind == VARIABLE and name not in self._names:
            return View(self._read, STEADY, self._names, dated=False)
        return self[name]

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return self._read((self._kind, key, self._shift))
        if not self._dated:
            raise ModelError(f"A {self._names.kind} takes no lead or lag here.")
        shift = whole_number(key, "A lead or lag", -MAX_SHIFT, MAX_SHIFT)
        return View(self._read, self._kind, self._names, True, self._shift + shift)

    def __iter__(self) -> Any:
        return iter(self._names)


def trace_function(
    graph: Graph,
    function: Callable[..., Any],
    arguments: Mapping[str, Names],
    what: str,
    *,
    dated: bool = False,
    continuous: bool = False,
    node_of: Callable[[Leaf], Node] | None = None,
) -> dict[Any, np.ndarray]:
    """The nodes of a function's results: by key, by position, or under None if there is one.

    The function gets a view for each kind of leaf in `arguments`. A first pass finds the names,
    leads and lags that it reads, and a second traces it with just those as inputs.
    """
    keys: list[Any] = []
    accesses: dict[Access, tuple[int, ...]] = {}

    def run(read: Callable[[Access], Array]) -> list[Array]:
        views = [
            read((TIME, "", 0))
            if kind == TIME
            else View(read, kind, names, dated and kind != PARAM)
            for kind, names in arguments.items()
        ]
        with tracing_model():
            results = _keyed(function(*views), what)
        keys[:] = results
        return [_real(value, key, what) for key, value in results.items()]

    def discover(placeholder: Array) -> list[Array]:
        def read(access: Access) -> Array:
            kind, name, shift = access
            if shift and continuous:
                raise ModelError(
                    f"{what} uses {_LETTERS[kind]}[{shift:+d}].{name}, but continuous time has no "
                    "leads or lags. Use macrodiff.D for a derivative."
                )
            homes = [other for other, names in arguments.items() if name in names]
            if homes and name not in names_of(kind):
                letter, noun = _LETTERS[homes[0]], arguments[homes[0]].kind
                raise UnknownNameError(f"{name!r} is declared as {noun}. Write {letter}.{name}.")
            accesses[access] = names_of(kind).locate(name)[1]
            return jnp.broadcast_to(placeholder, accesses[access])

        return run(read)

    def names_of(kind: str) -> Names:
        return arguments[VARIABLE if kind == STEADY else kind]

    def nodes(kind: str, name: str, shift: int) -> np.ndarray:
        make = node_of or (lambda leaf: graph.leaf(*leaf))
        return each(lambda at: make(Leaf(kind, at, shift)), names_of(kind).positions(name))

    try:
        jax.eval_shape(discover, np.zeros(()))
        closed = jax.make_jaxpr(
            lambda *inputs: run(dict(zip(accesses, inputs, strict=True)).__getitem__)
        )(*map(np.zeros, accesses.values()))
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise ModelError(
            f"{what}{_user_line(error)} needs the value of a variable or parameter in Python. Use "
            "jax.numpy in place of math or numpy, and jnp.where or jnp.maximum in place of if or "
            "max."
        ) from error
    except (IndexError, TypeError) as error:
        for symptom, advice in _SLIPS.items():
            if re.search(symptom, str(error)):
                raise ModelError(f"{what}{_user_line(error)} {advice}") from error
        raise
    if not is_concrete(closed.consts):
        raise ModelError(f"{what} uses a traced value from outside. Make it a parameter.")
    rule = functools.partial(time_derivative, graph) if continuous else refuse_derivative
    outputs = trace(graph, closed, [nodes(*access) for access in accesses], {DERIVATIVE: rule})
    return dict(zip(keys, outputs, strict=True))


def _keyed(results: Any, what: str) -> dict[Any, Any]:
    if results is None:
        raise ModelError(f"{what} returns nothing. Is the return statement missing?")
    if isinstance(results, Mapping):
        return dict(results)
    return dict(enumerate(results, 1)) if isinstance(results, list | tuple) else {None: results}


def _real(value: Any, key: Any, what: str) -> Array:
    place = what if key is None else f"{what}, at {key!r},"
    try:
        array = jnp.asarray(value)
    except (TypeError, ValueError):
        raise ModelError(f"{place} gives {value!r}, which is not a number or an array.") from None
    if array.dtype == np.bool_:
        raise ModelError(f"{place} gives a truth value. Write `left - right`, not `left == right`.")
    if jnp.iscomplexobj(array):
        raise ModelError(f"{place} gives a complex number.")
    return array.astype(np.float64)


def _user_line(error: Exception) -> str:
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if "site-packages" not in frame.filename and frame.filename != __file__:
            return f" ({frame.filename}, line {frame.lineno})"
    return ""
