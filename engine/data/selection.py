"""Take from some data the series and the sample that a model needs."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from macrodiff.data.dates import date_fields
from macrodiff.data.reading import Dataset
from macrodiff.errors import InputError, listing, suggestion


def available(frame: Any, names: Iterable[str]) -> list[str]:
    """Which names the columns hold. Pass all of a model's names, so that `k` cannot take `K`."""
    return list(matches([str(column) for column in frame.columns], list(names), "The data"))


def select(
    source: Any,
    names: Sequence[str],
    *,
    sample: Sequence[Any] | None = None,
    missing: str = "refuse",
    least: int = 1,
    declared: Collection[str] = (),
) -> Any:
    """Those columns, under those names, from the first to the last date of `sample`.

    An open end of the sample is the first or last row that is complete or, with `missing="allow"`,
    that has any value. `declared` holds all of a model's names, so that `k` cannot take `K`.
    """
    data = Dataset(source)
    origin = data.sheet.origin
    columns = [name for name in data.names if name in names or name not in declared]
    found = matches(columns, list(names), origin)
    if lacking := [name for name in names if name not in found]:
        reason = data.sheet.unusable.get(lacking[0])
        hint = (
            f" {lacking[0]} is there, but {reason}."
            if reason
            else suggestion(lacking[0], data.names)
        )
        raise InputError(f"{origin}: there is no series {listing(lacking)}.{hint}")
    frame = data.frame(found)
    present = frame.notna().to_numpy()
    for name in np.array(names)[~present.any(axis=0)]:
        raise InputError(f"{origin}: the series {name} has no values.")
    usable = np.flatnonzero(present.any(axis=1) if missing == "allow" else present.all(axis=1))
    if sample is not None and (isinstance(sample, str) or len(sample) != 2):
        raise InputError(f"sample must be a pair (first, last), not {sample!r}.")
    ends = [
        _row_of(frame.index, date) if date is not None else usable[side] if len(usable) else side
        for side, date in zip((0, -1), sample or (None, None), strict=True)
    ]
    frame = frame.iloc[ends[0] : ends[1] + 1]
    if missing != "allow":
        for row, column in np.argwhere(frame.isna().to_numpy())[:1]:
            raise InputError(
                f"{origin}: {names[column]} has no value for {frame.index[row]}. Fill it in, "
                "or shorten the sample. Only series that a Kalman filter observes may have gaps."
            )
    if len(frame) < least:
        span = f" ({frame.index[0]} to {frame.index[-1]})" if len(frame) else ""
        raise InputError(
            f"{origin}: there are too few observations. The sample has {len(frame)}{span}, and at "
            f"least {least} are needed."
        )
    return frame


def matches(columns: list[str], names: list[str], origin: str) -> dict[str, str]:
    """The column for each name that has one: the same name, or else the one like it."""

    def folded(name: str) -> str:
        return re.sub(r"[\s_]+", "_", name.strip()).casefold()

    def by_spelling(texts: Iterable[str], taken: set[str]) -> dict[str, list[str]]:
        groups = defaultdict(list)
        for text in texts:
            if text not in taken:
                groups[folded(text)].append(text)
        return groups

    spare, wanting = (
        by_spelling(dict.fromkeys(columns), set(names)),
        by_spelling(names, set(columns)),
    )
    found = {}
    for name in names:
        alike, rivals = spare[folded(name)], wanting[folded(name)]
        if name not in columns and alike and len(alike) + len(rivals) > 2:
            raise InputError(
                f"{origin}: it is not clear which of {listing(alike)} holds {' or '.join(rivals)}. "
                "Name the columns exactly as the model does."
            )
        if name in columns or alike:
            found[name] = name if name in columns else alike[0]
    return found


def label_of(index: Any, date: Any) -> str:
    """A date as the index would write it, unless it could mean several of its periods."""
    wanted = date_fields(date.strip() if isinstance(date, str) else date)
    text = str(date).strip()
    if not wanted or not hasattr(index, "freq") or "first" in wanted:
        return text
    import pandas as pd

    frequency, month = index.freqstr[0], wanted.get("month")
    if (part := wanted.get("part")) is not None:
        if frequency != "Q" or part > 4:
            month = part
        elif wanted["padded"] and part > 1 and ":" not in text:
            raise InputError(f"{text} may be a month or a quarter. Write it like {index[0]}.")
        else:
            month = 3 * part
    elif "quarter" in wanted and frequency in "YQ":
        month = 3 * wanted["quarter"]
    elif month is None and frequency == "Y":
        month = 1
    if month is None or not 1 <= month <= 12 or not ("day" in wanted or frequency in "YQM"):
        return text
    day = pd.Timestamp(wanted["year"], month, 1) + pd.Timedelta(days=wanted.get("day", 1) - 1)
    return str(day.to_period(index.freq))


def _row_of(index: Any, date: Any) -> int:
    text, labels = label_of(index, date), [str(label) for label in index]
    if text not in labels:
        raise InputError(
            f"The sample's date {date} is not one of the data's, {labels[0]} to {labels[-1]}."
        )
    return labels.index(text)
