"""Locate the points of a branch at which a root crosses the edge of stability.

If the number of unstable roots rises from k between two stations, the growth rate that ranks k + 1
changes sign there. It is continuous, so Brent's method finds its zero.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from macrodiff.bifurcation.arclength import Station, Tracker
from macrodiff.bifurcation.curve import Spectrum
from macrodiff.errors import SolveError
from macrodiff.linear.spectrum import MARGIN

ON_EDGE = 1e-9
"""A root that grows more slowly than this is not unstable, so that rounding finds no crossings."""


class Crossing(NamedTuple):
    kind: str
    place: np.ndarray
    frequency: float
    unstable_side: str


def unstable_count(spectrum: Spectrum, aside: int) -> int:
    return int((spectrum.ranked(aside).real > ON_EDGE).sum())


def crossings(tracker: Tracker, first: Station, second: Station, aside: int) -> Iterator[Crossing]:
    """Those between two neighbouring stations, in order."""
    counts = [unstable_count(station.spectrum, aside) for station in (first, second)]
    turns = first.tangent[-1] * second.tangent[-1] < 0 or first.tangent[-1] == 0
    chord = _Chord(tracker, first, second)
    found: list[tuple[float, Crossing]] = []
    rank = min(counts)
    while rank < max(counts):

        def rate(share: float, rank: int = rank) -> complex:
            ranked = chord.spectrum(share).ranked(aside)
            return complex(ranked[min(rank, len(ranked) - 1)])

        share, exact = _zero(lambda share: rate(share).real)
        root = rate(share)
        kind = _kind(root, first.spectrum.continuous, turns) if exact else "discontinuity"
        rises = (counts[1] > counts[0]) == (second.place[-1] > first.place[-1])
        side = "" if kind == "fold" else "above" if rises else "below"
        frequency = abs(root.imag) if kind in ("hopf", "neimark-sacker", "flip") else 0.0
        found.append((share, Crossing(kind, chord.place(share), frequency, side)))
        rank = rank + 1 + (kind in ("hopf", "neimark-sacker")) if exact else max(counts)
    if turns and first.tangent[-1] and not any(point.kind == "fold" for _, point in found):
        # A root only touches zero where a pitchfork's outer branch turns, or jumps at a kink.
        share, exact = _zero(chord.heading)
        kind = "branch point" if exact else "discontinuity"
        if not any(point.kind == kind for _, point in found):
            found.append((share, Crossing(kind, chord.place(share), 0.0, "")))
    return (point for _, point in sorted(found, key=lambda pair: pair[0]))


def _kind(rate: complex, continuous: bool, turns: bool) -> str:
    if abs(rate.imag) < MARGIN:
        return "fold" if turns else "branch point"
    if continuous:
        return "hopf"
    return "flip" if abs(rate.imag) > np.pi - MARGIN else "neimark-sacker"


def _zero(function: Callable[[float], float]) -> tuple[float, bool]:
    """Where on [0, 1] a function changes sign, and whether it does so by passing through zero."""
    from scipy.optimize import brentq

    tried = {share: function(share) for share in (0.0, 1.0)}
    if tried[0.0] * tried[1.0] >= 0:
        return min(tried, key=lambda share: abs(tried[share])), True
    allowed = MARGIN * min(1.0, 1e3 * max(map(abs, tried.values())))

    def recorded(share: float) -> float:
        tried[share] = function(share)
        return tried[share]

    try:
        share = brentq(recorded, 0.0, 1.0, xtol=1e-14, maxiter=200, disp=False)
    except SolveError:  # The model is singular there, so close in from both sides.
        low = max(share for share in tried if tried[share] * tried[0.0] > 0)
        high = min(share for share in tried if share > low)
        share = _bisected(recorded, low, high, tried[0.0])
    return share, abs(tried[share]) < allowed


def _bisected(function: Callable[[float], float], low: float, high: float, at_low: float) -> float:
    """Bisection that steps round the points where a function fails, and stops if all do."""
    for _ in range(50):
        for part in (0.5, 0.2, 0.8):
            share = low + part * (high - low)
            with contextlib.suppress(SolveError):
                low, high = (share, high) if function(share) * at_low > 0 else (low, share)
                break
        else:
            break
    return low


class _Chord:
    """The curve between two stations, by the share of the way."""

    def __init__(self, tracker: Tracker, first: Station, second: Station) -> None:
        self._tracker, self._ends = tracker, {0.0: first, 1.0: second}
        self._span = second.place - first.place
        self._units = tracker.units(first.place)

    def place(self, share: float) -> np.ndarray:
        if share in self._ends:
            return self._ends[share].place
        aim = self._ends[0.0].place + share * self._span
        place = self._tracker.corrected(aim, self._span / self._units**2)
        if place is None:
            raise SolveError(f"The branch is lost near {self._tracker.curve.name} = {aim[-1]:.8g}.")
        return place

    def spectrum(self, share: float) -> Spectrum:
        return self._tracker.curve.spectrum(self.place(share))

    def heading(self, share: float) -> float:
        """How fast the parameter moves along the curve."""
        if share in self._ends:
            tangent = self._ends[share].tangent
        else:
            tangent = self._tracker.tangent(self.place(share), self._span, 0 * self._span)
        return float(tangent[-1] / self._units[-1])
