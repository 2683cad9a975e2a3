"""The forecaster's routine: a baseline that tracks the data, and scenarios around it."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import equinox as eqx
import numpy as np

from macrodiff.errors import InputError, SolveError
from macrodiff.forecasting.dated import Chosen, Dated, dated_panels
from macrodiff.forecasting.intake import read
from macrodiff.forecasting.pairing import matching
from macrodiff.forecasting.record import Record
from macrodiff.forecasting.scenario import Standing, solve_scenario
from macrodiff.forecasting.solver import Found, Limits
from macrodiff.forecasting.tracking import residuals, track
from macrodiff.model.arguments import one_of, tolerance, whole_number
from macrodiff.model.blueprint import EXOGENOUS, TOLERANCE
from macrodiff.model.model import Model, structure_of
from macrodiff.paths.problem import GROWTH, LEVEL
from macrodiff.results.base import Solved, failed, first_failure, known, only_if_solved, status_note
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import Array, detached, is_concrete, namespace
from macrodiff.status import Status

if TYPE_CHECKING:
    from macrodiff.forecasting.bands import Bands

TERMINALS = ("data", LEVEL, GROWTH, "steady_state")

Result = TypeVar("Result", bound="Baseline")


def baseline(
    model: Model,
    data: Any,
    start: Any = None,
    end: Any = None,
    *,
    overrides: Any = None,
    add_factors: Chosen = None,
    future: Any = "zero",
    terminal: str = "data",
    tol: float = TOLERANCE,
    max_iterations: int = 50,
    throw: bool = True,
) -> "Baseline":
    """The model's solution from `start` to `end`. It needs no steady state.

    Where a variable has data, its equation's add-factor makes the model reproduce them. After its
    last observation it is forecast.

    Args:
        data: Anything that `read_data` takes.
        start: By default, the first date for which the data hold all lags.
        end: By default, the last for which they hold all exogenous series and terminal values.
        overrides: Values in place of the data's, or beyond them: `{"G": {(first, last): 5.0}}`.
        add_factors: The model's own, by name or as `"a_*"`. By default they are found. Each
            equation that has none gets one, named `a_` and its variable.
        future: What add-factors do in a forecast: `"zero"`, `"hold"`, or the share that is left
            after each period. A dict gives a rule by name.
        terminal: The variables after `end`: `"data"`, `"constant_level"`, `"constant_growth"` or
            `"steady_state"`.
        tol: The largest residual, here and in scenarios.
        throw: If false, a failed solve gives NaN and a `status`.
    """
    if structure_of(model).blueprint.continuous:
        raise InputError(
            f"Model {model.name!r} is in continuous time, but a baseline needs a discrete one. "
            "Convert it with macrodiff.discretize(model, step), with the step of the data."
        )
    one_of(terminal, "terminal", TERMINALS)
    limits = Limits(tolerance(tol), whole_number(max_iterations, "max_iterations", 1, 1_000_000))
    with stage("baseline"):
        record, table = read(model, data, (start, end), overrides, add_factors, terminal)
        course, found = track(model, record, table, future, terminal, limits)
    free = replace(course, pinned=np.zeros_like(course.pinned))
    unchanged = np.zeros((course.layout.params.size, found.table.shape[1]), bool)
    standing = Standing(free, unchanged, course.layout.lag + (record.forecast or 0))
    kept = {"_model": model, "_record": record, "_data": table}
    return _result(Baseline, standing, found, throw, kept)


class Baseline(Dated, Solved):
    """A solution by date, on which scenarios and a bootstrap are built."""

    status: Array
    residual: Array
    """The largest absolute residual of the equations that were solved."""
    _table: Array
    _model: Model
    _data: Array
    _record: Record = eqx.field(static=True)
    _standing: Standing = eqx.field(static=True)

    @property
    def add_factors(self) -> dict[str, str]:
        """The name of each variable's add-factor."""
        layout = self._record.layout
        return {layout.labels[at]: layout.labels[row] for at, row in enumerate(layout.factors)}

    def residuals(self, start: Any = None, end: Any = None) -> Any:
        """A DataFrame of the add-factors that the data give, also outside the baseline's dates.

        By default it runs from the first date that gives them all to the last, up to the
        baseline's end. It has the model's own add-factors, or if there are none the added ones.
        """
        import pandas as pd

        record, layout = self._record, self._record.layout
        wanted = layout.behavioural if layout.behavioural.any() else ~record.absent
        columns = record.sample(wanted, start, end)
        values = known(residuals(record, self._data, columns), 2)[wanted]
        labels = [layout.labels[row] for row in layout.factors[wanted]]
        return pd.DataFrame(values.T, record.calendar.index(columns[0], columns[-1] + 1), labels)

    def scenario(
        self,
        *,
        levels: Any = None,
        additions: Any = None,
        exogenize: Any = None,
        targets: Any = None,
        instruments: Any = None,
        std: Any = None,
        announced: Any = True,
        throw: bool = True,
    ) -> "Scenario":
        """Solve again with some changes. All other add-factors stay as they are.

        Args:
            levels: New values for series, add-factors or parameters, by name and date.
            additions: Amounts to add to them.
            exogenize: Variables to fix, by name and date. Their own add-factors adjust.
            targets: Values that variables must take, by name and date.
            instruments: The series or add-factors that move to meet the targets: a dict of ranges
                of dates, or a list for the targets' dates. By default, all shocks from the
                announcement to the last target. If there are more than needed, they move as little
                as they can.
            std: The standard deviations that measure those moves. By default, the model's own.
            announced: The date at which all this becomes known. True is the start of the forecast,
                or of the baseline if anything earlier changes. False makes each date's changes a
                surprise.
        """
        asked = {"levels": levels, "additions": additions, "exogenize": exogenize}
        asked |= {"targets": targets, "instruments": instruments, "std": std}
        self._check_solved()
        with stage("scenario"):
            standing, found = solve_scenario(
                self._model, self._standing, self._table, asked, announced
            )
        found = found._replace(status=first_failure(self.status, found.status))
        kept = {"_model": self._model, "_record": self._record, "_data": self._data}
        kept["baseline"] = getattr(self, "baseline", self)
        return _result(Scenario, standing, found, throw, kept)

    def bootstrap(
        self,
        draws: int = 1000,
        residuals: Any = None,
        *,
        start: Any = None,
        block: int = 1,
        demean: bool = True,
        seed: int = 0,
        variables: Chosen = None,
    ) -> "Bands":
        """Solve again and again, with whole rows of `residuals` added as surprises.

        Args:
            residuals: A DataFrame by add-factor or series. By default, `self.residuals()`.
            start: The first date with shocks. By default the forecast's, if there is one, or else
                the baseline's.
            block: How many consecutive rows are drawn together.
            demean: Take each column's mean off first.
            variables: Those to keep, and any series. By default, all variables.
        """
        from macrodiff.forecasting.bootstrap import bootstrap
        from macrodiff.montecarlo.shocks import Bootstrap

        if not is_concrete(self._table):
            raise InputError("A bootstrap can be run only outside jit, vmap and grad.")
        self._check_solved()
        rows = self.residuals() if residuals is None else residuals
        rows = rows.to_frame() if hasattr(rows, "to_frame") else rows
        shocks, table = Bootstrap(rows, block=block, demean=demean), known(self._table, 2)
        return bootstrap(self._standing, table, shocks, start, draws, seed, variables)

    def _check_solved(self) -> None:
        if np.ndim(self.status):
            known(self._values, 2)
        if failed(self.status):
            raise InputError(f"Nothing can be built on a failed solve.{status_note(self.status)}")

    def _note(self) -> str:
        at = self._record.forecast
        note = "" if at is None else f" The forecast starts in {self._calendar.label(at)}."
        return note + status_note(self.status)

    def _sheets(self, variables: Chosen) -> dict[str, Any]:
        return {
            "levels": self._frame(variables),
            "exogenous": self._frame(list(self._series_names)),
        }

    def _moves(self) -> np.ndarray:
        values = known(self._values, 2)
        return abs(values - values[0]) / np.maximum(abs(values[0]), 1)


class Scenario(Baseline):
    """Levels by date. Further scenarios and a bootstrap can be built on it too."""

    baseline: Baseline

    def deviations(self, percent: bool | Chosen = False) -> Dated:
        """Differences from the baseline, or percentages of it: for all, or for those named."""
        names, base = self._all_names(), self.baseline
        chosen = np.full(names.size, percent is True)
        if not isinstance(percent, bool | None):
            chosen[matching(names, percent, "percent")] = True
        xp = namespace(self._values, base._values)
        new, old = (xp.concatenate([of._values, of._series], axis=-1) for of in (self, base))
        share = xp.where(old == 0, np.nan, 100 / xp.where(old == 0, 1.0, old))
        values, size = (new - old) * xp.where(chosen, share, 1.0), self._names.size
        units = "percent" if chosen.all() else "differences" + " or percent" * bool(chosen.any())
        title = f"{self._model.name}: scenario against baseline, in {units}"
        parts = (values[..., :size], values[..., size:], self._series_names)
        return Dated(self._names, *parts, self._calendar, title)

    def plot(self, variables: Chosen = None) -> Any:
        """The scenario and the baseline; by default for the 12 variables that differ most."""
        chosen = self._most_moved() if variables is None else variables
        new, old = self._frame(chosen), self.baseline._frame(chosen)
        figure, panels = dated_panels(list(new), self._title, self.dates)
        marker = "o" if self.periods < 3 else ""
        for axes, name in zip(panels, new, strict=True):
            axes.plot(old[name].to_numpy(), "--", color="0.4", marker=marker, label="baseline")
            axes.plot(new[name].to_numpy(), marker=marker, label="scenario")
        panels[0].legend(frameon=False)
        return figure

    def _sheets(self, variables: Chosen) -> dict[str, Any]:
        return super()._sheets(variables) | {
            "baseline": self.baseline._frame(variables),
            "differences": self.deviations()._frame(variables),
            "percent": self.deviations(percent=True)._frame(variables),
        }

    def _moves(self) -> np.ndarray:
        old = known(self.baseline._values, 2)
        return abs(known(self._values, 2) - old) / np.maximum(abs(old), 1)


def _result(
    kind: type[Result], standing: Standing, found: Found, throw: bool, kept: dict[str, Any]
) -> Result:
    course, layout, what = standing.course, standing.course.layout, kind.__name__.lower()
    rows = found.table[:, layout.lag : course.stop].T
    calendar, name = course.calendar.moved(layout.lag), kept["_model"].name
    if throw and failed(found.status):
        status, last = Status(int(detached(found.status))), detached(rows)
        iterate = {key: layout.variables.take(last, key) for key in layout.variables}
        advice = "" if "instruments" in found.cause else f" {status.advice}"
        raise SolveError(
            f"No {what} was found for {name!r}. {found.cause}{advice}", status, iterate
        )
    rows = only_if_solved(rows, found.status)
    return kind(
        _names=layout.variables,
        _values=rows[:, : layout.size],
        _series=rows[:, layout.spans[EXOGENOUS]],
        _series_names=layout.series,
        _calendar=calendar,
        _title=f"{name}: {what}",
        status=namespace(found.status).asarray(found.status, np.int32),
        residual=namespace(found.residual).asarray(found.residual),
        _table=found.table,
        _standing=standing,
        **kept,
    )
