"""The estimate command."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

import macrodiff as md
from macrodiff.cli import options, output
from macrodiff.cli.options import Defines, Json, Plot, Settings, Source, SteadyFile, Variables

_EXPORTS = (".json", ".tex")
_NAME = re.compile(r"(?:\s*corr\s(?:\[[^]]*]|[^,])+,)?(?:\[[^]]*]|[^,])+")
Texts = list[str] | None


def _option(flag: str, metavar: str | None, description: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=description)


def _listed(flag: str, metavar: str, description: str) -> Any:
    return _option(flag, metavar, f"{description} Repeatable.")


def estimate(
    source: Source,
    data: Annotated[Path, _option("--data", "FILE", "A CSV, Excel, Parquet or .mat file.")],
    method: Annotated[
        str | None,
        _option(
            "--method",
            "NAME",
            "fiml, ols, 2sls, 3sls or kalman; in continuous time exact, wymer, trapezoid or "
            "trajectory. By default it follows from the model.",
        ),
    ] = None,
    params: Annotated[Texts, _listed("--param", "NAME[=START]", "Estimate only these.")] = None,
    posterior: Annotated[
        bool, _option("--posterior", None, "Find the posterior mode, with a .mod file's priors.")
    ] = False,
    priors: Annotated[
        Texts, _listed("--prior", "NAME=SHAPE:MEAN:STD[:LO:HI]", "A prior, for the posterior mode.")
    ] = None,
    fixed: Annotated[Texts, _listed("--fix", "NAME[=VALUE]", "Do not estimate this.")] = None,
    shared: Annotated[Texts, _listed("--share", "NAME,NAME", "Hold these equal.")] = None,
    bounds: Annotated[Texts, _listed("--bounds", "NAME=LO:HI", "Either may be empty.")] = None,
    first: Annotated[str | None, _option("--first", "DATE", "The sample's first date.")] = None,
    last: Annotated[str | None, _option("--last", "DATE", "The sample's last date.")] = None,
    covariance: Annotated[
        str | None, _option("--covariance", "NAME", "hessian, opg, sandwich or information.")
    ] = None,
    start: Annotated[
        str | None, _option("--start", "NAME", "Start fiml from 3sls, 2sls, ols or the model.")
    ] = None,
    starts: Annotated[int, _option("--starts", "N", "Search from this many points.")] = 1,
    seed: Annotated[int, _option("--seed", "N", "The seed of the random starts.")] = 0,
    tol: Annotated[float | None, _option("--tol", "X", "In standard errors; 1e-5.")] = None,
    max_iterations: Annotated[int | None, _option("--max-iterations", "N", "2000.")] = None,
    observed: Annotated[Texts, _listed("--observed", "NAME", "A series for the filter.")] = None,
    exogenous: Annotated[
        Texts, _listed("--exogenous", "NAME", "One that it takes as given.")
    ] = None,
    logs: Annotated[Texts, _listed("--log", "NAME", "Linearise this variable in logs.")] = None,
    aggregate: Annotated[
        Texts, _listed("--aggregate", "NAME=sum:N", "A sum, or an average, of N periods.")
    ] = None,
    demean: Annotated[
        bool | None, _option("--demean/--no-demean", None, "Filter the data less their means.")
    ] = None,
    presample: Annotated[
        int | None, _option("--presample", "N", "Periods that only start the filter.")
    ] = None,
    errors: Annotated[
        Texts, _listed("--measurement-error", "NAME=STD", "Noise in an observed series.")
    ] = None,
    initial: Annotated[
        str | None,
        _option("--initial", "NAME", "The filter's start, such as stationary or diffuse."),
    ] = None,
    flows: Annotated[Texts, _listed("--flow", "NAME", "A series that is an average.")] = None,
    interval: Annotated[
        float | None, _option("--interval", "X", "The model's time between observations.")
    ] = None,
    first_time: Annotated[
        float | None, _option("--first-time", "X", "The model's time at the first observation.")
    ] = None,
    instruments: Annotated[
        Texts, _listed("--instrument", "NAME", "For 2sls and 3sls, such as G or 'P(-1)'.")
    ] = None,
    uncorrelated: Annotated[
        bool, _option("--uncorrelated", None, "For fiml: the shocks are uncorrelated.")
    ] = False,
    identity_tol: Annotated[
        float | None, _option("--identity-tol", "X", "How far the data may miss an identity.")
    ] = None,
    sheet: Annotated[str | None, _option("--sheet", "NAME", "That of an Excel file.")] = None,
    decimal: Annotated[str | None, _option("--decimal", "MARK", "The data's: . or ,")] = None,
    missing: Annotated[Texts, _listed("--missing", "MARK", "Stands for no value.")] = None,
    settings: Settings = None,
    defines: Defines = None,
    steady_state: SteadyFile = None,
    variables: Variables = None,
    out: Annotated[Path | None, _option("--out", "FILE", "Write .csv, .json or .tex.")] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Estimate a model's parameters from data."""
    from macrodiff import estimation

    suffix = out and out.suffix.lower()
    if out and suffix not in (*output.TABLE_SUFFIXES, *_EXPORTS):
        raise md.InputError(f"Cannot write {out}: its name must end in .csv, .json or .tex.")
    if out and suffix in _EXPORTS and not out.parent.is_dir():
        raise md.InputError(f"Cannot write {out}: there is no folder {out.parent}.")
    output.check_targets(None if suffix in _EXPORTS else out, plot)
    (names, values), (held, levels) = _entries(params, "--param"), _entries(fixed, "--fix")
    if start and values:
        raise md.InputError("Give --start or starting values in --param, not both.")
    chosen = {
        "params": values if names and len(values) == len(names) else names,
        "start": start or values or None,
        "fixed": held and dict.fromkeys(held) | levels,
        "shared": [_split([group]) for group in shared] if shared else None,
        "bounds": bounds and dict(map(_bounds, bounds)),
        "sample": (first, last) if first or last else None,
        "covariance": covariance,
        "tol": tol,
        "max_iterations": max_iterations,
        "observed": observed and _split(observed),
        "measurement_errors": errors and options.assignments(errors, "--measurement-error"),
        "exogenous": exogenous and _split(exogenous),
        "log": logs and _split(logs),
        "aggregate": aggregate and dict(map(_aggregate, aggregate)),
        "demean": demean,
        "presample": presample,
        "initial": initial,
        "flows": flows and _split(flows),
        "interval": interval,
        "first_time": first_time,
        "instruments": instruments and _split(instruments),
        "correlated": False if uncorrelated else None,
        "identity_tol": identity_tol,
    }
    given: dict[str, Any] = {name: value for name, value in chosen.items() if value is not None}
    model = options.load_model(source, settings, defines, steady_state)
    if posterior or priors:
        from macrodiff.estimation.kalman.file_priors import named_priors

        own = named_priors(model, dict(map(_prior, priors or ())))
        given["priors"] = (named_priors(model, True) if posterior else {}) | own if own else True
    reading = sheet or decimal or missing
    table = md.read_data(data, sheet=sheet, decimal=decimal, missing=missing) if reading else data
    fit = estimation.estimate(model, table, method=method, starts=starts, seed=seed, **given)

    if suffix in _EXPORTS:
        (fit.to_json if suffix == ".json" else fit.to_latex)(out)
    elif out:
        frame = fit.to_pandas()
        output.write_csv(out, ["parameter", *frame], frame.itertuples(name=None))
    if plot:
        output.write_chart(plot, lambda: fit.plot(variables))
    if as_json:
        print(fit.to_json())
    elif not out:
        print(fit.summary())


def _split(texts: list[str]) -> list[str]:
    """Commas separate names, except in `a[0,1]` and `corr a, b`."""
    return [part.strip() for text in texts for part in _NAME.findall(text)]


def _entries(texts: Texts, option: str) -> tuple[list[str] | None, dict[str, float]]:
    """The names in NAME or NAME=NUMBER, and the numbers given."""
    parts = _split(texts or [])
    values = options.assignments([part for part in parts if "=" in part], option)
    return [part.partition("=")[0].strip() for part in parts] or None, values


def _aggregate(text: str) -> tuple[str, tuple[str, int]]:
    parts = re.fullmatch(r"([^=]+)=(sum|average):(\d+)", text.replace(" ", ""))
    if parts is None:
        raise md.InputError(f"--aggregate takes NAME=sum:N or NAME=average:N, not {text!r}.")
    return parts[1], (parts[2], int(parts[3]))


def _prior(text: str) -> tuple[str, Any]:
    from macrodiff.estimation import Prior

    name, _, rest = text.partition("=")
    shape, *fields = (part.strip() for part in rest.split(":"))
    try:
        mean, std, lower, upper = [float(x) if x else None for x in fields] + [None] * (
            4 - len(fields)
        )
    except ValueError:
        raise md.InputError(f"--prior takes NAME=SHAPE:MEAN:STD[:LO:HI], not {text!r}.") from None
    try:
        return name.strip(), Prior(shape, mean, std, lower=lower, upper=upper)
    except md.InputError as error:
        raise md.InputError(f"--prior {text}: {error}") from None


def _bounds(text: str) -> tuple[str, tuple[float | None, ...]]:
    name, _, pair = text.partition("=")
    try:
        lower, upper = (float(end) if end.strip() else None for end in pair.split(":"))
    except ValueError:
        raise md.InputError(f"--bounds takes NAME=LO:HI, not {text!r}.") from None
    return name.strip(), (lower, upper)
