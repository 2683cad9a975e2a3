"""Repeat solves in econpizza, in a process of its own so that a time limit can stop them."""

import json
import re
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import macrodiff as md
from benchmarks.measure import run_process

TOLERANCES = [10.0**-digits for digits in range(1, 11)]
ACCURACY = 1e-9


class Solves(NamedTuple):
    first: float
    """Seconds to load the model and solve it once, compiling included."""
    repeat: float
    path: np.ndarray
    """The last one solved, with a row a period."""


def translated(file: Path, defines: Mapping[str, Any]) -> dict[str, Any]:
    """A .mod file with plain equations and no shift beyond one period, as econpizza's model."""
    from macrodiff.dynare.macro_directives import expand

    model = md.load(file, defines=defines)
    block = re.findall(r"(?s)\bmodel;(.*?)\bend;", expand(file, defines).text())[0]
    block = block.replace("(+1)", "Prime").replace("(-1)", "Lag").replace("^", "**")
    params, steady = model.params | model.derived, md.steady_state(model)
    return {
        "variables": list(model.variables),
        "parameters": list(params),
        "shocks": list(model.exogenous),
        "equations": [" ".join(text.split()) for text in block.split(";")[:-1]],
        "steady_state": {
            "fixed_values": {name: float(value) for name, value in params.items()},
            "init_guesses": {name: float(value) for name, value in steady.items()},
        },
    }


def repeat_solves(
    model: Mapping[str, Any],
    periods: int,
    shock: str,
    sizes: Sequence[float],
    threads: int,
    limit: float,
) -> Solves:
    """A solve for each size of a shock in period 1. Raises TimeoutExpired after `limit` seconds."""
    with tempfile.TemporaryDirectory() as name:
        file = Path(name, "job.json")
        file.write_text(json.dumps([model, periods, shock, list(sizes)]))
        run_process(
            [sys.executable, "-m", __name__, str(file)],
            Path(__file__).parent.parent,
            {"OPENBLAS_NUM_THREADS": str(threads), "TMPDIR": name},
            limit,
        )
        first, repeat, path = json.loads(file.read_text())
    return Solves(first, repeat, np.array(path))


def _work(written: dict[str, Any], periods: int, shock: str, sizes: list[float]) -> Solves:
    import econpizza

    def solve(size: float, tol: float) -> np.ndarray:
        # Its horizon counts the terminal period, and its rows the initial one too.
        path, _ = model.find_path((shock, size), horizon=periods + 1, tol=tol, verbose=False)
        return np.asarray(path)[1:-1]

    start = time.perf_counter()
    model = econpizza.load(written, verbose=False)
    # It is given the steady state, so that it need not compile a search for one.
    known = written["steady_state"]["fixed_values"] | written["steady_state"]["init_guesses"]
    model["stst"] = {name: known[name] for name in model["var_names"]}
    model["pars"] = {name: known[name] for name in model["par_names"]}
    exact = solve(sizes[-1], TOLERANCES[-1])
    first = time.perf_counter() - start
    # Its tolerance is on Newton's last step, so a loose one already gives an accurate path.
    tol = next(tol for tol in TOLERANCES if abs(solve(sizes[-1], tol) - exact).max() < ACCURACY)
    seconds = []
    for size in sizes:
        start = time.perf_counter()
        path = solve(size, tol)
        seconds.append(time.perf_counter() - start)
    declared = [model["var_names"].index(name) for name in written["variables"]]
    return Solves(first, float(np.median(seconds)), path[:, declared])


if __name__ == "__main__":
    job = Path(sys.argv[1])
    done = _work(*json.loads(job.read_text()))
    job.write_text(json.dumps([done.first, done.repeat, done.path.tolist()]))
