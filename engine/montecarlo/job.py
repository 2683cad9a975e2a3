"""A checked request for draws, and the work on any range of them."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.model.model import Model, param_values, structure_of
from macrodiff.model.names import Names
from macrodiff.montecarlo import events, identity, quantiles
from macrodiff.montecarlo.disturbances import Disturbances
from macrodiff.montecarlo.fingerprint import fingerprint
from macrodiff.montecarlo.method import Method, Pilot, Solved, with_known_params
from macrodiff.montecarlo.quantiles import Frame
from macrodiff.montecarlo.sampling import Sampler, members
from macrodiff.montecarlo.setting import Drawn, Setting, draw_settings
from macrodiff.montecarlo.tally import tally
from macrodiff.montecarlo.tiles import Reached, Task, rows_of
from macrodiff.montecarlo.totals import Effort, Failures, Totals
from macrodiff.montecarlo.uncertainty import Uncertainty
from macrodiff.runtime.staging import Array, detached, is_concrete, namespace, on_host
from macrodiff.status import OK

PILOT_DRAWS, PILOT_PERIODS = 32, 200
TRACED_LANES = 128


class Chunk(NamedTuple):
    draws: range
    values: Array
    """By draw, period and variable. A failed draw is NaN from its failure on."""
    params: Array
    solved: Solved


@dataclass(frozen=True)
class Job:
    model: Model
    method: Method
    shocks: Disturbances
    uncertainty: Uncertainty
    sampler: Sampler
    events: dict[str, events.Event]
    names: Names
    """What is kept: variables, and then exogenous series."""
    series: np.ndarray
    """The positions of those series."""
    draws: int
    periods: int
    burn_in: int
    tol: float
    keep: bool

    @functools.cached_property
    def own(self) -> Drawn:
        """The setting at the model's own parameters."""
        return self._prepare(self.model)

    def check_events(self) -> None:
        """Try them on made-up paths, so that a mistake shows before the work."""
        values = np.random.default_rng(0).uniform(1, 2, (2, self.periods, self.names.size))
        with np.errstate(all="ignore"):
            self._happened(values, tol=0.0)

    def tune(self) -> None:
        """Let the method see the first few draws, which do not depend on the size of the run."""
        available = self.shocks.given and self.shocks.given[0]
        pilot = range(min(available or PILOT_DRAWS, PILOT_DRAWS))
        innovations = self._innovations(pilot, min(self.burn_in + self.periods, PILOT_PERIODS))[1]
        model = with_known_params(self.model)
        factor = self.shocks.factor and self.shocks.factor(model)
        setting, factor, innovations = detached((self.own.setting, factor, innovations))
        shocks = None
        if is_concrete(factor, innovations, setting if self.shocks.given else ()):
            alike: Any = (setting if self.shocks.given else None, factor)
            alike = jax.tree.map(lambda array: array[None], alike)
            shocks = self._shocks(alike[0], alike[1], innovations)
        known = setting if is_concrete(setting) else None
        with jax.core.eval_context():
            self.method.tune(Pilot(model, *on_host((known, shocks))))

    def run(self, draws: range) -> Chunk:
        periods = self.burn_in + self.periods
        uniforms, innovations = self._innovations(draws, periods)
        params = self.uncertainty.values(draws, uniforms)
        drawn, causes = draw_settings(
            self._prepare, self.model, self.own, self.uncertainty.names, params
        )
        setting, xp = drawn.setting, namespace(drawn, innovations)
        shocks = self._shocks(setting, drawn.factor, innovations)
        usable = xp.broadcast_to(detached(setting.status) == OK, len(draws))
        initial = xp.broadcast_to(setting.initial, (len(draws), setting.initial.shape[1]))
        task = Task(shocks, xp.where(usable, 0, periods).astype(np.int32), initial, setting)
        solved = (
            self.method.solve(task)
            if xp is np
            else Solved(self._staged(task), {}, np.zeros(len(draws), bool))
        )

        reached = solved.reached
        status = namespace(reached, usable).where(usable, reached.status, detached(setting.status))
        reached = reached._replace(status=status, period=usable * reached.period, values=None)
        values = solved.reached.values
        if len(self.series):
            values = xp.concatenate([values, self._series(setting, shocks)], axis=2)
        if xp is not np or (status != OK).any():
            values = (
                values
                * xp.where(np.arange(periods) < reached.period[:, None], 1, np.nan)[..., None]
            )
        solved = solved._replace(reached=reached, causes=solved.causes | causes)
        return Chunk(draws, values[:, self.burn_in :], params, solved)

    def totals(self, chunk: Chunk, frame: Frame) -> Totals:
        """Known values leave the failed draws out. With tracers, a failure makes all sums NaN."""
        reached, causes, retried = chunk.solved
        draws, values, solved = np.array(chunk.draws), chunk.values, reached.status == OK
        failed = np.arange(len(draws))
        if is_concrete(values):
            failed = np.flatnonzero(~solved)
            values = values[solved] if len(failed) else values
        counted = draws[solved] if is_concrete(values) else draws
        happened = self._happened(values, self.tol)
        sums = tally(
            values, members(counted, self.draws, self.sampler.sampling), frame.center, happened
        )
        xp, cause = namespace(reached), None
        if is_concrete(values):
            cause = np.array([causes[draw] for draw in failed.tolist()], object)
        period = reached.period[failed] + 1 - self.burn_in
        return Totals(
            frame,
            sums,
            None if self.keep else quantiles.histogram(values, frame),
            Failures(draws[failed], period, reached.status[failed], cause),
            Effort(
                np.int64(len(draws)),
                retried.sum(),
                reached.iterations.sum(dtype=np.int64),
                xp.where(solved, reached.truncation, 0.0).max(),
            ),
        )

    def description(self, with_values: bool = True) -> dict[str, Any]:
        """As `run.json` holds it. The values tell this run from others."""
        structure = structure_of(self.model)
        blueprint = structure.blueprint
        run = {
            "model": self.model.name,
            "seed": self.sampler.seed,
            "sampling": self.sampler.sampling,
            "draws": self.draws,
            "periods": self.periods,
            "burn_in": self.burn_in,
            "method": self.method.name,
            "options": self.method.options,
            "tol": self.tol,
            "keep": self.keep,
            "variables": [[name, list(shape)] for name, shape in self.names.shapes.items()],
            "uncertain": [[n, list(shape)] for n, shape in self.uncertainty.names.shapes.items()],
            "events": dict.fromkeys(self.events),
        }
        if not with_values:
            return run
        params, setting = param_values(self.model), self.own.setting
        shocked = [blueprint.exogenous.labels[at] for at in self.shocks.positions]
        return run | {
            "events": {name: fingerprint(event) for name, event in self.events.items()},
            "model_hash": identity.model_hash(structure),
            "params": {
                n: identity.plain(blueprint.params.take(params, n), np.inf)
                for n in blueprint.params
            },
            "param_draws": identity.plain(self.uncertainty.identity),
            "shocks": identity.plain({"series": shocked} | self.shocks.identity),
            "baseline": identity.plain(setting.exogenous),
            "trend": identity.plain(setting.trend),
            "initial": identity.plain(setting.initial),
        }

    def _happened(self, values: Array, tol: float) -> dict[str, Array]:
        read = functools.partial(self.names.take, values)
        return {
            name: events.happens(name, event, read, len(values), tol)
            for name, event in self.events.items()
        }

    def _prepare(self, model: Model) -> Drawn:
        factor = self.shocks.factor
        return Drawn(self.method.setting(model), None if factor is None else factor(model))

    def _innovations(self, draws: range, periods: int) -> tuple[np.ndarray, Array]:
        """The uniform numbers for the parameters, and the innovations of the first periods."""
        split, each, substeps = (
            self.uncertainty.uniforms,
            self.shocks.uniforms,
            self.method.substeps,
        )
        uniforms = self.sampler.uniforms(draws, split + periods * substeps * each)
        by_step = uniforms[:, split:].reshape(len(draws), periods * substeps, each)
        innovations = self.shocks.innovations(draws, by_step)[:, : periods * substeps]
        # The mean of white noise over a shorter time is larger.
        return uniforms[:, :split], innovations * substeps**0.5 if substeps > 1 else innovations

    def _shocks(self, setting: Setting, factor: Array, innovations: Array) -> Array:
        """Detrended deviations from the baseline. The first axes are of draws, or of one."""
        if not self.shocks.given:
            return innovations if factor is None else innovations @ factor.swapaxes(1, 2)
        positions = self.shocks.positions
        detrended = innovations / self._trend(setting, positions, innovations.shape[1])
        return detrended - setting.exogenous[:, None, positions]

    def _series(self, setting: Setting, shocks: Array) -> Array:
        """The kept exogenous series. White noise counts with its mean over each period."""
        means = shocks.reshape(len(shocks), -1, self.method.substeps, shocks.shape[2]).mean(axis=2)
        moved = (self.shocks.positions[:, None] == self.series).astype(float)
        levels = setting.exogenous[:, None, self.series] + means @ moved
        return levels * self._trend(setting, self.series, levels.shape[1])

    def _trend(self, setting: Setting, series: np.ndarray, periods: int) -> Array:
        rates = setting.trend[:, None, structure_of(self.model).blueprint.variables.size + series]
        return namespace(rates).exp(rates * np.arange(1, periods + 1)[:, None])

    def _staged(self, task: Task) -> Reached:
        """Tile by tile, so that reverse mode holds the look-aheads of only one."""
        count = len(task.first)
        if count <= TRACED_LANES or self.method.lookahead is None:
            return self.method.staged(task)
        tiles = -(-count // TRACED_LANES)
        rows = np.minimum(np.arange(tiles * -(-count // tiles)), count - 1).reshape(tiles, -1)

        @jax.checkpoint
        def solve(rows: Array) -> Reached:
            return self.method.staged(rows_of(jax.tree.map(jnp.asarray, task), rows))

        return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:])[:count], lax.map(solve, rows))
