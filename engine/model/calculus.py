"""Time derivatives in the equations of a continuous model.

`D` is a JAX primitive with no value of its own. The tracer replaces it with the total derivative
of its operand's nodes, in which a leaf's `shift` is the order of the derivative.
"""

import contextlib
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NoReturn

import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from macrodiff.errors import ModelError
from macrodiff.graph.derivatives import directional
from macrodiff.graph.expressions import ONE, ZERO, Graph, Leaf, Node
from macrodiff.model.arguments import whole_number
from macrodiff.model.blueprint import EXOGENOUS, TIME, VARIABLE
from macrodiff.runtime.staging import Array

MAX_ORDER = 8
"""The highest derivative, counting those that index reduction adds."""

_tracing = ContextVar("tracing a model", default=False)


def D(expression: Any, order: int = 1) -> Array:
    """The total time derivative of an expression of variables, exogenous series and time."""
    if not _tracing.get():
        refuse_derivative()
    result = jnp.asarray(expression, dtype=np.float64)
    for _ in range(whole_number(order, "The order of a derivative", 1, MAX_ORDER)):
        result = DERIVATIVE.bind(result)
    return result


def Dln(expression: Any) -> Array:
    """The growth rate of an expression: `D(expression) / expression`."""
    return D(expression) / jnp.asarray(expression)


def time_derivative(graph: Graph, nodes: Sequence[Node]) -> list[Node]:
    def rate(leaf: Leaf) -> Node:
        if leaf.kind not in (VARIABLE, EXOGENOUS):
            return ONE if leaf.kind == TIME else ZERO
        if leaf.shift >= MAX_ORDER:
            raise ModelError(f"The model needs a derivative above the limit of order {MAX_ORDER}.")
        return graph.leaf(leaf.kind, leaf.position, leaf.shift + 1)

    return directional(graph, nodes, rate)


def derivative_label(name: str, order: int) -> str:
    """As messages and `history` write it: `K`, `D(K)`, `D(K, 2)`."""
    return name if order == 0 else f"D({name})" if order == 1 else f"D({name}, {order})"


@contextlib.contextmanager
def tracing_model() -> Iterator[None]:
    token = _tracing.set(True)
    try:
        yield
    finally:
        _tracing.reset(token)


def refuse_derivative(*_: Any) -> NoReturn:
    raise ModelError(
        "D and Dln can be used only in the equations of a model made by macrodiff.continuous. In "
        "discrete time, write a difference: y.k - y[-1].k."
    )


def _refuse_autodiff(*_: Any) -> NoReturn:
    raise ModelError("D cannot be used inside jax.grad or jax.jvp. Apply it to their result.")


DERIVATIVE = Primitive("D")
DERIVATIVE.def_impl(refuse_derivative)
DERIVATIVE.def_abstract_eval(lambda operand: operand)
mlir.register_lowering(DERIVATIVE, refuse_derivative)
ad.primitive_jvps[DERIVATIVE] = _refuse_autodiff
batching.primitive_batchers[DERIVATIVE] = lambda values, axes: (DERIVATIVE.bind(*values), axes[0])
