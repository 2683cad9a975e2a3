"""The search for a rule, and what it does at the edge of determinacy and far from its start."""

import functools
import warnings
from collections.abc import Callable

import jax
import numpy as np

from macrodiff.errors import InputError, MacrodiffWarning, SolveError, listing
from macrodiff.linear.solution import first_order
from macrodiff.model.model import Model
from macrodiff.model.names import Names
from macrodiff.policy.optimal.descent import Descent, Problem, Trial, descend
from macrodiff.policy.optimal.edge import Edge
from macrodiff.runtime.staging import Array, detached
from macrodiff.status import Status

FAR = 1e6
"""The search stops a coefficient at so many times its starting size."""
BARRIERS = (1e-3, 1e-4, 1e-5, 1e-6)
"""The weights of the barrier in turn, relative to the loss."""
EDGE_TOL = 1e-4
"""Rounding in the roots limits the accuracy of the barrier's gradient."""


class Search:
    """A point holds the coefficients' asinh, in which the way to infinity is short and straight."""

    def __init__(
        self,
        model: Model,
        names: Names,
        loss: Callable[[Model], Array],
        start: np.ndarray,
        bounds: tuple[np.ndarray, np.ndarray],
    ) -> None:
        self._model, self._names, self._loss, self._bounds = model, names, loss, bounds
        self._labels, self._scale = np.array(names.labels), np.maximum(abs(start), 1)
        self._ends = np.arcsinh(bounds)
        lower, upper = np.arcsinh(np.clip(bounds, -FAR * self._scale, FAR * self._scale))
        self._problem = Problem(self._trial, lower, upper, self._sizes, stride=1.5)
        self.iterations, point = 0, np.arcsinh(start)
        try:
            self.first = self._trial(point)
        except SolveError as error:
            error.args = (
                f"The search cannot start from the rule {self.describe(point)}. {error.args[0]}",
            )
            raise

    def values(self, point: np.ndarray) -> np.ndarray:
        return np.select(
            [point <= self._ends[0], point >= self._ends[1]], self._bounds, np.sinh(point)
        )

    def model_at(self, point: np.ndarray) -> Model:
        return self._with(self.values(point))

    def describe(self, point: np.ndarray) -> str:
        pairs = zip(self._labels, self.values(point), strict=True)
        return listing(f"{label} = {value:.6g}" for label, value in pairs)

    def run(self, tol: float, limit: int) -> tuple[Descent, str, tuple[str, ...]]:
        """The end of the search, where that lies, and the coefficients that run away."""
        found = self._descend(self._problem, self.first, tol, limit)
        if found.optimality <= tol and (better := self._beside(found.best)) is not None:
            found = self._descend(self._problem, better, tol, limit)
        verdict = "interior"
        for _ in range(3):
            if verdict == "interior" and found.optimality > tol and found.obstacle is not None:
                found, verdict = self._along_edge(found, tol, limit)
        if runaway := self._runaway(found, tol):
            return found, "infinity", runaway
        lower, upper = self._ends
        held = ((found.best.point <= lower) | (found.best.point >= upper)).any()
        return found, "bound" if held and verdict == "interior" else verdict, ()

    def _with(self, values: Array) -> Model:
        return self._model.with_params({n: self._names.take(values, n) for n in self._names})

    def _trial(self, point: np.ndarray, barrier: Callable[[Model], Array] | None = None) -> Trial:
        def total(values: Array) -> Array:
            model = self._with(values)
            loss = self._loss(model)
            if getattr(loss, "shape", None) != () or detached(loss) is loss:
                raise InputError(
                    "The loss must be one number that JAX computes from the model that it is given."
                )
            return loss if barrier is None else loss + barrier(model)

        first_order(self.model_at(point))  # Raises unless the solution is unique and stable.
        loss, gradient = map(np.asarray, jax.value_and_grad(total)(self.values(point)))
        if not np.isfinite(loss) or not np.isfinite(gradient).all():
            raise SolveError("The loss or its gradient is NaN or infinite.", Status.NOT_FINITE)
        return Trial(point, float(loss), gradient * np.cosh(point))

    def _sizes(self, at: Trial) -> tuple[np.ndarray, float]:
        return np.ones(len(at.point)), max(abs(at.loss), 1e-6 * abs(self.first.loss), 1e-300)

    def _descend(
        self, problem: Problem, start: Trial, tol: float, limit: int, curvature: Array = None
    ) -> Descent:
        found = descend(problem, start, tol, limit, curvature)
        self.iterations += found.iterations
        return found

    def _probe(self, point: np.ndarray) -> Trial | None:
        try:
            return self._trial(np.clip(point, *self._ends))
        except SolveError:
            return None

    def _beside(self, at: Trial) -> Trial | None:
        """A coefficient that never moved may be at a maximum, or have no effect at all."""
        size, idle = self._sizes(at)[1], []
        unmoved = (abs(at.point - self.first.point) < 1e-9) & np.less(*self._bounds)
        for index in np.flatnonzero(unmoved & (abs(at.gradient) < 1e-10 * size)):
            step = 0.05 * (np.arange(len(at.point)) == index)
            near = list(filter(None, map(self._probe, (at.point + step, at.point - step))))
            if better := [trial for trial in near if trial.loss < at.loss - 1e-11 * size]:
                return better[0]
            if near and all(trial.loss < at.loss + 1e-11 * size for trial in near):
                idle.append(self._labels[index])
        message = f"The loss does not depend on {listing(idle)}"
        if len(idle) == len(at.point):
            raise InputError(
                f"{message}: the rule cannot move any variable that has a weight. Check the "
                "coefficients and the weights, and that the shocks have standard deviations."
            )
        if idle:
            warnings.warn(f"{message}, which keeps its value.", MacrodiffWarning, stacklevel=4)
        return None

    def _along_edge(self, stopped: Descent, tol: float, limit: int) -> tuple[Descent, str]:
        """Slide along the edge behind a barrier that fades. The way may lead back inside."""
        edge, size = Edge(self.model_at(self.first.point)), self._sizes(stopped.best)[1]
        inward = self._probe(0.9 * stopped.best.point + 0.1 * self.first.point)
        point, curvature = (inward or self.first).point, None
        for weight in BARRIERS:
            barrier = functools.partial(lambda w, model: w * edge.barrier(model), weight * size)
            problem = self._problem._replace(
                evaluate=functools.partial(self._trial, barrier=barrier)
            )
            slid = self._descend(problem, problem.evaluate(point), EDGE_TOL, limit, curvature)
            point, curvature = slid.best.point, slid.curvature
        reached = self._trial(point)
        found = self._descend(self._problem, reached, tol, limit)
        near = edge.distance(self.model_at(point)) < 1e-3
        if found.optimality > tol and slid.optimality <= EDGE_TOL and near:
            return slid._replace(best=reached), "edge"
        return min(found, stopped, key=lambda one: one.best.loss), "interior"

    def _runaway(self, found: Descent, tol: float) -> tuple[str, ...]:
        """The large coefficients, if the loss is no higher when they are larger still."""
        point, size = found.best.point, self._sizes(found.best)[1]
        unbounded = np.where(point > 0, self._bounds[1], -self._bounds[0]) > FAR * self._scale
        growth = unbounded * abs(np.sinh(point)) / self._scale
        large = growth > max(30, 1e-3 * growth.max())
        if large.any() and growth.max() < 0.99 * FAR:
            nearly_flat = found.optimality <= max(tol, 1e-3)
            farther = self._probe(point + large * np.sign(point))
            rises = farther is None or farther.loss > found.best.loss + 1e-9 * size
            if not nearly_flat or (rises and (found.optimality <= tol or growth.max() < 1e3)):
                return ()
        return tuple(self._labels[large].tolist())
