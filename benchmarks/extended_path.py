"""Simulated periods a second on the extended path, beside Dynare in its fastest setting.

Both must come within 1e-6 of a look-ahead of 400 periods solved to 1e-11. Dynare is timed on one
draw, with the shortest look-ahead (in steps of 10) and the loosest tolerance that achieve this.
"""

import itertools
import os
import time

import jax
import jax.numpy as jnp
import numpy as np

import macrodiff as md
from benchmarks import dynare_peer
from benchmarks.cases import WORLD, drawn_shocks
from benchmarks.measure import duration, print_header, print_machine, print_row, seconds_for
from macrodiff.model.model import structure_of
from macrodiff.model.system import System

ERROR, PERIODS, PEER_PERIODS, CHECKED_DRAWS = 1e-6, 200, 12, 16
LONG = {"lookahead": 400, "tol": 1e-11}
MODES = ("DLL", "BYTECODE")


def fastest_dynare(model: md.Model, defines: dict[str, int]) -> tuple[float, str]:
    """Seconds for a period."""
    shocks = drawn_shocks(model, PEER_PERIODS)

    def ours(**options: object) -> np.ndarray:
        return md.stochastic(model, shocks=shocks, **options).to_xarray().values[0]

    exact = ours(**LONG)
    # With Dynare's terminal condition we solve the same problem, so this finds its look-ahead.
    lookahead = next(
        length
        for length in itertools.count(100, 10)
        if abs(ours(lookahead=length, terminal="steady_state", tol=1e-9) - exact).max() < ERROR
    )

    def times(mode: str, threads: int, settings: list) -> dict:
        runs = dynare_peer.extended_paths(
            WORLD.read_text(), defines | {mode: 1}, shocks, settings, threads
        )
        return {
            (mode, threads, setting): seconds / PEER_PERIODS
            for setting, (path, seconds) in zip(settings, runs, strict=True)
            if abs(path - exact).max() < ERROR
        }

    settings = [(lookahead, tol) for tol in (1e-5, 1e-6, 1e-8)]
    found = {key: each for mode in MODES for key, each in times(mode, 1, settings).items()}
    mode, _, setting = min(found, key=found.__getitem__)
    found |= times(mode, os.cpu_count() or 1, [setting])
    return min(found.values()), f"{mode.lower()}, look-ahead {lookahead}"


def product_peak() -> float:
    """Float32 operations a second in one large matrix product, on all cores."""
    matrix, square = jnp.ones((2048, 2048), np.float32), jax.jit(lambda a: a @ a)
    return 2 * 2048**3 / min(seconds_for(square, matrix) for _ in range(5))


def product_operations(model: md.Model, result: md.Draws) -> float:
    """Those in the products of all iterations that the draws needed."""
    system = structure_of(model).part(System)
    size, led, lagged = system.size, len(system.led), len(system.lagged)
    a_period = size * (size + led + lagged + len(model.exogenous)) + led**2 + lagged**2
    return 2.0 * a_period * (result.lookahead or 0) * int(result._totals.effort.iterations)


def compare(countries: int, draws: int) -> None:
    defines = {"N": countries, "STOCHASTIC": 1, "T": 100}
    model = md.load(WORLD, defines=defines)
    start = time.perf_counter()
    result = md.stochastic(model, draws, PERIODS)
    first = time.perf_counter() - start
    seconds = seconds_for(md.stochastic, model, draws, PERIODS)
    compiling = first - seconds
    theirs, setting = fastest_dynare(model, defines)
    exact = md.stochastic(model, CHECKED_DRAWS, PERIODS, **LONG).to_xarray()
    print_row(
        20 * countries,
        f"{1 / theirs:.3g} ({setting})",
        f"{draws * PERIODS / seconds:,.0f} ({draws} draws, look-ahead {result.lookahead})",
        f"{theirs * draws * PERIODS / seconds:.0f}",
        f"{float(abs(result.to_xarray()[:CHECKED_DRAWS] - exact).max()):.0e}",
        duration(compiling),
        f"{product_operations(model, result) / seconds / product_peak():.0%}",
    )


if __name__ == "__main__":
    os.environ["MACRODIFF_CACHE_DIR"] = ""
    print_machine()
    print(f"Peak of a float32 matrix product: {product_peak() / 1e9:.0f} GFLOP/s\n")
    print_header("Equations", "Dynare", "macrodiff", "Ratio", "Error", "Compiling", "Share of peak")
    compare(1, 512)
    compare(5, 128)
