"""Reading a Dynare .mod file into one blueprint: that of its first experiment."""

import functools
import os
from collections.abc import Mapping
from typing import Any

from macrodiff.dynare import keywords
from macrodiff.dynare.contents import Contents, StandIn
from macrodiff.dynare.estimation import first_estimation
from macrodiff.dynare.experiment import editable_experiment
from macrodiff.dynare.interpreter import Interpreter
from macrodiff.dynare.moment import blueprint_at, solves_complementarity
from macrodiff.dynare.resting import Solver
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import commands
from macrodiff.dynare.workspace import Workspace
from macrodiff.errors import listing
from macrodiff.model.blueprint import Blueprint


def read_mod(
    path: str | os.PathLike[str],
    defines: Mapping[str, Any] | None = None,
    stand_in: StandIn | None = None,
) -> Blueprint:
    """Read a .mod file. `defines` sets macro variables, like Dynare's `-D`.

    Raises ModFileError for a fault in the file, and InputError if it cannot be read.
    """
    contents = Contents(path, defines, stand_in)
    with contents.reporting():
        if contents.occbin is not None:
            raise Fault("occbin_constraints is not supported.", contents.occbin)
        # A first run shows which assignment of each parameter is the last, and so can be edited.
        counting, solve = Workspace(contents), _solver(contents)
        _run_to_experiment(Interpreter(counting, solve))
        workspace = Workspace(contents, editable=counting.assignments)
        interpreter = Interpreter(workspace, solve)
        keyword = _run_to_experiment(interpreter)

        moment = interpreter.moment(keyword)
        if not solves_complementarity(moment):
            contents.equations.warn_of_idle_bounds()
        baseline, experiment = editable_experiment(workspace, moment)
        estimation = first_estimation(interpreter, moment.at)
        blueprint = blueprint_at(
            contents, moment, workspace.defaults, baseline, experiment, estimation
        )
        contents.warn_of_skipped(interpreter.matlab.skipped)
        if workspace.frozen:
            message = f"This MATLAB code uses the file's own values of {listing(workspace.frozen)}"
            contents.source.warn(
                f"{message}, and will not follow a change.", min(workspace.frozen.values())
            )
        if later := commands(contents.statements, keywords.SOLVERS)[1:]:
            message = (
                "Only the file's first perfect-foresight simulation is used, and not this one."
            )
            contents.source.warn(message, later[0].at)
        return blueprint


def _solver(contents: Contents) -> Solver:
    @functools.cache
    def models() -> Any:
        from macrodiff.dynare.numeric import NumericModels  # Most files are read without JAX.

        return NumericModels(contents, {})

    return lambda workspace, moment: models().solve(workspace, moment)


def _run_to_experiment(interpreter: Interpreter) -> str:
    """To the first perfect-foresight solve, or else the first other computation."""
    solves = commands(interpreter.contents.statements, keywords.SOLVERS)
    last = keywords.SOLVERS if solves else keywords.COMPUTING
    keyword = next((x.keyword for x in interpreter.run() if x.keyword in last), "simul")
    interpreter.ends.set_up_at_rest(interpreter.at)
    return keyword
