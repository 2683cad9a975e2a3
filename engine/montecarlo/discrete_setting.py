"""The setting of a discrete model. It starts where `simulate` does."""

from typing import Any

import numpy as np

from macrodiff.errors import SolveError
from macrodiff.linear.roots import saddle_error
from macrodiff.linear.saddle import Saddle
from macrodiff.linear.solution import solution_matrices
from macrodiff.model.model import Model, given_by, guess_of
from macrodiff.model.structure import Structure
from macrodiff.model.system import Point, System
from macrodiff.montecarlo.setting import Setting
from macrodiff.numerics.newton import code
from macrodiff.paths import boundary
from macrodiff.paths.outlook import NO_RULE
from macrodiff.results.base import failed, first_failure
from macrodiff.runtime.staging import Array, namespace
from macrodiff.status import OK
from macrodiff.steady.solution import Steady, solve_steady, steady_result

NO_SOLUTION, SADDLE_PATH, WHOLE_SOLUTION = range(3)
"""How much of the first-order solution a method needs."""


class DiscreteSettings:
    """Raises if the parameters are known and admit no steady state or no saddle path."""

    def __init__(self, structure: Structure, history: Any, needs: int) -> None:
        system = self.system = structure.part(System)
        self._structure, self._needs = structure, needs
        self._own = structure.part(boundary.OwnExperiment)
        self._history = boundary.history_entries(system, history)
        self._at_rest = needs != NO_SOLUTION or system.uses_steady_state
        self._steady_states = self._own.needed(
            boundary.not_covered(system.lagged, self._history),
            tuple(range(system.declared)) if self._at_rest else (),
        )

    def __call__(self, model: Model, *rates: Array) -> Setting:
        """A detrended model comes with the `rates` of its variables and of its series."""
        found = self._own.evaluate(self._steady_states, given_by(model), guess_of(model))
        steady_states, end, status = list(found.steady_states.values()), found.end, code(OK)
        if self._at_rest and not self._own.ends_at_rest:
            steady_states.append(solve_steady(self._structure, end))
            end = steady_states[-1].point
        for steady in steady_states:
            status = first_failure(status, self._checked(steady))
        initial = boundary.with_entries(found.initial, self._detrended_history(*rates))
        rule, solved = self._solution(end)
        extended = self.system.extend(end) if self._at_rest else initial
        status = first_failure(status, solved)
        trend = np.zeros(len(end.values) + len(end.exogenous))
        return Setting(end.params, end.exogenous, initial, extended, rule, trend, status)

    def point(self, setting: Setting) -> Point:
        return Point(setting.params, setting.exogenous, setting.end[: self.system.declared])

    def _detrended_history(self, *rates: Array) -> boundary.Entries:
        if not rates:
            return self._history
        offsets = np.array([leaf.shift for leaf in self.system.copies])
        factors = namespace(rates).exp(-offsets * self.system.extend(Point(None, *rates[::-1])))
        return [(places, values * factors[places]) for places, values in self._history]

    def _checked(self, steady: Steady) -> Array:
        try:
            return steady_result(self._structure, steady, throw=True).status
        except SolveError as error:
            if not self._at_rest:
                hint = " To simulate without one, give a history for every lagged variable."
                error.args = (error.args[0] + hint,)
            raise

    def _solution(self, end: Point) -> tuple[Array, Array]:
        if self._needs == NO_SOLUTION:
            return NO_RULE, code(OK)
        saddle = self._structure.part(Saddle)
        factors = saddle.factors(end)
        if failed(factors.status):
            raise saddle_error(self.system, end)
        rule = saddle.rule(factors, end)
        if self._needs == WHOLE_SOLUTION:
            matrices = solution_matrices(saddle, rule, end)
            rule = namespace(matrices).hstack(matrices)
        return rule, factors.status
