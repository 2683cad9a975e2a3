"""Exact moments of the first-order solution."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.errors import InputError
from macrodiff.linear.shocks import shock_factor
from macrodiff.linear.solution import FirstOrder, first_order
from macrodiff.model.arguments import whole_number
from macrodiff.model.blueprint import MAX_PERIODS
from macrodiff.model.model import Model, structure_of
from macrodiff.model.names import Names
from macrodiff.model.system import System
from macrodiff.numerics.doubling import powers_vanish, stable_projector, stein, stein_system
from macrodiff.numerics.implicit import Root, implicit
from macrodiff.results.base import Solved, describe, known, only_if_solved, status_note
from macrodiff.results.table import Table
from macrodiff.results.text import format_table
from macrodiff.runtime.staging import Array, detached, is_concrete

STATIONARY = 1 - 1e-6
"""A root of at least this modulus counts as a unit root."""


class Moments(Solved):
    """Unconditional moments. A variable that a unit root drives has NaN for all but its mean."""

    mean: Table
    std: Table
    covariance: Table
    correlation: Table
    autocorrelation: Table
    """By variable and lag: `autocorrelation["y", 1]`."""
    status: Array

    def to_pandas(self) -> Any:
        """A DataFrame with a row a variable: mean, std and the autocorrelations."""
        import pandas as pd

        return pd.DataFrame(self._table(), self.mean.to_pandas().index, self._columns())

    def summary(self, most: int | None = 40) -> str:
        labels = self.mean._names.labels
        table = format_table("variable", labels, self._columns(), self._table(), most)
        return f"First-order moments.{status_note(self.status)}\n{table}"

    def __repr__(self) -> str:
        return describe(self)

    def _table(self) -> np.ndarray:
        columns: list[Array] = [
            known(self.mean.values, 1),
            self.std.values,
            self.autocorrelation.values,
        ]
        return np.column_stack(columns)

    def _columns(self) -> list[str]:
        lags = self.autocorrelation.values.shape[-1]
        return ["mean", "std", *(f"autocorr {lag}" for lag in range(1, lags + 1))]


def moments(model: Model, *, lags: int = 5, throw: bool = True) -> Moments:
    """Means, covariances and autocorrelations, from the Lyapunov equation of the states."""
    lags = whole_number(lags, "lags", 1, 10_000)
    solution, system, impact = _driven(model, throw)
    results = _moments(system, solution._on_states, impact, lags)
    std, covariance, correlation, serial = (only_if_solved(r, solution.status) for r in results)
    names = system.structure.blueprint.variables
    return Moments(
        mean=Table(names, only_if_solved(solution.steady_state._values, solution.status), "mean"),
        std=Table(names, std, "std"),
        covariance=Table(names, covariance, "covariance", names),
        correlation=Table(names, correlation, "correlation", names),
        autocorrelation=Table(
            names, serial, "autocorrelation", Names.of_scalars("lag", map(str, range(1, lags + 1)))
        ),
        status=solution.status,
    )


def variance_decomposition(
    model: Model, *, horizon: int | None = None, throw: bool = True
) -> Table:
    """The share of each variable's variance that each shock explains: `table["y", "e"]`.

    With `horizon`, the variance is that of the forecast error so many periods ahead. Correlated
    shocks are orthogonalised by Cholesky in the order of declaration.
    """
    if horizon is not None:
        horizon = whole_number(horizon, "horizon", 1, MAX_PERIODS)
    solution, system, impact = _driven(model, throw)
    shares = _shares(system, solution._on_states, impact, horizon)
    blueprint = system.structure.blueprint
    shares = only_if_solved(shares, solution.status)
    return Table(blueprint.variables, shares, "variance share", blueprint.exogenous)


def _driven(model: Model, throw: bool) -> tuple[FirstOrder, System, Array]:
    """The solution, and its response to independent shocks of unit variance."""
    system, factor = structure_of(model).part(System), shock_factor(model)
    if is_concrete(detached(factor)) and not np.any(detached(factor)):
        raise InputError(f"Model {model.name!r} has no shock with a standard deviation.")
    solution = first_order(model, throw=throw)
    return solution, system, solution._on_shocks @ factor


@functools.partial(jax.jit, static_argnums=(0, 3))
def _moments(system: System, on_states: Array, impact: Array, lags: int) -> tuple[Array, ...]:
    transition, loading, stationary = _stationary_part(system, on_states, impact)
    on_states, impact = on_states[: system.declared], impact[: system.declared]
    states = _lyapunov(transition, loading @ loading.T)
    covariance = on_states @ states @ on_states.T + impact @ impact.T
    varies = covariance.diagonal() > 0
    std = jnp.sqrt(jnp.where(varies, covariance.diagonal(), 1.0))

    def next_lag(with_states: Array, _: None) -> tuple[Array, Array]:
        return transition @ with_states, (on_states * with_states.T).sum(axis=1)

    with_states = transition @ states @ on_states.T + loading @ impact.T
    serial = lax.scan(next_lag, with_states, length=lags)[1].T / std[:, None] ** 2
    defined = stationary & varies
    return (
        jnp.where(stationary, varies * std, jnp.nan),
        jnp.where(stationary & stationary[:, None], covariance, jnp.nan),
        jnp.where(defined & defined[:, None], covariance / std / std[:, None], jnp.nan),
        jnp.where(defined[:, None], serial, jnp.nan),
    )


@functools.partial(jax.jit, static_argnums=(0, 3))
def _shares(system: System, on_states: Array, impact: Array, horizon: int | None) -> Array:
    declared = slice(system.declared)
    if horizon is None:
        transition, loading, stationary = _stationary_part(system, on_states, impact)

        def through_states(column: Array) -> Array:
            states = _lyapunov(transition, jnp.outer(column, column))
            return ((on_states[declared] @ states) * on_states[declared]).sum(axis=1)

        parts = lax.map(through_states, loading.T).T + impact[declared] ** 2
    else:

        def advance(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            return on_states @ carry[0][system.lagged], carry[1] + carry[0] ** 2

        parts = lax.fori_loop(0, horizon, advance, (impact, 0 * impact))[1][declared]
        stationary = True
    total = parts.sum(axis=1)
    defined = (stationary & (total > 0))[:, None]
    return jnp.where(defined, parts / jnp.where(defined, total[:, None], 1.0), jnp.nan)


def _stationary_part(system: System, on_states: Array, impact: Array) -> tuple[Array, Array, Array]:
    """The states' transition and loading without the unit roots, and which variables have none."""
    transition, loading = on_states[system.lagged], impact[system.lagged]
    identity = jnp.eye(len(transition))

    all_stable = powers_vanish(lax.stop_gradient(transition) / STATIONARY)
    stable = lax.cond(
        all_stable, lambda: identity, lambda: stable_projector(transition / STATIONARY)
    )

    # Repeated unit roots may take some periods to reach a variable.
    def reach(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        lasting, size = carry
        return fixed_on[system.lagged] @ lasting, size + jnp.abs(fixed_on @ lasting)

    fixed_on, lasting = lax.stop_gradient((on_states, loading - stable @ loading))
    unit_roots = jnp.round(lax.stop_gradient(identity - stable).trace()).astype(int)
    size = lax.fori_loop(0, unit_roots, reach, (lasting, jnp.zeros_like(impact)))[1]
    possible = jnp.abs(fixed_on).sum(axis=1, keepdims=True) * jnp.abs(loading).max(
        axis=0, initial=0
    )
    stationary = (size <= 1e-8 * possible + 1e-13 * jnp.abs(impact).max(axis=0)).all(axis=1)
    return transition @ stable, stable @ loading, stationary[: system.declared]


_LYAPUNOV = Root(
    lambda states, inputs, _: states - inputs[0] @ states @ inputs[0].T - inputs[1],
    lambda _states, inputs, _: stein_system(inputs[0], inputs[0].T),
)


def _lyapunov(transition: Array, noise: Array) -> Array:
    fixed, constant = lax.stop_gradient((transition, noise))
    return implicit(_LYAPUNOV, stein(fixed, fixed.T, constant), (transition, noise), None)
