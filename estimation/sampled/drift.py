"""The rates of a model's states at many points, and how its shocks move them."""

from typing import NamedTuple

import jax
import numpy as np

from macrodiff.growth.trends import GrowthPath, declared_path
from macrodiff.model.model import Model, structure_of
from macrodiff.ode.dynamics import Dynamics, Instant, on_growth_path
from macrodiff.results.base import only_if_solved
from macrodiff.runtime.staging import Array, assign, detached, namespace
from macrodiff.steady.guess import baseline_guess
from macrodiff.steady.solution import solve_steady


class Points(NamedTuple):
    """A column a point. `series` and `slopes` have a row for each series that is observed."""

    states: Array
    series: Array
    slopes: Array
    times: Array


class Drift:
    """The explicit form at a model's parameters. A series without data follows its baseline."""

    def __init__(self, model: Model, observed_series: np.ndarray) -> None:
        structure, guess = structure_of(model), baseline_guess(model)
        self.structure, self.dynamics = structure, structure.part(Dynamics)
        self.path: GrowthPath = declared_path(structure, guess)
        self._observed, self.steady = observed_series, guess.values
        if self.dynamics.uses_steady_state:
            found = solve_steady(structure, guess)
            self.steady = only_if_solved(found.point.values, found.status)

    def instant(self, points: Points) -> Instant:
        xp, rates = namespace(self.path, points), self.path.exogenous_rates[:, None]
        orders = [self.path.point.exogenous[:, None] * xp.exp(rates * points.times)]
        for _ in range(self.dynamics.exogenous_order):
            orders.append(orders[-1] * rates)
        for order, data in enumerate([points.series, points.slopes][: len(orders)]):
            orders[order] = assign(orders[order], self._observed, data)
        return Instant(
            points.times,
            points.states,
            xp.stack(orders),
            self.path.point.params[:, None],
            self.loop_guess(points.times),
            self.steady[:, None],
        )

    def loop_guess(self, times: Array) -> Array:
        loop, path = self.dynamics.loop, detached(self.path)
        trends = path.rates[np.array([leaf.position for leaf in loop], int), None]
        levels = on_growth_path(loop, path.point.values, path.rates)[:, None]
        return levels * namespace(path, times).exp(trends * detached(times))

    def rates(self, points: Points) -> Array:
        """(states, points)"""
        return self.dynamics.rates(self.instant(points))

    def on_states(self, points: Points) -> Array:
        """The derivatives of the rates: (points, states, states)."""

        def moved(change: Array) -> Array:
            return self.rates(points._replace(states=points.states + change[:, None]))

        return jax.jacfwd(moved)(np.zeros(len(points.states))).transpose(1, 0, 2)

    def shocked(self, points: Points, shocks: np.ndarray, sizes: Array) -> Array:
        """The rates when some shocks have these values."""
        instant = self.instant(points)
        change = assign(np.zeros(instant.exogenous.shape[:2]), (0, shocks), sizes)
        return self.dynamics.rates(
            instant._replace(exogenous=instant.exogenous + change[..., None])
        )

    def on_shocks(self, points: Points, shocks: np.ndarray) -> Array:
        """The derivatives of the rates: (points, states, shocks)."""
        slopes = jax.jacfwd(lambda sizes: self.shocked(points, shocks, sizes))
        return slopes(np.zeros(len(shocks))).transpose(1, 0, 2)
