"""Points of a sweep: compiled batches, a loop of plain calls, and a loop in Dynare.

Each point has a new discount factor, and so a new steady state. Dynare's loop sets it, solves for
the steady state from the last one, and then for the path or the roots. Its time leaves out the
start of Octave.
"""

import argparse
import functools
import os
import re
from collections.abc import Callable
from typing import Any

import macrodiff as md
from benchmarks import dynare_peer
from benchmarks.cases import Case, world
from benchmarks.measure import duration, print_header, print_machine, print_row, seconds_for

LOW, HIGH = 0.98, 0.995
_PEER_LOOP = """
options_.noprint = 1;
sweep_timer = tic;
for beta = linspace({low}, {high}, {points})
  set_param_value('beta', beta);
  {derived}
  steady;
  {commands}
end
fprintf('SWEEP SECONDS %g\\n', toc(sweep_timer));
"""
STUDIES: dict[str, tuple[Callable[..., md.Sweep], str]] = {
    "steady state": (md.sweep, ""),
    "determinacy": (md.determinacy_map, "check(M_, options_, oo_);"),
    "path": (
        functools.partial(md.sweep, result=md.simulate, variables="y_1"),
        "perfect_foresight_setup; perfect_foresight_solver;",
    ),
}


def dynare_seconds(case: Case, commands: str, points: int) -> float:
    """For one point. Dynare does not update derived parameters, so the loop does."""
    text = dynare_peer.with_solver_options(case.file.read_text(encoding="latin-1"))
    formulas = re.findall(r"(?m)^(\w+ss|psi) = (.*);$", text)
    derived = " ".join(
        f"{name} = {text}; set_param_value('{name}', {name});" for name, text in formulas
    )
    loop = _PEER_LOOP.format(low=LOW, high=HIGH, points=points, derived=derived, commands=commands)
    text = f"{dynare_peer.with_mode(text, 'use_dll')}\nverbatim;{loop}end;\n"
    printed = dynare_peer.run_dynare(text, case.defines).process.output
    return float(re.findall(r"SWEEP SECONDS (\S+)", printed)[-1]) / points


def compare(case: Case, name: str, points: int, looped: int) -> None:
    (study, commands), model = STUDIES[name], case.load()

    def run(count: int, batch: Any) -> None:
        assert study(model, {"beta": (LOW, HIGH)}, points=count, batch=batch).converged.all()

    run(2, False)
    loop = seconds_for(run, looped, False) / looped
    first, again = seconds_for(run, points, True), seconds_for(run, points, True)
    saved = loop - again / points
    print_row(
        case.name,
        name,
        duration(dynare_seconds(case, commands, looped)) if dynare_peer.available() else "",
        duration(loop),
        duration(again / points),
        duration(max(first - again, 0)),
        f"{(first - again) / saved:,.0f}" if saved > 0 else "never",
    )


if __name__ == "__main__":
    os.environ["MACRODIFF_CACHE_DIR"] = ""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=2048, help="in the batched sweep")
    parser.add_argument("--looped", type=int, default=50, help="points in each loop")
    parser.add_argument("--countries", type=int, nargs="+", default=[1, 5])
    parser.add_argument("--only", choices=list(STUDIES))
    arguments = parser.parse_args()
    print_machine()
    print_header("Model", "Result", "Dynare", "Loop", "Batches", "Compiling", "Points to repay it")
    for countries in arguments.countries:
        for name in [arguments.only] if arguments.only else STUDIES:
            compare(world(countries, 200), name, arguments.points, arguments.looped)
