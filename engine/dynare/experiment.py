"""Checking what the interpreter found, and giving it the form of a blueprint's experiment."""

import math
from collections.abc import Sequence

from macrodiff.dynare.interpreter import History, Interpreter, Setup
from macrodiff.dynare.source import Fault, Source
from macrodiff.dynare.workspace import UNKNOWN, Workspace
from macrodiff.graph.expressions import ZERO, Graph, Leaf, Node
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


def build_experiment(
    workspace: Workspace,
    interpreter: Interpreter,
    setup: Setup,
    source: Source,
    model: Sequence[Node],
    at: int,
) -> tuple[SteadyRequest, Experiment]:
    """The baseline and the experiment, for the `model` nodes and the command at offset `at`."""
    graph = workspace.graph
    leaves = graph.leaves(model)
    lags: dict[tuple[str, int], int] = {}
    for kind, position, shift in leaves:
        if kind in (VARIABLE, EXOGENOUS) and shift < 0:
            lags[kind, position] = max(lags.get((kind, position), 0), -shift)
    for shock, _, shock_at in setup.entries:
        if shock.first == 0 and (EXOGENOUS, shock.position) in lags:
            source.warn("As in Dynare, a shock in period 0 has no effect. Use histval.", shock_at)
    if any(leaf.kind == STEADY for leaf in leaves) and (
        interpreter.state().variables != setup.terminal.variables
    ):
        raise Fault("STEADY_STATE() has changed since the set-up, which is not supported.", at)

    needed = {leaf.position for leaf in leaves if leaf.kind == PARAM}
    params = _settle_params(workspace, interpreter.params(), needed, are_final=True)
    requests = tuple(
        SteadyRequest(_settle_params(workspace, x.params, needed), x.exogenous, x.guess)
        for x in interpreter.requests
    )
    history = _history(setup.history, lags)
    fixed = [*params, *setup.initial.exogenous, *interpreter.shocks.covariance.values()]
    workspace.require_known(
        [
            *fixed,
            *setup.initial.variables,
            *setup.terminal.variables,
            *setup.terminal.exogenous,
            *history.values(),
            *(shock.value for shock in setup.shocks),
            *(node for request in requests for node in (*request.exogenous, *request.guess)),
        ]
    )
    for leaf in graph.leaves(fixed):
        if leaf.kind == SOLVED:
            raise Fault(
                "A parameter, a variance or an initial exogenous value depends on the solved steady"
                f" state of {workspace.symbols.names[VARIABLE][leaf.position]!r}, which is not "
                "supported. A steady_state_model block can set parameters.",
                at,
            )
    guess = _without_solves(graph, setup.initial.variables, requests)
    return SteadyRequest(params, setup.initial.exogenous, guess), Experiment(
        steady_requests=requests,
        initial=setup.initial.variables,
        initial_exogenous=setup.initial.exogenous,
        terminal=setup.terminal.variables,
        terminal_exogenous=setup.terminal.exogenous,
        history=history,
        shocks=setup.shocks,
        periods=setup.periods,
    )


def _settle_params(
    workspace: Workspace, params: Nodes, needed: set[int], are_final: bool = False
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


def _history(given: History | None, lags: dict[tuple[str, int], int]) -> History:
    """Every past value that the equations read. With histval, those left out are zero."""
    if given is None:
        return {}
    keys = (
        (kind, position, -back) for (kind, position), lag in lags.items() for back in range(lag)
    )
    return {key: given.get(key, ZERO) for key in keys}


def _without_solves(graph: Graph, nodes: Nodes, requests: Sequence[SteadyRequest]) -> Nodes:
    """Replace each solved value by the guess from which its solve started."""
    guesses: list[list[Node]] = []

    def guess_for(leaf: Leaf) -> Node | None:
        return guesses[leaf.shift][leaf.position] if leaf.kind == SOLVED else None

    for request in requests:
        guesses.append(graph.substitute(request.guess, guess_for))
    return tuple(graph.substitute(nodes, guess_for))
