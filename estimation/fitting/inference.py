"""Tests of restrictions, the delta method, and the parameters that the data leave loose."""

import warnings
from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from macrodiff.errors import InputError, MacrodiffWarning, listing
from macrodiff.estimation.fitting.covariance import WEAK, groups, spectrum
from macrodiff.estimation.fitting.curvature import NULL
from macrodiff.estimation.fitting.layout import flatten
from macrodiff.estimation.fitting.likelihood import Params
from macrodiff.model.arguments import numbers
from macrodiff.model.names import Names
from macrodiff.results.base import known
from macrodiff.results.table import Table
from macrodiff.runtime.staging import on_host

if TYPE_CHECKING:
    from macrodiff.estimation.fitting.fit import Fit


class Test(NamedTuple):
    """A statistic that is chi-squared under the null hypothesis."""

    statistic: float
    dof: int
    pvalue: float


def chi_squared(statistic: float, dof: int) -> Test:
    from scipy.special import chdtrc

    return Test(float(statistic), int(dof), float(chdtrc(dof, statistic)))


def critical_value(level: float) -> float:
    """How many standard errors an interval with this probability reaches to either side."""
    if not isinstance(level, float) or not 0 < level < 1:
        raise InputError(f"level must be a probability between 0 and 1, not {level!r}.")
    return NormalDist().inv_cdf((1 + level) / 2)


def intervals(estimates: np.ndarray, errors: np.ndarray, level: float) -> list[np.ndarray]:
    return [estimates + side * critical_value(level) * errors for side in (-1, 1)]


def delta(fit: "Fit", function: Callable[[Params], Any], level: float) -> Table:
    names, values, covariance = _propagated(fit, function)
    errors = np.sqrt(covariance.diagonal())
    columns = Names.of_scalars("column", ["estimate", "stderr", "lower", "upper"])
    table = np.column_stack([values, errors, *intervals(values, errors, level)])
    return Table(names, table, "result", columns)


def wald(fit: "Fit", restrictions: Any) -> Test:
    if isinstance(restrictions, Mapping):
        names = fit._layout.names
        targets = {n: numbers(v, n, names.locate(n)[1]) for n, v in restrictions.items()}

        def restrictions(params: Params) -> Params:
            flat = flatten({name: params[name] for name in names})
            return {name: names.take(flat, name) - value for name, value in targets.items()}

    names, values, covariance = _propagated(fit, restrictions)
    errors = np.sqrt(covariance.diagonal())
    if not (errors > 0).all():
        raise InputError(
            f"{listing(np.array(names.labels)[~(errors > 0)])} cannot be tested: there is no "
            "standard error for what is fixed, on a bound or not identified."
        )
    correlations = covariance / np.outer(errors, errors)
    if np.linalg.eigvalsh(correlations)[0] < 1e-12:
        raise InputError("Some of the restrictions follow from the others. Leave those out.")
    return chi_squared(
        values / errors @ np.linalg.solve(correlations, values / errors), len(values)
    )


def lr_test(fit: "Fit", restricted: "Fit") -> Test:
    if not isinstance(restricted, type(fit)):
        raise InputError(f"lr_test takes the restricted fit, not {type(restricted).__name__}.")
    for one in (fit, restricted):
        one._estimates()
        if one._classical is not None:
            raise InputError(f"{one.likelihood.method} maximises no likelihood. Use a Wald test.")
        if one._posterior is not None:
            raise InputError("Compare fits that have priors by their log_marginal_density.")
    if (kind := _footing(fit)) != (other := _footing(restricted)):
        raise InputError(f"The fits cannot be compared: one is {kind}, and the other {other}.")
    first, second = (getattr(one.likelihood._terms, "first_state", "") for one in (fit, restricted))
    if first and second and first != second:
        raise InputError(
            f"The fits cannot be compared: one filter has {first}, and the other {second}, so the "
            'ratio would depend on the units of the data. Estimate both with initial="diffuse".'
        )
    if not _same_series(fit, restricted):
        raise InputError("The fits cannot be compared, because they explain different data.")
    dof, statistic = fit.free - restricted.free, 2 * float(fit.loglik - restricted.loglik)
    if dof < 1:
        raise InputError(
            f"The restricted fit must have fewer free parameters, not {restricted.free} against "
            f"{fit.free}. Call unrestricted.lr_test(restricted)."
        )
    if statistic < -1e-6:
        raise InputError(
            "The restricted fit has the higher likelihood. Either the models are not nested, or "
            "the other fit is a local maximum: start it from the restricted estimates."
        )
    return chi_squared(max(statistic, 0.0), dof)


def doubts(fit: "Fit") -> list[str]:
    if not known(fit.converged, 0):
        return []
    found, labels = on_host(fit._found), fit._layout.labels
    parts = spectrum(found.point, found.local.hessian, ~np.asarray(fit._on_bound))
    notes, loose = [], groups(parts, -np.inf, NULL)
    for group in loose:
        along = "it changes" if len(group) == 1 else "they change together"
        notes.append(
            f"Not identified: {listing(labels[at] for at in group)}. The fit stays the same as "
            f"{along}, so there is no standard error. Fix or restrict a parameter."
        )
    for group in groups(parts, NULL, WEAK):
        what = "it" if len(group) == 1 else "one combination of these"
        names = listing(labels[at] for at in group)
        notes.append(f"Weakly identified: {names}. The data tell little about {what}.")
    widths = np.ptp(fit._limits, axis=0)
    vague = np.flatnonzero((np.diagonal(fit._spread) > widths**2) & ~np.asarray(fit._unidentified))
    if len(vague):
        notes.append(
            f"Weakly identified: {listing(labels[at] for at in vague)}. The standard error is "
            "wider than the bounds."
        )
    if fit._unfinished > 1e-6:
        notes.append(
            f"A search that did not converge reached a log-likelihood higher by "
            f"{float(fit._unfinished):.3g}, so this maximum is only a local one."
        )
    return notes


def _propagated(fit: "Fit", function: Any) -> tuple[Names, np.ndarray, np.ndarray]:
    """A function's values at the estimates, and their covariance to first order."""
    if not callable(function):
        raise InputError(f"Expected a function of the parameters, not {type(function).__name__}.")
    layout, order = fit._layout, []

    def results(params: Params) -> Any:
        result = function(params)
        if hasattr(result, "keys"):
            named = {str(name): jnp.asarray(result[name]) for name in result.keys()}  # noqa: SIM118
        else:
            named = {"value": jnp.asarray(result)}
        if not named or any(map(jnp.iscomplexobj, named.values())):
            raise InputError("The function must give real numbers. Take .real, .imag or abs().")
        order.append(Names("result", {name: value.shape for name, value in named.items()}))
        return flatten(named).astype(float)

    values, pull = jax.vjp(results, fit._estimates())
    (rows,) = on_host(jax.vmap(pull)(np.eye(len(values))))
    slopes = np.hstack([rows[name].reshape(len(values), -1) for name in layout.names])
    slopes, held = slopes @ np.asarray(fit._slopes), np.asarray(fit._on_bound)
    covariance = slopes @ np.asarray(fit._spread) @ slopes.T

    # A result is identified if it does not move along any flat direction of the likelihood.
    parts = spectrum(fit._found.point, fit._found.local.hessian, ~held)
    scaled = slopes * ~held / parts.scale
    drift = np.linalg.norm(scaled @ parts.vectors[:, parts.values < NULL], axis=1)
    unknown = drift > 1e-5 * np.linalg.norm(scaled, axis=1)
    unknown |= slopes[:, held].any(axis=1) & ~slopes[:, ~held].any(axis=1)
    if (used := held & slopes[~unknown].any(axis=0)).any():
        message = f"The standard errors take {listing(np.array(layout.labels)[used])} as known"
        warnings.warn(f"{message} to lie on a bound.", MacrodiffWarning, stacklevel=4)
    covariance[unknown] = covariance[:, unknown] = np.nan
    return order[0], np.asarray(values), covariance


def _footing(fit: "Fit") -> str:
    dates = fit.likelihood.dates
    span = "" if dates is None else f" from {dates[0]}"
    return f"by {fit.likelihood.method} with {fit.observations} observations{span}"


def _same_series(one: "Fit", other: "Fit") -> bool:
    """True also where a likelihood does not say what it explains."""
    hooks = [fit.likelihood._about.hooks.observed for fit in (one, other)]
    if hooks[0] is None or hooks[1] is None:
        return True
    first, second = hooks[0](one.likelihood.data), hooks[1](other.likelihood.data)
    return first.keys() == second.keys() and all(
        np.array_equal(first[name], second[name], equal_nan=True) for name in first
    )
