"""The search for one plan. Its gradient is exact; its curvature only steers, and is estimated."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from macrodiff.errors import InputError, SolveError, listing
from macrodiff.model.blueprint import TOLERANCE
from macrodiff.numerics.tolerance import unit
from macrodiff.policy.optimal.descent import Descent, Problem, Trial, descend
from macrodiff.policy.optimal.path_loss import Quadratic
from macrodiff.policy.optimal.plans import Plans
from macrodiff.results.path import Path
from macrodiff.runtime.staging import Array
from macrodiff.status import Status

NUDGE = 1e-4
"""The relative move in the path by which curvature is measured."""
FIRST_STRIDE = 0.1
"""Roughly how far one unknown may move the path in the first step. A failed solve is slow."""
SOLVES = 64
"""The first estimate of the curvature takes about so many. Other periods borrow a neighbour's."""


class OwnLoss:
    """The user's function of a path, as a function of its variables and series side by side."""

    def __init__(self, function: Callable[[Path], Any], like: Path) -> None:
        def loss(values: Array) -> Array:
            parts = jnp.split(values, [like._values.shape[1]], axis=1)
            found = function(eqx.tree_at(lambda p: [p._values, p._exogenous], like, parts))
            if getattr(found, "shape", None) != ():
                raise InputError("loss must return one number, computed from the path with JAX.")
            return found

        self.with_slope = jax.jit(jax.value_and_grad(loss))


class PlanSearch:
    """A point holds the instruments of each period, from the date of the plan onwards."""

    def __init__(
        self, plans: Plans, made: list[np.ndarray], start: np.ndarray, loss: Quadratic | OwnLoss
    ) -> None:
        self._plans, self._made, self._loss = plans, made, loss
        self.past = plans.dates[len(made)] - 1
        self._start, self._width = start, start.shape[1]
        self.first = self._trial(start[self.past :].ravel())
        self._values = side_by_side(self.first.solution)
        self._nudges = np.array([self._nudge(column) for column in range(self._width)])
        self._diagonal: Array = None

    def plan(self, point: np.ndarray) -> np.ndarray:
        return np.vstack([self._start[: self.past], point.reshape(-1, self._width)])

    def run(self, bounds: tuple[np.ndarray, np.ndarray], tol: float, limit: int) -> Descent:
        lower, upper = (side[self.past :].ravel() for side in bounds)
        stride = np.resize(self._nudges, len(self.first.point)) * FIRST_STRIDE / NUDGE
        problem = Problem(
            self._trial, lower, upper, self._sizes, self._curvature, stride, boldness=3, damping=0.1
        )
        return descend(problem, self.first, tol, limit)

    def check_reach(self) -> None:
        """Refuse a target that no instrument moves, and an instrument that moves no target."""
        loss, instruments = self._loss, np.array(self._plans.names.labels)
        if isinstance(loss, OwnLoss):
            return
        pull, aims = (
            self._linearised(self._start)[2],
            np.isin(loss.labels, instruments, invert=True),
        )
        waves = np.sin(1 + 2.4 * np.arange(len(self._values)) ** 2) / unit(self._values).T
        moved = np.zeros((len(aims), self._width), bool)
        for index in np.flatnonzero(aims):
            chosen = np.arange(len(waves))[:, None] == loss.columns[index]
            slopes = abs(pull((waves * chosen).T)).max(axis=0)
            moved[index] = slopes * self._nudges > 1e-10 * NUDGE
        # A cross term ties two variables together, as in a gap from a level that cannot be moved.
        reached = (((loss.weights != 0) | (loss.change_weights != 0)) @ moved)[aims]
        stuck, idle = loss.labels[aims][~reached.any(axis=1)], instruments[~reached.any(axis=0)]
        if len(stuck) or (len(idle) and aims.any()):
            who, what = (instruments, stuck) if len(stuck) else (idle, loss.labels[aims])
            raise InputError(
                f"The instrument{'s' * (len(who) > 1)} {listing(who)} cannot move the target"
                f"{'s' * (len(what) > 1)} {listing(what)} in these periods. Change the instruments "
                "or the weights. If that holds only near the starting plan, give another guess."
            )

    def _linearised(self, plan: np.ndarray) -> tuple[Path, np.ndarray, Callable[[Array], Array]]:
        """The path, its values side by side, and the map from their slopes to the plan's."""

        def solve(plan: Array) -> tuple[tuple[Array, Array], Path]:
            path = self._plans.path([*self._made, plan])
            return (path._values, path._exogenous), path

        (values, _), pull, path = jax.vjp(solve, plan, has_aux=True)
        split = [values.shape[1]]
        return path, side_by_side(path), lambda on: np.asarray(pull((*np.hsplit(on, split),))[0])

    def _trial(self, point: np.ndarray) -> Trial:
        path, values, pull = self._linearised(self.plan(point))
        loss, slope = map(np.asarray, self._loss.with_slope(values))
        gradient = pull(slope)[self.past :].ravel()
        if not np.isfinite(loss) or not np.isfinite(gradient).all():
            raise SolveError("The loss or its gradient is NaN or infinite.", Status.NOT_FINITE)
        noise = TOLERANCE * (abs(slope) * unit(values)).sum()
        return Trial(point, float(loss), gradient, path, noise)

    def _sizes(self, at: Trial) -> tuple[np.ndarray, float]:
        """The least size of the loss is what the solver can still resolve."""
        resolved = (self._diagonal.reshape(-1, self._width) * self._nudges**2).max() * 100
        size = max(abs(at.loss), resolved)
        return np.sqrt(size / self._diagonal), size

    def _response(
        self, at: Trial, index: int, nudge: float, measure: Callable[..., Array]
    ) -> Array:
        """A finite difference, on whichever side has a solution. Zero if neither has."""
        for step in (nudge, -nudge):
            try:
                return measure(at.point + step * (np.arange(len(at.point)) == index), at) / step
            except SolveError:
                continue
        return 0 * measure(at.point, at)

    def _path_change(self, point: np.ndarray, at: Trial) -> np.ndarray:
        moved = side_by_side(self._plans.path([*self._made, self.plan(point)]))
        change = moved - side_by_side(at.solution)
        noise = abs(change) < 1e-6 * NUDGE * unit(moved)
        noise[:, at.solution._values.shape[1] :] = False
        return np.where(noise, 0, change)

    def _nudge(self, column: int) -> float:
        """The change in an instrument that moves the variables by `NUDGE`."""
        usual = NUDGE * float(abs(self._start[:, column]).max(initial=1))
        variables = slice(self.first.solution._values.shape[1])
        for nudge in (usual, 1e5 * usual, 1e-5 * usual):
            response = self._response(self.first, column, nudge, self._path_change)
            if strongest := abs(response / unit(self._values))[:, variables].max():
                return NUDGE / strongest
        return usual

    def _curvature(self, at: Trial) -> np.ndarray:
        nudges = np.resize(self._nudges, len(at.point))
        if isinstance(self._loss, Quadratic):
            hessian = self._loss.curvature(self._responses(at, self._loss.columns))
        else:
            hessian = np.array(
                [self._response(at, *each, self._gradient_change) for each in enumerate(nudges)]
            )
        hessian = _positive(hessian * nudges * nudges[:, None]) / nudges / nudges[:, None]
        self._diagonal = hessian.diagonal()
        return hessian

    def _gradient_change(self, point: np.ndarray, at: Trial) -> np.ndarray:
        return self._trial(point).gradient - at.gradient

    def _responses(self, at: Trial, columns: np.ndarray) -> np.ndarray:
        """By unknown, period and column. If a rough estimate came first, all are measured now."""
        count, periods = len(at.point) // self._width, np.arange(len(self._values))
        budget = max(SOLVES // self._width, 8) if self._diagonal is None else count
        dates = np.unique(np.linspace(0, count - 1, min(count, budget)).round().astype(int))
        found = np.empty((count, self._width, len(periods), len(columns)))
        nearest = dates[abs(np.arange(count)[:, None] - dates).argmin(axis=1)]
        for date in dates:
            for column, nudge in enumerate(self._nudges):
                index = date * self._width + column
                response = self._response(at, index, nudge, self._path_change)[:, columns]
                for other in np.flatnonzero(nearest == date):
                    source = periods - other + date
                    inside = (source >= self.past) & (source < len(periods))
                    found[other, column] = response[source % len(periods)] * inside[:, None]
        return found.reshape(len(at.point), len(periods), len(columns))


def side_by_side(path: Path) -> np.ndarray:
    return np.hstack([path._values, path._exogenous])


def _positive(hessian: np.ndarray) -> np.ndarray:
    """The nearest symmetric matrix with no flat or falling direction."""
    own = abs(hessian.diagonal())
    scale = np.sqrt(np.where(own > 0, own, own.max() or 1))
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2 / scale / scale[:, None])
    vectors = vectors * scale[:, None]
    return vectors * np.maximum(abs(values), 1e-9) @ vectors.T
