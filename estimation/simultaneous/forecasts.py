"""The system solved with no disturbances, from actual lags or from its own."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from macrodiff.estimation.fitting.likelihood import Params
from macrodiff.estimation.simultaneous.form import NOW
from macrodiff.estimation.simultaneous.record import Record
from macrodiff.model.blueprint import TOLERANCE, VARIABLE
from macrodiff.model.model import given_by
from macrodiff.numerics.newton import Linearised, newton
from macrodiff.numerics.tolerance import Scale, finite_size, unit
from macrodiff.runtime.staging import Array
from macrodiff.status import OK


@jax.jit
def solved(params: Params, record: Record, dynamic: Array) -> Array:
    """The variables in the layout of `record.series`. NaN in a period with no solution."""
    form, given = record.form, given_by(record.model.with_params(params))
    width, actual = form.lags + 1 + form.leads, record.series[VARIABLE]

    def period(own: Array, at: Array) -> tuple[Array, None]:
        series = record.series | {VARIABLE: jnp.where(dynamic, own, actual)}
        window = {k: jax.lax.dynamic_slice_in_dim(v, at, width, 1) for k, v in series.items()}
        around = dict(form.inputs(given, window))

        def inputs(values: Array) -> Any:
            return around | {NOW: around[NOW].at[form.observed, 0].set(values)}

        def linearise(values: Array) -> Linearised:
            jacobian = form.jacobians(inputs(values))[0]
            scale = Scale(*(finite_size(jacobian) @ size(values) for size in (unit, abs)))
            return Linearised(
                scale, jnp.isfinite(jacobian).all(), lambda miss: jnp.linalg.solve(jacobian, miss)
            )

        outcome = newton(
            lambda values: form.equations(inputs(values))[:, 0],
            linearise,
            around[NOW][form.observed, 0],
            TOLERANCE,
            100,
        )
        values = jnp.where(outcome.status == OK, outcome.values, np.nan)
        return own.at[form.observed, at + form.lags].set(values), None

    return jax.lax.scan(period, actual, np.arange(actual.shape[1] - width + 1))[0]
