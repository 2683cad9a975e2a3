"""Give a model's shocks an estimated covariance."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from macrodiff.graph.expressions import Leaf
from macrodiff.model.blueprint import GIVEN, PARAM, Blueprint
from macrodiff.model.model import Model, structure_of
from macrodiff.model.structure import Structure


def with_covariance(model: Model, shocks: Sequence[int], estimated: np.ndarray) -> Model:
    """A parameter that is only a shock's standard deviation stays so, and takes the estimate."""
    blueprint = structure_of(model).blueprint
    graph, spreads, sizes = blueprint.graph, np.sqrt(estimated.diagonal()), []
    for at, spread in zip(shocks, spreads, strict=True):
        own = _size_parameter(blueprint, at)
        if own is not None:
            model = model.with_params({blueprint.params.labels[own.position]: spread})
        sizes.append(graph.constant(spread) if own is None else graph.leaf(*own))
    correlations = estimated / np.outer(spreads, spreads)
    np.fill_diagonal(correlations, 1.0)
    covariance = {pair: n for pair, n in blueprint.covariance.items() if not {*pair} & {*shocks}}
    for row, column in np.transpose(np.tril_indices(len(shocks))).tolist():
        factors = [graph.constant(correlations[row, column]), sizes[row], sizes[column]]
        covariance[shocks[row], shocks[column]] = graph.reduce("mul", factors)
    return Model(model._params, model._guess, Structure(replace(blueprint, covariance=covariance)))


def _size_parameter(blueprint: Blueprint, shock: int) -> Leaf | None:
    graph, variance = blueprint.graph, blueprint.covariance[shock, shock]
    used = graph.leaves([variance])
    if len(used) != 1 or used[0].kind != GIVEN:
        return None
    size = graph.leaf(*used[0])
    squares = graph.apply("mul", size, size), graph.apply("pow", size, graph.constant(2))
    elsewhere = [n for (i, j), n in blueprint.covariance.items() if i == j != shock] + [
        blueprint.baseline.params[leaf.position]
        for leaf in graph.leaves(blueprint.equations)
        if leaf.kind == PARAM
    ]
    return used[0] if variance in squares and used[0] not in graph.leaves(elsewhere) else None
