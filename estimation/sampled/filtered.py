"""The exact discrete model's pass through the Kalman filter, and what can be read from it."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from macrodiff.errors import InputError, ModelError, listing
from macrodiff.estimation.fitting.likelihood import Params
from macrodiff.estimation.kalman.disturbances import check_errors, covariance_of, settings_of
from macrodiff.estimation.kalman.recursion import LOG_TWO_PI, Period
from macrodiff.estimation.kalman.state_space import StateSpace
from macrodiff.estimation.sampled.record import Record
from macrodiff.estimation.sampled.reference import Anchor
from macrodiff.estimation.sampled.sampled_form import (
    Design,
    Discrete,
    Motion,
    discrete_form,
    motion_of,
)
from macrodiff.linear.shocks import shock_covariance
from macrodiff.linear.spectrum import MARGIN
from macrodiff.model.model import Model, structure_of
from macrodiff.runtime.staging import Array, on_host
from macrodiff.status import OK


class Data(NamedTuple):
    model: Model
    record: Record
    anchor: Anchor


class Filtered(NamedTuple):
    """By observation, and then by variable."""

    terms: Array
    residuals: Array
    forecasts: Array
    absorbed: Array
    """The data that fix a diffuse start."""
    contradicted: Array


@dataclass(frozen=True)
class Exact:
    """Calling it gives the terms of the log-likelihood. Equal ones share compiled code."""

    design: Design
    initial: str

    def __call__(self, params: Params, data: Data) -> Array:
        return _filtered(self, params, data).terms

    @property
    def first_state(self) -> str:
        """Likelihoods can be compared only if they agree in this."""
        return f"initial={self.initial!r}"

    def model(self, params: Params, data: Data) -> Model:
        return data.model.with_params(params)

    def residuals(self, params: Params, data: Data) -> dict[str, Array]:
        return self._by_name(data, on_host(_filtered(self, params, data).residuals).T)

    def observed(self, data: Data) -> dict[str, Array]:
        return self._by_name(data, data.record.values)

    def forecasts(self, params: Params, data: Data, dynamic: bool) -> dict[str, Array]:
        """Dynamic ones use the first observation, and any others that fix a diffuse start."""
        found = on_host(_filtered(self, params, data))
        if dynamic:
            used = found.absorbed.T | (np.arange(len(found.terms)) == 0)
            record = data.record._replace(values=np.where(used, data.record.values, np.nan))
            found = on_host(_filtered(self, params, data._replace(record=record)))
        return self._by_name(data, found.forecasts.T)

    def explain(self, params: Params, data: Data) -> None:
        motion = motion_of(
            self.model(params, data), self.design, data.record, data.anchor, throw=True
        )
        if self.initial == "stationary" and not is_stable(motion):
            raise ModelError(
                "At these parameters the model has a root that is zero or unstable, so it has no "
                'stationary distribution. Start elsewhere, or give initial="diffuse".'
            )
        check_errors(self._errors(self.model(params, data)))
        contradicted = np.asarray(_filtered(self, params, data).contradicted)
        if contradicted.any():
            names = [name for name, bad in self._by_name(data, contradicted.T).items() if bad.any()]
            raise InputError(
                f"The model determines {listing(names)} exactly from the other data, but the "
                "values differ. Leave it out of `observed`, or give it a measurement error."
            )

    def state_space(
        self, params: Params, data: Data, time: Array = None
    ) -> tuple[StateSpace, Motion, Discrete]:
        model, observed = self.model(params, data), self.design.observed
        motion = motion_of(model, self.design, data.record, data.anchor, throw=False, time=time)
        noise = shock_covariance(model)
        form = discrete_form(motion, noise, observed.is_flow[:, 0], data.record.interval)
        space = StateSpace(
            form.transition,
            form.selection,
            form.covariance,
            self._errors(model),
            state_intercept=form.intercepts,
            intercept=form.offsets,
            start=self.initial,
        )
        return space, motion, form

    def _errors(self, model: Model) -> Array:
        entries = settings_of(structure_of(model).blueprint).errors
        return covariance_of(model, entries, self.design.observed.positions)

    def _by_name(self, data: Data, rows: Array) -> dict[str, Array]:
        labels = structure_of(data.model).blueprint.variables.labels
        return {labels[at]: row for at, row in zip(self.design.observed.rows, rows, strict=True)}


def is_stable(motion: Motion) -> bool:
    return bool((np.linalg.eigvals(motion.a).real < -MARGIN).all())


@jax.jit(static_argnums=0)
def _filtered(method: Exact, params: Params, data: Data) -> Filtered:
    """The likelihood is conditional on the data that fix a diffuse start. Their own term would
    reward parameters at which the start hardly shows in the data, without bound."""
    space, motion, form = method.state_space(params, data)
    values, trend = data.record.values, motion.trend
    periods: Period = space._filter(trend.deviations(values).T, None, keep=True)
    terms, absorbed = periods.loglik, jnp.zeros(values.T.shape, bool)
    if periods.diffuse_whitener is not None:
        pivots = periods.diffuse_whitener.diagonal(axis1=1, axis2=2)
        absorbed = pivots != 0
        terms -= (jnp.log(jnp.where(absorbed, pivots, 1.0)) - absorbed * LOG_TWO_PI / 2).sum(axis=1)
    used = periods.whitener.diagonal(axis1=1, axis2=2) != 0
    terms += trend.log_jacobian(jnp.where(used.T, values, np.nan))
    sound = (motion.status == OK) & ~periods.contradicted.any(axis=1)
    residuals = (periods.whitener @ periods.errors[..., None])[..., 0]
    forecasts = trend.levels((periods.predicted.mean @ form.selection.T + form.offsets).T).T
    return Filtered(
        jnp.where(sound & jnp.isfinite(terms), terms, -np.inf),
        jnp.where(used, residuals, np.nan),
        jnp.where(absorbed, np.nan, forecasts),
        absorbed,
        periods.contradicted,
    )
