"""Cells as numbers, however they are spelt."""

import math
import re
from collections.abc import Iterable, Sequence
from numbers import Number
from typing import Any

import numpy as np

from macrodiff.data.sheet import Sheet

_MISSING = frozenset(
    """na n/a n.a. n.a nan <na> nat null none nd n.d. nc missing . .. ... \u2026 : ? - -- ---
    \u2013 \u2014 #n/a #na #nv #n/d #div/0! #value! #ref! #num!""".split()  # noqa: SIM905
)
_CODES = (-999, -999.9, -999.99, -9999, -99999, -999999)
"""Numbers that some programs write for a missing value."""

_NUMBER = re.compile(r"([-+]?)(\d[\d.,]*|[.,]\d+)(?:[eEdD]([-+]?\d+))?", re.ASCII)
_SPACED = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"(?:-?+\d++(?:\.\d++)?+(?:[eE][-+]?+\d++)?+\n)*+", re.ASCII)
_OTHER = {".": ",", ",": "."}


def is_missing(cell: Any) -> bool:
    if isinstance(cell, str):
        return cell.lower() in _MISSING
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def is_number(cell: Any) -> bool:
    if not isinstance(cell, str):
        return _is_real(cell)
    return bool(_NUMBER.fullmatch(cell) or _parts(cell.removesuffix("%")))


def _is_real(cell: Any) -> bool:
    return isinstance(cell, Number | np.bool_) and not isinstance(cell, complex)


def _are_plain(cells: Sequence[Any]) -> bool:
    """Whether all are written as a program writes numbers, so that they need no closer look."""
    texts = [cell for cell in cells if cell is not None]
    return set(map(type, texts)) == {str} and bool(_PLAIN.fullmatch("\n".join([*texts, ""])))


def _parts(text: str) -> tuple[str, str, str | None] | None:
    """The sign, the digits with their marks, and the exponent."""
    found = _NUMBER.fullmatch(text)
    if found is None:
        text = re.sub(r" ?[$\u20ac\u00a3\u00a5] ?", "", _SPACED.sub("", text)).strip()
        text = re.sub(r"^\((.*)\)$|^(.*\d)-$", r"-\1\2", re.sub("[\u2212\u2013]", "-", text))
        found = _NUMBER.fullmatch(text)
    return None if found is None else (found[1], found[2], found[3])


class Reader:
    """Reads a sheet's columns with one decimal mark, which is the given one or else inferred."""

    def __init__(
        self,
        sheet: Sheet,
        columns: Iterable[int],
        decimal: str | None,
        missing: Sequence[Any] | None,
    ) -> None:
        self._sheet, self._missing = sheet, missing
        self._decimal = decimal or self._inferred(list(columns))

    def column(self, at: int) -> np.ndarray:
        sheet, cells = self._sheet, self._sheet.columns[at]
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiub":
            values = cells.astype(float)
        elif self._decimal == "." and not self._missing and _are_plain(cells):
            values = np.array([math.nan if cell is None else float(cell) for cell in cells])
        else:
            values = np.array([self._value(at, row, cell) for row, cell in enumerate(cells)], float)
        for row in np.flatnonzero(np.isinf(values))[:1]:
            raise sheet.fault(row, f"{sheet.names[at]} is infinite.")
        if self._missing is not None:
            return np.where(np.isin(values, list(filter(_is_real, self._missing))), np.nan, values)
        coded = np.isin(values, _CODES)
        if coded.any() and not (abs(values[~coded]) > 0.2 * abs(values[coded]).min()).any():
            row = int(coded.argmax())
            raise sheet.fault(
                row,
                f"{sheet.names[at]} is {values[row]:g}, which may stand for a missing value. Read "
                f"the data with read_data(missing=[{values[row]:g}]), or missing=[] if it is real.",
            )
        return values

    def _value(self, at: int, row: int, cell: Any) -> float:
        if _is_real(cell):
            return float(cell)
        if is_missing(cell) or cell in (self._missing or ()):
            return math.nan
        parts, mark = _parts(cell) if isinstance(cell, str) else None, self._decimal
        if parts is not None:
            whole, _, fraction = parts[1].partition(mark)
            groups = re.fullmatch(
                rf"\d*|[1-9]\d{{0,2}}(\{_OTHER[mark]}\d{{2,3}})*\{_OTHER[mark]}\d{{3}}", whole
            )
            if groups and (fraction.isdigit() or not fraction):
                digits = whole.replace(_OTHER[mark], "")
                return float(f"{parts[0]}{digits}.{fraction}0e{parts[2] or 0}")
        advice = "Correct it, or name it in read_data(missing=[...])."
        if parts is not None:
            advice = f"The decimal mark is taken to be {mark!r}."
        elif is_number(cell):
            advice = "A percentage can mean two things, so write it as the number that you need."
        raise self._sheet.fault(row, f"{self._sheet.names[at]} is {cell!r}, not a number. {advice}")

    def _inferred(self, columns: list[int]) -> str:
        sheet = self._sheet
        if sheet.point_is_usual and all(_are_plain(sheet.columns[at]) for at in columns):
            return "."
        votes: dict[str, int] = {".": 0, ",": 0}
        doubtful = None
        for at in columns:
            if isinstance(cells := sheet.columns[at], np.ndarray) and cells.dtype != object:
                continue
            for row, cell in enumerate(cells):
                parts = _parts(cell) if isinstance(cell, str) else None
                marks = [mark for mark in parts[1] if mark in _OTHER] if parts else []
                if not parts or not marks:
                    continue
                if _EITHER.fullmatch(parts[1]) and not parts[2] and not _SPACED.search(cell):
                    if marks == [","] or not sheet.point_is_usual:
                        doubtful = doubtful or (row, at, cell)
                else:  # A mark that repeats can only group the thousands.
                    votes[_OTHER[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1]] += 1
        if doubtful and not any(votes.values()):
            row, at, cell = doubtful
            raise sheet.fault(
                row,
                f"{sheet.names[at]} is {cell!r}, and no other number shows whether that marks a "
                "fraction or thousands. Read the data with read_data(decimal='.') or decimal=','.",
            )
        return max(votes, key=votes.__getitem__)
