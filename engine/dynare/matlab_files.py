"""The files that MATLAB code loads: .mat files, Octave's text files and tables of numbers."""

import io
import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from macrodiff.dynare.limits import MAX_MATLAB_ELEMENTS
from macrodiff.dynare.matlab_expressions import Unknown
from macrodiff.dynare.matlab_syntax import Unsupported
from macrodiff.dynare.matlab_values import Algebra, Value, check_shape, text
from macrodiff.dynare.source import read_bytes, read_text
from macrodiff.errors import InputError

_WRITES_PARAMS = re.compile(r"M_\.params[^=;\n]{0,200}=")
_SEPARATOR = re.compile(r"\s*+[,;]\s*|\s+")
_OCTAVE_ENTRY = re.compile(r"^# name: (\w+)\n# type: (?:global )?(.*)\n((?:#.*\n)*)([^#]*)", re.M)


class Folder:
    """MATLAB's present folder. It is unknown after a `cd` that could not be worked out."""

    def __init__(self, path: Path) -> None:
        self._path: Path | None = path
        self.written: set[str] = set()
        """The stems of the files that skipped lines would write. "*" stands for any."""

    def pwd(self, _: Algebra) -> str:
        if self._path is None:
            raise Unsupported("the folder has been changed by cd")
        return os.path.abspath(self._path)

    def load(self, algebra: Algebra, file: Value, *names: Value) -> Value:
        path = Path(self.pwd(algebra), text(file))
        if self.written & {"*", path.stem} or path.stem.endswith("_results"):
            raise Unsupported(f"{path.name} would be written by code that is not run")
        algebra.charge(1000)
        found, wanted = _loaded(path), [x for x in map(text, names) if not x.startswith("-")]
        return {name: found[name] for name in wanted} if wanted else found

    def code(self, name: str) -> str | None:
        """The text of the script or function of this name, if there is one."""
        if self._path is None or not os.path.isfile(path := self._path / f"{name}.m"):
            return None
        try:
            return read_text(path)
        except InputError as error:
            raise Unsupported(str(error).rstrip(".")) from None

    def sets_params(self, function: str) -> bool:
        code = re.sub("%.*", "", self.code(function) or "")
        is_global = any("M_" in line for line in re.findall(r"\bglobal\b.*", code))
        return "set_param_value" in code or (is_global and bool(_WRITES_PARAMS.search(code)))

    def note(self, word: str, arguments: Callable[[], list[str]], is_certain: bool) -> None:
        """Keep track of a skipped statement that changes the folder or writes a file."""
        try:
            named = arguments()[0] if word in ("cd", "save", "datatomfile") else ""
        except (Unsupported, IndexError):
            named = "*"
        if word == "cd":
            self._path = self._path / named if self._path and named != "*" and is_certain else None
        elif named:
            self.written.add("*" if named.startswith("-") else Path(named).stem)


def _loaded(path: Path) -> Value:
    """A struct of the file's variables, or the matrix of a table."""
    if not path.suffix:
        path = path.with_name(path.name + ".mat")
    try:
        contents = read_bytes(path)
        if contents.startswith(b"MATLAB 7.3"):
            return _from_hdf5(contents)
        if contents.startswith(b"MATLAB ") or (path.suffix == ".mat" and b"\0" in contents[:4]):
            return _from_mat(contents)
        lines = read_text(path) + "\n"
        return _from_octave(lines) if _OCTAVE_ENTRY.search(lines) else _table(lines)
    except InputError as error:
        raise Unsupported(str(error).rstrip(".")) from None
    except Unsupported:
        raise
    except Exception:  # Each library has errors of its own for a damaged file.
        raise Unsupported(f"{path.name} is damaged, or is no .mat file") from None


def _from_mat(contents: bytes) -> dict[str, Value]:
    import scipy.io

    check_shape(sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(io.BytesIO(contents))))
    found = scipy.io.loadmat(io.BytesIO(contents))
    return {name: _converted(x) for name, x in found.items() if not name.startswith("__")}


def _converted(value: Any) -> Value:
    if type(value) is np.ndarray and value.size <= MAX_MATLAB_ELEMENTS:
        if value.dtype.names and value.size == 1:
            return {name: _converted(value.flat[0][name]) for name in value.dtype.names}
        if value.dtype.kind == "U" and value.size == 1:
            return str(value.flat[0])
        if value.dtype.kind in "fiub" and value.ndim == 2:
            return value.astype(float)
        if value.dtype.kind == "O" and value.ndim == 2 and 1 in value.shape:
            return list(map(_converted, value.flat))
    return Unknown("it is of a kind that is not read from .mat files", -1)


def _from_hdf5(contents: bytes) -> dict[str, Value]:
    import h5py

    with h5py.File(io.BytesIO(contents)) as file:
        stored = [name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)]
        plain = [
            name
            for name in stored
            if file[name].attrs.get("MATLAB_class") == b"double"
            and isinstance(file[name], h5py.Dataset)
            and not (file[name].external or file[name].is_virtual)
        ]
        check_shape(sum(file[name].size for name in plain))
        return {name: _converted(file[name][()].T if name in plain else None) for name in stored}


def _from_octave(source: str) -> dict[str, Value]:
    entries = _OCTAVE_ENTRY.findall(source)
    if any(kind not in ("scalar", "matrix") or "ndims" in header for _, kind, header, _ in entries):
        raise Unsupported("only scalars and matrices are read from Octave's text files")
    return {name: _table(body) for name, _, _, body in entries}


def _table(source: str) -> np.ndarray:
    rows: list[list[float]] = []
    for number, line in enumerate(source.splitlines(), 1):
        line = re.split("%|# ", line)[0].strip(" \t,;")
        separators = {found.strip() for found in _SEPARATOR.findall(line)}
        try:
            row = [float(cell) for cell in _SEPARATOR.split(line) if line]
        except ValueError:
            raise Unsupported(f"line {number} of the file is not a row of numbers") from None
        if len(separators) > 1 and "," in separators:
            raise Unsupported(f"line {number} of the file mixes separators, or has decimal commas")
        if row and rows and len(row) != len(rows[0]):
            raise Unsupported(
                f"line {number} of the file has {len(row)} numbers, not {len(rows[0])}"
            )
        rows += [row] * bool(row)
    check_shape(sum(map(len, rows)))
    return np.array(rows, float, ndmin=2)
