"""Where a model is linearised: on its own path, or at a point that the user gives."""

from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import InputError, listing, unknown_name
from macrodiff.growth.stationary import path_of
from macrodiff.growth.trends import GrowthPath, Key, declared_path
from macrodiff.model.arguments import by_name, numbers
from macrodiff.model.blueprint import EXOGENOUS, VARIABLE, Blueprint
from macrodiff.model.structure import Given, Structure
from macrodiff.model.system import Point
from macrodiff.results.steady import SteadyState
from macrodiff.runtime.staging import Array, assign, namespace
from macrodiff.status import OK
from macrodiff.steady.solution import solve_steady, steady_result


class Place(NamedTuple):
    """`levels` and `rates` cover the variables, then the series. Without them, solve."""

    time: Array
    levels: Given | None = None
    rates: Given | None = None
    time_of_levels: Array = None


def chosen_place(
    blueprint: Blueprint, at: Any, growth: Any, time: Any
) -> tuple[Place, tuple[Key, ...]]:
    """The checked arguments of `linearize`, and all that trends."""
    time, trending = numbers(time, "time", ()), set(blueprint.growth)
    if at is None:
        if growth is not None:
            raise InputError("growth needs the levels too. Give them as `at`.")
        return Place(time), tuple(sorted(trending))
    size = blueprint.variables.size
    own = _spread(blueprint, at.growth, "growth") if isinstance(at, SteadyState) else None
    if own is not None:
        at = by_name(at, "at") | by_name(at._exogenous, "at")
    levels, rates = _spread(blueprint, at, "at"), _spread(blueprint, growth, "growth")
    if not levels.pinned[:size].all():
        missing = np.array(blueprint.variables.labels)[levels.pinned[:size] == 0]
        raise InputError(f"`at` needs a level for every variable, but lacks {listing(missing)}.")
    for index in np.flatnonzero(rates.pinned).tolist():
        trending.add((VARIABLE, index) if index < size else (EXOGENOUS, index - size))
    if own is not None:
        values = namespace(rates, own).where(rates.pinned != 0, rates.values, own.values)
        rates = Given(values, rates.pinned + own.pinned)
    return Place(time, levels, rates, time * (own is None)), tuple(sorted(trending))


def path_at(
    structure: Structure, guess: Point, place: Place, throw: bool
) -> tuple[GrowthPath, Array]:
    """The path through the place, by its levels at t = 0, and a status."""
    if place.levels is None or place.rates is None:
        steady = solve_steady(structure, guess)
        steady_result(structure, steady, throw)
        return path_of(structure, steady), steady.status
    xp, size, declared = namespace(guess, place), len(guess.values), declared_path(structure, guess)
    rates = xp.concatenate([declared.rates, declared.exogenous_rates])
    rates = xp.where(place.rates.pinned != 0, place.rates.values, rates)
    levels = xp.where(
        place.levels.pinned != 0,
        place.levels.values * xp.exp(-rates * place.time_of_levels),
        xp.concatenate([guess.values, guess.exogenous]),
    )
    point = Point(guess.params, levels[size:], levels[:size])
    return GrowthPath(point, rates[:size], rates[size:]), np.int32(OK)


def _spread(blueprint: Blueprint, entries: Any, what: str) -> Given:
    variables, series = blueprint.variables, blueprint.exogenous
    values, given = np.zeros((2, variables.size + series.size))
    for name, value in by_name(entries, what).items():
        if name not in variables and name not in series:
            raise unknown_name(f"name in `{what}`:", name, [*variables, *series])
        names, first = (variables, 0) if name in variables else (series, variables.size)
        positions = first + names.positions(name)
        values = assign(values, positions, numbers(value, f"{what}[{name!r}]", positions.shape))
        given[positions] = 1
    return Given(values, given)
