"""A model's decision rule, in the units that a command asks for."""

import numpy as np
import pandas as pd

import macrodiff as md
from macrodiff.cli.run.deterministic import require_usual_circle
from macrodiff.cli.run.work import Work, by_period
from macrodiff.errors import listing
from macrodiff.linear.shocks import shock_factor
from macrodiff.model.blueprint import VARIABLE
from macrodiff.model.model import structure_of
from macrodiff.model.system import Point, System
from macrodiff.montecarlo.discrete_setting import SADDLE_PATH, DiscreteSettings
from macrodiff.perturbation.curvature import Curvature
from macrodiff.perturbation.pruning import Rule, deviations
from macrodiff.runtime.memory import check_memory


def order_of(work: Work, model: md.Model) -> int:
    """As in Dynare, it is 2 by default, and 1 for a model whose equations are linear."""
    order = work.whole("order", 2, 1)
    if order == 1 or work.session.script.linear:
        return 1
    if not len(structure_of(model).part(Curvature).nonlinear):
        return 1
    if order > 2:
        raise work.step.error(f"order={order} is not supported. Use 1 or 2.", "order")
    return order


class Solution:
    """With `loglinear`, a deviation is divided by the steady state, and a level is a log."""

    def __init__(self, work: Work, model: md.Model, order: int) -> None:
        self.model, self.order, self.logged = model, order, work.flag("loglinear")
        if self.logged and order == 2:
            raise work.step.error("loglinear needs order=1.", "loglinear")
        require_usual_circle(work, model)
        self.found = (md.first_order if order == 1 else md.second_order)(model)
        self.system = structure_of(model).part(System)
        self.rule, self.factor = Rule.of(self.found), np.asarray(shock_factor(model))
        steady = self.found.steady_state.to_pandas()
        if self.logged and (steady <= 0).any():
            names = listing(steady.index[steady <= 0])
            message = f"loglinear needs a positive steady state, which {names} lacks."
            raise work.step.error(message, "loglinear")
        self.units = steady if self.logged else steady**0
        self.levels = np.log(steady) if self.logged else steady
        self.baseline = self.found.steady_state._exogenous.to_pandas()  # type: ignore[union-attr]
        self._has_history = work.step.history is not None
        self._step = work.step

    @property
    def state_units(self) -> np.ndarray:
        ones = np.ones(len(self.baseline))
        return self.system.extend(Point(None, ones, self.units.to_numpy()))[self.system.lagged]

    def table(self) -> pd.DataFrame:
        """A row for each term. As in Dynare, the constant includes the effect of risk."""
        terms = self.found.to_pandas()
        if self.logged:
            terms[list(self.found.states)] *= self.state_units
        terms = terms.div(self.units, axis=0)
        terms.insert(0, "constant", self.levels + (terms.iloc[:, 0] if self.order == 2 else 0))
        return terms.T.rename_axis("term")

    def start(self) -> np.ndarray:
        """The deviations of the states in period 0, which are zero without histval."""
        lagged = self.system.lagged
        if not self._has_history:
            return np.zeros(len(lagged))
        setting = DiscreteSettings(structure_of(self.model), None, SADDLE_PATH)(self.model)
        initial, steady = np.array(setting.initial[lagged]), setting.end[lagged]
        for place, at in enumerate(lagged if self.logged else ()):
            if self.system.copies[at].kind != VARIABLE:
                continue
            if initial[place] <= 0:
                name = self.system.label(at)
                raise self._step.error(f"loglinear needs a positive histval for {name}.")
            initial[place] = steady[place] * (1 + np.log(initial[place] / steady[place]))
        return initial - steady

    def path(self, shocks: np.ndarray, start: np.ndarray, pruned: bool = True) -> pd.DataFrame:
        """The deviations under shocks that come as surprises."""
        return self._in_units(deviations(self.system, self.rule, start, shocks, pruned))

    def response(self, impulse: np.ndarray, periods: int) -> pd.DataFrame:
        """As `irf` gives it."""
        self.check_size(periods)
        shocks, rest = np.eye(periods, 1) * impulse, np.zeros(len(self.system.lagged))
        rule = self.rule._replace(risk=np.zeros(self.system.size))
        return self._in_units(deviations(self.system, rule, rest, shocks, True))

    def check_size(self, periods: int) -> None:
        floats = 10 * periods * (self.system.size + len(self.factor))
        check_memory(floats, f"A path of {periods:,} periods")

    def _in_units(self, values: np.ndarray) -> pd.DataFrame:
        return by_period(values, self.units.index) / self.units
