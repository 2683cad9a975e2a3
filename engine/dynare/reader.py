"""Reading a Dynare .mod file into a blueprint."""

import math
import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from macrodiff.dynare import keywords
from macrodiff.dynare.closed_form import ClosedForm
from macrodiff.dynare.equations import Equations
from macrodiff.dynare.estimation import observed_names, read_estimation
from macrodiff.dynare.experiment import build_experiment
from macrodiff.dynare.interpreter import Interpreter, commands, statements_in_force
from macrodiff.dynare.macro_directives import expand
from macrodiff.dynare.parser import parse
from macrodiff.dynare.source import Fault, Source
from macrodiff.dynare.statements import Options, Statement
from macrodiff.dynare.symbols import Symbols
from macrodiff.dynare.workspace import Workspace
from macrodiff.errors import MacrodiffWarning, listing
from macrodiff.graph.expressions import Graph
from macrodiff.model.blueprint import EXOGENOUS, PARAM, TOLERANCE, VARIABLE, Blueprint
from macrodiff.model.names import Names

_DYNARE_STEADY_TOLERANCE = sys.float_info.epsilon ** (1 / 3)


def read_mod(path: str | os.PathLike[str], defines: Mapping[str, Any] | None = None) -> Blueprint:
    """Read a .mod file. `defines` sets macro variables, like Dynare's `-D`.

    Raises ModFileError for a fault in the file, and InputError if it cannot be read.
    """
    path = Path(path)
    source = expand(path, defines or {})
    try:
        return _blueprint(path, source, parse(source.text()))
    except Fault as fault:
        raise source.place(fault.at).error(fault.message) from None
    finally:  # A misspelt define may be the very cause of an error.
        for message in source.warnings:
            warnings.warn(message, MacrodiffWarning, stacklevel=2)


def _blueprint(path: Path, source: Source, statements: Sequence[Statement]) -> Blueprint:
    graph, symbols = Graph(), Symbols(statements)
    equations = Equations(graph, symbols, source, statements)
    closed_form = ClosedForm(graph, symbols, statements)
    workspace = Workspace(graph, symbols)
    steady_file = path.with_name(f"{path.stem}_steadystate.m")
    has_steady_file = os.path.isfile(steady_file)
    workspace.hints = _hints(symbols, statements, steady_file.name if has_steady_file else None)

    in_force = statements_in_force(statements)
    uses = closed_form.first_use | equations.first_use
    interpreter = Interpreter(workspace, closed_form, source, uses)
    setup = interpreter.run(in_force)
    if not equations.dynamic:
        raise Fault("The file has no model block with equations.", 0)
    dynamic = equations.with_bounds(_solves_complementarity(interpreter.path_options))
    model = [*dynamic, *equations.static, *closed_form.variables.values()]
    baseline, experiment = build_experiment(
        workspace, interpreter, setup, source, model, in_force[-1].at
    )

    if has_steady_file:
        source.warnings.append(
            f"{steady_file} is not run. The steady state comes from the .mod file alone, and any "
            "parameters that the MATLAB file sets keep the values that the .mod file gives them."
        )
    _warn_of_skipped(source, statements, interpreter.matlab.skipped)
    recomputed = {entry.name for entry, _ in closed_form.params}
    return Blueprint(
        name=path.stem,
        graph=graph,
        variables=Names.of_scalars("variable", symbols.names[VARIABLE]),
        exogenous=Names.of_scalars("exogenous series", symbols.names[EXOGENOUS]),
        params=Names.of_scalars("parameter", symbols.names[PARAM]),
        equations=dynamic,
        equation_labels=tuple(equations.labels),
        defaults={
            x: workspace.defaults[x] for x in symbols.names[PARAM] if x in workspace.defaults
        },
        baseline=baseline,
        experiment=experiment,
        covariance=interpreter.shocks.covariance,
        closed_form=closed_form.variables,
        guess_tolerance=_DYNARE_STEADY_TOLERANCE,
        closed_form_tolerance=_closed_form_tolerance(interpreter.steady_options),
        static_equations=None if equations.static == dynamic else equations.static,
        simulate_defaults=_tighter_tolerance(interpreter.path_options),
        observed=observed_names(statements),
        estimation=read_estimation(
            statements, in_force, workspace, interpreter, source, recomputed
        ),
    )


def _hints(
    symbols: Symbols, statements: Sequence[Statement], steady_file: str | None
) -> dict[str, str]:
    """Likely reasons why a parameter has no assignment."""
    hints = {}
    if steady_file:
        hint = f" It may be set in {steady_file}, which is not run."
        hints = dict.fromkeys(symbols.names[PARAM], hint)
    for block in commands(statements, frozenset({"estimated_params", "estimated_params_init"})):
        hint = f" A start in {block.keyword} serves as its value, but only after that block."
        hints |= {token.text: hint for token in block.arguments}
    return hints


def _solves_complementarity(options: Options) -> bool:
    if "lmmcp" in options:
        return True
    # The long way to ask for the same solvers.
    return all(
        name in options and options[name].integer(0, 99) in values
        for name, values in (("stack_solve_algo", (7,)), ("solve_algo", (10, 11)))
    )


def _tighter_tolerance(options: Options) -> dict[str, float]:
    if "tolf" not in options:
        return {}
    tolerance = options["tolf"].positive()
    return {"tol": tolerance} if tolerance < TOLERANCE else {}


def _closed_form_tolerance(options: Options) -> float:
    if "nocheck" in options:
        return math.inf
    return options["tolf"].positive() if "tolf" in options else _DYNARE_STEADY_TOLERANCE


def _warn_of_skipped(source: Source, statements: Sequence[Statement], matlab: list[int]) -> None:
    if matlab:
        lines = listing(dict.fromkeys(map(source.line_label, matlab)))
        source.warnings.append(f"{source.file}: MATLAB code was skipped at {lines}.")
    solves = commands(statements, keywords.SOLVERS)
    if len(solves) > 1:
        message = "Only the file's first perfect-foresight simulation is used, and not this one."
        source.warn(message, solves[1].at)
