"""The limit cycle that an orbit of a continuous model approaches."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np

from macrodiff.bifurcation.motion import Motion
from macrodiff.bifurcation.periodic import Orbit, periodic_orbit, stage_shares
from macrodiff.bifurcation.recurrence import no_cycle, settle
from macrodiff.errors import InputError
from macrodiff.growth.stationary import stationary_equivalent
from macrodiff.linear.spectrum import MARGIN
from macrodiff.model.arguments import tolerance
from macrodiff.model.model import Model, structure_of
from macrodiff.model.names import Names
from macrodiff.ode.start import find_start
from macrodiff.results.base import Named
from macrodiff.results.table import Table
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import is_concrete, on_host
from macrodiff.steady.guess import baseline_guess

NUDGE = 1e-3
SMALLEST_TOLERANCE = 1e-11
MOST_PANELS = 12
ZOOM = 65


class Cycle(Named):
    """Each variable over one period, at `times`: `cycle["y"]`. What trends is detrended."""

    period: float
    times: np.ndarray
    """From 0 to the period, closer together where the motion is fast."""
    ranges: Table
    """The least and greatest values: `ranges["y", "low"]` and `ranges["y", "high"]`."""
    multipliers: np.ndarray
    """Floquet multipliers by falling modulus. One is 1, and one more for each of `conserved`."""
    conserved: int
    """The number of conserved quantities. With any, the start selects one of a family of cycles."""
    _title: str = eqx.field(static=True)

    @property
    def attracting(self) -> bool:
        """Whether it draws in the nearby orbits that share its conserved quantities."""
        others = self._others()
        return bool(len(others) and (abs(others) < 1 - MARGIN).all())

    def to_pandas(self) -> Any:
        """A DataFrame by time."""
        import pandas as pd

        index = pd.Index(self.times, name="time")
        return pd.DataFrame(self._values, index, list(self._names.labels), copy=True)

    def plot(self, variables: str | Sequence[str] | None = None) -> Any:
        """A matplotlib figure of one period, by default of the variables that swing most."""
        from macrodiff.results.charts import draw_panels

        wanted = self._widest(MOST_PANELS) if variables is None else variables
        wanted = [wanted] if isinstance(wanted, str) else wanted
        if not len(wanted):
            raise InputError("variables must be a name or a list of names, but is empty.")
        panels = {name: (np.asarray(self[name]), None) for name in wanted}
        return draw_panels(panels, self._heading(), self.times)

    def plot_phase(self, across: str, up: str) -> Any:
        """A matplotlib figure of one variable against another."""
        from macrodiff.results.charts import draw_phase

        curve = {name: np.asarray(self[name]) for name in (across, up)}
        if len(curve) != 2 or any(values.ndim != 1 for values in curve.values()):
            raise InputError("A phase plot needs two different scalars, such as 'y' and 'k[0]'.")
        figure = draw_phase(curve, self.times, self._heading())
        figure.axes[0].get_legend().remove()
        return figure

    def summary(self, most: int | None = 40) -> str:
        lines, others = [f"{self._heading()}.", self.ranges.summary(most)], self._others()
        if len(others):
            lines.append(f"Largest multiplier, apart from those of 1: {abs(others).max():.6g}.")
        if self.conserved:
            lines.append(
                f"Conserved quantities: {self.conserved}. The start picks one of a family."
            )
        if not self.attracting:
            lines.append("It is a closed orbit, but no limit cycle: it does not attract others.")
        return "\n".join(lines)

    def _heading(self) -> str:
        return f"Cycle of {self._title}: period {self.period:.7g}"

    def _others(self) -> np.ndarray:
        return self.multipliers[np.argsort(abs(self.multipliers - 1))[1 + self.conserved :]]

    def _widest(self, most: int) -> list[str]:
        swings = np.ptp(self._values, axis=0) / np.maximum(abs(self._values).max(axis=0), 1.0)
        return [self._names.labels[at] for at in np.sort(np.argsort(-swings)[:most])]


def limit_cycle(
    model: Model, *, history: Mapping[str, Any] | None = None, tol: float = 1e-8
) -> Cycle:
    """Run a continuous model until its orbit repeats, and then solve for that cycle.

    Raises `SolveError` if the orbit comes to rest, breaks down or never repeats. The model's own
    scenario is not used, and a growing model is detrended.

    Args:
        history: Values at t = 0, as in `simulate`. By default the steady state, nudged along its
            least stable direction.
        tol: The error allowed, as a share of the amplitude.
    """
    blueprint = structure_of(model).blueprint
    if not blueprint.continuous:
        raise InputError(
            f"limit_cycle needs a continuous model, and {model.name!r} is discrete. `continuation` "
            "finds where its cycles begin, and `simulate` shows them."
        )
    if blueprint.jumps:
        raise InputError(
            f"Model {model.name!r} has jumps, so it cannot be run forwards to a cycle."
        )
    if not is_concrete(model, history):
        raise InputError("limit_cycle cannot run under jit, vmap or grad.")
    if tolerance(tol) < SMALLEST_TOLERANCE:
        raise InputError(f"tol must be at least {SMALLEST_TOLERANCE:g}.")
    model = stationary_equivalent(model).model
    start = on_host(find_start(structure_of(model), baseline_guess(model), history, throw=True))
    motion = Motion(model, start)
    if len(start.states) < 2:
        raise no_cycle(motion, "A cycle needs at least two states.")
    with stage("limit cycle"), np.errstate(all="ignore"):
        states = start.states if history else _nudged(motion, start.states)
        found = periodic_orbit(motion, settle(motion, states), tol)
        shares = np.append(0, stage_shares(found.orbit.mesh))
        values = motion.values(found.orbit.at(shares))
        extremes = _extremes(motion, found.orbit, shares, values)
    multipliers, names = np.linalg.eigvals(found.monodromy).astype(complex), blueprint.variables
    return Cycle(
        names,
        values,
        period=float(found.orbit.period),
        times=shares * found.orbit.period,
        ranges=Table(names, extremes, "range", Names.of_scalars("end", ["low", "high"])),
        multipliers=multipliers[np.lexsort([multipliers.imag, -abs(multipliers).round(12)])],
        conserved=found.conserved,
        _title=model.name,
    )


def _nudged(motion: Motion, states: np.ndarray) -> np.ndarray:
    """Along a root that is not zero, which to first order keeps every conserved quantity."""
    roots, vectors = np.linalg.eig(motion.jacobian(states))
    direction = vectors[:, np.where(abs(roots) > MARGIN, roots.real, -np.inf).argmax()]
    relative = direction / motion.sizes
    return states + NUDGE * (direction / relative[abs(relative).argmax()]).real


def _extremes(motion: Motion, orbit: Orbit, shares: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each variable's least and greatest value, sought between the neighbours of its best node."""
    around = np.concatenate([[shares[-2] - 1], shares, [shares[1] + 1]])
    found = np.zeros((values.shape[1], 2))
    for variable, column in enumerate(values.T):
        for end, sign in enumerate((-1, 1)):
            best = (sign * column).argmax()
            low, high = around[best], around[best + 2]
            for _ in range(2):
                grid = np.linspace(low, high, ZOOM)
                heights = sign * motion.values(orbit.at(grid))[:, variable]
                low, high = grid[heights.argmax()] + np.array([-1, 1]) * (grid[1] - grid[0])
            found[variable, end] = sign * heights.max()
    return found
