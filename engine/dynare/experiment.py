"""Checking what the interpreter found, and giving it the form of a blueprint's experiment."""

import math

from macrodiff.dynare.contents import Contents
from macrodiff.dynare.moment import History, Moment
from macrodiff.dynare.source import Fault
from macrodiff.dynare.workspace import UNKNOWN, Workspace
from macrodiff.graph.expressions import ZERO, Node
from macrodiff.model.blueprint import (
    EXOGENOUS,
    GIVEN,
    PARAM,
    SOLVED,
    STEADY,
    VARIABLE,
    Experiment,
    Nodes,
    SteadyRequest,
)


def needed_params(contents: Contents) -> list[int]:
    return [leaf.position for leaf in contents.leaves if leaf.kind == PARAM]


def past_values(contents: Contents, given: History | None) -> History:
    """Every past value that the equations read. With histval, those left out are zero."""
    if given is None:
        return {}
    lags = [leaf for leaf in contents.leaves if leaf.shift < 0]
    keys = ((kind, position, -back) for kind, position, shift in lags for back in range(-shift))
    return {key: given.get(key, ZERO) for key in keys}


def experiment_of(
    contents: Contents, moment: Moment, requests: tuple[SteadyRequest, ...]
) -> Experiment:
    setup = moment.setup
    assert setup is not None
    lagged = {x.position for x in contents.leaves if x.kind == EXOGENOUS and x.shift < 0}
    for shock, _, at in setup.entries:
        if shock.first == 0 and shock.position in lagged:
            contents.source.warn(
                "As in Dynare, a shock in period 0 has no effect. Use histval.", at
            )
    if any(leaf.kind == STEADY for leaf in contents.leaves) and (
        moment.state.variables != setup.terminal.variables
    ):
        message = "STEADY_STATE() has changed since the set-up, which is not supported."
        raise Fault(message, moment.at)
    history = past_values(contents, setup.history)
    return Experiment(
        requests, *setup.initial, *setup.terminal, history, setup.shocks, setup.periods
    )


def editable_experiment(workspace: Workspace, moment: Moment) -> tuple[SteadyRequest, Experiment]:
    """The baseline and the experiment, as functions of the parameters that users can change."""
    graph, needed = workspace.graph, needed_params(workspace.contents)
    params = _settle_params(workspace, moment.rest.params, needed, are_final=True)
    requests = tuple(
        SteadyRequest(_settle_params(workspace, x.params, needed), x.exogenous, x.guess)
        for x in workspace.requests
    )
    experiment = experiment_of(workspace.contents, moment, requests)
    fixed = [*params, *experiment.initial_exogenous, *moment.covariance.values()]
    workspace.require_known(
        [
            *fixed,
            *experiment.initial,
            *experiment.terminal,
            *experiment.terminal_exogenous,
            *experiment.history.values(),
            *(shock.value for shock in experiment.shocks),
            *(node for request in requests for node in (*request.exogenous, *request.guess)),
        ]
    )
    for leaf in graph.leaves(fixed):
        if leaf.kind == SOLVED:
            raise Fault(
                "A parameter, a variance or an initial exogenous value depends on the solved steady"
                f" state of {workspace.symbols.names[VARIABLE][leaf.position]!r}, which is not "
                "supported in a loaded model. A steady_state_model block can set parameters, and "
                "`macrodiff run` follows the file as it is.",
                moment.at,
            )
    guess = workspace.without_solves(experiment.initial)
    return SteadyRequest(params, experiment.initial_exogenous, guess), experiment


def _settle_params(
    workspace: Workspace, params: Nodes, needed: list[int], are_final: bool = False
) -> Nodes:
    """Refuse needed parameters that have no value, and make the other such ones free and NaN."""
    graph = workspace.graph
    workspace.require_known(params[position] for position in needed)
    unknown: set[Node] = set()
    for node in graph.ancestors(params):
        is_leaf = graph.operations[node] == "leaf" and graph.payloads[node].kind == UNKNOWN
        if is_leaf or not unknown.isdisjoint(graph.operands[node]):
            unknown.add(node)
    settled = list(params)
    for position, name in enumerate(workspace.symbols.names[PARAM]):
        if params[position] in unknown:
            settled[position] = graph.leaf(GIVEN, position)
            if are_final:
                workspace.defaults[name] = math.nan
            elif name not in workspace.defaults:
                settled[position] = graph.constant(math.nan)
    return tuple(settled)
