"""A model that is being edited. Finishing it repairs whatever the edits have made stale."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from macrodiff.errors import InputError, MacrodiffWarning
from macrodiff.graph.expressions import ONE, ZERO, Leaf, Node
from macrodiff.model.arguments import by_name, frozen, numbers
from macrodiff.model.blueprint import (
    EXOGENOUS,
    GIVEN,
    PARAM,
    SOLVED,
    VARIABLE,
    Blueprint,
    Nodes,
    SteadyRequest,
    closed_form_at,
)
from macrodiff.model.define import equation_labels
from macrodiff.model.model import Model, structure_of
from macrodiff.model.names import Names, Shape
from macrodiff.model.structure import Structure
from macrodiff.model.views import View
from macrodiff.ode.dynamics import Dynamics
from macrodiff.ode.index import reduce_index
from macrodiff.runtime.staging import Array, is_concrete


class Draft:
    """New nodes go into the model's own graph, where they do not disturb it."""

    def __init__(self, model: Model) -> None:
        self._original = structure_of(model)
        self.blueprint, self._graph = self._original.blueprint, self._original.graph
        self._params, self._guess = dict(model._params), model._guess
        self._replaced: dict[int, Node] = {}

    def add_param(self, name: str, value: Any) -> list[Node]:
        """Returns its leaves. The value may be a tracer."""
        old, value = self.blueprint, numbers(value, f"Parameter {name}")
        params = self._extended(old.params, name, value.shape)
        positions = range(old.params.size, params.size)
        given = tuple(self._graph.leaf(GIVEN, at) for at in positions)
        self._params[name] = frozen(value)
        default: dict[str, Array] = {name: frozen(value)} if is_concrete(value) else {}
        self.blueprint = replace(
            _with_requests(old, lambda request: replace(request, params=request.params + given)),
            params=params,
            defaults={**old.defaults, **default},
        )
        return [self._graph.leaf(PARAM, at) for at in positions]

    def add_trend(self, name: str, shape: Shape, rates: list[Node]) -> list[Node]:
        """An exogenous series that grows from 1 at the rates in some added parameters."""
        return self.add_series(name, shape, [ONE] * len(rates), rates)

    def add_series(
        self, name: str, shape: Shape, levels: list[Node], rates: list[Node] | None = None
    ) -> list[Node]:
        """An exogenous series with the levels, and any rates, in some added parameters."""
        old, graph = self.blueprint, self._graph

        def as_given(nodes: list[Node]) -> Nodes:
            return tuple(graph.substitute(nodes, lambda leaf: graph.leaf(GIVEN, leaf.position)))

        series, given = self._extended(old.exogenous, name, shape), as_given(levels)
        positions = range(old.exogenous.size, series.size)
        new = _with_requests(old, lambda one: replace(one, exogenous=one.exogenous + given))
        experiment = replace(
            new.experiment,
            initial_exogenous=new.experiment.initial_exogenous + given,
            terminal_exogenous=new.experiment.terminal_exogenous + given,
        )
        trends = enumerate(as_given(rates or []), positions.start)
        growth = {**old.growth, **{(EXOGENOUS, at): rate for at, rate in trends}}
        self.blueprint = replace(new, exogenous=series, experiment=experiment, growth=growth)
        return [graph.leaf(EXOGENOUS, at) for at in positions]

    def add_variable(self, name: str, shape: Shape, like: Sequence[int] = ()) -> list[int]:
        """It starts at zero, or as the series at `like`. Returns the equations to `replace`."""
        old, experiment = self.blueprint, self.blueprint.experiment
        variables = self._extended(old.variables, name, shape)
        positions = list(range(old.variables.size, variables.size))
        zeros = (ZERO,) * len(positions)

        def start(exogenous: Nodes) -> Nodes:
            return tuple(exogenous[at] for at in like) or zeros

        def boundary(values: Nodes, exogenous: Nodes) -> Nodes:
            for number in range(len(experiment.steady_requests)):
                solved = tuple(self._graph.leaf(SOLVED, at, number) for at in range(variables.size))
                if values == solved[: len(values)]:
                    return solved
            return values + start(exogenous)

        new = _with_requests(old, lambda one: replace(one, guess=one.guess + start(one.exogenous)))
        rates = enumerate((old.growth.get((EXOGENOUS, at)) for at in like), positions[0])
        self.blueprint = replace(
            new,
            variables=variables,
            equations=old.equations + zeros,
            static_equations=old.static_equations and old.static_equations + zeros,
            equation_labels=old.equation_labels + equation_labels({name: np.zeros(shape)}),
            growth={**old.growth, **{(VARIABLE, at): r for at, r in rates if r is not None}},
            experiment=replace(
                new.experiment,
                initial=boundary(experiment.initial, experiment.initial_exogenous),
                terminal=boundary(experiment.terminal, experiment.terminal_exogenous),
            ),
        )
        return positions

    def substitute(self, instead: Callable[[Leaf], Node | None]) -> None:
        """Swap leaves in all the equations, but for those that are given to `replace`."""
        old, swap = self.blueprint, self._graph.substitute
        static = old.static_equations and tuple(swap(old.static_equations, instead))
        equations = tuple(swap(old.equations, instead))
        self.blueprint = replace(old, equations=equations, static_equations=static)

    def replace(self, position: int, equation: Node) -> None:
        if position in self._replaced:
            which = self._original.describe_equations([position])
            raise InputError(f"The variant would replace {which} twice.")
        self._replaced[position] = equation

    def finish(self, moves_steady_state: bool) -> Model:
        """The closed form becomes a guess, and what is no longer a state loses its history."""
        old = self.blueprint

        def edited(equations: tuple[Node, ...]) -> tuple[Node, ...]:
            return tuple(self._replaced.get(at, node) for at, node in enumerate(equations))

        new = replace(
            _with_requests(old, self._closed_form_as_guess),
            equations=edited(old.equations),
            static_equations=old.static_equations and edited(old.static_equations),
            closed_form={},
            guess_tolerance=0.0,
        )
        structure = Structure(new)  # Says so if the equations no longer determine the variables.
        if new.continuous:
            structure = Structure(self._for_new_states(new))
        elif moves_steady_state:
            _warn_of_fixed_ends(new)
        return Model(self._params, self._guess, structure)

    def _extended(self, names: Names, name: Any, shape: Shape) -> Names:
        old = self.blueprint
        if not isinstance(name, str) or not name.isidentifier() or name in View.__slots__:
            raise InputError(f"{name!r} cannot be used as a name.")
        for taken in (old.variables, old.exogenous, old.params):
            if name in taken:
                hint = " Change its value with with_params." * (taken is old.params)
                raise InputError(f"The model already has the {taken.kind} {name}.{hint}")
        return Names(names.kind, names.shapes | {name: shape})

    def _closed_form_as_guess(self, request: SteadyRequest) -> SteadyRequest:
        graph, closed, guess = self._graph, self.blueprint.closed_form, list(request.guess)
        for at, node in closed_form_at(graph, closed, request.params, request.exogenous).items():
            finite = graph.apply("lt", graph.apply("abs", node), graph.constant(math.inf))
            guess[at] = graph.apply("select", finite, node, guess[at])
        return replace(request, guess=tuple(guess))

    def _for_new_states(self, new: Blueprint) -> Blueprint:
        states = reduce_index(new).states
        jumps = tuple(at for at in new.jumps if Leaf(VARIABLE, at) in states)
        before = self._original.part(Dynamics)
        lost = {before.label(leaf) for leaf in before.states if leaf not in states}
        defaults = dict(new.simulate_defaults)
        if history := by_name(defaults.get("history"), "history"):
            defaults["history"] = _without(history, lost, new.variables)
        return replace(new, jumps=jumps, simulate_defaults=defaults)


def _with_requests(
    blueprint: Blueprint, change: Callable[[SteadyRequest], SteadyRequest]
) -> Blueprint:
    requests = tuple(map(change, blueprint.experiment.steady_requests))
    return replace(
        blueprint,
        baseline=change(blueprint.baseline),
        experiment=replace(blueprint.experiment, steady_requests=requests),
    )


def _without(history: dict[str, Any], lost: set[str], variables: Names) -> dict[str, Any]:
    """A history of all variables may also hold those that are not states."""
    if all(name in history for name in variables):
        lost = lost - set(variables.labels)
    kept: dict[str, Any] = {}
    for name, entry in history.items():
        span, shape = variables.locate(name) if name in variables else (None, ())
        labels = (name,) if span is None else variables.labels[span]
        if lost.isdisjoint(labels):
            kept[name] = entry
        elif not lost.issuperset(labels):
            entry = entry[0] if hasattr(entry, "keys") else entry
            values = zip(labels, numbers(entry, f"history[{name!r}]", shape).ravel(), strict=True)
            kept |= {label: value for label, value in values if label not in lost}
    return kept


def _warn_of_fixed_ends(blueprint: Blueprint) -> None:
    graph = blueprint.graph
    looks_ahead = any(
        leaf.kind == VARIABLE and leaf.shift > 0 for leaf in graph.leaves(blueprint.equations)
    )
    solved = any(leaf.kind == SOLVED for leaf in graph.leaves(blueprint.experiment.terminal))
    if looks_ahead and not solved and blueprint.experiment.periods is not None:
        warnings.warn(
            f"The simulation of {blueprint.name!r} has initial and terminal values that no "
            "`steady` command computes, so they do not follow the variant. Add that command, or "
            'give `history` and terminal="steady_state".',
            MacrodiffWarning,
            stacklevel=5,
        )
