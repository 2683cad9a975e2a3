"""The likelihood of an approximation, with the covariance of the shocks concentrated out."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from macrodiff.errors import InputError, listing
from macrodiff.estimation.fitting.likelihood import Likelihood, Params
from macrodiff.estimation.fitting.parameters import free_params, starting_values
from macrodiff.estimation.sampled.drift import Drift
from macrodiff.estimation.sampled.parameters import behind_rates, params_in, without
from macrodiff.estimation.sampled.record import Columns, Record, Source
from macrodiff.estimation.sampled.scheme import Disturbances, Scheme, observed_states, with_driven
from macrodiff.estimation.simultaneous.gaussian import concentrated_terms, residual_covariance
from macrodiff.model.blueprint import EXOGENOUS, VARIABLE
from macrodiff.model.model import Model, structure_of
from macrodiff.model.names import Names
from macrodiff.results.table import Table
from macrodiff.runtime.staging import Array, on_host

INTEGRATOR = "tsit5"


class Data(NamedTuple):
    model: Model
    record: Record


@dataclass(frozen=True)
class Approximation:
    """Calling it gives the terms of the log-likelihood. Equal ones share compiled code."""

    scheme: Scheme
    integrator: str
    method: ClassVar[str]
    note: ClassVar[str]

    @classmethod
    def likelihood(cls, model: Model, data: Any, params: Any, **options: Any) -> Likelihood:
        """`options` are those of `Source`."""
        source = Source(model, data, cls.method, **options)
        return approximate_likelihood(cls, model, source, params, INTEGRATOR)

    def disturbances(self, drift: Drift, record: Record) -> Disturbances:
        raise NotImplementedError

    def __call__(self, params: Params, data: Data) -> Array:
        found = _disturbances(self, params, data)
        return concentrated_terms(found.shocks, np.eye(1)) + found.log_jacobian

    def model(self, params: Params, data: Data) -> Model:
        return data.model.with_params(params)

    def residuals(self, params: Params, data: Data) -> dict[str, Array]:
        labels = structure_of(data.model).blueprint.exogenous.labels
        shocks = on_host(_disturbances(self, params, data).shocks)
        return {labels[at]: row for at, row in zip(self.scheme.shocks, shocks.T, strict=True)}

    def observed(self, data: Data) -> dict[str, Array]:
        return self._by_state(data, data.record.values[:, self.scheme.lost :])

    def forecasts(self, params: Params, data: Data, dynamic: bool) -> dict[str, Array]:
        return self._by_state(data, on_host(_forecasts(self, params, data, dynamic)))

    def extras(self, params: Params, data: Data) -> dict[str, Any]:
        shocks = self.residuals(params, data)
        names = Names.of_scalars("shock", shocks)
        covariance = residual_covariance(np.column_stack(list(shocks.values())))
        return {"covariance": Table(names, covariance, "covariance", names)}

    def explain(self, params: Params, data: Data) -> None:
        shocks = self.residuals(params, data)
        matrix = np.column_stack(list(shocks.values()))
        if np.isfinite(matrix).all():
            sizes = np.linalg.norm(matrix, axis=0)
            _, singular, directions = np.linalg.svd(matrix / (sizes + (sizes == 0)), False)
            if (tied := (abs(directions[singular < 1e-7]) > 1e-4).any(axis=0)).any():
                raise InputError(
                    f"The residuals for {listing(np.array(list(shocks))[tied])} are zero or "
                    "collinear. If an equation holds exactly in the data, remove its shock."
                )

    def _by_state(self, data: Data, rows: Array) -> dict[str, Array]:
        labels = structure_of(data.model).blueprint.variables.labels
        return {labels[at]: row for at, row in zip(self.scheme.states.positions, rows, strict=True)}


@jax.jit(static_argnums=0)
def _disturbances(method: Approximation, params: Params, data: Data) -> Disturbances:
    drift = Drift(method.model(params, data), method.scheme.series.rows)
    return method.disturbances(drift, data.record)


@jax.jit(static_argnums=(0, 3))
def _forecasts(method: Approximation, params: Params, data: Data, dynamic: bool) -> Array:
    from macrodiff.estimation.sampled.legs import predictions

    scheme = method.scheme
    drift, rows = Drift(method.model(params, data), scheme.series.rows), len(scheme.states.rows)
    return predictions(drift, scheme, data.record, np.arange(rows), method.integrator, dynamic)


def approximate_likelihood(
    kind: type[Approximation], model: Model, source: Source, params: Any, integrator: str
) -> Likelihood:
    """By default it estimates every parameter in the rate of a driven state."""
    states = observed_states(source, kind.method)
    record, dates = source.read(states, "refuse", least=3)
    if params is not None:
        model = model.with_params(starting_values(model, params))
    scheme = Scheme(
        states,
        source.series,
        logged_states=_logged(source, VARIABLE, states, record.values),
        logged_series=_logged(source, EXOGENOUS, source.series, record.series),
    )
    scheme = with_driven(scheme, source, Drift(model, source.series.rows), record)
    count, lost = len(scheme.driven), scheme.lost
    source.read(states, "refuse", least=lost + count + 1)

    structure = source.structure
    calm = without(structure, behind_rates(structure, scheme.driven), source.shocks)
    known = params_in(structure, calm, source.series.positions)
    start = starting_values(model, free_params(model, known) if params is None else params)
    names = source.blueprint.params
    if idle := [name for name in start if known.isdisjoint(names.positions(name).ravel().tolist())]:
        raise InputError(
            f"The method {kind.method!r} cannot estimate {listing(idle)}. It fits only the laws of "
            "motion that have a shock, and finds the shocks' sizes from their residuals. Give the "
            "equation a shock, or use the method 'exact'."
        )
    method = kind(scheme, integrator)
    hooks = ("model", "residuals", "observed", "forecasts", "extras", "explain")
    return Likelihood(
        method,
        Data(model, record),
        start,
        dates=dates[lost:],
        method=kind.method,
        note=kind.note + " Flows are filtered by COSMA." * bool(scheme.filtered.any()),
        concentrated=count * (count + 1) // 2,
        **{name: getattr(method, name) for name in hooks},
    )


def _logged(source: Source, kind: str, columns: Columns, data: np.ndarray) -> tuple[bool, ...]:
    return tuple(
        (kind, at) in source.blueprint.growth and bool((row > 0).all())
        for at, row in zip(columns.positions, data, strict=True)
    )
