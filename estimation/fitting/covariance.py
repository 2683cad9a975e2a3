"""The covariance of the estimates, and the parameters that the data do not pin down."""

from typing import NamedTuple

import numpy as np

from macrodiff.errors import InputError
from macrodiff.estimation.fitting.curvature import NULL, restricted, sharpness
from macrodiff.estimation.fitting.likelihood import Likelihood
from macrodiff.model.arguments import one_of
from macrodiff.runtime.staging import Array, namespace, numpy_or_jit

COVARIANCES = {
    "hessian": "the exact Hessian",
    "opg": "the outer product of the scores",
    "sandwich": "the sandwich formula",
    "information": "the expected information",
    "classical": "the classical formula",
}
WEAK = 1e-6
"""Below this eigenvalue of the scaled Hessian, a combination of parameters has a standard error
over 1000 times that which each would have if the others were known."""
INVOLVED = 1e-10
"""A parameter's least share in a flat direction."""
ON_BOUND = 1e-6
"""In standard errors."""


class Spectrum(NamedTuple):
    """Of a matrix scaled to a unit diagonal, over the parameters that are not on a bound."""

    values: Array
    vectors: Array
    scale: Array
    free: Array

    def involved(self, below: float) -> Array:
        """The parameters in the directions whose eigenvalues are below a limit."""
        return self.vectors**2 @ (self.values < below) > INVOLVED

    def inverse(self) -> Array:
        """A generalised inverse, which is right for all that is identified."""
        xp = namespace(self)
        kept = self.values >= NULL
        rows = self.vectors * (self.free / self.scale)[:, None]
        return rows * (kept / xp.where(kept, self.values, 1.0)) @ rows.T


def check_covariance(kind: str, likelihood: Likelihood, has_priors: bool) -> None:
    if one_of(kind, "covariance", COVARIANCES) == "classical":
        raise InputError('The "classical" covariance is for least squares. Use "hessian".')
    if has_priors and kind != "hessian":
        raise InputError('With priors, the covariance must be "hessian".')
    if kind == "information" and likelihood._about.hooks.information is None:
        raise InputError(
            f'The method {likelihood.method!r} has no expected information. Use "hessian", "opg" '
            'or "sandwich".'
        )


@numpy_or_jit()
def on_bounds(point: Array, hessian: Array, lower: Array, upper: Array) -> Array:
    xp = namespace(point, hessian, lower, upper)
    room = xp.minimum(point - lower, upper - point)
    return room * sharpness(point, hessian) <= ON_BOUND


@numpy_or_jit()
def spectrum(point: Array, matrix: Array, free: Array) -> Spectrum:
    xp = namespace(point, matrix, free)
    matrix = xp.where(xp.isfinite(matrix), matrix, 0.0)
    scale = sharpness(point, matrix)
    values, vectors = xp.linalg.eigh(restricted(matrix, scale, free))
    return Spectrum(values, vectors, scale, free)


@numpy_or_jit()
def inverted(
    point: Array, matrix: Array, filling: Array | None, free: Array
) -> tuple[Array, Array]:
    """The matrix's inverse, or a sandwich of two around `filling`; and where that means nothing."""
    xp = namespace(point, matrix, filling, free)
    parts = spectrum(point, matrix, free)
    inverse = parts.inverse()
    if filling is not None:
        inverse = inverse @ xp.where(xp.outer(free, free), filling, 0.0) @ inverse
    return inverse, parts.involved(NULL)


def groups(parts: Spectrum, low: float, high: float) -> list[list[int]]:
    """The sets of parameters that move together along eigenvalues from `low` to `high`."""
    vectors = parts.vectors[:, (low <= parts.values) & (parts.values < high)]
    linked = abs(vectors @ vectors.T) > (INVOLVED if low < 0 else 1e-2)
    found: list[set[int]] = []
    for row in linked[linked.diagonal()]:
        members = set(np.flatnonzero(row & linked.diagonal()).tolist())
        touching = [group for group in found if group & members]
        found = [group for group in found if not group & members] + [members.union(*touching)]
    return sorted(sorted(group) for group in found)
