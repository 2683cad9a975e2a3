"""Variances of a linear solution, with unit roots set aside."""

import functools

import jax
import jax.numpy as jnp
from jax import lax

from macrodiff.linear.flow import Layout, accumulated
from macrodiff.model.system import System
from macrodiff.numerics.doubling import powers_vanish, stable_projector, stein, stein_system
from macrodiff.numerics.implicit import Root, implicit
from macrodiff.runtime.staging import Array

STATIONARY = 1 - 1e-6
"""A root of at least this modulus counts as a unit root."""


@functools.partial(jax.jit, static_argnums=(0, 3))
def second_moments(
    system: System | Layout, on_states: Array, impact: Array, lags: int, sampled: Array
) -> tuple[Array, ...]:
    """Std, covariance, correlation and autocorrelation. Lags use `sampled`, if it is given."""
    transition, loading, stationary = _stationary_part(system, on_states, impact)
    on_states, impact = on_states[: system.declared], impact[: system.declared]
    states = _lyapunov(transition, loading @ loading.T)
    covariance = on_states @ states @ on_states.T + impact @ impact.T
    varies = covariance.diagonal() > 0
    std = jnp.sqrt(jnp.where(varies, covariance.diagonal(), 1.0))

    step, ahead = transition, on_states
    if sampled is not None:
        step, ahead = sampled[system.lagged], sampled[: system.declared]

    def next_lag(with_states: Array, _: None) -> tuple[Array, Array]:
        return step @ with_states, (ahead * with_states.T).sum(axis=1)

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
def variance_shares(
    system: System | Layout, on_states: Array, impact: Array, horizon: int | None
) -> Array:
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
    return _shares(parts, stationary)


@jax.jit
def shares_over_time(a: Array, b: Array, c: Array, horizon: Array) -> Array:
    """The shares in the forecast error of c s, where Ds = a s + b x and x is white noise."""

    def part(column: Array) -> Array:
        return (c @ accumulated(a, jnp.outer(column, column), horizon) * c).sum(axis=1)

    return _shares(lax.map(part, b.T).T, True)


def _shares(parts: Array, stationary: Array) -> Array:
    total = parts.sum(axis=1)
    defined = (stationary & (total > 0))[:, None]
    return jnp.where(defined, parts / jnp.where(defined, total[:, None], 1.0), jnp.nan)


def _stationary_part(
    system: System | Layout, on_states: Array, impact: Array
) -> tuple[Array, Array, Array]:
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
