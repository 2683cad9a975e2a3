"""Read data as economists save them."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from macrodiff.data import dates
from macrodiff.data.numerals import Reader, is_missing, is_number
from macrodiff.data.sheet import Sheet
from macrodiff.data.sources import open_sheet
from macrodiff.errors import InputError

_DATE_NAME = re.compile(
    r"(?i)(|unnamed: 0|dates?|datum|time|period|obs|observation|quarter|qtr|month|yqtr)"
)
_YEAR_NAME = re.compile(r"(?i)(years?|yr|jahr|ann[e\u00e9]e|a[n\u00f1]o|anno)")
_PART_NAMES = {"quarter": "quarter", "qtr": "quarter", "month": "month"}


def read_data(
    source: Any,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    missing: Sequence[Any] | None = None,
) -> Any:
    """A DataFrame of floats, with a row a period and NaN for missing values.

    Its index is a PeriodIndex with no gaps, or numbers if the data have no dates. Columns of text
    are left out. What is ambiguous is an error that names the place.

    Args:
        source: A CSV (also gzipped), Excel, Parquet or .mat file, a DataFrame, or a dict of series.
        sheet: That of an Excel file, if several hold a table.
        decimal: `"."` or `","`, if the numbers do not show it.
        missing: More marks or numbers that stand for a missing value.
    """
    found = Dataset(source, sheet, decimal, missing)
    return found.frame({name: name for name in found.names})


class Dataset:
    """Dated columns. Each is read only when asked for, so a fault in another does not matter."""

    def __init__(
        self,
        source: Any,
        sheet: str | None = None,
        decimal: str | None = None,
        missing: Sequence[Any] | None = None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be a point or a comma, not {decimal!r}.")
        self._missing = [missing] if isinstance(missing, str | int | float) else missing
        table = open_sheet(source, sheet)
        dated, dating = _dates(table, blanks := _blank_rows(table))
        if blanks and dating is None:
            raise table.fault(
                blanks[0],
                "the row is empty, and there are no dates to show whether it is a period. Delete "
                "it, or write NA in it.",
            )
        self.sheet = table = _without(table, blanks)
        rows = len(table.places)
        self._order, self.index = dates.in_order(
            table, dating or dates.Dating(None, np.arange(1, rows + 1))
        )
        series = [at for at in range(len(table.names)) if at not in dated and _is_series(table, at)]
        self._reader = Reader(table, series, decimal, self._missing)
        self.names = [table.names[at] for at in series]
        self._columns = dict(zip(self.names, series, strict=True))

    def frame(self, names: dict[str, str]) -> Any:
        """The columns with these names, under their keys."""
        import pandas as pd

        for name in names.values():
            if self.names.count(name) > 1:
                raise InputError(f"{self.sheet.origin} has several columns named {name!r}.")
        columns = {k: self._reader.column(self._columns[n])[self._order] for k, n in names.items()}
        return pd.DataFrame(columns, self.index)


def _is_series(sheet: Sheet, at: int) -> bool:
    cells = sheet.columns[at]
    numeric = any(is_number(cell) and not is_missing(cell) for cell in cells)
    if numeric and not sheet.names[at] and at:
        raise InputError(f"{sheet.origin}: column {at + 1} holds numbers, but has no name.")
    return bool(sheet.names[at]) and (numeric or all(map(is_missing, cells)))


def _blank_rows(sheet: Sheet) -> list[int]:
    rows = range(len(sheet.places))
    return [row for row in rows if all(column[row] is None for column in sheet.columns)]


def _without(sheet: Sheet, rows: list[int]) -> Sheet:
    if not rows:
        return sheet
    kept = sorted(set(range(len(sheet.places))) - set(rows))
    columns: list[Sequence[Any]] = [[column[row] for row in kept] for column in sheet.columns]
    return sheet._replace(columns=columns, places=[sheet.places[row] for row in kept])


def _dates(sheet: Sheet, blanks: list[int]) -> tuple[set[int], dates.Dating | None]:
    """The columns that hold the dates, and what they say of each row that is not blank."""
    sheet = _without(sheet, blanks)
    names = [name.lower() for name in sheet.names]
    for at, cells in enumerate(sheet.columns):
        if 2 * sum(dates.date_fields(cell) is not None for cell in cells[:20]) > len(cells[:20]):
            return {at}, dates.written_dates(sheet, cells)

    def numbers(at: int) -> np.ndarray:
        cells = [
            re.sub(r"(?i)^[qm](?=\d)", "", c.replace(",", ".")) if isinstance(c, str) else c
            for c in sheet.columns[at]
        ]
        return Reader(sheet._replace(columns=[cells] * len(names)), (), ".", ()).column(at)

    year = next((at for at, name in enumerate(names) if _YEAR_NAME.fullmatch(name)), None)
    part = next((at for at, name in enumerate(names) if name in _PART_NAMES), None)
    if year is not None and part is not None:
        dating = dates.years_and_parts(
            sheet, numbers(year), numbers(part), _PART_NAMES[names[part]]
        )
        return {year, part}, dating
    named = [
        at
        for at, name in enumerate(names[:2])
        if _DATE_NAME.fullmatch(name) and any(map(is_number, sheet.columns[at]))
    ]
    for at in [year] if year is not None else named[-1:]:
        if (found := dates.numbered_dates(sheet, numbers(at))) is None:
            raise sheet.fault(0, f"{sheet.columns[at][0]!r} in column {at + 1} is not a date.")
        return {at, *named}, found
    return set(), None
