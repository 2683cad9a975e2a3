"""The second-order solution."""

from typing import Any, NamedTuple

import jax
import numpy as np

from macrodiff.errors import SolveError
from macrodiff.growth.stationary import rest_of, stationary_equivalent
from macrodiff.linear.saddle import Saddle
from macrodiff.linear.shocks import shock_covariance
from macrodiff.linear.solution import FirstOrder, first_order, solution_matrices
from macrodiff.model.model import Model, structure_of
from macrodiff.model.structure import Structure
from macrodiff.model.system import Point, System
from macrodiff.numerics.dense import solve
from macrodiff.perturbation.curvature import Curvature
from macrodiff.perturbation.sylvester import flat, mixed, substituted, sylvester
from macrodiff.results.base import failed, first_failure, known, only_if_solved, status_note
from macrodiff.results.text import format_table
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import Array, as_jax, detached, namespace, numpy_or_jit, on_host
from macrodiff.status import OK, Status


class SecondOrder(FirstOrder):
    """y[t] = `risk` + `transition` s[t-1] + `impact` x[t] + z' `hessian` z / 2, in deviations.

    The rows are `variables`, s holds the `states`, x the `shocks`, and z both in that order.
    """

    _hessian: Array  # With rows for the auxiliary variables too.
    _risk: Array

    @property
    def hessian(self) -> jax.Array:
        """A symmetric matrix for each variable."""
        return as_jax(on_host(self._hessian)[..., : len(self.variables), :, :])

    @property
    def risk(self) -> jax.Array:
        """The effect of expecting shocks, when the states are at the steady state."""
        return as_jax(on_host(self._risk)[..., : len(self.variables)])

    def to_pandas(self) -> Any:
        """A DataFrame with a row a variable, and a column for each term of the polynomial."""
        import pandas as pd

        return pd.DataFrame(self._table(), pd.Index(self.variables, name="variable"), self._terms())

    def summary(self, most: int | None = 40) -> str:
        shown, values = self.variables[:most], self._table().T[:, :most]
        used = np.flatnonzero(~(abs(values) < 1e-12).all(axis=1))
        table = format_table(
            "term", np.array(self._terms())[used].tolist(), shown, values[used], most
        )
        return f"Second-order solution.{status_note(self.status)}\n{table}"

    def _terms(self) -> list[str]:
        names = self.states + self.shocks
        pairs = zip(*np.triu_indices(len(names)), strict=True)
        return ["risk", *names, *(f"{names[a]}*{names[b]}" for a, b in pairs)]

    def _table(self) -> np.ndarray:
        products = coefficients(known(self.hessian, 3))
        return np.column_stack([known(self.risk, 1), super()._table(), products])


def second_order(model: Model, *, throw: bool = True) -> SecondOrder:
    """The second-order perturbation of a discrete model around its steady state.

    Each equation holds in expectation as it is written, however long its leads. Shocks are
    unanticipated, with the model's own covariance. A model with growth is detrended. For `throw`,
    see `steady_state`.
    """
    structure_of(model).part(System)  # Refuses continuous time.
    first, steady = first_order(model, throw=throw), rest_of(model, throw)
    status = first_failure(first.status, stationary_equivalent(model, throw).status)
    terms = second_terms(steady.structure, steady.point, shock_covariance(model), throw)
    status = first_failure(status, terms.status)
    parts = (first._on_states, first._on_shocks, terms.hessian, terms.risk)
    on_states, on_shocks, hessian, risk = (only_if_solved(part, status) for part in parts)
    return SecondOrder(
        first.steady_state, status, on_states, on_shocks, first._system, hessian, risk
    )


def coefficients(hessian: Array) -> Array:
    """Those of the products z[a] z[b] with a <= b, in the order of `numpy.triu_indices`."""
    first, second = np.triu_indices(hessian.shape[-1])
    return hessian[:, first, second] * np.where(first == second, 0.5, 1.0)


class Terms(NamedTuple):
    hessian: Array
    risk: Array
    status: Array


def second_terms(structure: Structure, point: Point, covariance: Array, throw: bool) -> Terms:
    """For all variables, at a steady state from which there is a saddle path."""
    name, saddle = structure.blueprint.name, structure.part(Saddle)
    size = len(saddle.system.lagged) + len(covariance)
    work = f"The second-order solution of {name!r}, with {size} states and shocks,"
    check_memory(5 * saddle.system.size * size**2, work, "Use the first order.")
    with stage("second-order solution"):
        curvature = structure.part(Curvature)
        rule = saddle.rule(saddle.factors(point), point)
        terms = _terms(saddle, curvature, rule, point, covariance)
    if throw and failed(terms.status):
        steep = curvature.steep(np.asarray(curvature.at(on_host(detached(point)))))
        cause = "its terms have no finite sum, because roots lie too close to the unit circle"
        if steep:
            cause = f"a second derivative of {structure.describe_equations(steep)} is not finite"
        message = f"Model {name!r} has no second-order solution at its steady state: {cause}."
        raise SolveError(message, Status.NOT_FINITE)
    return terms


@numpy_or_jit(0, 1)
def _terms(
    saddle: Saddle, curvature: Curvature, rule: Array, point: Point, covariance: Array
) -> Terms:
    """Differentiating the equations twice leaves y = forced + on_led (what is new in the leads)."""
    system, xp = saddle.system, namespace(rule, point, covariance)
    lagged, led, states = system.lagged, system.led, len(system.lagged)
    on_states, on_shocks = solution_matrices(saddle, rule, point)
    slopes = xp.hstack([on_states, on_shocks])
    if not len(curvature.nonlinear):
        size = slopes.shape[1]
        return Terms(xp.zeros((system.size, size, size)), xp.zeros(system.size), np.int32(OK))
    _, on_led, on_equations = saddle.responses(
        rule, point, np.eye(system.size)[:, curvature.nonlinear]
    )
    values = curvature.at(point)

    forced = mixed(on_equations, curvature.along(values, slopes))
    of_led = sylvester(on_led[led], on_states[lagged], forced[led, :states, :states])
    hessian = forced + mixed(on_led, substituted(of_led, slopes[lagged]))

    forced = on_equations @ curvature.under_risk(values, on_shocks, covariance)
    forced = (forced + on_led @ (flat(hessian[led, states:, states:]) @ covariance.ravel())) / 2
    risk = forced + on_led @ solve(xp.eye(len(led)) - on_led[led], forced[led])
    finite = xp.isfinite(hessian).all() & xp.isfinite(risk).all()
    return Terms(hessian, risk, xp.where(finite, OK, Status.NOT_FINITE).astype(np.int32))
