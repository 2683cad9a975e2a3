"""Continuous models with no jumps, as stochastic differential equations."""

import functools
import warnings
from typing import Any

import jax
import numpy as np

from macrodiff.errors import InputError, MacrodiffWarning, listing
from macrodiff.graph.program import Program
from macrodiff.growth.trends import declared_path
from macrodiff.model.blueprint import EXOGENOUS
from macrodiff.model.model import Model
from macrodiff.model.structure import Structure
from macrodiff.montecarlo.method import Pilot, Solved
from macrodiff.montecarlo.sde_kernel import Scheme, Spot, integrate, segment
from macrodiff.montecarlo.setting import Setting
from macrodiff.montecarlo.tiles import (
    Plan,
    Reached,
    Task,
    Tiled,
    by_lane,
    lanes_for,
    rows_of,
    shock_rows,
)
from macrodiff.ode.diagnosis import breakdown
from macrodiff.ode.field import Field, Point, Shapes
from macrodiff.ode.start import find_start
from macrodiff.paths.outlook import NO_RULE
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import Array, namespace
from macrodiff.status import OK, Status
from macrodiff.steady.guess import baseline_guess

MAX_STEPS = 4096
FEWEST_STEPS, PER_ROOT = 8, 3
"""With so many steps for each unit of a root's modulus, its variance is right to about 1%."""
RETRY_SPLITS = 32


def steps_for(fastest_root: float, fewest: int) -> int:
    wanted = max(PER_ROOT * fastest_root, fewest)
    if not wanted <= MAX_STEPS:
        raise InputError(
            f"The model has a root of modulus {fastest_root:.3g}, which needs over {MAX_STEPS} "
            "steps for each unit of time. Remove the shortest lags, or use a shorter unit."
        )
    return 1 << (int(np.ceil(wanted)) - 1).bit_length()


class Diffusion:
    name = "sde"
    lookahead: int | None = None

    def __init__(
        self, structure: Structure, plan: Plan, history: Any, steps: int | None, model: Model
    ) -> None:
        """The steps are chosen at the known parameters of `model`."""
        self._structure, self._plan, self._history = structure, plan, history
        field = self._field = structure.part(Field, Shapes(), ())
        self._check_shocks()
        if steps is None:
            with jax.core.eval_context():
                steps = steps_for(self._fastest_root(model), FEWEST_STEPS)
        self._scheme = Scheme(steps, plan.white)
        self._positions = shock_rows(plan.shocked, structure.blueprint.exogenous.size), plan.kept
        self.options, self.substeps = {"steps": steps}, steps if plan.white else 1
        self.working_floats = 20 * len(field.dynamics.equations)
        self.lanes = lanes_for(
            self.working_floats, max(plan.most_lanes // self.substeps, min(plan.most_lanes, 64))
        )

    def setting(self, model: Model) -> Setting:
        return self._setting(model, self._history)

    def tune(self, pilot: Pilot) -> None:
        pass

    def solve(self, task: Task) -> Solved:
        """A draw that breaks down, or whose steps are unstable, is run with shorter steps."""
        reached = self._run(self._scheme, task)
        retried = reached.status != OK
        if retried.any():
            again = np.flatnonzero(retried)
            finer = self._scheme._replace(splits=RETRY_SPLITS, wary=False)
            with stage(f"retrying {len(again)} draws"):
                reached.replace(again, self._run(finer, rows_of(task, again)))
        failed = np.flatnonzero(reached.status != OK).tolist()
        causes = {draw: self._cause(rows_of(task, [draw]), reached, draw) for draw in failed}
        return Solved(self._broken_down(reached), causes, retried)

    def staged(self, task: Task) -> Reached:
        scheme = self._scheme._replace(quick=False)
        return self._broken_down(integrate(self._field, scheme, self._positions, task))

    def _run(self, scheme: Scheme, task: Task) -> Reached:
        tiled = self._structure.part(_tiled, self._field, scheme)
        return tiled(self._positions, task, self.lanes, self._plan)

    @staticmethod
    def _broken_down(reached: Reached) -> Reached:
        status = namespace(reached).where(reached.status == OK, OK, Status.BREAKDOWN.value)
        return reached._replace(status=status.astype(np.int32))

    def _setting(self, model: Model, history: Any) -> Setting:
        guess = baseline_guess(model)
        start = find_start(self._structure, guess, history, throw=True)
        rates = [start.rest.rates, declared_path(self._structure, guess).exogenous_rates]
        xp = namespace(start, rates)
        initial = xp.concatenate([start.states, start.loop])
        return Setting(
            *guess[:2],
            initial,
            start.rest.values,
            NO_RULE,
            xp.concatenate(rates),
            start.rest.status,
        )

    def _check_shocks(self) -> None:
        blueprint, graph, dynamics = (
            self._structure.blueprint,
            self._structure.graph,
            self._field.dynamics,
        )

        def shocks_in(nodes: Any) -> list[Any]:
            return [
                x
                for x in graph.leaves(nodes)
                if x.kind == EXOGENOUS and x.position in self._plan.shocked
            ]

        if steep := {
            blueprint.exogenous.labels[x.position] for x in shocks_in(dynamics.equations) if x.shift
        }:
            raise InputError(
                f"The model uses the time derivative of {listing(sorted(steep))}, which a shocked "
                "series does not have. Make it a variable with a shock in its law of motion."
            )
        outputs = dynamics.value_program.outputs
        noisy = [
            blueprint.variables.labels[at] for at in self._plan.kept if shocks_in([outputs[at]])
        ]
        if noisy and self._plan.white:
            warnings.warn(
                f"White noise enters {listing(noisy)} directly, and so has no value at any one "
                "time. The values reported leave it out.",
                MacrodiffWarning,
                stacklevel=5,
            )

    def _fastest_root(self, model: Model) -> float:
        """At the start, by differences. Under `jit` a traced history is left out."""
        history = self._history if namespace(self._history) is np else None
        setting = by_lane(
            jax.tree.map(lambda a: np.asarray(a)[None], self._setting(model, history))
        )
        count = len(self._field.dynamics.states)
        states, loop = np.split(setting.initial, [count])
        nudges = 1e-7 * np.maximum(abs(states), 1e-2)
        nudged = states + nudges * np.eye(count, count + 1)
        constants = self._field.constants(segment(setting, 0.0))
        rates = self._field.rates(Point(constants, np.zeros(1), nudged, loop))
        slopes = np.nan_to_num((rates[:, :-1] - rates[:, -1:]) / nudges.T, posinf=0, neginf=0)
        return float(abs(np.linalg.eigvals(slopes)).max(initial=0))

    def _cause(self, task: Task, reached: Reached, draw: int) -> str:
        field, scheme = self._field, self._scheme
        spot = Spot.unpacked(reached.state[draw], len(field.dynamics.states))
        held = np.zeros_like(task.setting.exogenous.T)
        if not scheme.white:
            held[self._plan.shocked, 0] = task.shocks[0, reached.period[draw]]
        inputs = segment(by_lane(task.setting), held)
        constants, reach = field.constants(inputs), 2 / (scheme.steps * RETRY_SPLITS)
        point = Point(constants, spot.time, spot.states, spot.loop)
        # Close in on the edge of the domain, along the failed step.
        for _ in range(4):
            shares = np.linspace(0, reach, 257)
            moved = point._replace(
                elapsed=point.elapsed + shares,
                states=point.states + shares * np.nan_to_num(spot.rates),
            )
            defined = _defined(field.rate, field.settle(moved)) & _defined(
                field.value, field.settle(moved)
            )
            last = max(int(defined.argmin()) - 1, 0)
            point = point._replace(elapsed=moved.elapsed[[last]], states=moved.states[:, [last]])
            reach /= 256
        return "the trajectory " + breakdown(field, inputs, point, np.ones(1), Status.BREAKDOWN)


def _defined(program: Program, point: Point) -> Array:
    return np.isfinite(program(point.inputs())).all(axis=0)


def _tiled(_: Structure, field: Field, scheme: Scheme) -> Tiled:
    return Tiled(functools.partial(integrate, field, scheme), factorises=field.solver is not None)
