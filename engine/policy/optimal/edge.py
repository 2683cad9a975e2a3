"""A barrier at the edge of the region in which a model has a unique stable solution."""

import warnings

import jax.numpy as jnp
import numpy as np
import scipy.linalg

from macrodiff.growth.stationary import rest_of
from macrodiff.linear.covariances import STATIONARY
from macrodiff.linear.linearization import linearize
from macrodiff.linear.saddle import UNIT_CIRCLE, Saddle
from macrodiff.model.model import Model, structure_of
from macrodiff.runtime.staging import Array, detached


class Edge:
    """The barrier grows like minus the log of the distance. Lasting unit roots are left out."""

    def __init__(self, model: Model) -> None:
        self._continuous = structure_of(model).blueprint.continuous
        if self._continuous:
            self._neutral = int(np.sum(linearize(model).neutral))
        else:
            self._neutral = int(_radius(_motions(model)[1]) > STATIONARY)

    def barrier(self, model: Model) -> Array:
        if self._continuous:
            return -jnp.log(self._damping(model)).sum()
        return sum(_persistence(matrix) for matrix in _motions(model)[: 2 - self._neutral])

    def distance(self, model: Model) -> float:
        """Of the nearest root, from the unit circle or the imaginary axis."""
        if self._continuous:
            return float(np.min(self._damping(model), initial=np.inf))
        return 1 - max(_radius(matrix) for matrix in _motions(model)[: 2 - self._neutral])

    def _damping(self, model: Model) -> Array:
        return abs(linearize(model).roots[self._neutral :].real)


def _motions(model: Model) -> tuple[Array, Array]:
    """Matrices with the inverses of the unstable roots, and with the stable roots."""
    rest = rest_of(model, throw=True)
    saddle = rest.structure.part(Saddle)
    rule = saddle.rule(saddle.factors(rest.point), rest.point)
    on_lagged, on_led, _ = saddle.responses(rule, rest.point)
    return on_led[saddle.system.led] * UNIT_CIRCLE, on_lagged[saddle.system.lagged] / UNIT_CIRCLE


def _radius(matrix: Array) -> float:
    return float(abs(np.linalg.eigvals(matrix)).max(initial=0))


def _persistence(matrix: Array) -> Array:
    """log sum |M^k|^2, with its first derivative. Unlike a root, it is smooth where roots meet."""
    known = np.asarray(detached(matrix))
    if not known.size:
        return 0.0
    with warnings.catch_warnings(action="ignore", category=scipy.linalg.LinAlgWarning):
        ahead, back = (
            scipy.linalg.solve_discrete_lyapunov(m, np.eye(len(m))) for m in (known, known.T)
        )
    total = abs(ahead.trace())
    return np.log(total) + (2 * back @ known @ ahead / total * (matrix - known)).sum()
