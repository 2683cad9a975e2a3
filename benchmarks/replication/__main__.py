"""Compute every row, and replace the table in docs/replication.md.

If a row has not the verdict that it should have, the page is left alone and the exit status is 1.
"""

import argparse
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from benchmarks.replication import book, papers
from benchmarks.replication.rows import HEADER, Row
from macrodiff.runtime.files import write_atomically

PAGE = Path(__file__).parents[2] / "docs" / "replication.md"
TABLE = re.compile(r"(?m)^\| Model \|.*\n(?:\|.*\n)*")
SOURCES = {
    "[BHP](bhp.md)": papers.bhp,
    "[Kirkpatrick](kirkpatrick.md)": papers.kirkpatrick,
    "[RBA82](rba82.md)": papers.rba82,
    "[Keynesian](keynes.md)": papers.keynes,
    "[Klein](estimation.md#kleins-model-i), beside gretl": papers.klein,
    "[Boucekkine](book-solvers.md#boucekkines-example)": book.boucekkine,
    "[Money demand](book-solvers.md#terminal-conditions)": book.money_demand,
    "[Fuhrer-Moore](roots.md#the-fuhrer-moore-model)": book.fuhrer_moore,
    "[Hall-Taylor](control.md#the-hall-taylor-model)": book.hall_taylor,
    "[Chapter 11](book-solvers.md#terminal-conditions)": book.terminal_conditions,
    "[Chapter 12](control.md#two-experiments-on-world)": book.stable_manifold,
}


def regenerate(page: Path, sources: Mapping[str, Callable[[], Iterator[Row]]]) -> None:
    if not page.is_file() or not TABLE.search(page.read_text(encoding="utf-8")):
        sys.exit(f"{page} has no replication table to replace.")
    lines, unexpected = [HEADER], []
    for model, rows in sources.items():
        for at, row in enumerate(rows()):
            lines.append(row.line("" if at else model))
            print(lines[-1], flush=True)
            if row.matches != row.should_match:
                unexpected.append(row.line(model))
    if unexpected:
        sys.exit(
            "\n".join([f"These verdicts are unexpected, so {page} is unchanged:", *unexpected])
        )
    text = TABLE.sub(lambda _: "\n".join(lines) + "\n", page.read_text(encoding="utf-8"), count=1)
    write_atomically(page, text.encode())


if __name__ == "__main__":
    argparse.ArgumentParser(
        prog="python -m benchmarks.replication", description=__doc__
    ).parse_args()
    regenerate(PAGE, SOURCES)
