"""Print results, and write them to files atomically."""

import io
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import macrodiff as md
from macrodiff.runtime.sheets import write as write
from macrodiff.runtime.sheets import write_csv as write_csv

TABLE_SUFFIXES = (".csv", ".txt", "")
CHART_SUFFIXES = (".png", ".pdf", ".svg")


def check_targets(
    table: Path | None, chart: Path | None = None, tables: Sequence[str] = TABLE_SUFFIXES
) -> None:
    """Refuse an unusable output before the work, not after it."""
    for path, suffixes in ((table, tables), (chart, CHART_SUFFIXES)):
        if path is None:
            continue
        if path.is_dir():
            raise md.InputError(f"Cannot write {path}: it is a folder.")
        if not path.parent.is_dir():
            raise md.InputError(f"Cannot write {path}: there is no folder {path.parent}.")
        if path.suffix.lower() not in suffixes:
            endings = " or ".join(filter(None, suffixes))
            raise md.InputError(f"Cannot write {path}: its name must end in {endings}.")


def print_json(content: Any) -> None:
    from macrodiff.results.text import for_json

    print(json.dumps(for_json(content)))


def write_chart(path: Path, draw: Callable[[], Any]) -> None:
    """Save the figure that `draw` makes. It needs no display."""
    import matplotlib

    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    chart, figure = io.BytesIO(), draw()
    try:
        figure.savefig(chart, format=path.suffix[1:].lower(), dpi=120)
    finally:
        plt.close(figure)
    write(path, chart.getvalue())


def columns_of(result: Any, names: Sequence[str] | None = None) -> dict[str, Any]:
    """A steady state's or a path's numbers, by the label of each scalar."""
    import numpy as np

    from macrodiff.model.names import Names

    leading = isinstance(result, md.Path)
    columns: dict[str, Any] = {}
    for name in names or result:
        values = np.asarray(result[name])
        labels = Names("variable", {name: values.shape[leading:]}).labels
        flat = values.reshape((*values.shape[:leading], -1)).T
        columns.update(zip(labels, flat.tolist(), strict=True))
    return columns


def report_path(
    path: "md.Path", names: list[str] | None, out: Path | None, plot: Path | None, as_json: bool
) -> None:
    import numpy as np

    from macrodiff.results.text import format_table

    columns, periods = columns_of(path, names), range(1, path.periods + 1)
    if out:
        write_csv(out, ["period", *columns], zip(periods, *columns.values(), strict=True))
    if plot:
        write_chart(plot, lambda: path.plot(names))
    if as_json:
        print_json({"periods": list(periods), "variables": columns})
    elif not out and names:
        print(
            format_table("period", periods, list(columns), np.transpose([*columns.values()]), None)
        )
    elif not out:
        print(path.summary(most=None))
