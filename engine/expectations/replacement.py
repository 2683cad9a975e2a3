"""Replace leads by the forecasts of a rule."""

import re
from typing import Any

import numpy as np

from macrodiff.errors import InputError, listing, unknown_name
from macrodiff.expectations.extension import Extension
from macrodiff.expectations.kalman import Regression
from macrodiff.expectations.rules import Adaptive, Learning
from macrodiff.expectations.terms import Term, terms
from macrodiff.graph.expressions import ONE, ZERO, Leaf, Node
from macrodiff.model.arguments import by_name, numbers, whole_number
from macrodiff.model.blueprint import EXOGENOUS, MAX_SHIFT, VARIABLE, Blueprint
from macrodiff.model.define import trace_equations
from macrodiff.model.equation_lookup import find_equations
from macrodiff.model.model import Model, structure_of
from macrodiff.model.names import Shape

MAX_REGRESSORS = 30


def with_expectations(model: Model, rules: Any, equations: Any) -> Model:
    blueprint = structure_of(model).blueprint
    if blueprint.continuous:
        raise InputError(
            f"Model {model.name!r} is in continuous time, which has no leads to replace. Write the "
            "rule as an equation, or convert the model with macrodiff.discretize."
        )
    if not (rules := by_name(rules, "rules")):
        raise InputError('rules is empty. Give, for instance, {"k": macrodiff.Adaptive(0.3)}.')
    positions = _chosen_equations(blueprint, equations)
    used = blueprint.graph.leaves(blueprint.equations[at] for at in positions)
    leads = {leaf for leaf in used if leaf.shift > 0}
    draft, instead = Extension(model), dict[Leaf, Node]()
    for key, rule in rules.items():
        if not isinstance(rule, Adaptive | Learning):
            raise InputError(f"The rule for {key} must be Learning or Adaptive, not {rule!r}.")
        name, kind, places, only = _dated_name(blueprint, key)
        own = {leaf for leaf in leads if leaf.kind == kind and leaf.position in places}
        own = {leaf for leaf in own if only in (None, leaf.shift)}
        if not own:
            where = "The model has" if equations is None else "Those equations have"
            found = listing(_label(blueprint, leaf) for leaf in sorted(leads)) or "none"
            raise InputError(f"{where} no expectation of {key}. The leads are: {found}.")
        if twice := own & instead.keys():
            raise InputError(f"Two rules are given for {_label(blueprint, min(twice))}.")
        beliefs = _Beliefs(draft, blueprint, rule, _stem(name, only or 1), kind, places)
        for lead in sorted({leaf.shift for leaf in own}):
            instead |= beliefs.forecast(_stem(name, lead), lead)
    return draft.extended_model(positions, instead)


class _Beliefs:
    """One rule's parameters, and its equations for each element of a variable."""

    def __init__(
        self,
        draft: Extension,
        original: Blueprint,
        rule: Adaptive | Learning,
        stem: str,
        kind: str,
        places: np.ndarray,
    ) -> None:
        self._draft, self._graph, self._rule, self._stem = draft, original.graph, rule, stem
        self._kind, self._places = kind, places
        shape = places.shape
        self._weight = self._param("weight", shape, used=rule.weight is not None)
        if isinstance(rule, Adaptive):
            self._gain = self._param("gain", shape)
            return
        given = _regressors(original, rule.regressors, shape)
        self._regressors = terms(self._graph, np.stack([np.full(shape, ONE), *given], axis=-1))
        self._drift = self._param("drift", (*shape, 1 + len(given)))
        self._noise = self._param("noise", shape)
        self._persistence = self._param("persistence", shape, used=bool(given))
        slopes = self._param("prior", (*shape, len(given)), used=bool(given))
        self._prior = np.insert(slopes, 0, terms(self._graph, ZERO), axis=-1)

    def forecast(self, stem: str, lead: int) -> dict[Leaf, Node]:
        """What takes the place of this lead. Of a trending variable, agents learn the growth."""
        draft, graph, delay, shape = self._draft, self._graph, self._rule.delay, self._places.shape
        expected, instead = draft.new_variable(f"{stem}_expected", shape), {}
        if isinstance(self._rule, Learning):
            size = self._regressors.shape[-1]
            coefficients = draft.new_variable(f"{stem}_coefficients", (*shape, size))
            covariance = draft.new_variable(f"{stem}_covariance", (*shape, size, size))
        for at in np.ndindex(shape):
            leaf = Leaf(self._kind, int(self._places[at]), lead)
            future, base = Term(graph, graph.leaf(*leaf)), Term(graph, ONE)
            if (rate := draft.blueprint.growth.get(leaf[:2])) is not None:
                base = future.lag(lead + delay)
                draft.share_trend(expected.item(at), rate)
            outcome = (future / base).lag(lead + delay)
            if isinstance(self._rule, Adaptive):
                before = (expected[at] / base).lag(1)
                belief = before + self._gain[at] * (outcome - before)
            else:
                belief = self._learnt(at, coefficients[at], covariance[at], outcome, lead + delay)
            draft.define(expected[at], base * belief, future)
            weight = self._weight[at]
            instead[leaf] = (weight * future + (1 - weight) * expected[at]).node
        return instead

    def _learnt(
        self, at: Shape, coefficients: np.ndarray, covariance: np.ndarray, outcome: Term, age: int
    ) -> Term:
        parts = self._regressors, self._drift, self._prior, self._noise, self._persistence
        regression = Regression(*(part[at] for part in parts))
        for variables, laws, rest in zip(
            (coefficients, covariance),
            regression.updated(coefficients, covariance, outcome, age),
            regression.at_rest(outcome, age),
            strict=True,
        ):
            self._draft.define(variables, laws, rest)
        return regression.regressors @ regression.projected(coefficients, age)

    def _param(self, setting: str, shape: Shape, used: bool = True) -> np.ndarray:
        """A new parameter, spread over the shape. A setting that is not used is zero."""
        if not used:
            return terms(self._graph, np.full(shape, ZERO))
        name = f"{self._stem}_{setting}"
        value = numbers(getattr(self._rule, setting), name)
        if value.shape != shape[len(shape) - value.ndim :]:
            wanted = f" or have shape {shape}" * bool(shape)
            raise InputError(f"{name} must be one number{wanted}, but has shape {value.shape}.")
        leaves = np.reshape(self._draft.add_param(name, value), value.shape)
        return terms(self._graph, np.broadcast_to(leaves, shape))


def _regressors(blueprint: Blueprint, given: Any, shape: Shape) -> list[np.ndarray]:
    """The nodes of each, for each element of the variable."""
    graph, found = blueprint.graph, {}
    if callable(given):
        found = trace_equations(blueprint, given, "The regressors")
    else:
        for text in given if isinstance(given, list | tuple) else [given]:
            _, kind, places, shift = _dated_name(blueprint, text)
            leaves = [graph.leaf(kind, at, shift or 0) for at in places.ravel().tolist()]
            found[text] = np.reshape(leaves, places.shape)
    whole_number(len(found), "The number of regressors", 0, MAX_REGRESSORS)
    for key, nodes in found.items():
        which = "The regressor" + f" {key}" * (key is not None)
        if np.shape(nodes) not in ((), shape):
            raise InputError(f"{which} has shape {nodes.shape}. Give its elements one by one.")
        if ahead := [leaf for leaf in graph.leaves(np.ravel(nodes).tolist()) if leaf.shift > 0]:
            label = _label(blueprint, ahead[0])
            raise InputError(f"{which} uses {label}, which agents cannot know yet.")
    return [np.broadcast_to(nodes, shape) for nodes in found.values()]


def _chosen_equations(blueprint: Blueprint, equations: Any) -> list[int]:
    if equations is None:
        return list(range(len(blueprint.equations)))
    keys = equations if isinstance(equations, list | tuple) else [equations]
    return sorted({at for key in keys for at in find_equations(blueprint, key)})


def _dated_name(blueprint: Blueprint, text: Any) -> tuple[str, str, np.ndarray, int | None]:
    """The name, kind, positions and date in `k` or `k(-1)`."""
    parts = isinstance(text, str) and re.fullmatch(r"([^()]+)(?:\(([+-]?\d{1,9})\))?", text)
    if not parts:
        raise InputError(f"Expected a name such as 'k', 'k(+1)' or 'k(-1)', not {text!r}.")
    name, shift = parts[1], None
    if parts[2]:
        shift = whole_number(int(parts[2]), f"The date in {text}", -MAX_SHIFT, MAX_SHIFT)
    for kind, names in ((VARIABLE, blueprint.variables), (EXOGENOUS, blueprint.exogenous)):
        if name in names:
            return name, kind, names.positions(name), shift
    raise unknown_name("variable", name, [*blueprint.variables, *blueprint.exogenous])


def _stem(name: str, lead: int) -> str:
    return re.sub(r"[\[,]", "_", name).removesuffix("]") + f"_lead{lead}" * (lead > 1)


def _label(blueprint: Blueprint, leaf: Leaf) -> str:
    names = blueprint.variables if leaf.kind == VARIABLE else blueprint.exogenous
    return f"{names.labels[leaf.position]}({leaf.shift:+d})"
