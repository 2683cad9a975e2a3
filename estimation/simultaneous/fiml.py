"""Full-information maximum likelihood for F(y[t], lags of y, x, e[t]) = 0 with Gaussian e."""

from typing import Any

import numpy as np

from macrodiff.errors import InputError, SolveError, listing
from macrodiff.estimation.fitting.likelihood import Likelihood, Params
from macrodiff.estimation.simultaneous.forecasts import solved
from macrodiff.estimation.simultaneous.form import NOW
from macrodiff.estimation.simultaneous.gaussian import concentrated_terms, residual_covariance
from macrodiff.estimation.simultaneous.record import (
    Record,
    check_record,
    chosen_params,
    read_record,
)
from macrodiff.estimation.simultaneous.shocks import with_covariance
from macrodiff.model.blueprint import VARIABLE
from macrodiff.model.model import Model, given_by, structure_of
from macrodiff.model.names import Names
from macrodiff.numerics.dense import dependent_parts
from macrodiff.results.table import Table
from macrodiff.runtime.staging import Array, is_concrete, namespace, on_host
from macrodiff.status import Status


def fiml_likelihood(
    model: Model,
    data: Any,
    params: Any,
    *,
    sample: Any = None,
    correlated: bool = True,
    identity_tol: float = 1e-3,
) -> Likelihood:
    """Conditional on the lags before the sample, with the shocks' covariance concentrated out.

    Args:
        correlated: If false, that covariance is diagonal.
        identity_tol: The share of its terms by which the data may miss an identity.
    """
    if not isinstance(identity_tol, int | float) or not identity_tol >= 0:
        raise InputError(f"identity_tol must be a number from 0 up, not {identity_tol!r}.")
    model, params, bounds = _own_choice(model, params)
    record, dates = read_record(model, data, sample, bool(correlated))
    start = chosen_params(record, params)
    check_record(record, dates, start, identity_tol)
    count = len(record.form.shocks)
    return Likelihood(
        _terms,
        record,
        start,
        bounds=bounds,
        dates=dates,
        method="fiml",
        concentrated=count * (count + 1) // 2 if correlated else count,
        model=_model,
        residuals=_residuals,
        observed=lambda record: _by_variable(record, record.series[VARIABLE]),
        forecasts=lambda *given: _by_variable(given[1], on_host(solved(*given))),
        extras=_extras,
        explain=lambda params, record: _explain(params, record, dates),
        information=_information,
    )


def _own_choice(model: Model, params: Any) -> tuple[Model, Any, dict[str, Any]]:
    """The parameters, starts and bounds of a .mod file's estimated_params, and its shocks."""
    blueprint = structure_of(model).blueprint
    if blueprint.estimation is None or not blueprint.estimation.params:
        return model, params, {}
    from macrodiff.estimation.kalman.choice import choose_params

    if params is None:
        listed = [entry.name for entry in blueprint.estimation.params]
        params = [name for name in listed if not name.startswith(("stderr ", "corr "))]
    model, start, bounds = choose_params(model, params, {}, (), None)
    settings = structure_of(model).blueprint.estimation
    if settings and (settings.errors or settings.trends or settings.demean or settings.log):
        raise InputError(
            "FIML and least squares take the data as the variables themselves, but this file has "
            'measurement errors, observation trends, prefilter or loglinear. Use method="kalman".'
        )
    return model, start, bounds


def positions_of(record: Record, params: Params) -> np.ndarray:
    names = record.form.structure.blueprint.params
    return np.concatenate([names.positions(name).ravel() for name in params])


def _terms(params: Params, record: Record) -> Array:
    inputs = record.inputs(params)
    jacobians = record.form.jacobians(inputs)
    return concentrated_terms(record.residuals(inputs), jacobians, record.correlated)


def _residuals(params: Params, record: Record) -> dict[str, Array]:
    residuals = record.residuals(record.inputs(params))
    return dict(zip(record.form.shock_labels, residuals.T, strict=True))


def _by_variable(record: Record, series: Array) -> dict[str, Array]:
    form = record.form
    labels, last = form.structure.blueprint.variables.labels, series.shape[1] - form.leads
    return {labels[at]: series[at, form.lags : last] for at in form.observed}


def _covariance(params: Params, record: Record) -> Array:
    return residual_covariance(record.residuals(record.inputs(params)), record.correlated)


def _extras(params: Params, record: Record) -> dict[str, Table]:
    names = Names.of_scalars("shock", record.form.shock_labels)
    return {"shock_covariance": Table(names, _covariance(params, record), "covariance", names)}


def _information(params: Params, record: Record) -> Array:
    """The sum of G' inv(S) G, with G the disturbances' derivatives at the static forecast."""
    form = record.form
    predicted = record.series | {VARIABLE: on_host(solved(params, record, False))}
    inputs = dict(record.inputs(params))
    inputs[NOW] = form.inputs(given_by(record.model), predicted)[NOW]
    slopes = form.sensitivities(inputs, positions_of(record, params))
    xp = namespace(slopes)
    weighted = xp.linalg.inv(_covariance(params, record)) @ slopes
    return xp.tensordot(slopes, weighted, ([0, 1], [0, 1]))


def _model(params: Params, record: Record) -> Model:
    """With known values, the shocks have their estimated covariance too."""
    model = record.model.with_params(params)
    if not is_concrete(params, record):
        return model
    return with_covariance(model, record.form.shocks, _covariance(params, record))


def _explain(params: Params, record: Record, dates: Any) -> None:
    form, inputs = record.form, record.inputs(params)
    residuals, jacobians = record.residuals(inputs), form.jacobians(inputs)

    def failure(cause: str, status: Status) -> SolveError:
        return SolveError(f"There is no likelihood at the starting values: {cause}", status, params)

    for row, column in np.argwhere(~np.isfinite(residuals))[:1]:
        cause = f"the equation of {form.shock_labels[column]} cannot be evaluated for {dates[row]}."
        raise failure(f"{cause} {Status.NOT_FINITE.advice}", Status.NOT_FINITE)
    for date, jacobian in zip(dates, jacobians, strict=False):
        if np.isfinite(jacobian).all() and (loose := dependent_parts(jacobian, abs(jacobian))[1]):
            names = form.structure.describe_variables(form.observed[loose].tolist())
            raise failure(f"the equations do not determine {names} in {date}.", Status.SINGULAR)
    covariance = residual_covariance(residuals, record.correlated)
    if tied := dependent_parts(covariance, abs(covariance))[0]:
        raise failure(
            f"the residuals of {listing(form.shock_labels[at] for at in tied)} are zero or "
            "linearly dependent. An equation that holds exactly must have no shock.",
            Status.SINGULAR,
        )
