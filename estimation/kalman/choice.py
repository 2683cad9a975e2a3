"""Which parameters of a model are estimated, from which starts and within which bounds."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import InputError, MacrodiffWarning, listing, unknown_name
from macrodiff.estimation.fitting.parameters import given_in
from macrodiff.estimation.kalman.disturbances import (
    Moment,
    moment_named,
    present_value,
    settings_of,
    with_moments,
)
from macrodiff.graph.expressions import Node
from macrodiff.model.arguments import by_name, numbers
from macrodiff.model.blueprint import PARAM, VARIABLE, Blueprint, Estimated
from macrodiff.model.model import Model, given_by, param_values, structure_of
from macrodiff.runtime.staging import Array, is_concrete


class Choice(NamedTuple):
    model: Model
    """At the starting values, with a parameter for each standard deviation or correlation."""
    start: dict[str, Array]
    bounds: dict[str, tuple[Any, Any]]


def choose_params(
    model: Model, params: Any, spreads: Mapping[str, float], inputs: Sequence[str], errors: Any
) -> Choice:
    """`spreads` are those of the observed variables' data, and `inputs` the observed series."""
    blueprint = structure_of(model).blueprint
    entries = {entry.name: entry for entry in settings_of(blueprint).params}
    if params is None:
        params = list(entries) or _everything(model, inputs)
    given = by_name(params, "params") if hasattr(params, "keys") else dict.fromkeys(params)
    moments: dict[Moment, Any] = {}
    for entry in entries.values():  # What only estimated_params gives a value.
        moment = moment_named(blueprint, entry.name)
        if moment and entry.start is not None and present_value(model, moment) is None:
            moments[moment] = _value(model, entry.start)
    for name, value in by_name(errors, "measurement_errors").items():
        if name not in spreads or not (moment := moment_named(blueprint, f"stderr {name}")):
            raise unknown_name("observed variable in measurement_errors:", name, spreads)
        moments[moment] = value
    model = with_moments(model, moments)

    start, bounds, moments = {}, {}, {}
    for name, value in given.items():
        moment = moment_named(blueprint, name)
        name = moment.name if moment else name
        entry = entries.get(name, Estimated(name))
        if moment:
            _check_role(blueprint, moment, spreads, inputs)
            value = _moment_start(model, moment, entry, spreads) if value is None else value
            moments[moment] = value
        elif value is None:
            value = _param_start(model, entry)
        start[name] = numbers(value, f"The start of {name}")
        widest = (-np.inf, np.inf) if not moment else (0, np.inf) if "stderr " in name else (-1, 1)
        limits = [
            limit if node is None else float(np.clip(_value(model, node), *widest))
            for node, limit in zip((entry.lower, entry.upper), widest, strict=True)
        ]
        if np.isfinite(limits).any():
            bounds[name] = (limits[0], limits[1])
    _warn_of_followers(model, [name for name in start if name in blueprint.params])
    return Choice(with_moments(model, moments).with_params(start), start, bounds)


def _everything(model: Model, inputs: Sequence[str]) -> list[str]:
    """The free parameters that matter, and the standard deviations that none of them sets."""
    blueprint = structure_of(model).blueprint
    settings, names = settings_of(blueprint), blueprint.params
    moments = [*blueprint.covariance.values(), *settings.errors.values(), *settings.trends.values()]
    baseline = blueprint.baseline
    used = given_in(blueprint.graph, [*_used_params(blueprint), *baseline.exogenous, *moments])
    used |= given_in(
        blueprint.graph, [x for (kind, _), x in blueprint.growth.items() if kind != VARIABLE]
    )
    chosen = [name for name in model.params if used & set(names.positions(name).ravel().tolist())]
    for at, name in enumerate(blueprint.exogenous.labels):
        variance = blueprint.covariance.get((at, at))
        if variance is not None and blueprint.graph.value(variance) and name not in inputs:
            chosen.append(f"stderr {name}")
    return chosen


def _param_start(model: Model, entry: Estimated) -> Array:
    """A value that the user has changed comes before the file's start."""
    blueprint, name = structure_of(model).blueprint, entry.name
    present = blueprint.params.take(param_values(model), name)
    if not is_concrete(present):
        return present
    changed = name in model.params and not np.array_equal(
        present, blueprint.defaults.get(name, np.nan)
    )
    if np.isfinite(present).all() and (changed or entry.calibrated or entry.start is None):
        return present
    if entry.start is None:
        raise InputError(f"{name} has no value to start from. Give params as a dict of starts.")
    return _value(model, entry.start)


def _moment_start(
    model: Model, moment: Moment, entry: Estimated, spreads: Mapping[str, float]
) -> Array:
    if moment.name in model.params:
        return model.params[moment.name]
    present = present_value(model, moment)
    if entry.start is not None and (present is None or not entry.calibrated):
        return _value(model, entry.start)
    if present is not None or moment.row != moment.column:
        return 0.0 if present is None else present
    if moment.kind == VARIABLE:
        return spreads[moment.name.removeprefix("stderr ")] / 4
    raise InputError(f"{moment.name} has no value to start from. Give params as a dict of starts.")


def _check_role(
    blueprint: Blueprint, moment: Moment, observed: Mapping[str, float], inputs: Sequence[str]
) -> None:
    names = blueprint.variables if moment.kind == VARIABLE else blueprint.exogenous
    for label in (names.labels[moment.row], names.labels[moment.column]):
        if moment.kind == VARIABLE and label not in observed:
            raise InputError(
                f"{moment.name!r} is a measurement error, but {label} is not observed."
            )
        if label in inputs:
            raise InputError(
                f"{moment.name!r} cannot be estimated, since {label} is taken as given."
            )


def _warn_of_followers(model: Model, estimated: list[str]) -> None:
    blueprint = structure_of(model).blueprint
    names, used = blueprint.params, set(_used_params(blueprint))
    moving = {int(at) for name in estimated for at in names.positions(name).ravel()}
    followers = []
    for name in settings_of(blueprint).assigned_once if settings_of(blueprint).params else ():
        node = blueprint.baseline.params[int(names.positions(name))]
        is_derived = name not in model.params and name not in estimated
        if is_derived and node in used and moving & given_in(blueprint.graph, [node]):
            followers.append(name)
    if followers:
        warnings.warn(
            f"These parameters follow estimated ones by their formulas: {listing(followers)}. "
            "Dynare would keep their first values. To do the same, give them values of their own.",
            MacrodiffWarning,
            stacklevel=6,
        )


def _used_params(blueprint: Blueprint) -> list[Node]:
    leaves = blueprint.graph.leaves([*blueprint.equations, *blueprint.closed_form.values()])
    return [blueprint.baseline.params[leaf.position] for leaf in leaves if leaf.kind == PARAM]


def _value(model: Model, node: Node) -> Array:
    constant = structure_of(model).graph.value(node)
    return structure_of(model).set_up([node], given_by(model))[0] if constant is None else constant
