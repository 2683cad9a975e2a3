"""Equations in detrended terms: a trending y is rewritten as y exp(rate t)."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from macrodiff.graph.expressions import ONE, ZERO, Leaf, Node
from macrodiff.graph.program import Inputs
from macrodiff.graph.tape import Source
from macrodiff.model.blueprint import (
    EXOGENOUS,
    PARAM,
    PINNED,
    STEADY,
    TIME,
    VARIABLE,
    Blueprint,
    Nodes,
)
from macrodiff.model.structure import Structure
from macrodiff.model.system import Point
from macrodiff.numerics.sparse import Pattern, sum_by
from macrodiff.numerics.tolerance import finite_size, unit
from macrodiff.runtime.staging import Array, namespace
from macrodiff.steady.problem import at_rest

RATE = "rate"

DATES = np.array([0.0, 0.73, 9.31, 41.9])
"""Where a path is verified. They are irregular, so that no cycle vanishes at all of them."""

Key = tuple[str, int]
"""A VARIABLE or EXOGENOUS series, and its position."""


class GrowthPath(NamedTuple):
    """Levels at t = 0, and the log growth rate of every variable and exogenous series."""

    point: Point
    rates: Array
    exogenous_rates: Array


def grows(structure: Structure) -> bool:
    """Whether something trends, or the equations use the time. For `structure.part`."""
    blueprint = structure.blueprint
    return bool(blueprint.growth) or (
        blueprint.continuous and Leaf(TIME, 0) in structure.graph.leaves(blueprint.equations)
    )


def declared_nodes(structure: Structure) -> dict[Key, Node]:
    """The declared rates, as functions of the parameters in force. For `structure.part`."""
    graph, growth = structure.graph, structure.blueprint.growth
    nodes = graph.substitute(
        list(growth.values()),
        lambda leaf: ONE if leaf.kind == PINNED else graph.leaf(PARAM, leaf.position),
    )
    return dict(zip(growth, nodes, strict=True))


def declared_rates(structure: Structure, params: Array) -> Array:
    """Those of the variables and then the series, for each column of parameters."""
    blueprint, nodes = structure.blueprint, structure.part(declared_nodes)
    keys = [(VARIABLE, at) for at in range(blueprint.variables.size)]
    keys += [(EXOGENOUS, at) for at in range(blueprint.exogenous.size)]
    return structure.program([nodes.get(key, ZERO) for key in keys])({(PARAM, 0): params})


def declared_path(structure: Structure, point: Point) -> GrowthPath:
    """The path through a point at the declared rates, which for the variables are a guess."""
    rates, size = declared_rates(structure, point.params[:, None])[:, 0], len(point.values)
    return GrowthPath(point, rates[:size], rates[size:])


def detrend(
    blueprint: Blueprint, nodes: Sequence[Node], rates: Mapping[Key, Node], date: Node
) -> list[Node]:
    """The nodes at `date`, with each leaf in `rates` standing for its detrended level."""
    graph, apply = blueprint.graph, blueprint.graph.apply

    def with_trend(leaf: Leaf) -> Node | None:
        kind, position, shift = leaf
        rate = rates.get((VARIABLE if kind == STEADY else kind, position))
        if rate is None:
            return date if kind == TIME else None
        if blueprint.continuous:  # Leibniz's rule.
            terms = [
                graph.reduce(
                    "mul",
                    [graph.constant(math.comb(shift, order)), graph.leaf(kind, position, order)]
                    + [rate] * (shift - order),
                )
                for order in range(shift + 1)
            ]
            level, when = graph.reduce("add", terms), date
        else:
            level, when = graph.leaf(*leaf), apply("add", date, graph.constant(shift))
        return apply("mul", level, apply("exp", apply("mul", rate, when)))

    return graph.substitute(nodes, with_trend)


class AlongPath:
    """Detrended equations and their derivatives, with a column for each date on a path."""

    def __init__(self, structure: Structure, equations: Nodes, trending: tuple[Key, ...]) -> None:
        blueprint, graph = structure.blueprint, structure.graph
        self.structure, self.trending = structure, trending
        sizes = {VARIABLE: blueprint.variables.size, EXOGENOUS: blueprint.exogenous.size}
        rates = {
            (kind, at): graph.leaf(RATE, at + sizes[VARIABLE] * (kind == EXOGENOUS))
            for kind, at in trending
        }
        self.residual = structure.program(detrend(blueprint, equations, rates, graph.leaf(TIME, 0)))
        moving = frozenset(source for source in self.residual.tape.sources if source[0] in sizes)
        self.slopes, triples = self.residual.partials(moving)
        self.patterns = {
            source: Pattern.of((len(equations), sizes[source[0]]), entries)
            for source, entries in triples.items()
        }
        self.trends = np.array([(VARIABLE, at) in rates for at in range(sizes[VARIABLE])])

    def inputs(self, path: GrowthPath, dates: Array) -> Inputs:
        found = at_rest(self.residual.tape.sources, path.point, self.structure.blueprint.continuous)
        found[RATE, 0] = namespace(path).concatenate([path.rates, path.exogenous_rates])
        return {source: vector[:, None] for source, vector in found.items()} | {
            (TIME, 0): dates[None]
        }

    def jacobians(self, path: GrowthPath, date: Array) -> dict[Source, Array]:
        """The derivatives at one date, by kind and by lead, lag or order."""
        slopes = self.slopes(self.inputs(path, date[None]))[:, 0]
        return {source: pattern.dense(slopes) for source, pattern in self.patterns.items()}

    def drift(self, path: GrowthPath) -> Array:
        """Each equation's largest residual at the `DATES`, relative to its terms there."""
        xp, inputs, values = namespace(path), self.inputs(path, DATES), path.point.values
        sizes = xp.where(self.trends, xp.maximum(abs(values), 1e-4), unit(values))[:, None]
        with np.errstate(all="ignore"):
            slopes, residual = finite_size(self.slopes(inputs)), self.residual(inputs)
            terms = sum(
                pattern.times(slopes, sizes if source[0] == VARIABLE else abs(inputs[source]))
                for source, pattern in self.patterns.items()
            )
            relative = abs(residual) / xp.where(terms > 0, terms, 1.0) / (1 + DATES)
        return xp.where(relative < np.inf, relative, np.inf).max(axis=1)

    def dated(self, path: GrowthPath, kinds: tuple[str, ...], spread: float = 0.0) -> Array:
        """Which equations differ by more than a factor between dates, in their `kinds` of series.

        With `spread`, the test is made about that far off the path, so it covers all orders.
        """
        xp, inputs = namespace(path), dict(self.inputs(path, DATES[[0, -1]]))
        patterns = {source: on for source, on in self.patterns.items() if source[0] in kinds}
        random = np.random.default_rng(0).random
        for source in patterns:
            value = inputs[source]
            inputs[source] = value + spread * random(value.shape) * (abs(value) + (value == 0))
        with np.errstate(all="ignore"):
            slopes = self.slopes(inputs)
            sizes = {s: abs(inputs[s]) + (abs(inputs[s]) < 1e-12) for s in patterns}
            terms = xp.concatenate(
                [slopes[on.entries] * sizes[s][on.columns] for s, on in patterns.items()]
            )
            rows = np.concatenate([on.rows for on in patterns.values()])
            count = len(self.residual.outputs)
            shares = terms / sum_by(rows, abs(terms), count)[rows]
            return sum_by(rows, abs(shares[:, 0] - shares[:, 1]), count) > 1e-7


def along_path(structure: Structure) -> AlongPath:
    """The declared equations, with the declared trends."""
    blueprint = structure.blueprint
    return structure.part(AlongPath, blueprint.equations, tuple(sorted(blueprint.growth)))
