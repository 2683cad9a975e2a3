"""A Python function in place of a _steadystate.m file."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from macrodiff.errors import ModelError, unknown_name
from macrodiff.graph.expressions import Graph, Node, Opaque
from macrodiff.model.blueprint import EXOGENOUS, PARAM
from macrodiff.model.names import Names
from macrodiff.model.views import View, trace_function

Function = Callable[..., Any]
Key = tuple[str, str]

_STEP = 6e-6
"""Of a central difference, relative to the input."""


def formulas_of(
    graph: Graph,
    function: Function,
    names: Mapping[str, list[str]],
    values: Mapping[str, Sequence[float]],
) -> dict[str, Node]:
    """The function's results by name. It is tried at `values`, by kind, if JAX cannot trace it."""
    groups = {
        EXOGENOUS: Names.of_scalars("exogenous series", names[EXOGENOUS]),
        PARAM: Names.of_scalars("parameter", names[PARAM]),
    }
    try:
        traced = trace_function(graph, function, groups, "steady_state")
    except Exception:  # A mistake of the function's own comes again with plain numbers.
        traced = None
    if traced is None:
        return _called(graph, function, groups, values)
    if not all(isinstance(name, str) and nodes.size == 1 for name, nodes in traced.items()):
        raise ModelError("steady_state must return a dict with one number for each name.")
    return {name: int(nodes.item()) for name, nodes in traced.items()}


def _called(
    graph: Graph,
    function: Function,
    groups: Mapping[str, Names],
    values: Mapping[str, Sequence[float]],
) -> dict[str, Node]:
    """For a function such as SciPy's root finders. Its derivatives are central differences."""
    inputs: dict[Key, float] = {}

    def run(read: Callable[[Key], float]) -> Any:
        return function(*(View(lambda x: read(x[:2]), k, x, False) for k, x in groups.items()))

    def first_read(key: Key) -> float:
        kind, name = key
        if name not in groups[kind]:
            raise unknown_name(groups[kind].kind, name, groups[kind].labels)
        return inputs.setdefault(key, values[kind][groups[kind].labels.index(name)])

    first = run(first_read)
    if not isinstance(first, Mapping) or any(np.size(value) != 1 for value in first.values()):
        raise ModelError("steady_state must return a dict with one number for each name.")

    def on_host(vector: np.ndarray) -> np.ndarray:
        given = dict(zip(inputs, np.asarray(vector).tolist(), strict=True))
        try:
            results = run(given.__getitem__)
            return np.array([np.ravel(results[name])[0] for name in first], float)
        except Exception:  # Compiled code cannot raise. The solver reports what is not finite.
            return np.full(len(first), np.nan)

    @jax.custom_jvp
    def called(vector: jax.Array) -> jax.Array:
        shape = jax.ShapeDtypeStruct((len(first),), np.float64)
        return jax.pure_callback(on_host, shape, vector, vmap_method="sequential")

    @called.defjvp
    def differences(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
        (vector,), (tangent,) = primals, tangents
        steps = jax.lax.stop_gradient(_STEP * jnp.maximum(abs(vector), 1e-2))
        ahead, behind = (jax.vmap(called)(vector + sign * jnp.diag(steps)) for sign in (1, -1))
        return called(vector), tangent @ ((ahead - behind) / (2 * steps[:, None]))

    if not inputs:
        return {name: graph.constant(np.ravel(value)[0]) for name, value in first.items()}
    leaves = [graph.leaf(kind, groups[kind].labels.index(name)) for kind, name in inputs]
    return dict(
        zip(first, graph.call(Opaque(called, len(first)), leaves, range(len(first))), strict=True)
    )
