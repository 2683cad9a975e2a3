"""A model with an add-factor in each equation, and the table that holds its values by date.

A table has a column a date. Its rows are the variables, the exogenous series with the add-factors,
the parameters and, if the equations use it, the steady state. Equation i is variable i's own.
Long leads and lags read the table directly, so there are no auxiliary variables.
"""

import functools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import unknown_name
from macrodiff.forecasting.bounds import with_add_factor
from macrodiff.forecasting.ordering import recursive_order
from macrodiff.forecasting.pairing import Factors, equation_of_each
from macrodiff.graph.expressions import Leaf, Node
from macrodiff.graph.isolation import isolate
from macrodiff.graph.program import Inputs, Program
from macrodiff.model.blueprint import EXOGENOUS, PARAM, STEADY, VARIABLE, Blueprint
from macrodiff.model.names import Names, Shape
from macrodiff.model.structure import Structure
from macrodiff.runtime.staging import Array


class Uses(NamedTuple):
    """An entry for each cell that an equation reads, and for slopes the output that is its own."""

    equation: np.ndarray
    row: np.ndarray
    shift: np.ndarray
    output: np.ndarray


class Layout:
    """A window's table has `lag` columns before the dates to solve, and `lead` after them."""

    def __init__(self, original: Structure, own: Factors) -> None:
        blueprint, graph = original.blueprint, original.graph
        order, given = equation_of_each(original, own), dict(own)
        self.variables, self.params, self.graph = blueprint.variables, blueprint.params, graph
        self.size = len(order)
        self.behavioural = np.array([equation in given for equation in order])
        """Which variables have an add-factor of the model's own."""
        self.series = _with_added(blueprint, ~self.behavioural)
        added = iter(range(blueprint.exogenous.size, self.series.size))
        factors = [given[equation] if equation in given else next(added) for equation in order]
        pairs: list[tuple[Node, Any]] = []
        for at, has_own, factor in zip(order, self.behavioural, factors, strict=True):
            node, leaf = blueprint.equations[at], Leaf(EXOGENOUS, factor)
            if has_own:
                pairs.append((node, isolate(graph, node, leaf)))
            else:
                pairs.append(with_add_factor(graph, node, graph.leaf(*leaf)))
        equations, formulas = zip(*pairs, strict=True)
        labels = tuple(blueprint.equation_labels[at] for at in order)
        self.structure = Structure(
            replace(blueprint, exogenous=self.series, equations=equations, equation_labels=labels)
        )
        self.residual = self.structure.program(equations)
        self.tracking = self.structure.program(formulas)
        """The add-factors at which the equations hold."""

        leaves = [(at, leaf) for at, node in enumerate(equations) for leaf in graph.leaves([node])]
        self.sources = {(kind, shift) for _, (kind, _, shift) in leaves}
        steady = self.size * ((STEADY, 0) in self.sources)
        ends = np.cumsum([0, self.size, self.series.size, self.params.size, steady]).tolist()
        kinds = (VARIABLE, EXOGENOUS, PARAM, STEADY)
        self.spans = {kind: slice(*ends[at : at + 2]) for at, kind in enumerate(kinds)}
        self.rows = ends[-1]
        self.labels = self.variables.labels + self.series.labels + self.params.labels
        self.factors = self.size + np.array(factors)
        """The row of each variable's add-factor."""
        self.uses = Uses(*np.array([(at, self.row(f), f.shift, 0) for at, f in leaves]).T)
        self.shocks = [self.size + a for a, b in blueprint.covariance if a == b]
        self.lag = max(-int(self.uses.shift.min()), 2)
        self.lead = max(int(self.uses.shift.max()), 1)
        self.forward = bool((self.uses.shift[self.uses.row < self.size] > 0).any())
        self.anticipates = bool((self.uses.shift > 0).any())
        """Whether it matters when a change becomes known."""

    def row(self, leaf: Leaf) -> int:
        return self.spans[leaf.kind].start + leaf.position

    def locate(self, name: str) -> tuple[str, np.ndarray, Shape]:
        """The kind, rows and shape of a variable, series or parameter."""
        groups = {VARIABLE: self.variables, EXOGENOUS: self.series, PARAM: self.params}
        for kind, names in groups.items():
            if name in names:
                positions = names.positions(name)
                return kind, self.spans[kind].start + positions.ravel(), positions.shape
        raise unknown_name("name", name, [n for names in groups.values() for n in names])

    def describe(self, equation: int) -> str:
        label = self.structure.blueprint.equation_labels[equation]
        return f"equation {label}, for {self.labels[equation]}"

    def inputs(self, table: Array, columns: np.ndarray | None = None) -> Inputs:
        """For some columns; by default, for a window's own."""

        def shifted(kind: str, shift: int) -> Array:
            rows, stop = table[self.spans[kind]], table.shape[1] - self.lead + shift
            return rows[:, self.lag + shift : stop] if columns is None else rows[:, columns + shift]

        return {source: shifted(*source) for source in self.sources}

    @functools.cached_property
    def order(self) -> np.ndarray:
        """The variables in an order that makes a date's Jacobian nearly triangular."""
        needs: dict[int, set[int]] = {at: set() for at in range(self.size)}
        for equation, row, shift in zip(*(part.tolist() for part in self.uses[:3]), strict=True):
            if row < self.size and row != equation and not shift:
                needs[equation].add(row)
        return np.concatenate(recursive_order(needs)).astype(int)

    def formula(self, variable: int) -> Node | None:
        """A variable from its own equation, if that can be solved for it."""
        return self.structure.part(_formula, variable)

    def slopes(self, kind: str) -> tuple[Program, Uses]:
        """The derivatives with respect to the variables, or to the series."""
        return self.structure.part(_slopes, self, kind)


def _formula(structure: Structure, at: int) -> Node | None:
    return isolate(structure.graph, structure.blueprint.equations[at], Leaf(VARIABLE, at))


def _slopes(_: Structure, layout: Layout, kind: str) -> tuple[Program, Uses]:
    program, triples = layout.residual.partials(
        frozenset(s for s in layout.sources if s[0] == kind)
    )
    entries = [
        (equation, layout.spans[kind].start + position, shift, output)
        for (_, shift), found in triples.items()
        for equation, position, output in found
    ]
    return program, Uses(*np.array(entries, int).reshape(-1, 4).T)


def _with_added(blueprint: Blueprint, lacking: np.ndarray) -> Names:
    """The exogenous series, and then `a_NAME` for each variable that lacks an add-factor."""
    variables, shapes = blueprint.variables, dict(blueprint.exogenous.shapes)
    for name, shape in variables.shapes.items():
        span, new = variables.locate(name)[0], f"a_{name}"
        if not lacking[span].any():
            continue
        while any(new in taken for taken in (shapes, variables, blueprint.params)):
            new += "_"
        if lacking[span].all():
            shapes[new] = shape
        else:
            elements = np.array(variables.labels[span])[lacking[span]]
            shapes |= {new + label.removeprefix(name): () for label in elements}
    return Names("series", shapes)
