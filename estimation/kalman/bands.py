"""Estimates over time with their standard deviations, and their charts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import numpy as np

from macrodiff.errors import InputError
from macrodiff.estimation.fitting.inference import critical_value
from macrodiff.model.names import Names
from macrodiff.results.base import Named, known, pick
from macrodiff.results.text import format_table
from macrodiff.runtime.staging import Array

MAX_PANELS = 16


@dataclass(frozen=True, eq=False)
class Caption:
    title: str
    dates: Any
    note: str = ""


class Bands(Named):
    """`result[name]` is a mean by period, and `result.std[name]` its standard deviation.

    That is infinite where the data leave a diffuse start open. The parameters count as known.
    """

    _std: Array
    _data: Array
    """What was observed of each name, or NaN. For a forecast, the periods that lead up to it."""
    _caption: Caption = eqx.field(static=True)

    @property
    def std(self) -> dict[str, jax.Array]:
        return {name: pick(self._names, self._std, name) for name in self._names}

    @property
    def dates(self) -> Any:
        return self._caption.dates

    @property
    def note(self) -> str:
        """What the result rests on, such as a linearisation."""
        return self._caption.note

    def band(self, name: str, level: float = 0.9) -> tuple[jax.Array, jax.Array]:
        """The lower and upper ends of an interval with this probability."""
        half = critical_value(level) * pick(self._names, self._std, name)
        return self[name] - half, self[name] + half

    def to_pandas(self, statistic: str = "mean") -> Any:
        """A DataFrame of the "mean" or "std", with a row a period."""
        import pandas as pd

        if statistic not in ("mean", "std"):
            raise InputError(f'statistic must be "mean" or "std", not {statistic!r}.')
        values = known(self._values if statistic == "mean" else self._std, 2)
        return pd.DataFrame(values, pd.Index(self.dates), list(self._names.labels), copy=True)

    def summary(self, most: int | None = 12) -> str:
        values, labels = known(self._values, 2)[:, :most], self._names.labels[:most]
        table = format_table("period", list(self.dates), labels, values, most)
        return f"{self._caption.title}. {self.note}".rstrip() + f"\n{table}"

    def plot(self, variables: str | Sequence[str] | None = None, *, level: float = 0.9) -> Any:
        """A matplotlib figure of the means and their bands, with any data as dots."""
        mean, std = known(self._values, 2), known(self._std, 2)
        chosen, half = chosen_positions(self._names, variables), critical_value(level) * std
        title = f"{self._caption.title}, with {100 * level:g}% bands"
        figure, grid, times = dated_panels(self._names, chosen, title, self._caption)
        for axes, at in zip(grid, chosen, strict=True):
            shown = np.where(np.isfinite(std[:, at]), mean[:, at], np.nan)
            if np.isnan(shown).all():
                shown = mean[:, at]
                axes.set_title(f"{self._names.labels[at]} (level unknown)", parse_math=False)
            edge = np.where(np.isfinite(half[:, at]), half[:, at], np.nan)
            axes.fill_between(times, shown - edge, shown + edge, alpha=0.25, linewidth=0)
            axes.plot(times, shown, linewidth=1.2, marker="o" if len(times) < 3 else "")
            if self._data is not None:
                self._draw_data(axes, times, np.asarray(self._data)[:, at])
        return figure

    def _draw_data(self, axes: Any, times: np.ndarray, values: np.ndarray) -> None:
        axes.plot(times, values, ".", color="0.25", markersize=2.5)


class Forecast(Bands):
    """Means and standard deviations after the sample."""

    def _draw_data(self, axes: Any, times: np.ndarray, values: np.ndarray) -> None:
        before = times[0] - step_of(self.dates) * np.arange(len(values), 0, -1)
        axes.plot(before, values, ".-", color="0.25", linewidth=1, markersize=2.5)


def forecast_of(names: Names, mean: Array, std: Array, past: Array, caption: Caption) -> Forecast:
    """From moments and a caption that cover both the `past` and the periods after it."""
    count = len(past)
    caption = Caption(caption.title, caption.dates[count:], caption.note)
    recent = past[-max(3 * len(caption.dates), 12) :]
    return Forecast(names, mean[count:], std[count:], recent, caption)


def extended(dates: Any, periods: int, earlier: int = 0) -> Any:
    """The dates, with so many more after and before them."""
    if hasattr(dates, "freq"):
        import pandas as pd

        return pd.period_range(dates[0] - earlier, dates[-1] + periods, name=dates.name)
    return range(dates[0] - earlier, dates[-1] + periods + 1)


def chosen_positions(names: Names, chosen: str | Sequence[str] | None) -> list[int]:
    if chosen is None:
        return list(range(min(names.size, MAX_PANELS)))
    listed = [chosen] if isinstance(chosen, str) else chosen
    if not len(listed):
        raise InputError("Give at least one name.")
    return [int(at) for name in listed for at in names.positions(name).ravel()]


def dated_panels(
    names: Names, chosen: list[int], title: str, caption: Caption
) -> tuple[Any, list[Any], np.ndarray]:
    """A figure, a panel for each position, and the dates as numbers."""
    from matplotlib.ticker import MaxNLocator

    from macrodiff.results.charts import panel_grid

    dates, is_dated = caption.dates, hasattr(caption.dates, "freq")
    across = ("year" if is_dated else "period") + " (linearised model)" * (
        "linearised" in caption.note
    )
    figure, grid = panel_grid([names.labels[at] for at in chosen], title, across)
    if len(grid) == 1:
        figure.set_size_inches(7, 3.8)
    for axes in grid:
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.ticklabel_format(axis="x", useOffset=False)
    first = dates[0].year + (dates[0].start_time.month - 1) / 12 if is_dated else dates[0]
    if is_dated and step_of(dates) < 1 / 13:
        first = dates[0].year + (dates[0].day_of_year - 1) / 365.25
    return figure, grid, first + step_of(dates) * np.arange(len(dates))


def step_of(dates: Any) -> float:
    """The length of a period on a chart's axis."""
    if not hasattr(dates, "freq"):
        return 1.0
    return float(((dates[0] + 20).ordinal - dates[0].ordinal) / 20 / _per_year(dates.freqstr))


def _per_year(frequency: str) -> float:
    counts = {"Q": 4, "M": 12, "W": 365.25 / 7, "B": 365.25 * 5 / 7, "D": 365.25}
    return counts.get(frequency.lstrip("0123456789")[0], 1)
