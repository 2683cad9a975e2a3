"""The first-order solution."""

from typing import Any

import equinox as eqx
import jax
import numpy as np

from macrodiff.linear.roots import saddle_error
from macrodiff.linear.saddle import Saddle
from macrodiff.model.blueprint import EXOGENOUS
from macrodiff.model.model import Model, structure_of
from macrodiff.model.system import Point
from macrodiff.numerics.sparse import Pattern
from macrodiff.results.base import (
    Solved,
    describe,
    failed,
    first_failure,
    known,
    only_if_solved,
    status_note,
)
from macrodiff.results.steady import SteadyState
from macrodiff.results.text import format_table
from macrodiff.runtime.staging import Array, as_jax, numpy_or_jit, on_host
from macrodiff.steady.solution import baseline_guess, solve_steady, steady_result


class FirstOrder(Solved):
    """y[t] = `transition` s[t-1] + `impact` x[t], in deviations from `steady_state`.

    The rows are `variables`, s holds the `states`, and x the `shocks`.
    """

    steady_state: SteadyState
    status: Array
    _on_states: Array  # With rows for the auxiliary variables too.
    _on_shocks: Array
    _saddle: Saddle = eqx.field(static=True)

    @property
    def variables(self) -> tuple[str, ...]:
        return self._saddle.system.structure.blueprint.variables.labels

    @property
    def states(self) -> tuple[str, ...]:
        """Labels such as `k(-1)`."""
        system = self._saddle.system
        return tuple(system.label(position, -1) for position in system.lagged)

    @property
    def shocks(self) -> tuple[str, ...]:
        return self._saddle.system.structure.blueprint.exogenous.labels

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

    def __repr__(self) -> str:
        return describe(self)

    def _table(self) -> np.ndarray:
        return np.hstack([known(self.transition, 2), known(self.impact, 2)])


def first_order(model: Model, *, throw: bool = True) -> FirstOrder:
    """Linearise at the steady state, and find the unique stable solution by cyclic reduction.

    Shocks are unanticipated, so a lead of one has no effect. For `throw`, see `steady_state`.
    """
    structure = structure_of(model)
    saddle = structure.part(Saddle)
    steady = solve_steady(structure, baseline_guess(model))
    levels = steady_result(structure, steady, throw)
    factors = saddle.factors(steady.point)
    status = first_failure(steady.status, factors.status)
    if throw and failed(status):
        raise saddle_error(saddle.system, steady.point)
    matrices = _matrices(saddle, saddle.rule(factors, steady.point), steady.point)
    on_states, on_shocks = (only_if_solved(matrix, status) for matrix in matrices)
    return FirstOrder(levels, status, on_states, on_shocks, saddle)


@numpy_or_jit(0)
def _matrices(saddle: Saddle, rule: Array, point: Point) -> tuple[Array, Array]:
    system, source = saddle.system, (EXOGENOUS, 0)
    slopes, triples = system.residual.partials(frozenset({source}))
    pattern = Pattern.of((system.size, len(point.exogenous)), triples[source])
    on_shocks = pattern.dense(slopes(system.inputs_at(point))[:, 0])
    on_states, _, on_shocks = saddle.responses(rule, point, on_shocks)
    return on_states, on_shocks
