"""Say why a classical method found no path."""

import numpy as np

from macrodiff.classical.first_order import FirstOrderPass
from macrodiff.classical.methods import Classical
from macrodiff.classical.solver import plan
from macrodiff.classical.steps import DAMPING
from macrodiff.errors import SolveError, listing
from macrodiff.graph.program import Inputs
from macrodiff.model.blueprint import TOLERANCE, VARIABLE
from macrodiff.model.system import LAG, LEAD, NOW, System
from macrodiff.numerics.dense import dependent_parts
from macrodiff.numerics.newton import Outcome
from macrodiff.paths.diagnosis import failure_detail
from macrodiff.paths.problem import PathInputs, PathProblem
from macrodiff.results.path import Path
from macrodiff.runtime.staging import Array, on_host
from macrodiff.status import Status

GROWTH = 10
"""An iteration whose largest residual has grown by more than this is said to diverge."""
BLOWN_UP = 1e6
"""After this much growth, a breakdown is only how the divergence ended."""


def classical_error(
    problem: PathProblem,
    method: Classical,
    start: Array,
    outcome: Outcome,
    given: PathInputs,
    first: Array,
    last: Path,
) -> SolveError:
    start, outcome, given = on_host((start, outcome, given))
    cause, count, system = Status(int(outcome.status)), int(outcome.iterations), problem.system
    with np.errstate(all="ignore"):
        opening = abs(problem.residual(np.broadcast_to(start, outcome.values.shape), given, first))
        inputs = problem.inputs(outcome.values, given, first)
        residual = abs(problem.residual(outcome.values, given, first))[:, :-1]
    before, size = opening.max(), np.fmax.reduce(residual, None)
    damping = f"a `damping` below {method.damping:g}, " * (count > 1)
    advice = f'Try {damping}a better guess or method="auto".'
    advance, settings = plan(problem, method, given, TOLERANCE)

    if (cause == Status.NOT_CONVERGED and np.isfinite(residual).all()) or size > BLOWN_UP * before:
        equation, period = np.unravel_index(np.nanargmax(residual), residual.shape)
        cause, what = (
            Status.NOT_CONVERGED,
            "diverged" if size > GROWTH * before else "stopped short",
        )
        detail = (
            f"it {what}. In {count} iterations the largest residual went from {before:.3g} to "
            f"{size:.3g}, which is that of {system.equation_label(int(equation))} in period "
            f"{period + 1}."
        )
        if size < before:
            advice = f"Allow more max_iterations. {advice.replace('Try', 'Or try')}"
    else:
        detail = ""
        if isinstance(advance, FirstOrderPass):
            detail = _breakdown(advance, {**inputs, DAMPING: settings.inner_damping}, cause, first)
        if not detail:
            cause, detail = failure_detail(problem, outcome, given, first, False)
        if cause == Status.SINGULAR and outcome.residual < 1e-6 * before:
            advice = ""  # The equations hold, so the fault is not the method's.
        else:
            detail = f"it broke down in iteration {count}: {detail}"
    news = f" after the news of period {first + 1}" if first else ""
    message = f"No path of {last._title!r} was found by {method.name}{news}: {detail} {advice}"
    return SolveError(message.strip(), cause, last)


def _breakdown(advance: FirstOrderPass, inputs: Inputs, cause: Status, first: Array) -> str:
    """Take the step that failed again, in all periods, and describe the first failure."""
    system = advance.problem.system
    inputs = {source: np.atleast_2d(values) for source, values in inputs.items()}
    if advance.program is None or advance.pairs is None:
        return _singular_period(system, inputs, first) if cause == Status.SINGULAR else ""
    order = [variable for _, variable in advance.pairs]
    new = advance.program(inputs)[order, first:]
    for column, turn in np.argwhere(~np.isfinite(new.T))[:1]:
        (equation, variable), period = advance.pairs[turn], column + first
        leaves = sorted(system.structure.graph.leaves([system.residual.outputs[equation]]))
        values = {source: inputs[source][:, period].copy() for source in (LAG, NOW, LEAD)}
        if advance.at_once:
            values[NOW][order[:turn]] = new[:turn, column]
        shown = (
            f"{system.label(at, shift)} = {values[kind, shift][at]:.6g}"
            for kind, at, shift in leaves
            if kind == VARIABLE
        )
        return (
            f"{system.equation_label(equation)} cannot be solved for {system.label(variable)} in "
            f"period {period + 1}, at {listing(shown)}. Another normalisation or order may help."
        )
    return ""


def _singular_period(system: System, inputs: Inputs, first: Array) -> str:
    slopes = system.jacobian(inputs)
    for period in range(first, slopes.shape[1]):
        block = np.nan_to_num(system.on_now.dense(slopes[:, period]), posinf=0, neginf=0)
        equations, variables = dependent_parts(block, abs(block))
        if equations:
            return (
                f"with expectations fixed, {listing(map(system.equation_label, equations))} cannot "
                f"determine {listing(map(system.label, variables))} in period {period + 1}."
            )
    return ""
