"""The block structure of a system of equations, from which variables each equation uses."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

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
    variable_of = match(incidence, len(incidence))
    if UNMATCHED in variable_of:
        return None
    equation_of = sorted(range(len(incidence)), key=variable_of.__getitem__)
    needs = [incidence[equation] for equation in equation_of]
    grouped: list[list[Part]] = []
    level_of = [-1] * len(needs)
    for block in _strong_components(needs):
        level = 1 + max(level_of[used] for variable in block for used in needs[variable])
        if level == len(grouped):
            grouped.append([])
        grouped[level].append(Part([equation_of[variable] for variable in block], block))
        for variable in block:
            level_of[variable] = level
    return grouped


def _strong_components(edges: Incidence) -> Iterator[list[int]]:
    """Tarjan's method: each comes after all that it reaches. SciPy's is slow to import."""
    size, unseen = len(edges), -1
    low = [unseen] * size  # The first place in `open_nodes` that each reaches; `size` once done.
    open_nodes: list[int] = []
    trail = [(unseen, unseen, iter(range(size)))]
    while trail:
        node, place, others = trail[-1]
        other = next((at for at in others if low[at] == unseen), None)
        if other is not None:
            low[other] = len(open_nodes)
            open_nodes.append(other)
            trail.append((other, low[other], iter(sorted(edges[other], reverse=True))))
            continue
        trail.pop()
        if trail:
            low[node] = min([place, *(low[at] for at in edges[node])])
            if low[node] == place:
                component, open_nodes[place:] = sorted(open_nodes[place:]), []
                for member in component:
                    low[member] = size
                yield component
