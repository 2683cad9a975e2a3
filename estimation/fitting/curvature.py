"""What the exact Hessian says at a point: how far the optimum is, and in which units to search."""

from typing import NamedTuple

import numpy as np

from macrodiff.estimation.fitting.objective import Local
from macrodiff.numerics.tolerance import finite_size
from macrodiff.runtime.staging import Array, namespace, numpy_or_jit

FLAT = 1e-10
"""An eigenvalue of the Hessian, scaled to a unit diagonal, below this counts as zero."""
NULL = 10 * FLAT
"""Along one below this, the parameters are not identified."""
SADDLE = -1e-5
"""One below this shows that the point is no maximum."""


class Frame(NamedTuple):
    basis: Array
    """The search moves by `basis @ z`. Near the optimum a unit of z is a standard error."""
    escape: Array
    """A direction in z that leaves a saddle point, or zero."""
    remaining: Array
    """Each parameter's part in `distance`, for messages."""
    distance: Array
    """The gradient's length in the metric of the Hessian: standard errors to the optimum."""
    saddle: Array
    flat: Array
    """Measures a move along the flat directions, in each value's own standard errors."""


def sharpness(point: Array, hessian: Array) -> Array:
    """The root of the Hessian's diagonal, with a floor that keeps rounding error from counting."""
    xp = namespace(point, hessian)
    return xp.maximum(xp.sqrt(finite_size(hessian.diagonal())), 1e-2 / xp.maximum(abs(point), 1.0))


def restricted(matrix: Array, scale: Array, free: Array) -> Array:
    """The scaled matrix, with the rows and columns of the identity for all but the free values."""
    xp = namespace(matrix, scale, free)
    return xp.where(xp.outer(free, free), matrix / xp.outer(scale, scale), np.eye(len(matrix)))


@numpy_or_jit()
def frame_at(point: Array, local: Local, lower: Array, upper: Array, caution: Array) -> Frame:
    """`caution`, from 0 to 1, turns Newton's direction into that of the scaled gradient.

    Values that the gradient presses on a near bound are set apart from the rest, which makes the
    projected step a descent (Bertsekas's projected Newton method).
    """
    xp = namespace(point, local, lower, upper, caution)
    finite = xp.isfinite(local.hessian)
    hessian = xp.where(finite, local.hessian, 0.0)
    scale = sharpness(point, hessian)
    slope = xp.where(xp.isfinite(local.loss), local.gradient, 0.0) / scale
    room = xp.where(slope > 0, point - lower, upper - point) * scale
    pressed = room < xp.minimum(abs(slope), 1e-3)
    values, vectors = xp.linalg.eigh(restricted(hessian, scale, ~pressed))

    along = xp.where(pressed, 0.0, slope) @ vectors
    curvature = xp.maximum(abs(values), FLAT)
    gains = xp.where(pressed, 2 * abs(slope) * room, 0.0)
    distance = xp.sqrt((along**2 / curvature).sum() + gains.sum())
    remaining = abs(vectors @ (along / curvature)) + xp.sqrt(gains)

    # Far from the optimum, a small eigenvalue is an accident that must not set the step.
    floor = xp.maximum(xp.minimum(1e-3 * xp.linalg.norm(along), 1e-2), caution)
    moving = ~pressed | (room > 0)
    basis = (moving / scale)[:, None] * vectors / xp.sqrt(xp.maximum(curvature, floor))

    def reach(sign: float) -> Array:
        return abs((xp.clip(point + sign * 1e-3 * basis[:, 0], lower, upper) - point) * scale).sum()

    saddle = values[0] < SADDLE
    blocked = abs(reach(1) - reach(-1)) > 1e-3 * reach(1)
    sign = xp.where(xp.where(blocked, reach(1) > reach(-1), along[0] <= 0), 1.0, -1.0)
    escape = sign * (saddle & (distance < 1e-2)) * np.eye(len(point))[0]
    known = finite.all(where=xp.outer(~pressed, ~pressed)) & xp.isfinite(local.loss + distance)
    flat = (vectors * (values < NULL)) @ vectors.T * scale
    return Frame(basis, escape, remaining, xp.where(known, distance, np.inf), saddle, flat)
