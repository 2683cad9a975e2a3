"""Text files with any common encoding and separator."""

import csv
import io
import re
from collections import Counter
from typing import Any

from macrodiff.data.dates import date_fields
from macrodiff.data.numerals import is_number
from macrodiff.data.sheet import Grid, check_cells, tidy
from macrodiff.errors import InputError
from macrodiff.runtime.encodings import decode

_SEPARATORS = ("\t", ";", "|", ",", " ")
_CLEAN = re.compile(r"[!-~]*")
_SAMPLE_LINES, _SAMPLE_WIDE_LINES, _SAMPLE_CHARACTERS = 200, 40, 100_000


def read_delimited(origin: str, contents: bytes) -> Grid:
    text = decode(contents).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{origin} is not a CSV, Excel, Parquet or .mat file.")
    lines = re.split(r"\r\n|\r|\n", text)
    # Excel takes a first line such as sep=; for the separator.
    declared = re.fullmatch(r'"?sep=(.)"?\1*', lines[0], re.IGNORECASE)
    lines = [
        "" if line.startswith(("# ", "//")) or (declared and not at) else line
        for at, line in enumerate(lines)
    ]
    sample = [line for line in lines if line.strip()][:_SAMPLE_LINES]
    if sum(map(len, sample[:_SAMPLE_WIDE_LINES])) > _SAMPLE_CHARACTERS:
        sample = sample[:_SAMPLE_WIDE_LINES]
    # Those that do not occur all give one column, so the first stands for the rest.
    absent = [s for s in _SEPARATORS[:-1] if not any(s in line for line in sample)]
    candidates = [s for s in _SEPARATORS if s not in absent[1:]]
    separator = declared[1] if declared else max(candidates, key=lambda s: _fit(sample, s))
    check_cells(origin, text.count(separator) if separator != " " else len(text.split()))
    reader = _reader(lines, separator)
    rows, places = [], []
    try:
        for row in reader:
            rows.append(_tidied(row))
            places.append(f"line {reader.line_num}")
    except csv.Error as error:
        raise InputError(f"{origin}, line {reader.line_num}: {error}. Is a quote open?") from None
    return Grid(origin, rows, places, point_is_usual=separator not in "\t;")


def _reader(lines: list[str], separator: str) -> Any:
    lines = [line.replace("\t", " ").strip() for line in lines] if separator == " " else lines
    return csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)


def _tidied(row: list[str]) -> list[Any]:
    clean = _CLEAN.fullmatch("".join(row))
    return [cell or None for cell in row] if clean else [tidy(cell) for cell in row]


def _fit(lines: list[str], separator: str) -> tuple[float, bool]:
    """The share of good cells in the rows of the usual width, if some row of names has it too."""
    try:
        rows = [_tidied(row) for row in _reader(lines, separator)]
    except csv.Error:
        return 0.0, False
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    cells = [cell for row in rows if len(row) == width for cell in row if cell]
    good = sum(is_number(cell) or date_fields(cell) is not None for cell in cells)
    named = any(
        len(row) >= max(width - 1, min(width, 2)) and not any(is_number(c) for c in row if c)
        for row in rows
    )
    return round(good / max(len(cells), 1) * (1 if named else 0.6), 1), width > 1
