"""Paths and exact moments of the pruned second-order solution.

A deviation is a first-order part plus a second-order one. The second follows the same transition,
and is driven by the squares of the first, so it cannot explode.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import block_diag

from macrodiff.linear.covariances import Covariances, lyapunov, stable_part
from macrodiff.linear.flow import Layout
from macrodiff.linear.solution import FirstOrder
from macrodiff.model.system import System
from macrodiff.perturbation.second_order import SecondOrder
from macrodiff.perturbation.sylvester import flat, mixed, substituted, sylvester
from macrodiff.runtime.staging import Array


class Rule(NamedTuple):
    """The arrays of a solution, with rows for all variables. The first order has only two."""

    on_states: Array
    on_shocks: Array
    hessian: Array = None
    risk: Array = None

    @classmethod
    def of(cls, solution: FirstOrder) -> "Rule":
        more = (solution._hessian, solution._risk) if isinstance(solution, SecondOrder) else ()
        return cls(solution._on_states, solution._on_shocks, *more)


@functools.partial(jax.jit, static_argnums=(0, 4))
def deviations(
    system: System | Layout, rule: Rule, start: Array, shocks: Array, pruned: bool
) -> Array:
    """A row for each row of `shocks`, from the deviations of the states at the `start`."""

    def advance(states: tuple[Array, Array], shock: Array) -> tuple[tuple[Array, Array], Array]:
        z = jnp.concatenate([states[0] if pruned else sum(states), shock])
        first = rule.on_states @ states[0] + rule.on_shocks @ shock
        second = rule.on_states @ states[1]
        if rule.hessian is not None:
            second += rule.hessian @ z @ z / 2 + rule.risk
        return (first[system.lagged], second[system.lagged]), (first + second)[: system.declared]

    return lax.scan(advance, (start, 0 * start), shocks)[1]


@functools.partial(jax.jit, static_argnums=(0, 3))
def second_part(
    system: System, rule: Rule, factor: Array, lags: int, weights: Array
) -> tuple[Array, Covariances]:
    """The mean and covariances of the second-order part, under Gaussian shocks.

    It is uncorrelated with the first-order part. The covariances are those after a filter with
    these `weights`, which sum up its autocovariances.
    """
    lagged, declared, count = system.lagged, slice(system.declared), len(system.lagged)
    on_states, hessian = rule.on_states, rule.hessian
    stable = stable_part(on_states[lagged])
    transition = on_states[lagged] @ stable
    to_states = jnp.hstack([transition, stable @ rule.on_shocks[lagged]])
    noise = to_states[:, count:] @ factor
    spread = block_diag(lyapunov(transition, noise @ noise.T), factor @ factor.T)

    def of_states(rows: Array) -> Array:
        return mixed(stable, rows[lagged])

    forced = rule.risk + flat(hessian) @ spread.ravel() / 2
    mean = forced + on_states @ jnp.linalg.solve(jnp.eye(count) - transition, of_states(forced))

    # For each variable, its covariance with the products of z, and with those of the new states.
    with_z = substituted(hessian, spread)
    with_states = substituted(with_z, to_states.T)
    earlier = sylvester(transition, transition.T, of_states(with_states))
    with_states += mixed(on_states, substituted(earlier, transition.T))

    on_products = flat(hessian[:, :count, :count]) / 2
    cross = on_products @ flat(earlier).T @ on_states.T
    new = flat(hessian) @ flat(with_z).T / 2 + cross + cross.T
    covariance = new + on_states @ lyapunov(transition, of_states(of_states(new).T)) @ on_states.T

    def next_lag(carry: tuple[Array, ...], weight: Array) -> tuple[tuple[Array, ...], Array]:
        now, products, total = carry
        later = on_states @ of_states(now) + on_products @ flat(products).T
        carry = later, substituted(products, transition.T), total + weight * now[declared]
        return carry, now.diagonal()

    reach = len(weights) - 1
    taps = jnp.convolve(weights, weights[::-1])
    one_side = jnp.pad(taps[reach:].at[0].multiply(0.5), (0, lags))
    start = covariance[:, declared], with_states[declared], 0 * covariance[declared, declared]
    (*_, total), own = lax.scan(next_lag, start, one_side)
    serial = lax.map(
        lambda lag: taps @ own[abs(lag + np.arange(-reach, reach + 1))], np.arange(1, lags + 1)
    )
    stationary = _free_of_unit_roots(system, *lax.stop_gradient((rule, stable)))
    return mean[declared], Covariances(total + total.T, serial.T, stationary[declared])


def _free_of_unit_roots(system: System, rule: Rule, stable: Array) -> Array:
    """Whether no unit root enters a variable: directly, in a product, or through other states."""
    lasting, on_states = jnp.eye(len(stable)) - stable, rule.on_states
    direct = jnp.hstack([on_states @ lasting, flat(rule.hessian[..., : len(stable)] @ lasting)])
    source = stable @ direct[system.lagged]
    passed_on = lyapunov(on_states[system.lagged] @ stable, source @ source.T)
    size = (direct**2).sum(axis=1) + (on_states @ passed_on * on_states).sum(axis=1)
    scale = (jnp.hstack([on_states, rule.on_shocks, flat(rule.hessian)]) ** 2).sum(axis=1)
    return size <= 1e-13 * scale + 1e-24
