"""Smoothed variables and forecasts of a continuous model, from its exact discrete form."""

from dataclasses import replace
from typing import Any

import numpy as np

from macrodiff.errors import InputError, listing
from macrodiff.estimation.fitting.fit import Fit
from macrodiff.estimation.fitting.likelihood import Params
from macrodiff.estimation.kalman.backward import Moments, run_smoother
from macrodiff.estimation.kalman.bands import Caption, extended
from macrodiff.estimation.kalman.smoothing import (
    Measured,
    SmoothedModel,
    assembled,
    measured_by,
    with_future,
)
from macrodiff.estimation.methods import likelihood
from macrodiff.estimation.sampled.filtered import Data, Exact
from macrodiff.estimation.sampled.record import Columns, shock_positions
from macrodiff.estimation.sampled.sampled_form import Trend, motion_of
from macrodiff.model.model import Model, structure_of
from macrodiff.model.names import Names
from macrodiff.runtime.staging import on_host


def smooth_sampled(
    model: Model | Fit,
    table: Any,
    options: dict[str, Any],
    names: Names,
    forecast: int,
) -> SmoothedModel:
    """An observed variable is reported as it is measured, and any other at each interval's end."""
    if isinstance(model, Fit):
        loglik, params = model.likelihood, model.params
    else:
        loglik = likelihood(model, table, method="exact", **options)
        params = loglik.start
    method, data = loglik._terms, on_host(loglik.data)
    assert isinstance(method, Exact)
    method.explain(params, data)
    declared, observed = structure_of(data.model).blueprint.variables, method.design.observed.rows
    rows = np.concatenate([declared.positions(name).ravel() for name in names])
    whole, longer = _with_every_variable(method, params, data, forecast)
    space, motion, _ = on_host(whole.state_space(params, longer, data.record.times.mean()))
    values, matrices, past = longer.record.values.T, space._matrices, len(loglik.dates)
    periods = space._filter(motion.trend.deviations(values.T).T, None, keep=True)
    every = measured_by(matrices, periods, run_smoother(matrices, periods), values)
    signal, noisy, ahead = (_in_levels(moments, motion.trend) for moments in every[1:4])
    measured = Measured(
        values[:, observed],
        signal.chosen(observed),
        noisy.chosen(observed),
        ahead.chosen(observed),
        np.asarray(method(params, data)),
    )
    series = Names.of_scalars("observed variable", [declared.labels[at] for at in observed])
    caption = Caption("Smoothed variables", extended(loglik.dates, forecast), loglik.note)
    fields = assembled(measured, series, signal.chosen(rows), names, caption, past)
    return SmoothedModel(**fields | {"_data": values[:past, rows]})


def _with_every_variable(
    method: Exact, params: Params, data: Data, forecast: int
) -> tuple[Exact, Data]:
    """As if all variables were observed up to the forecast's end, with gaps for what is not."""
    design, record, blueprint = method.design, data.record, structure_of(data.model).blueprint
    size = blueprint.variables.size
    padded = with_future(record.values.T, forecast, 2 * size).T
    if forecast and design.series.positions:
        given = listing(blueprint.exogenous.labels[at] for at in design.series.positions)
        raise InputError(
            f"A forecast needs future values of {given}. Add rows for those dates to the data, "
            "with gaps for the variables, and smooth those."
        )
    values = np.full((size, padded.shape[1]), np.nan)
    values[design.observed.rows] = padded
    record = record._replace(
        values=values,
        series=np.pad(record.series, ((0, 0), (0, forecast))),
        times=record.times[0] + record.interval * np.arange(values.shape[1]),
    )
    stocks = design._replace(observed=Columns(tuple(range(size)), (False,) * size))
    motion = motion_of(method.model(params, data), stocks, record, data.anchor, throw=True)
    # What white noise enters directly has only a mean over the interval.
    flows = np.array(motion.d[:, list(shock_positions(blueprint))].any(axis=1))
    flows[design.observed.rows] = design.observed.flows
    columns = stocks.observed._replace(flows=tuple(flows.tolist()))
    return replace(method, design=design._replace(observed=columns)), data._replace(record=record)


def _in_levels(deviations: Moments, trend: Trend) -> Moments:
    """Where the deviations are logs, the median, with a spread to first order."""
    levels = trend.levels(deviations.mean.T)
    slopes = np.transpose(np.where(trend.logged, levels, trend.unit))
    covariance = slopes[:, :, None] * deviations.covariance * slopes[:, None, :]
    return deviations._replace(mean=levels.T, covariance=covariance)
