"""Exact moments of the first-order solution, and of the pruned second-order one."""

import warnings
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from macrodiff.errors import InputError, MacrodiffWarning
from macrodiff.growth.trends import GrowthPath, along_path, grows
from macrodiff.linear.covariances import (
    covariances,
    second_moments,
    shares_over_time,
    variance_shares,
)
from macrodiff.linear.filters import checked_smoothing, hp_weights
from macrodiff.linear.flow import Layout, Linearised, flow_of
from macrodiff.linear.shocks import require_shocks, shock_factor
from macrodiff.linear.solution import FirstOrder, first_order
from macrodiff.model.arguments import whole_number
from macrodiff.model.blueprint import EXOGENOUS, MAX_PERIODS, VARIABLE
from macrodiff.model.model import Model, structure_of
from macrodiff.model.names import Names
from macrodiff.model.structure import Structure
from macrodiff.model.system import System
from macrodiff.numerics.dense import solve
from macrodiff.perturbation.pruning import Rule, second_part
from macrodiff.perturbation.second_order import second_order
from macrodiff.results.base import Solved, known, only_if_solved, status_note
from macrodiff.results.steady import SteadyState
from macrodiff.results.table import Table
from macrodiff.results.text import format_table
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.staging import Array, detached, is_concrete, namespace


class Moments(Solved):
    """Unconditional moments. A variable that a unit root drives has NaN for them.

    At first order it keeps its steady state as its mean.
    """

    mean: Table
    std: Table
    covariance: Table
    correlation: Table
    autocorrelation: Table
    """By variable and lag: `autocorrelation["y", 1]`."""
    status: Array
    _title: str = eqx.field(static=True)

    def to_pandas(self) -> Any:
        """A DataFrame with a row a variable: mean, std and the autocorrelations."""
        import pandas as pd

        return pd.DataFrame(self._table(), self.mean.to_pandas().index, self._columns())

    def summary(self, most: int | None = 40) -> str:
        labels = self.mean._names.labels
        table = format_table("variable", labels, self._columns(), self._table(), most)
        return f"{self._title}.{status_note(self.status)}\n{table}"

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


def moments(
    model: Model,
    *,
    lags: int = 5,
    order: int = 1,
    hp_filter: float | None = None,
    throw: bool = True,
) -> Moments:
    """Means, covariances and autocorrelations, from the Lyapunov equation of the states.

    With growth, they are those of detrended levels. In continuous time a lag is a unit of time,
    and a variable that follows white noise at once has no variance, so it gets NaN.

    Args:
        order: With 2, the exact moments of the pruned second-order solution under Gaussian shocks.
        hp_filter: A smoothing weight, such as 1600. All but the means are then those of the
            Hodrick-Prescott cycle of an endless sample.
    """
    lags, order = whole_number(lags, "lags", 1, 10_000), whole_number(order, "order", 1, 2)
    weights = _filter_weights(model, hp_filter, lags)
    solution = second_order(model, throw=throw) if order == 2 else None
    driven = _driven(model, throw, solution)
    mean = driven.steady._values
    found = covariances(
        driven.system, driven.on_states, driven.impact, lags, driven.sampled, weights
    )
    if solution is not None:
        weights = np.ones(1) if weights is None else weights
        shift, more = second_part(driven.system, Rule.of(solution), _factor(model), lags, weights)
        mean, found = jnp.where(more.stationary, mean + shift, np.nan), found.plus(more)
    results = second_moments(found)
    std, covariance, correlation, serial = (driven.defined(values) for values in results)
    covariance, correlation = (driven.defined(pairs.T) for pairs in (covariance, correlation))
    names, status = driven.system.structure.blueprint.variables, driven.status
    return Moments(
        mean=Table(names, only_if_solved(mean, status), "mean"),
        std=Table(names, std, "std"),
        covariance=Table(names, covariance, "covariance", names),
        correlation=Table(names, correlation, "correlation", names),
        autocorrelation=Table(
            names, serial, "autocorrelation", Names.of_scalars("lag", map(str, range(1, lags + 1)))
        ),
        status=status,
        _title=f"{('First', 'Second')[order - 1]}-order moments"
        + ("" if hp_filter is None else f", after the HP filter ({float(hp_filter):g})"),
    )


def variance_decomposition(
    model: Model, *, horizon: int | None = None, hp_filter: float | None = None, throw: bool = True
) -> Table:
    """The share of each variable's variance that each shock explains: `table["y", "e"]`.

    With `horizon`, the variance is that of the forecast error so many periods ahead. Correlated
    shocks are orthogonalised by Cholesky in the order of declaration. For `hp_filter`, see
    `moments`.
    """
    weights = _filter_weights(model, hp_filter, 0)
    if horizon is not None and weights is not None:
        raise InputError("Give horizon or hp_filter, not both: a two-sided filter has no forecast.")
    if horizon is not None:
        horizon = whole_number(horizon, "horizon", 1, MAX_PERIODS)
    blueprint = structure_of(model).blueprint
    if blueprint.continuous and horizon is not None:
        found, factor = flow_of(model, throw, may_explode=True), _factor(model)
        driven = _from_flow(structure_of(model), found, factor, throw)
        a, b, c = found.flow[:3]
        shares = shares_over_time(a, b @ factor, c[: blueprint.variables.size], float(horizon))
    else:
        driven = _driven(model, throw)
        shares = variance_shares(driven.system, driven.on_states, driven.impact, horizon, weights)
    return Table(blueprint.variables, driven.defined(shares), "variance share", blueprint.exogenous)


class _Driven(NamedTuple):
    """A discrete solution, with its `impact` of independent shocks of unit variance."""

    system: System | Layout
    on_states: Array
    impact: Array
    steady: SteadyState
    status: Array
    sampled: Array = None
    """`on_states` over a unit of time, where that is another matrix."""
    noisy: Array = None

    def defined(self, values: Array) -> Array:
        """NaN after a failure, and in the rows of variables that are white noise."""
        values = only_if_solved(values, self.status)
        return values if self.noisy is None else jnp.where(self.noisy, np.nan, values.T).T


def _factor(model: Model) -> Array:
    factor = shock_factor(model)
    require_shocks(model, factor)
    return factor


def _filter_weights(model: Model, hp_filter: Any, lags: int) -> np.ndarray | None:
    if hp_filter is None:
        return None
    weights, structure = hp_weights(checked_smoothing(hp_filter, "hp_filter")), structure_of(model)
    responses = structure.part(System).size * structure.blueprint.exogenous.size
    check_memory(3 * (len(weights) + lags) * responses, "The HP filter", "Smooth less.")
    return weights


def _driven(model: Model, throw: bool, found: FirstOrder | None = None) -> _Driven:
    structure, factor = structure_of(model), _factor(model)
    if structure.blueprint.continuous:
        return _from_flow(structure, flow_of(model, throw), factor, throw)
    found = found or first_order(model, throw=throw)
    impact = found._on_shocks @ factor
    return _Driven(found._system, found._on_states, impact, found.steady_state, found.status)


def _from_flow(structure: Structure, found: Linearised, factor: Array, throw: bool) -> _Driven:
    """The Cayley transform gives a discrete model with exactly the same covariances."""
    (a, b, c, direct, *_), xp = found.flow, namespace(found.flow, factor)
    if throw and structure.part(grows):
        _warn_if_dated(structure, detached(found.path))
    identity = xp.eye(len(a))
    halfway = c @ solve(identity - a / 2, identity)
    reach = detached(abs(c[: len(direct)]) @ abs(b @ factor)).sum(axis=1)
    noisy = detached(direct @ abs(factor)).sum(axis=1) > 1e-12 * reach + 1e-300
    on_states, impact = halfway @ (identity + a / 2), halfway @ b @ factor
    sampled = found.flow.sampled()[0]
    return _Driven(found.layout, on_states, impact, found.steady, found.status, sampled, noisy)


def _warn_if_dated(structure: Structure, path: GrowthPath) -> None:
    if (
        is_concrete(path)
        and (dated := along_path(structure).dated(path, (VARIABLE, EXOGENOUS))).any()
    ):
        equations = structure.describe_equations(np.flatnonzero(dated).tolist())
        message = (
            f"Off the growth path, the terms of {equations} grow apart. These moments are those of "
            "the linearisation at t = 0."
        )
        warnings.warn(message, MacrodiffWarning, stacklevel=2)
