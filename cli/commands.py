"""The commands."""

import dataclasses
import json
from typing import Annotated, Any

import typer

import macrodiff as md
from macrodiff.cli import options, output
from macrodiff.cli.options import Defines, Json, Out, Plot, Settings, Source, SteadyFile, Variables

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"macrodiff {md.__version__}")
        raise typer.Exit


@app.callback()
def macrodiff(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Solve and simulate macroeconomic models."""


@app.command()
def models(as_json: Json = False) -> None:
    """List the built-in models."""
    from macrodiff.model.loading import built_in_descriptions

    described = built_in_descriptions()
    if as_json:
        print(json.dumps(described))
        return
    width = max(map(len, described))
    for name, description in described.items():
        print(f"{name:<{width}}  {description}")


@app.command()
def steady(
    source: Source,
    settings: Settings = None,
    defines: Defines = None,
    steady_state: SteadyFile = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find the steady state, or the levels at t = 0 of the balanced growth path."""
    output.check_targets(out)
    result = md.steady_state(options.load_model(source, settings, defines, steady_state))
    values = output.columns_of(result)
    if out:
        output.write_csv(out, ["variable", "value"], values.items())
    if as_json:
        print(json.dumps(values))
    elif not out:
        print(result.summary(most=None))


@app.command()
def check(
    source: Source,
    settings: Settings = None,
    defines: Defines = None,
    steady_state: SteadyFile = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """List the roots, and say whether there is a unique stable solution."""
    output.check_targets(out)
    result = md.check(options.load_model(source, settings, defines, steady_state))
    roots = [[root.real, root.imag] for root in result.roots.tolist()]
    if out:
        output.write_csv(out, ["real", "imaginary"], roots)
    if as_json:
        names = ("unstable", "forward_looking", "unit", "infinite")
        counts = {n: getattr(result, n) for n in (*names, "unit_variables", "infinite_variables")}
        print(json.dumps({"verdict": result.verdict, "roots": roots, **counts}))
    else:
        print(f"Verdict: {result.verdict}." if out else result.summary(most=None))


def _listed(flag: str, metavar: str, description: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{description} Repeatable.")


@app.command()
def simulate(
    source: Source,
    periods: Annotated[int | None, typer.Option(help="The horizon.")] = None,
    shocks: Annotated[
        list[str] | None, _listed("--shock", "NAME@FIRST:LAST=VALUE", "An announced shock.")
    ] = None,
    surprises: Annotated[
        list[str] | None, _listed("--surprise", "NAME@FIRST:LAST=VALUE", "An unexpected shock.")
    ] = None,
    permanent: Annotated[
        list[str] | None, _listed("--permanent", "NAME@FROM=VALUE", "A new exogenous level.")
    ] = None,
    history: Annotated[
        list[str] | None, _listed("--history", "NAME=VALUE", "A value at t = 0.")
    ] = None,
    terminal: Annotated[
        str | None,
        typer.Option(help="saddle_path, steady_state, constant_level or constant_growth."),
    ] = None,
    horizon: Annotated[
        str | None,
        typer.Option(metavar="N|auto", help="Solve this many periods, and report only --periods."),
    ] = None,
    method: Annotated[
        str,
        typer.Option(
            help="factor_once, lbj, fair_taylor, gauss_seidel, jacobi, sor or shooting; in "
            "continuous time tsit5, dopri8 or kvaerno5."
        ),
    ] = "auto",
    damping: Annotated[
        float | None, typer.Option(help="The share of each step that a classical method takes.")
    ] = None,
    inner: Annotated[
        str | None,
        typer.Option(help="How fair_taylor solves a period: newton, gauss_seidel, jacobi or sor."),
    ] = None,
    inner_iterations: Annotated[
        int | None, typer.Option(help="The most steps that fair_taylor takes in a period.")
    ] = None,
    max_iterations: Annotated[int | None, typer.Option(help="The limit on iterations.")] = None,
    tol: Annotated[float | None, typer.Option(help="The tolerance.")] = None,
    settings: Settings = None,
    defines: Defines = None,
    steady_state: SteadyFile = None,
    variables: Variables = None,
    out: Out = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Solve for a perfect-foresight path: the model's own scenario, or the one given here."""
    output.check_targets(out, plot)
    scenario: dict[str, Any] = {
        "shocks": options.dated_assignments(shocks, "--shock", ranges=True),
        "surprises": options.dated_assignments(surprises, "--surprise", ranges=True),
        "permanent": options.dated_assignments(permanent, "--permanent", ranges=False),
        "history": options.assignments(history, "--history") or None,
    }
    model = options.load_model(source, settings, defines, steady_state)
    path = md.simulate(
        model,
        periods,
        terminal=terminal,
        horizon=int(horizon) if horizon and horizon.isdecimal() else horizon,
        method=_method(method, damping=damping, inner=inner, inner_iterations=inner_iterations),
        tol=tol,
        max_iterations=max_iterations,
        **scenario,
    )
    output.report_path(path, variables, out, plot, as_json)


def _method(name: str, **settings: Any) -> Any:
    """A method's name, or with any of these settings its options."""
    from macrodiff.classical.methods import BY_NAME

    given = {key: value for key, value in settings.items() if value is not None}
    for key in given:
        if not hasattr(BY_NAME.get(name), key):
            takers = ", ".join(other for other in BY_NAME if hasattr(BY_NAME[other], key))
            raise md.InputError(f"--{key.replace('_', '-')} needs a --method among {takers}.")
    return dataclasses.replace(BY_NAME[name], **given) if given else name


@app.command()
def irf(
    source: Source,
    shock: Annotated[str, typer.Option(metavar="NAME", help="The shock.")],
    periods: Annotated[int, typer.Option(help="The horizon.")] = 40,
    size: Annotated[
        float | None,
        typer.Option(help="The impulse. By default one standard deviation, or 1 if there is none."),
    ] = None,
    order: Annotated[int, typer.Option(help="1, or 2 for the pruned second order.")] = 1,
    settings: Settings = None,
    defines: Defines = None,
    steady_state: SteadyFile = None,
    variables: Variables = None,
    out: Out = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """The response to a shock, in deviations from the steady state."""
    output.check_targets(out, plot)
    model = options.load_model(source, settings, defines, steady_state)
    path = md.irf(model, shock, periods, size=size, order=order)
    output.report_path(path, variables, out, plot, as_json)
