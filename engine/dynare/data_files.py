"""The data files that commands name."""

import os
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from macrodiff.dynare.contents import Contents
from macrodiff.dynare.matlab import MatlabReader
from macrodiff.dynare.matlab_expressions import Unknown
from macrodiff.dynare.options import plain
from macrodiff.dynare.source import Fault, read_text
from macrodiff.dynare.statements import Option, Options
from macrodiff.dynare.workspace import Workspace
from macrodiff.errors import InputError
from macrodiff.model.blueprint import EXOGENOUS, PARAM, VARIABLE

_EXTENSIONS = ("", ".m", ".mat", ".xls", ".xlsx", ".csv")


def find_data(contents: Contents, option: Option, written: set[str]) -> Path:
    """`written` holds the stems of files that skipped MATLAB code would write."""
    name = str(plain(option))
    if Path(name).stem in written:
        raise Fault(
            f"The data file {name!r} would be written by an earlier line, which is skipped.",
            option.at,
        )
    for path in (contents.path.parent / (name + ending) for ending in _EXTENSIONS):
        if os.path.isfile(path):
            return path
    raise Fault(f"There is no data file {name!r} beside this file.", option.at)


def read_table(contents: Contents, path: Path, options: Options, at: int) -> Any:
    from macrodiff.data.reading import read_data

    if "xls_range" in options:
        raise Fault(
            "xls_range is not supported. Keep only the data in the sheet.", options["xls_range"].at
        )
    sheet = str(plain(options["xls_sheet"])) if "xls_sheet" in options else None
    try:
        return read_data(
            _assigned(contents, path, at) if path.suffix.lower() == ".m" else path, sheet=sheet
        )
    except InputError as error:
        raise Fault(str(error), at) from None


def _assigned(contents: Contents, path: Path, at: int) -> Any:
    """The vectors that a .m file assigns."""
    import pandas as pd

    reader = MatlabReader(Workspace(contents))
    reader.run_text(read_text(path), at, path.name)
    for name, value in reader.variables.items():
        if isinstance(value, Unknown) and contents.symbols.find(name, at):
            raise Fault(f"In {path.name}, {name!r} cannot be worked out: {value.reason}.", at)
    vectors = {
        name: reader.algebra.numbers(value).ravel()
        for name, value in reader.variables.items()
        if isinstance(value, np.ndarray) and 1 in value.shape and value.dtype.kind != "c"
    }
    lengths = {len(x) for name, x in vectors.items() if contents.symbols.find(name, at)}
    lengths = lengths or set(dict(Counter(map(len, vectors.values())).most_common(1)))
    if len(lengths) != 1:
        raise Fault(f"{path.name} must assign vectors of one length.", at)
    table = pd.DataFrame({name: x for name, x in vectors.items() if len(x) in lengths})
    start = reader.variables.get("INIT__")
    if isinstance(start, str) and re.fullmatch(r"\d{4}(Q[1-4]|M(0?[1-9]|1[0-2])|Y)", start):
        first = start.rstrip("Y").replace("M", "-")
        table.index = pd.period_range(first, periods=len(table), freq=start[4])
    return table


def load_values(workspace: Workspace, path: Path, at: int) -> None:
    """What save_params_and_steady_state wrote: names, each with its value."""
    try:
        words = read_text(path).split()
    except InputError as error:
        raise Fault(str(error), at) from None
    if not words:
        raise Fault(f"{path.name} is empty.", at)
    for name, word in zip(words[::2], [*words[1::2], ""], strict=False):
        try:
            node = workspace.graph.constant(float(word))
        except ValueError:
            raise Fault(f"In {path.name}, {name[:40]!r} is not followed by a number.", at) from None
        kind, position, _ = workspace.symbols.find(name, at) or ("", 0, 0)
        if kind == PARAM:
            workspace.assign_param(name, node, at)
        elif kind in (VARIABLE, EXOGENOUS):
            (workspace.variables if kind == VARIABLE else workspace.exogenous)[position] = node
        elif not name.startswith("AUX_"):
            workspace.contents.source.warn(f"{name[:40]!r} in {path.name} is not declared.", at)
