"""Run many files through Dynare cheaply, and keep the results of each command.

The files stay as they are. In the driver that Dynare's preprocessor writes for a copy, each
command becomes a call of octave/recorded.m.
"""

import re
import resource
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import scipy.io

_BATCH = 20
_SWITCHES = ("noclearall", "nostrict", "mexext=mex", "matlabroot=/usr")
_COMMANDS = {
    "steady": r"steady;",
    "check": r"oo_\.dr\.eigval = check\(M_,options_,oo_\);",
    "stoch_simul": r"\[info, oo_, options_, M_\] = stoch_simul\(M_, options_, oo_, (var_list_)\);",
    "ramsey_policy": r"ramsey_policy\((var_list_)\);",
    "discretionary_policy": r"\[info, .*\] = discretionary_policy\(.*(var_list_)\);",
    "path": r"perfect_foresight_solver;",
    "extended_path": r"extended_path\((.*)\);",
    "extended_path_call": r".*= *extended_path\((.*)\);",
    "estimation": r"oo_recursive_=dynare_estimation\(var_list_\);",
    "osr": r"oo_\.osr = osr\(.*",
    "occbin_solver": r".*= *occbin\.solver\(.*",
    "method_of_moments": r".*= *mom\.run\(.*",
}
# What follows these depends on an optimiser, or on results that are not computed.
_FINAL = ("estimation", "osr", "occbin_solver", "method_of_moments", "extended_path_call")
_STUBS = """figure subplot plot title xlabel ylabel legend axis hold grid close print saveas xlim
ylim rplot dyn_waitbar dyn_waitbar_close collect_latex_files system unix dos pause keyboard clc"""


class Recording(NamedTuple):
    results: list[dict[str, Any]]
    ending: str
    """`end`, or what stopped Dynare: `preprocessor`, `command`, `matlab` or `limit`."""
    message: str
    external: str
    """A MATLAB function of the file's own that it calls, if any."""


def record(jobs: Sequence[tuple[Path, Path]], cpu_seconds: int) -> None:
    """Run each copy of a file, and keep its results in the folder that is paired with it."""
    with tempfile.TemporaryDirectory() as stubs:
        for name in _STUBS.split():
            body = f"function varargout = {name}(varargin)\nvarargout = cell(1, nargout);\nend\n"
            Path(stubs, f"{name}.m").write_text(body)
        for start in range(0, len(jobs), _BATCH):
            ready = [job for job in jobs[start : start + _BATCH] if _prepare(*job, cpu_seconds)]
            rows = "; ".join(_cells(file.parent, file.stem, output) for file, output in ready)
            code = f"run_files({{{rows}}}, {_cells(stubs)})"
            scripts = Path(__file__).parent / "octave"
            _run(["octave-cli", "-q", "-p", scripts, "--eval", code], Path(stubs), cpu_seconds)
            for _, output in ready:
                if not done(output):
                    (output / "ending.txt").write_text("limit\nOut of CPU time, or a crash.")


def done(output: Path) -> bool:
    return (output / "ending.txt").exists()


def read(output: Path) -> Recording:
    ending, _, message = (output / "ending.txt").read_text("latin-1").partition("\n")
    results = [scipy.io.loadmat(file) for file in sorted(output.glob("*.mat"))]
    external = output / "external.txt"
    return Recording(results, ending, message, external.read_text() if external.exists() else "")


def _cells(*texts: object) -> str:
    return ", ".join("'" + str(text).replace("'", "''") + "'" for text in texts)


def _run(command: list[Any], folder: Path, cpu_seconds: int) -> subprocess.CompletedProcess[str]:
    """Each fork has the limit to itself."""
    return subprocess.run(
        command,
        cwd=folder,
        input="",
        capture_output=True,
        encoding="latin-1",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (cpu_seconds, cpu_seconds)),
    )


def _prepare(file: Path, output: Path, cpu_seconds: int) -> bool:
    shutil.rmtree(output, ignore_errors=True)
    output.mkdir(parents=True)
    file.with_suffix(".m").unlink(missing_ok=True)  # An older Dynare's driver hides the new one.
    command = ["dynare-preprocessor", file.name, *_SWITCHES]
    process = _run(command, file.parent, cpu_seconds)
    driver = file.parent / f"+{file.stem}" / "driver.m"
    if not process.returncode and driver.exists() and _is_long(driver.read_text("latin-1")):
        process = _run([*command, "use_dll"], file.parent, cpu_seconds)
    if process.returncode or not driver.exists():
        message = (process.stdout + process.stderr).partition("ERROR: ")[2][:500]
        (output / "ending.txt").write_text(f"preprocessor\n{message}", "latin-1")
        return False
    lines, needed = _with_recording(driver.read_text("latin-1").split("\n"))
    driver.write_text("\n".join(lines), "latin-1")
    (output / "external.txt").write_text(_external_function(file, lines[:needed]))
    return True


def _is_long(driver: str) -> bool:
    """Whether a path has so many values that compiling the equations saves time."""
    if "perfect_foresight_solver;" not in driver or re.search(r"(block|bytecode) = true", driver):
        return False
    size, periods = (
        max(map(int, re.findall(rf"{name} = (\d+);", driver)), default=0)
        for name in (r"M_\.endo_nbr", r"options_\.periods")
    )
    return size * periods > 100_000


def _with_recording(lines: list[str]) -> tuple[list[str], int]:
    """The driver with its commands recorded, and the number of lines up to the last one."""
    calls = []
    for index, line in enumerate(lines):
        for kind, pattern in _COMMANDS.items():
            match = re.fullmatch(pattern, line.strip())
            by_hand = kind == "stoch_simul" and not lines[index - 1].startswith("var_list_ = {")
            if match and not by_hand and not line.lstrip().startswith("%"):
                calls.append((index, kind, "".join(match.groups())))
        if calls and calls[-1][1] in _FINAL:
            break
    edited = list(lines)
    for position, (index, kind, argument) in enumerate(calls):
        argument = argument if argument == "var_list_" else f"{{{argument}}}"
        last = int(index == calls[-1][0])
        edited[index] = f"recorded('{kind}', {position}, {last}, {argument});"
    return edited, calls[-1][0] if calls else len(lines)


def _external_function(file: Path, driver: list[str]) -> str:
    """A function in a .m file beside the model that Dynare calls on the way to its results."""
    if file.with_name(f"{file.stem}_steadystate.m").exists():
        return f"{file.stem}_steadystate"
    declaration = r"(?m)^\s*external_function\s*\(\s*name\s*=\s*(\w+)"
    if declared := re.search(declaration, file.read_text("latin-1")):
        return declared[1]
    generated = [m for m in (file.parent / f"+{file.stem}").glob("*.m") if m.name != "driver.m"]
    code = "\n".join([*driver, *(m.read_text("latin-1") for m in generated)])
    code = re.sub(r"(?m)%.*|^M_\..*", "", code)
    for candidate in sorted(file.parent.glob("*.m")):
        is_function = re.match(r"(\s*%.*\n)*\s*function\b", candidate.read_text("latin-1"))
        if is_function and re.search(rf"(?<![\w.]){re.escape(candidate.stem)}\b", code):
            return candidate.stem
    return ""
