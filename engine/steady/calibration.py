"""Calibration: solve for parameters that give the steady state some wanted values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from macrodiff.errors import InputError, SolveError, listing
from macrodiff.graph.expressions import ONE, ZERO, Leaf, Node
from macrodiff.growth.solution import solve_growth
from macrodiff.growth.trends import declared_nodes, declared_path, detrend
from macrodiff.model.arguments import by_name, numbers
from macrodiff.model.blueprint import (
    EXOGENOUS,
    GIVEN,
    PARAM,
    PINNED,
    TIME,
    VARIABLE,
    Blueprint,
    Nodes,
)
from macrodiff.model.calculus import Dln
from macrodiff.model.define import trace_equations
from macrodiff.model.model import Model, given_by, structure_of
from macrodiff.model.names import Names
from macrodiff.model.structure import Structure
from macrodiff.model.system import Point
from macrodiff.results.base import failed, first_failure, only_if_solved
from macrodiff.runtime.staging import Array, choose, detached, namespace
from macrodiff.status import OK, Status
from macrodiff.steady.solution import baseline_guess, solve_steady, steady_result


def calibrate(
    model: Model,
    *,
    unknowns: Sequence[str],
    targets: Mapping[str, Any] | None = None,
    growth: Mapping[str, Any] | None = None,
) -> Model:
    """The model, with the parameters `unknowns` set so that its steady state meets `targets`.

    A target is a variable's value, `"hours": 0.3`, or under any name a function of `(y, x, p)` with
    its value, `"ratio": (lambda y, x, p: y.k / y.y, 10.0)`. The steady state and the unknowns are
    solved for together. Under `jit` or `vmap`, a failure leaves the unknowns NaN.

    On a growth path the targets hold at t = 0, and `growth` gives wanted rates by variable.
    """
    structure = structure_of(model)
    blueprint = structure.blueprint
    unknowns = [unknowns] if isinstance(unknowns, str) else list(unknowns)
    freed = [at for name in unknowns for at in blueprint.params.positions(name).ravel().tolist()]
    labels, nodes, wanted = _targets(
        structure, by_name(targets, "targets") | _rate_targets(blueprint, by_name(growth, "growth"))
    )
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
    if before.rates is None:
        solved = solve_steady(joint, start)
    else:
        rates = choose(before.status == OK, before.rates, declared_path(structure, guess).rates)
        rates = namespace(rates).concatenate([rates, np.zeros(len(freed))])
        solved = solve_growth(joint, start, undated=len(nodes), rates=rates)
    steady_result(joint, solved, throw=True, undated=len(nodes))
    size = blueprint.variables.size
    open_unknown = ((solved.held >= size) & (solved.held < size + len(freed))).any()
    left_open = namespace(solved.held).where(open_unknown, Status.SINGULAR, OK)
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
    blueprint = structure.blueprint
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
        found = trace_equations(blueprint, function, f"Target {name!r}")
        if list(found) != [None]:
            raise InputError(f"The function of target {name!r} must return one number or array.")
        wanted.append(numbers(target, f"Target {name}", found[None].shape).ravel())
        labels += Names("target", {name: found[None].shape}).labels
        nodes += found[None].ravel().tolist()
    return tuple(labels), tuple(nodes), wanted


def _reader(name: str) -> Any:
    return lambda y, x, p: y[name]


def _rate_targets(blueprint: Blueprint, growth: dict[str, Any]) -> dict[str, Any]:
    def rate_of(name: str) -> Any:
        positions = blueprint.variables.positions(name).ravel().tolist()
        if any((VARIABLE, at) not in blueprint.growth for at in positions):
            raise InputError(f"{name} is not listed in the model's `growth`, so its rate is zero.")
        if blueprint.continuous:
            return lambda y, x, p: Dln(y[name])
        return lambda y, x, p: jnp.log(y[name] / y[-1][name])

    return {f"growth of {name}": (rate_of(name), rate) for name, rate in growth.items()}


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

    def from_set_up(leaf: Leaf) -> Node | None:
        if leaf.kind not in set_up:
            return None
        return ZERO if blueprint.continuous and leaf.shift else set_up[leaf.kind][leaf.position]

    # The joint model has no exogenous series, so their trends become functions of the time.
    trends = {
        key: rate for key, rate in structure.part(declared_nodes).items() if key[0] == EXOGENOUS
    }
    static = (blueprint.static_equations or blueprint.equations) + targets
    equations = graph.substitute(
        detrend(blueprint, static, trends, graph.leaf(TIME, 0)), from_set_up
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
            exogenous=Names("exogenous series", {}),
            params=Names.of_scalars("parameter", inputs),
            growth={key: ZERO for key in blueprint.growth if key[0] == VARIABLE},
            equations=tuple(equations),
            equation_labels=blueprint.equation_labels
            + tuple(f"'target {name}'" for name in labels),
            closed_form={},
            guess_tolerance=0.0,
            static_equations=None,
        )
    )
