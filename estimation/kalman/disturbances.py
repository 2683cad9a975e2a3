"""Standard deviations and correlations, of shocks and of measurement errors, as parameters."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import InputError, ModelError, unknown_name
from macrodiff.estimation.kalman.inputs import only_if_covariance
from macrodiff.graph.expressions import ZERO, Graph, Node
from macrodiff.model.arguments import frozen, numbers
from macrodiff.model.blueprint import EXOGENOUS, GIVEN, VARIABLE, Blueprint, Estimation
from macrodiff.model.model import Model, given_by, structure_of
from macrodiff.model.names import Names
from macrodiff.model.structure import Structure
from macrodiff.runtime.staging import Array, namespace

_LABEL = r"([^\s,\[]+(?:\[[\d,]+\])?)"
_NAME = re.compile(rf"\s*(?:stderr\s+{_LABEL}|corr\s+{_LABEL}\s*,\s*{_LABEL})\s*")


class Moment(NamedTuple):
    """A standard deviation if `row` and `column` are equal, and else a correlation."""

    name: str
    kind: str
    row: int
    column: int


def moment_named(blueprint: Blueprint, name: Any) -> Moment | None:
    """What `stderr a` or `corr a, b` stands for. None for any other name."""
    found = _NAME.fullmatch(name) if isinstance(name, str) else None
    if not found:
        return None
    labels = [label for label in found.groups() if label]
    shocks, variables = blueprint.exogenous.labels, blueprint.variables.labels
    for label in labels:
        if label not in shocks + variables:
            raise unknown_name(f"shock or variable in {name!r}:", label, shocks + variables)
    kind, known = (EXOGENOUS, shocks) if labels[0] in shocks else (VARIABLE, variables)
    if len({label for label in labels if label in known}) < len(labels):
        raise InputError(f"{name!r} needs two different shocks, or two different variables.")
    places = sorted(map(known.index, labels))
    name = f"{'stderr' if found[1] else 'corr'} {', '.join(known[at] for at in places)}"
    return Moment(name, kind, places[-1], places[0])


def settings_of(blueprint: Blueprint) -> Estimation:
    """Without a file's, all covariances count as correlations, as `discrete` takes them."""
    if blueprint.estimation is not None:
        return blueprint.estimation
    graph, entries, correlations = blueprint.graph, blueprint.covariance, {}
    for (row, column), node in entries.items():
        if row != column:
            scale = _scale(graph, entries, row, column)
            ratio = graph.apply("div", node, scale)
            varies = graph.apply("lt", ZERO, scale)
            correlations[EXOGENOUS, row, column] = graph.apply("select", varies, ratio, ZERO)
    return Estimation(correlations=correlations)


def present_value(model: Model, moment: Moment) -> Array | None:
    """None if the model does not give one."""
    structure, (_, kind, row, column) = structure_of(model), moment
    settings = settings_of(structure.blueprint)
    entries = structure.blueprint.covariance if kind == EXOGENOUS else settings.errors
    if moment[1:] in settings.correlations:
        return structure.set_up([settings.correlations[moment[1:]]], given_by(model))[0]
    if entries.get((row, column), ZERO) == ZERO:
        return None
    nodes = [entries[row, column], _scale(structure.graph, entries, row, column)]
    value, scale = structure.set_up(nodes, given_by(model))
    xp = namespace(value)
    return xp.sqrt(value) if row == column else value / xp.where(scale > 0, scale, np.inf)


def covariance_of(
    model: Model, entries: Mapping[tuple[int, int], Node], chosen: Sequence[int]
) -> Array:
    """The rows and columns that are `chosen`. NaN unless it is positive semi-definite."""
    used = [pair for pair in entries if pair[0] in chosen and pair[1] in chosen]
    if not used:
        return np.zeros((len(chosen), len(chosen)))
    nodes = [ZERO, *(entries[pair] for pair in used)]
    index = np.zeros((len(chosen), len(chosen)), int)
    for at, pair in enumerate(used, 1):
        row, column = map(chosen.index, pair)
        index[row, column] = index[column, row] = at
    matrix = structure_of(model).set_up(nodes, given_by(model))[index]
    return only_if_covariance(matrix, all(row == column for row, column in used))


def check_errors(covariance: Array) -> None:
    """Of the measurement errors, from `covariance_of`."""
    if not np.isfinite(covariance).all():
        raise ModelError("The covariance of the measurement errors is not positive semi-definite.")


def with_moments(model: Model, values: Mapping[Moment, Any]) -> Model:
    """The model with a parameter for each of these moments, at these values."""
    structure = structure_of(model)
    if added := tuple(one for one in values if one.name not in structure.blueprint.params):
        structure = structure.part(_with_parameters, added)
    params = {one.name: frozen(numbers(value, one.name, ())) for one, value in values.items()}
    return Model(model._params | params, model._guess, structure)


def _with_parameters(structure: Structure, moments: Iterable[Moment]) -> Structure:
    old, graph, settings = structure.blueprint, structure.graph, settings_of(structure.blueprint)
    entries = {EXOGENOUS: dict(old.covariance), VARIABLE: dict(settings.errors)}
    correlations = dict(settings.correlations)
    leaves = {one: graph.leaf(GIVEN, at) for at, one in enumerate(moments, old.params.size)}
    for (_, kind, row, column), leaf in leaves.items():
        if row == column:
            entries[kind][row, row] = graph.apply("mul", leaf, leaf)
        else:
            correlations[kind, row, column] = leaf
    for (kind, row, column), node in correlations.items():
        scale = _scale(graph, entries[kind], row, column)
        entries[kind][row, column] = graph.apply("mul", node, scale)
    baseline, *requests = (
        replace(request, params=(*request.params, *leaves.values()))
        for request in (old.baseline, *old.experiment.steady_requests)
    )
    return Structure(
        replace(
            old,
            params=Names(old.params.kind, old.params.shapes | {one.name: () for one in leaves}),
            defaults={**old.defaults, **{one.name: np.nan for one in leaves}},
            baseline=baseline,
            experiment=replace(old.experiment, steady_requests=tuple(requests)),
            covariance=entries[EXOGENOUS],
            estimation=replace(settings, errors=entries[VARIABLE], correlations=correlations),
        )
    )


def _scale(graph: Graph, entries: Mapping[tuple[int, int], Node], row: int, column: int) -> Node:
    """The product of two standard deviations. That of a square is smooth down to zero."""

    def spread(at: int) -> Node:
        variance = entries.get((at, at), ZERO)
        factors = graph.operands[variance]
        if graph.operations[variance] == "mul" and len(factors) == 2 and factors[0] == factors[1]:
            return graph.apply("abs", factors[0])
        return graph.apply("sqrt", variance)

    return graph.apply("mul", spread(row), spread(column))
