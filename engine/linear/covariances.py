"""Variances of a linear solution, with unit roots set aside."""

import functools
from typing import NamedTuple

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


class Covariances(NamedTuple):
    """Of the declared variables. They mean nothing for those that are not `stationary`."""

    matrix: Array
    serial: Array
    """Each variable's with itself, by lag from 1."""
    stationary: Array

    def plus(self, other: "Covariances") -> "Covariances":
        """Those of the sum with an uncorrelated process."""
        return Covariances(self[0] + other[0], self[1] + other[1], self[2] & other[2])


@jax.jit
def second_moments(covariances: Covariances) -> tuple[Array, ...]:
    """Std, covariance, correlation and autocorrelation."""
    covariance, serial, stationary = covariances
    varies = covariance.diagonal() > 0
    std = jnp.sqrt(jnp.where(varies, covariance.diagonal(), 1.0))
    defined = stationary & varies
    return (
        jnp.where(stationary, varies * std, jnp.nan),
        jnp.where(stationary & stationary[:, None], covariance, jnp.nan),
        jnp.where(defined & defined[:, None], covariance / std / std[:, None], jnp.nan),
        jnp.where(defined[:, None], serial / std[:, None] ** 2, jnp.nan),
    )


@functools.partial(jax.jit, static_argnums=(0, 3))
def covariances(
    system: System | Layout,
    on_states: Array,
    impact: Array,
    lags: int,
    sampled: Array = None,
    weights: Array = None,
) -> Covariances:
    """Lags use any `sampled`. The variables first pass a filter, if there are `weights`."""
    early, impact, scale = _filtered(system, on_states, impact, weights, lags)
    transition, loading, stationary = _stationary_part(system, on_states, impact, scale)
    on_states, impact = on_states[: system.declared], impact[: system.declared]
    states = lyapunov(transition, loading @ loading.T)
    covariance = on_states @ states @ on_states.T + impact @ impact.T

    step, ahead = transition, on_states
    if sampled is not None:
        step, ahead = sampled[system.lagged], sampled[: system.declared]

    def next_lag(with_states: Array, _: None) -> tuple[Array, Array]:
        return step @ with_states, (ahead * with_states.T).sum(axis=1)

    with_states = transition @ states @ on_states.T + loading @ impact.T
    serial = lax.scan(next_lag, with_states, length=lags)[1].T
    if weights is not None:
        first = early[: len(weights)]

        def at_lag(lag: Array) -> Array:
            return (first * lax.dynamic_slice_in_dim(early, lag, len(first))).sum(axis=(0, 2))

        covariance += jnp.einsum("tie,tje->ij", first, first)
        serial += lax.map(at_lag, jnp.arange(1, lags + 1)).T
    return Covariances(covariance, serial, stationary)


@functools.partial(jax.jit, static_argnums=(0, 3))
def variance_shares(
    system: System | Layout, on_states: Array, impact: Array, horizon: int | None, weights: Array
) -> Array:
    declared = slice(system.declared)
    if horizon is None:
        early, impact, scale = _filtered(system, on_states, impact, weights, 0)
        transition, loading, stationary = _stationary_part(system, on_states, impact, scale)

        def through_states(column: Array) -> Array:
            states = lyapunov(transition, jnp.outer(column, column))
            return ((on_states[declared] @ states) * on_states[declared]).sum(axis=1)

        parts = lax.map(through_states, loading.T).T + impact[declared] ** 2
        parts += 0 if weights is None else (early**2).sum(axis=0)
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


def _filtered(
    system: System | Layout, on_states: Array, impact: Array, weights: Array, extra: int
) -> tuple[Array, Array, Array]:
    """Responses through a filter: while its weights last and `extra` more, and the one just after.

    From that one on they follow the transition, so it serves as an impact. A filter that takes
    differences leaves no unit root in it but rounding errors, for which a scale comes last.
    """
    if weights is None:
        return None, impact, impact

    def advance(last: Array, weight: Array) -> tuple[Array, Array]:
        return (now := on_states @ last[system.lagged] + weight * impact), now

    early = lax.scan(advance, 0 * impact, jnp.pad(weights, (0, extra + 1)))[1]
    return early[:-1, : system.declared], early[len(weights)], abs(early).max(axis=0)


def stable_part(transition: Array) -> Array:
    """The projector that takes out the unit roots."""
    all_stable = powers_vanish(lax.stop_gradient(transition) / STATIONARY)
    return lax.cond(
        all_stable,
        lambda: jnp.eye(len(transition)),
        lambda: stable_projector(transition / STATIONARY),
    )


def _stationary_part(
    system: System | Layout, on_states: Array, impact: Array, scale: Array
) -> tuple[Array, Array, Array]:
    """The states' transition and loading without the unit roots, and which variables have none."""
    transition, loading = on_states[system.lagged], impact[system.lagged]
    identity, stable = jnp.eye(len(transition)), stable_part(transition)

    # Repeated unit roots may take some periods to reach a variable.
    def reach(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        lasting, size = carry
        return fixed_on[system.lagged] @ lasting, size + jnp.abs(fixed_on @ lasting)

    fixed_on, lasting = lax.stop_gradient((on_states, loading - stable @ loading))
    unit_roots = jnp.round(lax.stop_gradient(identity - stable).trace()).astype(int)
    size = lax.fori_loop(0, unit_roots, reach, (lasting, jnp.zeros_like(impact)))[1]
    largest = jnp.abs(scale[system.lagged]).max(axis=0, initial=0)
    possible = jnp.abs(fixed_on).sum(axis=1, keepdims=True) * largest
    stationary = (size <= 1e-8 * possible + 1e-13 * jnp.abs(scale).max(axis=0)).all(axis=1)
    return transition @ stable, stable @ loading, stationary[: system.declared]


_LYAPUNOV = Root(
    lambda states, inputs, _: states - inputs[0] @ states @ inputs[0].T - inputs[1],
    lambda _states, inputs, _: stein_system(inputs[0], inputs[0].T),
)


def lyapunov(transition: Array, noise: Array) -> Array:
    fixed, constant = lax.stop_gradient((transition, noise))
    return implicit(_LYAPUNOV, stein(fixed, fixed.T, constant), (transition, noise), None)
