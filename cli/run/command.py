"""The run command."""

from pathlib import Path
from typing import Annotated

import typer

import macrodiff as md
from macrodiff.cli import options, output
from macrodiff.cli.options import Defines, Settings, SteadyFile


def run(
    file: Annotated[Path, typer.Argument(metavar="FILE.mod", help="A Dynare file.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A folder for the tables, charts and index.")
    ] = None,
    settings: Settings = None,
    defines: Defines = None,
    steady_state: SteadyFile = None,
    seed: Annotated[
        int, typer.Option(metavar="N", min=0, max=2**63 - 1, help="For simulated shocks.")
    ] = 0,
    charts: Annotated[bool, typer.Option(help="Draw charts, unless the file says nograph.")] = True,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the index, not the tables.")
    ] = False,
) -> None:
    """Carry out a .mod file's own commands, in order."""
    if file.suffix.lower() not in (".mod", ".dyn"):
        raise md.InputError(f"run takes a .mod file, and {file} is not one.")
    if not file.is_file():
        raise md.InputError(f"There is no file {file}.")
    params, macros = options.assignments(settings, "--set"), options.macro_variables(defines)

    from macrodiff.cli.run.folder import Folder
    from macrodiff.cli.run.report import Report
    from macrodiff.cli.run.work import Session
    from macrodiff.dynare.script import Script

    about = {
        "file": str(file),
        "set": params,
        "defines": macros,
        "steady_state": steady_state,
        "seed": seed,
    }
    report = Report(about, Folder(out) if out else None, as_json, charts)
    try:
        report.run(lambda: Session(Script(file, macros, params, steady_state), file.parent, seed))
    finally:
        if as_json:
            output.print_json(report.index)
