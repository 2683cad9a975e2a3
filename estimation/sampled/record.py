"""Discrete observations of a continuous model: which series, when, and as stocks or as flows."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from macrodiff.data.reading import read_data
from macrodiff.data.selection import available, select
from macrodiff.errors import InputError, listing, unknown_name
from macrodiff.graph.expressions import ZERO, Leaf
from macrodiff.model.arguments import numbers
from macrodiff.model.blueprint import EXOGENOUS, Blueprint
from macrodiff.model.model import Model, structure_of
from macrodiff.ode.dynamics import Dynamics
from macrodiff.runtime.staging import Array, namespace

Positions = tuple[int, ...]


class Record(NamedTuple):
    """The data, with a column an observation. Interval k ends at observation k."""

    values: Array
    series: Array
    times: Array
    interval: Array


class Columns(NamedTuple):
    """The position in the model of each row of `values` or `series`, and which are flows."""

    positions: Positions
    flows: tuple[bool, ...]

    @property
    def rows(self) -> np.ndarray:
        return np.array(self.positions, int)

    @property
    def is_flow(self) -> np.ndarray:
        """A column, which broadcasts over the observations."""
        return np.array(self.flows, bool)[:, None]

    def means(self, data: Array) -> Array:
        """The mean over each interval."""
        return namespace(data).where(self.is_flow, data, (earlier(data) + data) / 2)

    def slopes(self, data: Array, interval: Array) -> Array:
        """The slope of a straight line in each interval. A flow's follows from its neighbours."""
        xp = namespace(data, interval)
        return xp.where(self.is_flow, xp.gradient(data, axis=1), data - earlier(data)) / interval

    def ends(self, data: Array, interval: Array) -> tuple[Array, Array]:
        """The values of those lines at the beginning and the end of each interval."""
        means, half = self.means(data), self.slopes(data, interval) * interval / 2
        return means - half, means + half


def earlier(data: Array) -> Array:
    """Each column's predecessor. The first stands for its own."""
    return namespace(data).concatenate([data[..., :1], data[..., :-1]], axis=-1)


def shock_positions(blueprint: Blueprint) -> Positions:
    entries = blueprint.covariance.items()
    return tuple(sorted(row for (row, column), node in entries if row == column and node != ZERO))


class Source:
    """The checked options that all the methods share, and what the data hold of a model."""

    def __init__(
        self,
        model: Model,
        data: Any,
        method: str,
        *,
        sample: Any = None,
        flows: Any = None,
        interval: float = 1.0,
        first_time: float | None = None,
    ) -> None:
        self.structure = structure_of(model)
        blueprint = self.blueprint = self.structure.blueprint
        if not blueprint.continuous:
            raise InputError(
                f"The method {method!r} is for continuous time, and {model.name!r} is discrete. "
                "Use 'fiml' or 'kalman'."
            )
        self.dynamics, self.shocks = self.structure.part(Dynamics), shock_positions(blueprint)
        if not self.shocks:
            raise InputError(
                f"Model {model.name!r} has no shocks, so it has no likelihood. Declare `shocks`, "
                "and add one to each equation that is not an identity."
            )
        self.interval = numbers(interval, "interval", ())
        if not self.interval > 0:
            raise InputError(f"interval must be positive, not {interval!r}.")
        first_time = interval if first_time is None else first_time
        self._first_time = numbers(first_time, "first_time", ())
        self._frame, self._sample = read_data(data), sample
        variables, series = blueprint.variables.labels, blueprint.exogenous.labels
        held = available(self._frame, [*variables, *series])
        self.held = tuple(at for at, name in enumerate(variables) if name in held)
        used = self.structure.graph.leaves(self.dynamics.equations)
        self._orders = {x.position: x.shift for x in sorted(used) if x.kind == EXOGENOUS}
        self._flows = self.labels_of(flows, "flows", with_series=True)
        chosen = [at for at in self._orders if at not in self.shocks and series[at] in held]
        self.series = Columns(tuple(chosen), tuple(series[at] in self._flows for at in chosen))
        self._check_derivatives()

    def labels_of(self, names: Any, what: str, with_series: bool = False) -> list[str]:
        """An option that lists names, with each array spread into its elements."""
        groups = [self.blueprint.variables, *[self.blueprint.exogenous] * with_series]
        names = [names] if isinstance(names, str) else () if names is None else names
        if not hasattr(names, "__iter__") or not all(isinstance(name, str) for name in names):
            raise InputError(f"{what} must be a list of names, not {names!r}.")
        labels: list[str] = []
        for name in names:
            group = next((group for group in groups if name in group), None)
            if group is None:
                raise unknown_name(f"name in {what}:", name, [n for g in groups for n in g])
            labels += group.labels[group.locate(name)[0]]
        return list(dict.fromkeys(labels))

    def columns(self, positions: Sequence[int]) -> Columns:
        labels = self.blueprint.variables.labels
        return Columns(tuple(positions), tuple(labels[at] in self._flows for at in positions))

    def read(self, observed: Columns, missing: str, least: int) -> tuple[Record, Any]:
        """With the dates. `missing` is for the variables; a series can have no gap."""
        names = [self.blueprint.variables.labels[at] for at in observed.positions]
        series = [self.blueprint.exogenous.labels[at] for at in self.series.positions]
        whole, sample = self._frame, self._sample
        declared = self.blueprint.variables.labels + self.blueprint.exogenous.labels
        take = functools.partial(
            select, whole, names + series, missing=missing, least=least, declared=declared
        )
        frame = take(sample=sample)
        if series and missing == "allow":
            first, last = sample or (None, None)
            complete = frame.index[frame[series].notna().all(axis=1)]
            if len(complete):
                sample = (
                    complete[0] if first is None else first,
                    complete[-1] if last is None else last,
                )
                frame = take(sample=sample)
            for row, column in np.argwhere(frame[series].isna().to_numpy())[:1]:
                raise InputError(
                    f"The exogenous series {series[column]} has no value for {frame.index[row]}. "
                    "Only variables may have gaps. Fill it in, or shorten the sample."
                )
        rows = whole.index.get_loc(frame.index[0]) + np.arange(len(frame))
        values = frame.to_numpy(float).T
        times = self._first_time + rows * self.interval
        return Record(values[: len(names)], values[len(names) :], times, self.interval), frame.index

    def has_shock(self, leaf: Leaf) -> bool:
        """Whether there is one in the equation of a variable or a state."""
        equation = self.dynamics.equations[self.dynamics.origin_of(leaf)]
        leaves = self.structure.graph.leaves([equation])
        return any(x.kind == EXOGENOUS and x.position in self.shocks for x in leaves)

    def date(self, time: Array) -> Any:
        """The data's label for the observation at a time."""
        return self._frame.index[round(float((time - self._first_time) / self.interval))]

    def _check_derivatives(self) -> None:
        labels, orders = self.blueprint.exogenous.labels, self._orders
        if rough := [labels[at] for at in self.shocks if orders.get(at)]:
            raise InputError(
                f"The model uses the time derivative of {listing(rough)}, which white noise does "
                "not have. Make it a variable with a shock in its law of motion."
            )
        if curved := [labels[at] for at in self.series.positions if orders[at] > 1]:
            raise InputError(
                f"The model uses the second derivative of {listing(curved)}, but data are joined "
                "by straight lines. Declare its first derivative as a series of its own."
            )
