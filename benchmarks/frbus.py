"""FRB/US beside Dynare and bimets: a bootstrap, and a first solve as a whole process.

Takes a checkout of SonaBenecka/dynare_frbus and the LONGBASE data as a gzipped CSV file.
bimets is left out if R does not have it.
"""

import argparse
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import macrodiff as md
from benchmarks import bimets_peer, dynare_peer
from benchmarks.measure import (
    duration,
    print_header,
    print_machine,
    print_row,
    run_process,
    seconds_for,
)

START, END, RESIDUALS = "2040Q1", "2045Q4", ("1975Q1", "2018Q4")
FISCAL = {"dfpdbt": 0, "dfpsrp": 1}
MODES = ("block, bytecode", "block, bytecode, mfs=3", "block, use_dll, mfs=3")
"""Without `block`, Dynare 5.3 takes many times longer, or with `bytecode` finds no path."""
AGREEMENT, TOLERANCES = 1e-6, (1e-8, 1e-9, 1e-10)
"""A peer is timed at the loosest tolerance at which most of its paths agree with ours."""

# Dynare reads the variables from the same data file, but is given the series and add-factors.
# A draw's time is that of its solver's core, without the checks of perfect_foresight_solver.
_SCRIPT = """
options_.periods = periods; options_.dynatol.f = tol; options_.dynatol.x = tol;
options_.verbosity = 0; options_.noprint = true; options_.simul.maxit = 100;
copyfile(file, 'data.csv.gz'); gunzip('data.csv.gz');
[~, wanted] = ismember(M_.endo_names(1:M_.orig_endo_nbr), strsplit(fgetl(fopen('data.csv')), ','));
variables = dlmread('data.csv', ',', 1, 1)(:, wanted - 1)';
[~, used] = ismember(M_.exo_names, cellstr(names));
series = series(used, :); shocks = shocks(:, used, :);
columns = first + (-M_.maximum_lag:periods - 1);
levels = zeros(M_.endo_nbr, numel(columns));
levels(1:M_.orig_endo_nbr, :) = variables(:, columns);
for aux = M_.aux_vars
  source = variables; if aux.type == 3, source = series; end
  levels(aux.endo_index, :) = source(aux.orig_index, columns + aux.orig_lead_lag);
end
paths = []; seconds = []; solved = [];
for draw = 1:size(shocks, 3)
  oo_.endo_simul = levels; oo_.exo_simul = series(:, columns)';
  oo_.exo_simul(M_.maximum_lag + 1:end, :) += shocks(:, :, draw);
  timer = tic; oo_ = perfect_foresight_solver_core(M_, options_, oo_);
  seconds(end + 1) = toc(timer); solved(end + 1) = oo_.deterministic_simulation.status;
  paths = cat(3, paths, oo_.endo_simul(1:M_.orig_endo_nbr, M_.maximum_lag + 1:end));
end
save('-v6', 'report.mat', 'paths', 'seconds', 'solved');
"""


class Peer(NamedTuple):
    each: float
    """The median seconds of a solve."""
    process: float
    error: float


def model_text(folder: Path, mode: str) -> str:
    text = (folder / "dynare/frbus_backward.mod").read_text()
    equations = (folder / "dynare/includes/frbus_equations_backward.inc").read_text()
    options = ["no_static", *(word for word in mode.split(", ") if word != "plain")]
    text = text.replace("model(no_static);", f"model({', '.join(options)});")
    return "// --+ options: nostrict +--\n" + re.sub(r"@#include.*", lambda _: equations, text)


def dynare(
    folder: Path,
    data: Path,
    mode: str,
    model: md.Model,
    table: Any,
    shocks: np.ndarray,
    ours: np.ndarray,
) -> Peer | None:
    """`shocks` and `ours` are by draw, date and name. None if Dynare fails or disagrees."""
    inputs = {
        "file": str(data),
        "series": table[list(model.exogenous)].to_numpy().T,
        "shocks": shocks.transpose(1, 2, 0),
        "names": list(model.exogenous),
        "first": float(table.index.get_loc(START) + 1),
        "periods": float(shocks.shape[1]),
    }
    for tol in TOLERANCES:
        try:
            saved, process = dynare_peer.run_script(
                model_text(folder, mode), None, _SCRIPT, tol=tol, **inputs
            )
        except dynare_peer.DynareFailure as failure:
            print(f"Dynare ({mode}) failed: {str(failure).strip()[-300:]}", file=sys.stderr)
            return None
        errors = abs(np.atleast_3d(saved["paths"]).T - ours) / np.maximum(abs(ours), 1)
        good = saved["solved"].ravel().astype(bool) & (errors.max(axis=(1, 2)) < AGREEMENT)
        if good.mean() > 0.5:
            each = float(np.median(saved["seconds"].ravel()[good]))
            return Peer(each, process.seconds, errors[good].max())
    print(f"Dynare ({mode}) did not agree at any tolerance.", file=sys.stderr)
    return None


def bimets(algorithm: str, base: md.Baseline, residuals: Any, draws: int) -> tuple[float, float]:
    """Its seconds and error for all our draws, at the loosest tolerance at which they agree."""
    ours, factors, names = base.bootstrap(draws, residuals, variables="*"), (*residuals,), (*base,)
    shocks, paths = stacked(ours, factors) - stacked(base, factors), stacked(ours, names)
    shocked = [name.removeprefix("a_") for name in factors]
    for tol in TOLERANCES:
        seconds, theirs = bimets_peer.bootstrap(algorithm, tol, shocked, shocks, names)
        error = (abs(theirs - paths) / np.maximum(abs(paths), 1)).max()
        if error < AGREEMENT:
            break
    return seconds, error


def stacked(result: Any, names: tuple[str, ...]) -> np.ndarray:
    return np.stack([np.asarray(result[name]) for name in names], axis=-1)


def first_solve(file: Path, data: Path, shocks: dict[str, np.ndarray]) -> float:
    """From the .mod file and the data file to a CSV file."""
    command = [sys.executable, "-m", "macrodiff.cli", "forecast", str(file), "--data", str(data)]
    command += ["--start", START, "--end", END, "--out", "s.csv"]
    command += [f"--override={name}={value}" for name, value in FISCAL.items()]
    command += [f"--add={name}={','.join(map(str, path))}" for name, path in shocks.items()]
    with tempfile.TemporaryDirectory() as folder:
        return run_process(command, Path(folder), {"MACRODIFF_CACHE_DIR": folder}).seconds


def main(folder: Path, data: Path, draws: int, peer_draws: int, modes: list[str]) -> None:
    file = folder / "dynare/frbus_backward.mod"
    model, frame = md.load(file), md.read_data(data)
    base = md.baseline(model, frame, START, END, overrides=FISCAL)
    listed = (folder / "matlab/frbus_stochastic_vars_backward.m").read_text()
    residuals = base.residuals(*RESIDUALS)[[f"a_{name}" for name in re.findall(r"'(\w+)'", listed)]]
    cold = seconds_for(base.bootstrap, draws, residuals)
    failed = len(base.bootstrap(draws, residuals).failures)
    warm = float(np.median([seconds_for(base.bootstrap, draws, residuals) for _ in range(7)]))

    inside = base.to_pandas(exogenous=True)
    table = inside.combine_first(frame).fillna(0)
    few = base.bootstrap(peer_draws, residuals, variables="*")
    shocks = stacked(few, model.exogenous) - stacked(base, model.exogenous)
    print_header("Bootstrap", f"{draws:,} draws", "Ratio", "With our set-up", "Largest difference")

    def row(name: str, seconds: float, error: float) -> None:
        ratios = (f"{seconds / ours:.0f}" for ours in (warm, cold))
        print_row(name, duration(seconds), *ratios, f"{error:.0e}")

    print_row("macrodiff", duration(warm), "1", duration(cold), f"{failed} failed")
    for mode in modes:
        if peer := dynare(folder, data, mode, model, table, shocks, stacked(few, model.variables)):
            row(f"Dynare ({mode})", peer.each * draws, peer.error)
    for algorithm in bimets_peer.ALGORITHMS * bimets_peer.available():
        try:
            row(f"bimets ({algorithm})", *bimets(algorithm, base, residuals, draws))
        except subprocess.CalledProcessError as failure:
            print(f"bimets ({algorithm}) failed: {failure.output[-300:]}", file=sys.stderr)

    # The first draw, since Dynare's fastest modes do not converge on the monetary shock.
    one = shocks[:1], stacked(few, model.variables)[:1]
    by_name = {name: shocks[0, :, model.exogenous.index(name)] for name in residuals}
    ours = float(np.median([first_solve(file, data, by_name) for _ in range(3)]))
    print()
    print_header("First solve", "Whole process", "Ours over theirs")
    print_row("macrodiff, empty cache", duration(ours), "")
    for mode in (mode for mode in modes if "dll" not in mode):
        if peer := dynare(folder, data, mode, model, table, *one):
            print_row(f"Dynare ({mode})", duration(peer.process), f"{ours / peer.process:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("data", type=Path)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--peer-draws", type=int, default=5)
    parser.add_argument("--mode", action="append", help="Dynare's options for the model block.")
    given = parser.parse_args()
    print_machine()
    main(
        given.folder.resolve(),
        given.data.resolve(),
        given.draws,
        given.peer_draws,
        given.mode or list(MODES),
    )
