"""The Kalman likelihood of a discrete model's first-order solution, and its smoother."""

from dataclasses import replace
from typing import Any

import numpy as np

from macrodiff.errors import InputError, listing
from macrodiff.estimation.fitting.fit import Fit
from macrodiff.estimation.fitting.likelihood import Likelihood
from macrodiff.estimation.kalman.backward import Moments, run_smoother
from macrodiff.estimation.kalman.bands import Bands, Caption, extended
from macrodiff.estimation.kalman.decomposition import decomposition_of
from macrodiff.estimation.kalman.measurement import Form, Measurement, Sample
from macrodiff.estimation.kalman.reports import Reports
from macrodiff.estimation.kalman.setting import Chosen, explain, set_up
from macrodiff.estimation.kalman.smoothing import SmoothedModel, assembled, measured_by, with_future
from macrodiff.estimation.methods import check_options, keywords
from macrodiff.model.model import Model, structure_of
from macrodiff.model.names import Names
from macrodiff.model.system import System
from macrodiff.runtime.staging import is_concrete, on_host


def kalman_likelihood(model: Model, data: Any, params: Any, **options: Any) -> Likelihood:
    """The exact likelihood of the linearised model. The arguments are those of `set_up`."""
    setting = set_up(model, data, params, **options)
    hooks = Reports(setting.measurement, setting.dates)
    return Likelihood(
        setting.measurement,
        setting.sample,
        setting.choice.start,
        bounds=setting.choice.bounds,
        dates=setting.dates[setting.measurement.presample :],
        method="kalman",
        note=setting.note,
        model=hooks.model,
        residuals=hooks.residuals,
        observed=hooks.observed,
        forecasts=hooks.forecasts,
        explain=hooks.explain,
    )


def smooth(
    model: Model | Fit,
    data: Any = None,
    *,
    variables: Chosen = None,
    forecast: int = 0,
    **options: Any,
) -> SmoothedModel:
    """Smooth the variables and shocks of the linearised model, and decompose and forecast them.

    In continuous time there are no `shocks` and no `decomposition`.

    Args:
        model: A model with `data`, or a fit by the Kalman filter, which has its own.
        variables: Those to report. By default, all.
        forecast: How many periods. The data must hold any observed exogenous series for them.
        options: `sample`, and the options of the method "kalman", or in continuous time "exact".
    """
    if not is_concrete(model):
        raise InputError("smooth needs known parameters: call it outside jit, vmap and grad.")
    if isinstance(model, Fit):
        by_filter = model.likelihood.method in ("kalman", "exact")
        if not by_filter or data is not None or options:
            raise InputError(
                'smooth takes a fit alone, by the method "kalman" or "exact". For other data or '
                "options, pass fit.model and the data."
            )
    elif data is None:
        raise InputError("smooth needs data, unless it is given a fit.")
    blueprint = structure_of(model.model if isinstance(model, Fit) else model).blueprint
    declared, series = blueprint.variables, blueprint.exogenous
    variables = [variables] if isinstance(variables, str) else variables
    names = Names("variable", {name: declared.locate(name)[1] for name in variables or declared})
    if blueprint.continuous:
        from macrodiff.estimation.sampled.smoothing import smooth_sampled

        return smooth_sampled(model, data, options, names, forecast)
    measurement, sample, dates, note = _inputs(model, data, options)
    structure, past = structure_of(sample.model), len(dates)
    reported = [int(at) for name in names for at in declared.positions(name).ravel()]
    size = len({*reported, *structure.part(System).lagged}) + series.size
    values = with_future(sample.values, forecast, size, " Ask for fewer variables.")
    future, dates = sample.future[:forecast], extended(dates, forecast)
    if measurement.exogenous and (len(future) < forecast or np.isnan(future).any()):
        needed = listing(series.labels[at] for at in measurement.exogenous)
        raise InputError(f"The forecast needs data for {needed} up to {dates[-1]}.")
    given = np.vstack([sample.exogenous, future]) if measurement.exogenous else values[:, :0]

    form, periods = measurement.filter(Sample(sample.model, values, given), True, dates, reported)
    whole, places = run_smoother(form.matrices, periods), np.searchsorted(form.rows, reported)
    pick, scales = np.eye(whole.mean.shape[1]), form.scales[..., places]
    states = whole.through(scales[..., None] * pick[places], form.levels[..., places])
    observed = Names.of_scalars("observed variable", measurement.series(sample.model))
    caption = Caption("Smoothed variables", dates, note)
    measured = measured_by(form.matrices, periods, whole, values)
    measured = measured._replace(terms=measured.terms[measurement.presample :])
    fields = assembled(measured, observed, states, names, caption, past)
    shocks = whole.through(pick[len(form.rows) :][: series.size])
    parts = _parts(form, shocks)[:, :, places] * scales[..., None, :]
    dates, total = dates[:past], scales * whole.mean[:, places]
    history = Caption("Historical decomposition", dates, note)
    return SmoothedModel(
        **fields,
        _shocks=Bands(
            series, shocks.mean[:past], shocks.std[:past], None, replace(history, title="Shocks")
        ),
        _decomposition=decomposition_of(names, series.labels, parts[:past], total[:past], history),
    )


def _inputs(model: Any, data: Any, options: dict[str, Any]) -> tuple[Measurement, Sample, Any, str]:
    check_options("kalman", options, keywords(set_up))
    if isinstance(model, Fit):
        measurement, loglik = model.likelihood._terms, model.likelihood
        assert isinstance(measurement, Measurement)
        dates = extended(loglik.dates, 0, earlier=measurement.presample)
        sample, note = on_host(loglik.data)._replace(model=model.model), loglik.note
    else:
        measurement, sample, _, dates, note = set_up(model, data, (), **options)
    explain(measurement, sample, dates)
    return measurement, sample, dates, note


def _parts(form: Form, shocks: Moments) -> np.ndarray:
    """The states that each exogenous series would give alone, by period, series and state."""
    size = len(form.rows)
    transition, impact = form.matrices.first().T[:size, :size], form.impact[:size].T
    parts = [0 * impact]
    for values in shocks.mean:
        parts.append(parts[-1] @ transition.T + values[:, None] * impact)
    return np.stack(parts[1:])
