"""Run an orbit until it repeats itself, or say why it does not."""

from typing import Any, NamedTuple

import numpy as np

from macrodiff.bifurcation.motion import Motion
from macrodiff.errors import SolveError
from macrodiff.linear.spectrum import MARGIN
from macrodiff.model.blueprint import MAX_PERIODS
from macrodiff.status import Status

COARSE, FINE = 256, 2048
"""Every run has this many outputs while it settles, and in its window. So one is compiled."""
TURNS = 12
"""The number that a window should hold."""
RUNS = 11
"""Each settles for twice as many windows as the last."""
NEAR, CLOSED = 1e-3, 1e-6
"""Distances between two passes, as shares of the amplitude."""
AT_REST = 1e-7
RESAMPLINGS = 6


class Lap(NamedTuple):
    states: Any  # A function of the share of the period.
    shares: np.ndarray  # Where it was sampled. They divide the lap into equal stretches.
    period: float
    scale: np.ndarray  # About the amplitude of each state.


def settle(motion: Motion, states: np.ndarray) -> Lap:
    from scipy.interpolate import CubicSpline

    window, elapsed, gap = _first_window(motion, states), 0.0, np.inf
    for run in range(RUNS):
        window = min(window, MAX_PERIODS / 4)
        wait = min(window * 2**run, MAX_PERIODS / 2)
        times = np.linspace(0, window, FINE)
        waiting = np.linspace(0, wait, COARSE + 1)[1:-1]
        try:
            orbit = motion.orbit(states, np.concatenate([waiting, wait + times]))[-FINE:]
        except SolveError as error:
            since = f" Times count from t = {elapsed:.6g}." if run else ""
            raise no_cycle(motion, f"{error}{since}", error.status) from error
        states, elapsed = orbit[-1], elapsed + wait + window
        sizes = np.maximum(abs(orbit).max(axis=0), motion.sizes)
        swings = np.ptp(orbit, axis=0) / sizes
        if swings.max() < AT_REST:
            raise no_cycle(
                motion,
                f"The orbit has come to rest by t = {elapsed:.6g}. Try other parameters, or a "
                "`history` farther from the steady state.",
            )
        scale = sizes * np.maximum(swings, max(1e-2 * swings.max(), 1e-4))
        spline = CubicSpline(times, orbit)
        mark, passes, gaps = _passes(spline, times, orbit, scale)
        near = np.flatnonzero(gaps < NEAR)
        gap = gaps[near[-1]] if len(near) else gaps.min(initial=np.inf)
        turns = len(passes) * window / mark
        if gap < CLOSED and turns < 4 * TURNS:
            return _lap(motion, spline(mark), mark - passes[near[-1]], scale)
        window *= TURNS / turns if len(passes) else 4
    motion_is = "drifts without returning"
    if gap < np.inf:
        motion_is = (
            f"still misses itself by {gap:.2g} of its amplitude. It may be chaotic, have two "
            "frequencies, or settle very slowly, as next to a Hopf point"
        )
    raise no_cycle(motion, f"At t = {elapsed:.6g} the orbit {motion_is}.")


def no_cycle(motion: Motion, reason: str, status: Any = Status.NOT_CONVERGED) -> SolveError:
    return SolveError(f"No limit cycle of {motion.name!r} was found. {reason}", status)


def _lap(motion: Motion, start: np.ndarray, period: float, scale: np.ndarray) -> Lap:
    """One more turn, sampled again until the samples follow even the jumps of a stiff cycle."""
    from scipy.interpolate import CubicSpline

    even = shares = np.linspace(0, 1, COARSE + FINE)
    for _ in range(RESAMPLINGS):
        orbit = np.vstack([start, motion.orbit(start, period * shares[1:])])
        spline, scale = CubicSpline(shares, orbit), np.maximum(scale, np.ptp(orbit, axis=0))
        moves = np.linalg.norm(np.diff(orbit, axis=0) / scale, axis=1)
        # A jump begins and ends with a change of speed by orders of magnitude, in little distance.
        speeds = np.linalg.norm(motion.linearised(orbit)[0] / scale, axis=1)
        moves = moves + abs(np.diff(np.log(speeds + 1e-300))) / 2
        stretches = np.append(0, np.cumsum(moves)) / moves.sum() + shares / 3
        shares = np.interp(even * stretches[-1], stretches, shares)
        if moves.max() < 8 * moves.mean():
            break
    return Lap(spline, shares, period, scale)


def _first_window(motion: Motion, states: np.ndarray) -> float:
    """From the leading root at the start."""
    roots = np.linalg.eigvals(motion.jacobian(states))
    roots = roots[abs(roots) > MARGIN]
    return TURNS * 2 * np.pi / (abs(roots[roots.real.argmax()]) if len(roots) else 1.0)


def _passes(
    spline: Any, times: np.ndarray, orbit: np.ndarray, scale: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """A late time, the earlier ones in the same section, and how far those are from its point."""
    from scipy.interpolate import CubicSpline

    late = np.arange(FINE - FINE // 8, FINE - 8)
    velocities = spline(times[late], 1) / scale
    # A middling speed avoids both a jump, which the samples miss, and a crawl.
    chosen = np.argsort(np.linalg.norm(velocities, axis=1))[len(late) // 3]
    mark, point = times[late[chosen]], orbit[late[chosen]]
    height = CubicSpline(times, (orbit - point) / scale @ velocities[chosen])
    passes = height.roots(extrapolate=False)
    passes = passes[passes < mark - times[1] / 2]
    passes = passes[height(passes, 1) > 0]
    return float(mark), passes, (abs(spline(passes) - point) / scale).max(axis=1)
