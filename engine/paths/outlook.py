"""What agents expect at some date: the exogenous series, the parameters and the long run."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from macrodiff.linear.saddle import Factors, Saddle
from macrodiff.model.blueprint import GIVEN, PINNED
from macrodiff.model.structure import Given, Structure
from macrodiff.model.system import Point
from macrodiff.numerics.newton import code
from macrodiff.paths.factor_once import Preconditioner, prepare
from macrodiff.paths.problem import GROWTH, SADDLE, PathProblem
from macrodiff.paths.scenario import Change, Horizon, Revision
from macrodiff.runtime.staging import Array, as_jax, assign, is_concrete, namespace
from macrodiff.status import OK

NO_RULE = np.zeros((0, 0))


class Outlook(NamedTuple):
    """Matrices with a column a period, or one for all. `shocked` marks the temporary values."""

    levels: Array
    shocks: Array
    shocked: np.ndarray
    given: Given

    @classmethod
    def at_rest(cls, exogenous: Array, given: Given, horizon: Horizon) -> "Outlook":
        shape = (len(exogenous), sum(horizon))
        columns = Given(given.values[:, None], given.pinned[:, None])
        return cls(exogenous[:, None], np.zeros(shape), np.zeros(shape, bool), columns)

    def revised(self, revision: Revision, horizon: Horizon) -> "Outlook":
        return Outlook(
            _changed(self.levels, revision.permanent, sum(horizon)),
            _changed(self.shocks, revision.shocks, sum(horizon)),
            _changed(self.shocked, _marks(revision.shocks), sum(horizon)),
            Given(
                _changed(self.given.values, revision.params, horizon.periods),
                _changed(self.given.pinned, _marks(revision.params), horizon.periods),
            ),
        )

    @property
    def exogenous(self) -> Array:
        return namespace(self.shocks, self.levels).where(self.shocked, self.shocks, self.levels)

    def params(self, structure: Structure) -> Array:
        program = structure.program(structure.blueprint.baseline.params)
        return program({(GIVEN, 0): self.given.values, (PINNED, 0): self.given.pinned})


def _marks(changes: Sequence[Change]) -> list[Change]:
    return [change._replace(values=True) for change in changes]


def _changed(matrix: Array, changes: Sequence[Change], columns: int) -> Array:
    if not changes:
        return matrix
    matrix = namespace(matrix).broadcast_to(matrix, (len(matrix), columns))
    if not is_concrete(matrix, [change.values for change in changes]):
        for rows, span, values in changes:
            matrix = assign(matrix, (rows, span), values)
        return matrix
    matrix = np.array(matrix)
    for rows, span, values in changes:
        matrix[rows, span] = values
    return matrix


class Linearisation(NamedTuple):
    """What the solver takes from the linearised model at the end of the path."""

    rule: Array
    using: Preconditioner | None
    status: Array


def linearise_end(problem: PathProblem, end: Point, periods: int, quick: bool) -> Linearisation:
    """The saddle path, if it is the terminal condition, and the factors, if `quick`."""
    structure = problem.system.structure
    quick = quick and problem.terminal != GROWTH
    if not quick and problem.terminal != SADDLE:
        return Linearisation(NO_RULE, None, code(OK))
    saddle = structure.part(Saddle)
    factors = saddle.factors(end)
    using = None
    if quick:
        # The point stands for the factors in the memo's key, being much smaller.
        using = structure.memo.call(
            (problem, periods), lambda _: _prepared(problem, factors, periods), end
        )
    if problem.terminal != SADDLE:
        return Linearisation(NO_RULE, using, code(OK))
    return Linearisation(saddle.rule(factors, end), using, factors.status)


def _prepared(problem: PathProblem, factors: Factors, periods: int) -> Preconditioner:
    using = prepare(problem, factors, periods)
    return using._replace(single=jax.tree.map(as_jax, using.single))
