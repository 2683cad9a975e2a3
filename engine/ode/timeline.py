"""A scenario in continuous time, as segments of time and a grid of intervals within them.

Period k is the time from k - 1 to k. The first segment has no length and holds the baseline before
t = 0. A step that moves the states gets a segment of its own: a ramp too short to matter otherwise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from macrodiff.errors import InputError
from macrodiff.graph.expressions import ZERO
from macrodiff.graph.program import Inputs
from macrodiff.growth.trends import declared_nodes
from macrodiff.model.blueprint import EXOGENOUS, GIVEN, PARAM, PINNED
from macrodiff.model.structure import Given, Structure
from macrodiff.ode import series
from macrodiff.ode.field import CAPTURED, LEVEL, SLOPE, START, TREND, Shapes
from macrodiff.paths.scenario import Change, Revision
from macrodiff.runtime.staging import Array, assign, namespace

RAMP = 1e-12


class Grid(NamedTuple):
    """Each interval's segment, and its ends counted from the start of that segment."""

    segments: np.ndarray
    begins: np.ndarray
    ends: np.ndarray
    outputs: np.ndarray  # The intervals that end at an output time.


class Expected(NamedTuple):
    """A scenario as it is known at some date."""

    inputs: Inputs  # With a column a segment.
    params: Array
    levels: Array
    """The last parameters, and the lasting levels of the series at the end."""


class Timeline:
    def __init__(
        self, structure: Structure, revisions: Sequence[Revision], given: series.Given, end: float
    ) -> None:
        self.structure, self.given, self.end = structure, given, end
        steps: dict[int, set[float]] = {}
        cuts = {0.0}
        for revision in revisions:
            cuts |= {revision.first, *(cut for c in revision.params for cut in _cuts(c))}
            for change in revision.shocks + revision.permanent:
                for row in range(change.rows.start, change.rows.stop):
                    steps.setdefault(row, set()).update(_cuts(change))
        if both := sorted(steps.keys() & {*given.interpolated, *given.functions}):
            label = structure.blueprint.exogenous.labels[both[0]]
            raise InputError(f"{label} is given in `exogenous`, so it can have no other change.")
        for rows, times, _ in given.data:
            cuts.update(times[times > 0].tolist())
            if repeated := set(times[1:][(np.diff(times) == 0) & (times[1:] > 0)].tolist()):
                steps |= dict.fromkeys(range(rows.start, rows.stop), repeated)
        ramped = series.impulsive(structure, steps, given.interpolated)
        shocked = {
            at for r in revisions for c in r.shocks for at in range(c.rows.start, c.rows.stop)
        }
        held = tuple(at for at in sorted(shocked) if (EXOGENOUS, at) in structure.blueprint.growth)
        self.shapes = Shapes(
            tuple(ramped), given.interpolated, held, tuple(given.functions.items())
        )

        self.cuts = np.array(sorted(c for c in cuts.union(*steps.values()) if c < end or c == 0))
        """Where each piece begins. A piece is a segment that is no ramp."""
        ramps = np.isin(self.cuts, [cut for row in ramped for cut in steps[row]])
        self._pieces = np.repeat(np.arange(len(self.cuts) + 1), np.append(1, 1 + ramps))
        self._ramps = np.append(self._pieces[1:] == self._pieces[:-1], False)
        self.starts = np.append(0.0, self.cuts)[self._pieces]
        """Of each segment."""

    def grid(self, times: np.ndarray) -> Grid:
        nodes = np.union1d(times, np.append(self.cuts[1:], self.end))
        pieces = np.maximum(np.searchsorted(self.cuts, nodes), 1)
        segments = np.searchsorted(self._pieces, pieces, side="right") - 1
        begins, ends = (at - self.starts[segments] for at in (np.append(0, nodes[:-1]), nodes))
        extra = np.append(0, np.flatnonzero(self._ramps))
        places = np.searchsorted(segments, extra)
        wanted = np.insert(np.isin(nodes, times), places, False)
        return Grid(
            np.insert(segments, places, extra),
            np.insert(begins, places, 0.0),
            np.insert(ends, places, RAMP * (extra > 0)),
            np.flatnonzero(wanted),
        )

    def expected(self, revisions: Sequence[Revision], given: Given, baseline: Array) -> Expected:
        """With these revisions of the parameters that were given and of the baseline levels."""
        structure, blueprint = self.structure, self.structure.blueprint
        changes = [change for revision in revisions for change in revision.params]
        params = structure.program(blueprint.baseline.params)(
            {
                (GIVEN, 0): self._changed(given.values[:, None], changes),
                (PINNED, 0): self._changed(
                    given.pinned[:, None], [c._replace(values=np.ones((1, 1))) for c in changes]
                ),
            }
        )
        declared, count = structure.part(declared_nodes), len(self.cuts) + 1
        rates = [declared.get((EXOGENOUS, at), ZERO) for at in range(len(baseline))]
        trends = _wide(structure.program(rates)({(PARAM, 0): params}), count)
        lasting = self._changed(baseline[:, None], [c for r in revisions for c in r.permanent])
        shocks = [change for revision in revisions for change in revision.shocks]

        xp = namespace(trends, lasting, shocks, self.given.data)
        lengths = np.diff([0, *self.cuts, self.end])
        grown = xp.cumsum(trends * lengths, axis=1)
        levels = self._changed(lasting * xp.exp(grown - trends * lengths), shocks)
        held = [c for c in shocks if set(range(c.rows.start, c.rows.stop)) & set(self.shapes.held)]
        trends = self._changed(trends, [c._replace(values=np.zeros((1, 1))) for c in held])
        slopes = np.zeros(levels.shape)
        for item in self.given.data:
            level, slope = item.pieces(np.append(0.0, self.cuts))
            levels, slopes = assign(levels, item.rows, level), assign(slopes, item.rows, slope)
            trends = assign(trends, item.rows, 0.0)
        pieces, before = self._pieces, np.maximum(self._pieces - 1, 0)
        ramping = self._ramps & np.isin(np.arange(len(levels)), self.shapes.ramped)[:, None]
        level, slope = levels[:, pieces], slopes[:, pieces]
        if ramping.any():
            reached = ((levels + slopes * lengths) * xp.exp(trends * lengths))[:, before]
            slope = xp.where(ramping, (level - reached) / RAMP, slope)
            level = xp.where(ramping, reached, level)
        inputs = {
            (PARAM, 0): params if params.shape[1] == 1 else params[:, pieces],
            (START, 0): self.starts[None],
            (LEVEL, 0): level,
            (SLOPE, 0): slope,
            (TREND, 0): trends[:, pieces],
            (CAPTURED, 0): self.given.captured[:, None],
        }
        return Expected(inputs, params[:, -1], lasting[:, -1] * xp.exp(grown[:, -1]))

    def _changed(self, matrix: Array, changes: Sequence[Change]) -> Array:
        """A matrix with a column for the baseline and for each piece, or just one for all."""
        periods = np.append(-1, np.floor(self.cuts)).astype(int)
        for rows, span, values in changes:
            first, last = np.searchsorted(periods, [span.start, span.stop or np.inf])
            if values.shape[1] > 1:
                values = values[:, periods[first:last] - span.start]
            matrix = assign(_wide(matrix, len(periods)), (rows, slice(first, last)), values)
        return matrix


def at_segments(inputs: Inputs, segments: np.ndarray) -> Inputs:
    return {s: value if value.shape[1] == 1 else value[:, segments] for s, value in inputs.items()}


def _wide(matrix: Array, columns: int) -> Array:
    return namespace(matrix).broadcast_to(matrix, (len(matrix), columns))


def _cuts(change: Change) -> Sequence[int]:
    first, last = change.columns.start, change.columns.stop
    if last is None:
        return [first]
    return range(first, last + 1) if change.values.shape[1] > 1 else [first, last]
