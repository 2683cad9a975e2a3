"""Plain-text tables."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

Rows = dict[str, tuple[tuple[str, ...], tuple[str, ...]]]
"""By a line of text: the cells of its table's head, and its own."""

_recorded: ContextVar[Rows | None] = ContextVar("recorded", default=None)


@contextmanager
def recorded_rows() -> Iterator[Rows]:
    """The lines of the tables that are formatted meanwhile, so that none has to be parsed."""
    rows: Rows = {}
    token = _recorded.set(rows)
    try:
        yield rows
    finally:
        _recorded.reset(token)


def format_table(
    corner: str,
    rows: Sequence[Any],
    columns: Sequence[str],
    values: np.ndarray,
    most: int | None,
    missing: str = "nan",
) -> str:
    """A row label and right-aligned numbers on each line. Rows beyond `most` are left out."""
    shown = len(rows) if most is None else min(len(rows), most)
    cells = [[corner, *columns]]
    cells += [[str(rows[at]), *(_number(x, missing) for x in values[at])] for at in range(shown)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])])
        for line in cells
    ]
    if (recorded := _recorded.get()) is not None:
        for text, line in zip(lines, cells, strict=True):
            recorded[text] = (tuple(cells[0]), tuple(line))
    if shown < len(rows):
        lines.append(f"... and {len(rows) - shown} more")
    return "\n".join(lines)


def for_json(value: Any) -> Any:
    """Lists for arrays, dicts for tables, and None for NaN and infinity, which JSON lacks."""
    if hasattr(value, "to_pandas"):
        return for_json(value.to_pandas().T.to_dict())
    if isinstance(value, dict):
        return {str(name): for_json(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(item) for item in value]
    if hasattr(value, "tolist"):
        return for_json(value.tolist())
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _number(value: float | str, missing: str) -> str:
    if isinstance(value, str):
        return value
    return missing if np.isnan(value) else f"{value + 0.0:.6g}"
