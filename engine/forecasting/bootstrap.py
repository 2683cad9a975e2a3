"""Stochastic simulation around a baseline, with historical residuals as the shocks."""

import warnings
from typing import Any

import numpy as np

from macrodiff.errors import InputError, MacrodiffWarning
from macrodiff.forecasting import solver
from macrodiff.forecasting.bands import Bands, Failure
from macrodiff.forecasting.course import Course
from macrodiff.forecasting.dated import Chosen
from macrodiff.forecasting.dates import Dates
from macrodiff.forecasting.lanes import Lanes, Solver
from macrodiff.forecasting.pairing import matching
from macrodiff.forecasting.scenario import Standing
from macrodiff.model.arguments import whole_number
from macrodiff.model.model import Model
from macrodiff.model.names import Names
from macrodiff.montecarlo.disturbances import disturbances
from macrodiff.montecarlo.reports import failure_note
from macrodiff.montecarlo.sampling import Sampler
from macrodiff.montecarlo.shocks import Bootstrap
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.progress import counting
from macrodiff.status import OK

LANES, CHUNK_FLOATS = 1024, 1 << 25


def bootstrap(
    standing: Standing,
    table: np.ndarray,
    shocks: Bootstrap,
    date: Any,
    draws: Any,
    seed: Any,
    variables: Chosen,
) -> Bands:
    course, layout, first = standing.course, standing.course.layout, standing.present
    if date is not None:
        first = course.calendar.column(date, "start")
        Dates(course.calendar, 0, 0, layout.lag, course.stop - 1).check(first, first, "start")
    draws = whole_number(draws, "draws", 1, 2**31 - 1)
    sampler = Sampler(whole_number(seed, "seed", 0, 2**63 - 1), "random")
    _check(course, first, shocks.residuals)
    drawn = disturbances(Model({}, {}, layout.structure), shocks)
    names, kept = _kept(course, variables)
    periods, shocked = course.stop - first, layout.size + drawn.positions
    check_memory(len(kept) * draws * periods, "Keeping these draws", "Keep fewer variables.")
    paths, failures = np.empty((len(kept), periods, draws)), {}
    width = int(np.clip(CHUNK_FLOATS // (layout.size + len(shocked)) // table.shape[1], 1, LANES))
    quick, dates = Solver(course, table), slice(first, course.stop)
    with np.errstate(all="ignore"), counting(draws * periods, "draw periods") as report:
        for start in range(0, draws, width):
            chunk = range(start, min(start + width, draws))
            values = drawn.innovations(chunk, sampler.uniforms(chunk, periods)[..., None]).T
            levels = np.repeat(table[np.r_[: layout.size, shocked], :, None], len(chunk), axis=2)
            lanes = Lanes(levels[: layout.size], levels[layout.size :], shocked)
            alive = np.ones(len(chunk), bool)
            for step, column in enumerate(range(first, course.stop)):
                lanes.series[:, column] += values[:, step] * alive
                for lane in np.flatnonzero(alive & ~quick.advance(lanes, column)).tolist():
                    if failure := _retry(quick, lanes, column, lane):
                        failures[start + lane], alive[lane] = failure, False
                report(start * periods + (step + 1) * len(chunk))
            for into, row in zip(paths[:, :, chunk.start : chunk.stop], kept, strict=True):
                if row < layout.size:
                    into[:] = lanes.variables[row, dates]
                else:
                    found = lanes.series[shocked == row, dates]
                    into[:] = found[0] if len(found) else table[row, dates, None]
    paths[:, :, list(failures)] = np.nan
    adjusting = np.zeros(table.shape, bool)
    adjusting[layout.factors] = course.pinned
    paths[adjusting[kept, dates]] = np.nan  # The add-factors of exogenised variables.
    title, calendar = layout.structure.blueprint.name, course.calendar.moved(first)
    result = Bands(
        names, paths, table[kept, dates], calendar, title, dict(sorted(failures.items()))
    )
    if failures:
        warnings.warn(failure_note(result), MacrodiffWarning, stacklevel=3)
    return result


def _retry(quick: Solver, lanes: Lanes, column: int, lane: int) -> Failure | None:
    """The exact solver, with a homotopy from the baseline. A failed draw rests at the baseline."""
    course, (stacked, window) = quick.course, quick.horizon(column)
    size, base, cells = course.layout.size, quick.table[:, window], np.s_[:, window, lane]
    table = base.copy()
    table[:size], table[lanes.shocked] = lanes.variables[cells], lanes.series[cells]
    if not course.layout.forward:
        before = (stacked.variables, course.layout.lag - 1)
        table[stacked.cells] = base[stacked.cells] + table[before] - base[before]
    found = solver.solve(
        stacked, table, base, course.limits, lambda at: course.calendar.label(column + at)
    )
    if found.status == OK:
        lanes.variables[cells] = found.table[:size]
        return None
    lanes.variables[..., lane], lanes.series[..., lane] = (
        quick.table[:size],
        quick.table[lanes.shocked],
    )
    return Failure(course.calendar.label(column), int(found.status), found.cause)


def _check(course: Course, first: int, residuals: Any) -> None:
    if course.layout.anticipates and course.news[-1] > first:
        raise InputError(
            f"This scenario has news in {course.calendar.label(course.news[-1])}, but a bootstrap "
            "of a model with leads cannot start before the last news. Give that date as start."
        )
    if hasattr(residuals, "columns"):
        for row, column in np.argwhere(residuals.isna().to_numpy()):
            raise InputError(
                f"There is no residual for {residuals.columns[column]} in {residuals.index[row]}. "
                "Choose other dates, or leave that column out."
            )


def _kept(course: Course, variables: Chosen) -> tuple[Names, list[int]]:
    """An array that is kept in part is split into its elements."""
    layout = course.layout
    names = Names("variable", layout.variables.shapes | layout.series.shapes)
    rows = set(
        matching(names, list(layout.variables) if variables is None else variables, "variables")
    )
    shapes: dict[str, tuple[int, ...]] = {}
    for name, shape in names.shapes.items():
        span = names.locate(name)[0]
        chosen = [names.labels[at] for at in range(span.start, span.stop) if at in rows]
        shapes |= (
            {name: shape} if len(chosen) == span.stop - span.start else dict.fromkeys(chosen, ())
        )
    return Names("variable", shapes), sorted(rows)
