"""Follow a steady state or growth path as one parameter moves, and find its bifurcations."""

import contextlib
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from macrodiff.bifurcation.arclength import Station, Tracker
from macrodiff.bifurcation.crossings import crossings, unstable_count
from macrodiff.bifurcation.curve import Curve
from macrodiff.errors import InputError, SolveError
from macrodiff.model.arguments import by_name, whole_number
from macrodiff.model.model import Model, param_values, structure_of
from macrodiff.results.base import Named
from macrodiff.results.table import Table
from macrodiff.results.text import format_table
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import as_jax, is_concrete
from macrodiff.sensitivity.designs import factors_of
from macrodiff.sensitivity.sweeps import warn

MAX_POINTS = 100_000


class Bifurcation(NamedTuple):
    kind: str
    """"hopf", "neimark-sacker", "flip", "fold", "branch point" or "discontinuity"."""
    value: float
    frequency: float
    """Of the critical roots, in radians per unit of time."""
    unstable_side: str
    """"above" or "below": the side with more unstable roots. Empty where the branch turns."""
    state: Table


class Branch(Named):
    """Each variable, and the parameter, at the points of a branch: `branch["k"]`."""

    parameter: str = eqx.field(static=True)
    roots: np.ndarray
    """By point, in rising modulus. NaN fills a row with fewer roots."""
    unstable: np.ndarray
    """The number of unstable roots at each point."""
    stable: np.ndarray
    """Where that number is the one for a unique stable solution: zero, if nothing looks ahead."""
    conserved: int
    """The number of roots that are zero, or in discrete time one, all along. They are set aside."""
    bifurcations: tuple[Bifurcation, ...]
    _stops: tuple[str, ...] = eqx.field(static=True)
    _along: np.ndarray
    _rates: np.ndarray
    _continuous: bool = eqx.field(static=True)
    _title: str = eqx.field(static=True)

    @property
    def complete(self) -> bool:
        """Whether both ends reach a limit of the range, or meet."""
        return not self._stops

    @property
    def growth(self) -> dict[str, jax.Array]:
        """The log growth rate of each variable at each point."""
        return {name: as_jax(self._names.take(self._rates, name)) for name in self}

    def __getitem__(self, name: str) -> jax.Array:
        return as_jax(self._along) if name == self.parameter else super().__getitem__(name)

    def to_pandas(self) -> Any:
        """A DataFrame by the parameter: the variables, and the number of `unstable roots`."""
        import pandas as pd

        index = pd.Index(self._along, name=self.parameter)
        frame = pd.DataFrame(self._values, index, list(self._names.labels), copy=True)
        return frame.assign(**{"unstable roots": self.unstable})

    def plot(self, variables: str | Sequence[str] | None = None) -> Any:
        """A bifurcation diagram, by default of the variables that move most."""
        from macrodiff.bifurcation.charts import draw_branch

        return draw_branch(self, variables)

    def plot_roots(self) -> Any:
        """The root locus: all roots in the complex plane, coloured by the parameter."""
        from macrodiff.bifurcation.charts import draw_locus

        return draw_locus(self)

    def summary(self, most: int | None = 40) -> str:
        along, found = self._along, self.bifurcations
        lines = [
            f"Branch of {self._title}: {len(along)} points with {self.parameter} from "
            f"{along.min():.6g} to {along.max():.6g}, of which {self.stable.sum()} are stable."
        ]
        sides = [f", unstable {p.unstable_side}" * bool(p.unstable_side) for p in found]
        rows = [point.kind + side for point, side in zip(found, sides, strict=True)]
        values = np.array([[point.value, point.frequency] for point in found])
        table = format_table("bifurcation", rows, [self.parameter, "frequency"], values, most)
        lines.append(table if found else "No bifurcation was found.")
        if self.conserved:
            noun = "Zero" if self._continuous else "Unit"
            lines.append(f"{noun} roots, set aside: {self.conserved}.")
        return "\n".join([*lines, *self._stops])


def continuation(model: Model, vary: Mapping[str, Any], *, points: int = 100) -> Branch:
    """Follow the steady state or growth path over a range of one parameter, also round folds.

    The branch starts at the model's own value, or at the nearer limit if that is out of range, and
    runs both ways. If it stops short of a limit, there is a warning and it is not `complete`.

    Args:
        vary: One parameter and its range, as in `{"beta": (0.1, 2.0)}`.
        points: The least number of steps across the range. Two crossings in opposite directions
            within one step are not seen.
    """
    blueprint = structure_of(model).blueprint
    if not is_concrete(model, list(by_name(vary, "vary").values())):
        raise InputError("continuation cannot run under jit, vmap or grad.")
    factors, points = factors_of(model, vary), whole_number(points, "points", 2, MAX_POINTS)
    name, limits = factors[0].name, factors[0].limits
    if len(factors) != 1 or limits is None:
        raise InputError(
            f"continuation needs one parameter and a range, as in {{{name!r}: (low, high)}}. For "
            "two parameters, use stability_map."
        )
    own = float(np.clip(blueprint.params.take(param_values(model), name), *limits))
    with stage("continuation"), np.errstate(all="ignore"):
        tracker, stations, stops = _followed(model, name, own, limits, points)
        spectra = [station.spectrum for station in stations]
        aside = _conserved(stations)
        found = [
            crossing
            for pair in itertools.pairwise(stations)
            for crossing in crossings(tracker, *pair, aside)
        ]
        paths = [tracker.curve.path(station.place) for station in stations]
    if stops:
        warn(" ".join(stops))
    roots = np.full((len(spectra), max(len(one.roots) for one in spectra)), complex(np.nan, np.nan))
    for row, one in zip(roots, spectra, strict=True):
        row[: len(one.roots)] = one.roots
    unstable, names = np.array([unstable_count(one, aside) for one in spectra]), blueprint.variables
    return Branch(
        names,
        np.array([path.point.values for path in paths]),
        parameter=name,
        roots=roots,
        unstable=unstable,
        stable=unstable == spectra[0].wanted,
        conserved=aside,
        bifurcations=tuple(
            Bifurcation(
                kind, float(at[-1]), frequency, side, Table(names, at[: names.size], "value")
            )
            for kind, at, frequency, side in found
        ),
        _stops=tuple(stops),
        _along=np.array([station.place[-1] for station in stations]),
        _rates=np.array([path.rates for path in paths]),
        _continuous=blueprint.continuous,
        _title=model.name,
    )


def _conserved(stations: Sequence[Station]) -> int:
    return min(station.spectrum.neutral for station in stations)


def _followed(
    model: Model, name: str, own: float, limits: tuple[float, float], points: int
) -> tuple[Tracker, list[Station], list[str]]:
    def from_value(value: float) -> tuple[Tracker, list[Station], list[str]]:
        tracker = Tracker(Curve(model, name, value), limits, points)
        return tracker, *tracker.both_ways()

    try:
        tracker, stations, _ = found = from_value(own)
    except SolveError as error:
        error.args = (f"The branch cannot start at {name} = {own:.8g}. {error.args[0]}",)
        raise
    near = (limits[1] - limits[0]) / 100
    stuck = np.ptp([station.place[-1] for station in stations]) < near
    if stuck or tracker.curve.spectrum(tracker.curve.start).neutral > _conserved(stations):
        # The start may be a singular point: a fold, or a speed of zero that leaves a level open.
        for value in (own + near, own - near):
            if limits[0] < value < limits[1]:
                with contextlib.suppress(SolveError):
                    return from_value(value)
    return found
