"""Variants of a model: replace an equation, freeze a variable, remove a lag."""

from collections.abc import Callable
from typing import Any

import numpy as np

from macrodiff.errors import InputError, ModelError, SolveError
from macrodiff.graph.derivatives import directional
from macrodiff.graph.expressions import ONE, ZERO, Leaf, Node
from macrodiff.graph.isolation import degrees
from macrodiff.model.arguments import by_name, numbers
from macrodiff.model.blueprint import PARAM, VARIABLE
from macrodiff.model.define import trace_equations
from macrodiff.model.draft import Draft
from macrodiff.model.equation_lookup import find_equations, own_equations
from macrodiff.model.model import Model, structure_of
from macrodiff.model.structure import Structure
from macrodiff.results.steady import SteadyState
from macrodiff.steady.solution import steady_state


def with_equations(model: Model, function: Callable[..., Any], params: Any) -> Model:
    draft = Draft(model)
    if not callable(function):
        raise InputError(
            "with_equations takes a function like the model's own: "
            'lambda y, x, p: {"name": residual}.'
        )
    for name, value in by_name(params, "params").items():
        draft.add_param(name, value)

    def keyed(*views: Any) -> Any:
        residuals = function(*views)
        if not hasattr(residuals, "keys") or not residuals:
            raise ModelError("The new equations must be a dict by the names of the old ones.")
        return residuals

    keyed.__wrapped__ = function  # type: ignore[attr-defined]  # So its signature is the user's.
    for key, nodes in trace_equations(draft.blueprint, keyed, "The new equations").items():
        positions = find_equations(draft.blueprint, key)
        if nodes.size != len(positions):
            raise ModelError(
                f"Equation {key!r} has {len(positions)} element(s), but its replacement has "
                f"{nodes.size}."
            )
        for position, node in zip(positions, nodes.ravel().tolist(), strict=True):
            draft.replace(position, node)
    return draft.finish(moves_steady_state=True)


def with_frozen(model: Model, variables: Any, equations: Any) -> Model:
    draft, structure = Draft(model), structure_of(model)
    blueprint, graph = structure.blueprint, structure.graph
    levels, own = _chosen(structure, variables, equations)
    for name, level in levels.items():
        positions = blueprint.variables.positions(name)
        stem = name.replace("[", "_").replace(",", "_").removesuffix("]") + "_frozen"
        if level is None:
            level = _rest(model, name)[name]
        level = numbers(level, f"The frozen level of {name}", positions.shape)
        targets = draft.add_param(stem, level)
        if any((VARIABLE, at) in blueprint.growth for at in positions.ravel().tolist()):
            rates = draft.add_param(f"{stem}_growth", _rest(model, name).growth[name])
            trends = draft.add_trend(f"{stem}_trend", positions.shape, rates)
            targets = [graph.apply("mul", *pair) for pair in zip(targets, trends, strict=True)]
        for at, equation, target in zip(
            positions.ravel().tolist(), own[name], targets, strict=True
        ):
            draft.replace(equation, graph.apply("sub", graph.leaf(VARIABLE, at), target))
    return draft.finish(moves_steady_state=any(level is not None for level in levels.values()))


def without_lag(model: Model, variables: Any, equations: Any) -> Model:
    draft, structure = Draft(model), structure_of(model)
    speeds, own = _chosen(structure, variables, equations)
    for name, speed in speeds.items():
        positions = structure.blueprint.variables.positions(name).ravel().tolist()
        for position, equation in zip(positions, own[name], strict=True):
            draft.replace(equation, _target(structure, equation, position, speed))
    return draft.finish(moves_steady_state=False)


def _chosen(
    structure: Structure, variables: Any, equations: Any
) -> tuple[dict[str, Any], dict[str, list[int]]]:
    """What is given for each variable, or None, and the positions of its equations."""
    listed = [variables] if isinstance(variables, str) else variables
    if isinstance(listed, list | tuple) and all(isinstance(name, str) for name in listed):
        listed = dict.fromkeys(listed)
    if not hasattr(listed, "keys") or not len(listed):
        raise InputError(
            f"variables must be a name, a list of names or a dict by name, not {variables!r}."
        )
    given, named = by_name(listed, "variables"), by_name(equations, "equations")
    if extra := [name for name in named if name not in given]:
        raise InputError(f"equations has an entry for {extra[0]!r}, which is not in variables.")
    return given, {name: own_equations(structure, name, named.get(name)) for name in given}


def _rest(model: Model, name: str) -> SteadyState:
    try:
        return steady_state(model)
    except SolveError as error:
        error.args = (f"Freezing {name} needs the model's steady state. {error.args[0]}",)
        raise


def _target(structure: Structure, equation: int, position: int, speed: Any) -> Node:
    """The equation once its variable adjusts at once."""
    blueprint, graph = structure.blueprint, structure.graph
    node, level = blueprint.equations[equation], Leaf(VARIABLE, position)
    name, where = blueprint.variables.labels[position], structure.describe_equations([equation])
    lags = [
        leaf
        for leaf in graph.leaves([node])
        if leaf[:2] == level[:2] and (leaf.shift > 0 if blueprint.continuous else leaf.shift < 0)
    ]
    if not lags:
        noun = "derivative" if blueprint.continuous else "lag"
        raise InputError(f"There is no {noun} of {name} to remove from {where}.")
    if speed is None:
        instead = ZERO if blueprint.continuous else graph.leaf(*level)
        (node,) = graph.substitute([node], dict.fromkeys(lags, instead).get)
    else:
        node = _at_infinite_speed(structure, node, speed, where)
    (slope,) = directional(graph, [node], lambda leaf: ONE if leaf == level else ZERO)
    if slope == ZERO or set(lags) & set(graph.leaves([node])):
        raise InputError(
            f"Without its lag, {where} gives {name} no target, so it is not a partial adjustment"
            f"{'' if speed is None else f' at the speed {speed}'}. Use with_equations."
        )
    return node


def _at_infinite_speed(structure: Structure, node: Node, speed: Any, where: str) -> Node:
    """The terms that the speed multiplies."""
    blueprint, graph = structure.blueprint, structure.graph
    if not blueprint.continuous:
        raise InputError("In discrete time a lag is removed without a speed. Give only the names.")
    if not isinstance(speed, str):
        raise InputError(f"A speed is the name of a parameter, not {speed!r}.")
    leaves = {Leaf(PARAM, int(at)) for at in np.ravel(blueprint.params.positions(speed))}
    if degrees(graph, [node], leaves.__contains__)[node] != 1:
        raise InputError(f"{speed} is not a speed of {where}: it must multiply some of its terms.")
    return directional(graph, [node], lambda leaf: ONE if leaf in leaves else ZERO)[0]
