"""Chapters 3, 8, 9, 11 and 12 of Analyses in Macroeconomic Modelling (1999)."""

from bisect import bisect_left
from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq

import macrodiff as md
from benchmarks.replication import published
from benchmarks.replication.rows import Row, numbers, roots, same
from macrodiff import policy


def boucekkine() -> Iterator[Row]:
    model = md.load("boucekkine")
    for table, (d, (point, printed, _)) in enumerate(published.BOUCEKKINE.items(), 1):
        case, title = model.with_params(d=d), f"Table {table}, `d` = {d}"
        steady = md.steady_state(case).to_pandas()[["x2", "y1", "z"]]
        yield numbers(f"{title}: x2, y1, z", point, steady, 0, 1e-5)
        yield roots(f"{title}: roots", printed, md.check(case).roots, 0, 1e-5)

    def excess(d: float) -> float:
        found = md.check(model.with_params(d=d)).roots
        return abs(found[found.imag > 0][0]) - 1

    yield numbers("Upper bound on `d` for determinacy", 0.843407, brentq(excess, 0.6, 1), 1e-6)
    verdict = md.check(model.with_params(d=0.384)).verdict
    found = "determinate" if verdict == "unique" else "not determinate"
    row = same("`d` = 0.384, below the lower bound of 0.38472", "not determinate", found)
    yield row.known_to_differ("Two fixed points remain down to `d` = 0.3828")


def money_demand() -> Iterator[Row]:
    model = md.load("money-demand")
    for speed, point in published.MONEY_DEMAND.items():
        steady = md.steady_state(model.with_params({"lambda": speed})).to_pandas()
        row = numbers(f"Table 5, `lambda` = {speed}: m, p, s", point, steady, 5e-4)
        yield row.noting("In sample: parameters are recovered from it")

    steady = md.steady_state(model).to_pandas()

    def first_period(horizon: int, terminal: str) -> np.ndarray:
        path = md.simulate(model, 1, terminal=terminal, horizon=horizon, tol=1e-13)
        return np.asarray(path.to_pandas() / steady)

    exact = first_period(100, "saddle_path")

    def shortest(terminal: str) -> int:
        def enough(horizon: int) -> bool:
            return bool(np.linalg.norm(first_period(horizon, terminal) - exact) < 1e-8)

        return bisect_left(range(32), True, lo=1, key=enough)

    needed = [shortest("saddle_path"), shortest("steady_state")]
    figure = "Table 5, `lambda` = 1.5: horizons for the saddle-path and fixed-point conditions"
    row = numbers(figure, [11, 22], needed, 0.5)
    yield row.known_to_differ("The initial values are not printed. The ratio is the same")


def fuhrer_moore() -> Iterator[Row]:
    model = md.load("fuhrer-moore")
    printed = md.check(model.with_params(rule=1)).verdict
    row = same("Table 1, the estimated rule: verdict", "unique", printed)
    yield row.known_to_differ(
        "The [printed rule](roots.md#the-fuhrer-moore-model) contradicts the text"
    )
    for rule in (2, 3, 4):
        found = md.check(model.with_params(rule=rule)).roots
        row = roots(f"Table {rule}, roots", published.FUHRER_MOORE[rule], found, 1e-3)
        yield row.noting("With a lost minus sign restored to 0.269 + 0.363i" if rule == 3 else "")
    yield same("Infinite roots under Taylor's rule", 4, md.check(model).infinite)


def hall_taylor() -> Iterator[Row]:
    book, targets = published.hall_taylor_system(), published.HALL_TAYLOR_TARGETS
    ours = policy.linear_system(
        md.load("hall-taylor"), ["M", "G"], relative=True, variables=targets, lags=3
    )
    matrices = (np.hstack([system.A, system.B])[:4] for system in (book, ours))
    row = numbers("A and B", *matrices, 5e-4, 1e-3)
    yield row.noting("In sample: parameters are recovered from them")
    yield roots("Roots of the printed A", published.HALL_TAYLOR_ROOTS, book.roots[:4], 5e-5)
    row = same("Controllable targets", 4, ours.controllability(targets).rank)
    yield row.known_to_differ(
        "The fourth singular value of the printed matrices, 0.0001, is rounding"
    )

    problem = published.HALL_TAYLOR_PROBLEM
    setting = problem | {"weights": {"R": 50, "E": 50, "M": 25, "G": 25}}
    frontier = policy.frontier(book, between={"Y": 100, "P": 100}, points=6, **setting)
    for name, points in published.HALL_TAYLOR_FRONTIER.items():
        row = numbers(f"Table 1, the frontier in {name}", points, frontier[name], 1.5e-4)
        yield row.noting('If "STD" is the root of the sum of squares')

    remarks = {
        0.0: "Within the 99% band of its 100 runs, whose start it does not restate",
        -0.04: "Barely: at the edge of that band",
    }
    for start, remark in remarks.items():
        setting = problem | {"history": {"Y": start}, "noise": published.HALL_TAYLOR_NOISE}
        runs = policy.control_under_uncertainty(book, uncertainty=0.2, draws=10_000, **setting)
        # The chapter's loss counts period 0, and its means are of 100 runs.
        means = [runs[name].mean() + 50 * start**2 for name in ("ce", "olf")]
        band = 2.576 * float(runs["ce"].std()) / 10
        figure = f"Mean loss of certainty equivalence and open-loop feedback, from Y = {start:g}"
        yield numbers(figure, [5.60, 5.59], means, band).noting(remark)
    wins = 100 * runs.statistics["olf_wins", "mean"]
    yield numbers("Runs won by open-loop feedback, %", 53, wins, 13).noting(
        "Within the 99% band of 100 runs"
    )


def _open_economy() -> tuple[md.Model, np.ndarray]:
    """Chapter 11's model, and its closed form for the two roots."""
    model = md.load("small-open-economy")
    r, a = float(model.params["r"]), float(model.params["a"])
    return model, 1 + r / 2 + np.array([-1, 1]) * np.sqrt(r**2 / 4 + a / (1 + r))


def terminal_conditions() -> Iterator[Row]:
    model, formula = _open_economy()
    row = roots("Roots of the small open economy", formula, md.check(model).roots, 1e-10)
    yield row.noting("The chapter's formula, at assumed values")
    terminals = ["saddle_path", "steady_state", "constant_level"]
    report = md.terminal_report(model, 1, terminals=terminals, horizons=[25])
    levels, differences = (abs(float(report["C", name][0, 0])) for name in terminals[1:])
    yield Row(
        "Terminal conditions in differences against levels: error in C in period 1, horizon 25",
        "as good",
        f"{differences:.1e} against {levels:.1e}".replace("e-0", "e-"),
        "No larger",
        differences <= levels,
    )


def stable_manifold() -> Iterator[Row]:
    model, (_, unstable) = _open_economy()
    found = policy.stable_manifold(model, 6, permanent={"Y": {5: 1.01}})
    remark = "Against chapter 11's closed form"
    row = numbers(
        "Slope from the backward recursion", unstable - 1, found.rule["C", "F(-1)"], 1e-10
    )
    yield row.noting(remark)
    figure = "Jump in C when a rise of 0.01 in income is announced for period 5"
    yield numbers(figure, 0.01 * unstable**-4, found["C"][0] - 1, 1e-10).noting(remark)
