"""The moments of stoch_simul: exact, or of one simulated path."""

from typing import Any

import numpy as np
import pandas as pd

import macrodiff as md
from macrodiff.cli.run.deterministic import record_path
from macrodiff.cli.run.rules import Solution
from macrodiff.cli.run.work import Work
from macrodiff.linear.filters import MAX_SMOOTHING, hp_filter

NO_VARIANCE = 1e-10
"""A standard deviation below this is rounding error."""


def theoretical(work: Work, solution: Solution) -> None:
    """As in Dynare, only the mean is of the second order, unless the solution is pruned."""
    model, names, lags = solution.model, work.variables(), work.whole("ar", 5, 0, 10_000)
    smoothing, units = _smoothing(work), solution.units
    order = solution.order if work.flag("pruning") else 1
    found = md.moments(model, lags=max(lags, 1), order=order, hp_filter=smoothing)
    std, mean = found.std.to_pandas() / units, solution.levels
    if solution.order == 2:
        mean = (found if order == 2 else md.moments(model, order=2)).mean.to_pandas()
    frame = pd.DataFrame({"mean": mean.where(std.notna()), "std": std, "variance": std**2})
    if order < solution.order:
        work.results.notes.append("Without pruning, only the means are of the second order.")
    covariance = found.covariance.to_pandas() / np.outer(units, units)
    serial = found.autocorrelation.to_pandas().iloc[:, :lags]
    _add(work, "Theoretical moments", frame.loc[names], covariance, serial)
    if work.flag("nodecomposition"):
        return
    shocks, varies = stochastic_shocks(work, model), ~(std[names] < NO_VARIANCE)

    def percent(**options: Any) -> pd.DataFrame:
        shares = md.variance_decomposition(model, **options).to_pandas().loc[names, shocks]
        return 100 * shares.where(varies, axis=0)

    title = f"Variance decomposition in percent{', at first order' * (solution.order > 1)}"
    shares = percent(hp_filter=smoothing)
    work.results.add("variance_decomposition", title + _filtered(work), shares, len(shocks) > 1)
    if horizons := work.wholes("conditional_variance_decomposition", 1, 10_000):
        frame = pd.concat({h: percent(horizon=h) for h in horizons}, names=["horizon"])
        work.results.add("conditional_variance_decomposition", f"{title}, by horizon", frame)


def simulated(work: Work, solution: Solution, with_moments: bool) -> None:
    periods, drop, names = work.whole("periods", 0), work.whole("drop", 100), work.variables()
    if periods <= drop:
        raise work.step.error(f"periods must be above drop, which is {drop}.", "periods")
    solution.check_size(periods)
    draws = np.random.default_rng(work.session.seed).normal(size=(periods, len(solution.factor)))
    start, pruned, smoothing = solution.start(), work.flag("pruning"), _smoothing(work)
    shocks = draws @ solution.factor.T
    path = solution.path(shocks, start, pruned) + solution.levels
    if not (finite := np.isfinite(path).all(axis=1)).all():
        message = f"The simulation explodes in period {finite.idxmin()}. Add the option pruning."
        raise work.step.error(message)
    work.results.facts |= {"periods": periods, "seed": work.session.seed}
    series = pd.DataFrame(shocks, path.index, solution.baseline.index) + solution.baseline
    record_path(work, "Simulated path", path.join(series), dict(solution.levels), summary=False)
    if not with_moments:
        return

    def centred(path: pd.DataFrame) -> pd.DataFrame:
        kept = path[names].iloc[drop:]
        return kept - kept.mean() if smoothing is None else hp_filter(kept, smoothing)

    cycle, lags = centred(path), work.whole("ar", 5, 0, 10_000)
    variance = (cycle**2).mean()
    scaled = cycle / variance.where(variance > NO_VARIANCE**2) ** 0.5
    moments = {"mean": path[names].iloc[drop:].mean(), "std": variance**0.5, "variance": variance}
    moments |= {"skewness": (scaled**3).mean(), "excess kurtosis": (scaled**4).mean() - 3}
    later = scaled.iloc[lags:]
    serial = {}
    for lag in range(1, lags + 1):
        earlier = scaled.shift(lag).iloc[lags:]
        serial[str(lag)] = (later * earlier).mean() / (later.std() * earlier.std())
    covariance = cycle.T @ cycle / len(cycle)
    _add(work, "Simulated moments", pd.DataFrame(moments), covariance, pd.DataFrame(serial, names))

    if "conditional_variance_decomposition" in work.step.given:
        message = "conditional_variance_decomposition needs periods=0, and is left out."
        work.warn(message, "conditional_variance_decomposition")
    if len(sources := stochastic_shocks(work, solution.model)) > 1 and not work.flag(
        "nodecomposition"
    ):
        shares = {}
        for name in sources:
            at = solution.model.exogenous.index(name)
            alone = solution.path(np.outer(draws[:, at], solution.factor[:, at]), start, pruned)
            shares[name] = 100 * centred(alone).var() / variance.where(variance > NO_VARIANCE**2)
        title = f"Variance in percent, simulating one shock at a time{_filtered(work)}"
        work.results.add(
            "variance_decomposition", title, pd.DataFrame(shares).rename_axis("variable")
        )


def stochastic_shocks(work: Work, model: md.Model) -> list[str]:
    return [name for name in model.exogenous if name not in work.session.script.deterministic]


def _add(work: Work, title: str, moments: pd.DataFrame, covariance: Any, serial: Any) -> None:
    results, names, after = work.results, moments.index.rename("variable"), _filtered(work)
    std = moments["std"].where(moments["std"] >= NO_VARIANCE).to_numpy()
    covariance = covariance.loc[names, list(names)].set_axis(names)
    results.add("moments", title + after, moments.set_axis(names))
    results.add("covariance", f"Covariances{after}", covariance, printed=False)
    if not work.flag("nocorr") or work.flag("contemporaneous_correlation"):
        results.add("correlation", f"Correlations{after}", covariance / np.outer(std, std))
    if serial.shape[1]:
        serial = serial.loc[names].set_axis(names) * (std / std)[:, None]
        results.add("autocorrelation", f"Autocorrelations by lag{after}", serial)


def _smoothing(work: Work) -> float | None:
    return work.number("hp_filter", 0, 0, MAX_SMOOTHING) or None


def _filtered(work: Work) -> str:
    smoothing = _smoothing(work)
    return f", after the HP filter ({smoothing:g})" if smoothing else ""
