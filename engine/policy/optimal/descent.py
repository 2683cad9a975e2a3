"""Minimise within bounds a loss that needs a solve, and so has no value at some points.

This is BFGS with an exact step on the box. SciPy's and optax's bounded searches can neither start
from a known curvature nor step back from a point that has no value. Nor can estimation's
search serve: it needs a traceable loss and its exact Hessian, whereas each trial here is a solve
with known values, which has the solver's fallbacks and raises the cause of a failure.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from macrodiff.errors import InputError, SolveError
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import is_concrete

MAX_TRIALS = 30
NOISE = 1e-9
"""A relative change in the loss that the solver's own error can cause. Slopes then decide."""


class Trial(NamedTuple):
    point: np.ndarray
    loss: float
    gradient: np.ndarray
    solution: Any = None
    noise: float = 0.0
    """The solver's error in the loss, where that may exceed `NOISE`."""


class Problem(NamedTuple):
    evaluate: Callable[[np.ndarray], Trial]
    """Raises `SolveError` where there is no value."""
    lower: np.ndarray
    upper: np.ndarray
    sizes: Callable[[Trial], tuple[np.ndarray, float]]
    """What counts as a large change in each unknown, and in the loss."""
    curvature: Callable[[Trial], np.ndarray] | None = None
    """A positive definite estimate of the Hessian."""
    stride: Any = np.inf
    """The most that each unknown may move in one step."""
    boldness: float = 1.0
    """The factor by which the stride grows after a whole step that used it up."""
    damping: float = 0.0
    """Far from the optimum, this share of its diagonal is added to the curvature. That keeps a
    step from wandering along a direction that is flat but for the error of the estimate."""


class Descent(NamedTuple):
    best: Trial
    iterations: int
    optimality: float
    """The largest entry of the projected gradient, in the problem's sizes."""
    curvature: np.ndarray
    obstacle: SolveError | None
    """The failure that cut the last step short."""


def require_known(what: str, *values: Any) -> None:
    if not is_concrete(values):
        raise InputError(
            f"{what} searches with known values, so it cannot run under jit, vmap or grad. Use it "
            "in `sweep`, or differentiate the loss at the optimum that it returns."
        )


def descend(
    problem: Problem, start: Trial, tol: float, max_iterations: int, curvature: Any = None
) -> Descent:
    """Go on until the projected gradient and the step are both small, or nothing is gained."""
    here, obstacle, count, polished = start, None, 0, 0
    fresh = curvature is None
    hessian = _first_curvature(problem, here) if fresh else curvature
    while count < max_iterations:
        units, size = problem.sizes(here)
        ends = np.array([problem.lower, problem.upper])
        room = np.clip(ends - here.point, -problem.stride, problem.stride)
        optimality = _optimality(problem, here)
        ridge = np.diag(problem.damping * min(optimality, 1) * hessian.diagonal())
        step, flat = _box_step(hessian + ridge, here.gradient, *room), optimality <= tol
        polished = (polished + 1) * flat
        if flat and ((abs(step) <= tol * 1e-2 * units).all() or polished > 5):
            break
        with stage(f"step {count + 1}, loss {here.loss:.6g}"):
            noise = max(NOISE * size, here.noise)
            found, length, obstacle = _line_search(problem, here, step, noise, flat)
        if found is None:
            if fresh or flat or obstacle is not None:
                break
            hessian, fresh = _first_curvature(problem, here), True
            continue
        rescale = fresh and problem.curvature is None
        hessian = _updated(
            hessian, found.point - here.point, found.gradient - here.gradient, rescale
        )
        here, count, fresh = found, count + 1, False
        if length >= 1 and (abs(step) >= problem.stride).any():
            problem = problem._replace(stride=problem.stride * problem.boldness)
        if obstacle is not None and length < 1e-4:
            break
        if problem.curvature is not None and count % 25 == 0:
            hessian, fresh = problem.curvature(here), True
    return Descent(here, count, _optimality(problem, here), hessian, obstacle)


def _optimality(problem: Problem, at: Trial) -> float:
    units, size = problem.sizes(at)
    held = np.where(at.gradient > 0, at.point <= problem.lower, at.point >= problem.upper)
    return float(abs(at.gradient * units)[~held].max(initial=0) / size)


def _first_curvature(problem: Problem, at: Trial) -> np.ndarray:
    """Without an estimate, the first step moves no unknown by more than a tenth of its size."""
    if problem.curvature is not None:
        return problem.curvature(at)
    units, size = problem.sizes(at)
    return np.diag(10 * size * max(_optimality(problem, at), 1e-8) / units**2)


def _updated(
    hessian: np.ndarray, step: np.ndarray, change: np.ndarray, rescale: bool
) -> np.ndarray:
    """BFGS, from a step and the change in the gradient. It skips a step with no curvature."""
    expected = hessian @ step
    bend, foreseen = step @ change, step @ expected
    if not bend > 1e-8 * foreseen > 0:
        return hessian
    rest = hessian - np.outer(expected, expected / foreseen)
    updated = rest * (bend / foreseen if rescale else 1) + np.outer(change, change / bend)
    return updated if (updated.diagonal() > 0).all() else hessian


def _box_step(
    hessian: np.ndarray, gradient: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """The minimum of the quadratic model in a box about zero, by Newton steps on its faces."""
    scale = hessian.diagonal() ** -0.5
    matrix, slope = hessian * scale * scale[:, None], gradient * scale
    low, high, step = lower / scale, upper / scale, np.zeros(len(gradient))
    exact = False
    for _ in range(100 + 2 * len(step)):
        pull = slope + matrix @ step
        free = (step > low) & (step < high)
        released = ~free & (low < high) & np.where(step <= low, pull < 0, pull > 0)
        if exact and not released.any():
            break
        while True:  # A bound is left only if the Newton step leads away from it too.
            moving, move = free | released, np.zeros(len(step))
            move[moving] = -_solve(matrix[np.ix_(moving, moving)], pull[moving])
            if not (outward := released & (move * pull > 0)).any():
                break
            released &= ~outward
        if not move.any() or (exact and not released.any()):
            break
        edge = np.where(move > 0, high, low)
        reach = np.divide(edge - step, move, out=np.full(len(step), np.inf), where=move != 0)
        length, exact = 1.0, reach.min() >= 1
        while True:
            moved = np.where(reach <= length, edge, step + length * move)
            change = moved - step
            if length <= reach.min() or change @ (0.9 * pull + matrix @ change / 2) < 0:
                break
            length = max(length / 2, reach.min())
        step = moved
    return np.where(step <= low, lower, np.where(step >= high, upper, step * scale))


def _solve(matrix: np.ndarray, side: np.ndarray) -> np.ndarray:
    try:
        return scipy.linalg.cho_solve(scipy.linalg.cho_factor(matrix), side) if len(side) else side
    except np.linalg.LinAlgError:  # Rounding has made it indefinite.
        values, vectors = np.linalg.eigh(matrix)
        return vectors @ (vectors.T @ side / np.maximum(abs(values), 1e-14))


def _line_search(
    problem: Problem, start: Trial, step: np.ndarray, noise: float, once: bool
) -> tuple[Trial | None, float, SolveError | None]:
    """A better point, the share of the step that leads there, and any failure on the way."""
    slope, length, obstacle = start.gradient @ step, 1.0, None
    best, reached = None, 0.0
    for _ in range(1 if once else MAX_TRIALS):
        move = length * step
        point = np.where(move <= problem.lower - start.point, problem.lower, start.point + move)
        point = np.where(move >= problem.upper - start.point, problem.upper, point)
        if slope >= 0 or (point == (best or start).point).all():
            break
        try:
            trial = problem.evaluate(point)
        except SolveError as error:
            if best is not None:
                break
            obstacle, length = error, length * 0.3
            continue
        rise, steepness = trial.loss - (best or start).loss, trial.gradient @ step / slope
        if rise <= 1e-4 * length * slope or (rise <= noise and abs(steepness) <= 0.9):
            best, reached, length = trial, length, 4 * length
            if reached < 1 or steepness <= 0.9 or (abs(4 * move) > problem.stride).any():
                break
        elif best is not None or -length * slope < 1e-6 * noise:
            break
        else:
            length *= np.clip(-slope * length / (2 * (rise - slope * length)), 0.1, 0.5)
    return best, reached, obstacle
