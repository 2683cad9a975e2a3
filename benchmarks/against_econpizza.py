"""A repeat solve with a new shock, beside econpizza, the nearest peer on JAX.

Its interface takes one shock, in period 1, and ends at the steady state, so both solve that.
"""

import os
import subprocess

import numpy as np

import macrodiff as md
from benchmarks import econpizza_peer
from benchmarks.cases import Case, from_command_line
from benchmarks.measure import duration, print_header, print_machine, print_row, seconds_for

SHOCK, SIZE = "eg_1", 0.08
LIMIT = 240


def compare(case: Case) -> None:
    model, periods = case.load(), case.defines["T"]
    sizes = (SIZE * np.linspace(0.9, 1.1, 1 if case.large else 15)).tolist()
    written = econpizza_peer.translated(case.file, case.defines)

    def solve(size: float) -> md.Path:
        return md.simulate(model, periods, shocks={SHOCK: [size]}, terminal="steady_state")

    runs, failure = [], ""
    for threads in (1, os.cpu_count() or 1):
        try:
            runs.append(
                econpizza_peer.repeat_solves(written, periods, SHOCK, sizes, threads, LIMIT)
            )
        except subprocess.TimeoutExpired:
            failure = f"not done in {LIMIT} s"
            break
    first = seconds_for(solve, SIZE)
    ours = float(np.median([seconds_for(solve, size) for size in 5 * sizes]))
    if not runs:
        print_row(case.name, failure, duration(ours), "", "", duration(first), "")
        return
    fastest = min(runs, key=lambda run: run.repeat)
    print_row(
        case.name,
        duration(fastest.repeat),
        duration(ours),
        f"{fastest.repeat / ours:.0f}",
        duration(min(run.first for run in runs)),
        duration(first),
        f"{abs(solve(sizes[-1]).to_pandas().values - fastest.path).max():.0e}",
    )


if __name__ == "__main__":
    os.environ["MACRODIFF_CACHE_DIR"] = ""
    cases = from_command_line(__doc__, outside_models=False)
    print_machine()
    firsts = ("Its first solve", "Our first solve")
    print_header("Model", "econpizza", "macrodiff", "Ratio", *firsts, "Largest difference")
    for case in cases:
        compare(case)
