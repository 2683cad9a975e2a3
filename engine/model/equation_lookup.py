"""Find a model's equations: by what the user calls them, or by the variable that they define."""

import re
from typing import Any

from macrodiff.errors import InputError, unknown_name
from macrodiff.graph.expressions import Graph, Leaf, Node
from macrodiff.model.blueprint import VARIABLE, Blueprint
from macrodiff.model.structure import Structure


def titles(blueprint: Blueprint) -> list[str]:
    """Each equation's label, without its quotes and its place in a .mod file."""
    return [
        label[1 : label.rindex("'")] if label.startswith("'") else label.partition(" ")[0]
        for label in blueprint.equation_labels
    ]


def find_equations(blueprint: Blueprint, key: Any) -> list[int]:
    """The positions for a name, an element's label or a number, which counts from 1."""
    known, text = titles(blueprint), str(key)
    labels = [label.replace("'", "") for label in blueprint.equation_labels]
    found = [at for at, names in enumerate(zip(known, labels, strict=True)) if text in names]
    if len(found) > 1:
        numbers = " or ".join(str(at + 1) for at in found)
        raise InputError(f"Several equations are called {text!r}. Give its number: {numbers}.")
    element = re.compile(rf"{re.escape(text)}\[[\d,]+\]")
    found = found or [at for at, title in enumerate(known) if element.fullmatch(title)]
    if not found and text.isdecimal() and 1 <= int(text) <= len(known):
        return [int(text) - 1]
    if not found:
        raise unknown_name("equation", key, known)
    return found


def own_equations(structure: Structure, name: str, chosen: Any = None) -> list[int]:
    """The equation that defines each element of a variable. It is never guessed among several."""
    blueprint = structure.blueprint
    positions = blueprint.variables.positions(name).ravel().tolist()
    if chosen is None:
        return [_own_equation(structure, position) for position in positions]
    found = find_equations(blueprint, chosen)
    if len(found) != len(positions):
        raise InputError(
            f"{name} has {len(positions)} element(s), but equation {chosen!r} has {len(found)}."
        )
    return found


def _own_equation(structure: Structure, position: int) -> int:
    blueprint, graph = structure.blueprint, structure.graph
    label, known = blueprint.variables.labels[position], titles(blueprint)
    users = [at for at, used in enumerate(structure.dynamic_incidence) if position in used]
    sides = {at: _variables(graph, _left_side(graph, blueprint.equations[at])) for at in users}
    alone = [at for at in users if {leaf.position for leaf in sides[at]} == {position}]

    def moves(leaves: list[Leaf]) -> bool:
        return blueprint.continuous and any(at == position and order for _, at, order in leaves)

    for candidates in (
        [at for at in users if known[at] == label],
        [at for at in alone if moves(sides[at])],
        [at for at in users if moves(_variables(graph, blueprint.equations[at]))],
        [at for at in alone if Leaf(VARIABLE, position) in sides[at]],
        users,
    ):
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            break
    raise InputError(
        f"It is not clear which of {structure.describe_equations(candidates)} defines {label}. "
        f"Name it, as in equations={{{label!r}: {known[candidates[0]]!r}}}."
    )


def _left_side(graph: Graph, node: Node) -> Node:
    """The first term of `left - a - b + c`. The graph does not keep the order of a sum."""
    while True:
        operation, operands = graph.operations[node], graph.operands[node]
        differences = [part for part in operands if graph.operations[part] == "sub"]
        if operation == "sub":
            node = operands[0]
        elif operation == "add" and len(differences) == 1:
            node = differences[0]
        else:
            return node


def _variables(graph: Graph, node: Node) -> list[Leaf]:
    return [leaf for leaf in graph.leaves([node]) if leaf.kind == VARIABLE]
