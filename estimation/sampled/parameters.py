"""Which parameters are estimated, and where they start."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from macrodiff.errors import InputError
from macrodiff.estimation.sampled.record import Positions
from macrodiff.graph.expressions import ZERO, Leaf, Node
from macrodiff.growth.trends import declared_nodes
from macrodiff.model.arguments import numbers
from macrodiff.model.blueprint import EXOGENOUS, GIVEN, PARAM, STEADY
from macrodiff.model.model import Model, param_values, structure_of
from macrodiff.model.structure import Structure
from macrodiff.ode.dynamics import Dynamics
from macrodiff.ode.loops import LOOP
from macrodiff.runtime.staging import Array


def check_params(params: Any) -> None:
    if not hasattr(params, "__iter__") or not all(isinstance(name, str) for name in params):
        raise InputError(f"params must be a list of names or a dict of values, not {params!r}.")


def starting_values(model: Model, params: Any) -> dict[str, Array]:
    """For a list of names or a dict of values."""
    check_params(params)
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


def params_in(structure: Structure, nodes: Iterable[Node], observed: Positions) -> set[int]:
    """The positions of the parameters behind some nodes, and behind their series without data."""
    blueprint, graph, nodes = structure.blueprint, structure.graph, list(nodes)
    assumed = {x.position for x in graph.leaves(nodes) if x.kind == EXOGENOUS} - set(observed)
    nodes += [structure.part(declared_nodes).get((EXOGENOUS, at), ZERO) for at in assumed]
    nodes += [blueprint.baseline.exogenous[at] for at in assumed]
    nodes += [blueprint.baseline.params[p.position] for p in graph.leaves(nodes) if p.kind == PARAM]
    return {leaf.position for leaf in graph.leaves(nodes) if leaf.kind == GIVEN}


def without(structure: Structure, nodes: Iterable[Node], shocks: Positions) -> list[Node]:
    """The nodes when some shocks are zero."""
    return structure.graph.substitute(list(nodes), {Leaf(EXOGENOUS, at): ZERO for at in shocks}.get)


def behind_rates(structure: Structure, states: Positions) -> list[Node]:
    """All the nodes from which some states' rates are found."""
    graph, dynamics = structure.graph, structure.part(Dynamics)
    nodes = [dynamics.rate_program.outputs[at] for at in states]
    if any(leaf.kind == LOOP for leaf in graph.leaves(nodes)):
        nodes += dynamics.explicit([dynamics.equations[at] for at in dynamics.loop_equations])
    if any(leaf.kind == STEADY for leaf in graph.leaves(nodes)):
        nodes += structure.blueprint.equations
    return nodes
