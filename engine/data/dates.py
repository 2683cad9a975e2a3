"""Cells as dates, and dates as a run of periods with no gap or repeat."""

import datetime
import itertools
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from macrodiff.data.sheet import Sheet
from macrodiff.errors import InputError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR, _SHORT, _GAP = r"(?P<year>[12]\d{3})", r"(?P<year>(?:[12]\d)?\d\d)", r"[-_:./ ,]*"
_CLOCK = r"(?:[ t]\d\d?:\d\d.*)?"
_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        rf"{_YEAR}[ya]",
        rf"{_SHORT}{_GAP}q{_GAP}0?(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4]){_GAP}'?{_SHORT}",
        rf"(?P<quarter>[1-4])q{_GAP}{_SHORT}",
        rf"{_YEAR}[-_:. ]+(?P<roman>iv|i{{1,3}})",
        rf"{_YEAR}{_GAP}m{_GAP}(?P<month>\d\d?)",
        rf"{_YEAR}[-_:/ ](?P<part>\d\d?)",
        rf"(?P<part>\d\d?)[-/]{_YEAR}",
        rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_CLOCK}",
        rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.{_SHORT}{_CLOCK}",
        rf"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/]{_SHORT}{_CLOCK}",
        rf"(?:(?P<day>\d\d?){_GAP})?{_NAME}{_GAP}{_SHORT}",
        rf"{_NAME}{_GAP}(?P<day>\d\d?)[-/ ,]+{_SHORT}",
        rf"{_YEAR}{_GAP}{_NAME}",
    )
]
_FREQUENCIES = {1: "Y", 4: "Q", 12: "M"}
_EXCEL_EPOCH = datetime.date(1899, 12, 30)

Fields = dict[str, Any]


class Dating(NamedTuple):
    """Each row's period as a count. Periods are numbered like pandas', from 1970."""

    frequency: str | None  # None for plain numbers of observations.
    counts: np.ndarray

    def label(self, count: int) -> Any:
        import pandas as pd

        return count if self.frequency is None else pd.Period(ordinal=count, freq=self.frequency)


def years(index: Any) -> np.ndarray:
    """1990.25 for 1990Q2."""
    starts = index.start_time
    return np.asarray(
        starts.year + (starts.month - 1 + (starts.day - 1) / starts.days_in_month) / 12
    )


def date_fields(cell: Any) -> Fields | None:
    """None unless the cell is written as a date. A bare number is not."""
    if hasattr(cell, "to_timestamp"):
        return date_fields(str(cell)) or date_fields(cell.end_time)
    if isinstance(cell, datetime.date):
        return {"year": cell.year, "month": cell.month, "day": cell.day}
    if not isinstance(cell, str):
        return None
    text = cell.lower()
    found = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if found is None:
        return None
    fields: Fields = {k: v for k, v in found.groupdict().items() if v is not None}
    fields["padded"] = len(fields.get("part", "")) == 2
    if "name" in fields:
        fields["month"] = _MONTHS.index(fields.pop("name")) + 1
    if "roman" in fields:
        fields["quarter"] = ("i", "ii", "iii", "iv").index(fields.pop("roman")) + 1
    return {key: int(value) for key, value in fields.items()}


def written_dates(sheet: Sheet, cells: Sequence[Any]) -> Dating:
    dates: list[Fields] = []
    for row, cell in enumerate(cells):
        if (fields := date_fields(cell)) is None:
            what = "is missing" if cell is None else f"{cell!r} is not a date"
            raise sheet.fault(row, f"the date {what}.".replace("the date '", "'"))
        if dates and fields.keys() - {"padded"} != dates[0].keys() - {"padded"}:
            raise sheet.fault(row, f"the date {cell!r} is not written like {cells[0]!r}.")
        dates.append(fields)
    _add_centuries(dates)
    if "first" not in dates[0]:
        return _dating(sheet, dates)
    readings, faults = [], []
    for day, month in (("first", "second"), ("second", "first")):
        try:
            readings.append(_dating(sheet, [d | {"day": d[day], "month": d[month]} for d in dates]))
        except InputError as fault:
            faults.append(fault)
    if not readings:
        raise faults[0]
    readings.sort(key=lambda dating: np.ptp(dating.counts))
    best, other = readings[0], readings[-1]
    if np.ptp(best.counts) == np.ptp(other.counts) and (best.counts != other.counts).any():
        raise sheet.fault(0, f"{cells[0]!r} may have the day or the month first. Write YYYY-MM-DD.")
    return best


def numbered_dates(sheet: Sheet, values: np.ndarray) -> Dating | None:
    """1990, 1990.25, 1990.1, 19901, 199001, 19900331, a spreadsheet's day, or 1, 2, 3."""
    for row in np.flatnonzero(np.isnan(values))[:1]:
        raise sheet.fault(row, "the date is missing.")
    years, low, high = np.floor(values).astype(int), values.min(), values.max()
    fractions = values - years
    if fractions.any():
        return _fractional_years(sheet, years, fractions) if 1000 <= low <= high < 3000 else None
    if 1000 <= low <= high < 3000:
        return Dating("Y", years - 1970)
    step = abs(np.diff(years)).min() if len(years) > 1 else 1
    for size, most in ((10, 4), (100, 12)):
        fits = 1000 * size <= low <= high < 3000 * size and step == 1
        if fits and ((years % size >= 1) & (years % size <= most)).all():
            return _dating(
                sheet, [{"year": n // size, "part": n % size, "padded": size > 10} for n in years]
            )
    if 10**7 <= low <= high < 3 * 10**7:
        return _dating(
            sheet, [{"year": n // 10**4, "month": n // 100 % 100, "day": n % 100} for n in years]
        )
    if 1 <= low <= high < 100_000 and step >= 28:
        return written_dates(sheet, [_EXCEL_EPOCH + datetime.timedelta(int(n)) for n in years])
    return Dating(None, years)


def years_and_parts(sheet: Sheet, years: np.ndarray, parts: np.ndarray, name: str) -> Dating:
    """From two columns. `name` is quarter or month."""
    for row in np.flatnonzero(~((years % 1 == 0) & (parts % 1 == 0)))[:1]:
        raise sheet.fault(row, f"the year and the {name} must be whole numbers.")
    return _dating(
        sheet, [{"year": int(y), name: int(p)} for y, p in zip(years, parts, strict=True)]
    )


def in_order(sheet: Sheet, dating: Dating) -> tuple[np.ndarray, Any]:
    """The rows from the earliest to the latest, and their pandas index."""
    import pandas as pd

    order = np.argsort(dating.counts, kind="stable")
    for before, after in itertools.pairwise(order.tolist()):
        first, second = (dating.label(int(dating.counts[row])) for row in (before, after))
        if first == second:
            raise sheet.fault(after, f"the date {first} repeats that of {sheet.places[before]}.")
        if first + 1 != second:
            raise sheet.fault(
                after,
                f"there is a gap in the dates between {first} and {second}. Add a row for "
                f"{first + 1}, with blanks if it has no data.",
            )
    start = dating.label(int(dating.counts[order[0]]))
    if dating.frequency is None:
        return order, pd.RangeIndex(start, start + len(order), name="period")
    return order, pd.period_range(start, periods=len(order), name="period")


def _fractional_years(sheet: Sheet, years: np.ndarray, fractions: np.ndarray) -> Dating | None:
    """1990.1 to 1990.4 are quarters, as are 1990.0 to 1990.75. Likewise months."""
    for name, scale, first, most, slack in (
        ("quarter", 10, 1, 4, 1e-6),
        ("quarter", 4, 0, 3, 1e-6),
        ("month", 100, 1, 12, 1e-6),
        ("month", 12, 0, 11, 0.07),
    ):
        parts = np.round(fractions * scale)
        if (
            abs(fractions * scale - parts) < slack
        ).all() and first <= parts.min() <= parts.max() <= most:
            return years_and_parts(sheet, years, parts + 1 - first, name)
    return None


def _add_centuries(dates: list[Fields]) -> None:
    """Two-digit years follow on from the first, which lies between 1940 and 2039."""
    previous = 1989.5
    for date in dates:
        if date["year"] < 100:
            date["year"] += 100 * round((previous - date["year"]) / 100)
        previous = date["year"]


def _dating(sheet: Sheet, dates: list[Fields]) -> Dating:
    years, keys = np.array([date["year"] for date in dates]) - 1970, dates[0].keys()
    name = next((key for key in ("quarter", "month", "part") if key in keys), None)
    if name is None:
        return Dating("Y", years)
    parts = np.array([date[name] for date in dates])
    # 1990:1 is a quarter unless others go beyond 4, or all are in one year and like 1990:01.
    undecided = (
        name == "part" and parts.max() <= 4 and not (dates[0]["padded"] and np.ptp(years) == 0)
    )
    each = 4 if name == "quarter" or undecided else 12
    for row in np.flatnonzero((parts < 1) | (parts > each))[:1]:
        raise sheet.fault(row, f"a year has no {'quarter' if each == 4 else 'month'} {parts[row]}.")
    counts = years * each + parts - 1
    if each == 4:
        return Dating("Q", counts)
    if "day" in keys and len(set(counts)) < 0.6 * len(counts):
        return _days(sheet, dates)
    # Months that lie three or twelve apart stand for quarters or years.
    apart = math.gcd(12, *np.diff(counts).tolist())
    apart = 12 if apart == 12 else 3 if apart % 3 == 0 else 1
    return Dating(_FREQUENCIES[12 // apart], counts // apart)


def _days(sheet: Sheet, dates: list[Fields]) -> Dating:
    import pandas as pd

    days = []
    for row, date in enumerate(dates):
        try:
            days.append(datetime.date(date["year"], date["month"], date["day"]))
        except ValueError as error:
            raise sheet.fault(row, f"the date is impossible: {error}.") from None
    frequency = "W" if len({day.weekday() for day in days}) == 1 else "D"
    return Dating(frequency, pd.PeriodIndex(days, freq=frequency).asi8)
