"""One run of a controller that re-plans each period and learns its coefficients as it goes.

The regressors are the instruments and then the states. Only sums and products are used, since
batches of factorisations are slow on matrices this small.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.policy.quadratic.problem import Loss
from macrodiff.runtime.staging import Array

LEARNT = 1e-12
"""Without noise, a variance below this share of its first value is only rounding error."""


class World(NamedTuple):
    """w[t] = effects (u[t], s[t-1]) + given[t] + noise[t], where s is the first rows of w."""

    effects: Array
    given: Array
    start: Array
    loss: Loss
    rows: Array
    """The row of `effects` that each uncertain coefficient is in."""
    columns: Array
    variances: Array
    """Of the first estimates."""
    observed: Array
    """The rows that have an uncertain coefficient."""
    noise_variances: Array


class Run(NamedTuple):
    """`errors` are the first estimates less the truth. The flags are 0 or 1."""

    errors: Array
    noise: Array
    learns: Array
    cautious: Array


@jax.jit
def run_all(world: World, runs: Run) -> tuple[Array, Array]:
    """The loss and the instruments' path of each run."""
    return jax.vmap(lambda run: _run(world, run))(runs)


def _run(world: World, run: Run) -> tuple[Array, Array]:
    def advance(state: tuple[Array, ...], period: Array) -> tuple[tuple[Array, ...], Array]:
        states, errors, covariance = state
        believed = world.effects.at[world.rows, world.columns].add(errors)
        instruments = _first_move(world, believed, run.cautious * covariance, states, period)
        regressors = jnp.concatenate([instruments, states])
        values = world.effects @ regressors + world.given[period] + run.noise[period]

        def observe(belief: tuple[Array, Array], row: Array) -> tuple[tuple[Array, Array], None]:
            """A Kalman step. The noises are independent, so the rows can be taken one by one."""
            errors, covariance = belief
            loading = (world.rows == row) * regressors[world.columns]
            link = covariance @ loading
            variance = loading @ link + world.noise_variances[row]
            tells = variance > LEARNT * (loading**2 @ world.variances)
            gain = run.learns * tells * link / jnp.where(tells, variance, 1.0)
            surprise = run.noise[period, row] - loading @ errors
            return (errors + gain * surprise, covariance - jnp.outer(gain, link)), None

        errors, covariance = lax.scan(observe, (errors, covariance), world.observed)[0]
        return (values[: len(states)], errors, covariance), (values, instruments)

    first = (world.start, run.errors, jnp.diag(world.variances))
    values, instruments = lax.scan(advance, first, np.arange(len(world.given)))[1]
    return world.loss.of(values), instruments


def _first_move(
    world: World, effects: Array, covariance: Array, states: Array, period: Array
) -> Array:
    """Solve the rest of the horizon as if nothing more will be learnt."""
    weights, discount, targets = world.loss
    count, width = len(states), effects.shape[1]
    free, carried = width - count, effects[:count]
    in_column, in_state = jnp.eye(width)[world.columns], jnp.eye(len(effects), count)[world.rows]

    def risk(between_rows: Array) -> Array:
        """What the coefficients' covariance adds to the expected curvature of the loss."""
        return in_column.T @ (covariance * between_rows) @ in_column

    weighted = effects.T @ weights
    curvature = weighted @ effects + risk(weights[world.rows][:, world.rows])

    def back(table: Array, at: Array) -> Array:
        """The table's first rows hold minus the rule, and the others the value and the slope."""
        value, slope = discount * table[free:, free:-1], discount * table[free:, -1]
        square = curvature + carried.T @ value @ carried + risk(in_state @ value @ in_state.T)
        line = weighted @ (world.given[at] - targets[at])
        line += carried.T @ (value @ world.given[at, :count] + slope)
        table = jnp.column_stack([(square + square.T) / 2, line])
        for row in range(free):
            pivot = table[row] / table[row, row]
            table = (table - jnp.outer(table[:, row], pivot)).at[row].set(pivot)
        return table

    def step(table: Array, at: Array) -> tuple[Array, None]:
        return lax.cond(at >= period, back, lambda table, _: table, table, at), None

    periods = np.arange(len(targets))
    table = lax.scan(step, jnp.zeros((width, width + 1)), periods, reverse=True)[0]
    return -table[:free, free:-1] @ states - table[:free, -1]
