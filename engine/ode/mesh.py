"""The mesh of a collocation, and the stacked problem that the path solver gets."""

import dataclasses
from typing import NamedTuple

import numpy as np

from macrodiff.graph.expressions import Leaf, Node
from macrodiff.model.blueprint import EXOGENOUS
from macrodiff.model.names import Names
from macrodiff.model.structure import Structure
from macrodiff.ode.collocation import Collocation
from macrodiff.ode.field import CONSTANT, ELAPSED, Field
from macrodiff.ode.timeline import RAMP, Grid
from macrodiff.paths.problem import SADDLE, PathProblem

ORDER = 6


class Mesh(NamedTuple):
    """Steps, each within an interval of the grid. Their ends count from its segment's start."""

    intervals: np.ndarray
    begins: np.ndarray
    ends: np.ndarray

    @classmethod
    def even(cls, grid: Grid, steps: int) -> "Mesh":
        """With that many steps in a unit of time, and in each ramp. It starts at t = 0."""
        lengths = (grid.ends - grid.begins)[1:]
        ramps = lengths == RAMP
        whole = cls(np.arange(1, len(grid.ends)), grid.begins[1:], grid.ends[1:])
        return whole.split(np.where(ramps, steps, np.ceil(lengths * steps - 1e-9).clip(1)))

    def split(self, pieces: np.ndarray) -> "Mesh":
        pieces = pieces.astype(int)
        old = np.repeat(np.arange(len(pieces)), pieces)
        within = np.arange(len(old)) - (np.cumsum(pieces) - pieces)[old]
        lengths = (self.ends - self.begins)[old] / pieces[old]
        begins = self.begins[old] + within * lengths
        return Mesh(self.intervals[old], begins, begins + lengths)

    def refined(self, errors: np.ndarray) -> "Mesh":
        """For errors in multiples of the tolerance. A round size reuses compiled code."""
        pieces = np.ceil((4 * errors) ** (1 / (ORDER + 1))).clip(1, 16)
        round_size = 2 ** np.ceil(np.log2(pieces.sum()))
        spare = int(round_size - pieces.sum())
        roomy = np.flatnonzero(self.ends > self.begins)
        return self.split(pieces + np.bincount(np.resize(roomy, spare), minlength=len(pieces)))

    def last_of(self, intervals: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.intervals, intervals, side="right") - 1


class Stacked:
    """A discrete model with a period a step, whose series are the constants, begin and length."""

    def __init__(self, structure: Structure, field: Field) -> None:
        graph, count = structure.graph, len(field.constants.outputs)
        begin, length = graph.leaf(EXOGENOUS, count), graph.leaf(EXOGENOUS, count + 1)

        def other(leaf: Leaf, share: float) -> Node | None:
            if leaf.kind == ELAPSED:
                return graph.apply("add", begin, graph.apply("mul", graph.constant(share), length))
            return graph.leaf(EXOGENOUS, leaf.position) if leaf.kind == CONSTANT else None

        scheme = self.scheme = Collocation(
            field.dynamics, ORDER, length, (), field.rate.outputs, field.loop.outputs, other
        )
        series = [*(f"constant {at}" for at in range(count)), "begin", "length"]
        blueprint = dataclasses.replace(
            structure.blueprint,
            variables=Names.of_scalars("variable", (copy.label for copy in scheme.copies)),
            exogenous=Names.of_scalars("exogenous series", series),
            equations=tuple(scheme.equations),
            equation_labels=tuple(scheme.labels),
            continuous=False,
            growth={},
            jumps=(),
        )
        self.problem = Structure(blueprint).part(PathProblem, SADDLE)
