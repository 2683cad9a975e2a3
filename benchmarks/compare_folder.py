"""Run every .mod file in some folders through Dynare and through macrodiff, and compare.

Both sides' results are kept in the cache, and only missing ones are computed unless you ask.
Dynare runs the MATLAB code in the files, so give it only files that you trust.
"""

import argparse
import json
import shutil
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from benchmarks.comparison import classes, dynare_side, our_side
from benchmarks.measure import print_header, print_row
from macrodiff.runtime.files import write_atomically


class File(NamedTuple):
    folder: Path
    source: Path

    @property
    def name(self) -> Path:
        return self.source.relative_to(self.folder.parent)


def run_dynare(files: list[File], cache: Path, cpu_seconds: int) -> None:
    for folder in {file.folder for file in files}:
        ignored = shutil.ignore_patterns(".git")
        shutil.copytree(folder, cache / "copies" / folder.name, ignore=ignored, dirs_exist_ok=True)
    jobs = [(cache / "copies" / file.name, cache / "dynare" / file.name) for file in files]
    dynare_side.record(jobs, cpu_seconds)


def class_of(file: File, cache: Path, redo: str | None) -> tuple[str, str]:
    theirs, kept = dynare_side.read(cache / "dynare" / file.name), cache / "ours" / file.name
    kept = kept.with_suffix(".json")
    if kept.exists() and redo in (None, "unsettled"):
        found = classes.classify(theirs, our_side.Outcome(**json.loads(kept.read_text())))
        if redo is None or found[0] in (classes.AGREES, classes.FAILS):
            return found
    ours = our_side.compare(file.source, theirs.results)
    kept.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(kept, json.dumps(ours._asdict()).encode())
    return classes.classify(theirs, ours)


def print_table(found: dict[File, str], folders: list[Path]) -> None:
    counts = [Counter(c for file, c in found.items() if file.folder == f) for f in folders]
    counts.append(Counter(found.values()))
    print_header("Files", *(folder.name for folder in folders), "All")
    print_row("All", *(count.total() for count in counts))
    for name in (classes.FAILS, classes.EXTERNAL, *classes.COUNTED):
        print_row(name, *(count[name] for count in counts))
    shares = [(c[classes.AGREES], sum(c[name] for name in classes.COUNTED)) for c in counts]
    print_row("Share that agrees", *(f"{a / n:.1%}" if n else "" for a, n in shares))


def main(command_line: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    parser.add_argument("--cache", type=Path, default=Path("build/comparison"))
    parser.add_argument(
        "--redo",
        choices=("unsettled", "ours", "both"),
        help="our side where it does not agree, all of our side, or Dynare's too",
    )
    parser.add_argument("--only", nargs="+", default=[""], help="the files whose path holds one")
    parser.add_argument("--cpu-seconds", type=int, default=120, help="Dynare's limit for a file")
    parser.add_argument("--all", action="store_true", help="list the files that agree as well")
    arguments = parser.parse_args(command_line)
    folders, cache = [f.resolve() for f in arguments.folders], arguments.cache.resolve()
    if len({folder.name for folder in folders}) < len(folders):
        parser.error("The folders need different names, which the cache tells them apart by.")
    files = [File(folder, source) for folder in folders for source in sorted(folder.rglob("*.mod"))]
    files = [file for file in files if any(text in str(file.name) for text in arguments.only)]
    if not files:
        parser.error("There is no such .mod file.")

    unrecorded = [file for file in files if not dynare_side.done(cache / "dynare" / file.name)]
    run_dynare(files if arguments.redo == "both" else unrecorded, cache, arguments.cpu_seconds)
    found = {}
    for file in files:
        found[file], reason = class_of(
            file, cache, "ours" if file in unrecorded else arguments.redo
        )
        if arguments.all or found[file] != classes.AGREES:
            print(f"{found[file]}: {file.name}: {' '.join(reason.split())[:400]}", flush=True)
    print()
    print_table(found, folders)


if __name__ == "__main__":
    main()
