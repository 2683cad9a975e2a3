"""A model that gains variables whose steady state follows from that of its own."""

from dataclasses import replace
from typing import Any

import numpy as np

from macrodiff.expectations.terms import Term, terms
from macrodiff.graph.expressions import ZERO, Leaf, Node
from macrodiff.model.arguments import frozen
from macrodiff.model.blueprint import EXOGENOUS, PARAM, VARIABLE, Nodes, SteadyRequest
from macrodiff.model.draft import Draft
from macrodiff.model.model import Model
from macrodiff.model.names import Shape
from macrodiff.model.structure import Structure
from macrodiff.steady.guess import baseline_guess
from macrodiff.steady.problem import evaluate, undate


class Extension(Draft):
    """Unlike other variants, it keeps the closed form and every steady state of the experiment."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._own = self.blueprint.variables.size
        self._laws: dict[int, tuple[Node, Node]] = {}

    def new_variable(self, name: str, shape: Shape) -> np.ndarray:
        """Its terms. Each must then be given to `define`."""
        leaves = [self._graph.leaf(VARIABLE, at) for at in self.add_variable(name, shape)]
        return terms(self._graph, leaves).reshape(shape)

    def define(self, variables: Any, laws: Any, at_rest: Any) -> None:
        """What each equals in any period, and, in the model's own variables, at rest."""
        for variable, law, rest in zip(*map(np.ravel, (variables, laws, at_rest)), strict=True):
            self._laws[self._graph.payloads[variable.node].position] = (law.node, rest.node)

    def share_trend(self, variable: Term, rate: Node) -> None:
        key = self._graph.payloads[variable.node][:2]
        self.blueprint = replace(self.blueprint, growth={**self.blueprint.growth, key: rate})

    def extended_model(self, positions: list[int], instead: dict[Leaf, Node]) -> Model:
        """With some leaves replaced in the equations at `positions`."""
        old, graph = self.blueprint, self._graph
        laws, rests = zip(*(self._laws[at] for at in sorted(self._laws)), strict=True)

        def edited(equations: Nodes, sides: Nodes) -> Nodes:
            chosen = graph.substitute([equations[at] for at in positions], instead.get)
            changed = dict(zip(positions, chosen, strict=True))
            added = [
                graph.apply("sub", graph.leaf(VARIABLE, at), side)
                for at, side in enumerate(sides, self._own)
            ]
            return (
                *(changed.get(at, node) for at, node in enumerate(equations[: self._own])),
                *added,
            )

        self._rests = undate(old, rests)
        closed, experiment = self._closed_form(), old.experiment
        static = edited(old.static_equations or old.equations, rests)
        new = replace(
            old,
            equations=edited(old.equations, laws),
            static_equations=None if old.growth else static,  # A growth path has none.
            closed_form=closed,
            baseline=self._with_guess(old.baseline),
            experiment=replace(
                experiment,
                steady_requests=tuple(map(self._with_guess, experiment.steady_requests)),
                initial=self._boundary(experiment.initial, experiment.initial_exogenous),
                terminal=self._boundary(experiment.terminal, experiment.terminal_exogenous),
            ),
        )
        return self._following_guess(Structure(new))

    def _resting(self, values: Nodes, params: Nodes, exogenous: Nodes) -> Nodes:
        """The new variables at rest with these values of the old."""
        inputs = {PARAM: params, EXOGENOUS: exogenous}
        return tuple(
            self._graph.substitute(
                self._rests, lambda leaf: inputs.get(leaf.kind, values)[leaf.position]
            )
        )

    def _with_guess(self, request: SteadyRequest) -> SteadyRequest:
        """Zero stands in for what is not finite, so that the search can name its equation."""
        apply, values = self._graph.apply, self._closed_form_as_guess(request).guess
        added = self._resting(values, request.params, request.exogenous)
        limit = self._graph.constant(np.inf)
        usable = (apply("select", apply("lt", apply("abs", n), limit), n, ZERO) for n in added)
        return replace(request, guess=(*request.guess[: self._own], *usable))

    def _boundary(self, values: Nodes, exogenous: Nodes) -> Nodes:
        if values[-1] != ZERO:  # They are a steady state that is solved for.
            return values
        return values[: self._own] + self._resting(
            values, self.blueprint.baseline.params, exogenous
        )

    def _closed_form(self) -> dict[int, Node]:
        """It covers each new variable that needs only covered ones, unless the model grows."""
        graph, closed = self._graph, dict(self.blueprint.closed_form)
        if not closed or self.blueprint.growth:
            return closed
        known = {Leaf(VARIABLE, at): node for at, node in closed.items()}
        for at, node in enumerate(graph.substitute(self._rests, known.get), self._own):
            if all(leaf.kind != VARIABLE for leaf in graph.leaves([node])):
                closed[at] = node
        return closed

    def _following_guess(self, structure: Structure) -> Model:
        """If the user has given a guess, beliefs start at rest with it."""
        model, names = Model(self._params, self._guess, structure), structure.blueprint.variables
        if not self._guess:
            return model
        old = [self._graph.leaf(VARIABLE, at) for at in range(self._own)]
        values = evaluate(structure.program([*old, *self._rests]), baseline_guess(model))
        added = [name for name in names if name not in self._original.blueprint.variables]
        guess = {name: frozen(names.take(values, name)) for name in added}
        return Model(self._params, self._guess | guess, structure)
