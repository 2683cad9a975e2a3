"""Run a .mod file in Dynare under Octave, for its numbers and its times."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io

from benchmarks.measure import Process, run_process

_REPORT = """
names = M_.endo_names(1:M_.orig_endo_nbr);
steady = oo_.steady_state(1:M_.orig_endo_nbr);
path = []; solved = true; roots = [];
if isfield(oo_, 'deterministic_simulation')
  path = oo_.endo_simul(1:M_.orig_endo_nbr, M_.maximum_lag + (1:options_.periods))';
  solved = oo_.deterministic_simulation.status;
end
if isfield(oo_.dr, 'eigval'), roots = oo_.dr.eigval; end
irfs = struct(); variance = []; shares = [];
if isfield(oo_, 'irfs'), irfs = oo_.irfs; end
if isfield(oo_, 'var'), variance = oo_.var; end
if isfield(oo_, 'variance_decomposition'), shares = oo_.variance_decomposition; end
seconds = [];
for factor = FACTORS
  options_.periods = PERIODS;
  perfect_foresight_setup;
  shocked = ismember(M_.exo_names, SCALED);
  oo_.exo_simul(:, shocked) = factor * oo_.exo_simul(:, shocked);
  timer = tic; perfect_foresight_solver; seconds(end + 1) = toc(timer);
  solved = (solved || isscalar(seconds)) && oo_.deterministic_simulation.status;
  path = oo_.endo_simul(1:M_.orig_endo_nbr, M_.maximum_lag + (1:options_.periods))';
end
save('-v6', 'report.mat', 'names', 'steady', 'path', 'solved', 'roots', 'irfs', 'variance', ...
     'shares', 'seconds');
"""


_EXTENDED_PATHS = """
paths = []; seconds = []; start = oo_;
for setting = settings'
  options_.ep.periods = setting(1);
  options_.dynatol.f = setting(2); options_.dynatol.x = setting(2);
  timer = tic;
  [~, result] = extended_path([], rows(shocks), shocks, options_, M_, start);
  seconds(end + 1) = toc(timer);
  paths = cat(3, paths, result.endo_simul(1:M_.orig_endo_nbr, 2:end));
end
save('-v6', 'report.mat', 'paths', 'seconds');
"""


class DynareFailure(RuntimeError):
    pass


class Place(NamedTuple):
    """A folder in which Dynare keeps a compiled model between runs, and a run's time limit."""

    folder: Path
    seconds: float = 900


@dataclass(frozen=True)
class DynareRun:
    names: list[str]
    steady: np.ndarray
    path: np.ndarray
    """The last one solved, with a row a period."""
    roots: np.ndarray
    irfs: dict[str, np.ndarray]
    variance: np.ndarray
    shares: np.ndarray
    seconds: np.ndarray
    process: Process


def available() -> bool:
    return shutil.which("octave") is not None and shutil.which("dynare-preprocessor") is not None


def run_dynare(
    text: str,
    defines: Mapping[str, Any] | None = None,
    *,
    factors: Sequence[float] = (),
    scaled: Sequence[str] = (),
    threads: int = 1,
    periods: int | None = None,
    place: Place | None = None,
) -> DynareRun:
    """Run a file, then time one more solve for each factor on the `scaled` exogenous series.

    Those solves have the file's horizon, or `periods`.
    """
    report = _REPORT.replace("FACTORS", str(list(factors)))
    report = report.replace("PERIODS", str(periods or "options_.periods"))
    report = report.replace("SCALED", "{" + ", ".join(map(repr, scaled)) + "}")
    saved, process = run_script(text, defines, report, threads, place)
    if not saved["solved"].item():
        raise DynareFailure("Dynare found no path.")
    irfs = saved["irfs"]
    return DynareRun(
        names=[name.item() for name in saved["names"].ravel()],
        steady=saved["steady"].ravel(),
        path=saved["path"],
        roots=saved["roots"].ravel(),
        irfs={key: irfs[key].item().ravel() for key in irfs.dtype.names or ()},
        variance=saved["variance"],
        shares=saved["shares"],
        seconds=saved["seconds"].ravel(),
        process=process,
    )


def run_script(
    text: str,
    defines: Mapping[str, Any] | None,
    script: str,
    threads: int = 1,
    place: Place | None = None,
    **inputs: Any,
) -> tuple[dict[str, Any], Process]:
    """Run a file, and then a script that has the `inputs` and saves its results in report.mat."""
    switches = " ".join(f"-D{name}={value}" for name, value in (defines or {}).items())
    with tempfile.TemporaryDirectory() as name:
        folder, limit = place or Place(Path(name))
        folder.mkdir(exist_ok=True)
        switches += " fast" * (place is not None)
        (folder / "peer.mod").write_text(text, encoding="latin-1")
        if inputs:
            scipy.io.savemat(folder / "inputs.mat", inputs)
            script = f"load inputs.mat\n{script}"
        (folder / "drive.m").write_text(f"dynare peer nograph nolog {switches}\n{script}")
        try:
            environment = {"OPENBLAS_NUM_THREADS": str(threads)}
            process = run_process(["octave", "-q", "drive.m"], folder, environment, limit)
        except subprocess.SubprocessError as error:
            raise DynareFailure(str(getattr(error, "output", None) or error)[-1500:]) from None
        return scipy.io.loadmat(folder / "report.mat"), process


def extended_paths(
    text: str,
    defines: Mapping[str, Any] | None,
    shocks: np.ndarray,
    settings: Sequence[tuple[int, float]],
    threads: int = 1,
) -> list[tuple[np.ndarray, float]]:
    """A path and its time for each look-ahead and tolerance.

    The file must run `extended_path` itself. `shocks` has a row a period. Its option `init`, for a
    first-order guess, fails in Dynare 5.3.
    """
    rows = np.array(settings, float)
    saved = run_script(text, defines, _EXTENDED_PATHS, threads, shocks=shocks, settings=rows)[0]
    return list(zip(np.atleast_3d(saved["paths"]).T, saved["seconds"].ravel(), strict=True))


def with_mode(text: str, mode: str) -> str:
    """The file with options such as `use_dll` on its plain model block."""
    return re.sub(r"(?m)^\s*model\s*;", f"model({mode});", text)


def with_experiment(
    text: str, guess: Mapping[str, float], shocks: Mapping[str, Sequence[float]]
) -> str:
    """The file up to its first command, and then a short solve with these shocks from period 1."""
    head = re.split(r"(?m)^\s*(?:resid|steady|check|stoch_simul)\s*[(;]", text)[0]
    values = "".join(f"{name} = {value:.17g};\n" for name, value in guess.items())
    series = "".join(
        f"var {name}; periods {', '.join(map(str, range(1, len(levels) + 1)))}; "
        f"values {', '.join(f'({value:.17g})' for value in levels)};\n"
        for name, levels in shocks.items()
    )
    return (
        f"// --+ options: nostrict +--\n{head}\ninitval;\n{values}end;\nsteady;\n"
        f"shocks;\n{series}end;\nsimul(periods = 20);\n"
    )


def with_solver_options(text: str, extra: str = "") -> str:
    """The file with its perfect-foresight solve at our tolerance, quiet and with no plots."""
    text = re.sub(r"(?m)^\s*rplot\b[^;]*;", "", text)
    solve = f"perfect_foresight_solver(tolf = 1e-10, tolx = 1e-12, noprint{extra});"
    text = re.sub(r"(?m)^\s*perfect_foresight_solver\s*(\([^;]*\))?\s*;", solve, text)
    periods = r"(?m)^\s*simul\s*\([^;]*?(periods\s*=\s*\d+)[^;]*\)\s*;"
    return re.sub(periods, rf"perfect_foresight_setup(\1); {solve}", text)
