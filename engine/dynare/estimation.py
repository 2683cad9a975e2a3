"""What a file says about its likelihood. A fault here is raised only when that is wanted."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from macrodiff.dynare import keywords
from macrodiff.dynare.estimated import BLOCKS, lines
from macrodiff.dynare.expressions import parse_expression
from macrodiff.dynare.interpreter import Interpreter, commands
from macrodiff.dynare.matlab import assigned_param
from macrodiff.dynare.source import Fault, Source
from macrodiff.dynare.statements import (
    Assignment,
    Command,
    Matlab,
    Options,
    ShocksBlock,
    Statement,
    check_options,
)
from macrodiff.dynare.workspace import Workspace
from macrodiff.graph.expressions import Node
from macrodiff.model.blueprint import EXOGENOUS, MAX_PERIODS, SOLVED, VARIABLE, Estimation

_UNSUPPORTED = frozenset(
    ("data", "dsample", "deterministic_trends", "filter_initial_state", "heteroskedastic_shocks")
)
_SET_IN_MATLAB = re.compile(
    rf"\s*options_\.({'|'.join(keywords.LIKELIHOOD_OPTIONS - {'order'})}|Harvey_scale_factor)\s*="
)
_NOT_READ = {
    "mode_file": "The file's mode_file is not read: the starts are those of estimated_params.",
    "xls_sheet": "The file's xls_sheet is not used: the data are read as they are given.",
    "xls_range": "The file's xls_range is not used: the data are read as they are given.",
}


def observed_names(statements: Sequence[Statement], keyword: str = "varobs") -> tuple[str, ...]:
    found = commands(statements, frozenset({keyword}))
    return tuple(dict.fromkeys(x.text for one in found for x in one.arguments if x.text != ","))


def read_estimation(
    statements: Sequence[Statement],
    in_force: Sequence[Statement],
    workspace: Workspace,
    interpreter: Interpreter,
    source: Source,
    recomputed: set[str],
) -> Estimation:
    """`recomputed` names the parameters that steady_state_model sets."""
    found = Estimation(
        errors=interpreter.shocks.measurement_errors,
        correlations=interpreter.shocks.correlations,
        exogenous=observed_names(statements, "varexobs"),
        assigned_once=tuple(name for name in workspace.effective if name not in recomputed),
    )
    try:
        return _completed(found, statements, in_force, workspace, interpreter, source)
    except Fault as fault:
        return replace(found, fault=(fault.message, *source.place(fault.at)))


def _completed(
    found: Estimation,
    statements: Sequence[Statement],
    in_force: Sequence[Statement],
    workspace: Workspace,
    interpreter: Interpreter,
    source: Source,
) -> Estimation:
    for keyword, kind in (("varobs", VARIABLE), ("varexobs", EXOGENOUS)):
        for command in commands(statements, frozenset({keyword})):
            for _, name, at in (token for token in command.arguments if token.text != ","):
                workspace.symbols.require(name, at, kind)
    runs = commands(statements, frozenset({"estimation"}))
    before = [x for x in statements if not runs or x.at <= runs[0].at]
    estimated = interpreter.estimated
    for block in commands(before[len(in_force) :], BLOCKS):
        estimated.read(block, may_assign=False)
    if estimated.fault:
        raise estimated.fault
    _refuse_unsupported(before, len(in_force) if runs else len(before), source)

    trends = {}
    for block in commands(before, frozenset({"observation_trends"})):
        for tokens in lines(block):
            _, name, at = tokens.name()
            position = workspace.symbols.require(name, at, VARIABLE).position
            trends[position] = workspace.evaluate(parse_expression(tokens))
            tokens.expect(";")
    limits = [x for entry in estimated.entries.values() for x in entry[1:4] if x is not None]
    _require_set_up(workspace, [*limits, *trends.values(), *found.errors.values()], before[-1].at)

    options = dict(runs[0].options) if runs else {}
    for command in commands(before, frozenset({"stoch_simul"})) if runs else ():
        options |= {name: x for name, x in command.options.items() if name == "loglinear"}
    notes = list(dict.fromkeys(estimated.notes))
    notes += [text for name, text in _NOT_READ.items() if name in options]
    if len(runs) > 1:
        notes.append(f"The first estimation command is used, at {source.line_label(runs[0].at)}.")
    has_unit_roots = bool(commands(before, frozenset({"unit_root_vars"})))
    return replace(
        found,
        params=tuple(estimated.entries.values()),
        trends=trends,
        notes=tuple(notes),
        **_settings(options, has_unit_roots),
    )


def _refuse_unsupported(before: Sequence[Statement], read: int, source: Source) -> None:
    """`read` counts the statements from which the model's parameters and shocks come."""
    for count, statement in enumerate(before):
        if isinstance(statement, Command) and statement.keyword in _UNSUPPORTED:
            raise Fault(f"{statement.keyword} is not supported in estimation.", statement.at)
        if isinstance(statement, Matlab) and (option := _SET_IN_MATLAB.match(statement.text)):
            message = f"options_.{option[1]} changes the likelihood, but MATLAB is not run."
            raise Fault(f"{message} Give it as an option of estimation.", statement.at)
        if count >= read and (
            isinstance(statement, Assignment)
            or (isinstance(statement, ShocksBlock) and statement.moments)
            or (isinstance(statement, Matlab) and assigned_param(statement))
        ):
            raise Fault(
                "This changes the model before the estimation, but the file is read only up to "
                f"{source.line_label(before[read - 1].at)}. Move it above that line.",
                statement.at,
            )


def _require_set_up(workspace: Workspace, nodes: list[Node], at: int) -> None:
    workspace.require_known(nodes)
    if any(leaf.kind == SOLVED for leaf in workspace.graph.leaves(nodes)):
        raise Fault("A start, bound, trend or measurement error depends on the steady state.", at)


def _settings(options: Options, has_unit_roots: bool) -> dict[str, Any]:
    tuning = {name for name in options if name.startswith(keywords.SAMPLER_PREFIXES)}
    allowed = keywords.LIKELIHOOD_OPTIONS | keywords.OTHER_ESTIMATION_OPTIONS | tuning
    check_options("estimation", options, allowed)

    def number(name: str, default: Any, least: int = 0, most: int = MAX_PERIODS) -> Any:
        return options[name].integer(least, most) if name in options else default

    if number("order", 1) != 1:
        raise Fault("The option 'order' of estimation must be 1.", options["order"].at)
    chosen = number("lik_init", 0, 1, 5)
    diffuse = has_unit_roots or "diffuse_filter" in options or number("kalman_algo", 0, 0, 4) > 2
    if chosen > 3 or (chosen == 2 and diffuse):
        reason = "is not supported. Use 1, 2 or 3" if chosen > 3 else "contradicts a diffuse filter"
        raise Fault(f"lik_init={chosen} {reason}.", options["lik_init"].at)
    return {
        "first_row": number("first_obs", None, 1),
        "rows": number("nobs", None, 1),
        "presample": number("presample", 0),
        "initial": "auto" if diffuse else {1: "stationary", 2: "wide"}.get(chosen, "auto"),
        "demean": bool(number("prefilter", 0, 0, 1)),
        "log": "loglinear" in options,
        "logged_data": "logdata" in options,
    }
