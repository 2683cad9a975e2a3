"""Calibration: solve for parameters that give the steady state some wanted values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from macrodiff.errors import InputError, SolveError, listing
from macrodiff.graph.expressions import ONE, Leaf, Node
from macrodiff.model.arguments import by_name, numbers
from macrodiff.model.blueprint import EXOGENOUS, GIVEN, PARAM, PINNED, VARIABLE, Nodes
from macrodiff.model.model import Model, given_by, structure_of
from macrodiff.model.names import Names
from macrodiff.model.structure import Structure
from macrodiff.model.system import Point
from macrodiff.model.views import trace_function
from macrodiff.results.base import failed, first_failure, only_if_solved
from macrodiff.runtime.staging import Array, choose, detached, namespace
from macrodiff.status import OK, Status
from macrodiff.steady.solution import baseline_guess, solve_steady, steady_result


def calibrate(model: Model, *, unknowns: Sequence[str], targets: Mapping[str, Any]) -> Model:
    """The model, with the parameters `unknowns` set so that its steady state meets `targets`.

    A target is a variable's value, `"hours": 0.3`, or under any name a function of `(y, x, p)` with
    its value, `"ratio": (lambda y, x, p: y.k / y.y, 10.0)`. The steady state and the unknowns are
    solved for together. Under `jit` or `vmap`, a failure leaves the unknowns NaN.
    """
    structure = structure_of(model)
    blueprint = structure.blueprint
    unknowns = [unknowns] if isinstance(unknowns, str) else list(unknowns)
    freed = [at for name in unknowns for at in blueprint.params.positions(name).ravel().tolist()]
    labels, nodes, wanted = _targets(structure, by_name(targets, "targets"))
    if not freed or len(set(freed)) != len(freed) or len(freed) != len(nodes):
        raise InputError(
            "Calibration needs one unknown for each target, each named once. There are "
            f"{len(nodes)} target values and {len(freed)} unknown ones."
        )
    joint = structure.part(_joint_problem, tuple(freed), nodes, labels)

    guess, given = baseline_guess(model), given_by(model)
    before = solve_steady(structure, detached(guess))
    values = choose(before.status == OK, before.point.values, guess.values)
    xp = namespace(guess, values, wanted)
    start = Point(
        xp.concatenate([given.values, given.pinned, *wanted]),
        np.zeros(0),
        xp.concatenate([values, guess.params[np.array(freed)]]),
    )
    solved = solve_steady(joint, start)
    steady_result(joint, solved, throw=True)
    size = blueprint.variables.size
    left_open = namespace(solved.held).where((solved.held >= size).any(), Status.SINGULAR, OK)
    if failed(left_open):
        raise SolveError(f"The targets do not determine {listing(unknowns)}.", Status.SINGULAR)
    found = only_if_solved(solved.point.values, first_failure(solved.status, left_open))

    shapes = Names("parameter", {name: blueprint.params.locate(name)[1] for name in unknowns})
    calibrated = model.with_params({name: shapes.take(found[size:], name) for name in unknowns})
    names = blueprint.variables
    return calibrated.with_guess({name: names.take(found[:size], name) for name in names})


def _targets(
    structure: Structure, targets: dict[str, Any]
) -> tuple[tuple[str, ...], Nodes, list[Array]]:
    """Each scalar target's label and node, and the wanted values."""
    blueprint, graph = structure.blueprint, structure.graph
    views = {VARIABLE: blueprint.variables, EXOGENOUS: blueprint.exogenous, PARAM: blueprint.params}
    labels: list[str] = []
    nodes: list[Node] = []
    wanted = []
    for name, target in targets.items():
        if callable(target):
            raise InputError(f"Target {name!r} needs a value: write (function, value).")
        if isinstance(target, tuple) and len(target) == 2 and callable(target[0]):
            function, target = target
        else:
            blueprint.variables.locate(name)
            function = _reader(name)
        found = trace_function(graph, function, views, f"Target {name!r}")
        if list(found) != [None]:
            raise InputError(f"The function of target {name!r} must return one number or array.")
        wanted.append(numbers(target, f"Target {name}", found[None].shape).ravel())
        labels += Names("target", {name: found[None].shape}).labels
        nodes += found[None].ravel().tolist()
    return tuple(labels), tuple(nodes), wanted


def _reader(name: str) -> Any:
    return lambda y, x, p: y[name]


def _joint_problem(
    structure: Structure, freed: tuple[int, ...], targets: Nodes, labels: tuple[str, ...]
) -> Structure:
    """A model in which the unknowns are variables and the targets are equations.

    Its parameters are the given values, the pins and the wanted values, in that order.
    """
    blueprint, graph = structure.blueprint, structure.graph
    variables, params = blueprint.variables.size, blueprint.params.size

    def from_user(leaf: Leaf) -> Node:
        if leaf.position not in freed:
            return graph.leaf(PARAM, leaf.position + params * (leaf.kind == PINNED))
        return (
            graph.leaf(VARIABLE, variables + freed.index(leaf.position))
            if leaf.kind == GIVEN
            else ONE
        )

    set_up = {
        PARAM: graph.substitute(blueprint.baseline.params, from_user),
        EXOGENOUS: graph.substitute(blueprint.baseline.exogenous, from_user),
    }
    equations = graph.substitute(
        (blueprint.static_equations or blueprint.equations) + targets,
        lambda leaf: set_up[leaf.kind][leaf.position] if leaf.kind in set_up else None,
    )
    for number in range(len(targets)):
        value = graph.leaf(PARAM, 2 * params + number)
        equations[variables + number] = graph.apply("sub", equations[variables + number], value)
    names = blueprint.params.labels
    inputs = [*names, *(f"{name} is set" for name in names), *(f"wanted {name}" for name in labels)]
    return Structure(
        replace(
            blueprint,
            name=f"{blueprint.name} with targets",
            variables=Names.of_scalars(
                "variable", [*blueprint.variables.labels, *(names[at] for at in freed)]
            ),
            params=Names.of_scalars("parameter", inputs),
            equations=tuple(equations),
            equation_labels=blueprint.equation_labels
            + tuple(f"'target {name}'" for name in labels),
            closed_form={},
            guess_tolerance=0.0,
            static_equations=None,
        )
    )
