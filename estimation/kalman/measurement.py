"""A model's first-order solution in state-space form, with the way that data measure it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from macrodiff.estimation.fitting.likelihood import Params
from macrodiff.estimation.kalman.disturbances import covariance_of, settings_of
from macrodiff.estimation.kalman.frequencies import aggregated
from macrodiff.estimation.kalman.recursion import Belief, Matrices, Period, carried_forward
from macrodiff.estimation.kalman.solution import Shortcut, Solution, solve_model
from macrodiff.estimation.kalman.starts import stationary_start, unit_root_projector
from macrodiff.estimation.kalman.state_space import checked_filter, terms_of
from macrodiff.graph.expressions import ZERO
from macrodiff.model.blueprint import VARIABLE
from macrodiff.model.model import Model, given_by, structure_of
from macrodiff.model.system import System
from macrodiff.results.base import only_if_solved
from macrodiff.runtime.staging import Array, assign, detached, namespace

WIDE = 10.0
"""The variance of each state in a "wide" start, as in Dynare's lik_init=2."""


class Sample(NamedTuple):
    """A likelihood's data, with a row a period. `values` may be in logs or demeaned."""

    model: Model
    values: Array
    exogenous: Array
    future: Array = None
    """The exogenous series after the sample."""


class Form(NamedTuple):
    """The state holds the variables in `rows`, then any shocks, and then lags for aggregates."""

    matrices: Matrices
    start: Belief
    rows: np.ndarray
    levels: Array
    """A variable is its level plus its scale times its state. Both may vary by period."""
    scales: Array
    impact: Array
    """Of each exogenous series on the state."""
    unit_roots: Array


@dataclass(frozen=True)
class Measurement:
    """All that shapes the likelihood's code. The numbers are positions in the model."""

    observed: tuple[int, ...]
    exogenous: tuple[int, ...]
    logged: tuple[int, ...]
    weights: tuple[tuple[int, tuple[float, ...]], ...]
    demean: int
    """The number of periods over which means are taken out, or zero."""
    presample: int
    first_row: int
    initial: str
    shortcut: Shortcut
    unit_roots: int | None = None
    """If known, the likelihood exists only where the model has so many."""

    def __call__(self, params: Params, sample: Sample) -> Array:
        """The terms of the log-likelihood."""
        sample = sample._replace(model=sample.model.with_params(params))
        return terms_of(self.filter(sample, keep=False)[1])[self.presample :]

    def filter(
        self, sample: Sample, keep: bool, dates: Any = None, reported: Sequence[int] | None = None
    ) -> tuple[Form, Period]:
        """With `dates`, a stochastic singularity raises an error."""
        form, labels = self.form(sample, reported), self.series(sample.model)
        return form, checked_filter(form.matrices, form.start, sample.values, keep, labels, dates)

    @property
    def first_state(self) -> str:
        """Likelihoods can be compared only if they agree in this."""
        if self.initial == "auto" and self.unit_roots:
            return f"a start that is diffuse along {self.unit_roots} of the roots"
        return f"a {'stationary' if self.initial == 'auto' else self.initial} start"

    def series(self, model: Model) -> list[str]:
        return [structure_of(model).blueprint.variables.labels[at] for at in self.observed]

    def form(self, sample: Sample, reported: Sequence[int] | None = None) -> Form:
        """With `reported` variables, the state holds those and the shocks as well."""
        model, structure = sample.model, structure_of(sample.model)
        blueprint, system = structure.blueprint, structure.part(System)
        solution = solve_model(model, self.shortcut)
        xp = namespace(solution, sample)
        rows = np.union1d(system.lagged, [*self.observed, *(reported or ())]).astype(int)
        levels, scales, units = self._levels(system, solution, rows, sample)
        shocks = 0 if reported is None else blueprint.exogenous.size
        size = len(rows) + shocks

        to_lagged = system.lagged[:, None] == np.pad(rows, (0, shocks), constant_values=-1)
        transition = xp.pad(solution.on_states[rows] @ to_lagged, ((0, shocks), (0, 0)))
        impact = xp.vstack([solution.on_shocks[rows], np.eye(shocks, blueprint.exogenous.size)])
        if self.logged:
            units = xp.pad(units, (0, shocks), constant_values=1.0)
            transition, impact = transition * units / units[:, None], impact / units[:, None]
        inputs, known = self._inputs(solution, sample), np.array(self.exogenous, int)
        random = [at for at in range(blueprint.exogenous.size) if at not in self.exogenous]
        noise = impact[:, random] @ covariance_of(model, blueprint.covariance, random)
        places = np.searchsorted(rows, self.observed)
        matrices = Matrices(
            T=transition,
            Q=noise @ impact[:, random].T,
            c=inputs @ impact[:, known].T if len(known) else np.zeros(size),
            Z=scales[..., places, None] * np.eye(size)[places],
            H=covariance_of(model, settings_of(blueprint).errors, self.observed),
            d=np.zeros(len(places)),
        )
        weights = {row: np.array(terms) for row, terms in self.weights}
        matrices = aggregated(matrices, Belief(np.zeros(size), np.eye(size)), weights, False)[0]
        matrices = matrices._replace(d=self._intercept(sample, levels[..., places]))
        carried = to_lagged.any(axis=0) | np.isin(np.arange(size), places[list(weights)])
        lags = matrices.T.shape[-1] - size
        start, count = self._start(matrices, np.pad(carried, (0, lags), constant_values=True))
        if self.initial == "wide" and shocks:
            own = np.pad(np.arange(size) >= len(rows), (0, lags))
            start = start._replace(
                covariance=xp.where(own & own[:, None], matrices.Q, start.covariance)
            )
        start = start._replace(mean=only_if_solved(start.mean, solution.status))
        return Form(matrices, start, rows, levels, scales, impact, count)

    def _levels(
        self, system: System, solution: Solution, rows: np.ndarray, sample: Sample
    ) -> tuple[Array, Array, Array]:
        """Each row's level and scale, and the unit of its state."""
        xp, copies = namespace(solution), [system.copies[at] for at in rows]
        logged = np.array([kind == VARIABLE and at in self.logged for kind, at, _ in copies])
        steady = system.extend(solution.point)[rows]
        needed = logged & np.isin(rows, self.observed)
        logged = logged & (needed | (steady > 0))
        units = xp.where(logged, steady, 1.0)
        with np.errstate(all="ignore"):
            levels = xp.where(logged, xp.log(units), steady) if self.logged else steady
        if solution.rates is None:
            return levels, np.ones(len(rows)), units
        rates = solution.rates[np.where(rows < system.declared, rows, 0)]
        trend = np.arange(1, len(sample.values) + 1)[:, None] * rates
        scales = xp.where(logged, 1.0, xp.exp(trend))
        return xp.where(logged, levels + trend, levels * scales), scales, units

    def _inputs(self, solution: Solution, sample: Sample) -> Array:
        known, series = np.array(self.exogenous, int), sample.exogenous
        if solution.rates is not None:
            times = np.arange(1, len(series) + 1)[:, None]
            series = series * namespace(solution).exp(-times * solution.exogenous_rates[known])
        return series - solution.point.exogenous[known]

    def _intercept(self, sample: Sample, levels: Array) -> Array:
        """The mean of each series. Before the sample, a trend goes back in a straight line."""
        structure, periods = structure_of(sample.model), np.arange(len(sample.values))
        trends, weights = settings_of(structure.blueprint).trends, dict(self.weights)
        if any(at in trends for at in self.observed):
            nodes = [trends.get(at, ZERO) for at in self.observed]
            slopes = structure.set_up(nodes, given_by(sample.model))
            levels = levels + (self.first_row + periods[:, None]) * slopes
        for row, terms in weights.items():
            level, dates = levels[..., row], periods[:, None] - np.arange(len(terms))
            if level.size > 1:
                level = level[dates.clip(0)] + dates.clip(max=0) * (level[1] - level[0])
            else:
                level = level[..., None]
            levels = assign(levels, (..., row), (level * np.array(terms)).sum(axis=-1))
        if self.demean:
            return levels - (levels[: self.demean].mean(axis=0) if levels.ndim > 1 else levels)
        return levels

    def _start(self, matrices: Matrices, carried: np.ndarray) -> tuple[Belief, Array]:
        """The first state follows from the `carried` ones of the period before, at the baseline."""
        first, at = matrices.first(), np.flatnonzero(carried)
        xp, onward = namespace(first), first.T[:, at]
        if self.initial == "wide":
            return Belief(first.c, WIDE * np.eye(len(carried))), 0
        if not len(at):
            return Belief(first.c, first.Q), 0
        diffuse = None
        if self.initial == "diffuse":
            diffuse = np.eye(len(at))
        elif self.initial == "auto" and self.unit_roots != 0:
            diffuse = unit_root_projector(onward[at])
        earlier = first._replace(T=onward[at], Q=first.Q[at][:, at], c=np.zeros(len(at)))
        before = stationary_start(earlier, diffuse)
        count = 0 if diffuse is None else xp.round(detached(diffuse).trace())
        mean = first.c
        if self.initial == "auto" and self.unit_roots:
            mean = mean * xp.where(count == self.unit_roots, 1.0, np.nan)
        diffuse = None if diffuse is None else carried_forward(onward, diffuse)
        return Belief(mean, onward @ before.covariance @ onward.T + first.Q, diffuse), count
