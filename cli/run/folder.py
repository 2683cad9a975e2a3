"""The folder of a run. Its index says which files are the run's own, and so may be replaced."""

import contextlib
import hashlib
import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import macrodiff as md
from macrodiff.cli import output

FORMAT, KIND, INDEX = 1, "macrodiff run", "index.json"
_OWN = re.compile(r"\d+_\w+/[\w-]+\.(csv|png|pdf)")


class Folder:
    """Opening it removes the files of the run before, and no others."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if path.exists() and not path.is_dir():
            raise md.InputError(f"Cannot write to {path}: it is not a folder.")
        self._stale = self._earlier_files()
        with _reporting(path):
            path.mkdir(parents=True, exist_ok=True)

    def start(self, index: dict[str, Any]) -> None:
        """The old files stay listed until they are gone, in case this run is killed."""
        self.save(index | {"files": self._stale})
        for name in self._stale:
            with _reporting(self.path / name):
                (self.path / name).unlink(missing_ok=True)
            with contextlib.suppress(OSError):  # It holds other files.
                (self.path / name).parent.rmdir()
        self.save(index)

    def save(self, index: Mapping[str, Any]) -> None:
        from macrodiff.results.text import for_json

        output.write(self.path / INDEX, json.dumps(for_json(dict(index)), indent=1).encode())

    def add(self, index: dict[str, Any], writers: Mapping[str, Callable[[Path], None]]) -> None:
        """The files are listed before they are written, and get their digests afterwards."""
        for target in (self.path / name for name in writers):
            if target.exists() or target.is_symlink():
                raise md.InputError(f"{target} is not from a run. Move it, or use another folder.")
        index["files"] |= dict.fromkeys(writers)
        self.save(index)
        for name, write in writers.items():
            with _reporting(self.path / name):
                (self.path / name).parent.mkdir(exist_ok=True)
                write(self.path / name)
                index["files"][name] = _digest(self.path / name)

    def _earlier_files(self) -> dict[str, str | None]:
        file = self.path / INDEX
        if not file.exists():
            return {}
        try:
            index = json.loads(file.read_bytes()) if file.is_file() else {}
            kind, version, files = index["kind"], index["format"], dict(index["files"])
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            kind, version, files = None, None, {}
        if kind != KIND or not all(_OWN.fullmatch(str(name)) for name in files):
            raise md.InputError(f"{file} is from something else. Choose another folder.")
        if version != FORMAT:
            raise md.InputError(f"{file} has the format {version}. Choose another folder.")
        for name, digest in files.items():
            target = self.path / name
            with _reporting(target):
                if target.is_file() and digest not in (None, _digest(target)):
                    raise md.InputError(
                        f"{target} has been changed since the last run wrote it. Move it, or "
                        "choose another folder."
                    )
        return files


def _digest(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextlib.contextmanager
def _reporting(path: Path) -> Any:
    try:
        yield
    except OSError as error:
        raise md.InputError(f"Cannot write {path}: {error.strerror}.") from error
