"""Turn what a user asks of a scenario into new inputs for a table, and solve it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from macrodiff.errors import InputError, listing
from macrodiff.forecasting.course import Course
from macrodiff.forecasting.dates import Change, Dates, changes
from macrodiff.forecasting.instruments import choose_instruments
from macrodiff.forecasting.solver import Found
from macrodiff.forecasting.targets import Numbers, Targeting
from macrodiff.model.blueprint import GIVEN, PARAM, PINNED, VARIABLE
from macrodiff.model.model import Model, given_by, structure_of
from macrodiff.runtime.staging import Array, assign, namespace


@dataclass(frozen=True, eq=False)
class Standing:
    """What a scenario hands on to those that are built on it."""

    course: Course
    """Its pins are the exogenised variables."""
    set_params: np.ndarray
    """By parameter and column: those that were changed, and so do not follow their formulas."""
    present: int
    """The forecast's first column, or the baseline's. By default, nothing earlier is revised."""


def solve_scenario(
    model: Model, standing: Standing, old: Array, asked: dict[str, Any], announced: Any
) -> tuple[Standing, Found]:
    before, layout = standing.course, standing.course.layout
    surprise, first = announced is False, _first_column(before, announced)
    inside = Dates(before.calendar, first, before.stop - 1, first, before.stop - 1)
    reach = inside._replace(latest=old.shape[1] - 1) if layout.anticipates else inside
    wanted, (changed, added) = old, np.zeros((2, *old.shape), bool)
    for what in ("levels", "additions"):
        for change in changes(layout, reach, asked[what], what):
            if change.kind == VARIABLE:
                factor = layout.labels[layout.factors[change.rows[0]]]
                raise InputError(
                    f"{what} names {change.name}, which the model determines. Change its "
                    f"add-factor {factor}, or fix it with exogenize or targets."
                )
            cells = (change.rows, change.columns)
            values = change.values + wanted[cells] if what == "additions" else change.values
            added[cells] |= what == "additions"
            wanted, changed[cells] = assign(wanted, cells, values), True
    set_params = standing.set_params | changed[layout.spans[PARAM]]
    if changed[layout.spans[PARAM]].any():
        wanted = assign(
            wanted, layout.spans[PARAM], _params(model, wanted[layout.spans[PARAM]], set_params)
        )

    fixed, wanted = _variables(before, inside, asked, "exogenize", wanted)[1:]
    aims, aimed, goals = _variables(before, inside, asked, "targets", old)
    pinned = before.pinned | fixed
    _refuse(before, pinned & aimed, "{} is exogenised in {}, so it cannot be a target.")
    clash = "{} is exogenised in {}, so an addition to its add-factor would do nothing."
    _refuse(before, pinned & added[layout.factors], clash)
    changed[: layout.size] = fixed
    begun = first
    if isinstance(announced, bool) and not np.vstack([changed, aimed])[:, : standing.present].any():
        begun = max(standing.present, first)
    tools, factor = choose_instruments(
        model, layout, inside._replace(first=begun), aims, asked["instruments"], asked["std"]
    )
    changed[tools] = True

    dates = np.flatnonzero(changed.any(axis=0)[: before.stop]).tolist()
    if layout.anticipates and surprise:
        course = replace(before, pinned=pinned, news=tuple(dates), pinned_before=before.pinned)
    else:
        news = (min([begun, *dates]),) if layout.anticipates else tuple(dates[:1])
        course = replace(before, pinned=pinned, news=news)
    if aims:
        targeting = Targeting(course, np.nonzero(aimed), tools)  # type: ignore[arg-type]
        found = targeting.meet(Numbers(old, wanted, goals[np.nonzero(aimed)], factor))
    else:
        found = course.realise(old, wanted)
    latest = course.news[-1:] or before.news
    course = replace(course, news=latest, pinned_before=None)
    return Standing(course, set_params, standing.present), found


def _first_column(course: Course, announced: Any) -> int:
    """The first date that can change. With leads, news must come in order."""
    layout, calendar = course.layout, course.calendar
    earliest = course.news[-1] if layout.anticipates else layout.lag
    if isinstance(announced, bool):
        return earliest
    first = calendar.column(announced, "announced")
    Dates(calendar, 0, 0, layout.lag, course.stop - 1).check(first, first, "announced")
    if first < earliest:
        raise InputError(
            f"announced is {calendar.label(first)}, but this scenario already has news from "
            f"{calendar.label(earliest)}. Add scenarios in the order in which they become known."
        )
    return first


def _variables(
    course: Course, dates: Dates, asked: dict[str, Any], what: str, table: Array
) -> tuple[list[Change], np.ndarray, Array]:
    """The entries, the cells that they cover, and the table with their values."""
    covered = np.zeros_like(course.pinned)
    entries = list(changes(course.layout, dates, asked[what], what, bare=True))
    if others := [change.name for change in entries if change.kind != VARIABLE]:
        raise InputError(f"{what} takes variables, not {listing(others)}. Set a series in levels.")
    for _, _, rows, columns, values in entries:
        covered[rows, columns] = True
        table = table if values is None else assign(table, (rows, columns), values)
    return entries, covered, table


def _params(model: Model, values: Array, changed: np.ndarray) -> Array:
    """By date, with the derived ones following those that were changed."""
    structure, given = structure_of(model), given_by(model)
    inputs = {
        (GIVEN, 0): namespace(values, given).where(changed, values, given.values[:, None]),
        (PINNED, 0): np.maximum(changed, given.pinned[:, None]),
    }
    return structure.program(structure.blueprint.baseline.params)(inputs)


def _refuse(course: Course, cells: np.ndarray, message: str) -> None:
    for row, column in np.argwhere(cells):
        raise InputError(message.format(course.layout.labels[row], course.calendar.label(column)))
