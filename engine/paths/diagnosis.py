"""Say why no path was found."""

import math
from collections.abc import Callable

import numpy as np

from macrodiff.errors import SolveError, listing
from macrodiff.graph.program import Inputs
from macrodiff.model.blueprint import EXOGENOUS, PARAM, STEADY, VARIABLE
from macrodiff.model.system import System
from macrodiff.numerics.newton import Outcome
from macrodiff.paths.problem import FIXED, PathInputs, PathProblem
from macrodiff.paths.sparse_stack import Stack, affordable
from macrodiff.results.path import Path
from macrodiff.runtime.staging import Array, on_host
from macrodiff.status import Status

WORST = 5
Date = Callable[[int], str]
"""How messages name a column of the path."""


def _period(column: int) -> str:
    return f"period {column + 1}"


def path_error(
    problem: PathProblem, outcome: Outcome, given: PathInputs, first: Array, last: Path
) -> SolveError:
    periodwise = last.method == "periodwise"
    cause, detail = failure_detail(problem, outcome, given, first, periodwise)
    news = f" after the news of period {first + 1}" if first else ""
    return SolveError(f"No path of {last._title!r} was found{news}: {detail}", cause, last)


def failure_detail(
    problem: PathProblem,
    outcome: Outcome,
    given: PathInputs,
    first: Array,
    periodwise: bool,
    date: Date = _period,
) -> tuple[Status, str]:
    system, cause = problem.system, Status(int(outcome.status))
    path, given, first = on_host((outcome.values, given, first))
    with np.errstate(all="ignore"):
        inputs = problem.inputs(path, given, first)
        residual = problem.residual(path, given, first)
        slopes = system.jacobian(inputs)
        size = abs(residual[:, :-1]) * system.scale(slopes, inputs).weights
    periods = np.arange(first, path.shape[1] - 1)
    if periodwise:  # Periods after the one that failed were never solved.
        order = periods[::-1] if len(system.led) else periods
        unsolved = ~(size[:, order].max(axis=0) <= 1e-9)
        periods = order[[np.argmax(unsolved)]]

    detail = _undefined(system, inputs, residual, periods, date)
    if detail:
        cause = Status.NOT_FINITE
    elif cause == Status.NOT_FINITE:
        detail = _steep(system, inputs, slopes, periods, date)
    elif cause == Status.SINGULAR:
        detail = _singular(problem, path, given, first, periods, date)
    detail = detail or _worst(system, residual, size, periods, int(outcome.iterations), date)
    if 0 < outcome.reached < 1:
        detail += (
            f" A homotopy got {math.floor(100 * outcome.reached)}% of the way to this scenario."
        )
    return cause, detail


def _undefined(
    system: System, inputs: Inputs, residual: np.ndarray, periods: np.ndarray, date: Date
) -> str:
    places = np.argwhere(~np.isfinite(residual[:, periods].T))
    if not len(places):
        return ""
    period, equation = periods[places[0, 0]], places[0, 1]
    return (
        f"{system.equation_label(equation)} gives NaN or infinity in {date(period)}, at "
        f"{_values_in(system, inputs, equation, period)}. Check that the shocks, the history and "
        "the guess keep every log, power and division defined."
    )


def _steep(
    system: System, inputs: Inputs, slopes: np.ndarray, periods: np.ndarray, date: Date
) -> str:
    for period in periods:
        for on in (system.on_now, system.on_lead, system.on_lag):
            steep = ~np.isfinite(slopes[on.entries, period])
            if steep.any():
                equation = on.rows[steep][0]
                return (
                    f"a derivative of {system.equation_label(equation)} is NaN or infinite in "
                    f"{date(period)}, at {_values_in(system, inputs, equation, period)}."
                )
    return ""


def _singular(
    problem: PathProblem,
    path: np.ndarray,
    given: PathInputs,
    first: Array,
    periods: np.ndarray,
    date: Date,
) -> str:
    """Name the equations that depend on one another, and the values that they leave open."""
    system, closing = problem.system, path.shape[1] - 1
    together = len(periods) > 1 or closing == 1
    columns = np.append(periods, closing) if together else periods
    if not affordable(problem, columns):
        return ""
    equations, variables = Stack(problem, path, given, first, columns).dependent_parts()
    kind = "fixed values" if problem.terminal == FIXED else problem.terminal
    at_end = len(system.led) > 0 and equations[:, -2:].any()
    if not equations[:, :-1].any() or not variables.any():
        return ""
    when, open_when = dates_of(equations[:, :-1], date), dates_of(variables, date)
    return (
        f"the system is singular in {when}. There, "
        f"{names_of(equations[:, :-1], system.equation_label)} cannot determine "
        f"{names_of(variables, system.label)}"
        + f" in {open_when}" * (open_when != when)
        + "."
        + f" The cause may be the terminal condition ({kind})." * bool(at_end)
    )


def names_of(marks: np.ndarray, label: Callable[[int], str]) -> str:
    """The rows that hold a mark."""
    return listing(map(label, np.flatnonzero(marks.any(axis=1)).tolist()))


def dates_of(marks: np.ndarray, date: Date = _period) -> str:
    """The span of the columns that hold a mark."""
    first, last = np.flatnonzero(marks.any(axis=0))[[0, -1]].tolist()
    return date(first) if first == last else f"{date(first)} to {date(last)}"


def _worst(
    system: System,
    residual: np.ndarray,
    size: np.ndarray,
    periods: np.ndarray,
    iterations: int,
    date: Date,
) -> str:
    at = periods[size[:, periods].argmax(axis=1)]
    worst = size[np.arange(system.size), at]
    rows = "".join(
        f"\n  {system.equation_label(e)}, {date(at[e])}: {residual[e, at[e]]:.3g}"
        for e in np.argsort(-worst)[:WORST]
        if worst[e] > 1e-6 * worst.max()
    )
    return (
        f"the solver did not converge in {iterations} iterations. The worst residuals are{rows}\n"
        "Check that these equations can hold, or try smaller shocks or another terminal condition."
    )


def _values_in(system: System, inputs: Inputs, equation: int, period: int) -> str:
    blueprint = system.structure.blueprint
    shown = []
    for kind, at, shift in sorted(blueprint.graph.leaves([system.residual.outputs[equation]]))[
        ::-1
    ]:
        if kind == VARIABLE:
            label = system.label(at, shift)
        else:
            names = {PARAM: blueprint.params, EXOGENOUS: blueprint.exogenous}
            label = names.get(kind, blueprint.variables).labels[at]
            label += " (steady)" if kind == STEADY else f"({shift:+d})" * (shift != 0)
        row = inputs[kind, shift][at]
        shown.append(f"{label} = {row[min(period, len(row) - 1)]:.6g}")
    return listing(shown)
