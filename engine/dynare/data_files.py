"""The data files that commands name."""

from pathlib import Path
from typing import Any

from macrodiff.data.reading import read_data
from macrodiff.dynare.options import plain
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import Option, Options
from macrodiff.errors import InputError

_EXTENSIONS = (".m", ".mat", ".xls", ".xlsx", ".csv")


def find_data(folder: Path, option: Option) -> Path:
    name = str(plain(option))
    for path in (folder / (name + ending) for ending in ("", *_EXTENSIONS)):
        if path.suffix and path.is_file():
            return path
    raise Fault(f"There is no data file {name!r} beside this file.", option.at)


def read_table(path: Path, options: Options, at: int) -> Any:
    if "xls_range" in options:
        raise Fault("xls_range is not supported.", options["xls_range"].at)
    sheet = str(plain(options["xls_sheet"])) if "xls_sheet" in options else None
    try:
        return read_data(path, sheet=sheet)
    except InputError as error:
        raise Fault(str(error), at) from None
