"""Plain-text tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def format_table(
    corner: str, rows: Sequence[Any], columns: Sequence[str], values: np.ndarray, most: int | None
) -> str:
    """A row label and right-aligned numbers on each line. Rows beyond `most` are left out."""
    shown = len(rows) if most is None else min(len(rows), most)
    cells = [[corner, *columns]]
    cells += [[str(rows[at]), *map(_number, values[at])] for at in range(shown)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])])
        for line in cells
    ]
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


def _number(value: float) -> str:
    return f"{value + 0.0:.6g}"
