"""The equations of all periods, stacked, with a terminal condition.

The unknown is a matrix with a row a variable. Its columns are periods 1 to T and, last, period
T + 1, where only the variables with leads matter.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.graph.program import Inputs
from macrodiff.model.blueprint import EXOGENOUS, PARAM, STEADY
from macrodiff.model.structure import Structure
from macrodiff.model.system import LAG, LEAD, NOW, System
from macrodiff.numerics.tolerance import Scale, unit
from macrodiff.runtime.staging import Array, namespace

FIXED, SADDLE, LEVEL, GROWTH = "fixed", "saddle_path", "constant_level", "constant_growth"


class PathInputs(NamedTuple):
    params: Array  # A column a period, or just one.
    exogenous: Array  # A column a period, and more for the leads.
    initial: Array  # The period before the first that is solved.
    end: Array  # The terminal values, or the steady state of the saddle path.
    steady: Array  # For equations that use the steady state.
    rule: Array  # The saddle path, if that is the terminal condition.


class Slopes(NamedTuple):
    """The Jacobian: the equations' non-zeros, and the terminal condition's matrices."""

    values: Array
    on_last: Array
    on_before_last: Array
    first: Array


class PathProblem:
    """`first` is the first column to solve. Earlier ones are past, and stay as they are."""

    def __init__(self, structure: Structure, terminal: str) -> None:
        system = self.system = structure.part(System)
        self.terminal = terminal
        self.fingerprint = structure.fingerprint and structure.fingerprint + terminal
        self.carried = system.lagged
        """The variables of periods T and T - 1 that the terminal condition can use."""
        if terminal in (LEVEL, GROWTH):
            self.carried = np.union1d(system.lagged, system.led)
        self.one_way = len(system.led) == 0 or len(self.carried) == 0

    def inputs(self, path: Array, given: PathInputs, first: Array) -> Inputs:
        xp, periods = namespace(path, given, first), path.shape[1] - 1
        shifted = xp.concatenate([given.initial[:, None], path[:, : periods - 1]], axis=1)
        series = {
            (EXOGENOUS, lead): given.exogenous[:, lead : lead + periods]
            for lead in range(self.system.exogenous_lead + 1)
        }
        return series | {
            LAG: xp.where(np.arange(periods) == first, given.initial[:, None], shifted),
            NOW: path[:, :-1],
            LEAD: path[:, 1:],
            (PARAM, 0): given.params,
            (STEADY, 0): given.steady[:, None],
        }

    def residual(self, path: Array, given: PathInputs, first: Array) -> Array:
        inputs = self.inputs(path, given, first)
        closing = self._closing(*self._ends(inputs), given)
        gap = path[:, -1] - self.with_led(given.end, closing)
        return self.join(self.system.residual(inputs), gap, first)

    def linearise(self, path: Array, given: PathInputs, first: Array) -> tuple[Slopes, Scale]:
        inputs = self.inputs(path, given, first)
        values = self.system.jacobian(inputs)
        # The first period's lags are given, so their slopes, which may be infinite, are dropped.
        system, live = self.system, np.arange(values.shape[1])
        lag_only = ~np.isin(
            np.arange(len(values)), [*system.on_now.entries, *system.on_lead.entries]
        )
        values = jnp.where(live >= first + lag_only[:, None], values, 0.0)
        on_last, on_before_last = jax.jacfwd(self._closing, (0, 1))(*self._ends(inputs), given)
        scale = self.with_terminal(system.scale(values, inputs), path[:, -1], len(live))
        return Slopes(values, on_last, on_before_last, first), scale

    def times(self, slopes: Slopes, change: Array) -> Array:
        """The Jacobian's product with a change in the path. It is the identity for past periods."""
        system, values = self.system, slopes.values
        live = np.arange(change.shape[1]) >= slopes.first
        moved = jnp.where(live, change, 0.0)
        lagged = jnp.pad(moved[:, :-2], ((0, 0), (1, 0)))
        product = (
            system.on_lag.times(values, lagged)
            + system.on_now.times(values, moved[:, :-1])
            + system.on_lead.times(values, moved[:, 1:])
        )
        gap = moved[:, -1]
        if self.terminal != FIXED:
            closing = slopes.on_last @ moved[self.carried, -2]
            gap = gap.at[system.led].add(
                -closing - slopes.on_before_last @ lagged[self.carried, -1]
            )
        return jnp.where(live, jnp.concatenate([product, gap[:, None]], axis=1), change)

    def with_led(self, vector: Array, led: Array) -> Array:
        """`vector` with new values for the variables with leads, by a gather, which is cheap."""
        source = np.arange(len(vector))
        source[self.system.led] = len(vector) + np.arange(len(led))
        return namespace(vector, led).concatenate([vector, led])[source]

    def with_terminal(self, scale: Scale, end: Array, periods: int) -> Scale:
        """Add the terminal condition's scale. Rounding there is relative to the values."""
        shape = (self.system.size, periods)
        return Scale(
            *(
                jnp.concatenate([jnp.broadcast_to(part, shape), last[:, None]], axis=1)
                for part, last in zip(scale, (unit(end), 16 * jnp.abs(end)), strict=True)
            )
        )

    @staticmethod
    def join(periods: Array, last: Array, first: Array) -> Array:
        """Periods 1 to T, with zeros for past ones, and then period T + 1."""
        xp = namespace(periods, last, first)
        live = xp.where(np.arange(periods.shape[1]) >= first, periods, 0.0)
        return xp.concatenate([live, last[:, None]], axis=1)

    def _ends(self, inputs: Inputs) -> tuple[Array, Array]:
        return inputs[NOW][self.carried, -1], inputs[LAG][self.carried, -1]

    def _closing(self, last: Array, before_last: Array, given: PathInputs) -> Array:
        """The variables with leads in period T + 1."""
        led, lagged = self.system.led, self.system.lagged
        if self.terminal == FIXED:
            return given.end[led]
        if self.terminal == SADDLE:
            return given.end[led] + given.rule @ (last - given.end[lagged])
        among = np.searchsorted(self.carried, led)
        last, before_last = last[among], before_last[among]
        if self.terminal == LEVEL:
            return last
        return last * growth_factor(last, before_last)


def has_growth_rate(last: Array, before_last: Array) -> Array:
    """A variable that is zero, or that changes sign, has none and keeps its level."""
    return (last * before_last > 0) & (abs(before_last) > 1e-12)


def growth_factor(last: Array, before_last: Array) -> Array:
    xp, grows = namespace(last, before_last), has_growth_rate(last, before_last)
    return xp.where(grows, last / xp.where(grows, before_last, 1.0), 1.0)


def period_inputs(inputs: Inputs, number: Array) -> Inputs:
    """One column of a path's inputs."""
    return {
        source: matrix if matrix.shape[1] == 1 else lax.dynamic_slice_in_dim(matrix, number, 1, 1)
        for source, matrix in inputs.items()
    }
