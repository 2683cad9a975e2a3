"""A model with growth, rewritten in detrended variables."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from macrodiff.errors import SolveError
from macrodiff.graph.expressions import ZERO
from macrodiff.growth.trends import GrowthPath, Key, along_path, declared_path, detrend, grows
from macrodiff.model.blueprint import EXOGENOUS, GIVEN, PARAM, VARIABLE
from macrodiff.model.model import Model, structure_of
from macrodiff.model.names import Names
from macrodiff.model.structure import Structure
from macrodiff.model.system import Point
from macrodiff.results.base import failed, first_failure, only_if_solved
from macrodiff.results.steady import SteadyState
from macrodiff.runtime.staging import Array, detached, namespace, on_host
from macrodiff.status import OK, Status
from macrodiff.steady.solution import Steady, baseline_guess, solve_steady, steady_result


class Detrended:
    """Its `structure` has the same variables and series, each divided by exp(rate t).

    Its parameters are the declared ones, then the rates of `trending`. Unless it is `dated`, the
    equations are those of t = 0. If it is, they are exact at any date, and there are more
    parameters: a growth rate to take out of each equation, and the date.
    """

    def __init__(self, structure: Structure, trending: tuple[Key, ...], dated: bool) -> None:
        blueprint, graph = structure.blueprint, structure.graph
        names = {VARIABLE: blueprint.variables, EXOGENOUS: blueprint.exogenous}
        size, first = blueprint.variables.size, blueprint.params.size
        self.rate_names = [f"growth of {names[kind].labels[at]}" for kind, at in trending]
        self._positions = np.array([at + size * (kind == EXOGENOUS) for kind, at in trending], int)
        added = self.rate_names.copy()
        if dated:
            added += [*(f"growth of equation {at + 1}" for at in range(size)), "the date"]
        leaves = [graph.leaf(PARAM, first + at) for at in range(len(added))]
        date = leaves[-1] if dated else ZERO
        equations = detrend(
            blueprint, blueprint.equations, dict(zip(trending, leaves, strict=False)), date
        )
        for at, rate in enumerate(leaves[len(trending) : -1]):
            trend = graph.apply("exp", graph.apply("mul", rate, date))
            equations[at] = graph.apply("div", equations[at], trend)
        given = tuple(graph.leaf(GIVEN, first + at) for at in range(len(added)))
        baseline = replace(blueprint.baseline, params=blueprint.baseline.params + given)
        self.structure = Structure(
            replace(
                blueprint,
                params=Names("parameter", blueprint.params.shapes | dict.fromkeys(added, ())),
                equations=tuple(equations),
                baseline=baseline,
                experiment=replace(blueprint.experiment, steady_requests=(baseline,)),
                closed_form={},
                growth={},
            )
        )

    def rates(self, path: GrowthPath) -> Array:
        return namespace(path).concatenate([path.rates, path.exogenous_rates])[self._positions]

    def point(self, path: GrowthPath, *dating: Array) -> Point:
        """The path as a constant point. `dating` holds the parameters that follow the rates."""
        params = [path.point.params, self.rates(path), *dating]
        return path.point._replace(params=namespace(params).concatenate(params))


def detrended(structure: Structure, dated: bool) -> Detrended:
    return structure.part(Detrended, tuple(sorted(structure.blueprint.growth)), dated)


def path_of(structure: Structure, steady: Steady) -> GrowthPath:
    path = declared_path(structure, steady.point)
    return path if steady.rates is None else path._replace(rates=steady.rates)


class Rest(NamedTuple):
    """A structure without growth, and the point at which it rests."""

    structure: Structure
    point: Point
    status: Array
    result: SteadyState


def rest_of(model: Model, throw: bool, kinds: tuple[str, ...] = (VARIABLE, EXOGENOUS)) -> Rest:
    """The steady state of a discrete model, detrended if it grows.

    Its responses to the `kinds` of series must be the same at every date.
    """
    structure = structure_of(model)
    steady = solve_steady(structure, baseline_guess(model))
    result = steady_result(structure, steady, throw)
    if not structure.part(grows):
        return Rest(structure, steady.point, steady.status, result)
    path, form = path_of(structure, steady), detrended(structure, dated=False)
    status = first_failure(steady.status, timeless(structure, path, throw, kinds))
    return Rest(form.structure, form.point(path), status, result)


class Stationary(NamedTuple):
    """A level in period t is that of `model` times exp(rate t)."""

    model: Model
    rates: Array
    exogenous_rates: Array
    status: Array


def stationary_equivalent(model: Model, throw: bool = True) -> Stationary:
    """A model without growth that is exactly this one, detrended. Differentiable.

    A model that does not grow is returned as it is. After a failure the rates are NaN.
    """
    structure = structure_of(model)
    names = structure.blueprint.variables
    if not structure.part(grows):
        zeros = np.zeros(names.size), np.zeros(structure.blueprint.exogenous.size)
        return Stationary(model, *zeros, np.int32(OK))
    steady = solve_steady(structure, baseline_guess(model))
    steady_result(structure, steady, throw)
    path, form = path_of(structure, steady), detrended(structure, dated=False)
    status = first_failure(steady.status, timeless(structure, path, throw, spread=1e-2))
    path = path._replace(rates=only_if_solved(path.rates, status))
    rates = dict(zip(form.rate_names, only_if_solved(form.rates(path), status), strict=True))
    guess = {name: names.take(path.point.values, name) for name in names}
    equivalent = Model(model.params | rates, guess, form.structure)
    return Stationary(equivalent, path.rates, path.exogenous_rates, status)


def timeless(
    structure: Structure,
    path: GrowthPath,
    throw: bool,
    kinds: tuple[str, ...] = (VARIABLE, EXOGENOUS),
    spread: float = 0.0,
) -> Array:
    """The status of a test that the detrended equations are the same at every date."""
    path = on_host(detached(path))
    dated = along_path(structure).dated(path, kinds, spread)
    status = namespace(dated).where(dated.any(), Status.NO_BALANCED_GROWTH, OK).astype(np.int32)
    if throw and failed(status):
        unshocked = along_path(structure).dated(path, (VARIABLE,), spread).any()
        cause = (
            "Its responses therefore change with the date."
            if unshocked
            else "A shock that is added to trending terms must be multiplied by one of them."
        )
        raise SolveError(
            f"Model {structure.blueprint.name!r} has no stationary form: off the growth path, the "
            f"terms of {structure.describe_equations(np.flatnonzero(dated).tolist())} grow apart. "
            f"{cause} `simulate` and `linearize` work on the model as it is.",
            Status.NO_BALANCED_GROWTH,
        )
    return status
