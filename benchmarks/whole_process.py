"""The whole process, from a .mod file to a path, beside Dynare in its fastest mode."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import dynare_peer
from benchmarks.cases import Case, from_command_line
from benchmarks.measure import (
    Process,
    duration,
    print_header,
    print_machine,
    print_row,
    run_process,
)

MODES = ("bytecode", "use_dll")


def ours(case: Case) -> tuple[Process, Process]:
    """With an empty cache, and then with the cache that this leaves."""
    defines = [f"-D{name}={value}" for name, value in case.defines.items()]
    command = [sys.executable, "-m", "macrodiff.cli", "simulate", str(case.file.resolve())]
    command += [*defines, "--out", "path.csv"]
    with tempfile.TemporaryDirectory() as folder:
        environment = {"MACRODIFF_CACHE_DIR": folder}
        cold = run_process(command, Path(folder), environment)
        return cold, run_process(command, Path(folder), environment)


def compare(case: Case) -> None:
    text = dynare_peer.with_solver_options(case.file.read_text(encoding="latin-1"))

    def dynare(mode: str, threads: int) -> float:
        run = dynare_peer.run_dynare(
            dynare_peer.with_mode(text, mode), case.defines, threads=threads
        )
        return run.process.seconds

    settings = [(mode, threads) for mode in MODES for threads in (1, os.cpu_count() or 1)]
    fastest = min(settings, key=lambda setting: dynare(*setting))
    # The two take turns, so that a slow spell of the machine affects both.
    rounds = [(dynare(*fastest), *ours(case)) for _ in range(3 if case.large else 5)]
    theirs = float(np.median([peer for peer, _, _ in rounds]))
    cold, warm = (float(np.median([item[at].seconds for item in rounds])) for at in (1, 2))
    print_row(
        case.name,
        f"{duration(theirs)} ({fastest[0]})",
        f"{duration(cold)} ({cold / theirs:.2f})",
        f"{duration(warm)} ({warm / theirs:.2f})",
        f"{max(item[1].peak_bytes for item in rounds) / 1e9:.2f} GB",
    )


if __name__ == "__main__":
    cases = from_command_line(__doc__)
    print_machine()
    print_header("Model", "Dynare", "Empty cache (ratio)", "Warm cache (ratio)", "Our peak memory")
    for case in cases:
        compare(case)
