"""The result of `simulate` and `irf`."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from macrodiff.errors import InputError, unknown_name
from macrodiff.model.names import Names
from macrodiff.results.base import Named, Solved, known, pick, status_note
from macrodiff.results.text import format_table
from macrodiff.runtime.staging import Array

INTEGRATORS = ("tsit5", "dopri8", "kvaerno5")
METHODS = (
    "factor_once", "newton_krylov", "lbj", "periodwise", "first_order", "collocation", *INTEGRATORS,
    "second_order", "fair_taylor", "gauss_seidel", "jacobi", "sor", "shooting", "least_squares",
)  # fmt: skip


class Path(Named, Solved):
    """Variables and exogenous series over periods 1 to T: `path["k"][0]` is period 1.

    In continuous time there is a row for each of `times`, and `iterations` counts the steps of an
    integrator.
    """

    status: Array
    iterations: Array
    residual: Array
    """The largest absolute residual."""
    _method: Array
    _iterate: Array
    _initial: Array
    _exogenous: Array
    _exogenous_names: Names = eqx.field(static=True)
    _title: str = eqx.field(static=True)
    _times: Array = None
    _reached: Array = None
    _event_times: Array = None
    _event_counts: Array = None
    _horizon: int | None = eqx.field(static=True, default=None)

    @property
    def times(self) -> Array:
        """The time of each row."""
        return np.arange(1, self.periods + 1) if self._times is None else self._times

    @property
    def reached(self) -> Array:
        """The time at which an integration ended: the last one, or that of a stop or a failure."""
        return self.times[..., -1] if self._reached is None else self._reached

    @property
    def event_times(self) -> Array:
        """When each event first occurred. NaN if it never did."""
        return np.zeros(0) if self._event_times is None else self._event_times

    @property
    def event_counts(self) -> Array:
        return np.zeros(0, np.int32) if self._event_counts is None else self._event_counts

    @property
    def periods(self) -> int:
        return self._values.shape[-2]

    @property
    def horizon(self) -> int:
        """The number of periods that were solved, of which the path may hold only the first."""
        return self._horizon or self.periods

    @property
    def method(self) -> str:
        """The method that gave the path."""
        return METHODS[int(known(self._method, 0))]

    @property
    def last_iterate(self) -> "Path":
        """The values at which the solver stopped, even if it failed."""
        return eqx.tree_at(lambda path: path._values, self, self._iterate)

    def __getitem__(self, name: str) -> jax.Array:
        if name in self._names:
            return pick(self._names, self._values, name)
        if name in self._exogenous_names:
            return pick(self._exogenous_names, self._exogenous, name)
        labels = dict.fromkeys([*self._names, *self._exogenous_names, *self._names.labels])
        raise unknown_name("variable", name, labels)

    def to_pandas(self, *, exogenous: bool = False) -> Any:
        """A DataFrame with a row a period and a column a variable, and the series if asked."""
        import pandas as pd

        values, labels = known(self._values, 2), self._names.labels
        if exogenous:
            values = np.hstack([values, known(self._exogenous, 2)])
            labels += self._exogenous_names.labels
        index = pd.RangeIndex(1, self.periods + 1, name="period")
        if self._times is not None:
            index = pd.Index(known(self._times, 1), name="time")
        return pd.DataFrame(values, index, list(labels), copy=True)

    def plot(self, variables: str | Sequence[str] | None = None) -> Any:
        """A matplotlib figure with a panel a variable; by default the 12 that move most."""
        from macrodiff.results.charts import draw_panels

        names = [variables] if isinstance(variables, str) else variables or self._most_moved(12)
        known(self._values, 2)
        initial = np.asarray(self._initial)
        panels = {
            name: (
                np.asarray(self[name]),
                self._names.take(initial, name) if name in self._names else None,
            )
            for name in names
        }
        return draw_panels(panels, self._chart_title(), self._times)

    def plot_phase(self, across: str, up: str) -> Any:
        """A matplotlib figure of one variable or series against another, as time passes."""
        from macrodiff.results.charts import draw_phase

        known(self._values, 2)
        curve = {name: np.asarray(self[name]) for name in (across, up)}
        if len(curve) < 2 or any(values.ndim > 1 for values in curve.values()):
            raise InputError("A phase plot needs two different scalars, such as 'c' and 'k[0]'.")
        return draw_phase(curve, np.asarray(self.times), self._chart_title())

    def summary(self, most: int | None = 40) -> str:
        values = known(self._values, 2)
        shown = sorted({t for t in (1, 2, 5, 20) if t < self.periods} | {self.periods})
        heading = f"{self._title}, {self.periods} periods."
        if self._times is not None:
            heading = f"{self._title}, {self.periods} times."
        if self._horizon:
            heading += f" Solved over a horizon of {self._horizon}."
        if self.method in INTEGRATORS:
            heading += f" Reached t = {self.reached:g} in {self.iterations} steps ({self.method})."
            for at, time in enumerate(np.asarray(self.event_times)):
                first = f", first at t = {time:g}" * bool(np.isfinite(time))
                heading += f" Event {at}: {self.event_counts[at]} times{first}."
        elif self.method not in ("first_order", "second_order"):
            heading += (
                f" Largest residual {float(self.residual):.1e} after {int(self.iterations)} "
                f"iterations ({self.method})."
            )
        rows, extremes = np.array(shown) - 1, [np.fmin.reduce(values), np.fmax.reduce(values)]
        table = np.vstack([self._initial, values[rows], *extremes])
        columns = [f"t={t:.7g}" for t in [0, *np.asarray(self.times)[rows]]] + ["min", "max"]
        body = format_table("variable", self._names.labels, columns, table.T, most)
        return f"{heading}{status_note(self.status)}\n{body}"

    def _chart_title(self) -> str:
        return self._title + status_note(self.status).partition(".")[0]

    def _most_moved(self, count: int) -> list[str]:
        values = known(self._values, 2)
        initial = np.where(np.isnan(self._initial), values[0], self._initial)
        moves = np.nan_to_num(np.fmax.reduce(abs(values - initial)) / np.maximum(abs(initial), 1))
        ranked = sorted(self._names, key=lambda name: -self._names.take(moves, name).max())
        return [name for name in self._names if name in ranked[:count]]
