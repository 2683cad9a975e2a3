"""What happens to the exogenous series and parameters, and when it becomes known."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

from macrodiff.errors import InputError
from macrodiff.model.arguments import by_name, numbers, whole_number
from macrodiff.model.blueprint import Blueprint
from macrodiff.model.names import Names
from macrodiff.runtime.staging import Array


@dataclass(frozen=True)
class News:
    """Changes that nobody expects until `period`. They are given as in `simulate`.

    Periods count from the start of the simulation, and no change can come before the news.
    """

    period: int
    _: KW_ONLY
    shocks: Mapping[str, Any] | None = None
    permanent: Mapping[str, Any] | None = None
    param_changes: Mapping[str, Any] | None = None


class Change(NamedTuple):
    """`values` for a block of a matrix with a column a period. An open end means for good."""

    rows: slice
    columns: slice
    values: Array


class Revision(NamedTuple):
    """All that becomes known in one period, which is column `first`."""

    first: int
    shocks: list[Change]
    permanent: list[Change]
    params: list[Change]

    @property
    def lasting(self) -> bool:
        return bool(self.permanent or self.params)


class Horizon(NamedTuple):
    periods: int
    exogenous_lead: int


def revisions(
    blueprint: Blueprint, horizon: Horizon, opening: News, surprises: Any, news: Any
) -> list[Revision]:
    """The scenario, checked, in the order in which it becomes known. The first is for period 1."""
    if isinstance(news, News):
        news = [news]
    if not isinstance(news, Sequence | None) or not all(isinstance(n, News) for n in news or ()):
        raise InputError("news must be a list of macrodiff.News.")
    found: dict[int, Revision] = {}

    def at(first: int) -> Revision:
        return found.setdefault(first, Revision(first, [], [], []))

    series, params = blueprint.exogenous, blueprint.params
    for item in [opening, *(news or ())]:
        period = whole_number(item.period, "The period of news", 1, horizon.periods)
        revision, last = at(period - 1), sum(horizon)
        revision.shocks.extend(dated_changes(series, item.shocks, "shocks", period, last))
        revision.permanent.extend(
            lasting_changes(series, item.permanent, "permanent", period, horizon)
        )
        revision.params.extend(
            lasting_changes(params, item.param_changes, "param_changes", period, horizon)
        )
    for rows, columns, values in dated_changes(series, surprises, "surprises", 1, horizon.periods):
        for offset, column in enumerate(range(columns.start, columns.stop)):
            value = values[:, min(offset, values.shape[1] - 1), None]
            at(column).shocks.append(Change(rows, slice(column, column + 1), value))
    return [found[first] for first in sorted(found)]


def own_revisions(blueprint: Blueprint, horizon: Horizon, values: Array) -> list[Revision]:
    """The shocks of the model's own experiment, which have these values."""
    found = {0: Revision(0, [], [], [])}
    for number, shock in enumerate(blueprint.experiment.shocks):
        if shock.last > sum(horizon) or shock.known_from > horizon.periods:
            raise InputError(
                f"The model's own shock to {blueprint.exogenous.labels[shock.position]} in period "
                f"{shock.last} lies beyond the {horizon.periods} periods of the simulation."
            )
        first, rows = shock.known_from - 1, slice(shock.position, shock.position + 1)
        change = Change(rows, slice(shock.first - 1, shock.last), values[number])
        found.setdefault(first, Revision(first, [], [], [])).shocks.append(change)
    return [found[first] for first in sorted(found)]


def dated_changes(
    names: Names, entries: Any, what: str, earliest: int, last: int
) -> Iterator[Change]:
    for name, entry in by_name(entries, what).items():
        rows, shape = names.locate(name)
        if not hasattr(entry, "keys"):
            values = numbers(entry, f"{what}[{name!r}]")
            if values.ndim == 0:
                raise InputError(f"{what}[{name!r}] needs a period: write {{{earliest}: {entry}}}.")
            entry = {(earliest, earliest + len(values) - 1): values}
        for key, value in by_name(entry, what).items():
            start, stop = _span(key, f"A period in {what}[{name!r}]", earliest, last)
            values = numbers(value, f"{what}[{name!r}] in period {key}")
            if values.shape == (stop - start + 1, *shape):
                values = values.reshape(len(values), -1).T
            else:
                values = numbers(values, f"{what}[{name!r}] in period {key}", shape).reshape(-1, 1)
            yield Change(rows, slice(start - 1, stop), values)


def _span(key: Any, what: str, earliest: int, last: int) -> tuple[int, int]:
    if isinstance(key, range) and key.step == 1:
        key = (key.start, key.stop - 1)
    start, stop = key if isinstance(key, tuple) and len(key) == 2 else (key, key)
    start = whole_number(start, what, earliest, last)
    return start, whole_number(stop, what, start, last)


def lasting_changes(
    names: Names, entries: Any, what: str, earliest: int, horizon: Horizon
) -> Iterator[Change]:
    for name, entry in by_name(entries, what).items():
        rows, shape = names.locate(name)
        steps = by_name(entry, what) if hasattr(entry, "keys") else {earliest: entry}
        for key in steps:
            whole_number(key, f"A period in {what}[{name!r}]", earliest, horizon.periods)
        for period in sorted(steps):
            values = numbers(steps[period], f"{what}[{name!r}]", shape)
            yield Change(rows, slice(period - 1, None), values.reshape(-1, 1))
