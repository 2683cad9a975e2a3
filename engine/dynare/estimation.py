"""What a file says about its likelihood. A fault here is raised only when that is wanted."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from macrodiff.dynare import keywords
from macrodiff.dynare.estimated import BLOCKS
from macrodiff.dynare.interpreter import Interpreter
from macrodiff.dynare.source import Fault, Source
from macrodiff.dynare.statements import (
    Assignment,
    Command,
    Matlab,
    Options,
    ShocksBlock,
    Statement,
    check_options,
    commands,
    listed,
)
from macrodiff.dynare.workspace import Workspace
from macrodiff.graph.expressions import Node
from macrodiff.model.blueprint import EXOGENOUS, MAX_PERIODS, SOLVED, VARIABLE, Estimation

_UNSUPPORTED = frozenset(
    ("data", "dsample", "deterministic_trends", "filter_initial_state", "heteroskedastic_shocks",
     "occbin_setup")
)  # fmt: skip
_DOTTED_PRIOR = re.compile(r"[\w(), .]+\.(prior|options|subsamples)\s*\(")
_SETS_PARAM = re.compile(r"set_param_value\b|M_\.(params|Sigma_e)\b.*=")
_SET_IN_MATLAB = re.compile(
    rf"\s*options_\.({'|'.join(keywords.LIKELIHOOD_OPTIONS - {'order'})}|Harvey_scale_factor)\s*="
)
_NOT_READ = {
    "mode_file": "The file's mode_file is not read: the starts are those of estimated_params.",
    "xls_sheet": "The file's xls_sheet is not used: the data are read as they are given.",
    "xls_range": "The file's xls_range is not used: the data are read as they are given.",
}


def first_estimation(interpreter: Interpreter, reached: int) -> Estimation:
    """That of a loaded model, whose statements have been run up to offset `reached`."""
    contents = interpreter.contents
    runs = commands(contents.statements, {"estimation"})
    before = [x for x in contents.statements if not runs or x.at <= runs[0].at]
    for block in commands((x for x in before if x.at > reached), BLOCKS):
        interpreter.estimated.read(block, may_assign=False)
    options = dict(runs[0].options) if runs else {}
    for command in commands(before, {"stoch_simul"}) if runs else ():
        options |= {name: x for name, x in command.options.items() if name == "loglinear"}
    notes = [text for name, text in _NOT_READ.items() if name in options]
    if any(entry.prior for entry in interpreter.estimated.entries.values()):
        notes.insert(0, "The file's priors are not used: this is maximum likelihood.")
    if len(runs) > 1:
        first = contents.source.line_label(runs[0].at)
        notes.append(f"The first estimation command is used, at {first}.")
    recomputed = {name for name, _, _ in contents.closed_form.params}
    found = estimation_at(interpreter, before, reached if runs else None, options)
    return replace(
        found,
        notes=(*found.notes, *notes),
        assigned_once=tuple(x for x in interpreter.workspace.assignments if x not in recomputed),
    )


def estimation_at(
    interpreter: Interpreter, before: Sequence[Statement], reached: int | None, options: Options
) -> Estimation:
    """That of the last of the statements `before`."""
    contents, estimated, shocks = interpreter.contents, interpreter.estimated, interpreter.shocks
    found = Estimation(
        errors=dict(shocks.measurement_errors),
        correlations=dict(shocks.correlations),
        exogenous=contents.symbols.observed["varexobs"],
    )
    try:
        for keyword, kind in (("varobs", VARIABLE), ("varexobs", EXOGENOUS)):
            for _, name, at in listed(commands(contents.statements, {keyword})):
                contents.symbols.require(name, at, kind)
        if estimated.fault:
            raise estimated.fault
        _refuse_unsupported(before, reached, contents.source)
        entries = tuple(
            entry._replace(calibrated=True) if name in interpreter.workspace.fixed else entry
            for name, entry in estimated.entries.items()
        )
        nodes = [x for entry in entries for x in (*entry[1:4], *(entry.prior or "")[1:])]
        nodes += [*estimated.trends.values(), *found.errors.values()]
        _require_set_up(interpreter.workspace, [x for x in nodes if x is not None], interpreter.at)
        return replace(
            found,
            params=entries,
            trends=dict(estimated.trends),
            notes=tuple(dict.fromkeys(estimated.notes)),
            **_settings(options, bool(commands(before, {"unit_root_vars"}))),
        )
    except Fault as fault:
        return replace(found, fault=(fault.message, *contents.source.place(fault.at)))


def _refuse_unsupported(before: Sequence[Statement], reached: int | None, source: Source) -> None:
    """The model's parameters and shocks come from the statements up to offset `reached`."""
    for statement in before:
        if isinstance(statement, Command) and statement.keyword in _UNSUPPORTED:
            raise Fault(f"{statement.keyword} is not supported in estimation.", statement.at)
        if isinstance(statement, Matlab) and _DOTTED_PRIOR.match(statement.text):
            raise Fault("This form is not supported. Use estimated_params.", statement.at)
        if isinstance(statement, Matlab) and (option := _SET_IN_MATLAB.match(statement.text)):
            message = f"options_.{option[1]} changes the likelihood, but MATLAB is not run."
            raise Fault(f"{message} Give it as an option of estimation.", statement.at)
        if (
            reached is not None
            and statement.at > reached
            and (
                isinstance(statement, Assignment)
                or (isinstance(statement, ShocksBlock) and statement.moments)
                or (isinstance(statement, Matlab) and _SETS_PARAM.match(statement.text))
            )
        ):
            raise Fault(
                "This changes the model before the estimation, but the file is read only up to "
                f"{source.line_label(reached)}. Move it above that line.",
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
