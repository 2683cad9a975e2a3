"""Which equation is solved for which variable, and in what order."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from macrodiff.errors import InputError, listing
from macrodiff.graph import blocks
from macrodiff.model.equation_lookup import own_equations
from macrodiff.model.system import System
from macrodiff.numerics.tolerance import finite_size

Pairs = tuple[tuple[int, int], ...]
"""(equation, variable), in the order of solution."""

FAINT = 1e-30
"""Stands for a slope that happens to be zero, so that it is paired only as a last resort."""


def present_incidence(system: System) -> list[list[int]]:
    """The variables of its own period that each equation uses."""
    used: list[list[int]] = [[] for _ in range(system.size)]
    for row, column in zip(system.on_now.rows, system.on_now.columns, strict=True):
        used[row].append(int(column))
    return used


def check_periodwise(system: System, incidence: blocks.Incidence, advice: str) -> None:
    """Refuse a model whose equations cannot give one period from the others."""
    over, under = blocks.faults(incidence, system.size)
    if under.variables:
        reached = listing(map(system.label, over.variables))
        raise InputError(
            "With all other periods given, no equation is left to determine one of "
            f"{listing(map(system.label, under.variables))}, since "
            f"{listing(map(system.equation_label, over.equations))} can determine "
            f"{f'only {reached}' if reached else 'no variable of that period'}. {advice}"
        )


def normalise(
    system: System,
    slopes: np.ndarray,
    equations: Mapping[str, Any] | None,
    order: Sequence[str] | None,
) -> Pairs:
    """The user's choices, completed by the pairing whose slopes have the largest product.

    No scaling of equations or variables changes that pairing. In a loop of equations, it is the
    one whose gain is below one.
    """
    from scipy.optimize import linear_sum_assignment

    incidence = present_incidence(system)
    for equation, variable in _chosen(system, incidence, equations or {}).items():
        incidence[equation] = [variable]
    check_periodwise(system, incidence, "Change or shorten the normalisation in `equations`.")
    sizes = np.maximum(finite_size(system.on_now.dense(slopes)), FAINT)
    cost = np.full(sizes.shape, np.inf)
    for equation, used in enumerate(incidence):
        cost[equation, used] = -np.log(sizes[equation, used])
    equation_of = linear_sum_assignment(cost.T)[1].tolist()

    first = positions(system, order or (), "order")
    incidence, placed = present_incidence(system), set(first)
    rest = [variable for variable in range(system.size) if variable not in placed]
    sequence = first + _ordered(rest, [incidence[equation] for equation in equation_of])
    return tuple((equation_of[variable], variable) for variable in sequence)


def positions(system: System, names: Sequence[str], what: str) -> list[int]:
    variables = system.structure.blueprint.variables
    found = [at for name in names for at in variables.positions(name).ravel().tolist()]
    if len(set(found)) < len(found):
        twice = next(at for at in found if found.count(at) > 1)
        raise InputError(f"{what} names {system.label(twice)} twice.")
    return found


def _chosen(
    system: System, incidence: blocks.Incidence, equations: Mapping[str, Any]
) -> dict[int, int]:
    variables = positions(system, list(equations), "equations")
    rows = [
        row for name, key in equations.items() for row in own_equations(system.structure, name, key)
    ]
    chosen: dict[int, int] = {}
    for row, variable in zip(rows, variables, strict=True):
        refusal = f"Cannot solve {system.equation_label(row)} for {system.label(variable)}"
        if variable not in incidence[row]:
            usable = listing(map(system.label, sorted(incidence[row])))
            raise InputError(f"{refusal}. The variables of its own period are {usable}.")
        if chosen.setdefault(row, variable) != variable:
            raise InputError(f"{refusal} as well as for {system.label(chosen[row])}.")
    return chosen


def _ordered(variables: list[int], needs: blocks.Incidence) -> list[int]:
    """Recursive blocks in turn. A simultaneous one ends with the variable on the most loops, and
    the rest of it is ordered in the same way."""
    done: list[int] = []
    pending = [variables] if variables else []
    while pending:
        group = pending.pop()
        if len(group) == 1:
            done += group
            continue
        local = {variable: at for at, variable in enumerate(group)}
        uses = [[local[other] for other in needs[variable] if other in local] for variable in group]
        parts = [part.variables for level in blocks.levels(uses) or () for part in level]
        if len(parts) == 1:
            users = np.bincount([at for used in uses for at in used])
            torn = int(np.argmax((users - 1) * [len(used) - 1 for used in uses]))
            parts = [[at for at in range(len(group)) if at != torn], [torn]]
        pending += [[group[at] for at in part] for part in reversed(parts)]
    return done
