"""A continuous model near a path: Ds = A s + B x and y = C s + D x, in detrended deviations."""

from typing import NamedTuple

import numpy as np

from macrodiff.errors import SolveError, listing
from macrodiff.graph.expressions import Leaf
from macrodiff.growth.trends import AlongPath, GrowthPath, Key
from macrodiff.model.blueprint import EXOGENOUS, VARIABLE
from macrodiff.model.structure import Structure
from macrodiff.numerics.dense import checked_inverse, dependent_parts, equilibrate
from macrodiff.ode.dynamics import Dynamics
from macrodiff.results.base import failed
from macrodiff.runtime.staging import Array, detached, namespace, numpy_or_jit, on_host
from macrodiff.status import OK, Status


class Matrices(NamedTuple):
    """B and D have a leading axis: the series themselves, and then each of their derivatives."""

    a: Array
    b: Array
    c: Array
    d: Array


class StateSpace:
    def __init__(self, structure: Structure, trending: tuple[Key, ...]) -> None:
        self.structure, self.dynamics = structure, structure.part(Dynamics)
        dynamics, size = self.dynamics, structure.blueprint.variables.size
        self.along = structure.part(AlongPath, tuple(dynamics.equations), trending)
        leaves = [*dynamics.states, *dynamics.unknowns]
        place = {leaf: at for at, leaf in enumerate(leaves)}
        self.owners = np.array([leaf.position for leaf in dynamics.states], int)
        """The variable of which each state is the level or a derivative."""
        self._orders = 1 + max(leaf.shift for leaf in leaves)
        self._columns = np.array([leaf.shift * size + leaf.position for leaf in leaves])
        self._rates = np.array([place[Leaf(k, at, s + 1)] for k, at, s in dynamics.states], int)
        self._levels = np.array([place[Leaf(VARIABLE, at)] for at in range(size)])

    def at(self, path: GrowthPath, date: Array, throw: bool) -> tuple[Matrices, Array]:
        """The matrices, with derivatives, and a status."""
        matrices, status = _matrices(self, path, date)
        if throw and failed(status):
            raise self._error(*on_host(detached((path, date))))
        return matrices, detached(status)

    def _slopes(self, path: GrowthPath, date: Array) -> tuple[Array, Array, Array]:
        """Derivatives of the equations in the states, the unknowns, and the series by order."""
        xp, count = namespace(path, date), len(self.owners)
        found = self.along.jacobians(path, date)

        def side_by_side(kind: str, orders: int, width: int) -> Array:
            nothing = np.zeros((len(self.dynamics.equations), width))
            return xp.hstack([found.get((kind, order), nothing) for order in range(orders)])

        on_leaves = side_by_side(VARIABLE, self._orders, len(self._levels))[:, self._columns]
        orders = self.dynamics.exogenous_order + 1
        on_series = side_by_side(EXOGENOUS, orders, len(path.point.exogenous))
        return on_leaves[:, :count], on_leaves[:, count:], on_series

    def _error(self, path: GrowthPath, date: Array) -> SolveError:
        dynamics, slopes = self.dynamics, self._slopes(path, date)
        steep = np.flatnonzero(~np.isfinite(np.hstack(slopes[:2])).all(axis=1)).tolist()
        if steep:
            return steep_error(self.structure, dynamics.describe(steep))
        equations, unknowns = dependent_parts(slopes[1], abs(slopes[1]))
        names = listing(dynamics.label(dynamics.unknowns[at]) for at in unknowns)
        detail = f"{dynamics.describe(equations)} cannot determine {names}"
        return _refusal(self.structure, detail if equations else "it is singular", Status.SINGULAR)


def steep_error(structure: Structure, equations: str) -> SolveError:
    return _refusal(structure, f"a derivative of {equations} is NaN or infinite", Status.NOT_FINITE)


def _refusal(structure: Structure, detail: str, cause: Status) -> SolveError:
    name = structure.blueprint.name
    return SolveError(f"Model {name!r} cannot be linearised at this point: {detail}.", cause)


@numpy_or_jit(0)
def _matrices(space: StateSpace, path: GrowthPath, date: Array) -> tuple[Matrices, Array]:
    xp, count = namespace(path, date), len(space.owners)
    on_states, on_unknowns, on_series = space._slopes(path, date)
    rows, columns = equilibrate(abs(detached(on_unknowns)))
    scaled = rows[:, None] * on_unknowns * columns
    inverse = columns[:, None] * checked_inverse(scaled, abs(detached(scaled))) * rows
    by_state = xp.vstack([xp.eye(count), -inverse @ on_states])
    by_series = xp.vstack([xp.zeros((count, on_series.shape[1])), -inverse @ on_series])
    shape = (len(by_series), space.dynamics.exogenous_order + 1, len(path.point.exogenous))
    by_series = by_series.reshape(shape).transpose(1, 0, 2)
    rates, levels = space._rates, space._levels
    finite = xp.isfinite(on_states).all() & xp.isfinite(on_unknowns).all()
    status = xp.where(xp.isfinite(inverse).all(), OK, Status.SINGULAR)
    return (
        Matrices(by_state[rates], by_series[:, rates], by_state[levels], by_series[:, levels]),
        xp.where(finite, status, Status.NOT_FINITE).astype(np.int32),
    )
