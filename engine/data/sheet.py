"""A table of cells as it was found, before any is taken for a number or a date."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from macrodiff.errors import InputError

MAX_BYTES, MAX_CELLS = 200_000_000, 20_000_000


class Grid(NamedTuple):
    """All the rows of a file, titles and notes too. A cell is text, a number, a date or None."""

    origin: str
    rows: list[list[Any]]
    places: list[str]  # Of the rows, such as "line 7".
    point_is_usual: bool = True
    """Whether a file of this kind can be trusted to mean a fraction by 1.234."""


class Sheet(NamedTuple):
    """Named columns of one length."""

    origin: str
    names: list[str]
    columns: list[Sequence[Any]]
    places: list[str]
    point_is_usual: bool = True
    unusable: Mapping[str, str] = MappingProxyType({})
    """Series that the source holds but the sheet cannot, with the reason."""

    def fault(self, row: int, message: str) -> InputError:
        return InputError(f"{self.origin}, {self.places[row]}: {message}")


def check_cells(origin: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{origin} has over {MAX_CELLS:,} cells, which is the limit.")


def tidy(cell: Any) -> Any:
    """Text without stray spaces, and None for a blank."""
    if not isinstance(cell, str):
        return cell
    return " ".join(cell.replace("\ufeff", "").replace("\u200b", "").split()) or None
