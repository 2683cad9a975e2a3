"""Say why no balanced growth path was found."""

from dataclasses import replace

import numpy as np

from macrodiff.errors import SolveError
from macrodiff.graph.expressions import ZERO
from macrodiff.growth.problem import MET, GrowthProblem
from macrodiff.growth.solution import Evidence
from macrodiff.model.blueprint import VARIABLE
from macrodiff.model.structure import Structure
from macrodiff.numerics.dense import null_spaces
from macrodiff.results.steady import SteadyState
from macrodiff.runtime.staging import Array, on_host
from macrodiff.status import Status
from macrodiff.steady.diagnosis import steady_error
from macrodiff.steady.problem import SteadyProblem

MOST_TRACED = 8


def growth_error(
    problem: GrowthProblem, status: Array, evidence: Evidence, result: SteadyState
) -> SolveError:
    structure, evidence = problem.structure, on_host(evidence)
    if status != Status.NO_BALANCED_GROWTH:
        joint = problem.joint.part(SteadyProblem)
        error = steady_error(joint, evidence.joint, result, "balanced growth path")
        error.args = (error.args[0] + _undeclared(problem, evidence),)
        return error
    if evidence.forbidding.any():
        detail = _conflict(problem, evidence)
    else:
        drifting = _named(structure, evidence.drifting)
        detail = f"what solves {drifting} at t = 0 fails at later dates. "
    blueprint = structure.blueprint
    return SolveError(
        f"Model {blueprint.name!r} has no "
        f"{'balanced growth path' if blueprint.growth else 'steady state'}: {detail}"
        + Status.NO_BALANCED_GROWTH.advice
        + _undeclared(problem, evidence),
        Status.NO_BALANCED_GROWTH,
        result.last_iterate,
    )


def _conflict(problem: GrowthProblem, evidence: Evidence) -> str:
    """One sentence, or a line for each finding if there are several."""
    structure, declared = problem.structure, evidence.against_declared
    apart = f"the terms of {_named(structure, evidence.forbidding)} grow apart."
    lines = [f"At the rates that suit the most equations, {apart}"]
    if (rivals := _rivals(problem, evidence) & ~evidence.forbidding).any():
        lines.append(f"Those rates are set by {_named(structure, rivals)}.")
    # Rough guesses of the rates suit few equations, and to list the others would say nothing.
    if 0 < declared.mean() <= 1 / 3 and (declared != evidence.forbidding).any():
        named = _named(structure, declared)
        lines.insert(0, f"At the rates in `growth`, the terms of {named} grow apart.")
    if len(lines) == 1:
        return f"{apart} "
    return "\n  ".join(["no growth rates suit all its equations.", *lines]) + "\n"


def _named(structure: Structure, equations: np.ndarray) -> str:
    return structure.describe_equations(np.flatnonzero(equations).tolist())


def _undeclared(problem: GrowthProblem, evidence: Evidence) -> str:
    """A sentence on the variables that would trend with the others, if they were allowed to."""
    blueprint = problem.structure.blueprint
    every = {(VARIABLE, at): ZERO for at in range(problem.size)}
    if not blueprint.growth or not problem.lasting.all() or len(problem.trending) == problem.size:
        return ""
    wider = GrowthProblem(Structure(replace(blueprint, growth=every | dict(blueprint.growth))))
    path = wider.stepped(evidence.fitted, wider.best_step(evidence.fitted))
    matrix, gaps, _ = wider.conditions(path)
    together = abs(null_spaces(matrix.T @ matrix)[1][problem.trending]).sum(axis=0) > 1e-6
    missing = np.setdiff1d(np.flatnonzero(together | (abs(path.rates) > MET)), problem.trending)
    if not len(missing) or (abs(gaps) > MET).any():
        return ""
    return f" `growth` seems to lack {problem.structure.describe_variables(missing.tolist())}."


def _rivals(problem: GrowthProblem, evidence: Evidence) -> np.ndarray:
    """For each condition that is not met, a few that together contradict it."""
    from scipy.optimize import linprog

    matrix, gaps, _ = problem.conditions(evidence.fitted)
    equations, conditions = problem.users
    met, rivals = np.flatnonzero(abs(gaps) <= MET), np.zeros(problem.size, bool)
    unmet = (abs(gaps) > MET) & matrix.any(axis=1)
    blamed = np.unique(conditions[evidence.forbidding[equations] & unmet[conditions]])
    for condition in blamed[: MOST_TRACED * bool(len(met))]:
        sides = np.hstack([matrix[met].T, -matrix[met].T])
        shares = linprog(np.ones(2 * len(met)), A_eq=sides, b_eq=matrix[condition]).x
        for rival in () if shares is None else np.tile(met, 2)[shares > 1e-8]:
            rivals[equations[conditions == rival][0]] = True
    return rivals
