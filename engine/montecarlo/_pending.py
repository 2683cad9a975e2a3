from collections.abc import Iterable

import numpy as np

from macrodiff.linear.shocks import _check_covariance as check_covariance
from macrodiff.linear.solution import _matrices as solution_matrices
from macrodiff.runtime.staging import Array, assign, namespace


def covariance_factor(covariance: Array, correlated: Iterable[int]) -> Array:
    xp = namespace(covariance)

    def root(variance: Array, least: Array) -> tuple[Array, Array]:
        positive = variance > least
        return positive, xp.sqrt(xp.where(positive, variance, 1.0))

    variances = covariance.diagonal()
    positive, spread = root(variances, 0.0)
    factor = xp.diag(positive * spread)
    for at in correlated:
        positive, spread = root(covariance[at, at], 1e-14 * variances[at])
        column = positive * (np.arange(len(variances)) >= at) * covariance[:, at] / spread
        factor = assign(factor, (slice(None), at), column)
        covariance = covariance - xp.outer(column, column)
    return factor
