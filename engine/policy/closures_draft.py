"""A model in which a rule is taking the place of an instrument's equation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import InputError, ModelError, SolveError, unknown_name
from macrodiff.growth.stationary import path_of
from macrodiff.growth.trends import AlongPath
from macrodiff.linear.roots import check
from macrodiff.model.arguments import numbers
from macrodiff.model.blueprint import EXOGENOUS, PARAM, VARIABLE, Blueprint
from macrodiff.model.calculus import D
from macrodiff.model.define import trace_equations
from macrodiff.model.draft import Draft
from macrodiff.model.equation_lookup import own_equations
from macrodiff.model.model import Model, structure_of
from macrodiff.runtime.staging import Array, detached, is_concrete, namespace
from macrodiff.status import Status
from macrodiff.steady.guess import baseline_guess
from macrodiff.steady.solution import solve_steady, steady_result

Quantity = Callable[[Any, Any, Any], Array]
"""A function of (y, x, p), as in a model's equations."""


class Baseline(NamedTuple):
    """A quantity's level at t = 0, and its log growth rate if it trends."""

    level: Array
    rate: Array = None


class RuleDraft:
    """All that it adds is named after the instrument: `tax_rule_target`."""

    def __init__(self, model: Model, instrument: Any, equation: Any, what: str) -> None:
        self._model, self._draft, self._structure = model, Draft(model), structure_of(model)
        blueprint, self._name = self._structure.blueprint, instrument
        if not isinstance(instrument, str) or instrument in blueprint.params:
            raise InputError(f"{what} must name a variable or a series, not {instrument!r}.")
        self.continuous, self.old = blueprint.continuous, self.quantity(instrument, what)
        self._stem = instrument.replace("[", "_").replace(",", "_").removesuffix("]") + "_rule"
        self._is_series, self.new = instrument in blueprint.exogenous, self.old
        names = blueprint.exogenous if self._is_series else blueprint.variables
        self.shape, self._moves = names.positions(instrument).shape, False
        if any(name.startswith(f"{self._stem}_") for name in blueprint.params):
            raise InputError(f"{instrument} already has a rule. Start from the model without it.")
        if self._is_series:
            if equation is not None:
                raise InputError(f"{instrument} is a series, so it has no equation to replace.")
            self._equations = self._in_place_of(names.positions(instrument).ravel().tolist())
            self.new = lambda y, x, p: y[self._stem]
            return
        try:
            self._equations = own_equations(self._structure, instrument, equation)
        except InputError as error:
            if equation is not None:
                raise
            raise InputError(f"{str(error).partition(' Name it')[0]} Give `equation`.") from None

    def quantity(self, given: Any, what: str) -> Quantity:
        """From the name of a variable, series or parameter, or from the user's function."""
        blueprint = self._structure.blueprint
        groups = blueprint.variables, blueprint.exogenous, blueprint.params
        if callable(given):
            return given
        if not isinstance(given, str):
            raise InputError(f"Give {what} as a name, or as a function: lambda y, x, p: ...")
        for at, names in enumerate(groups):
            if given in names:
                return lambda *views, at=at: views[at][given]  # type: ignore[misc]
        raise unknown_name(f"name for {what}:", given, [name for names in groups for name in names])

    def baseline(self, quantity: Quantity, what: str, level: Any = None) -> Baseline:
        """On the model's present steady state or growth path, unless `level` takes its place."""
        structure, nodes = self._structure, self._nodes(quantity, what, self._structure.blueprint)
        growth = structure.blueprint.growth
        may_trend = any(leaf[:2] in growth for leaf in structure.graph.leaves(nodes))
        if level is not None:
            level, self._moves = numbers(level, "target", self.shape), True
            if not may_trend:
                return Baseline(level)
        steady = solve_steady(structure, baseline_guess(self._model))
        try:
            steady_result(structure, steady, throw=True)
        except SolveError as error:
            error.args = (f"The rule needs the model's steady state as its baseline. {error}",)
            raise
        along = AlongPath(structure, tuple(nodes), tuple(sorted(growth)))
        values = along.residual(along.inputs(path_of(structure, steady), np.arange(2.0)))
        xp = namespace(values)
        now, later = xp.broadcast_to(values, (len(nodes), 2)).T.reshape(2, *self.shape)
        now, nil = numbers(now, f"The baseline of {what}"), abs(now) < 1e-12
        rate = xp.log(xp.where(nil, 1.0, later) / xp.where(nil, 1.0, now))
        flat = is_concrete(detached(rate)) and (abs(detached(rate)) < 1e-9).all()
        return Baseline(now if level is None else level, rate if may_trend and not flat else None)

    def coefficient(self, suffix: str, value: Any) -> Quantity:
        """A new parameter."""
        name, value = f"{self._stem}_{suffix}", numbers(value, suffix)
        self._draft.add_param(name, numbers(value, suffix, self.shape if value.ndim else ()))
        return lambda y, x, p: p[name]

    def series(self, suffix: str, baseline: Baseline) -> Quantity:
        """A new series, whose level and any rate of growth are new parameters."""
        name, draft = f"{self._stem}_{suffix}", self._draft
        levels = draft.add_param(f"{name}_level", baseline.level)
        rates = None if baseline.rate is None else draft.add_param(f"{name}_growth", baseline.rate)
        draft.add_series(name, self.shape, levels, rates)
        return lambda y, x, p: x[name]

    def base(self) -> Quantity:
        """What the instrument would be without feedback."""
        if self._is_series:
            return self.old
        return self.series("base", self.baseline(self.old, "the instrument"))

    def move(self) -> Quantity:
        """The instrument's move from its base, without any trend."""
        base, rate = self.base(), self.baseline(self.old, "the instrument").rate
        return self.detrended("base", lambda *views: self.new(*views) - base(*views), rate)

    def detrended(self, suffix: str, quantity: Quantity, rate: Array) -> Quantity:
        if rate is None:
            return quantity
        name, draft = f"{self._stem}_{suffix}", self._draft
        if f"{name}_growth" not in draft.blueprint.params:
            draft.add_param(f"{name}_growth", rate)
        positions = draft.blueprint.params.positions(f"{name}_growth").ravel().tolist()
        rates = [self._structure.graph.leaf(PARAM, at) for at in positions]
        draft.add_trend(f"{name}_trend", self.shape, rates)
        return lambda y, x, p: quantity(y, x, p) / x[f"{name}_trend"]

    def total(self, suffix: str, flow: Quantity) -> Quantity:
        """A new variable that adds up a flow, from zero."""
        name = f"{self._stem}_{suffix}"
        positions = self._draft.add_variable(name, self.shape)
        change = self.change(lambda y, x, p: y[name])
        self._set(positions, lambda *views: change(*views) - flow(*views))
        return lambda y, x, p: y[name]

    def before(self, quantity: Quantity) -> Quantity:
        """At the start of the period."""
        return quantity if self.continuous else lambda y, x, p: quantity(y[-1], x[-1], p)

    def change(self, quantity: Quantity) -> Quantity:
        if self.continuous:
            return lambda *views: D(quantity(*views))
        return lambda *views: quantity(*views) - self.before(quantity)(*views)

    def finish(self, residual: Quantity, throw: bool) -> Model:
        self._set(self._equations, residual)
        try:
            model = self._draft.finish(moves_steady_state=self._moves)
            roots = check(model) if throw and is_concrete(detached(model)) else None
        except (ModelError, SolveError) as error:
            hint = f"Check that {self._name} can move its target."
            error.args = (f"The new rule gives no usable model. {hint} {error}",)
            raise
        if roots is not None and roots.verdict != "unique":
            raise SolveError(
                f"The rule for {self._name} leaves {model.name!r} {roots.verdict}. "
                f"{roots._reason()} Change its coefficients or its target. With throw=False you "
                "get the model as it is, for `check`, `determinacy_map` or a second closure.",
                Status[roots.verdict.upper()],
            )
        return model

    def _in_place_of(self, series: list[int]) -> list[int]:
        """Put a new variable wherever the equations use the series."""
        positions = self._draft.add_variable(self._stem, self.shape, series)
        new = {(EXOGENOUS, old): at for old, at in zip(series, positions, strict=True)}
        make = self._structure.graph.leaf
        self._draft.substitute(
            lambda leaf: make(VARIABLE, new[leaf[:2]], leaf.shift) if leaf[:2] in new else None
        )
        return positions

    def _set(self, positions: list[int], residual: Quantity) -> None:
        nodes = self._nodes(residual, "the rule", self._draft.blueprint)
        for position, node in zip(positions, nodes, strict=True):
            self._draft.replace(position, node)

    def _nodes(self, quantity: Quantity, what: str, blueprint: Blueprint) -> list[int]:
        found = trace_equations(blueprint, quantity, f"The function for {what}")
        if list(found) != [None] or found[None].shape not in ((), self.shape):
            wanted = f"have the shape {self.shape}" if self.shape else "be one number"
            raise InputError(f"Like {self._name}, {what} must {wanted}.")
        return np.broadcast_to(found[None], self.shape).ravel().tolist()
