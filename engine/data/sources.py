"""Any source of data as a sheet. A file's kind is told by its contents, not by its name."""

import gzip
import io
import os
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from macrodiff.data.delimited import read_delimited
from macrodiff.data.layout import find_table
from macrodiff.data.sheet import MAX_BYTES, Sheet, check_cells, tidy
from macrodiff.data.workbooks import read_workbook
from macrodiff.errors import InputError, MacrodiffError, suggestion


def open_sheet(source: Any, sheet: str | None) -> Sheet:
    if not isinstance(source, str | os.PathLike):
        return _from_frame("The data", _as_frame(source))
    origin = os.fspath(source)
    try:
        contents = _contents(Path(origin).expanduser())
        if contents.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return read_workbook(origin, contents, sheet)
        if sheet is not None:
            raise InputError(f"{origin} is no Excel file, so it has no sheet {sheet!r}.")
        if contents.startswith(b"PAR1"):
            return _from_parquet(origin, contents)
        if origin.lower().endswith(".mat") or contents.startswith(b"MATLAB "):
            return _from_matlab(origin, contents)
    except MacrodiffError:
        raise
    except Exception as error:  # Each library has errors of its own for a damaged file.
        raise InputError(
            f"Cannot read {origin}: {getattr(error, 'strerror', None) or error}"
        ) from error
    return find_table(read_delimited(origin, contents))


def _contents(path: Path) -> bytes:
    if not path.exists():
        nearby = [file.name for file in path.parent.glob("*.*")] if path.parent.is_dir() else []
        hint = suggestion(path.name, nearby)
        raise InputError(f"There is no file {path}.{hint * hint.startswith(' Did')}")
    with open(path, "rb") as file:
        contents = file.read(MAX_BYTES + 1)
    if contents.startswith(b"\x1f\x8b") and len(contents) <= MAX_BYTES:
        contents = gzip.GzipFile(fileobj=io.BytesIO(contents)).read(MAX_BYTES + 1)
    if len(contents) > MAX_BYTES:
        raise InputError(f"{path} has over {MAX_BYTES:,} bytes, which is the limit.")
    return contents


def _as_frame(source: Any) -> Any:
    import pandas as pd

    if isinstance(source, pd.Series):
        return source.to_frame()
    if hasattr(source, "to_pandas"):
        source = source.to_pandas()
    if not isinstance(source, pd.DataFrame) and hasattr(source, "keys"):
        columns = {k: v if isinstance(v, pd.Series) else np.asarray(v) for k, v in source.items()}
        try:
            source = pd.DataFrame(columns)
        except ValueError as error:
            raise InputError(
                f"Each series of the data needs one value a period: {error}."
            ) from None
    if not isinstance(source, pd.DataFrame):
        raise InputError(
            f"The data must be a file, a DataFrame or a dict, not {type(source).__name__}."
        )
    return source


def _from_frame(origin: str, frame: Any) -> Sheet:
    """An index that is not just 0, 1, 2 becomes the first column."""
    import pandas as pd

    check_cells(origin, frame.size)
    if not frame.size:
        raise InputError(f"{origin} is empty.".replace("data is", "data are"))

    def cells(column: Any) -> Any:
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
            return column.to_numpy()
        return [None if pd.isna(cell) is True else tidy(cell) for cell in column.tolist()]

    names = [tidy(str(name)) or "" for name in frame.columns]
    columns = [cells(frame.iloc[:, at]) for at in range(len(names))]
    index = frame.index
    if index.name or not index.equals(pd.RangeIndex(len(frame))):
        labels = [index.get_level_values(level) for level in range(index.nlevels)]
        names = [str(level.name) if index.nlevels > 1 else "" for level in labels] + names
        columns = [*map(cells, labels), *columns]
    return Sheet(origin, names, columns, [f"row {number}" for number in range(1, len(frame) + 1)])


def _from_parquet(origin: str, contents: bytes) -> Sheet:
    import pandas as pd
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(io.BytesIO(contents))
    check_cells(origin, file.metadata.num_rows * file.metadata.num_columns)
    return _from_frame(origin, pd.read_parquet(io.BytesIO(contents)))


def _from_matlab(origin: str, contents: bytes) -> Sheet:
    """As in Dynare, each series is a vector. They may also be the fields of a struct."""
    import pandas as pd

    if contents.startswith(b"MATLAB 7.3"):
        import h5py

        with h5py.File(io.BytesIO(contents)) as file:
            arrays = {
                k: v
                for k, v in file.items()
                if v.attrs.get("MATLAB_class") in (b"double", b"single")
            }
            check_cells(origin, sum(array.size for array in arrays.values()))
            found = {name: np.squeeze(array) for name, array in arrays.items()}
    else:
        import scipy.io

        check_cells(
            origin, sum(np.prod(shape) for _, shape, _ in scipy.io.whosmat(io.BytesIO(contents)))
        )
        found = scipy.io.loadmat(io.BytesIO(contents), simplify_cells=True)
    fields = {k: v for item in found.values() if isinstance(item, dict) for k, v in item.items()}
    vectors = {
        k: v
        for k, v in (fields | found).items()
        if isinstance(v, np.ndarray) and v.ndim == 1 and len(v) > 1
    }
    if not vectors:
        raise InputError(f"{origin} holds no vectors. Save each series as a variable of its own.")
    length = Counter(map(len, vectors.values())).most_common(1)[0][0]
    sheet = _from_frame(
        origin, pd.DataFrame({k: v for k, v in vectors.items() if len(v) == length})
    )
    return sheet._replace(
        unusable={
            k: f"it has {len(v)} values, and most series have {length}"
            for k, v in vectors.items()
            if len(v) != length
        }
    )
