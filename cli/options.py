"""Options that the commands share, and the parsing of their text."""

import math
import re
from pathlib import Path
from typing import Annotated, Any

import typer

import macrodiff as md

Source = Annotated[
    str, typer.Argument(metavar="MODEL", help="A built-in model, FILE.mod or FILE.py:NAME.")
]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter.")
]
Defines = Annotated[
    list[str] | None, typer.Option("-D", metavar="NAME=VALUE", help="Define a macro variable.")
]
SteadyFile = Annotated[
    str | None,
    typer.Option(
        "--steady-state", metavar="FILE.py:NAME", help="A function in place of a _steadystate.m."
    ),
]
Out = Annotated[Path | None, typer.Option("--out", metavar="F.csv", help="Write a CSV file.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Plot = Annotated[
    Path | None, typer.Option("--plot", metavar="F.png", help="Save a chart (.png, .pdf or .svg).")
]
Variables = Annotated[
    list[str] | None,
    typer.Option("--var", metavar="NAME", help="Show only this variable. Repeatable."),
]


def load_model(
    source: str,
    settings: list[str] | None,
    defines: list[str] | None,
    steady_state: str | None = None,
) -> "md.Model":
    values = assignments(settings, "--set")
    model = md.load(source, defines=macro_variables(defines), steady_state=steady_state)
    return model.with_params(values)


def macro_variables(defines: list[str] | None) -> dict[str, Any]:
    return dict(map(_define, defines or ()))


def assignments(texts: list[str] | None, option: str) -> dict[str, float]:
    """NAME=NUMBER, for each use of an option."""
    values = {}
    for text in texts or ():
        name, _, value = text.partition("=")
        try:
            values[name.strip()] = float(value)
        except ValueError:
            raise md.InputError(f"{option} takes NAME=NUMBER, not {text!r}.") from None
    return values


def dated_assignments(
    texts: list[str] | None, option: str, ranges: bool
) -> dict[str, dict[Any, float]] | None:
    """NAME=NUMBER, NAME@PERIOD=NUMBER or, with `ranges`, NAME@FIRST:LAST=NUMBER."""
    found: dict[str, dict[Any, float]] = {}
    for target, value in assignments(texts, option).items():
        parts = re.fullmatch(r"([^@]+)(?:@(-?\d+)(?::(\d+))?)?", target)
        if parts is None or (parts[3] and not ranges):
            period = "PERIOD or NAME@FIRST:LAST" if ranges else "PERIOD"
            raise md.InputError(f"{option} takes NAME or NAME@{period} before =, not {target!r}.")
        first = int(parts[2] or 1)
        found.setdefault(parts[1], {})[(first, int(parts[3])) if parts[3] else first] = value
    return found or None


def _define(text: str) -> tuple[str, Any]:
    name, given, value = (part.strip() for part in text.partition("="))
    if not name.isidentifier() or (given and not value):
        raise md.InputError(f"-D takes NAME or NAME=VALUE, not {text!r}.")
    if not given or value in ("true", "false"):
        return name, value != "false"
    for kind in (int, float):
        try:
            return name, kind(value) if math.isfinite(float(value)) else value
        except ValueError:
            pass
    return name, value
