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


def run_peer(case: Case, factors: list[float], mode: str, threads: int) -> dynare_peer.DynareRun:
    text = dynare_peer.with_solver_options(case.file.read_text(encoding="latin-1"))
    text = dynare_peer.with_mode(text, mode)
    return dynare_peer.run_dynare(
        text, case.defines, factors=factors, scaled=case.scaled, threads=threads
    )


def fastest_dynare(
    case: Case, factors: list[float]
) -> tuple[tuple[str, int], dynare_peer.DynareRun]:
    """The fastest mode with one BLAS thread, and then that mode with all."""
    runs = {}

    def attempt(mode: str, threads: int) -> None:
        try:
            runs[mode, threads] = run_peer(case, factors, mode, threads)
        except dynare_peer.DynareFailure:
            print(f"  Dynare fails on {case.name} with {mode}", file=sys.stderr)

    def best() -> tuple[str, int]:
        return min(runs, key=lambda key: np.median(runs[key].seconds))

    for mode in MODES:
        attempt(mode, BLAS_THREADS[0])
    attempt(best()[0], BLAS_THREADS[1])
    return best(), runs[best()]


def compare(case: Case) -> None:
    factors = np.linspace(0.9, 1.1, 1 if case.large else 9).round(6).tolist()
    (mode, threads), peer = fastest_dynare(case, factors)
    model = case.load()

    def solve(factor: float) -> md.Path:
        return md.simulate(model, shocks=case.shocks(factor))

    def our_time() -> float:
        return float(np.median([seconds_for(solve, factor) for factor in 5 * factors]))

    first = seconds_for(solve, 1.0)
    rounds = [(np.median(peer.seconds), our_time())]
    # On short solves the two take turns, so that a slow spell of the machine affects both.
    for _ in range(0 if case.large else 4):
        rounds.append((np.median(run_peer(case, factors, mode, threads).seconds), our_time()))
    theirs, ours = np.median(rounds, axis=0)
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
