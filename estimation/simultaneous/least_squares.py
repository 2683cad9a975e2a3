"""OLS, 2SLS and 3SLS, linear or not: as estimators, and as the start of FIML.

Each minimises the sum over periods of v' W v, where v are the disturbances, projected on the
instruments unless the method is OLS. W is diagonal for OLS and 2SLS, and the inverse of the 2SLS
residuals' covariance for 3SLS.
"""

import contextlib
import copy
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import InputError, MacrodiffError, MacrodiffWarning, SolveError
from macrodiff.estimation.fitting.driver import maximize, report
from macrodiff.estimation.fitting.fit import Fit
from macrodiff.estimation.fitting.likelihood import Likelihood, Params
from macrodiff.estimation.simultaneous.fiml import positions_of
from macrodiff.estimation.simultaneous.gaussian import residual_covariance
from macrodiff.estimation.simultaneous.instruments import instrument_basis
from macrodiff.estimation.simultaneous.record import Record
from macrodiff.results.base import only_if_solved
from macrodiff.runtime.staging import Array, is_concrete, namespace, on_host
from macrodiff.status import Status

MAX_REWEIGHTINGS = 100
_RESTRICTIONS = ("bounds", "transforms", "fixed", "shared")


class _Criterion(NamedTuple):
    record: Record
    basis: Array
    instrumented: Array
    whitener: Array
    """L in W = L' L."""

    def project(self, values: Array) -> Array:
        projected = self.basis @ (self.basis.T @ values)
        return namespace(self, values).where(self.instrumented, projected, values)


def _terms(params: Params, criterion: _Criterion) -> Array:
    residuals = criterion.record.residuals(criterion.record.inputs(params))
    return -((criterion.project(residuals) @ criterion.whitener.T) ** 2).sum(axis=1) / 2


def least_squares(
    system: Likelihood, method: str, fitting: dict[str, Any], instruments: Any = None
) -> Fit:
    """`system` is the FIML likelihood, whose value at the estimates the fit reports."""
    if not is_concrete(system):
        raise InputError(f"{method} needs known values, outside jit, vmap and grad.")
    fitting = dict(fitting)
    covariance, throw = fitting.pop("covariance", "classical"), fitting.pop("throw", True)
    fit, criterion = _minimum(system, method, fitting, instruments, throw)
    record, params = criterion.record, on_host(fit.last_iterate)
    inputs = record.inputs(params)
    residuals = record.residuals(inputs)
    slopes = record.form.sensitivities(inputs, positions_of(record, params)) @ fit._slopes
    counts = (slopes[..., ~fit._on_bound] != 0).any(axis=0).sum(axis=1)
    if counts.max() >= len(residuals):
        raise InputError(
            f"There are too few observations, {len(residuals)}, for the {counts.max()} parameters "
            f"in the equation of {record.form.shock_labels[counts.argmax()]}."
        )
    slopes = criterion.project(slopes.reshape(len(slopes), -1)).reshape(slopes.shape)
    weighted = criterion.whitener.T @ criterion.whitener @ slopes
    normal = classical = np.tensordot(slopes, weighted, ([0, 1], [0, 1]))
    if method != "3sls":
        corrected = residuals * np.sqrt(len(residuals) / (len(residuals) - counts))
        spread = residual_covariance(corrected, record.correlated)
        classical = np.tensordot(weighted, spread @ weighted, ([0, 1], [0, 1]))
    scores = np.einsum("ti,tik->tk", residuals, weighted)
    local = fit._found.local._replace(hessian=normal, outer=scores.T @ scores)
    labelled = copy.copy(system)
    object.__setattr__(labelled, "_about", replace(system._about, method=method))
    fit = replace(
        fit,
        likelihood=labelled,
        loglik=only_if_solved(np.asarray(system(params)), fit.status),
        _found=fit._found._replace(local=local),
        _classical=classical,
    )
    return report(replace(fit, maxima=np.atleast_1d(fit.loglik)).with_covariance(covariance))


def fiml_start(system: Likelihood, fitting: dict[str, Any], method: str | None) -> Params:
    """That method's estimates. By default 3SLS, or else OLS, unless the model's own are better."""
    restrictions = {name: fitting[name] for name in _RESTRICTIONS if name in fitting}
    if method is not None:
        return _minimum(system, method, restrictions, None, True)[0].params
    for method in ("3sls", "ols") if is_concrete(system) else ():
        with contextlib.suppress(MacrodiffError):
            fit = _minimum(system, method, restrictions, None, True)[0]
            if not fit._unidentified.any() and _value(system, fit.params) > _value(system, {}):
                return fit.params
    return {}


def _value(system: Likelihood, params: Params) -> float:
    """The FIML log-likelihood up to a constant, in NumPy, which saves a compilation."""
    record = system.data
    inputs = record.inputs(system.start | on_host(params))
    with np.errstate(all="ignore"):
        spread = residual_covariance(record.residuals(inputs), record.correlated)
        value = np.linalg.slogdet(record.form.jacobians(inputs))[1].mean()
        value -= np.linalg.slogdet(spread)[1] / 2
    return value if np.isfinite(value) else -np.inf


def _minimum(
    system: Likelihood, method: str, fitting: dict[str, Any], instruments: Any, throw: bool
) -> tuple[Fit, _Criterion]:
    record, periods = system.data, system.observations
    if method == "ols" and instruments is not None:
        raise InputError("ols takes no instruments. Use 2sls or 3sls.")
    basis = np.zeros((periods, 1)) if method == "ols" else instrument_basis(record, instruments)

    def solve(covariance: np.ndarray, last: Fit | None) -> tuple[Fit, _Criterion]:
        whitener = np.linalg.inv(np.linalg.cholesky(covariance))
        criterion = _Criterion(record, basis, np.bool_(method != "ols"), whitener)
        explain = system._about.hooks.explain
        squares = Likelihood(
            _terms,
            criterion,
            system.start,
            bounds=system.bounds,
            dates=system.dates,
            explain=explain and (lambda params, _: explain(params, record)),
        )
        again: dict[str, Any] = {} if last is None else {"start": last.params, "starts": 1}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MacrodiffWarning)
            return maximize(squares, **fitting | again, throw=throw), criterion

    def covariance_at(params: Params) -> np.ndarray:
        with np.errstate(all="ignore"):
            residuals = record.residuals(record.inputs(on_host(params)))
            return residual_covariance(residuals, record.correlated)

    # The equations' weights matter only where they share parameters. Then they must be iterated.
    fit, variances = None, covariance_at(system.start).diagonal()
    variances = np.where(np.isfinite(variances) & (variances > 0), variances, 1.0)
    floor = 1e-24 * variances
    for _ in range(MAX_REWEIGHTINGS):
        fit, criterion = solve(np.diag(variances), fit)
        if not fit.converged:
            return fit, criterion
        covariance = covariance_at(fit.params)
        before, variances = variances, np.maximum(covariance.diagonal(), floor)
        if np.allclose(before, variances, rtol=1e-9, atol=0):
            break
    else:
        message = f"The equations' weights in {method} do not settle. Try FIML."
        raise SolveError(message, Status.NOT_CONVERGED, fit and fit.params)
    if method != "3sls":
        return fit, criterion
    if np.linalg.eigvalsh(covariance / np.sqrt(np.outer(variances, variances)))[0] < 1e-12:
        message = "The 2SLS residuals are linearly dependent, so 3SLS cannot weight them."
        raise SolveError(message, Status.SINGULAR, fit.params)
    return solve(covariance, fit)
