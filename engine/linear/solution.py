"""The first-order solution."""

from typing import Any

import equinox as eqx
import jax
import numpy as np

from macrodiff.growth.stationary import rest_of
from macrodiff.linear.flow import Layout, flow_of
from macrodiff.linear.roots import saddle_error
from macrodiff.linear.saddle import Saddle
from macrodiff.model.blueprint import EXOGENOUS
from macrodiff.model.model import Model, structure_of
from macrodiff.model.system import Point, System
from macrodiff.numerics.sparse import Pattern
from macrodiff.results.base import (
    Solved,
    failed,
    first_failure,
    known,
    only_if_solved,
    status_note,
)
from macrodiff.results.steady import SteadyState
from macrodiff.results.text import format_table
from macrodiff.runtime.staging import Array, as_jax, numpy_or_jit, on_host


class FirstOrder(Solved):
    """y[t] = `transition` s[t-1] + `impact` x[t], in deviations from `steady_state`.

    The rows are `variables`, s holds the `states`, and x the `shocks`.
    """

    steady_state: SteadyState
    status: Array
    _on_states: Array  # With rows for the auxiliary variables too.
    _on_shocks: Array
    _system: System | Layout = eqx.field(static=True)

    @property
    def variables(self) -> tuple[str, ...]:
        return self._system.structure.blueprint.variables.labels

    @property
    def states(self) -> tuple[str, ...]:
        """Labels such as `k(-1)`."""
        return tuple(self._system.label(position, -1) for position in self._system.lagged.tolist())

    @property
    def shocks(self) -> tuple[str, ...]:
        return self._system.structure.blueprint.exogenous.labels

    @property
    def transition(self) -> jax.Array:
        return as_jax(on_host(self._on_states)[..., : len(self.variables), :])

    @property
    def impact(self) -> jax.Array:
        return as_jax(on_host(self._on_shocks)[..., : len(self.variables), :])

    def to_pandas(self) -> Any:
        """A DataFrame with a row a variable, and a column for each state and shock."""
        import pandas as pd

        index = pd.Index(self.variables, name="variable")
        return pd.DataFrame(self._table(), index, [*self.states, *self.shocks])

    def summary(self, most: int | None = 40) -> str:
        columns = (self.states + self.shocks)[:most]
        table = format_table("variable", self.variables, columns, self._table()[:, :most], most)
        return f"First-order solution.{status_note(self.status)}\n{table}"

    def _table(self) -> np.ndarray:
        return np.hstack([known(self.transition, 2), known(self.impact, 2)])


def first_order(model: Model, *, throw: bool = True) -> FirstOrder:
    """Linearise at the steady state, and find the unique stable solution by cyclic reduction.

    Shocks are unanticipated, so a lead of one has no effect. A model with growth is detrended. A
    continuous one is sampled exactly at whole times, and x[t] is an impulse just after t - 1. For
    `throw`, see `steady_state`.
    """
    if structure_of(model).blueprint.continuous:
        return sampled_solution(model, throw)
    steady = rest_of(model, throw)
    saddle = steady.structure.part(Saddle)
    factors = saddle.factors(steady.point)
    status = first_failure(steady.status, factors.status)
    if throw and failed(status):
        raise saddle_error(saddle.system, steady.point)
    matrices = solution_matrices(saddle, saddle.rule(factors, steady.point), steady.point)
    on_states, on_shocks = (only_if_solved(matrix, status) for matrix in matrices)
    return FirstOrder(steady.result, status, on_states, on_shocks, saddle.system)


def sampled_solution(model: Model, throw: bool, may_explode: bool = False) -> FirstOrder:
    found = flow_of(model, throw, may_explode)
    on_states, on_shocks = (only_if_solved(m, found.status) for m in found.flow.sampled())
    return FirstOrder(found.steady, found.status, on_states, on_shocks, found.layout)


@numpy_or_jit(0)
def solution_matrices(saddle: Saddle, rule: Array, point: Point) -> tuple[Array, Array]:
    """The responses to the lagged variables and to the exogenous series."""
    system, source = saddle.system, (EXOGENOUS, 0)
    slopes, triples = system.residual.partials(frozenset({source}))
    pattern = Pattern.of((system.size, len(point.exogenous)), triples[source])
    on_shocks = pattern.dense(slopes(system.inputs_at(point))[:, 0])
    on_states, _, on_shocks = saddle.responses(rule, point, on_shocks)
    return on_states, on_shocks
