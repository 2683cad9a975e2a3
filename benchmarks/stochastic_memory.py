"""The peak memory of a whole process that runs many draws of world with 20 equations."""

import sys

from benchmarks.measure import print_header, print_machine, print_row, run_process

PROGRAM = """import macrodiff as md
model = md.load("world", defines={{"N": 1, "STOCHASTIC": 1}})
result = md.stochastic(model, {draws}, {periods}, method="{method}", keep={keep})
result.to_pandas(), result.moments()"""


def measure(method: str, draws: int, periods: int, keep: bool) -> None:
    program = PROGRAM.format(method=method, draws=draws, periods=periods, keep=keep)
    process = run_process([sys.executable, "-c", program])
    print_row(
        "extended path" if method == "auto" else "first order",
        f"{draws:,} x {periods}",
        "paths" if keep else "summaries",
        f"{process.peak_bytes / 1e9:.2f} GB",
    )


if __name__ == "__main__":
    print_machine()
    print_header("Method", "Draws x periods", "Kept", "Peak memory")
    measure("auto", 10_000, 200, keep=True)
    for count in (2048, 20_480):
        measure("auto", count, 10, keep=False)
    for count in (10_000, 100_000):
        measure("first_order", count, 200, keep=False)
