"""A scenario with plans for the instruments laid over it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from macrodiff.growth.trends import declared_path
from macrodiff.model.arguments import by_name, numbers
from macrodiff.model.blueprint import EXOGENOUS
from macrodiff.model.model import Model, given_by, structure_of
from macrodiff.model.system import System
from macrodiff.paths.scenario import Horizon, News, revisions
from macrodiff.paths.simulation import simulate
from macrodiff.policy.quadratic.plant import controls_in
from macrodiff.policy.weights import names_of
from macrodiff.results.path import Path
from macrodiff.runtime.staging import Array
from macrodiff.sensitivity.perturbation import OPENING, spelt_out
from macrodiff.steady.guess import baseline_guess


class Plans:
    """A plan is made in period 1, and a new one in each period in which news arrives."""

    def __init__(self, model: Model, instruments: Any, periods: int, scenario: Any) -> None:
        """`scenario` holds arguments of `simulate`. If it sets no series, it is the model's own."""
        structure = structure_of(model)
        blueprint, self.model, self.periods = structure.blueprint, model, periods
        self.columns = controls_in(blueprint.exogenous, blueprint.variables, instruments)
        self.names = names_of([blueprint.exogenous.labels[at] for at in self.columns], "instrument")
        self._levels, arguments = spelt_out(model, scenario)
        self._scenario: dict[str, Any] = arguments | {"throw": True}
        lead = 0 if blueprint.continuous else structure.part(System).exogenous_lead
        horizon, get = Horizon(periods, lead), self._scenario.get
        opening = News(1, **{key: get(key) for key in OPENING})
        found = revisions(blueprint, horizon, opening, get("surprises"), get("news"))
        self.dates = [revision.first + 1 for revision in found]
        self.set_by_scenario = [
            label
            for label, at in zip(self.names.labels, self.columns, strict=True)
            if any(c.rows.start <= at < c.rows.stop for r in found for c in r.shocks + r.permanent)
        ]
        news = self._scenario.pop("news", None) or []
        self._news = [news] if isinstance(news, News) else list(news)
        for first, changes, *_ in revisions(blueprint, horizon, News(1), get("surprises"), None):
            for rows, _, values in changes:
                dated = zip(blueprint.exogenous.labels[rows], values[:, 0], strict=True)
                self._news.append(News(first + 1, shocks={n: {first + 1: v} for n, v in dated}))
        self._scenario.pop("surprises", None)

    def path(self, plans: Sequence[Array]) -> Path:
        """What is expected once these plans are made. Each has a row for every period."""
        dates = self.dates[: len(plans)]
        news = [item for item in self._news if item.period <= dates[-1]]
        for date, plan in zip(dates, plans, strict=True):
            span, rest = (date, self.periods), plan[date - 1 :] if date > 1 else plan
            shocks = {name: {span: self.names.take(rest, name)} for name in self.names}
            news.append(News(date, shocks=shocks))
        return simulate(self.model, self.periods, **self._scenario, news=news)

    def baseline(self) -> np.ndarray:
        """The plan that leaves the instruments at their levels, or on their trends."""
        rates = declared_path(structure_of(self.model), baseline_guess(self.model)).exogenous_rates
        dates = np.arange(1, self.periods + 1)[:, None]
        return np.asarray(self._levels)[self.columns] * np.exp(rates[self.columns] * dates)

    def before(self) -> np.ndarray:
        """The instruments in period 0, as the history or the model gives them."""
        structure = structure_of(self.model)
        series, experiment = structure.blueprint.exogenous, structure.blueprint.experiment
        nodes = [
            experiment.history.get((EXOGENOUS, at, 0), node)
            for at, node in enumerate(experiment.initial_exogenous)
        ]
        levels = np.array(structure.set_up(nodes, given_by(self.model)))
        for name, entry in by_name(self._scenario.get("history"), "history").items():
            level = entry.get(0) if hasattr(entry, "keys") else entry
            if name in series and level is not None:
                span, shape = series.locate(name)
                levels[span] = numbers(level, f"history[{name!r}]", shape).ravel()
        return levels[self.columns]
