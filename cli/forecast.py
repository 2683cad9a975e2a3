"""The forecast command."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

import macrodiff as md
from macrodiff.cli import options, output
from macrodiff.cli.options import Defines, Json, Plot, Settings, Source, SteadyFile, Variables

_DATED = "NAME@DATES=VALUES"


def _one(description: str, metavar: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=description)


def _many(description: str, metavar: str, flag: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{description} Repeatable.")


def _switch(description: str, flag: str) -> Any:
    return typer.Option(flag, help=description)


Text = str | None
Texts = list[str] | None


def forecast(
    source: Source,
    data: Annotated[Path, _one("The data file.", "F")],
    start: Annotated[Text, _one("The first date to solve.", "DATE")] = None,
    end: Annotated[Text, _one("The last date to solve.", "DATE")] = None,
    overrides: Annotated[Texts, _many("Values in place of the data.", _DATED, "--override")] = None,
    factors: Annotated[Texts, _many("The model's add-factors.", "NAME", "--add-factor")] = None,
    future: Annotated[
        Texts, _many("Add-factors in a forecast: zero, hold or a share.", "[NAME=]RULE", "--future")
    ] = None,
    terminal: Annotated[
        str, _one("data, constant_level, constant_growth or steady_state.", "RULE")
    ] = "data",
    levels: Annotated[Texts, _many("Set a series or parameter.", _DATED, "--level")] = None,
    additions: Annotated[Texts, _many("Add to a series or parameter.", _DATED, "--add")] = None,
    exogenize: Annotated[Texts, _many("Fix a variable.", _DATED, "--exogenize")] = None,
    targets: Annotated[Texts, _many("A variable's target.", _DATED, "--target")] = None,
    instruments: Annotated[Texts, _many("What meets it.", "NAME@DATES", "--instrument")] = None,
    std: Annotated[Texts, _many("An instrument's spread.", "NAME=STD", "--std")] = None,
    announced: Annotated[Text, _one("When the scenario becomes known.", "DATE")] = None,
    surprise: Annotated[bool, _switch("Each date's changes are a surprise.", "--surprise")] = False,
    differences: Annotated[
        bool, _switch("Show differences from baseline.", "--differences")
    ] = False,
    percent: Annotated[bool, _switch("Show them in percent.", "--percent")] = False,
    draws: Annotated[int | None, _one("Bootstrap the residuals.", "N")] = None,
    residuals: Annotated[Text, _one("The dates to draw them from.", "FIRST:LAST")] = None,
    shocks: Annotated[Texts, _many("Draw only this add-factor.", "NAME", "--shock")] = None,
    block: Annotated[int, _one("Consecutive dates in a draw.", "N")] = 1,
    seed: Annotated[int, _one("The seed of the random numbers.", "N")] = 0,
    out: Annotated[Path | None, _one("Write a .csv or .xlsx file.", "F", "--out")] = None,
    settings: Settings = None,
    defines: Defines = None,
    steady_state: SteadyFile = None,
    variables: Variables = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Track and forecast data, with a scenario or a bootstrap. DATES is DATE or FIRST:LAST."""
    output.check_targets(out, plot, (".csv", ".xlsx"))
    changes = {
        "levels": _dated(levels, "--level"),
        "additions": _dated(additions, "--add"),
        "exogenize": _dated(exogenize, "--exogenize", bare=True),
        "targets": _dated(targets, "--target", bare=True),
        "instruments": _instruments(instruments),
        "std": options.assignments(std, "--std") or None,
    }
    has_scenario, deviations = any(changes.values()), differences or percent
    for wrong, message in (
        (surprise and announced, "Give --surprise or --announced, not both."),
        (differences and percent, "Give --differences or --percent, not both."),
        (deviations and draws is not None, "A bootstrap is in levels, not in deviations."),
        (
            not has_scenario and (deviations or surprise or announced),
            "There is no scenario. Give --level, --add, --exogenize or --target.",
        ),
        (draws is None and (residuals or shocks or block != 1), "A bootstrap needs --draws."),
        (out and out.exists() and data.exists() and out.samefile(data), "--out is the data file."),
    ):
        if wrong:
            raise md.InputError(message)
    result: Any = md.baseline(
        options.load_model(source, settings, defines, steady_state),
        data,
        start,
        end,
        overrides=_dated(overrides, "--override"),
        add_factors=factors or None,
        future=_rules(future),
        terminal=terminal,
    )
    history = None if draws is None else _history(result, residuals, shocks)
    if has_scenario:
        result = result.scenario(**changes, announced=announced or not surprise)
    if draws is None:
        _report(result.deviations(percent) if deviations else result, variables, out, as_json)
    else:
        result = result.bootstrap(
            draws, history, block=block, seed=seed, variables=variables or None
        )
        _report_bands(result, out, as_json)
    if plot:
        shown = result.deviations(percent) if deviations else result
        output.write_chart(plot, lambda: shown.plot(variables or None))


def _report(result: Any, variables: Texts, out: Path | None, as_json: bool) -> None:
    from macrodiff.results.text import format_table

    frame = result._frame(variables or None)
    if out:
        result.save(out, variables or None)
    if as_json:
        dates = [str(date) for date in frame.index]
        output.print_json({"periods": dates, "variables": frame.to_dict("list")})
    elif not out and variables:
        print(format_table("period", frame.index, list(frame), frame.to_numpy(), None))
    elif not out:
        print(result.summary(most=None))


def _report_bands(bands: Any, out: Path | None, as_json: bool) -> None:
    if out:
        bands.save(out)
    if as_json:
        tables = {"bands": bands.to_pandas(), "failures": bands.failures}
        flat = {name: table.reset_index().astype({"period": str}) for name, table in tables.items()}
        output.print_json(
            {"draws": bands.draws} | {k: v.to_dict("records") for k, v in flat.items()}
        )
    elif not out:
        print(bands.summary(most=None))
    if len(bands.failures) == bands.draws:
        raise md.SolveError("Every draw failed.")


def _history(base: "md.Baseline", dates: Text, names: Texts) -> Any:
    from macrodiff.forecasting.pairing import matching
    from macrodiff.model.names import Names

    span = _dates(dates, "--residuals")
    frame = base.residuals(*(span if isinstance(span, tuple) else (span, span)))
    return frame.iloc[:, matching(Names.of_scalars("add-factor", frame), names or "*", "--shock")]


def _dates(text: Text, option: str) -> Any:
    """DATE, or FIRST:LAST with either left open."""
    parts = [part.strip() or None for part in (text or ":").split(":")]
    if len(parts) > 2:
        raise md.InputError(f"{option} takes dates such as 2040Q1 or 2040Q1:2041Q4, not {text!r}.")
    return tuple(parts) if len(parts) == 2 else parts[0]


def _dated(texts: Texts, option: str, bare: bool = False) -> dict[str, dict[Any, Any]] | None:
    """NAME@DATES=VALUES. Without dates it is for all of them, and commas part several values."""
    found: dict[str, dict[Any, Any]] = {}
    for text in texts or ():
        parts = re.fullmatch(r"([^@=]+)(?:@([^@=]+))?(?:=(.+))?", text)
        try:
            if parts is None or not (parts[3] or bare):
                raise ValueError
            values = [float(value) for value in parts[3].split(",")] if parts[3] else [None]
        except ValueError:
            raise md.InputError(
                f"{option} takes NAME=NUMBER, NAME@DATE=NUMBER or NAME@FIRST:LAST=NUMBER, "
                f"not {text!r}."
            ) from None
        entry, dates = found.setdefault(parts[1].strip(), {}), _dates(parts[2], option)
        if dates in entry:
            raise md.InputError(f"{option} gives {parts[1]} twice for the same dates.")
        entry[dates] = values if len(values) > 1 else values[0]
    return found or None


def _instruments(texts: Texts) -> Any:
    dated = ["@" in text or "=" in text for text in texts or ()]
    if any(dated) and not all(dated):
        raise md.InputError("Give dates to every --instrument, or to none.")
    return _dated(texts, "--instrument", bare=True) if any(dated) else texts or None


def _rules(texts: Texts) -> dict[str, Any]:
    rules: dict[str, Any] = {}
    for name, _, rule in (text.rpartition("=") for text in texts or ()):
        rules[name or "*"] = float(rule) if re.fullmatch(r"\d+\.?\d*|\.\d+", rule) else rule
    return rules
