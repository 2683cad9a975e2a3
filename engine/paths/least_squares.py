"""The last resort for known values: steps that exist even where the Jacobian is singular."""

import warnings

import numpy as np

from macrodiff.errors import MacrodiffWarning
from macrodiff.numerics.newton import Linearised, Outcome, code, newton
from macrodiff.numerics.tolerance import unit
from macrodiff.paths.attempts import Solution, better
from macrodiff.paths.diagnosis import dates_of, names_of
from macrodiff.paths.problem import PathInputs, PathProblem
from macrodiff.paths.sparse_stack import Stack, affordable
from macrodiff.results.path import METHODS
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import Array, is_concrete, on_host
from macrodiff.status import OK, Status

MAX_STEPS = 40
SHORTEST_STEP = 1e-4


def past_kinks(
    problem: PathProblem, tried: Solution, start: Array, given: PathInputs, first: Array, tol: float
) -> Solution:
    """`tried`, unless it ended at a singular Jacobian for which a `max` or `min` may be to blame.

    On some branches of these, variables can drop out of the equations. If that is so on the path
    itself, in some periods only, they stay near their start, with a warning.
    """
    if not is_concrete(tried, start, given, first) or tried.outcome.status != Status.SINGULAR:
        return tried
    path, given, first = on_host((start, given, first))
    columns = np.arange(first, path.shape[1])
    if not (_has_kinks(problem) and affordable(problem, columns)):
        return tried
    with stage("least squares"), np.errstate(all="ignore"):
        outcome = _descend(problem, path, given, first, columns, tol)
    if outcome.status != OK:
        return tried
    undetermined = Stack(problem, outcome.values, given, first, columns).dependent_parts()[1]
    if undetermined[:, columns[:-1]].any(axis=0).all():
        return tried
    if undetermined.any():
        names = names_of(undetermined, problem.system.label)
        message = (
            f"The path is not unique: the equations leave {names} undetermined in "
            f"{dates_of(undetermined)}. There the path keeps close to the solver's start, and it "
            "has no derivatives."
        )
        warnings.warn(message, MacrodiffWarning, stacklevel=2)
    return better(tried, Solution(outcome, code(METHODS.index("least_squares"))))


def _has_kinks(problem: PathProblem) -> bool:
    graph = problem.system.structure.graph
    nodes = graph.ancestors(problem.system.residual.outputs)
    return any(graph.operations[node] in ("max", "min") for node in nodes)


def _descend(
    problem: PathProblem, path: Array, given: PathInputs, first: Array, columns: Array, tol: float
) -> Outcome:
    """Levenberg-Marquardt steps, with a damping that vanishes with the residual."""

    def linearise(path: Array) -> Linearised:
        stack = Stack(problem, path, given, first, columns)

        def solve(target: Array) -> Array:
            scaled = target * stack.scale.weights
            damping = max(1e-3 * float(np.linalg.norm(scaled)), 1e-10)
            return unit(path) * stack.least_squares(scaled, damping)

        return Linearised(stack.scale, stack.finite, solve)

    return newton(
        lambda path: problem.residual(path, given, first),
        linearise,
        path,
        tol,
        MAX_STEPS,
        shortest=SHORTEST_STEP,
        max_crawls=MAX_STEPS,
        xp=np,
    )
