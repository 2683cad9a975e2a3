"""Give each variable an equation of its own, and find the model's own add-factors."""

import contextlib
import fnmatch
from collections.abc import Collection
from typing import Any

import numpy as np

from macrodiff.errors import InputError, unknown_name
from macrodiff.graph.expressions import ZERO, Leaf
from macrodiff.graph.isolation import isolate
from macrodiff.model.blueprint import EXOGENOUS, VARIABLE
from macrodiff.model.equation_lookup import own_equations
from macrodiff.model.names import Names
from macrodiff.model.structure import Structure

SPELLINGS = ("a_{}", "{}_a", "{}_aerr")
"""How models name the add-factor of a variable."""

Factors = tuple[tuple[int, int], ...]
"""Pairs of an equation and the exogenous series that is its add-factor."""


def own_factors(structure: Structure, named: Any, in_data: Collection[str]) -> Factors:
    """Those `named`, or else the shocks and the series named like add-factors that have no data."""
    blueprint, uses = structure.blueprint, structure.part(_uses)
    labels = blueprint.exogenous.labels
    if named is None:
        shocks = [a for a, b in blueprint.covariance if a == b]
        candidates = [
            at
            for at in dict.fromkeys([*structure.part(_namesakes), *sorted(shocks)])
            if labels[at] not in in_data and blueprint.baseline.exogenous[at] == ZERO
        ]
    else:
        candidates = matching(blueprint.exogenous, named, "add_factors")
    found: dict[int, int] = {}
    for at in candidates:
        equation, shift = uses[at][0] if uses[at] else (0, 0)
        which = structure.describe_equations(sorted({equation for equation, _ in uses[at]}))
        if len(uses[at]) != 1 or shift:
            fault = "it must appear in just one equation, with no lead or lag"
            fault += f", but is in {which}" * bool(uses[at])
        elif equation in found:
            fault = f"{which} already has {labels[found[equation]]}"
        elif isolate(structure.graph, blueprint.equations[equation], Leaf(EXOGENOUS, at)) is None:
            fault = f"{which} cannot be solved for it"
        else:
            found[equation] = at
            continue
        if named is not None:
            raise InputError(f"{labels[at]} cannot be an add-factor: {fault}.")
    return tuple(sorted(found.items()))


def matching(names: Names, patterns: Any, what: str) -> list[int]:
    """The positions for some names, in which `*` stands for any text."""
    patterns = [patterns] if isinstance(patterns, str) else patterns
    if not isinstance(patterns, Collection) or not all(isinstance(p, str) for p in patterns):
        raise InputError(f"{what} must be a list of names, not {patterns!r}.")
    if not len(patterns) and what == "variables":
        raise InputError("variables must name at least one.")
    found: list[int] = []
    for pattern in patterns:
        fits = (
            [n for n in names if fnmatch.fnmatchcase(n, pattern)] if "*" in pattern else [pattern]
        )
        if not fits:
            raise unknown_name(names.kind, pattern, names)
        found += [at for name in fits for at in names.positions(name).ravel().tolist()]
    return list(dict.fromkeys(found))


def equation_of_each(structure: Structure, factors: Factors) -> list[int]:
    """A matching that prefers present values, then an add-factor's name, then the left side."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    blueprint, namesakes = structure.blueprint, structure.part(_namesakes)
    size = blueprint.variables.size
    named = {namesakes[at]: equation for equation, at in factors if at in namesakes}
    evident = {}
    for at, label in enumerate(blueprint.variables.labels):
        if at not in named:
            with contextlib.suppress(InputError):
                (evident[at],) = own_equations(structure, label)
    costs: dict[tuple[int, int], float] = {}
    for equation, node in enumerate(blueprint.equations):
        for kind, at, shift in structure.graph.leaves([node]):
            if kind == VARIABLE:
                cost = 1 if named.get(at) == equation else 4 - (evident.get(at) == equation)
                cost += 4 * size * (shift != 0)
                costs[at, equation] = min(cost, costs.get((at, equation), np.inf))
    places = tuple(np.array(list(costs), np.int32).T)
    matrix = csr_array((np.array(list(costs.values()), float), places), shape=(size, size))
    return min_weight_full_bipartite_matching(matrix)[1].tolist()


def _uses(structure: Structure) -> list[list[tuple[int, int]]]:
    """For each exogenous series, the equations that use it and at which shifts."""
    uses: list[list[tuple[int, int]]] = [[] for _ in range(structure.blueprint.exogenous.size)]
    for equation, node in enumerate(structure.blueprint.equations):
        for kind, at, shift in structure.graph.leaves([node]):
            if kind == EXOGENOUS:
                uses[at].append((equation, shift))
    return uses


def _namesakes(structure: Structure) -> dict[int, int]:
    """The variable after which a series is named, for those named like add-factors."""
    series = {label: at for at, label in enumerate(structure.blueprint.exogenous.labels)}
    found = {}
    for variable, label in enumerate(structure.blueprint.variables.labels):
        name, bracket, index = label.partition("[")
        for spelling in SPELLINGS:
            if (wanted := spelling.format(name) + bracket + index) in series:
                found[series[wanted]] = variable
    return found
