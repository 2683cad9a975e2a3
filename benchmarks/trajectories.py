"""Many trajectories of the BHP model with different parameters, beside SciPy and CasADi.

Each gives all 11 variables at t = 1 to 120, from the paper's case (c). Every solver gets the
loosest tolerance at which its largest relative error on a sample is within the target, and each
peer its fastest method. The peers solve one trajectory after another, so they are timed on a sample
and scaled. Compilation is timed apart.
"""

import argparse
import functools
import importlib.util
import math
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import chdir
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

import macrodiff as md
from benchmarks.measure import duration, print_header, print_machine, print_row, seconds_for

VARIED = ("b2", "b3", "b4", "b10", "b19", "g2", "g5", "g8", "g9", "g11", "g12", "g14")
SPREAD = 0.1
TIMES = np.arange(1.0, 121)
TOLERANCES = 10.0 ** np.arange(-4, -12.1, -0.25)

Solver = Callable[[np.ndarray], Any]
"""From a row of the varied parameters for each case, to (cases, times, variables)."""


class Entry(NamedTuple):
    name: str
    tol: float
    error: float
    seconds: float  # For one trajectory.
    compiling: float = 0.0


def rates_by_hand(params: Mapping[str, Any], library: Any = math) -> Callable[[Any, Any], Any]:
    """The explicit form, worked out by hand and in scalars, which is the fastest for SciPy."""
    exp, log = library.exp, library.log
    b1, b2, b3, b4, b5, b6, b7, b8, b9, b10, b11, b12, b13 = (params[f"b{i}"] for i in range(1, 14))
    b15, b16, b17, b18, b19, b20, b21 = (params[f"b{i}"] for i in range(15, 22))
    g2, g3, g5, g6, g8, g9, g10, g11, g12, g13, g14 = (
        params[f"g{i}"] for i in (2, 3, 5, 6, 8, 9, 10, 11, 12, 13, 14)
    )
    l1, l2, m = params["l1"], params["l2"], params["m"]
    n, share, inverse = l1 + l2, b7 / (1 + b7), 1 / b7
    for_u, for_l, for_cost = b6 ** (1 - share), b5 * b6**inverse, (1 + b21) * b5**-b7 / b6

    def rates(t: Any, state: Any) -> list[Any]:
        C, Y, K, L, S, imports, P, W, k, p, w = state.tolist() if library is math else state
        trend, efficiency = exp(n * t), exp(l1 * t)
        d, real_wage = C + k * K + 301 * trend, W / (P * efficiency)
        u = for_u * (real_wage / (b8 + b9 * (0.055 - p))) ** share
        wanted = for_l / efficiency * Y * (1 + 1 / u) ** inverse
        supply = b12 * trend / efficiency * real_wage**b13
        b14 = 1 / (1 + exp(b16 + b17 * P / (1.005 * exp((m - n) * t)) + b18))
        stocks, output, labour = log(b15 * d / S), log((1 - b14) * d / Y), log(wanted / L)
        markup = log(for_cost * real_wage * (efficiency * L / Y) ** (1 + b7))
        DS = Y + imports - d
        return [
            C * (b2 + b3 * (m - p) + b4 * exp(-DS / S)) * log(b1 * (Y - 20 * trend) / C),
            Y * (g5 * output + g6 * stocks),
            K * k,
            L * (b10 + b11 * log(supply / wanted)) * labour,
            DS,
            imports * ((b19 + b20) * log(b14 * d / imports) + g8 * stocks),
            P * p,
            W * w,
            g2 * (g3 * log(b5 * Y * (1 + u) ** inverse / K) - k),
            g9 * (g10 * markup - p) + g11 * output,
            g12 * (g13 * labour - w) + g14 * p,
        ]

    return rates


class Comparison:
    def __init__(self, cases: int, sample: int, target: float) -> None:
        self.model, self.target = md.load("bhp"), target
        self.params = {name: float(value) for name, value in self.model.params.items()}
        start = md.simulate(self.model, times=[0.0])
        self.history = {name: float(start[name][0]) for name in self.model.variables}
        self.start = np.array([*self.history.values()])
        factors = np.random.default_rng(0).uniform(1 - SPREAD, 1 + SPREAD, (cases, len(VARIED)))
        self.cases = factors * [self.params[name] for name in VARIED]
        self.sample = self.cases[:sample]
        self.exact = self.scipy("DOP853", 1e-13)(self.sample)

    def ours(self, method: str, tol: float) -> Solver:
        def one(values: Any) -> Any:
            model = self.model.with_params(dict(zip(VARIED, values, strict=True)))
            path = md.simulate(model, len(TIMES), history=self.history, method=method, tol=tol)
            return jnp.stack([path[name] for name in model.variables], axis=1)

        return jax.vmap(one)

    def scipy(self, method: str, tol: float) -> Solver:
        def one(values: np.ndarray) -> np.ndarray:
            rates = rates_by_hand(self.params | dict(zip(VARIED, values.tolist(), strict=True)))
            try:
                return solve_ivp(
                    rates, (0, TIMES[-1]), self.start, method, TIMES, rtol=tol, atol=tol * 1e-3
                ).y.T
            except (ValueError, TypeError, OverflowError):  # A long trial step left the domain.
                return np.full((len(TIMES), len(self.start)), np.nan)

        return lambda cases: np.array([one(values) for values in cases])

    def casadi(self, method: str, tol: float, compiled: bool = False) -> Solver:
        import casadi

        t, state, varied = (casadi.SX.sym(*s) for s in [("t",), ("y", 11), ("p", len(VARIED))])
        params = self.params | dict(zip(VARIED, casadi.vertsplit(varied), strict=True))
        rates = casadi.vertcat(*rates_by_hand(params, casadi)(t, casadi.vertsplit(state)))
        options: dict[str, Any] = {"reltol": tol, "abstol": tol * 1e-3}
        options |= {"linear_multistep_method": method, "linear_solver": "lapacklu"}
        if method == "adams":
            options["nonlinear_solver_iteration"] = "functional"
        if compiled:
            options |= {"jit": True, "compiler": "shell", "jit_options": {"flags": ["-O3"]}}
        problem = {"t": t, "x": state, "p": varied, "ode": rates}
        solver = casadi.integrator("bhp", "cvodes", problem, 0.0, TIMES, options)
        return lambda cases: (
            solver.map(len(cases))(x0=self.start, p=cases.T)["xf"].full().T.reshape(-1, 120, 11)
        )

    def error(self, values: Any) -> float:
        return float(abs(np.asarray(values)[: len(self.sample)] / self.exact - 1).max())

    def loosest(self, solver: Callable[[float], Solver]) -> float:
        return next(t for t in TOLERANCES if self.error(solver(t)(self.sample)) <= self.target)

    def swept(self, tol: float) -> Solver:
        """In batches on all cores. The model's own scenario is case (c)."""
        simulate = functools.partial(md.simulate, tol=float(tol))

        def solve(cases: np.ndarray) -> md.Sweep:
            vary = dict(zip(VARIED, cases.T.tolist(), strict=True))
            return md.sweep(self.model, vary, simulate, design="given", batch=True)

        return solve

    def time_ours(self) -> list[Entry]:
        tol, entries = self.loosest(functools.partial(self.ours, "auto")), []
        for name, solver in [
            ("macrodiff, `sweep`", self.swept(tol)),
            ("macrodiff, `jit(vmap(simulate))`", jax.jit(self.ours("auto", tol))),
        ]:
            start = time.perf_counter()
            values = jax.block_until_ready(solver(self.cases))
            first = time.perf_counter() - start
            if isinstance(values, md.Sweep):
                values = np.stack([values[name] for name in self.model.variables], axis=2)
            if not np.isfinite(values).all():
                raise SystemExit("Some trajectories failed.")
            seconds = min(seconds_for(solver, self.cases) for _ in range(3))
            each = seconds / len(self.cases)
            entries.append(Entry(name, tol, self.error(values), each, first - seconds))
        return entries

    def time_peer(self, name: str, solver: Callable[..., Solver], **final: bool) -> Entry:
        tol = self.loosest(solver)
        start = time.perf_counter()
        solve = solver(tol, **final)
        compiling = (time.perf_counter() - start) * any(final.values())
        seconds = min(seconds_for(solve, self.sample) for _ in range(3)) / len(self.sample)
        return Entry(name, tol, self.error(solve(self.sample)), seconds, compiling)


def compare(cases: int, sample: int, target: float) -> None:
    comparison = Comparison(cases, min(sample, cases), target)
    ours = comparison.time_ours()
    peers = [
        [
            comparison.time_peer(f"SciPy `solve_ivp`, {m}", functools.partial(comparison.scipy, m))
            for m in ("RK45", "DOP853", "LSODA")
        ]
    ]
    if importlib.util.find_spec("casadi"):
        compiled = shutil.which("gcc") is not None
        name = f"CasADi CVODES, {'compiled' if compiled else 'interpreted'}"
        peers.append(
            [
                comparison.time_peer(
                    f"{name}, {m}", functools.partial(comparison.casadi, m), compiled=compiled
                )
                for m in ("adams", "bdf")
            ]
        )
    else:
        print("CasADi is left out. To include it: pip install casadi\n")
    print_header("Solver", "Tolerance", "Error", "Each", f"All {cases:,}", "Ratio", "Compiling")
    for entry in [*ours, *(min(group, key=lambda entry: entry.seconds) for group in peers)]:
        print_row(
            entry.name,
            f"{entry.tol:.1e}",
            f"{entry.error:.1e}",
            duration(entry.seconds),
            duration(entry.seconds * cases),
            f"{entry.seconds / ours[0].seconds:.1f}",
            duration(entry.compiling) if entry.compiling else "",
        )


if __name__ == "__main__":
    os.environ["MACRODIFF_CACHE_DIR"] = ""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=10_000)
    parser.add_argument("--sample", type=int, default=100, help="cases for the peers and errors")
    parser.add_argument("--error", type=float, default=1e-6, help="the target")
    arguments = parser.parse_args()
    print_machine()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):  # CasADi writes C files.
        compare(arguments.cases, arguments.sample, arguments.error)
