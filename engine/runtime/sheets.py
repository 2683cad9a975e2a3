"""Write tables as CSV and Excel files, atomically."""

import csv
import io
import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from macrodiff.errors import InputError
from macrodiff.runtime.files import write_atomically

EXCEL_ROWS, EXCEL_COLUMNS = 1_048_576, 16_384
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def write(path: Path, contents: bytes) -> None:
    try:
        write_atomically(path, contents)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Numbers keep all their digits, and no text can be taken for a spreadsheet's formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows(map(_not_a_formula, row) for row in itertools.chain([header], rows))
    write(path, text.getvalue().encode())


def _not_a_formula(cell: Any) -> Any:
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def write_frames(path: Path, frames: Mapping[str, Any]) -> None:
    """DataFrames as the sheets of an .xlsx file, or the first of them as a .csv file."""
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"Cannot write {path}: its name must end in .csv or .xlsx.")
    if path.suffix.lower() == ".csv":
        header, *rows = _cells(next(iter(frames.values())))
        return write_csv(path, header, rows)
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.active)
    for title, frame in frames.items():
        if len(frame) >= EXCEL_ROWS or frame.shape[1] + frame.index.nlevels > EXCEL_COLUMNS:
            raise InputError(f"Cannot write {path}: the table is too large for Excel. Use .csv.")
        sheet = book.create_sheet(title)
        for row, values in enumerate(_cells(frame), 1):
            for column, value in enumerate(values, 1):
                if isinstance(value, str):
                    sheet.cell(row, column, _UNWRITABLE.sub("", value)).data_type = "s"
                else:
                    sheet.cell(row, column, value)
        sheet.freeze_panes = "B2"
    contents = io.BytesIO()
    book.save(contents)
    write(path, contents.getvalue())


def _cells(frame: Any) -> list[list[Any]]:
    """The header and the rows. Dates are text, and a number that is not finite is a blank."""

    def plain(value: Any) -> Any:
        if isinstance(value, float):
            return value if math.isfinite(value) else None
        return value if isinstance(value, int) else str(value)

    flat = frame.reset_index(allow_duplicates=True)
    rows = itertools.chain([flat.columns], flat.itertuples(index=False, name=None))
    return [list(map(plain, row)) for row in rows]
