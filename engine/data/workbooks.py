"""Excel files."""

import contextlib
import io
import warnings
from typing import Any

from macrodiff.data.layout import find_table
from macrodiff.data.sheet import Grid, Sheet, check_cells, tidy
from macrodiff.errors import InputError, listing, unknown_name

Rows = list[list[Any]]


def read_workbook(origin: str, contents: bytes, wanted: str | None) -> Sheet:
    """The sheet of that name, or else the only one that holds a table."""
    with warnings.catch_warnings():  # They are about styles, which are not read.
        warnings.simplefilter("ignore")
        books = _xlsx(origin, contents) if contents.startswith(b"PK") else _xls(origin, contents)
    if wanted is not None and wanted not in books:
        raise unknown_name(f"sheet in {origin}:", wanted, books)

    def table(name: str) -> Sheet:
        places = [f"row {number}" for number in range(1, len(books[name]) + 1)]
        width = max(map(len, books[name]), default=0)
        rows = [[*map(tidy, row), *[None] * (width - len(row))] for row in books[name]]
        return find_table(Grid(f"{origin}, sheet {name!r}", rows, places, point_is_usual=False))

    tables = {}
    for name in books if wanted is None else ():
        with contextlib.suppress(InputError):
            tables[name] = table(name)
    if len(tables) > 1:
        raise InputError(
            f"{origin} has tables in several sheets ({listing(tables)}). Choose one with "
            "read_data(sheet=NAME), or --sheet NAME."
        )
    if tables:
        return next(iter(tables.values()))
    return table(wanted or max(books, key=lambda name: len(books[name])))


def _xlsx(origin: str, contents: bytes) -> dict[str, Rows]:
    import openpyxl

    def cells(computed: bool) -> dict[str, Rows]:
        book, count = {}, 0
        for page in openpyxl.load_workbook(
            io.BytesIO(contents), read_only=True, data_only=computed
        ).worksheets:
            page.reset_dimensions()
            book[page.title] = rows = list[list[Any]]()
            for row in page.iter_rows(values_only=True):
                check_cells(origin, count := count + max(len(row), 1))
                rows.append(list(row))
        return book

    book = cells(computed=True)
    # A formula has no value until a spreadsheet program has worked it out.
    if any(cell is None for rows in book.values() for row in rows for cell in row):
        for name, rows in cells(computed=False).items():
            for values, formulas in zip(book[name], rows, strict=True):
                for at, formula in enumerate(formulas):
                    if values[at] is None and str(formula).startswith("=") and '""' not in formula:
                        values[at] = "a formula that was never calculated"
    return book


def _xls(origin: str, contents: bytes) -> dict[str, Rows]:
    import xlrd

    book = xlrd.open_workbook(file_contents=contents, logfile=io.StringIO())
    check_cells(origin, sum(page.nrows * page.ncols for page in book.sheets()))

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    return {page.name: [list(map(value, row)) for row in page.get_rows()] for page in book.sheets()}
