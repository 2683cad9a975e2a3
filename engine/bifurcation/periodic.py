"""A periodic orbit by Radau collocation, on a mesh that is refined where it errs.

The scheme is L-stable, so stiff motions get multipliers near zero, as they should. Newton's system
is condensed interval by interval, which leaves the monodromy matrix.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from macrodiff.bifurcation.motion import Motion
from macrodiff.bifurcation.recurrence import Lap, no_cycle
from macrodiff.numerics.dense import largest
from macrodiff.runtime.memory import check_memory
from macrodiff.status import Status

STAGES = 5
FIRST_INTERVALS, MAX_INTERVALS = 48, 4096
ITERATIONS, REFINEMENTS = 12, 40
NEUTRAL = 1e-5
"""A deviation that a lap changes by less than this share is one of a conserved quantity."""

_NODES = np.append(0, (1 + legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real) / 2)
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
_SLOPES = (np.vander(_NODES, STAGES, increasing=True) * np.arange(1, STAGES + 1)) @ _TO_POWERS[1:]


class Orbit(NamedTuple):
    mesh: np.ndarray  # In shares of the period, from 0 to 1.
    stages: np.ndarray  # By interval, stage and state. The last stage ends the interval.
    period: float

    @property
    def nodes(self) -> np.ndarray:
        """The stages, after the start of each interval."""
        return np.concatenate([np.roll(self.stages[:, -1:], 1, axis=0), self.stages], axis=1)

    def at(self, shares: np.ndarray) -> np.ndarray:
        shares = shares % 1
        which = np.minimum(np.searchsorted(self.mesh, shares, "right"), len(self.stages)) - 1
        within = (shares - self.mesh[which]) / np.diff(self.mesh)[which]
        weights = np.vander(within, STAGES + 1, increasing=True) @ _TO_POWERS
        return np.einsum("pj,pjs->ps", weights, self.nodes[which])


class Periodic(NamedTuple):
    orbit: Orbit
    monodromy: np.ndarray
    conserved: int
    errors: np.ndarray  # By interval, as shares of the amplitude.
    mismatch: float  # How far the orbit is from closing.


def stage_shares(mesh: np.ndarray) -> np.ndarray:
    return (mesh[:-1, None] + np.diff(mesh)[:, None] * _NODES[1:]).ravel()


def periodic_orbit(motion: Motion, lap: Lap, tol: float) -> Periodic:
    size = len(lap.scale)
    mesh = lap.shares[np.linspace(0, len(lap.shares) - 1, FIRST_INTERVALS + 1).astype(int)]
    stages, period = lap.states(stage_shares(mesh)), lap.period
    for _ in range(REFINEMENTS):
        check_memory(3 * len(mesh) * (STAGES * size) ** 2, "The collocation of the cycle")
        guess = Orbit(mesh, stages.reshape(-1, STAGES, size), period)
        found = _newton(motion, guess, lap.scale)
        if found is not None and found.errors.max() <= tol:
            if found.mismatch < 100 * tol:
                return found
            break
        # The error of an interval is of order STAGES + 1 in its length.
        ratios = np.full(len(mesh) - 1, 2.0) if found is None else found.errors / tol
        parts = np.clip(np.ceil(ratios ** (1 / (STAGES + 1))), 1, 4).astype(int)
        if parts.sum() > MAX_INTERVALS:
            break
        mesh = np.interp(np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), mesh)
        if found is None:
            stages, period = lap.states(stage_shares(mesh)), lap.period
        else:
            stages, period = found.orbit.at(stage_shares(mesh)), found.orbit.period
    raise no_cycle(
        motion,
        f"The orbit repeats after about {lap.period:.6g}, but it cannot be computed to tol. Give a "
        "larger tol, and smooth any equation in which a rate jumps.",
        Status.INACCURATE,
    )


def _newton(motion: Motion, orbit: Orbit, scale: np.ndarray) -> Periodic | None:
    count, _, size = orbit.stages.shape
    identity, widths = np.eye(size), np.diff(orbit.mesh)[:, None, None]
    for _ in range(ITERATIONS):
        rates, slopes = motion.linearised(orbit.stages.reshape(-1, size))
        if not (np.isfinite(rates).all() and np.isfinite(slopes).all()):
            return None
        rates, steps = (rates / scale).reshape(orbit.stages.shape), widths * orbit.period
        slopes = (slopes * scale / scale[:, None]).reshape(count, STAGES, size, size)
        changes = _SLOPES @ (orbit.nodes / scale)
        residual = changes[:, 1:] - steps * rates

        # Each interval's stages, as functions of its start, the log of the period, and 1.
        blocks = np.einsum("kjab,jl->kjalb", steps[..., None] * slopes, np.eye(STAGES))
        matrices = np.kron(_SLOPES[1:, 1:], identity) - blocks.reshape(count, STAGES * size, -1)
        on_start = np.tile(-np.kron(_SLOPES[1:, :1], identity), (count, 1, 1))
        others = np.stack([steps * rates, -residual], axis=-1).reshape(count, -1, 2)
        local = np.linalg.solve(matrices, np.concatenate([on_start, others], axis=2))
        carried = [np.eye(size + 2)]
        for interval in local:
            carried.append(np.vstack([interval[-size:] @ carried[-1], carried[0][size:]]))
        if not np.isfinite(carried[-1]).all():
            return None
        monodromy, velocity = carried[-1][:size, :size], rates[-1, -1]
        start, conserved, gap = _closing(carried[-1][:size], velocity)

        starts = np.array(carried[:-1]) @ start
        step = (local @ starts[..., None]).reshape(orbit.stages.shape)
        step[-1, -1] = start[:size]
        if largest(step) > 0.5 or abs(start[size]) > 0.5:
            return None
        orbit = Orbit(orbit.mesh, orbit.stages + step * scale, orbit.period * (1 + start[size]))
        if largest(step) < 1e-8:
            entering = np.roll(rates[:, -1], 1, axis=0)
            defects = changes[:, 0] - steps[:, 0] * entering
            # The linearised flow must carry the velocity along. A kink spoils that first.
            turned = (local[:, -size:, :size] @ entering[..., None])[..., 0] - rates[:, -1]
            speeds = abs(rates).max(axis=(1, 2))[:, None]
            errors = np.maximum(abs(defects), abs(turned) / speeds / 100).max(axis=1)
            return Periodic(orbit, monodromy, conserved, errors, gap)
    return None


def _closing(lap: np.ndarray, velocity: np.ndarray) -> tuple[np.ndarray, int, float]:
    """The change in the start and the period that closes a lap, followed by 1.

    It keeps the phase and every conserved quantity, whose gradients are the left null vectors. With
    it come their number, and the gap that is left.
    """
    size = len(velocity)
    matrix, gap = lap[:, :-1] - np.eye(size, size + 1), lap[:, -1]
    left, singular, _ = np.linalg.svd(matrix)
    kept = singular > NEUTRAL
    fixed = np.vstack([velocity / np.linalg.norm(velocity), left.T[~kept]])
    square = np.vstack([left.T[kept] @ matrix, np.pad(fixed, ((0, 0), (0, 1)))])
    change = np.linalg.lstsq(square, np.append(-left.T[kept] @ gap, np.zeros(len(fixed))))[0]
    return np.append(change, 1.0), int((~kept).sum()), float(largest(matrix @ change + gap))
