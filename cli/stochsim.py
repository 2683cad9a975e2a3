"""The stochsim command."""

import operator
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import macrodiff as md
from macrodiff.cli import options, output
from macrodiff.cli.options import Defines, Json, Plot, Settings, Source, SteadyFile, Variables
from macrodiff.errors import suggestion, unknown_name

REPORTS = (
    "bands.csv", "moments.csv", "cycles.csv", "events.csv", "failures.csv", "path.csv", "fan.png",
)  # fmt: skip
_COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}


def _option(description: str, metavar: str | None = None, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=description)


def stochsim(
    source: Source,
    draws: Annotated[int, _option("The number of paths.", "N")] = 1000,
    periods: Annotated[int, _option("The length of each.", "N")] = 100,
    seed: Annotated[int, _option("The seed of the random numbers.", "N")] = 0,
    out: Annotated[
        Path | None, _option("A folder for the run, which resumes there.", "DIR")
    ] = None,
    std: Annotated[
        list[str] | None, _option("Shocks in place of the model's own. Repeatable.", "NAME=STD")
    ] = None,
    dof: Annotated[float | None, _option("Student t shocks with these degrees of freedom.")] = None,
    residuals: Annotated[
        Path | None, _option("Bootstrap the rows of a data file with a column a shock.", "F")
    ] = None,
    shocks: Annotated[
        list[str] | None, _option("Draw only this column. Repeatable.", "NAME", "--shock")
    ] = None,
    block: Annotated[int, _option("Consecutive rows in a draw.", "N")] = 1,
    sampling: Annotated[str, _option("random, antithetic or sobol.")] = "random",
    uncertain: Annotated[
        list[str] | None,
        _option("A parameter that is normal across draws. Repeatable.", "NAME=STD"),
    ] = None,
    history: Annotated[
        list[str] | None, _option("A value before period 1. Repeatable.", "NAME=VALUE")
    ] = None,
    burn_in: Annotated[int, _option("Periods to simulate first and throw away.", "N")] = 0,
    method: Annotated[str, _option("auto, first_order or second_order.")] = "auto",
    tol: Annotated[float | None, _option("The error to aim for; 1e-7 by default.")] = None,
    lookahead: Annotated[int | None, _option("The horizon of each solve.", "N")] = None,
    terminal: Annotated[str | None, _option("saddle_path or steady_state.")] = None,
    steps: Annotated[int | None, _option("For each unit of continuous time.", "N")] = None,
    events: Annotated[
        list[str] | None,
        _option("An event whose probability is wanted. Repeatable.", "'NAME<=VALUE'", "--event"),
    ] = None,
    summaries_only: Annotated[bool, _option("Keep no paths.", None, "--summaries-only")] = False,
    memory: Annotated[float | None, _option("The memory budget.", "GB")] = None,
    hp_filter: Annotated[
        float | None, _option("Also give the moments of HP cycles, such as with 1600.", "X")
    ] = None,
    settings: Settings = None,
    defines: Defines = None,
    steady_state: SteadyFile = None,
    variables: Variables = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Simulate many paths under random shocks: bands, moments and a fan chart."""
    output.check_targets(None, plot)
    if out and out.suffix.lower() in (".csv", ".xlsx") and not out.is_dir():
        raise md.InputError(
            f"--out takes a folder here, such as {out.with_suffix('')}. It will hold the tables, "
            "and with --draws 1 the path as path.csv."
        )
    if out and not (out / "run.json").exists():
        for file in (out / name for name in REPORTS if (out / name).exists()):
            raise md.InputError(f"{file} is from something else. Choose a new folder.")
    if hp_filter is not None:
        from macrodiff.linear.filters import checked_smoothing

        checked_smoothing(hp_filter, "--hp-filter")
        if summaries_only:
            raise md.InputError("--hp-filter needs the paths, which --summaries-only drops.")
    if residuals is None and (shocks or block != 1):
        raise md.InputError("--shock and --block are for a bootstrap. Give --residuals FILE.")
    if residuals is not None and (std or dof is not None):
        raise md.InputError("--residuals gives the shocks, so leave out --std and --dof.")
    spreads = options.assignments(std, "--std") or None
    uncertainties = options.assignments(uncertain, "--uncertain")
    texts = ["".join(text.split()) for text in events or ()]
    tests = {text: _event(text, 100 * (tol or 1e-7)) for text in texts}
    model = options.load_model(source, settings, defines, steady_state)
    distribution: Any = md.Gaussian(spreads) if dof is None else md.StudentT(dof, spreads)
    if residuals is not None:
        distribution = md.Bootstrap(_residuals(model, residuals, shocks), block=block)
    result = md.stochastic(
        model,
        draws,
        periods,
        seed=seed,
        shocks=distribution,
        sampling=sampling,
        params={name: _normal(model, name, spread) for name, spread in uncertainties.items()},
        history=options.assignments(history, "--history") or None,
        burn_in=burn_in,
        method=method,
        tol=tol,
        lookahead=lookahead,
        terminal=terminal,
        steps=steps,
        variables=variables,
        events=tests,
        keep=not summaries_only and bool(out or plot or hp_filter),
        out=out,
        memory=None if memory is None else 1e9 * memory,
    )
    from macrodiff.runtime.devices import is_leader

    if not is_leader():
        return
    cycles = result.moments(hp_filter=hp_filter) if hp_filter else None
    if out:
        _write_reports(result, out, list(tests), variables, cycles)
        if draws == 1 and not summaries_only:
            _write_table(out / "path.csv", result.to_xarray().sel(draw=0).to_pandas())
    if plot:
        output.write_chart(plot, lambda: result.plot(variables))
    if as_json:
        filtered = {} if cycles is None else {"cycles": cycles}
        output.print_json(_as_json(result, list(tests)) | filtered)
        return
    print(result.summary(most=40 if out else None))
    if cycles is not None:
        print(f"After the HP filter ({hp_filter:g}):\n{cycles.summary(most=40 if out else None)}")


def _event(text: str, margin: float) -> Callable[[Any], Any]:
    """A value within the solver's error of the limit counts as equal to it."""
    parts = re.fullmatch(
        r"([^\W\d][\w\[\],]*)(<=|>=|<|>)([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)", text
    )
    if parts is None:
        raise md.InputError(f"--event takes a comparison such as 'i<=0', not {text!r}.")
    name, comparison, limit = parts[1], parts[2], float(parts[3])
    limit += margin * max(abs(limit), 1) * (1 if comparison in ("<=", ">") else -1)
    return lambda y: _COMPARISONS[comparison](y[name], limit)


def _residuals(model: "md.Model", file: Path, chosen: list[str] | None) -> Any:
    """A column that is no shock is refused, since it may be a misspelt one."""
    from macrodiff.data.selection import select
    from macrodiff.model.model import structure_of

    labels = structure_of(model).blueprint.exogenous.labels
    names = list(dict.fromkeys(chosen or md.read_data(file)))
    if not names:
        raise md.InputError(f"{file} has no column of numbers.")
    for name in (name for name in names if name not in labels):
        if chosen:
            raise unknown_name("shock", name, labels)
        raise md.InputError(
            f"{file}: the column {name!r} is not an exogenous series of {model.name!r}."
            f"{suggestion(name, labels)} Rename it, or choose the columns with --shock NAME."
        )
    return select(file, names, least=2)


def _normal(model: "md.Model", name: str, spread: float) -> Any:
    from scipy.stats import norm

    from macrodiff.model.model import param_values, structure_of

    mean = structure_of(model).blueprint.params.take(param_values(model), name)
    if not 0 < spread < float("inf"):
        raise md.InputError(f"--uncertain needs a positive standard deviation for {name}.")
    return norm(mean, spread)


def _write_reports(
    result: "md.Draws", folder: Path, events: list[str], names: Any, cycles: Any
) -> None:
    tables = {"bands": result.to_pandas(), "moments": result.moments().to_pandas()}
    tables["failures"] = result.failures
    if cycles is not None:
        tables["cycles"] = cycles.to_pandas()
    for name, table in tables.items():
        _write_table(folder / f"{name}.csv", table)
    if events:
        rows = [
            (period, event, value.mean(), error.mean())
            for event in events
            for period, (value, error) in enumerate(zip(*result.probability(event), strict=True), 1)
        ]
        output.write_csv(folder / "events.csv", ["period", "event", "probability", "error"], rows)
    output.write_chart(folder / "fan.png", lambda: result.plot(names))


def _write_table(file: Path, table: Any) -> None:
    flat = table.reset_index(allow_duplicates=True)
    output.write_csv(file, list(flat.columns), flat.itertuples(index=False))


def _as_json(result: "md.Draws", events: list[str]) -> dict[str, Any]:
    return {
        "draws": result.draws,
        "periods": result.periods,
        "method": result.method,
        "lookahead": result.lookahead,
        "moments": result.moments().to_pandas().to_dict("index"),
        "events": {
            event: dict(zip(("probability", "error"), result.probability(event), strict=True))
            for event in events
        },
        "failures": result.failures.reset_index().to_dict("records"),
    }
