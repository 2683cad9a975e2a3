"""The gradient of a loss on the path with respect to all parameters, beside one solve.

Both are compiled functions of the parameters, so both find the steady state and factor anew. The
error is against fourth-order central differences, relative to the largest of them. They are taken
for each parameter, or for a large model in four random directions, per max(|parameter|, 1). That
would move the switches among the parameters of EA_PV17, so an external test checks that model.
"""

import os
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

import macrodiff as md
from benchmarks.cases import Case, from_command_line
from benchmarks.measure import duration, print_header, print_machine, print_row, seconds_for

STEP = 1e-5


def compare(case: Case) -> None:
    model = case.load()
    used = {name: value for name, value in model.params.items() if np.isfinite(value)}
    values, unflatten = ravel_pytree(used)
    baseline = md.steady_state(model)[case.output]

    def loss(values: Any, tol: float | None = None) -> Any:
        path = md.simulate(model.with_params(unflatten(values)), tol=tol)
        return jnp.sum((path[case.output] - baseline) ** 2)

    solve, gradient = jax.jit(loss), jax.jit(jax.grad(loss))
    compiling = [seconds_for(function, values) for function in (solve, gradient)]
    rounds = [
        [seconds_for(f, values) for f in (solve, gradient)] for _ in range(3 if case.large else 25)
    ]
    one_solve, one_gradient = np.median(rounds, axis=0)

    def difference(step: Any) -> float:
        near, far = (
            loss(values + k * step, 1e-13) - loss(values - k * step, 1e-13) for k in (1, 2)
        )
        return float(8 * near - far) / (12 * STEP)

    directions = np.eye(len(values))
    if case.large:
        directions = np.random.default_rng(0).uniform(-1, 1, (4, len(values)))
    directions = directions * np.maximum(abs(values), 1)
    numeric = np.array([difference(STEP * row) for row in directions])
    error = abs(directions @ gradient(values) - numeric).max() / abs(numeric).max()
    print_row(
        case.name,
        len(values),
        duration(one_solve),
        duration(one_gradient),
        f"{one_gradient / one_solve:.1f}",
        f"{error:.0e}",
        " and ".join(map(duration, compiling)),
    )


if __name__ == "__main__":
    os.environ["MACRODIFF_CACHE_DIR"] = ""
    cases = from_command_line(__doc__, outside_models=False)
    print_machine()
    print_header("Model", "Parameters", "Solve", "Gradient", "Ratio", "Error", "First calls")
    for case in cases:
        compare(case)
