"""Find the table in a grid: its header, below any titles, and its rows, above any notes."""

import re
from typing import Any

from macrodiff.data.dates import date_fields
from macrodiff.data.numerals import is_missing, is_number
from macrodiff.data.sheet import Grid, Sheet
from macrodiff.errors import InputError

_SAMPLE_ROWS = 40


def find_table(grid: Grid) -> Sheet:
    """A row of blanks inside the table is kept, since without dates it may be a period."""
    width = max(
        (at + 1 for row in grid.rows for at, c in enumerate(row) if c is not None), default=0
    )
    kept = [
        at
        for at, row in enumerate(grid.rows)
        if len(row) > 1 or width == 1 or any(c is not None for c in row)
    ]
    rows = [(grid.rows[at] + [None] * width)[:width] for at in kept]
    places = [grid.places[at] for at in kept]
    if (across := _row_of_dates(rows)) is not None:
        rows = [list(column) for column in zip(*rows[across:], strict=True)]
        places = [f"column {number}" for number in range(1, width + 1)]
    filled = [at for at, row in enumerate(rows) if any(cell is not None for cell in row)]
    valued = _valued_columns([rows[at] for at in filled[len(filled) // 2 :][:_SAMPLE_ROWS]])
    data = [at for at in filled if _holds_data(rows[at], valued)]
    if not data:
        raise InputError(f"{grid.origin} holds no table of numbers.")
    is_data = set(data)
    wide = [
        at for at in filled if at not in is_data and at < data[-1] and _can_name(rows[at], valued)
    ]
    if not wide:
        raise InputError(f"{grid.origin} has no row with a name for each series above the numbers.")
    first = next(at for at in data if at > wide[0])
    header = max((at for at in wide if at < first), key=lambda at: _likeness_to_names(rows[at]))
    # A row beside the table that has numbers, and no plain label, is a damaged part of it.
    damaged = [at for at in filled if at > header and _may_hold_data(rows[at], valued)]
    body = range(min([first, *damaged]), max(data + damaged) + 1)

    names = [None if cell is None else str(cell) for cell in rows[header]]
    if across is None and _names_are_shifted(
        grid.rows[kept[header]], [grid.rows[kept[at]] for at in data if at >= first]
    ):
        names = [None, *names[:-1]]
    columns = [[rows[at][column] for at in body] for column in range(len(names))]
    sheet = Sheet(
        grid.origin,
        [name or "" for name in names],
        list(columns),
        [places[at] for at in body],
        grid.point_is_usual,
    )
    if across is None:
        _check_widths(sheet, names, [grid.rows[kept[at]] for at in body])
    return sheet


def _is_value(cell: Any) -> bool:
    return is_number(cell) or date_fields(cell) is not None


def _is_text(cell: Any) -> bool:
    return not _is_value(cell) and not is_missing(cell)


def _row_of_dates(rows: list[list[Any]]) -> int | None:
    """Where the dates run across the top, and the names down the side."""
    for at, row in enumerate(rows[:_SAMPLE_ROWS]):
        cells = [cell for cell in row[1:] if cell is not None]
        years = (str(cell).removesuffix(".0") for cell in cells)
        dated = (
            date_fields(c) is not None or bool(re.fullmatch(r"(1[89]|2[01])\d\d", y))
            for c, y in zip(cells, years, strict=True)
        )
        if len(cells) >= 3 and all(dated) and not _is_value(row[0]):
            labels = [later[0] for later in rows[at + 1 :] if later[0] is not None]
            return at if labels and all(map(_is_text, labels)) else None
    return None


def _valued_columns(rows: list[list[Any]]) -> list[int]:
    def is_valued(cells: tuple[Any, ...]) -> bool:
        values = sum(map(_is_value, cells))
        return 2 * values >= len(cells) or values >= max(sum(map(_is_text, cells)), 1)

    return [at for at, cells in enumerate(zip(*rows, strict=True)) if is_valued(cells)]


def _holds_data(row: list[Any], valued: list[int]) -> bool:
    cells = [row[at] for at in valued[:_SAMPLE_ROWS]]
    texts = sum(map(_is_text, cells))
    others = sum(cell is not None for cell in cells) - texts
    units = (texts or cells[:1] == [None]) and not any(map(_is_value, cells))
    return bool(cells) and not _is_text(cells[0]) and not units and others >= max(texts, 1)


def _may_hold_data(row: list[Any], valued: list[int]) -> bool:
    label = str(row[valued[0]])
    is_summary = re.match(
        r"(?i)\W*(total|sum|mean|av|source|note|unit|scale|mult|decimal|base)", label
    )
    return not is_summary and any(is_number(row[at]) for at in valued[1:])


def _can_name(row: list[Any], valued: list[int]) -> bool:
    """The dates may have no name."""
    texts = sum(isinstance(cell, str) and not _is_value(cell) for cell in row)
    return texts >= max(0.75 * (len(valued) - 1), 1) and not any(
        is_number(row[at]) for at in valued
    )


def _likeness_to_names(row: list[Any]) -> tuple[int, int]:
    names = {str(cell) for cell in row if cell is not None}
    return sum(name.isidentifier() for name in names), len(names)


def _names_are_shifted(header: list[Any], rows: list[list[Any]]) -> bool:
    """R, and tables set out with spaces, leave out the name of the row labels."""
    return all(len(row) == len(header) + 1 for row in rows) and any(
        row[-1] is not None for row in rows
    )


def _check_widths(sheet: Sheet, names: list[str | None], rows: list[list[Any]]) -> None:
    """A cell too many or too few would move numbers into other series."""
    named = max(at for at, name in enumerate(names) if name) + 1
    for at, row in enumerate(rows):
        filled = [cell for cell in row if cell is not None]
        surplus = any(is_number(cell) for cell in row[named:])
        if surplus or (len(row) < named and len(filled) > 1):
            count = (
                len(row) if not surplus else max(n for n, c in enumerate(row, 1) if c is not None)
            )
            raise sheet.fault(
                at,
                f"the row has {count} cells, but the header has {named}. Give each "
                "series one cell, with NA if it is missing.",
            )
