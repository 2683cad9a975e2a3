"""Print and write a run as it goes."""

import contextlib
import functools
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import macrodiff as md
from macrodiff.cli import output
from macrodiff.cli.run.folder import FORMAT, KIND, Folder
from macrodiff.cli.run.steps import carry_out
from macrodiff.cli.run.work import Results, Session, Sheet
from macrodiff.dynare.script import Step
from macrodiff.results.text import for_json, format_table

ROWS, COLUMNS = 60, 10
"""The most that is printed of a table that is also written."""


class Report:
    def __init__(
        self, about: dict[str, Any], folder: Folder | None, quiet: bool, charts: bool
    ) -> None:
        self._folder, self._quiet, self._charts = folder, quiet, charts
        self.index: dict[str, Any] = {
            "kind": KIND, "format": FORMAT, "version": md.__version__, **about,
            "status": "running", "error": None, "warnings": [], "steps": [], "files": {},
        }  # fmt: skip

    def run(self, open_session: Callable[[], Session]) -> None:
        """However it ends, the index tells how far it got."""
        index = self.index
        if self._folder:
            self._folder.start(index)
        try:
            with _recorded(index["warnings"]):
                session = open_session()
                for number, step in enumerate(session.script, 1):
                    self._step(session, number, step)
            index["status"] = "finished"
        except BaseException as error:
            index |= {"status": "failed", "error": str(error) or type(error).__name__}
            raise
        finally:
            if self._folder:
                self._folder.save(index)
        self._print(self._conclusion())

    def _step(self, session: Session, number: int, step: Step) -> None:
        entry: dict[str, Any] = {"number": number, "command": step.keyword, "file": step.file}
        entry |= {"line": step.line, "options": step.options, "status": "running", "warnings": []}
        self.index["steps"].append(entry)
        self._print(f"== {number}. {step.keyword} (line {step.line})")
        results, status = Results(), "failed"
        try:
            with _recorded(entry["warnings"]):
                try:
                    carry_out(session, step, results)
                finally:
                    entry |= {"facts": for_json(results.facts), "notes": results.notes}
                    self._show(step, results, entry["facts"])
                    self._write(step, results, entry)
            status = "skipped" if results.skipped else "done"
        finally:
            entry["status"] = status

    def _show(self, step: Step, results: Results, facts: dict[str, Any]) -> None:
        if not step.options.get("noprint"):
            for sheet in results.tables.values():
                if sheet.printed:
                    self._print(f"{sheet.title}\n{_text(sheet, bool(self._folder))}\n")
        for name, value in facts.items():
            shown = (
                f"{value:.9g}" if isinstance(value, float) else "none" if value is None else value
            )
            self._print(f"{name.replace('_', ' ').capitalize()}: {shown}")
        self._print("".join(f"{note}\n" for note in results.notes))

    def _write(self, step: Step, results: Results, entry: dict[str, Any]) -> None:
        if not self._folder:
            return
        place, writers = f"{entry['number']:02d}_{step.keyword}", {}
        tables, charts = {}, {}
        for name, sheet in results.tables.items():
            file = tables[name] = f"{place}/{name}.csv"
            writers[file] = functools.partial(_write_table, sheet)
        formats = str(step.options.get("graph_format", ""))
        if self._charts and not step.options.get("nograph") and "none" not in formats:
            for name, draw in results.charts.items():
                ending = "pdf" if "pdf" in formats else "png"
                file = charts[name] = f"{place}/{_short(name)}.{ending}"
                writers[file] = functools.partial(output.write_chart, draw=draw)
        self._folder.add(self.index, writers)
        entry |= {"tables": tables, "charts": charts}

    def _conclusion(self) -> str:
        steps = self.index["steps"]
        skipped = [f"{x['command']} (line {x['line']})" for x in steps if x["status"] == "skipped"]
        text = f"Carried out {len(steps) - len(skipped)} of the file's {len(steps)} commands."
        text += f" Skipped: {', '.join(skipped)}." * bool(skipped)
        return text + (f" The results are in {self._folder.path}." if self._folder else "")

    def _print(self, text: str) -> None:
        if not self._quiet:
            print(text, flush=True)


@contextlib.contextmanager
def _recorded(messages: list[str]) -> Iterator[None]:
    """Each warning is shown at once, and kept."""

    def record(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in messages:
            messages.append(str(message))
            print(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", md.MacrodiffWarning)
        warnings.showwarning = record
        yield


def _text(sheet: Sheet, cut: bool) -> str:
    """Wide tables are printed in blocks of columns. Rounding errors are printed as zero."""
    frame, blocks = sheet.frame, []
    values = frame.to_numpy(float)
    values = values * ~(
        abs(values) < 1e-13 * np.fmin(np.fmax.reduce(abs(values), None, initial=0), 1)
    )
    corner = " ".join(filter(None, frame.index.names))
    rows = [" ".join(map(str, x)) if isinstance(x, tuple) else x for x in frame.index]
    shown = min(frame.shape[1], 2 * COLUMNS) if cut else frame.shape[1]
    for part in (slice(first, first + COLUMNS) for first in range(0, shown, COLUMNS)):
        columns = list(map(str, frame.columns[part]))
        blocks.append(format_table(corner, rows, columns, values[:, part], ROWS if cut else None))
    rest = frame.shape[1] - shown
    return "\n\n".join(blocks) + f"\n... and {rest} more columns" * bool(rest)


def _short(name: str) -> str:
    """A long name loses its middle, where it has no number that tells it from others."""
    name = re.sub(r"[^\w-]", "_", name)
    return name if len(name) <= 60 else name[:50] + name[-10:]


def _write_table(sheet: Sheet, path: Path) -> None:
    frame = sheet.frame
    labels = frame.index if frame.index.nlevels > 1 else zip(frame.index)
    rows = ([*label, *row.tolist()] for label, row in zip(labels, frame.to_numpy(), strict=True))
    output.write_csv(path, [*frame.index.names, *frame.columns], rows)
