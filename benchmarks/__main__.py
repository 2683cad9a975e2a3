"""Run the commands on the benchmark page, and replace the tables that follow each of them.

The page's commands take the outside files from MACRODIFF_MMB, MACRODIFF_DSGE, MACRODIFF_FRBUS and
MACRODIFF_FRBUS_DATA.
"""

import argparse
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from macrodiff.runtime.files import write_atomically

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs" / "benchmarks.md"
_COMMAND = re.compile(r"(?m)^`python (-m benchmarks\..*)`$")
_TABLE = re.compile(r"(?m)(?:^\|.*\n)+")


def with_tables(page: str, command: str, printed: str) -> str:
    """The page with the tables that a command printed. The text around them stays."""
    parts, tables = _COMMAND.split(page), _TABLE.findall(printed)
    at = parts.index(command) + 1
    if len(tables) != (expected := len(_TABLE.findall(parts[at]))):
        raise SystemExit(f"{command} printed {len(tables)} tables, and the page has {expected}.")
    parts[at] = _TABLE.sub(lambda _: tables.pop(0), parts[at])
    return "".join(f"`python {part}`" if n % 2 else part for n, part in enumerate(parts))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", default="", help="run the commands that hold this text")
    only = parser.parse_args().only
    commands = [text for text in _COMMAND.findall(PAGE.read_text("utf-8")) if only in text]
    if not commands:
        parser.error(f"No command on the page holds {only!r}.")
    if unset := {x for x in re.findall(r"\$(\w+)", " ".join(commands)) if x not in os.environ}:
        parser.error(f"Set {', '.join(sorted(unset))}, or choose commands with --only.")
    for command in commands:
        print(f"python {command}", flush=True)
        arguments = [sys.executable, *map(os.path.expandvars, shlex.split(command))]
        run = subprocess.run(arguments, cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True)
        print(run.stdout)
        write_atomically(PAGE, with_tables(PAGE.read_text("utf-8"), command, run.stdout).encode())


if __name__ == "__main__":
    main()
