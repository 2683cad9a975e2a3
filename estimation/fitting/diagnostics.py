"""How well a fit describes its sample: residual tests, forecast errors and the system's R2."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from macrodiff.errors import unknown_name
from macrodiff.estimation.fitting.inference import chi_squared
from macrodiff.model.arguments import whole_number
from macrodiff.model.names import Names
from macrodiff.results.table import Table

if TYPE_CHECKING:
    from macrodiff.estimation.fitting.fit import Fit

MAX_PANELS = 36


def as_frame(fit: "Fit", series: Mapping[str, Any]) -> Any:
    import pandas as pd

    columns = {name: np.asarray(values) for name, values in series.items()}
    return pd.DataFrame(columns, fit.likelihood.dates)


def observed(fit: "Fit") -> Any:
    return as_frame(fit, fit._hook("observed", "observed series")(fit.likelihood.data))


def predictions(fit: "Fit", dynamic: bool) -> Any:
    hook = fit._hook("forecasts", "forecasts")
    return as_frame(fit, hook(fit._estimates(), fit.likelihood.data, bool(dynamic)))


def residual_tests(fit: "Fit", lags: int | None) -> Table:
    residuals = fit.residuals
    most = max(len(residuals) - 1, 1)
    lags = max(1, min(10, most // 5)) if lags is None else whole_number(lags, "lags", 1, most)
    with np.errstate(all="ignore"):
        rows = {name: _tests(residuals[name].to_numpy(), lags) for name in residuals}
    return _table("residual", rows)


def forecast_errors(fit: "Fit") -> Table:
    actual = observed(fit)
    rows: dict[str, dict[str, float]] = {}
    for kind in ("static", "dynamic"):
        predicted = predictions(fit, kind == "dynamic")
        for name in predicted:
            errors = (actual[name] - predicted[name]).dropna()
            whole = _reaches_the_end(actual[name], predicted[name])
            rows.setdefault(name, {}).update(
                {
                    f"{kind}_mean": errors.mean() if whole else np.nan,
                    f"{kind}_rmse": np.sqrt((errors**2).mean()) if whole else np.nan,
                }
            )
    return _table("series", rows)


def system_r2(fit: "Fit") -> float:
    """Carter and Nagar's q / (q + T m), where q = tr(F' F inv(V)).

    F holds the centred static forecasts of the first m series whose errors are linearly
    independent, and V is those errors' second moment. m is the number of disturbances.
    """
    predicted = predictions(fit, False)
    errors = (observed(fit)[predicted.columns] - predicted).dropna()
    most = fit.residuals.shape[1] if fit.likelihood._about.hooks.residuals else errors.shape[1]
    if len(errors) <= most:
        return np.nan
    forecasts = predicted.loc[errors.index].to_numpy()
    sizes = np.linalg.norm(errors, axis=0)
    kept: list[int] = []
    for at in np.flatnonzero(sizes > 1e-9 * np.linalg.norm(forecasts, axis=0)):
        trial = errors.to_numpy()[:, [*kept, at]] / sizes[[*kept, at]]
        if len(kept) < most and np.linalg.svd(trial, compute_uv=False)[-1] > 1e-3:
            kept.append(int(at))
    if not kept:
        return np.nan
    centred, misses = (forecasts - forecasts.mean(axis=0))[:, kept], errors.to_numpy()[:, kept]
    explained = np.trace(np.linalg.solve(misses.T @ misses, centred.T @ centred))
    return float(explained / (explained + len(kept)))


def draw(fit: "Fit", variables: str | Sequence[str] | None) -> Any:
    from macrodiff.results.charts import panel_grid

    frames = {"actual": observed(fit)}
    frames |= {"one step ahead": predictions(fit, False), "dynamic": predictions(fit, True)}
    known = list(frames["dynamic"])
    names = [variables] if isinstance(variables, str) else list(variables or known[:MAX_PANELS])
    for name in names:
        if name not in known:
            raise unknown_name("observed series", name, known)
    index = frames["actual"].index
    dates = index.to_timestamp() if hasattr(index, "to_timestamp") else index
    figure, grid = panel_grid(names, f"Fit by {fit.likelihood.method}", "date")
    styles: list[dict[str, Any]] = [
        {"color": "black", "marker": ".", "markersize": 3},
        {},
        {"linestyle": "--"},
    ]
    for axes, name in zip(grid, names, strict=True):
        for (label, frame), style in zip(frames.items(), styles, strict=True):
            axes.plot(dates, frame[name].to_numpy(), label=label, linewidth=1.1, **style)
        if dates is not index:
            from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

            axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=6))
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    grid[0].legend(frameon=False, fontsize="small")
    return figure


def _reaches_the_end(actual: Any, predicted: Any) -> bool:
    """Forecasts may start late, but an average of those that could be solved would flatter."""
    made = np.isfinite(predicted[actual.notna()].to_numpy())
    return bool(made.any() and made[made.argmax() :].all())


def _tests(series: np.ndarray, lags: int) -> dict[str, float]:
    """Missing values drop out of each sum."""
    count, mean = np.isfinite(series).sum(), np.nanmean(series)
    centred = np.nan_to_num(series - mean)
    second, third, fourth = ((centred**power).sum() / count for power in (2, 3, 4))
    orders = np.arange(1, lags + 1)
    correlations = np.array([centred[k:] @ centred[:-k] for k in orders]) / (count * second)
    box = chi_squared(count * (count + 2) * (correlations**2 / (count - orders)).sum(), lags)
    bera = chi_squared(count / 6 * (third**2 / second**3 + (fourth / second**2 - 3) ** 2 / 4), 2)
    return {
        "mean": mean,
        "std": np.sqrt(second),
        "durbin_watson": np.nansum(np.diff(series) ** 2) / np.nansum(series**2),
        "ljung_box": box.statistic,
        "ljung_box_p": box.pvalue,
        "jarque_bera": bera.statistic,
        "jarque_bera_p": bera.pvalue,
    }


def _table(kind: str, rows: dict[str, dict[str, float]]) -> Table:
    values = np.array([list(row.values()) for row in rows.values()])
    columns = Names.of_scalars("column", next(iter(rows.values())))
    return Table(Names.of_scalars(kind, rows), values, kind, columns)
