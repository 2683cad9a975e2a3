"""The set-up nodes of a model written in Python: its parameters, and what follows from them."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from macrodiff.errors import ModelError, unknown_name
from macrodiff.graph.expressions import Graph, Node
from macrodiff.graph.primitives import each
from macrodiff.model.arguments import numbers
from macrodiff.model.blueprint import GIVEN, PARAM, Nodes, derived_param
from macrodiff.model.names import Names
from macrodiff.model.views import trace_function
from macrodiff.runtime.staging import Array, is_concrete


class SetUp:
    """The parameters of a new model, and other values as functions of them."""

    def __init__(self, params: dict[str, Any], derived: dict[str, Any]) -> None:
        graph = self.graph = Graph()
        self.defaults = {name: numbers(v, f"Parameter {name}") for name, v in params.items()}
        self.names = names_of("parameter", self.defaults)
        self.nodes = {
            name: each(lambda at: graph.leaf(GIVEN, at), self.names.positions(name))
            for name in params
        }
        for name, formula in derived.items():
            if not callable(formula):
                raise ModelError(f"Derived parameter {name} must be a function: lambda p: ...")
            nodes = self.value(formula, f"Derived parameter {name}")
            self.names = names_of("parameter", self.nodes | {name: nodes})
            self.nodes[name] = each(
                lambda at, node: derived_param(graph, at, node), self.names.positions(name), nodes
            )

    def values(self, values: dict[str, Any], what: str) -> dict[str, np.ndarray]:
        return {name: self.value(value, f"{what} {name}") for name, value in values.items()}

    def value(self, value: Any, what: str) -> np.ndarray:
        """The nodes of a number, an array or a function of `p`."""
        if not callable(value):
            if not is_concrete(value):
                raise ModelError(f"{what} is a traced value. Make it a function of a parameter.")
            return each(self.graph.constant, numbers(value, what))
        known = flat(self.nodes)
        return trace_function(
            self.graph,
            lambda p: jnp.asarray(value(p)),
            {PARAM: self.names},
            what,
            node_of=lambda leaf: known[leaf.position],
        )[None]

    def covariance(
        self, spreads: dict[str, np.ndarray], correlations: dict[Any, Any]
    ) -> dict[tuple[int, int], Node]:
        graph, names, sizes = self.graph, names_of("shock", spreads), flat(spreads)
        covariance = {(at, at): graph.apply("mul", node, node) for at, node in enumerate(sizes)}
        for label, node in zip(names.labels, sizes, strict=True):
            if (graph.value(node) or 0) < 0:
                raise ModelError(f"The standard deviation of {label} is negative.")
        for pair, value in correlations.items():
            if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
                raise ModelError(
                    f"A key of correlations must be a pair of two shocks, not {pair!r}."
                )
            for label in pair:
                if label not in names.labels:
                    raise unknown_name("shock", label, names.labels)
            column, row = sorted(names.labels.index(label) for label in pair)
            if (row, column) in covariance:
                raise ModelError(f"correlations gives the pair {pair!r} twice.")
            correlation = self.value(value, f"The correlation of {pair}")
            if correlation.ndim or abs(graph.value(int(correlation)) or 0) > 1:
                raise ModelError(f"The correlation of {pair} must be one number from -1 to 1.")
            factors = [int(correlation), sizes[row], sizes[column]]
            covariance[row, column] = graph.reduce("mul", factors)
        return covariance


def names_of(kind: str, arrays: Mapping[str, Array]) -> Names:
    return Names(kind, {name: array.shape for name, array in arrays.items()})


def flat(arrays: Mapping[Any, np.ndarray]) -> Nodes:
    return tuple(node for nodes in arrays.values() for node in nodes.ravel().tolist())
