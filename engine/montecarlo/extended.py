"""The extended path (Fair and Taylor, 1983): a perfect-foresight solve after each surprise."""

import functools
from typing import Any

import jax
import numpy as np

from macrodiff.errors import InputError
from macrodiff.linear.saddle import Saddle
from macrodiff.linear.solution import solution_matrices
from macrodiff.model.structure import Structure
from macrodiff.montecarlo import robust, truncation
from macrodiff.montecarlo.discrete_setting import SADDLE_PATH, DiscreteSettings
from macrodiff.montecarlo.extended_kernel import Shared, extended_path
from macrodiff.montecarlo.kinks import Kinks
from macrodiff.montecarlo.method import Pilot, Solved
from macrodiff.montecarlo.robust import Aids, Robust
from macrodiff.montecarlo.setting import Setting
from macrodiff.montecarlo.tiles import (
    Plan,
    Reached,
    Task,
    Tiled,
    lanes_for,
    rows_of,
    shock_rows,
)
from macrodiff.montecarlo.truncation import MAX_LOOKAHEAD
from macrodiff.numerics.tolerance import unit
from macrodiff.paths.outlook import linearise_end
from macrodiff.paths.problem import FIXED, SADDLE, PathProblem
from macrodiff.runtime.devices import in_threads
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import Array, detached, namespace
from macrodiff.status import OK, Status

TERMINALS = {SADDLE: SADDLE, "steady_state": FIXED}
DEPTH = 3
"""Of the Anderson acceleration. Near a smooth steady state it costs more than it saves."""
SLACK = 10
"""A draw needs a longer look-ahead if its estimated error is this many times `tol`."""
LONGEST_RETRY = 512
"""Or eight times the look-ahead, if that is more."""
UNKNOWN_MARGIN, ASSUMED_IMPACT = 100, 0.02
"""Under `jit` the look-ahead is chosen for so much less error, at the default parameters. Shocks of
unknown size are taken to move some variable by this share."""
FIRST_SPELL = 2
"""The periods that the robust solver takes over for. It doubles each time a draw needs it."""
DIRECT_SIZE = 60
"""Up to this many variables, a hard period is best solved by block elimination alone."""


class ExtendedPath:
    name, substeps = "extended_path", 1

    def __init__(
        self, structure: Structure, plan: Plan, history: Any, lookahead: int | None, terminal: str
    ) -> None:
        self.setting = DiscreteSettings(structure, history, SADDLE_PATH)
        self._structure, self._plan = structure, plan
        self._problem = structure.part(PathProblem, TERMINALS[terminal])
        self._terminal = terminal
        self._system = self._problem.system
        self._kinked = structure.part(Kinks).count > 0
        self.lookahead, self._automatic = lookahead, lookahead is None

    def tune(self, pilot: Pilot) -> None:
        system, plan, saddle = self._system, self._plan, self._structure.part(Saddle)
        setting = pilot.setting or DiscreteSettings(self._structure, None, SADDLE_PATH)(pilot.model)
        self._point = self.setting.point(setting)
        self._factors = saddle.factors(self._point)
        self._impact = solution_matrices(saddle, self._factors.rule, self._point)[1][
            :, plan.shocked
        ]
        if self.lookahead is None:
            shocks = self._assumed_shocks(setting) if pilot.shocks is None else pilot.shocks
            margin = UNKNOWN_MARGIN if pilot.setting is None or pilot.shocks is None else 1
            impacts = self._impact @ shocks.transpose(1, 2, 0)
            start = setting.initial - setting.end
            states = truncation.extreme_states(system, self._factors, start, impacts)
            tol, at_rest = plan.tol / margin, self._problem.terminal == FIXED
            self.lookahead = truncation.choose_lookahead(
                system, self._factors, self._point, states, tol, at_rest
            )
        if self.lookahead is None:
            raise InputError(
                f"A look-ahead of {MAX_LOOKAHEAD} periods is too short for tol={plan.tol:g}: the "
                "model has roots close to one, or stays at a bound. Raise tol, or set lookahead."
            )
        self.options = {"lookahead": self.lookahead, "terminal": self._terminal}
        floats = system.size * (self.lookahead + 2)
        self.lanes = lanes_for(floats, plan.most_lanes)
        self.working_floats = (12 + 3 * DEPTH) * floats
        self._shared = functools.cache(self._shared_at)

    def solve(self, task: Task) -> Solved:
        """Draws for which the look-ahead proves too short are run again with twice as much."""
        assert self.lookahead is not None
        lookahead = self.lookahead
        reached, causes, retried = self._solve_at(lookahead, task)
        longest = min(max(8 * lookahead, LONGEST_RETRY), MAX_LOOKAHEAD)
        while 2 * lookahead <= longest and self._too_short(reached).any():
            again = np.flatnonzero(self._too_short(reached))
            lookahead *= 2
            with stage(f"a look-ahead of {lookahead}"):
                longer = self._solve_at(lookahead, rows_of(task, again))
            reached.replace(again, longer.reached)
            causes = {draw: cause for draw, cause in causes.items() if draw not in again}
            causes |= {int(again[at]): cause for at, cause in longer.causes.items()}
            retried[again] = True
        for draw in np.flatnonzero(self._too_short(reached) & (reached.status == OK)).tolist():
            what = (
                "a bound still binds" if np.isinf(reached.truncation[draw]) else "it is nonlinear"
            )
            causes[draw] = f"A look-ahead of {lookahead} periods is too short: at its end {what}."
        return Solved(self._without_too_short(reached), causes, retried)

    def staged(self, task: Task) -> Reached:
        assert self.lookahead is not None
        end = self.setting.point(detached(jax.tree.map(lambda array: array[0], task.setting)))
        using = linearise_end(self._problem, end, self.lookahead, quick=True).using
        # The gauge, which only estimates, stays that of the known parameters.
        aids = self._aids(self.lookahead)._replace(using=using)
        return self._without_too_short(robust.solve_draws(self._robust(self.lookahead), aids, task))

    def _assumed_shocks(self, setting: Setting) -> np.ndarray:
        largest = abs(self._impact / unit(setting.end)[:, None]).max(axis=0)
        normal = np.random.default_rng(0).standard_normal((16, 50, len(largest)))
        return normal * ASSUMED_IMPACT / np.maximum(largest, 1e-300)

    def _too_short(self, reached: Reached) -> Array:
        return self._automatic & (reached.truncation > SLACK * self._plan.tol)

    def _without_too_short(self, reached: Reached) -> Reached:
        xp, short = namespace(reached), self._too_short(reached) & (reached.status == OK)
        return reached._replace(
            status=xp.where(short, Status.NOT_CONVERGED, reached.status).astype(np.int32),
            period=xp.where(short, 0, reached.period),
        )

    def _solve_at(self, lookahead: int, task: Task) -> Solved:
        """The quick kernel, with the robust solver for the periods at which it stops."""
        plan, shared = self._plan, self._shared(lookahead)

        def quick(depth: int, task: Task) -> Reached:
            return self._structure.part(_tiled, self._problem, depth)(
                shared, task, self.lanes, plan
            )

        def carry_on(draws: np.ndarray) -> np.ndarray:
            """With acceleration. Returns the draws that stop again."""
            if len(draws):
                resumed = task._replace(first=reached.period, state=reached.state)
                reached.absorb(draws, quick(DEPTH, rows_of(resumed, draws)))
            return draws[reached.period[draws] < plan.periods]

        reached, spell = quick(DEPTH * self._kinked, task), FIRST_SPELL
        stuck = np.flatnonzero(reached.period < plan.periods)
        stuck = stuck if self._kinked else carry_on(stuck)
        retried = reached.period < plan.periods
        causes: dict[int, str] = {}
        while len(stuck):
            take_over = functools.partial(
                self._take_over,
                self._robust(lookahead),
                self._aids(lookahead),
                task,
                reached,
                spell,
            )
            with stage(f"retrying {len(stuck)} draws"):
                # The first compiles the solver.
                found = [take_over(stuck[0]), *in_threads(take_over, stuck[1:].tolist())]
            causes |= {draw: why for draw, why in zip(stuck.tolist(), found, strict=True) if why}
            going = (reached.status[stuck] == OK) & (reached.period[stuck] < plan.periods)
            stuck, spell = carry_on(stuck[going]), 2 * spell
        return Solved(reached, causes, retried)

    def _take_over(
        self, solver: Robust, aids: Aids, task: Task, reached: Reached, spell: int, draw: int
    ) -> str:
        """Move one draw on by up to `spell` periods, in place. Returns the cause if it fails."""
        setting = jax.tree.map(lambda array: array[0], rows_of(task.setting, [draw]))
        cursor = robust.cursor_at(solver, setting, reached.state[draw].copy())
        for period in range(self._plan.periods)[reached.period[draw] :][:spell]:
            state, shocks = cursor.state, task.shocks[draw, period]
            cursor, outcome, error = robust.solve_period(solver, aids, setting, cursor, shocks)
            if outcome.status != OK:
                reached.status[draw], cause = robust.explain(
                    solver, aids, setting, state, shocks, outcome
                )
                return cause
            reached.values[draw, period], reached.state[draw] = (
                cursor.state[aids.kept],
                cursor.state,
            )
            reached.period[draw], reached.status[draw] = period + 1, OK
            reached.truncation[draw] = max(reached.truncation[draw], error)
        return ""

    def _robust(self, lookahead: int) -> Robust:
        return Robust(self._problem, lookahead, self._plan.tol / 100)

    def _aids(self, lookahead: int) -> Aids:
        using = None
        if self._system.size > DIRECT_SIZE:
            using = linearise_end(self._problem, self._point, lookahead, quick=True).using
        return Aids(self._plan.shocked, self._plan.kept, using, self._shared(lookahead).gauge)

    def _shared_at(self, lookahead: int) -> Shared:
        system, factors, plan = self._system, self._factors, self._plan
        using = linearise_end(self._problem, self._point, lookahead, quick=True).using
        assert using is not None
        responses = [0 * self._impact, self._impact]
        for _ in range(lookahead):
            responses.append(factors.on_lagged @ responses[-1][system.lagged])
        # An error in a later period matters less, unless it lets a bound bind or go slack.
        rate = 1.0 if self._kinked else truncation.spectral_radius(factors.on_led[system.led])
        decay = np.maximum(rate ** np.arange(lookahead + 2), 1e-2) * 0.1
        decay[1] = 1
        weights = decay / (plan.tol * unit(system.extend(self._point)))[:, None]
        return Shared(
            sweep=using.single,
            impulse=np.stack(responses, axis=1).astype(np.float32),
            weights=weights[..., None].astype(np.float32),
            allowed=factors.scale.allowed(1000 * plan.tol),
            gauge=truncation.gauge(system, factors, self._point, lookahead),
            shock_of=shock_rows(plan.shocked, len(self._point.exogenous)),
            kept=plan.kept,
        )


def _tiled(_: Structure, problem: PathProblem, depth: int) -> Tiled:
    return Tiled(functools.partial(extended_path, problem, depth))
