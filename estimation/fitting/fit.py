"""The result of an estimation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np

from macrodiff.errors import InputError, SolveError
from macrodiff.estimation.fitting import diagnostics, inference, reports
from macrodiff.estimation.fitting.covariance import check_covariance, inverted, on_bounds
from macrodiff.estimation.fitting.layout import Layout
from macrodiff.estimation.fitting.likelihood import Likelihood, Params
from macrodiff.estimation.fitting.objective import Inputs
from macrodiff.estimation.fitting.posterior import Posterior
from macrodiff.estimation.fitting.search import Found
from macrodiff.model.arguments import one_of
from macrodiff.model.model import Model
from macrodiff.results.base import Solved, failed, known, only_if_solved
from macrodiff.results.table import Table
from macrodiff.runtime.staging import Array, as_jax, is_concrete, namespace, on_host
from macrodiff.status import Status


class Fit(Solved):
    """Estimates with their covariance. If the search failed, they are NaN and `status` says why.

    Attributes:
        loglik: The log-likelihood at the estimates.
        maxima: The `log_posterior` that each start led to; NaN where a search failed.
        likelihood: What was maximised.
    """

    loglik: Array
    status: Array
    iterations: Array
    maxima: Array
    likelihood: Likelihood
    _values: Array
    _unfinished: Array
    """How much higher the log-likelihood was in a search that did not converge."""
    _found: Found
    _limits: Array
    _on_bound: Array
    _spread: Array
    """The covariance of the searched values; zero for those on a bound."""
    _unidentified: Array
    _slopes: Array
    _layout: Layout = eqx.field(static=True)
    _kind: str = eqx.field(static=True)
    _classical: Array = None
    """For least squares: the variance of the criterion's gradient under constant variances."""
    _posterior: Posterior | None = eqx.field(static=True, default=None)

    @property
    def params(self) -> Params:
        """The estimates, and the values of fixed parameters."""
        return self._by_name(self._if_solved(self._values))

    @property
    def last_iterate(self) -> Params:
        """Where the search stopped, whether or not it converged."""
        return self._by_name(self._values)

    @property
    def stderr(self) -> Params:
        """Zero for a fixed parameter; NaN for one that is on a bound or not identified."""
        variances = self._covariance().diagonal(axis1=-2, axis2=-1)
        return self._by_name(namespace(variances).sqrt(variances))

    @property
    def covariance(self) -> Table:
        names = self._layout.names
        return Table(names, self._covariance(), "covariance", names)

    @property
    def on_bound(self) -> tuple[str, ...]:
        """The parameters whose estimates lie on a bound."""
        held = self._each(known(self._on_bound, 1))
        return tuple(np.array(self._layout.names.labels)[held].tolist())

    @property
    def observations(self) -> int:
        return self.likelihood.observations

    @property
    def free(self) -> int:
        """The number of parameters estimated, with any that the method concentrates out."""
        return len(self._layout.leaders) + self.likelihood._about.concentrated

    @property
    def aic(self) -> Array:
        return 2 * self.free - 2 * self.loglik

    @property
    def bic(self) -> Array:
        return np.log(self.observations) * self.free - 2 * self.loglik

    @property
    def log_posterior(self) -> Array:
        """The log-likelihood plus the log densities of any priors."""
        priors = self._posterior
        return self.loglik + (priors.log_prior(on_host(self._values)) if priors else 0.0)

    @property
    def log_marginal_density(self) -> Array:
        """Laplace's approximation to the log density of the data, given the model and the priors.

        It is NaN unless every estimated parameter has a prior and a standard error.
        """
        if self._posterior is None:
            raise InputError("A marginal density needs priors. Give them to estimate or maximize.")
        proper = all(self._posterior.priors) and not self.likelihood._about.concentrated
        volume = self._posterior.log_volume(self._covariance())
        return self.log_posterior + (volume if proper else np.nan)

    @property
    def model(self) -> Model:
        """The model with the estimates as its parameters."""
        return self._hook("model", "model")(self._estimates(), self.likelihood.data)

    @property
    def extras(self) -> dict[str, Any]:
        """The method's further results, such as the covariance of the disturbances."""
        hook = self.likelihood._about.hooks.extras
        return {} if hook is None else dict(hook(self._estimates(), self.likelihood.data))

    @property
    def warnings(self) -> list[str]:
        """What is weakly identified or not at all, and any better point of a failed search."""
        return inference.doubts(self)

    def with_covariance(self, covariance: str) -> "Fit":
        """The same estimates with other standard errors. See `maximize`."""
        if self._classical is None:
            check_covariance(covariance, self.likelihood, self._posterior is not None)
        else:
            one_of(covariance, "least-squares covariance", ("classical", "sandwich"))
        point, local = self._found.point, self._found.local
        if point.ndim > 1:
            return jax.vmap(lambda fit: fit.with_covariance(covariance))(self)
        if covariance in ("opg", "sandwich") and self.observations < 2:
            raise InputError(
                f"The {covariance} covariance needs each observation's term of the log-likelihood. "
                "Return the terms instead of their sum."
            )
        matrix = local.outer if covariance == "opg" else local.hessian
        if covariance == "information":
            hook = self._hook("information", "information")
            expected = hook(on_host(self.last_iterate), self.likelihood.data)
            matrix = self._slopes.T @ expected @ self._slopes
        filling = {"sandwich": local.outer, "classical": self._classical}.get(covariance)
        spread, unknown = inverted(point, matrix, filling, ~self._on_bound)
        unknown = unknown | inverted(point, local.hessian, None, ~self._on_bound)[1]
        return replace(self, _spread=spread, _unidentified=unknown, _kind=covariance)

    def delta(self, function: Callable[[Params], Any], *, level: float = 0.95) -> Table:
        """The estimate, standard error and interval of any JAX function of the parameters.

        It may return a number, an array, or a dict or result of those by name.
        """
        return inference.delta(self, function, level)

    def wald(self, restrictions: Mapping[str, Any] | Callable[[Params], Any]) -> inference.Test:
        """Test that some parameters have given values, or that a function of them is zero."""
        return inference.wald(self, restrictions)

    def lr_test(self, restricted: "Fit") -> inference.Test:
        """The likelihood-ratio test of a fit that is nested in this one."""
        return inference.lr_test(self, restricted)

    @property
    def residuals(self) -> Any:
        """A DataFrame of the series that should be white noise."""
        hook = self._hook("residuals", "residuals")
        return diagnostics.as_frame(self, hook(self._estimates(), self.likelihood.data))

    def diagnostics(self, *, lags: int | None = None) -> Table:
        """For each residual: Durbin-Watson, Ljung-Box with this many lags, and Jarque-Bera."""
        return diagnostics.residual_tests(self, lags)

    def predictions(self, *, dynamic: bool = False) -> Any:
        """A DataFrame of forecasts: one step ahead, or all from the start of the sample."""
        return diagnostics.predictions(self, dynamic)

    def forecast_errors(self) -> Table:
        """The mean and root mean square of actual less predicted values, static and dynamic."""
        return diagnostics.forecast_errors(self)

    @property
    def r2(self) -> float:
        """The system R2 of Carter and Nagar (1977)."""
        return diagnostics.system_r2(self)

    def plot(self, variables: str | Sequence[str] | None = None) -> Any:
        """The observed series with their static and dynamic forecasts."""
        return diagnostics.draw(self, variables)

    def summary(self, *, level: float = 0.95) -> str:
        return reports.summary(self, level)

    def to_pandas(self, *, level: float = 0.95) -> Any:
        """A row a parameter: estimate, stderr, z, pvalue, and the interval's lower and upper.

        With priors, prior_mean and prior_std stand in place of z and pvalue.
        """
        import pandas as pd

        index = pd.Index(self._layout.names.labels, name="parameter")
        return pd.DataFrame(reports.columns(self, level), index)

    def to_latex(self, path: str | Path | None = None, *, level: float = 0.95) -> str:
        """The summary as a `tabular` that needs no package. It is also written to `path`."""
        return reports.saved(reports.to_latex(self, level), path)

    def to_json(self, path: str | Path | None = None) -> str:
        """The estimates, their covariance and the notes. They are also written to `path`."""
        return reports.saved(reports.to_json(self), path)

    def _by_name(self, flat: Array) -> Params:
        return {name: as_jax(value) for name, value in self._layout.named(flat).items()}

    def _if_solved(self, values: Array) -> Array:
        solved = self.converged.reshape(self.status.shape + (1,) * (values.ndim - self.status.ndim))
        return namespace(solved, values).where(solved, values, np.nan)

    def _each(self, flags: Array) -> Array:
        """Flags of the searched values, for all parameters."""
        source = np.array(self._layout.source)
        return flags[..., source] & (source >= 0)

    def _covariance(self) -> Array:
        slopes, spread = on_host((self._slopes, self._spread))
        matrix = slopes @ spread @ slopes.swapaxes(-1, -2)
        unknown = self._each(on_host(self._on_bound | self._unidentified))
        xp = namespace(matrix, unknown)
        return self._if_solved(xp.where(unknown[..., None] | unknown[..., None, :], np.nan, matrix))

    def _estimates(self) -> Params:
        """The parameters of one fit that converged."""
        if is_concrete(self.status):
            known(self.status, 0)
        if failed(self.status):
            cause = Status(int(self.status))
            raise SolveError(f"The fit failed ({cause.name}), so it has no estimates.", cause)
        return on_host(self.params)

    def _hook(self, name: str, what: str) -> Any:
        hook = getattr(self.likelihood._about.hooks, name)
        if hook is None:
            raise InputError(f"A fit by {self.likelihood.method} has no {what}.")
        return hook


def fit_from(
    likelihood: Likelihood, layout: Layout, inputs: Inputs, found: Found, maxima: Array,
    unfinished: Array, covariance: str, posterior: Posterior | None = None,
) -> Fit:  # fmt: skip
    held = on_bounds(found.point, found.local.hessian, inputs.lower, inputs.upper)
    values = layout.expand(found.point, inputs.base)
    log_prior = posterior.log_prior(values) if posterior else 0.0
    with np.errstate(invalid="ignore"):
        loglik = only_if_solved(-found.local.loss - log_prior, found.status)
    bare = Fit(
        loglik=loglik,
        status=found.status,
        iterations=found.iterations,
        maxima=maxima,
        likelihood=likelihood,
        _values=values,
        _unfinished=unfinished,
        _found=found,
        _limits=np.stack([inputs.lower, inputs.upper]),
        _on_bound=held,
        _spread=None,
        _unidentified=None,
        _slopes=layout.slopes(found.point),
        _layout=layout,
        _kind=covariance,
        _posterior=posterior,
    )
    return bare.with_covariance(covariance)
