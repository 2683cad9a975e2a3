"""Models with no leads: solve each period in turn.

All draws iterate with one inverse Jacobian, that of the path with no shocks, so they share its
products. Draws that stray too far from that path are finished by Newton's method.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.model.blueprint import EXOGENOUS, PARAM, STEADY
from macrodiff.model.structure import Structure
from macrodiff.model.system import LAG, NOW, System
from macrodiff.montecarlo import robust
from macrodiff.montecarlo.discrete_setting import NO_SOLUTION, DiscreteSettings
from macrodiff.montecarlo.method import Pilot, Solved
from macrodiff.montecarlo.robust import Aids, Robust
from macrodiff.montecarlo.tiles import (
    Plan,
    Reached,
    Task,
    Tiled,
    by_lane,
    lanes_for,
    on_all_series,
    rows_of,
    shock_rows,
)
from macrodiff.numerics.dense import solve
from macrodiff.numerics.lanes import Memory, accelerate, empty_memory
from macrodiff.numerics.recurrence import product
from macrodiff.numerics.sparse import take_rows
from macrodiff.numerics.tolerance import Scale, unit
from macrodiff.paths.problem import FIXED, PathInputs, PathProblem
from macrodiff.paths.solver import Options, solve_path
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import Array, as_jax, choose
from macrodiff.runtime.stored_jit import stored_jit
from macrodiff.status import OK

DEPTH, MAX_ITERATIONS = 4, 30
TIGHTER = 1e-3
"""Errors add up from period to period, and one period is cheap to solve well."""
STALE = 0.05
"""The Jacobian is inverted again once one of its entries has changed by this share."""
INVERSES_BYTES = 1 << 28


class Shared(NamedTuple):
    """The first four have a row a period."""

    drift: Array
    allowed: Array
    weights: Array
    inverse_of: Array
    inverses: Array
    shock_of: Array
    kept: Array


class PeriodByPeriod:
    name, substeps = "periodwise", 1
    lookahead: int | None = None

    def __init__(self, structure: Structure, plan: Plan, history: Any) -> None:
        self.setting = DiscreteSettings(structure, history, NO_SOLUTION)
        self._structure, self._plan, size = structure, plan, structure.part(System).size
        self._robust = Robust(structure.part(PathProblem, FIXED), 1, TIGHTER * plan.tol)
        self.options: dict[str, Any] = {}
        self._aids = Aids(plan.shocked, plan.kept, None, None)
        self.lanes, self.working_floats = lanes_for(4 * size, plan.most_lanes), 40 * size

    def tune(self, pilot: Pilot) -> None:
        self._own = pilot.setting

    def solve(self, task: Task) -> Solved:
        structure, plan = self._structure, self._plan
        reached = structure.part(_quick)(self._shared, task, self.lanes, plan)
        retried = reached.period < plan.periods
        stuck = np.flatnonzero(retried)
        if len(stuck):
            resumed = rows_of(task._replace(first=reached.period, state=reached.state), stuck)
            with stage(f"retrying {len(stuck)} draws"):
                exact = structure.part(_exact, self._robust)
                lanes = lanes_for(10 * reached.state.shape[1] ** 2, min(plan.most_lanes, 32))
                reached.absorb(stuck, exact(self._aids, resumed, lanes, plan))
        causes = {}
        for draw in stuck[reached.status[stuck] != OK].tolist():
            setting = jax.tree.map(lambda array: array[0], rows_of(task.setting, [draw]))
            state, shocks = reached.state[draw], task.shocks[draw, reached.period[draw]]
            cursor = robust.cursor_at(self._robust, setting, state)
            _, outcome, _ = robust.solve_period(self._robust, self._aids, setting, cursor, shocks)
            reached.status[draw], causes[draw] = robust.explain(
                self._robust, self._aids, setting, state, shocks, outcome
            )
        return Solved(reached, causes, retried)

    def staged(self, task: Task) -> Reached:
        return robust.solve_draws(self._robust, self._aids, task)

    @functools.cached_property
    def _shared(self) -> Shared:
        problem, plan, own = self._robust.problem, self._plan, self._own
        assert own is not None
        system, first = problem.system, np.int32(0)
        calm = np.repeat(own.exogenous[:, None], plan.periods + system.exogenous_lead, axis=1)
        steady = own.end[: system.declared]
        given = PathInputs(own.params[:, None], calm, own.initial, own.end, steady, own.rule)
        path = np.repeat(own.initial[:, None], plan.periods + 1, axis=1)
        with np.errstate(all="ignore"):
            if not abs(problem.residual(path, given, first)).max() < 1e-8:
                # If this fails, the iteration is only steered badly.
                options = Options("auto", 1e-8, robust.MAX_ITERATIONS, own_guess=False)
                path = solve_path(problem, path, given, given, first, None, options).outcome.values
            inputs = problem.inputs(path, given, first)
            slopes = system.jacobian(inputs)
            scale = Scale(*(part + 0 * inputs[NOW] for part in system.scale(slopes, inputs)))
            inverse_of, inverses = _inverses(system, slopes, scale.weights)
        return Shared(
            drift=(inputs[NOW] - inputs[LAG]).T,
            allowed=scale.allowed(self._robust.tol).T,
            weights=(1 / unit(inputs[NOW])).T.astype(np.float32),
            inverse_of=inverse_of,
            inverses=as_jax(inverses),
            shock_of=shock_rows(plan.shocked, len(calm)),
            kept=plan.kept,
        )


def _inverses(system: System, slopes: np.ndarray, weights: np.ndarray) -> tuple[Array, Array]:
    """Which inverse each period uses, and those inverses in float32."""
    most, entries = max(INVERSES_BYTES // (4 * system.size**2), 1), slopes[system.on_now.entries]
    fresh = [0]
    for period in range(1, slopes.shape[1]):
        if not np.allclose(entries[:, period], entries[:, fresh[-1]], rtol=STALE, atol=1e-12):
            fresh.append(period)
    fresh = fresh[:: -(-len(fresh) // most)]
    inverses = [
        solve(weights[:, at, None] * system.on_now.dense(slopes[:, at]), np.diag(weights[:, at]))
        for at in fresh
    ]
    inverse_of = np.searchsorted(fresh, np.arange(slopes.shape[1]), side="right") - 1
    return inverse_of, np.array(inverses, np.float32)


def _quick(structure: Structure) -> Tiled:
    return Tiled(functools.partial(period_by_period, structure.part(System)))


def _exact(_: Structure, solver: Robust) -> Tiled:
    return Tiled(functools.partial(robust.solve_draws, solver), factorises=True)


class _Iterate(NamedTuple):
    count: Array
    values: Array
    memory: Memory | None
    going: Array
    solved: Array


@stored_jit(many_draws=True)
def period_by_period(system: System, shared: Shared, task: Task) -> Reached:
    setting, lanes = by_lane(task.setting), len(task.first)
    fixed = {(EXOGENOUS, lead): setting.exogenous for lead in range(1, system.exogenous_lead + 1)}
    fixed |= {(PARAM, 0): setting.params, (STEADY, 0): setting.end[: system.declared]}

    def advance(carry: tuple[Array, Array], item: tuple[Array, ...]) -> tuple[Any, Array]:
        (before, period), (number, shocks, drift, allowed, weights, inverse_of) = carry, item
        exogenous = setting.exogenous + on_all_series(shocks, shared.shock_of)
        inputs, inverse = (
            fixed | {LAG: before, (EXOGENOUS, 0): exogenous},
            shared.inverses[inverse_of],
        )

        def iterate(state: _Iterate) -> _Iterate:
            residual = system.residual.quick(inputs | {NOW: state.values})
            solved = state.going & (jnp.abs(residual) <= allowed[:, None]).all(axis=0)
            correction = -product(inverse, residual.astype(np.float32))
            age = jnp.full(lanes, state.count)
            step, memory = accelerate(state.memory, correction, weights[:, None], age)
            going = state.going & ~solved & jnp.isfinite(step).all(axis=0)
            values = jnp.where(going, state.values + step, state.values)
            return _Iterate(state.count + 1, values, memory, going, state.solved | solved)

        guess, live = before + drift[:, None], period == number
        start = _Iterate(np.int32(0), guess, empty_memory(guess.shape, DEPTH), live, live & False)
        last = lax.while_loop(lambda s: s.going.any() & (s.count < MAX_ITERATIONS), iterate, start)
        after = choose(last.solved, last.values, before)
        return (after, period + last.solved), take_rows(after, shared.kept)

    each = (np.arange(task.shocks.shape[1]), task.shocks.transpose(1, 2, 0), *shared[:4])
    (state, period), values = lax.scan(advance, (task.state.T, task.first), each)
    return Reached.up_to(period, values.transpose(2, 0, 1), state.T)
