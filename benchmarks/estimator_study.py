"""A Monte Carlo study of the continuous-time estimators. Each is one vmap of the fit.

python -m benchmarks.estimator_study [bhp] [kirkpatrick] [--method NAME ...] [--size N N]
"""

import argparse
import functools
import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

import macrodiff as md
from macrodiff import estimation as est

METHODS = ("exact", "wymer", "trapezoid", "trajectory")


class Case(NamedTuple):
    model: md.Model
    params: tuple[str, ...]
    flows: tuple[str, ...]
    intervals: tuple[float, ...]
    """For the approximations. The exact method has an interval of one."""
    simulated: md.Model
    """The same model, whose unit of time is `step`."""
    step: float
    options: dict[str, Any]
    """Of `md.stochastic`."""


class Size(NamedTuple):
    draws: int
    observations: int


class Outcome(NamedTuple):
    """By parameter, over the data sets whose fit converged."""

    interval: float
    converged: int
    bias: np.ndarray
    """As a share of the true value."""
    bias_error: np.ndarray
    coverage: np.ndarray
    """Of the 95% intervals."""


def data_sets(case: Case, intervals: Sequence[float], size: Size) -> list[dict[str, np.ndarray]]:
    """For each interval, arrays by draw and observation. A flow is a mean over the finer steps."""
    longest = round(max(intervals) / case.step) * (size.observations + 1)
    runs = md.stochastic(case.simulated, size.draws, longest, seed=1, **case.options)
    found = []
    for interval in intervals:
        count, sampled = round(interval / case.step), {}
        for name in case.model.variables:
            path = np.asarray(runs[name])[:, count - 1 : count * (size.observations + 1)]
            means = ((path[:, 1:] + path[:, :-1]) / 2).reshape(size.draws, -1, count).mean(axis=2)
            sampled[name] = means if name in case.flows else path[:, count::count]
        found.append(sampled)
    return found


def study(
    case: Case, method: str, intervals: Sequence[float], sets: list[dict[str, np.ndarray]]
) -> list[Outcome]:
    """Every fit starts 20% above the truth."""
    truth = np.array([case.model.params[name] for name in case.params])
    likelihoods = [
        est.likelihood(
            case.model,
            {name: values[draw] for name, values in sampled.items()},
            method=method,
            params=dict(zip(case.params, 1.2 * truth, strict=True)),
            flows=case.flows,
            interval=interval,
            first_time=2 * interval,
        )
        for interval, sampled in zip(intervals, sets, strict=True)
        for draw in range(len(sampled[case.model.variables[0]]))
    ]

    def fit(data: Any) -> tuple[jax.Array, jax.Array]:
        found = est.maximize(likelihoods[0].with_data(data), tol=1e-3, max_iterations=100)
        return tuple(jax.numpy.stack([*part.values()]) for part in (found.params, found.stderr))

    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *(one.data for one in likelihoods))
    fitted = np.reshape(jax.jit(jax.vmap(fit))(batch), (2, len(intervals), -1, len(truth)))
    outcomes = []
    for interval, estimates, errors in zip(intervals, *fitted, strict=True):
        good = np.isfinite(errors).all(axis=1)
        misses = estimates[good] - truth
        spread = misses.std(axis=0, ddof=1) / np.sqrt(good.sum())
        covered = (abs(misses) <= 1.96 * errors[good]).mean(axis=0)
        outcomes.append(
            Outcome(interval, good.sum(), misses.mean(axis=0) / truth, spread / truth, covered)
        )
    return outcomes


def bhp() -> Case:
    """The nonlinear model on its growth path, with every variable a stock.

    The level of output's target, `b16`, is estimated too. If it were known, the mean gap that
    growth opens would fix the speed `g5`, however poor the approximation.
    """
    model = md.load("bhp")
    options = {"history": md.steady_state(model), "steps": 16}
    params = ("b2", "b16", "g5", "g9", "g12")
    return Case(model, params, (), (4.0, 2.0, 1.0), model, 1.0, options)


def kirkpatrick() -> Case:
    """The linearisation at the sample means, with output and consumption as flows."""
    full, step = md.load("kirkpatrick"), 1 / 32
    speeds, names = ("a1", "a8", "a9", "a12", "a"), full.variables
    sizes = {"e_Y": 0.005, "e_C": 0.005, "e_W": 0.005, "e_r": 0.001, "e_DOLR": 0.01}
    shocked = ("output", "consumption", "wage", "interest_rate", "exchange_rate")
    loadings = np.array(full.equations)[:, None] == np.array(shocked)

    def jacobian(**changes: float) -> np.ndarray:
        slopes = md.linearize(full.with_params(changes)).jacobians
        return np.hstack([slopes[0], slopes[1]])

    # The equations are linear in each speed.
    values, base = {name: full.params[name] for name in speeds}, jacobian()
    slopes = {name: jacobian(**{name: value + 1}) - base for name, value in values.items()}
    slopes = {name: slope * (abs(slope) > 1e-12) for name, slope in slopes.items()}

    def in_units_of(unit: float) -> md.Model:
        shocks = {name: size / np.sqrt(unit) for name, size in sizes.items()}

        @md.continuous(variables=dict.fromkeys(names, 0.0), shocks=shocks, params=values)
        def linearised(y: Any, x: Any, p: Any) -> Any:
            levels = jax.numpy.stack([y[name] for name in names])
            both = jax.numpy.concatenate([levels, md.D(levels) / unit])
            moved = sum((p[name] - values[name]) * (slopes[name] @ both) for name in speeds)
            return base @ both + moved - (1.0 * loadings) @ jax.numpy.stack([x[e] for e in sizes])

        return linearised

    options = {"steps": 1, "burn_in": 1600}
    return Case(in_units_of(1), speeds, ("Y", "C"), (2, 1, 0.5), in_units_of(step), step, options)


CASES: dict[str, tuple[Callable[[], Case], Size, Size]] = {
    "bhp": (bhp, Size(100, 160), Size(8, 400)),
    "kirkpatrick": (kirkpatrick, Size(100, 120), Size(8, 2000)),
}
"""With the sizes for the exact method and for the approximations. The latter's samples are long, so
that the bias of the approximation is not hidden by that of a small sample."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--method", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--size", nargs=2, type=int, metavar=("DRAWS", "OBSERVATIONS"))
    arguments = parser.parse_args()
    # Wide batches of factorisations can block one another in a small pool of threads.
    os.environ.setdefault("PJRT_NPROC", str(max(16, os.cpu_count() or 1)))
    for name in arguments.cases:
        build, short, long = CASES[name]
        case = build()
        truth = [f"`{p}` = {case.model.params[p]:.3g}" for p in case.params]
        print(f"\n| {name} | Interval | Fits | {' | '.join(truth)} |")
        print("|---" * (3 + len(truth)) + "|")
        simulated = functools.cache(functools.partial(data_sets, case))
        for method in arguments.method:
            intervals, size = ((1.0,), short) if method == "exact" else (case.intervals, long)
            size = Size(*arguments.size) if arguments.size else size
            for found in study(case, method, intervals, simulated(intervals, size)):
                row = f"| {found.interval:g} | {found.converged}/{size.draws} |"
                print(f"| {method}, bias {row}", _cells(found.bias, found.bias_error), flush=True)
                if method == "exact":
                    errors = np.sqrt(found.coverage * (1 - found.coverage) / found.converged)
                    print(f"| exact, coverage {row}", _cells(found.coverage, errors), flush=True)


def _cells(shares: np.ndarray, errors: np.ndarray) -> str:
    return " ".join(f"{100 * a:.1f} ({100 * b:.1f}) |" for a, b in zip(shares, errors, strict=True))


if __name__ == "__main__":
    main()
