"""Which parameters lie behind the equations of a continuous model."""

from collections.abc import Iterable

from macrodiff.estimation.fitting.parameters import given_in
from macrodiff.estimation.sampled.record import Positions
from macrodiff.graph.expressions import ZERO, Leaf, Node
from macrodiff.growth.trends import declared_nodes
from macrodiff.model.blueprint import EXOGENOUS, PARAM, STEADY
from macrodiff.model.structure import Structure
from macrodiff.ode.dynamics import Dynamics
from macrodiff.ode.loops import LOOP


def params_in(structure: Structure, nodes: Iterable[Node], observed: Positions) -> set[int]:
    """The positions of the parameters behind some nodes, and behind their series without data."""
    blueprint, graph, nodes = structure.blueprint, structure.graph, list(nodes)
    assumed = {x.position for x in graph.leaves(nodes) if x.kind == EXOGENOUS} - set(observed)
    nodes += [structure.part(declared_nodes).get((EXOGENOUS, at), ZERO) for at in assumed]
    nodes += [blueprint.baseline.exogenous[at] for at in assumed]
    nodes += [blueprint.baseline.params[p.position] for p in graph.leaves(nodes) if p.kind == PARAM]
    return given_in(graph, nodes)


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
