"""The result of a bootstrap."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import InputError
from macrodiff.forecasting.dated import Chosen, dated_panels, largest
from macrodiff.forecasting.dates import Calendar
from macrodiff.forecasting.pairing import matching
from macrodiff.model.arguments import numbers
from macrodiff.model.names import Names
from macrodiff.montecarlo import quantiles, reports
from macrodiff.montecarlo.result import LEVELS
from macrodiff.montecarlo.tally import Estimate
from macrodiff.results.base import Shown
from macrodiff.results.text import format_table
from macrodiff.runtime.sheets import write_frames
from macrodiff.status import OK, Status


class Failure(NamedTuple):
    period: str
    status: int
    cause: str


@dataclass(frozen=True, eq=False, repr=False)
class Bands(Shown):
    """`bands["y"]` is an array by draw and date. Statistics leave out the failed draws."""

    _names: Names
    _paths: np.ndarray  # By variable, date and draw.
    _center: np.ndarray
    _calendar: Calendar
    _model: str
    _failures: dict[int, Failure]

    @property
    def draws(self) -> int:
        return self._paths.shape[2]

    @property
    def periods(self) -> int:
        return self._paths.shape[1]

    @property
    def dates(self) -> Any:
        return self._calendar.index(0, self.periods)

    @property
    def status(self) -> np.ndarray:
        """A code for each draw."""
        status = np.full(self.draws, OK, np.int32)
        status[list(self._failures)] = [failure.status for failure in self._failures.values()]
        return status

    @property
    def converged(self) -> np.ndarray:
        return self.status == OK

    @property
    def failures(self) -> Any:
        """A DataFrame with a row for each failed draw: its period, status and cause."""
        import pandas as pd

        rows = [(at, Status(status).name, cause) for at, status, cause in self._failures.values()]
        index = pd.Index(list(self._failures), int, name="draw")
        return pd.DataFrame(rows, index, list(Failure._fields))

    def __getitem__(self, name: str) -> np.ndarray:
        return np.array(self._names.take(self._paths.T, name))

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def keys(self) -> list[str]:
        return list(self)

    def quantile(self, name: str, levels: Any) -> Estimate:
        """By date, with its Monte Carlo error. For several levels, the first axis is the level."""
        wanted, values = _levels(levels), self._solved(self[name])
        found = quantiles.exact(values, np.ravel(wanted), len(values))
        return found if wanted.ndim else Estimate(found.value[0], found.error[0])

    def to_pandas(self, levels: Sequence[float] = LEVELS) -> Any:
        """For each date and variable: the path without shocks, and the mean, std and quantiles."""
        import pandas as pd

        wanted, values = np.ravel(_levels(levels)), self._solved(self._paths.T)
        spread = values.std(axis=0, ddof=1) if len(values) > 1 else np.nan * values[0]
        columns = {"baseline": self._center.T, "mean": values.mean(axis=0), "std": spread}
        for level, found in zip(wanted, np.quantile(values, wanted, axis=0), strict=True):
            columns[f"q{100 * level:g}"] = found
        index = pd.MultiIndex.from_product(
            [self.dates, self._names.labels], names=["period", "variable"]
        )
        return pd.DataFrame({name: found.ravel() for name, found in columns.items()}, index)

    def plot(self, variables: Chosen = None) -> Any:
        """A fan chart with a panel a variable; by default the 12 that vary most."""
        if variables is None:
            spread = self._solved(self._paths[:, -1].T).std(axis=0)
            variables = largest(self._names, spread / np.maximum(abs(self._center[:, -1]), 1))
        rows = matching(self._names, variables, "variables")
        title = self._heading() + f" ({len(self._failures):,} failed)" * bool(self._failures)
        figure, panels = dated_panels([self._names.labels[at] for at in rows], title, self.dates)
        for axes, row in zip(panels, rows, strict=True):
            axes.plot(self._center[row], "k--", linewidth=1, zorder=3, label="baseline")
        return reports.draw_fans(figure, panels, np.arange(self.periods), self.quantile)

    def save(self, path: str | os.PathLike[str], levels: Sequence[float] = LEVELS) -> None:
        """Write `to_pandas` as a .csv file, or with the failures as an .xlsx file."""
        write_frames(Path(path), {"bands": self.to_pandas(levels), "failures": self.failures})

    def summary(self, most: int | None = 40) -> str:
        last = self._solved(self._paths[:, -1].T)
        table = np.vstack([self._center[:, -1], np.quantile(last, LEVELS, axis=0)]).T
        columns = ["baseline", *(f"{level:.0%}" for level in LEVELS)]
        body = format_table(f"in {self.dates[-1]}", self._names.labels, columns, table, most)
        heading = f"{self._heading()}, {self._calendar.span(0, self.periods - 1)}."
        return f"{heading} {reports.failure_note(self) or 'None failed.'}\n{body}"

    def _heading(self) -> str:
        return f"{self._model}: {self.draws:,} bootstrap draws"

    def _solved(self, values: np.ndarray) -> np.ndarray:
        """If no draw was solved, they are all NaN."""
        return values[self.converged] if 0 < len(self._failures) < self.draws else values


def _levels(levels: Any) -> np.ndarray:
    wanted = numbers(levels, "A quantile's level")
    if wanted.ndim > 1 or not ((wanted > 0) & (wanted < 1)).all():
        raise InputError(f"A quantile's level must be above 0 and below 1, not {levels!r}.")
    return wanted
