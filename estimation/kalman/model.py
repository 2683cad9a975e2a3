"""The Kalman likelihood of a discrete model's first-order solution, and its smoother."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from macrodiff.errors import InputError, ModFileError, listing, unknown_name
from macrodiff.estimation.fitting.fit import Fit
from macrodiff.estimation.fitting.likelihood import Likelihood
from macrodiff.estimation.kalman.backward import Moments, run_smoother
from macrodiff.estimation.kalman.bands import Bands, Caption, extended
from macrodiff.estimation.kalman.decomposition import Decomposition, decomposition_of
from macrodiff.estimation.kalman.disturbances import settings_of
from macrodiff.estimation.kalman.measurement import Form, Measurement, Sample
from macrodiff.estimation.kalman.reports import Reports
from macrodiff.estimation.kalman.setting import Chosen, explain, set_up
from macrodiff.estimation.kalman.smoothing import Smoothed, assembled, with_future
from macrodiff.model.model import Model, structure_of
from macrodiff.model.names import Names
from macrodiff.model.system import System
from macrodiff.runtime.staging import is_concrete, on_host

_OPTIONS = (
    "sample", "observed", "exogenous", "measurement_errors", "aggregate", "log", "demean",
    "presample", "initial",
)  # fmt: skip


def kalman_likelihood(
    model: Model,
    data: Any,
    params: Any,
    *,
    sample: tuple[Any, Any] | None = None,
    observed: Chosen = None,
    exogenous: Chosen = None,
    measurement_errors: Mapping[str, Any] | None = None,
    aggregate: Mapping[str, Any] | None = None,
    log: bool | Chosen = None,
    demean: bool | None = None,
    presample: int | None = None,
    initial: str | None = None,
) -> Likelihood:
    """The exact likelihood of the linearised model. An option left out follows a .mod file.

    Args:
        params: Parameters, and `stderr a` or `corr a, b` for shocks or for the measurement errors
            of variables. By default a file's estimated_params, or else all that matter.
        observed: Variables. By default a file's varobs, or else all that the data hold.
        exogenous: Series taken as given. By default those without a variance that the data hold.
        measurement_errors: Standard deviations, by observed variable.
        aggregate: Series that are sums or averages over several periods. See `StateSpace`.
        log: The variables to linearise in logs, or True for all. The data stay in levels.
        demean: Take the sample's mean out of the data, and the steady state out of the model.
        presample: How many periods start the filter without counting in the likelihood.
        initial: "auto" is diffuse along unit roots and otherwise stationary. The others are
            "stationary", "diffuse", and "wide": independent states with a variance of 10.
    """
    options = observed, exogenous, measurement_errors, aggregate, log, demean, presample, initial
    setting = set_up(_usable(model), data, params, sample, *options)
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


class SmoothedModel(Smoothed):
    """A model's variables given all the data, with its `shocks` and their `decomposition`."""

    shocks: Bands
    decomposition: Decomposition


def smooth(
    model: Model | Fit,
    data: Any = None,
    *,
    variables: Chosen = None,
    forecast: int = 0,
    **options: Any,
) -> Smoothed:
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
    variables = [variables] if isinstance(variables, str) else variables
    if structure_of(model.model if isinstance(model, Fit) else model).blueprint.continuous:
        from macrodiff.estimation.sampled.smoothing import smooth_sampled

        return smooth_sampled(model, data, options, variables, forecast)
    measurement, sample, dates, note = _inputs(model, data, options)
    structure, past = structure_of(sample.model), len(dates)
    declared, series = structure.blueprint.variables, structure.blueprint.exogenous
    names = Names("variable", {name: declared.locate(name)[1] for name in variables or declared})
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
    fields = assembled(
        form.matrices, periods, whole, states, values, names, observed, caption, past
    )
    fields["loglik"] = periods.loglik[measurement.presample :].sum()
    shocks = whole.through(pick[len(form.rows) :][: series.size])
    parts = _parts(form, shocks)[:, :, places] * scales[..., None, :]
    dates, total = dates[:past], scales * whole.mean[:, places]
    history = Caption("Historical decomposition", dates, note)
    return SmoothedModel(
        **fields,
        shocks=Bands(
            series, shocks.mean[:past], shocks.std[:past], None, replace(history, title="Shocks")
        ),
        decomposition=decomposition_of(names, series.labels, parts[:past], total[:past], history),
    )


def _inputs(model: Any, data: Any, options: dict[str, Any]) -> tuple[Measurement, Sample, Any, str]:
    for name in options.keys() - set(_OPTIONS):
        raise unknown_name("option", name, _OPTIONS)
    if isinstance(model, Fit):
        measurement, loglik = model.likelihood._terms, model.likelihood
        assert isinstance(measurement, Measurement)
        dates = extended(loglik.dates, 0, earlier=measurement.presample)
        sample, note = on_host(loglik.data)._replace(model=model.model), loglik.note
    else:
        measurement, sample, _, dates, note = set_up(_usable(model), data, (), **options)
    explain(measurement, sample, dates)
    return measurement, sample, dates, note


def _usable(model: Model) -> Model:
    if fault := settings_of(structure_of(model).blueprint).fault:
        raise ModFileError(*fault)
    return model


def _parts(form: Form, shocks: Moments) -> np.ndarray:
    """The states that each exogenous series would give alone, by period, series and state."""
    size = len(form.rows)
    transition, impact = form.matrices.first().T[:size, :size], form.impact[:size].T
    parts = [0 * impact]
    for values in shocks.mean:
        parts.append(parts[-1] @ transition.T + values[:, None] * impact)
    return np.stack(parts[1:])
