"""A run on disk: `run.json`, `totals.nc`, and a NetCDF file of paths for each chunk.

Each file is replaced atomically, and `totals.nc` last. It says how many draws are done, so a run
that is killed at any moment resumes from there.
"""

import contextlib
import io
import json
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from macrodiff.errors import InputError, listing
from macrodiff.montecarlo.identity import differences
from macrodiff.montecarlo.totals import Totals
from macrodiff.runtime.files import write_atomically

FORMAT, VERSION = "macrodiff-draws", 1
_OPTIONAL = ("trend",)
"""Entries of `run.json` that a run of this version may lack."""
_CHUNK = re.compile(r"(\d+)-(\d+)\.nc")
_BY_PERIOD = ("period", "variable")
_DIMENSIONS = {
    "frame": _BY_PERIOD,
    "tally_count": ("group",),
    "tally_by_period": ("group", "power", *_BY_PERIOD),
    "tally_pooled": ("group", "pooled_sum", "variable"),
    "tally_cross": ("variable", "other_variable"),
    "histogram_counts": (*_BY_PERIOD, "bin"),
    "histogram": (*_BY_PERIOD, "end"),
    "failures": ("failure",),
}


class Store:
    def __init__(self, folder: Any) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"The folder of a run must be a path, not {type(folder).__name__}.")
        self.folder = Path(folder).expanduser().absolute()
        self._run, self._totals = self.folder / "run.json", self.folder / "totals.nc"
        self._chunks = self.folder / "draws"

    def description(self) -> dict[str, Any]:
        """The contents of `run.json`."""
        if not self._run.is_file():
            raise InputError(f"{self.folder} holds no stochastic run: it has no run.json.")
        try:
            found = json.loads(self._run.read_bytes())
        except ValueError:
            found = None
        if not isinstance(found, dict) or found.get("format") != FORMAT or "run" not in found:
            raise InputError(f"{self._run} is damaged, or is not from a stochastic run.")
        if found.get("version") != VERSION:
            raise InputError(
                f"{self._run} has format version {found.get('version')!r}, and this release of "
                f"macrodiff reads version {VERSION}. Upgrade macrodiff."
            )
        return found["run"]

    def check(self, run: dict[str, Any]) -> None:
        """Refuse a folder of another run, or one in which other files would be lost."""
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"Cannot write the run to {self.folder}: it is not a folder.")
        if self._run.exists():
            stored = self.description()
            wanted = {key: run[key] for key in run if key in stored or key not in _OPTIONAL}
            if found := differences(stored, json.loads(json.dumps(wanted))):
                raise InputError(
                    f"{self.folder} holds another run, which differs in {listing(found, 6)}. "
                    "Choose a new folder, or repeat that run's settings to resume it."
                )
            return
        names = (self._totals.name, self._chunks.name)
        if taken := [name for name in names if (self.folder / name).exists()]:
            raise InputError(
                f"{self.folder} holds {listing(taken)} from something else. Choose a new folder."
            )

    def check_space(self, needed: float) -> None:
        existing = next(path for path in (self.folder, *self.folder.parents) if path.exists())
        free = shutil.disk_usage(existing).free
        if needed > free:
            raise InputError(
                f"The run needs about {needed / 1e9:,.1f} GB in {self.folder}, and "
                f"{free / 1e9:,.1f} GB is free. Keep fewer variables, or only summaries "
                "(keep=False, --summaries-only)."
            )

    @contextlib.contextmanager
    def writing(self, run: dict[str, Any]) -> Iterator[None]:
        """Own the folder, and clear away what a killed run left beyond its last totals."""
        from macrodiff import __version__

        with _explaining(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
        with _locked(self.folder):
            with _explaining(self.folder):
                if not self._run.exists():
                    header = {"format": FORMAT, "version": VERSION, "macrodiff": __version__}
                    text = json.dumps(header | {"run": run}, indent=1)
                    write_atomically(self._run, text.encode())
                done = self.draws_done()
                stale = [file for draws, file in self._chunk_files() if draws.start >= done]
                stale += [
                    *self.folder.glob(".totals.nc.*.part"),
                    *self._chunks.glob(".*.nc.*.part"),
                ]
                for file in stale:
                    file.unlink()
            yield

    def draws_done(self) -> int:
        if not self._totals.exists():
            return 0
        with _opened(self._totals) as found:
            return int(found["effort_draws"])

    def totals(self, run: dict[str, Any]) -> Totals | None:
        if not self._totals.exists():
            return None
        with _opened(self._totals) as found:
            arrays = {str(name): array.values for name, array in found.data_vars.items()}
            return Totals.from_flat(arrays, list(run["events"]))

    def save_totals(self, totals: Totals, labels: tuple[str, ...]) -> None:
        def dimensions(name: str, array: np.ndarray) -> tuple[str, ...]:
            own = tuple(f"{name}_axis_{axis}" if axis else "group" for axis in range(array.ndim))
            return _DIMENSIONS.get(name) or _DIMENSIONS.get(name.partition("_")[0], own)

        arrays = totals.flat()
        contents = {name: (dimensions(name, array), array) for name, array in arrays.items()}
        _write(self._totals, contents, {"variable": list(labels)})

    def save_paths(
        self, draws: range, values: np.ndarray, params: np.ndarray, labels: list[tuple[str, ...]]
    ) -> None:
        """`values` are by variable, draw and period, and `labels` name them and the `params`."""
        with _explaining(self.folder):
            self._chunks.mkdir(exist_ok=True)
        contents = {"paths": (("variable", "draw", "period"), values)}
        indices = {"variable": list(labels[0]), "draw": draws}
        indices["period"] = range(1, values.shape[2] + 1)
        if labels[1]:
            contents["params"] = (("parameter", "draw"), params)  # type: ignore[assignment]
            indices["parameter"] = list(labels[1])
        _write(self._chunks / f"{draws[0]:010d}-{draws[-1]:010d}.nc", contents, indices)

    def read(self, array: str, rows: slice, count: int) -> np.ndarray:
        """Some rows of the `paths` or the `params`, for all `count` draws."""
        whole = np.empty(0)
        for draws, file in self.complete_chunks(count):
            with _opened(file) as found:
                part = found[array][rows].values
                if draws.start == 0:
                    whole = np.empty((len(part), count, *part.shape[2:]))
                whole[:, draws.start : draws.stop] = part
        return whole

    def complete_chunks(self, count: int) -> list[tuple[range, Path]]:
        """The files of the first `count` draws, none of which may be missing."""
        files, reached = [item for item in self._chunk_files() if item[0].start < count], 0
        for draws, _ in [*files, (range(count, count), None)]:
            if draws.start != reached:
                raise InputError(f"{self._chunks} lacks the file that starts with draw {reached}.")
            reached = draws.stop
        return files

    def _chunk_files(self) -> list[tuple[range, Path]]:
        names = (_CHUNK.fullmatch(file.name) for file in sorted(self._chunks.glob("*.nc")))
        return [(range(int(n[1]), int(n[2]) + 1), self._chunks / n[0]) for n in names if n]


def _write(file: Path, contents: dict[str, Any], indices: dict[str, Any]) -> None:
    import xarray as xr

    packed: Any = io.BytesIO()
    dataset = xr.Dataset(contents, indices, {"format": FORMAT, "version": VERSION})
    dataset.to_netcdf(packed, engine="h5netcdf")
    with _explaining(file):
        write_atomically(file, packed.getbuffer())


@contextlib.contextmanager
def _opened(file: Path) -> Iterator[Any]:
    import xarray as xr

    try:
        with xr.open_dataset(file, engine="h5netcdf") as dataset:
            yield dataset
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"Cannot read {file}, which may be damaged: {error}") from error


@contextlib.contextmanager
def _explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system drops the lock when a process dies. Windows and some file systems have none."""
    with contextlib.ExitStack() as stack:
        try:
            import fcntl

            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Another process is writing the run in {folder}.") from None
        except (ImportError, OSError):
            pass
        yield
