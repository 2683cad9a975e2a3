"""The first-order solution's matrices, with derivatives that are cheap to compile and to run.

The equations' slopes are evaluated once, and the implicit rule acts on those matrices. Its solves
reuse the factors of the saddle path, so no derivative factorises anything.
"""

from macrodiff.linear.saddle import Factors
from macrodiff.model.blueprint import EXOGENOUS
from macrodiff.model.structure import Structure
from macrodiff.model.system import Point, System
from macrodiff.numerics.doubling import stein
from macrodiff.numerics.implicit import LinearSystem, Root, implicit
from macrodiff.numerics.sparse import Pattern
from macrodiff.runtime.staging import Array, detached, numpy_or_jit


@numpy_or_jit(0)
def responses(system: System, factors: Factors, point: Point) -> tuple[Array, Array]:
    """G and R in y[t] = G lagged[t-1] + R x[t], for A y[t-1] + B y[t] + C y[t+1] + D x[t] = 0."""
    inputs, source = system.inputs_at(point), (EXOGENOUS, 0)
    a, b, c = system.blocks(system.jacobian(inputs)[:, 0])
    slopes, triples = system.residual.partials(frozenset({source}))
    d = Pattern.of((system.size, len(point.exogenous)), triples[source]).dense(slopes(inputs)[:, 0])
    rules, on_states = system.structure.part(_Rules), factors.on_lagged
    if len(system.lagged):
        on_states = implicit(rules.states, on_states, (a, b, c), factors)
    on_shocks = -factors.inverse @ detached(d)
    return on_states, implicit(rules.shocks, on_shocks, (b, c @ on_states[system.led], d), factors)


class _Rules:
    """A + B G + C G[led] G[lagged] = 0, and then D + B R + C G[led] R[lagged] = 0."""

    def __init__(self, structure: Structure) -> None:
        system = structure.part(System)
        self._lagged, self._led = system.lagged, system.led
        self.states = Root(self._states_gap, self._states_jacobian)
        self.shocks = Root(self._shocks_gap, self._shocks_jacobian)

    def _states_gap(self, g: Array, blocks: tuple[Array, ...], _: Factors) -> Array:
        a, b, c = blocks
        return a + b @ g + c @ (g[self._led] @ g[self._lagged])

    def _states_jacobian(self, g: Array, blocks: tuple[Array, ...], known: Factors) -> LinearSystem:
        (_, b, c), lagged, led = blocks, self._lagged, self._led
        ahead, onward = known.on_led[led], known.on_lagged[lagged]

        def times(change: Array) -> Array:
            return b @ change + c @ (change[led] @ g[lagged] + g[led] @ change[lagged])

        def solve(gap: Array) -> Array:
            direct = known.inverse @ gap
            return direct + known.on_led @ stein(ahead, onward, direct[led]) @ onward

        def solve_transposed(weights: Array) -> Array:
            later = stein(ahead.T, onward.T, known.on_led.T @ weights @ onward.T)
            return known.inverse.T @ weights + known.inverse[led].T @ later

        return LinearSystem(times, solve, solve_transposed)

    def _shocks_gap(self, r: Array, blocks: tuple[Array, ...], known: Factors) -> Array:
        return blocks[2] + self._shocks_jacobian(r, blocks, known).times(r)

    def _shocks_jacobian(self, _: Array, blocks: tuple[Array, ...], known: Factors) -> LinearSystem:
        return LinearSystem(
            lambda change: blocks[0] @ change + blocks[1] @ change[self._lagged],
            lambda gap: known.inverse @ gap,
            lambda weights: known.inverse.T @ weights,
        )
