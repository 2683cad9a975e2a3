"""Which of a model's parameters are estimated, and where they start."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from macrodiff.graph.expressions import Graph, Node
from macrodiff.model.arguments import numbers
from macrodiff.model.blueprint import GIVEN
from macrodiff.model.model import Model, param_values, structure_of
from macrodiff.runtime.staging import Array


def starting_values(model: Model, params: Any) -> dict[str, Array]:
    """For a list of names or a dict of values."""
    names, values = structure_of(model).blueprint.params, param_values(model)
    start = {name: names.take(values, name) for name in params}
    if hasattr(params, "keys"):
        return {k: numbers(params[k], f"The start of {k}", np.shape(v)) for k, v in start.items()}
    return start


def free_params(model: Model, positions: Collection[int]) -> list[str]:
    """Those with a value of their own. An array that is only partly there is listed by element."""
    names = structure_of(model).blueprint.params
    found: list[str] = []
    for name in model.params:
        every = names.positions(name).ravel().tolist()
        used = [names.labels[at] for at in every if at in positions]
        found += [name] if len(used) == len(every) else used
    return found


def given_in(graph: Graph, nodes: Iterable[Node]) -> set[int]:
    """The positions of the parameters with values of their own that some nodes use."""
    return {leaf.position for leaf in graph.leaves(nodes) if leaf.kind == GIVEN}
