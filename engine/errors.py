"""The errors that macrodiff raises. Each message says what to fix."""

import difflib
from collections.abc import Iterable
from typing import Any


class MacrodiffError(Exception):
    """Base class of every error that is about a model, a scenario or a solve."""


class MacrodiffWarning(UserWarning):
    """Something was skipped or assumed that the user should know about."""


class InputError(MacrodiffError, ValueError):
    """An argument, scenario or file that cannot be used."""


class ModelError(MacrodiffError, ValueError):
    """The equations do not form a usable model."""


class UnknownNameError(InputError, KeyError, AttributeError):
    """A name that the model does not declare."""

    def __str__(self) -> str:
        return str(self.args[0])


class ModFileError(ModelError):
    """A fault at a known place in a .mod file. Lines and columns count from 1."""

    def __init__(self, message: str, file: str, line: int, column: int) -> None:
        super().__init__(message, file, line, column)
        self.file, self.line, self.column = file, line, column

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}, column {self.column}: {self.args[0]}"


class SolveError(MacrodiffError):
    """A solve failed. `last_iterate` holds the values at which it stopped, by name."""

    def __init__(self, message: str, status: Any = None, last_iterate: Any = None) -> None:
        super().__init__(message)
        self.status = status
        self.last_iterate = last_iterate


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest known names."""
    names = list(known)
    wanted = str(name).lower()
    nearest = [other for other in names if other.lower() == wanted]
    if not nearest:
        lowered = {other.lower(): other for other in names}
        nearest = [lowered[match] for match in difflib.get_close_matches(wanted, lowered)]
    if nearest:
        return f" Did you mean {' or '.join(map(repr, nearest))}?"
    return f" Known names: {listing(names)}." if names else " There are none."


def unknown_name(kind: str, name: object, known: Iterable[str]) -> UnknownNameError:
    return UnknownNameError(f"Unknown {kind} {name!r}.{suggestion(name, known)}")


def listing(items: Iterable[str], most: int = 12) -> str:
    """Join items with commas, cutting a long list short."""
    texts = list(items)
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
