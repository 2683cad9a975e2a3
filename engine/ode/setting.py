"""A continuous simulation's checked arguments, and the result that is made of its values."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from macrodiff.errors import InputError
from macrodiff.graph.program import Inputs
from macrodiff.growth.trends import declared_path
from macrodiff.model.arguments import numbers, whole_number
from macrodiff.model.blueprint import MAX_PERIODS, STEADY
from macrodiff.model.model import Model, given_by, structure_of
from macrodiff.model.system import Point
from macrodiff.numerics.newton import code
from macrodiff.ode.dynamics import Dynamics
from macrodiff.ode.events import trace_events
from macrodiff.ode.field import ELAPSED, Field
from macrodiff.ode.series import given_series
from macrodiff.ode.start import Rest, find_start, required_rest
from macrodiff.ode.timeline import Expected, Timeline, at_segments
from macrodiff.paths.scenario import Horizon, News, revisions
from macrodiff.results.base import only_if_solved
from macrodiff.results.path import METHODS, Path
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.staging import Array, is_concrete, namespace
from macrodiff.steady.guess import baseline_guess

COPIES_OF_PATH = 8


class Setting:
    def __init__(
        self, model: Model, periods: Any, times: Any, scenario: Mapping[str, Any], throw: bool
    ) -> None:
        structure = self.structure = structure_of(model)
        blueprint, dynamics = structure.blueprint, structure.part(Dynamics)
        self.name, self.throw, self.own_times = model.name, throw, times is not None
        self.times, periods = _output_times(times, periods)
        size = blueprint.variables.size + blueprint.exogenous.size
        check_memory(COPIES_OF_PATH * size * len(self.times), f"A path of {len(self.times)} times")
        # A saddle path depends on its horizon. Any other needs nothing after the last output.
        end = periods if dynamics.jumps else float(self.times[-1])
        opening = News(1, **{k: scenario[k] for k in ("shocks", "permanent", "param_changes")})
        self.revisions = revisions(
            blueprint, Horizon(periods, 0), opening, scenario["surprises"], scenario["news"]
        )
        series = given_series(structure, scenario["exogenous"], end)
        self.timeline = Timeline(structure, self.revisions, series, end)
        self.grid = self.timeline.grid(self.times)
        events = trace_events(dynamics, scenario["events"])
        self.field = structure.part(Field, self.timeline.shapes, events)
        self.given, self.baseline = given_by(model), baseline_guess(model)
        self.start = find_start(structure, self.baseline, scenario["history"], throw)

    def expected(self, revisions: int) -> Expected:
        """The scenario once that many revisions are known."""
        known = self.revisions[:revisions]
        return self.timeline.expected(known, self.given, self.baseline.exogenous)

    def long_run(self, expected: Expected, hint: str = "") -> tuple[Point, Rest]:
        """The steady state or growth path to which the scenario leads, dated back to t = 0."""
        timeline, xp = self.timeline, namespace(expected)
        last = at_segments(expected.inputs, self.grid.segments[-1:])
        levels = expected.levels
        if given := [*timeline.given.interpolated, *timeline.given.functions]:
            final = self.field.series({**last, (ELAPSED, 0): self.grid.ends[None, -1:]})[:, 0]
            levels = xp.where(np.isin(np.arange(len(levels)), given), final, levels)
        guess = Point(expected.params, levels, self.start.rest.values)
        trends = declared_path(self.structure, guess).exogenous_rates
        guess = guess._replace(exogenous=levels * xp.exp(-trends * timeline.end))
        return guess, required_rest(self.structure, guess, self.throw, hint)

    @staticmethod
    def with_steady(expected: Expected, rest: Rest) -> Inputs:
        return {**expected.inputs, (STEADY, 0): rest.values[:, None]}

    def path(
        self,
        values: Array,
        initial: Array,
        inputs: Inputs,
        status: Array,
        method: Array,
        **rest: Any,
    ) -> Path:
        """`values` has a row an output time."""
        blueprint, grid = self.structure.blueprint, self.grid
        at_outputs = at_segments(inputs, grid.segments[grid.outputs])
        series = self.field.series({**at_outputs, (ELAPSED, 0): grid.ends[None, grid.outputs]})
        return Path(
            blueprint.variables,
            only_if_solved(values, status),
            status=status,
            _method=method,
            _iterate=values,
            _initial=initial,
            _exogenous=series.T,
            _exogenous_names=blueprint.exogenous,
            _title=self.name,
            _times=self.times if self.own_times else None,
            **rest,
        )


def method_code(name: str) -> Array:
    return code(METHODS.index(name))


def _output_times(times: Any, periods: Any) -> tuple[np.ndarray, int]:
    if times is None:
        periods = whole_number(periods, "periods", 1, MAX_PERIODS)
        return np.arange(1.0, periods + 1), periods
    if not is_concrete(times):
        raise InputError("times must be fixed outside jit, vmap and grad. Make them with NumPy.")
    times = numbers(times, "times")
    if times.ndim != 1 or not len(times) or times[0] < 0 or (np.diff(times) <= 0).any():
        raise InputError("times must be a list of one or more rising times, from 0 on.")
    if len(times) > MAX_PERIODS or times[-1] > MAX_PERIODS:
        raise InputError(f"The limit for the number of times, and for the last, is {MAX_PERIODS}.")
    least = max(math.ceil(times[-1]), 1)
    periods = least if periods is None else whole_number(periods, "periods", 1, MAX_PERIODS)
    if periods < least:
        raise InputError(f"times runs to {times[-1]:g}, beyond the {periods} periods.")
    return times, periods
