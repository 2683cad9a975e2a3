"""The `sweep` command."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import macrodiff as md
from macrodiff.cli import options, output
from macrodiff.cli.options import Defines, Json, Out, Plot, Settings, Source, SteadyFile, Variables
from macrodiff.errors import unknown_name

RESULTS = ("steady", "roots", "path", "irf", "moments")
_DESIGNED = ("--vary", "--points", "--seed", "--batch")
_OF_RESULT = ("--result", "--periods", "--shock", "--var")
ANALYSES = {
    "sweep": (*_DESIGNED, *_OF_RESULT, "--design"),
    "determinacy": (*_DESIGNED, "--design"),
    "morris": (*_DESIGNED, *_OF_RESULT, "--skip-failed"),
    "sobol": (*_DESIGNED, *_OF_RESULT, "--skip-failed"),
    "elasticities": ("--vary", *_OF_RESULT, "--kind"),
    "multipliers": ("--shock", "--periods", "--permanent", "--var"),
}
"""The options that each takes."""


def sweep(
    source: Source,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=LO:HI",
            help="A parameter's range. Also NAME=LO:HI:POINTS or NAME=V1,V2,... Repeatable.",
        ),
    ] = None,
    analysis: Annotated[str, typer.Option(help=f"One of {', '.join(ANALYSES)}.")] = "sweep",
    result: Annotated[
        str | None,
        typer.Option(help=f"{', '.join(RESULTS)} or FILE.py:FUNCTION. By default steady."),
    ] = None,
    design: Annotated[
        str | None,
        typer.Option(help="grid, sobol, halton, latin or given. A grid for up to three ranges."),
    ] = None,
    points: Annotated[
        int | None, typer.Option(help="Points along each axis of a grid, or in a sample.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Seeds a sample. By default 0.")] = None,
    periods: Annotated[int | None, typer.Option(help="The horizon of a path.")] = None,
    shock: Annotated[
        str | None, typer.Option(metavar="NAME", help="The series, for irf and multipliers.")
    ] = None,
    permanent: Annotated[
        bool, typer.Option("--permanent", help="Multipliers of a permanent change.")
    ] = False,
    kind: Annotated[
        str | None, typer.Option(help="For elasticities: elasticity, semi or derivative.")
    ] = None,
    batch: Annotated[
        bool | None, typer.Option("--batch/--no-batch", help="Force compiled batches, or a loop.")
    ] = None,
    skip_failed: Annotated[
        bool, typer.Option("--skip-failed", help="Accept biased indices if some points fail.")
    ] = False,
    settings: Settings = None,
    defines: Defines = None,
    steady_state: SteadyFile = None,
    variables: Variables = None,
    out: Out = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """See how a result changes with the parameters."""
    output.check_targets(out, plot)
    chosen: dict[str, Any] = {
        "vary": vary, "result": result, "design": design, "points": points, "seed": seed,
        "periods": periods, "shock": shock, "permanent": permanent or None, "kind": kind,
        "batch": batch, "skip-failed": skip_failed or None, "var": variables,
    }  # fmt: skip
    chosen = {name: value for name, value in chosen.items() if value is not None}
    if analysis not in ANALYSES:
        raise unknown_name("analysis", analysis, ANALYSES)
    for name in chosen:
        if f"--{name}" not in ANALYSES[analysis]:
            raise md.InputError(f"--{name} does not apply to --analysis {analysis}.")
    if "--points" in ANALYSES[analysis]:
        chosen |= _ranges(vary, points, analysis in ("sweep", "determinacy"), design)
        if fixed := options.assignments(settings, "--set").keys() & chosen["vary"].keys():
            raise md.InputError(f"{min(fixed)} is given in both --set and --vary.")
    found = _analyse(
        analysis, lambda: options.load_model(source, settings, defines, steady_state), chosen
    )

    from macrodiff.runtime.devices import is_leader

    if is_leader():
        _report(found, out, plot, as_json)


def _ranges(
    texts: list[str] | None, points: int | None, designed: bool, design: str | None
) -> dict[str, Any]:
    """The arguments `vary` and `points`."""
    if not texts:
        raise md.InputError("Name a parameter and its range: --vary NAME=LO:HI.")
    vary: dict[str, Any] = {}
    counts: dict[str, int] = {}
    for text in texts:
        name, _, entry = (part.strip() for part in text.partition("="))
        if name in vary:
            raise md.InputError(f"{name} is given twice in --vary.")
        try:
            if ":" not in entry:
                vary[name] = [float(value) for value in entry.split(",")]
                continue
            low, high, *count = entry.split(":", 2)
            vary[name] = (float(low), float(high))
            if count:
                counts[name] = int(count[0])
        except ValueError:
            raise md.InputError(
                f"--vary takes NAME=LO:HI, NAME=LO:HI:POINTS or NAME=V1,V2,..., not {text!r}."
            ) from None
    if not counts:
        return {"vary": vary}
    if not designed or design not in (None, "grid"):
        raise md.InputError("NAME=LO:HI:POINTS is for a grid. Give a sample's size with --points.")
    return {"vary": vary, "points": (dict.fromkeys(vary, points) if points else {}) | counts}


def _analyse(analysis: str, load: Callable[[], "md.Model"], chosen: dict[str, Any]) -> Any:
    shock, periods = chosen.pop("shock", None), chosen.pop("periods", None)
    if analysis == "multipliers":
        if shock is None:
            raise md.InputError("Name the exogenous series: --shock NAME.")
        lasting, variables = "permanent" in chosen, chosen.get("var")
        return md.multipliers(load(), shock, periods, permanent=lasting, variables=variables)
    if analysis == "determinacy":
        return md.determinacy_map(load(), **chosen)
    renamed = {"var": "variables", "skip-failed": "skip_failed"}
    arguments = {renamed.get(name, name): value for name, value in chosen.items()}
    arguments["result"] = _function(chosen.get("result", "steady"), shock, periods)
    if analysis != "elasticities":
        return getattr(md, analysis)(load(), **arguments)
    names = [text.partition("=")[0].strip() for text in arguments.pop("vary", ())]
    return md.elasticities(load(), names or None, **arguments)


def _function(result: str, shock: str | None, periods: int | None) -> Callable[..., Any]:
    file, _, name = result.rpartition(":")
    if result not in RESULTS and not file.endswith(".py"):
        raise unknown_name("result", result, [*RESULTS, "FILE.py:FUNCTION"])
    if (shock is None) == (result == "irf"):
        raise md.InputError("--result irf and --shock NAME go together.")
    if periods is not None and result not in ("path", "irf"):
        raise md.InputError("--periods applies to --result path and --result irf.")
    horizon = {} if periods is None else {"periods": periods}
    if result == "irf":
        return functools.partial(md.irf, shock=shock, **horizon)  # type: ignore[arg-type]
    if result == "path":
        return functools.partial(md.simulate, **horizon)  # type: ignore[arg-type]
    if result in RESULTS:
        return getattr(md, {"steady": "steady_state", "roots": "check"}.get(result, result))
    return _users_function(file, name)


def _users_function(file: str, name: str) -> Callable[..., Any]:
    from macrodiff.model.loading import python_file

    with python_file(Path(file)) as contents:
        functions = [key for key, value in contents.items() if callable(value)]
    if name not in functions:
        raise unknown_name(f"function in {file}:", name, functions)
    return contents[name]


def _report(found: Any, out: Path | None, plot: Path | None, as_json: bool) -> None:
    if out or as_json:
        table = found.to_pandas()
        if hasattr(found, "cumulative"):
            table = table.join(found.cumulative.to_pandas().rename(columns="cumulative({})".format))
        table = table.reset_index(allow_duplicates=True)
        names = list(map(str, table.columns))
        columns = [table.iloc[:, at].tolist() for at in range(len(names))]
    if out:
        output.write_csv(out, names, zip(*columns, strict=True))
    if plot:
        output.write_chart(plot, found.plot)
    if as_json:
        sample = getattr(found, "sample", found)
        failures = sample.failures.to_dict("records") if isinstance(sample, md.Sweep) else []
        output.print_json({"table": dict(zip(names, columns, strict=True)), "failures": failures})
    elif not out:
        print(found.summary(most=None))
