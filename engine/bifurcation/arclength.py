"""Follow a curve of steady states by pseudo-arclength steps, in NumPy.

A step goes along the tangent, and returns to the curve at right angles to it. Where that fails, the
step is halved, so the corrector needs no line search.
"""

from typing import NamedTuple

import numpy as np

from macrodiff.bifurcation.curve import Curve, Spectrum
from macrodiff.errors import SolveError
from macrodiff.model.blueprint import TOLERANCE
from macrodiff.numerics.dense import largest, solve
from macrodiff.numerics.newton import Linearised, newton
from macrodiff.numerics.tolerance import Scale, excess
from macrodiff.status import OK

CORRECTIONS = 12
SHORTEST = 1e-7
"""As a share of the longest step."""
STRAIGHT = 0.97
"""The least cosine between two tangents. Only at a kink is a sharper turn taken."""
STEPS_PER_POINT = 30
UNBOUNDED = 1e8
RECENT = 4
CLOSED = "closed"


class Station(NamedTuple):
    place: np.ndarray
    tangent: np.ndarray
    spectrum: Spectrum


class Tracker:
    def __init__(self, curve: Curve, limits: tuple[float, float], points: int) -> None:
        self.curve, self.limits, self._points = curve, limits, points
        sizes = abs(curve.start[:-1])
        self._floor = np.where(sizes > 1e-8, np.maximum(sizes, 1e-2), 1.0)

    def both_ways(self) -> tuple[list[Station], list[str]]:
        """The stations in order, and why the curve stops at any end that is not a limit."""
        place = self.curve.start
        units = self.units(place)
        tangent = np.linalg.svd(self._slopes(place)[0] * units)[2][-1] * units
        start = Station(place, tangent * (-1 if tangent[-1] < 0 else 1), self.curve.spectrum(place))
        ahead, end = self._one_way(start)
        if end == CLOSED:
            return [start, *ahead], []
        behind, other_end = self._one_way(start._replace(tangent=-start.tangent))
        behind = [station._replace(tangent=-station.tangent) for station in reversed(behind)]
        return [*behind, start, *ahead], [note for note in (other_end, end) if note]

    def units(self, place: np.ndarray) -> np.ndarray:
        """Lengths are measured in these: the range, and a multiple of each variable's size."""
        sizes = 2 * np.sqrt(len(place) - 1) * np.maximum(abs(place[:-1]), self._floor)
        return np.append(sizes, self.limits[1] - self.limits[0])

    def corrected(self, place: np.ndarray, normal: np.ndarray) -> np.ndarray | None:
        """The point of the curve in the plane through `place` that has this normal."""
        units = self.units(place)

        def residual(place: np.ndarray) -> np.ndarray:
            """The last equation is that of the plane, which no step leaves."""
            return np.append(self.curve.residual(place), 0.0)

        def linearise(place: np.ndarray) -> Linearised:
            def step(gaps: np.ndarray) -> np.ndarray:
                matrix, weights = self._slopes(place)
                target = np.append(weights, 0.0) * gaps
                return units * _bordered(matrix * units, normal * units, target)

            scale = Scale(*(np.append(part, 1.0) for part in self.curve.jacobian(place)[1]))
            return Linearised(scale, np.True_, step)

        if not np.isfinite(place).all():
            return None
        found = newton(
            residual, linearise, place, 1e-4 * TOLERANCE, CORRECTIONS, CORRECTIONS,
            shortest=1.0, max_crawls=CORRECTIONS, xp=np,
        )  # fmt: skip
        place = found.values
        if found.status == OK:
            return place
        allowed = linearise(place).scale.allowed(TOLERANCE)
        return place if excess(residual(place), allowed) <= 1 else None

    def tangent(self, place: np.ndarray, before: np.ndarray, fallback: np.ndarray) -> np.ndarray:
        """It points the way of `before`."""
        units, last = self.units(place), np.eye(len(place))[-1]
        matrix = self._slopes(place)[0] * units
        found = _bordered(matrix, before / units, last)
        found = found / np.linalg.norm(found)
        return found * units if largest(matrix @ found) < 1e-6 else fallback

    def _slopes(self, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian, and the weights of its rows.

        The parameter's column is a difference towards the middle of the range. It only steers.
        """
        (low, high), value, moved = self.limits, place[-1], place.copy()
        size = min(high - low, max(abs(value), 1e-4 * (high - low)))
        moved[-1] += np.copysign(max(1e-7 * size, 1e-10 * abs(value)), (low + high) / 2 - value)
        column = (self.curve.residual(moved) - self.curve.residual(place)) / (moved[-1] - value)
        matrix, scale = self.curve.jacobian(place)
        sizes = scale.sensitivity + abs(column) * size
        weights = 1 / np.where(sizes > 0, sizes, 1.0)
        return weights[:, None] * np.column_stack([matrix, column]), weights

    def _one_way(self, start: Station) -> tuple[list[Station], str]:
        (low, high), longest = self.limits, 1 / self._points
        stations, here, length = list[Station](), start, longest
        while len(stations) < STEPS_PER_POINT * self._points + 1000:
            value, heading = here.place[-1], here.tangent[-1]
            if value in self.limits and (stations or heading * ((low + high) / 2 - value) < 0):
                return stations, ""
            if self._runs_away([start, *stations[-RECENT:]][-RECENT:]):
                # In the last of them the parameter's moves, and a root near zero, are rounding.
                stations = stations[: 1 - RECENT]
                return stations, self._stop([start, *stations][-1], "the steady state runs away")
            if len(stations) > 3 and self._reaches(here, start, length):
                return [*stations, start], CLOSED
            found = self._step(here, length, sharp=length < 1e3 * SHORTEST * longest)
            if isinstance(found, Station):
                stations.append(found)
                here, length = found, min(1.5 * length, longest)
            elif (length := length / 2) < SHORTEST * longest:
                return stations, self._stop(here, found)
        return stations, self._stop(here, f"it has taken {len(stations)} steps")

    def _step(self, here: Station, length: float, sharp: bool) -> Station | str:
        """The next station, or why there is none at this distance."""
        units = self.units(here.place)
        direction = here.tangent / np.linalg.norm(here.tangent / units)
        aim, normal = here.place + length * direction, direction / units**2
        (low, high), value = self.limits, here.place[-1]
        place = self.corrected(aim, normal) if low < aim[-1] < high else aim
        # A point within rounding of a limit is put on it too.
        at_limit = place is not None and min(place[-1] - low, high - place[-1]) < 1e-12 * units[-1]
        if place is not None and at_limit:
            limit = low if place[-1] - low < high - place[-1] else high
            aim = here.place + (place - here.place) * (limit - value) / (place[-1] - value)
            place = self.corrected(np.append(aim[:-1], limit), np.eye(len(aim))[-1])
            place = place if place is None else np.append(place[:-1], limit)
        slack = length * (30 if sharp else 0.3)
        if place is None or np.linalg.norm((place - aim) / units) > slack:
            return "no steady state was found beyond it"
        tangent = self.tangent(place, direction, direction)
        if not sharp and normal @ tangent < STRAIGHT * np.linalg.norm(tangent / units):
            return "it turns too sharply"
        if at_limit and sharp:  # Another curve crosses there, as at a speed of zero.
            tangent = direction
        if not self.curve.holds(place):
            return "beyond it the equations have no steady state or balanced growth path"
        try:
            return Station(place, tangent, self.curve.spectrum(place))
        except SolveError:
            return "the model cannot be linearised beyond it"

    def _runs_away(self, recent: list[Station]) -> bool:
        """Whether the variables are huge, or keep moving while the parameter stands still."""
        places = np.array([station.place for station in recent])
        moves = np.ptp(places, axis=0) / self.units(places[-1])
        huge = largest(places[-1, :-1] / self._floor) > UNBOUNDED
        return bool(huge or (len(recent) == RECENT and moves[-1] < 1e-6 * largest(moves[:-1])))

    def _reaches(self, here: Station, start: Station, length: float) -> bool:
        """Whether the start lies just ahead, so that the curve is a loop."""
        units = self.units(here.place)
        gap, heading = (start.place - here.place) / units, here.tangent / units
        distance = np.linalg.norm(gap)
        ahead = gap @ heading >= STRAIGHT * distance * np.linalg.norm(heading)
        return bool(distance <= 1.1 * length and ahead and heading @ (start.tangent / units) > 0)

    def _stop(self, here: Station, reason: str) -> str:
        return f"The branch stops at {self.curve.name} = {here.place[-1]:.8g}: {reason}."


def _bordered(matrix: np.ndarray, row: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Solve with one more row. A singular system, as where curves meet, gets least squares."""
    square = np.vstack([matrix, row / np.linalg.norm(row)])
    if not (np.isfinite(square).all() and np.isfinite(target).all()):
        return np.full(len(row), np.nan)
    found = solve(square, target)
    regular = largest(found) <= 1e10 * largest(target)
    return found if regular else np.linalg.lstsq(square, target, rcond=1e-10)[0]
