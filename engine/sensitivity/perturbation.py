"""A scenario with one exogenous series raised by a small amount."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from macrodiff.errors import InputError, listing, unknown_name
from macrodiff.model.arguments import by_name, whole_number
from macrodiff.model.blueprint import MAX_PERIODS
from macrodiff.model.model import Model, given_by, guess_of, structure_of
from macrodiff.model.system import System
from macrodiff.paths.boundary import OwnExperiment
from macrodiff.paths.outlook import Outlook
from macrodiff.paths.scenario import Horizon, News, revisions
from macrodiff.runtime.staging import Array
from macrodiff.steady.guess import baseline_guess

DEFAULT_PERIODS = 40
OPENING = ("shocks", "permanent", "param_changes")
SCENARIO = (*OPENING, "surprises", "news", "history", "exogenous")
"""Any one of these arguments of `simulate` replaces the model's own scenario."""
OTHERS = (
    "events", "terminal", "horizon", "guess", "method", "tol", "max_iterations", "steps", "throw",
)  # fmt: skip


class Perturbation:
    def __init__(
        self,
        model: Model,
        name: str,
        periods: Any,
        permanent: Any,
        start: Any,
        duration: Any,
        scenario: Mapping[str, Any] | None,
    ) -> None:
        structure = structure_of(model)
        blueprint, defaults = structure.blueprint, structure.blueprint.simulate_defaults
        if name in blueprint.params and name not in blueprint.exogenous:
            raise InputError(
                f"{name} is a parameter, not a series. elasticities gives its effects."
            )
        span, shape = blueprint.exogenous.locate(name)
        if shape:
            labels = listing(blueprint.exogenous.labels[span])
            raise InputError(f"Series {name} is an array. Name one of {labels}.")
        if periods is None:
            periods = defaults.get("periods", blueprint.experiment.periods) or DEFAULT_PERIODS
        self.periods = whole_number(periods, "periods", 1, MAX_PERIODS)
        self.start = whole_number(start, "start", 1, self.periods)
        duration = whole_number(duration, "duration", 1, self.periods - self.start + 1)
        if not isinstance(permanent, bool | np.bool_):
            raise InputError("permanent must be True or False. Other changes go in `scenario`.")
        if permanent and duration > 1:
            raise InputError("A permanent change has no duration.")
        self._name, self.row, self._permanent = name, span.start, permanent
        self._last = self.start + duration - 1

        levels, self._scenario = spelt_out(model, by_name(scenario, "scenario"))
        lead = 0 if blueprint.continuous else structure.part(System).exogenous_lead
        horizon, get = Horizon(self.periods, lead), self._scenario.get
        for revision in revisions(blueprint, horizon, News(1), get("surprises"), get("news")):
            if any(
                c.rows.start <= self.row < c.rows.stop for c in revision.shocks + revision.permanent
            ):
                raise InputError(
                    f"The scenario has surprises or news about {name}, which would undo a change "
                    "in it. Give a scenario that has those as `shocks` or `permanent`."
                )
        opening = News(1, **{key: get(key) for key in OPENING})
        (known,) = revisions(blueprint, horizon, opening, None, None)
        self._outlook = Outlook.at_rest(levels, given_by(model), horizon).revised(known, horizon)
        self._steps = [change.columns.start + 1 for change in known.permanent]

    @property
    def description(self) -> str:
        if self._permanent:
            return f"a permanent rise in {self._name} from period {self.start}"
        when = f"periods {self.start} to" if self._last > self.start else "period"
        return f"a rise in {self._name} in {when} {self._last}"

    def arguments(self, size: Array) -> dict[str, Any]:
        """For `simulate`. The change comes last among what is known in period 1, so it stands."""
        outlook, row, start = self._outlook, self.row, self.start
        spans, lasting = [(start, self._last)], None
        if self._permanent:
            shocked = outlook.shocked[row] & (np.arange(outlook.shocked.shape[1]) >= start - 1)
            edges = np.flatnonzero(np.diff(shocked, prepend=False, append=False)).reshape(-1, 2)
            spans = [(first + 1, last) for first, last in edges.tolist()]
            levels = outlook.levels[row]
            steps = [start, *(period for period in self._steps if period > start)]
            lasting = {self._name: {t: levels[min(t, len(levels)) - 1] + size for t in steps}}
        shocks = {(a, b): outlook.exogenous[row, a - 1 : b] + size for a, b in spans}
        news = self._scenario.get("news") or []
        change = News(1, shocks={self._name: shocks}, permanent=lasting)
        return self._scenario | {"news": [*([news] if isinstance(news, News) else news), change]}


def spelt_out(model: Model, given: dict[str, Any]) -> tuple[Array, dict[str, Any]]:
    """The levels of the series, and the arguments of `simulate` with the scenario spelt out."""
    structure = structure_of(model)
    blueprint = structure.blueprint
    for key in given:
        if key not in SCENARIO + OTHERS:
            raise unknown_name("entry of scenario", key, SCENARIO + OTHERS)
    given = {key: value for key, value in given.items() if value is not None}
    defaults = {k: v for k, v in blueprint.simulate_defaults.items() if k in (*SCENARIO, "events")}
    own_scenario = not given.keys() & set(SCENARIO)
    scenario = defaults | given if own_scenario else given
    if blueprint.continuous:
        return baseline_guess(model).exogenous, scenario
    own = structure.part(OwnExperiment)
    boundary = own.evaluate(own.needed((), ()), given_by(model), guess_of(model))
    if own_scenario and all(value is None for value in defaults.values()):
        announced: dict[str, dict[Any, Array]] = {}
        news = []
        for shock, value in zip(blueprint.experiment.shocks, boundary.shocks, strict=True):
            label, span = blueprint.exogenous.labels[shock.position], (shock.first, shock.last)
            if shock.known_from > 1:
                news.append(News(shock.known_from, shocks={label: {span: value}}))
            else:  # A later shock overrides an earlier one, so it must come later here too.
                announced.setdefault(label, {}).pop(span, None)
                announced[label][span] = value
        scenario |= {"shocks": announced, "news": news}
    return boundary.end.exogenous, scenario
