"""A repeat solve with new shocks, beside Dynare in its fastest mode.

Both use the file's terminal condition and a largest residual of 1e-10, and both start each solve
from the steady state. Ours is a plain call of `simulate`, with its Python overhead.
"""

import os
import sys

import numpy as np

import macrodiff as md
from benchmarks import dynare_peer
from benchmarks.cases import Case, from_command_line
from benchmarks.measure import duration, print_header, print_machine, print_row, seconds_for

# Dynare's other choices (block with use_dll, stack_solve_algo 1 or 6) are slower or fail.
MODES = ("use_dll", "bytecode", "bytecode, block")
BLAS_THREADS = (1, os.cpu_count() or 1)


def fastest_dynare(case: Case, factors: list[float]) -> tuple[str, dynare_peer.DynareRun]:
    """The fastest mode with one BLAS thread, and then that mode with all."""
    text = dynare_peer.with_solver_options(case.file.read_text(encoding="latin-1"))
    runs = {}

    def attempt(mode: str, threads: int) -> None:
        try:
            runs[mode, threads] = dynare_peer.run_dynare(
                dynare_peer.with_mode(text, mode),
                case.defines,
                factors=factors,
                scaled=case.scaled,
                threads=threads,
            )
        except dynare_peer.DynareFailure:
            print(f"  Dynare fails on {case.name} with {mode}", file=sys.stderr)

    def best() -> tuple[str, int]:
        return min(runs, key=lambda key: np.median(runs[key].seconds))

    for mode in MODES:
        attempt(mode, BLAS_THREADS[0])
    attempt(best()[0], BLAS_THREADS[1])
    return best()[0], runs[best()]


def compare(case: Case) -> None:
    factors = np.linspace(0.9, 1.1, 2 if case.large else 9).round(6).tolist()
    mode, peer = fastest_dynare(case, factors)
    model = case.load()

    def solve(factor: float) -> md.Path:
        return md.simulate(model, shocks=case.shocks(factor))

    first = seconds_for(solve, 1.0)
    ours = float(np.median([seconds_for(solve, factor) for factor in 5 * factors]))
    theirs = float(np.median(peer.seconds))
    gap = abs(solve(factors[-1]).to_pandas()[peer.names].values - peer.path).max()
    print_row(
        case.name,
        f"{duration(theirs)} ({mode})",
        duration(ours),
        f"{theirs / ours:.0f}",
        duration(first),
        f"{gap:.0e}",
    )


if __name__ == "__main__":
    os.environ["MACRODIFF_CACHE_DIR"] = ""
    cases = from_command_line(__doc__)
    print_machine()
    print_header("Model", "Dynare", "macrodiff", "Ratio", "Our first solve", "Largest difference")
    for case in cases:
        compare(case)
