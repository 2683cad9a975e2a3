"""A repeat solve with new shocks, beside Dynare in its fastest mode.

Both use the file's terminal condition and a largest residual of 1e-10, and both start each solve
from the steady state. Ours is a plain call of `simulate`, with its Python overhead.
"""

import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

import macrodiff as md
from benchmarks import dynare_peer
from benchmarks.cases import Case, from_command_line
from benchmarks.measure import duration, print_header, print_machine, print_row, seconds_for

# Dynare's other choices (block with use_dll, stack_solve_algo 1 or 6) are slower or fail.
MODES = ("use_dll", "bytecode", "bytecode, block")
BLAS_THREADS = (1, os.cpu_count() or 1)

Peer = Callable[[str, int, float], dynare_peer.DynareRun]
"""Runs Dynare in a mode, with some BLAS threads and a limit in seconds."""


def peer_for(case: Case, model: md.Model, factors: list[float], folder: Path) -> Peer:
    text = case.text()
    if case.periods:
        steady = md.steady_state(model)
        guess = {name: float(steady[name]) for name in model.variables}
        text = dynare_peer.with_experiment(text, guess, case.shocks(1.0))
    text = dynare_peer.with_solver_options(text)

    def run(mode: str, threads: int, limit: float) -> dynare_peer.DynareRun:
        return dynare_peer.run_dynare(
            dynare_peer.with_mode(text, mode),
            case.defines,
            factors=factors,
            scaled=case.scaled,
            threads=threads,
            periods=case.periods,
            place=dynare_peer.Place(folder / str(MODES.index(mode)), limit),
        )

    return run


def fastest_dynare(case: Case, peer: Peer) -> tuple[tuple[str, int], dynare_peer.DynareRun]:
    """The fastest mode with one BLAS thread, and then that mode with all."""
    runs: dict[tuple[str, int], dynare_peer.DynareRun] = {}

    def attempt(mode: str, threads: int) -> None:
        # Past this, a mode that has nothing to compile can no longer be the fastest.
        limit = 15 + 2 * runs[best()].seconds.sum() if runs and case.periods else 900
        try:
            runs[mode, threads] = peer(mode, threads, limit)
        except dynare_peer.DynareFailure as failure:
            reason = " ".join(str(failure).split())[-120:]
            print(f"  Dynare fails on {case.name} with {mode}: {reason}", file=sys.stderr)

    def best() -> tuple[str, int]:
        return min(runs, key=lambda key: np.median(runs[key].seconds))

    for mode in MODES:
        attempt(mode, BLAS_THREADS[0])
    attempt(best()[0], BLAS_THREADS[1])
    return best(), runs[best()]


def compare(case: Case, folder: Path) -> None:
    factors = np.linspace(0.9, 1.1, 1 if case.large else 9).round(6).tolist()
    peer, model = peer_for(case, case.load(), factors, folder), case.load()
    (mode, threads), fastest = fastest_dynare(case, peer)

    def solve(factor: float) -> md.Path:
        return md.simulate(model, case.periods, shocks=case.shocks(factor))

    def our_time() -> float:
        return float(np.median([seconds_for(solve, factor) for factor in 5 * factors]))

    first = seconds_for(solve, 1.0)
    rounds = [(np.median(fastest.seconds), our_time())]
    # On short solves the two take turns, so that a slow spell of the machine affects both.
    for _ in range(0 if case.large else 4):
        rounds.append((np.median(peer(mode, threads, 900).seconds), our_time()))
    theirs, ours = np.median(rounds, axis=0)
    path = solve(factors[-1])
    print_row(
        case.name,
        f"{duration(theirs)} ({mode})",
        f"{duration(ours)} ({path.method})",
        f"{theirs / ours:.0f}",
        duration(first),
        f"{abs(path.to_pandas()[fastest.names].values - fastest.path).max():.0e}",
    )


if __name__ == "__main__":
    os.environ["MACRODIFF_CACHE_DIR"] = ""
    cases = from_command_line(__doc__, real_models=True)
    print_machine()
    print_header("Model", "Dynare", "macrodiff", "Ratio", "Our first solve", "Largest difference")
    for case in cases:
        with tempfile.TemporaryDirectory() as name:
            compare(case, Path(name))
