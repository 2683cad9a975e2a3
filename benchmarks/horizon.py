"""What ten times the horizon costs. Memory is all the buffers of the compiled solve."""

import functools

import jax
import numpy as np

import macrodiff as md
from benchmarks.cases import world
from benchmarks.measure import duration, print_header, print_machine, print_row, seconds_for


def compare(countries: int, periods: int, method: str, repeats: int) -> None:
    case = world(countries, periods)
    model = case.load()

    def solve(horizon: int, factor: float) -> md.Path:
        return md.simulate(model, horizon, shocks=case.shocks(factor), method=method)

    def memory(horizon: int) -> int:
        used = jax.jit(functools.partial(solve, horizon)).lower(1.0).compile().memory_analysis()
        assert used is not None
        return used.temp_size_in_bytes + used.output_size_in_bytes

    horizons = (periods, 10 * periods)
    rounds = [
        [seconds_for(solve, horizon, 1.0) for horizon in horizons] for _ in range(repeats + 1)
    ]
    short, long = np.median(rounds[1:], axis=0)
    small, large = map(memory, horizons)
    print_row(
        20 * countries,
        method,
        " to ".join(map(str, horizons)),
        f"{duration(short)} to {duration(long)} ({long / short:.1f})",
        f"{small / 1e6:.3g} to {large / 1e6:.3g} MB ({large / small:.1f})",
    )


if __name__ == "__main__":
    print_machine()
    print_header("Equations", "Method", "Periods", "Time (ratio)", "Memory (ratio)")
    compare(1, 200, "factor_once", 25)
    compare(5, 200, "factor_once", 25)
    compare(50, 280, "factor_once", 3)
    compare(5, 200, "lbj", 3)
