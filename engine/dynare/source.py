"""The text of a file, and the way back from expanded text to the place where it was written."""

import re
from bisect import bisect_right
from pathlib import Path
from typing import NamedTuple

from macrodiff.dynare.limits import MAX_FILE_BYTES
from macrodiff.errors import InputError, ModFileError
from macrodiff.runtime.encodings import decode

_ODD_SPACE = re.compile("[\f\v\xa0\u2000-\u200b\u202f\u205f\u3000\ufeff]")


class Place(NamedTuple):
    file: str
    line: int
    column: int

    def error(self, message: str) -> ModFileError:
        return ModFileError(message, *self)

    def moved(self, columns: int) -> "Place":
        return Place(self.file, self.line, self.column + columns)


class Fault(Exception):
    """An error at offset `at` of some text. Whoever knows the text makes it a ModFileError."""

    def __init__(self, message: str, at: int) -> None:
        super().__init__(message)
        self.message, self.at = message, at


class Source:
    """The macro processor's output: pieces of text, each with its origin."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.size = 0
        self.warnings: list[str] = []
        self._pieces: list[str] = []
        self._starts: list[int] = []
        self._origins: list[tuple[Place, bool]] = []

    def add(self, text: str, place: Place, *, copied: bool) -> None:
        """Append text that is `copied` from one line of a file, or else computed there."""
        self._pieces.append(text)
        self._starts.append(self.size)
        self._origins.append((place, copied))
        self.size += len(text)

    def text(self) -> str:
        return "".join(self._pieces)

    def place(self, at: int) -> Place:
        if not self.size:
            return Place(self.file, 1, 1)
        at = min(at, self.size - 1)
        piece = bisect_right(self._starts, at) - 1
        place, copied = self._origins[piece]
        return place.moved(at - self._starts[piece]) if copied else place

    def line_label(self, at: int) -> str:
        """`line 12`, with the file's name if it is an included one."""
        file, line, _ = self.place(at)
        return f"line {line}" if file == self.file else f"line {line} of {Path(file).name}"

    def warn(self, message: str, at: int) -> None:
        file, line, _ = self.place(at)
        self.warnings.append(f"{file}, line {line}: {message}")


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            reason = "it is not a regular file" if path.exists() else "there is no such file"
            raise OSError(reason)
        with path.open("rb") as stream:
            data = stream.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise InputError(f"Cannot read {path}: {reason}.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"Cannot read {path}: it is over the limit of {MAX_FILE_BYTES:,} bytes.")
    return data


def read_text(path: Path) -> str:
    """A file's text, with plain line ends and plain spaces."""
    text = decode(read_bytes(path)).lstrip("\ufeff").rstrip("\x1a\0\r\n")
    return _ODD_SPACE.sub(" ", text.replace("\r\n", "\n").replace("\r", "\n"))
