"""The result of `stochastic`."""

import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from macrodiff.errors import InputError
from macrodiff.linear import filters
from macrodiff.model.arguments import numbers, one_of
from macrodiff.model.names import Names
from macrodiff.montecarlo import events, quantiles, reports, tally
from macrodiff.montecarlo.sampling import members
from macrodiff.montecarlo.store import Store
from macrodiff.montecarlo.tally import POOLED, Estimate
from macrodiff.montecarlo.totals import Totals
from macrodiff.results.base import Solved, known
from macrodiff.results.table import Table
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.staging import Array, as_jax, assign, is_concrete, namespace
from macrodiff.status import OK, Status

LEVELS = (0.05, 0.16, 0.5, 0.84, 0.95)


class Paths(NamedTuple):
    paths: Array  # By variable, draw and period.
    params: Array  # By uncertain parameter and draw.


class Facts:
    """What does not depend on the draws. `run` is as in `run.json`."""

    def __init__(self, run: dict[str, Any], store: Store | None = None) -> None:
        self.run, self.store = run, store
        self.names = Names("variable", {name: tuple(shape) for name, shape in run["variables"]})
        self.uncertain = Names("parameter", {n: tuple(shape) for n, shape in run["uncertain"]})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Facts) and (self.run, self.store) == (other.run, other.store)

    def __hash__(self) -> int:
        return hash(self.names)


class Draws(Solved):
    """Simulated paths and their statistics. `draws["y"]` is an array by draw and period.

    Statistics are of the solved draws; see `failures`. Each comes with its Monte Carlo error.
    """

    _facts: Facts = eqx.field(static=True)
    _totals: Totals
    _paths: Paths | None

    @property
    def draws(self) -> int:
        return self._facts.run["draws"]

    @property
    def periods(self) -> int:
        return self._facts.run["periods"]

    @property
    def method(self) -> str:
        return self._facts.run["method"]

    @property
    def lookahead(self) -> int | None:
        """That of the extended path. Single draws may have been given more."""
        return self._facts.run["options"].get("lookahead")

    @property
    def status(self) -> Array:
        """A code for each draw."""
        failures = self._totals.failures
        if failures.cause is None:
            return failures.status
        return assign(np.full(self.draws, OK, np.int32), failures.draw, failures.status)

    @property
    def failures(self) -> Any:
        """A DataFrame with a row for each failed draw: its period, status and cause."""
        import pandas as pd

        found = self._totals.failures
        rows = np.flatnonzero(known(found.status, 1) != OK)
        statuses = [Status(code) for code in np.asarray(found.status)[rows]]
        causes = [status.advice for status in statuses] if found.cause is None else found.cause
        columns = {"period": np.asarray(found.period)[rows], "status": [s.name for s in statuses]}
        index = pd.Index(np.asarray(found.draw)[rows], name="draw")
        return pd.DataFrame(columns | {"cause": causes}, index)

    @property
    def params(self) -> dict[str, Array]:
        """The uncertain parameters, with a row a draw."""
        names = self._facts.uncertain
        values = self._rows("params", slice(None)).T if names.size else None
        return {name: as_jax(names.take(values, name)) for name in names}

    def __getitem__(self, name: str) -> jax.Array:
        return as_jax(self._values(name))

    def __iter__(self) -> Iterator[str]:
        return iter(self._facts.names)

    def keys(self) -> list[str]:
        return list(self)

    def mean(self, name: str) -> Estimate:
        """By period, as are `std` and `quantile`."""
        sums, take = self._totals.tally, self._facts.names.take
        found = tally.average(sums.count, take(sums.by_period[:, 0], name))
        return found._replace(value=found.value + take(self._totals.frame.center, name))

    def std(self, name: str) -> Estimate:
        sums = self._totals.tally
        return tally.spread(sums.count, self._facts.names.take(sums.by_period, name))

    def quantile(self, name: str, levels: Any) -> Estimate:
        """For several levels, the first axis is the level."""
        wanted = numbers(levels, "A quantile's level")
        if not is_concrete(wanted) or wanted.ndim > 1 or not ((wanted > 0) & (wanted < 1)).all():
            raise InputError(f"A quantile's level must be above 0 and below 1, not {levels!r}.")
        run, totals, names = self._facts.run, self._totals, self._facts.names
        solved = int(totals.tally.count.sum()) if is_concrete(totals.tally) else self.draws
        independent = -(-solved // 2) if run["sampling"] == "antithetic" else solved
        if totals.histogram is None:
            found = quantiles.exact(self._solved_values(name), np.ravel(wanted), independent)
        else:
            span, shape = names.locate(name)
            counts, frame = jax.tree.map(
                lambda array: array[:, span], (totals.histogram, totals.frame)
            )
            found = quantiles.binned(counts, frame, np.ravel(wanted), independent)
            found = Estimate(*(part.reshape(part.shape[:2] + shape) for part in found))
        return found if wanted.ndim else Estimate(found.value[0], found.error[0])

    def probability(self, event: Any) -> Estimate:
        """Of one of the run's `events`, by name, or of a function like them."""
        sums, run = self._totals.tally, self._facts.run
        if not callable(event):
            return tally.average(sums.count, sums.events[one_of(event, "event", sums.events)])
        draws = np.arange(self.draws)
        draws = draws[self.status == OK] if is_concrete(sums) else draws
        happened = events.happens("event", event, self._solved_values, len(draws), run["tol"])
        found = tally.frequency(happened, members(draws, self.draws, run["sampling"]))
        # With tracers the failed draws are still in, and must not pass unseen.
        return found._replace(value=found.value + 0 * sums.pooled[:, 0].sum())

    def moments(self, *, hp_filter: float | None = None) -> Table:
        """Over all periods and draws: `["y", "std"]`, and its error `["y", "std_error"]`.

        The others are the `mean`, `skewness`, `kurtosis` and first `autocorrelation`. With
        `hp_filter`, a smoothing weight, they are those of each draw's Hodrick-Prescott cycle.
        """
        found = tally.pooled_moments(*self._pooled(hp_filter))
        values = namespace(found).stack(found, axis=1).reshape(2 * len(POOLED), -1).T
        columns = [name + ending for name in POOLED for ending in ("", "_error")]
        return Table(self._facts.names, values, "variable", Names.of_scalars("moment", columns))

    def covariance(self, *, hp_filter: float | None = None) -> Table:
        """Over all periods and draws. For `hp_filter`, see `moments`."""
        values = tally.pooled_covariance(self._pooled(hp_filter)[0], self.periods)
        return Table(self._facts.names, values, "covariance", self._facts.names)

    def to_xarray(self) -> Any:
        """A DataArray by draw, period and variable, with each draw's status and parameters."""
        import xarray as xr

        names, run = self._facts.names, self._facts.run
        values = known(self._rows("paths", slice(None)), 3).transpose(1, 2, 0)
        indices = {"draw": range(self.draws), "period": range(1, self.periods + 1)}
        array = xr.DataArray(
            values, indices | {"variable": list(names.labels)}, (*indices, "variable")
        )
        labels = self._facts.uncertain.labels
        params = zip(labels, self._rows("params", slice(None)), strict=True) if labels else ()
        by_draw = {f"param_{label}": row for label, row in params} | {"status": self.status}
        array = array.assign_coords({name: ("draw", np.asarray(v)) for name, v in by_draw.items()})
        return array.assign_attrs({key: run[key] for key in ("model", "seed", "method")})

    def to_pandas(self, levels: Sequence[float] = LEVELS) -> Any:
        """For each period and variable, the mean, std and quantiles with their errors."""
        return reports.bands(self, levels)

    def plot(self, variables: str | Sequence[str] | None = None) -> Any:
        """A fan chart with a panel a variable; by default the 12 that move most."""
        return reports.fan_chart(self, [variables] if isinstance(variables, str) else variables)

    def summary(self, most: int | None = 40) -> str:
        return reports.summary(self, most)

    def _pooled(self, hp_filter: float | None) -> tuple[tally.Tally, Array]:
        """The sums over draws, and the values from which they measure."""
        if hp_filter is None:
            return self._totals.tally, self._totals.frame.center
        paths, draws = self._rows("paths", slice(None)).transpose(1, 2, 0), np.arange(self.draws)
        draws = draws[self.status == OK] if is_concrete(paths) else draws
        smoothing = filters.checked_smoothing(hp_filter, "hp_filter")
        cycles, center = (
            filters.hp_filter(paths[draws], smoothing, axis=1),
            np.zeros(paths.shape[1:]),
        )
        groups = members(draws, self.draws, self._facts.run["sampling"])
        return tally.tally(cycles, groups, center, {}), center

    def _values(self, name: str) -> Array:
        span, shape = self._facts.names.locate(name)
        rows = self._rows("paths", span)
        rows = namespace(rows).moveaxis(rows, -3, -1)
        return rows.reshape(rows.shape[:-1] + shape)

    def _solved_values(self, name: str) -> Array:
        values = self._values(name)
        return values[np.asarray(self.status == OK)] if is_concrete(values) else values

    def _rows(self, array: str, rows: slice) -> Array:
        store = self._facts.store
        if self._paths is not None:
            whole = getattr(self._paths, array)
            return whole[..., rows, :, :] if array == "paths" else whole
        if store is None or not self._facts.run["keep"]:
            raise InputError(
                "This run kept only summaries. It has moments, quantiles and the probabilities of "
                "its `events`, but no paths."
            )
        count = len(range(self._facts.names.size)[rows]) * (array == "paths")
        check_memory(
            count * self.draws * self.periods, "Reading these paths", "Read fewer at once."
        )
        return store.read(array, rows, self.draws)


def open_draws(folder: str | os.PathLike[str]) -> Draws:
    """A run that `stochastic` has stored. Paths are read when they are asked for."""
    store = Store(folder)
    run = store.description()
    totals = store.totals(run)
    done = 0 if totals is None else int(totals.effort.draws)
    if totals is None or done < run["draws"]:
        raise InputError(
            f"The run in {store.folder} has {done:,} of its {run['draws']:,} draws. Repeat it with "
            "the same settings, and it will resume."
        )
    if run["keep"]:
        store.complete_chunks(done)
    return Draws(Facts(run, store), totals, None)
