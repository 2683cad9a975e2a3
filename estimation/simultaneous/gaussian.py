"""The Gaussian likelihood of a simultaneous system, with the covariance concentrated out."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from macrodiff.runtime.staging import Array, namespace


def residual_covariance(residuals: Array, correlated: bool = True) -> Array:
    """The covariance that maximises the likelihood. `residuals` has a row an observation."""
    covariance = residuals.T @ residuals / len(residuals)
    xp = namespace(residuals)
    return covariance if correlated else xp.diag(covariance.diagonal())


def concentrated_terms(residuals: Array, jacobians: Array, correlated: bool = True) -> Array:
    """Each observation's log|det J| - (m log 2 pi + log det S + u' inv(S) u) / 2.

    The last term sums to a constant, but the scores of single observations need it.

    Args:
        residuals: u, with a row an observation and a column each of the m disturbances.
        jacobians: J, the derivatives of the disturbances and the identities with respect to the
            current variables: one matrix, or one for each observation.
    """
    factor = jnp.linalg.cholesky(residual_covariance(residuals, correlated))
    whitened = solve_triangular(factor, residuals.T, lower=True)
    squares = (whitened**2 + np.log(2 * np.pi)).sum(axis=0)
    return jnp.linalg.slogdet(jacobians)[1] - jnp.log(factor.diagonal()).sum() - squares / 2
