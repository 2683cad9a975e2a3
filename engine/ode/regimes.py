"""What agents with foresight expect at each date of news: the scenario, and how the path ends."""

import math
from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import InputError
from macrodiff.graph.program import Inputs
from macrodiff.growth.trends import declared_path
from macrodiff.linear.flow import Layout, stable_flow, verdict_error
from macrodiff.model.arguments import by_name, numbers, one_of
from macrodiff.model.system import Point
from macrodiff.numerics.dense import solve
from macrodiff.numerics.tolerance import unit
from macrodiff.ode.setting import Setting
from macrodiff.ode.start import Rest
from macrodiff.paths.problem import SADDLE
from macrodiff.results.base import failed, first_failure
from macrodiff.runtime.staging import Array, assign, detached, namespace


class Regime(NamedTuple):
    date: int
    inputs: Inputs
    rest: Rest
    rule: Array


class Regimes:
    """`terminal` is the name of a condition, or the last value of each jump."""

    def __init__(self, setting: Setting, terminal: Any) -> None:
        self.setting, self.dynamics = setting, setting.field.dynamics
        self.status = setting.start.rest.status
        self.terminal = SADDLE if terminal is None else terminal
        if hasattr(self.terminal, "keys"):
            self.terminal = self._terminal_values()
        else:
            one_of(self.terminal, "terminal condition", (SADDLE, "steady_state"))
        self.regimes: list[Regime] = []
        for known in range(1, len(setting.revisions) + 1):
            self.regimes.append(self._regime(known))

    def _terminal_values(self) -> Array:
        names, jumps = self.dynamics.state_names, self.dynamics.jumps
        values, given = np.zeros(names.size), np.zeros(names.size, bool)
        for name, value in by_name(self.terminal, "terminal").items():
            if name in names or name not in self.setting.structure.blueprint.variables:
                span, shape = names.locate(name)
                values = assign(values, span, numbers(value, f"terminal[{name!r}]", shape).ravel())
                given[span] = True
        if missing := [names.labels[at] for at in jumps if not given[at]]:
            raise InputError(f"terminal needs a value for each jump, but lacks {missing[0]}.")
        return values[np.array(jumps)]

    def _regime(self, known: int) -> Regime:
        setting, revision = self.setting, self.setting.revisions[known - 1]
        expected, dynamics = setting.expected(known), self.dynamics
        jumps = len(dynamics.jumps)
        rest, rule = setting.start.rest, np.zeros((jumps, len(dynamics.states) - jumps))
        if self.regimes and not revision.lasting:
            rest, rule = self.regimes[-1][2:]
        elif isinstance(self.terminal, str) or dynamics.uses_steady_state:
            point, rest = setting.long_run(expected, " To do without one, give terminal values.")
            self.status = first_failure(self.status, rest.status)
            if isinstance(self.terminal, str) and self.terminal == SADDLE:
                rule = self._rule(point._replace(values=rest.values), rest.rates)
        return Regime(revision.first, setting.with_steady(expected, rest), rest, rule)

    def _rule(self, point: Point, rates: Array) -> Array:
        """How the jumps depend on the other states on the stable manifold, in levels at the end."""
        setting, states = self.setting, self.dynamics.states
        layout, end = setting.structure.part(Layout), np.float64(setting.timeline.end)
        path = declared_path(setting.structure, point)._replace(rates=rates)
        matrices, status = layout.space.at(path, end, setting.throw)
        of_states = matrices._replace(c=np.eye(len(states)), d=0 * matrices.b)
        flow = stable_flow(layout, of_states, detached(unit(point.values)))
        if setting.throw and failed(flow.verdict):
            raise verdict_error(layout, detached(flow))
        self.status = first_failure(self.status, first_failure(status, flow.verdict))
        # Leibniz's rule turns the derivatives of a detrended variable into those of its level.
        xp, growth = namespace(flow, rates), rates[layout.space.owners]
        levels: Array = 0.0
        for gap in range(1 + max(leaf.shift for leaf in states)):
            weights = np.array([math.comb(leaf.shift, gap) for leaf in states])
            lower = np.eye(len(states), k=-gap) @ flow.c[: len(states)]
            levels += (weights * growth**gap * xp.exp(growth * end))[:, None] * lower
        return solve(levels[layout.fixed].T, levels[layout.jumps].T).T
