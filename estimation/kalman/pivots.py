"""The inverse Cholesky factor of a covariance that may be singular or partly unobserved."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.runtime.staging import Array, is_concrete, namespace


def whitener(covariance: Array, least: Array) -> Array:
    """The lower triangular R for which R v is standard normal, if v has this covariance.

    An entry whose variance, given the earlier ones, is not above `least` is left out: its row and
    column are zero. The derivatives are products with R, which spares the elimination.
    """
    if is_concrete(covariance, least):
        return _eliminate(covariance, least)
    return _whitener(covariance, least)


def _eliminate(covariance: Array, least: Array) -> Array:
    xp, size = namespace(covariance, least), len(covariance)
    index = np.arange(size)

    def pivot(at: Any, tableau: Array) -> Array:
        row = tableau[at]
        used = row[at] > least[at]
        row = row * xp.where(used, 1 / xp.sqrt(xp.where(used, row[at], 1.0)), 0.0)
        below = tableau - xp.where(index > at, row[:size], 0.0)[:, None] * row
        return xp.where((index == at)[:, None], row, below)

    tableau = xp.hstack([covariance, xp.eye(size)])
    if xp is np or size <= 2:
        for at in range(size):
            tableau = pivot(at, tableau)
    else:
        tableau = lax.fori_loop(0, size, pivot, tableau)
    return tableau[:, size:]


_whitener = jax.custom_jvp(_eliminate)


@_whitener.defjvp
def _whitener_change(primals: tuple[Array, Array], changes: tuple[Array, Array]) -> Any:
    factor = _whitener(*map(jnp.asarray, primals))
    lower = np.tri(len(factor)) - np.eye(len(factor)) / 2
    return factor, -(lower * (factor @ changes[0] @ factor.T)) @ factor
