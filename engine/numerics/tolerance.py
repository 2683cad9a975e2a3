"""When a residual counts as zero. Every solver uses this one rule."""

from typing import NamedTuple

import numpy as np

from macrodiff.runtime.staging import Array, namespace

ROUNDING = 16 * np.finfo(float).eps


class Scale(NamedTuple):
    """The size of each equation, from its Jacobian J."""

    sensitivity: Array  # The sum of |J| max(|y|, 1).
    terms: Array  # The sum of |J| |y|.

    @property
    def weights(self) -> Array:
        """Factors that make the equations comparable."""
        xp = namespace(self)
        return 1 / xp.where(self.sensitivity > 0, self.sensitivity, 1.0)

    def allowed(self, tol: Array) -> Array:
        """`tol`, tightened for equations in small units and widened by what rounding forces."""
        xp = namespace(self, tol)
        return tol * xp.minimum(1 / self.weights, 1.0) + ROUNDING * self.terms


def unit(values: Array) -> Array:
    """The size against which a change in each variable is measured."""
    xp = namespace(values)
    return xp.maximum(xp.abs(values), 1.0)


def finite_size(values: Array) -> Array:
    """Absolute values, with zero for those that are not finite."""
    xp = namespace(values)
    return xp.where(xp.isfinite(values), xp.abs(values), 0.0)


def excess(residual: Array, allowed: Array) -> Array:
    """The largest residual as a multiple of what is allowed. Infinite if any is not finite."""
    xp = namespace(residual, allowed)
    with np.errstate(all="ignore"):
        ratio = xp.abs(residual) / allowed
    return xp.max(xp.where(ratio < np.inf, ratio, np.inf), initial=0.0)
