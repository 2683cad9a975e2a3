"""The contest of solvers and the bad-start experiment, from chapters 1 and 2 of Hughes Hallett and
McAdam, eds. (1999), Analyses in Macroeconomic Modelling.

The book's contest ran on MULTIMOD, which it does not print. `world` stands in for it.
"""

import argparse
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

import macrodiff as md
from benchmarks.measure import duration, print_header, print_machine, print_row, seconds_for

SMALL_MODELS = ("output-gap", "dornbusch", "growth", "flsim")
FACTORS = (1.9, 1, 0.9, 0.5, 0.3, 0.1, 0.01, 1e-5)

CONTESTANTS: dict[str, Any] = {
    "default": "auto",
    "stacked Newton": "lbj",
    "shooting": "shooting",
    "Fair-Taylor, Newton": "fair_taylor",
    "the same, incomplete": md.FairTaylor(inner_iterations=1),
    "the same, damped 0.2": md.FairTaylor(damping=0.2),
    "Fair-Taylor, Gauss-Seidel": md.FairTaylor("gauss_seidel"),
    "Gauss-Seidel": "gauss_seidel",
    "SOR 0.7": "sor",
    "Jacobi": "jacobi",
}
FROM_BAD_STARTS = (
    "default", "stacked Newton", "shooting", "Fair-Taylor, Newton", "Fair-Taylor, Gauss-Seidel",
)  # fmt: skip
FAILURES = {md.Status.NOT_FINITE: "breaks down", md.Status.SINGULAR: "breaks down"}


def base_start(name: str, model: md.Model) -> dict[str, float]:
    """The book prints none. A steady state of zero could not be scaled."""
    level = {"output-gap": 0.01, "dornbusch": 1.0}.get(name)
    steady = md.steady_state(model)
    return {variable: level or float(steady[variable]) for variable in model.variables}


def distance(path: md.Path, reference: md.Path) -> float:
    return float(abs(path.to_pandas() - reference.to_pandas()).to_numpy().max())


def outcome(path: md.Path, reference: md.Path) -> str:
    """The iterations, if they led to the reference path."""
    if not path.converged:
        return FAILURES.get(md.Status(int(path.status)), "fails")
    return str(int(path.iterations)) if distance(path, reference) < 1e-6 else "another path"


def entries(countries: int) -> Iterator[tuple[str, md.Model, dict[str, Any]]]:
    for name in SMALL_MODELS:
        yield name, md.load(name), {}
    world = md.load("world", defines={"N": countries})
    # As in the book, spending rises for good by 5% of GDP, and the horizon is then lengthened.
    rise = {"eg_1": (1 - world.params["rho"]) * np.log(1.25)}
    for periods in (10, 60):
        yield f"world, T = {periods}", world, {"periods": periods, "permanent": rise}


def contest(countries: int, repeats: int) -> None:
    print_header("Model", "Method", "Iterations", "Distance from stacked Newton", "Time")
    for name, model, scenario in entries(countries):
        reference = md.simulate(model, method="lbj", **scenario)
        for label, method in CONTESTANTS.items():
            solve = functools.partial(md.simulate, model, method=method, throw=False, **scenario)
            path, gap, time = solve(), "", ""
            if path.converged:
                gap = f"{distance(path, reference):.0e}"
            if path.converged and repeats:
                time = duration(float(np.median([seconds_for(solve) for _ in range(repeats)])))
            print_row(name, label, outcome(path, reference), gap, time)


def bad_starts() -> None:
    print_header("Model", "Method", *(f"{factor:g}" for factor in FACTORS))
    for name in SMALL_MODELS:
        model = md.load(name)
        base, reference = base_start(name, model), md.simulate(model)
        guesses = [{key: factor * level for key, level in base.items()} for factor in FACTORS]
        for label in FROM_BAD_STARTS:
            solve = functools.partial(md.simulate, model, method=CONTESTANTS[label], throw=False)
            print_row(name, label, *(outcome(solve(guess=each), reference) for each in guesses))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--countries", type=int, default=1, help="the size of world")
    parser.add_argument("--repeats", type=int, default=5, help="timed solves; 0 times nothing")
    arguments = parser.parse_args()
    print_machine()
    contest(arguments.countries, arguments.repeats)
    print()
    bad_starts()
