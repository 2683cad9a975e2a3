"""The block structure of a system of equations, from which variables each equation uses."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

Incidence = Sequence[Sequence[int]]
"""The variables that each equation uses."""

UNMATCHED = -1


class Part(NamedTuple):
    equations: list[int]
    variables: list[int]


def match(incidence: Incidence, variables: int) -> list[int]:
    """Pair as many equations as possible with a variable of their own, by augmenting paths."""
    variable_of = [UNMATCHED] * len(incidence)
    equation_of = [UNMATCHED] * variables
    for start in sorted(range(len(incidence)), key=lambda equation: len(incidence[equation])):
        reached_from: dict[int, int] = {}
        queue, free = [start], UNMATCHED
        for equation in queue:
            for variable in incidence[equation]:
                if variable not in reached_from:
                    reached_from[variable] = equation
                    queue.append(equation_of[variable])
                    if equation_of[variable] == UNMATCHED:
                        free = variable
                        break
            if free != UNMATCHED:
                break
        while free != UNMATCHED:
            equation = equation_of[free] = reached_from[free]
            variable_of[equation], free = free, variable_of[equation]
    return variable_of


def faults(incidence: Incidence, variables: int) -> tuple[Part, Part]:
    """The over- and the under-determined part (Dulmage-Mendelsohn). Both are empty if sound."""
    variable_of = match(incidence, variables)
    equation_of = [UNMATCHED] * variables
    users: list[list[int]] = [[] for _ in range(variables)]
    for equation, used in enumerate(incidence):
        if variable_of[equation] != UNMATCHED:
            equation_of[variable_of[equation]] = equation
        for variable in used:
            users[variable].append(equation)
    spare_equations, their_variables = _alternate(incidence, variable_of, equation_of)
    spare_variables, their_equations = _alternate(users, equation_of, variable_of)
    return Part(spare_equations, their_variables), Part(their_equations, spare_variables)


def _alternate(
    edges: Incidence, partner: list[int], back: list[int]
) -> tuple[list[int], list[int]]:
    """All that alternating paths reach from the unmatched items, on each side."""
    near = [item for item, other in enumerate(partner) if other == UNMATCHED]
    far: set[int] = set()
    for item in near:
        new = set(edges[item]) - far
        far |= new
        near += [back[other] for other in new]
    return sorted(near), sorted(far)


def levels(incidence: Incidence) -> list[list[Part]] | None:
    """Independent blocks grouped in levels, each of which needs only earlier levels.

    None if the square system is structurally singular.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    size = len(incidence)
    variable_of = match(incidence, size)
    if UNMATCHED in variable_of:
        return None
    edges = np.array([(variable_of[e], v) for e, used in enumerate(incidence) for v in used]).T
    needs = coo_array((np.ones(edges.shape[1]), tuple(edges)), shape=(size, size))
    count, block_of = connected_components(needs, connection="strong")
    user, used = block_of[edges[:, block_of[edges[0]] != block_of[edges[1]]]]
    depth = np.zeros(count, int)
    while (depth[user] <= depth[used]).any():
        np.maximum.at(depth, user, depth[used] + 1)
    parts = [Part([], []) for _ in range(count)]
    for equation, variable in sorted(enumerate(variable_of), key=lambda pair: pair[1]):
        parts[block_of[variable]].equations.append(equation)
        parts[block_of[variable]].variables.append(variable)
    grouped: list[list[Part]] = [[] for _ in range(depth.max() + 1)]
    for part, level in zip(parts, depth, strict=True):
        grouped[level].append(part)
    return grouped
