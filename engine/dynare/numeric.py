"""Models of a file at its commands, with the values that Dynare has there.

Each parameter is free, except those that the closed form sets. Earlier steady states are solved
when their values are first needed.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from macrodiff.dynare.contents import Contents
from macrodiff.dynare.experiment import experiment_of, needed_params, past_values
from macrodiff.dynare.moment import Moment, blueprint_at
from macrodiff.dynare.workspace import Workspace
from macrodiff.errors import SolveError
from macrodiff.graph.expressions import Node
from macrodiff.linear.saddle import Saddle
from macrodiff.model.arguments import frozen
from macrodiff.model.blueprint import (
    GIVEN,
    PARAM,
    VARIABLE,
    Blueprint,
    Estimation,
    Experiment,
    Nodes,
    SteadyRequest,
    closed_form_at,
    derived_param,
    experiment_at_rest,
)
from macrodiff.model.model import Model
from macrodiff.model.structure import Structure
from macrodiff.model.system import System
from macrodiff.paths.problem import PathProblem
from macrodiff.runtime.cache import enable_cache
from macrodiff.steady.problem import SteadyProblem
from macrodiff.steady.solution import steady_state

T = TypeVar("T")

_OF_EQUATIONS_ALONE = (System, SteadyProblem, Saddle, PathProblem)


class _Sibling(Structure):
    """Has another structure's equations, so it takes that one's solvers and compiled code."""

    def __init__(self, blueprint: Blueprint, first: Structure) -> None:
        self._first = first
        super().__init__(blueprint)
        self._programs = first._programs

    def part(self, build: Callable[..., T], *options: Any) -> T:
        if build in _OF_EQUATIONS_ALONE:
            return self._first.part(build, *options)
        return super().part(build, *options)


class NumericModels:
    def __init__(self, contents: Contents, fixed: Mapping[str, float]) -> None:
        """The parameters in `fixed` do not follow the closed form."""
        self._contents, self._graph, self._fixed = contents, contents.graph, fixed
        self._firsts: dict[Any, Structure] = {}
        self._resting: dict[str, Structure] = {}

    def solve(self, workspace: Workspace, moment: Moment) -> list[float]:
        found = steady_state(self.at_rest(workspace, moment))
        return np.asarray(found._values).tolist()

    def at_rest(
        self, workspace: Workspace, moment: Moment, estimation: Estimation | None = None
    ) -> Model:
        """For a command that starts from the steady state."""
        graph, names = self._graph, self._contents.symbols.names
        exogenous = workspace.settle(moment.rest.exogenous)
        defaults = self._defaults(workspace, moment.rest.params)
        params = [graph.leaf(GIVEN, position) for position in range(len(defaults))]
        for name, _, formula in self._contents.closed_form.params:
            if name not in self._fixed:
                position = names[PARAM].index(name)
                node = closed_form_at(graph, {position: formula}, params, exogenous)[position]
                params[position] = derived_param(graph, position, node)
                del defaults[name]
        guess = self._guess(workspace, moment.rest.guess)
        baseline = SteadyRequest(tuple(params), exogenous, workspace.constants(guess))
        history = _settled(workspace, past_values(self._contents, moment.history))
        experiment = replace(experiment_at_rest(graph, baseline), history=history)
        blueprint = self._blueprint(workspace, moment, defaults, baseline, experiment, estimation)
        if estimation:  # Its starts are compared with the blueprint's own values.
            return _model(self._structure(blueprint), defaults)
        key = (blueprint.equations, blueprint.closed_form_tolerance, exogenous, history)
        text = repr((*key, blueprint.covariance, blueprint.simulate_defaults))
        if text not in self._resting:
            self._resting[text] = self._structure(blueprint)
        model = _model(self._resting[text], defaults)
        if self._resting[text].blueprint.baseline == baseline:
            return model
        return model.with_guess(dict(zip(names[VARIABLE], guess, strict=True)))

    def on_path(self, workspace: Workspace, moment: Moment) -> Model:
        """For a perfect-foresight command."""
        given, settle = experiment_of(self._contents, moment, ()), workspace.settle
        values = settle([shock.value for shock in given.shocks])
        experiment = Experiment(
            (),
            settle(given.initial),
            settle(given.initial_exogenous),
            settle(given.terminal),
            settle(given.terminal_exogenous),
            _settled(workspace, given.history),
            tuple(replace(x, value=value) for x, value in zip(given.shocks, values, strict=True)),
            given.periods,
        )
        defaults = self._defaults(workspace, moment.rest.params)
        params = tuple(self._graph.leaf(GIVEN, position) for position in range(len(defaults)))
        baseline = SteadyRequest(params, experiment.initial_exogenous, experiment.initial)
        blueprint = self._blueprint(workspace, moment, defaults, baseline, experiment, None)
        return _model(self._structure(blueprint), defaults)

    def present(self, workspace: Workspace, moment: Moment) -> list[float]:
        """The variables, with the closed form where there is one, and the exogenous series."""
        (present, exogenous), formulas = moment.state, self._contents.closed_form.variables
        closed = closed_form_at(self._graph, formulas, moment.rest.params, exogenous)
        variables = [closed.get(position, node) for position, node in enumerate(present)]
        return workspace.numbers([*variables, *exogenous])

    def _guess(self, workspace: Workspace, nodes: Nodes) -> list[float]:
        workspace.require_known(nodes)
        try:
            return workspace.values(nodes)
        except SolveError:  # That concerned an earlier command.
            return workspace.values(workspace.without_solves(nodes))

    def _defaults(self, workspace: Workspace, params: Nodes) -> dict[str, float]:
        workspace.require_known(params[position] for position in needed_params(self._contents))
        return dict(zip(self._contents.symbols.names[PARAM], workspace.values(params), strict=True))

    def _blueprint(self, workspace: Workspace, moment: Moment, *rest: Any) -> Blueprint:
        moment = moment._replace(covariance=_settled(workspace, moment.covariance))
        return blueprint_at(self._contents, moment, *rest)

    def _structure(self, blueprint: Blueprint) -> Structure:
        key = (blueprint.equations, blueprint.closed_form_tolerance)
        if key in self._firsts:
            return _Sibling(blueprint, self._firsts[key])
        enable_cache()
        return self._firsts.setdefault(key, Structure(blueprint))


def _settled(workspace: Workspace, nodes: Mapping[T, Node]) -> dict[T, Node]:
    return dict(zip(nodes, workspace.settle(list(nodes.values())), strict=True))


def _model(structure: Structure, params: Mapping[str, float]) -> Model:
    return Model({name: frozen(value) for name, value in params.items()}, {}, structure)
