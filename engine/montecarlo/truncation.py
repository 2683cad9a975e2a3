"""The error that the end of the look-ahead causes: choose the look-ahead, and check each solve.

Beyond the look-ahead the path is taken to follow the saddle path, which the nonlinear equations do
only to first order. What they miss reaches period 1 through the powers of the backward recurrence.
"""

from typing import NamedTuple

import numpy as np

from macrodiff.linear.saddle import Factors
from macrodiff.model.system import LAG, LEAD, NOW, Point, System
from macrodiff.montecarlo import window as windows
from macrodiff.montecarlo.kinks import Kinks
from macrodiff.montecarlo.window import LongRun
from macrodiff.numerics.tolerance import unit
from macrodiff.runtime.staging import Array, namespace

MAX_LOOKAHEAD = 4096
_CANDIDATES = sorted(base << power for base in (4, 5, 6, 7) for power in range(11))
"""Few, so that compiled code is found again."""

_STRIDE = 32
PILOT_STATES = 12
INFLATION = 1.25
"""The run will meet larger states than its first few draws do."""


class Gauge(NamedTuple):
    effect: Array
    """On the first period, of a step off the saddle path in the last."""
    regime: Array
    """The side that each kink takes in the long run."""


def spectral_radius(matrix: np.ndarray) -> float:
    return float(abs(np.linalg.eigvals(matrix)).max(initial=0.0))


def gauge(system: System, factors: Factors, point: Point, lookahead: int) -> Gauge:
    backward, forward = factors.on_led[system.led], factors.on_lagged[system.lagged]
    # The steps off the saddle path in all later periods add up like a geometric series.
    tail = 1 / max(1 - spectral_radius(backward) * spectral_radius(forward) ** 2, 0.01)
    effect = factors.on_led @ np.linalg.matrix_power(backward, max(lookahead - 2, 0))
    regime = system.structure.part(Kinks).regime(point)
    return Gauge(tail * effect / unit(system.extend(point))[:, None], regime)


def truncation(system: System, gauge: Gauge, window: Array, end: LongRun) -> Array:
    """An estimate for each lane's solved window; infinite if a bound still binds at the end."""
    xp, kinks = namespace(gauge, window, end), system.structure.part(Kinks)
    gap = windows.off_saddle_path(system, window[:, -3], window[:, -2], end)
    error = abs(gauge.effect @ gap).max(axis=0)
    if not kinks.count:
        return error
    calm = xp.zeros((len(end.exogenous), window.shape[-1]))
    crossed = kinks.crossed(windows.inputs(system, window[:, -3:], calm, end), gauge.regime)
    return xp.where(crossed, np.inf, error)


def extreme_states(system: System, factors: Factors, start: Array, impacts: Array) -> np.ndarray:
    """The largest deviations in a first-order simulation, a column each.

    `impacts` are the shocks' effects, by period, variable and draw.
    """
    states, state = [], start[:, None]
    for impact in impacts:
        state = factors.on_lagged @ state[system.lagged] + impact
        states.append(state)
    found = np.hstack(states)
    scores = found / np.maximum(np.sqrt((found**2).mean(axis=1, keepdims=True)), 1e-12)
    # Half are far out overall, and half in one variable, up or down.
    overall = np.argsort(-(scores**2).sum(axis=0))[: PILOT_STATES // 2]
    peaks = np.concatenate([scores, -scores]).argmax(axis=1)
    singly = peaks[np.argsort(-abs(scores[:, peaks]).max(axis=0))]
    singly = list(dict.fromkeys(singly.tolist()))[: PILOT_STATES // 2]
    return INFLATION * found[:, [*overall, *singly]]


def choose_lookahead(
    system: System, factors: Factors, point: Point, states: np.ndarray, tol: float, at_rest: bool
) -> int | None:
    """The shortest whose estimated error from these states is below `tol`, or None.

    With `at_rest` the terminal values are the steady state, which is wrong even to first order.
    """
    backward, units = factors.on_led[system.led], unit(system.extend(point))[:, None]
    pilot = _Pilot(system, factors, point, states)
    for lookahead in [length for length in _CANDIDATES if length <= MAX_LOOKAHEAD]:
        pilot.extend_to(2 * lookahead + 8)
        gap = np.zeros((len(backward), states.shape[1]))
        for missed in reversed(pilot.missed[lookahead:]):
            gap = backward @ gap + missed
        gap = gap + at_rest * pilot.led[lookahead]
        for _ in range(lookahead - 1):
            gap = backward @ gap
        # A spell at a bound lasts longer than the first-order path suggests.
        if lookahead >= 2 * pilot.last_crossing and abs(factors.on_led @ gap / units).max() <= tol:
            return lookahead
    return None


class _Pilot:
    """The first-order paths from some states, and what they miss of the equations."""

    def __init__(self, system: System, factors: Factors, point: Point, states: np.ndarray) -> None:
        self._system, self._factors, self._states = system, factors, states
        self._inputs, self._kinks = system.inputs_at(point), system.structure.part(Kinks)
        self._regime, self._to_led = self._kinks.regime(point), factors.inverse[system.led]
        self.led = [states[system.led]]
        self.missed = [0 * self.led[0]]
        self.last_crossing = 0

    def extend_to(self, periods: int) -> None:
        system, rest = self._system, self._inputs[NOW]
        while len(self.led) < periods:
            path = [self._states]
            for _ in range(_STRIDE + 1):
                path.append(self._factors.on_lagged @ path[-1][system.lagged])
            inputs = dict(self._inputs)
            for offset, source in enumerate((LAG, NOW, LEAD)):
                inputs[source] = rest + np.hstack(path[offset : offset + _STRIDE])
            residual = np.nan_to_num(system.residual(inputs), nan=1.0, posinf=1.0, neginf=1.0)
            crossed = np.flatnonzero(self._kinks.crossed(inputs, self._regime))
            if len(crossed):
                self.last_crossing = len(self.led) + 1 + crossed[-1] // self._states.shape[1]
            self.missed += np.split(-self._to_led @ residual, _STRIDE, axis=1)
            self.led += [states[system.led] for states in path[1:-1]]
            self._states = path[-2]
