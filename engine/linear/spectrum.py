"""What a root says: how fast a motion dies, how long its cycle is, and what moves the root."""

from collections.abc import Sequence

import numpy as np

from macrodiff.numerics.dense import equilibrate
from macrodiff.runtime.staging import Array, namespace

MARGIN = 1e-6
"""A motion that grows or decays more slowly than this does neither, but for rounding."""

COLUMNS = ("modulus", "real", "imaginary", "damping period", "cycle period")


def ordered(roots: Array) -> Array:
    """By increasing modulus, and in a pair the negative imaginary part first."""
    xp = namespace(roots)
    return roots[xp.lexsort([roots.imag, roots.real.round(12), abs(roots).round(12)])]


def neutral(roots: Array, continuous: bool) -> Array:
    """Zero roots in continuous time, and unit roots in discrete time."""
    return abs(roots - (0 if continuous else 1)) < MARGIN


def periods(roots: Array, continuous: bool) -> tuple[Array, Array]:
    """The time in which each motion shrinks by the factor e, and the length of its cycle."""
    xp, still = namespace(roots), neutral(roots, continuous)
    rates = roots if continuous else xp.log(roots)

    def inverse(rate: Array) -> Array:
        none = still | (abs(rate) < 1e-14)
        return xp.where(none, np.inf, 1 / xp.where(none, 1.0, rate))

    return inverse(-rates.real), inverse(abs(rates.imag) / (2 * np.pi))


def root_table(roots: np.ndarray, continuous: bool) -> np.ndarray:
    """A row a root, with the `COLUMNS`."""
    return np.column_stack([abs(roots), roots.real, roots.imag, *periods(roots, continuous)])


def root_derivatives(
    roots: np.ndarray, powers: Sequence[int], matrices: np.ndarray, changes: np.ndarray
) -> np.ndarray:
    """How the roots z of P(z) = sum of z^power matrix move: a row for each change in the matrices.

    With w P(z) = 0 and P(z) v = 0, dz = -w dP v / w P' v. A repeated root has a derivative only if
    it has a full set of such vectors and the change does not split it. Otherwise it gets NaN.
    """
    found = np.zeros((len(changes), len(roots)), complex)
    exponents, moving = np.array(powers), changes.any(axis=(1, 2, 3))
    for number, root in enumerate(roots):
        same = roots[abs(roots - root) < MARGIN * max(1.0, abs(root))]
        count, root = len(same), same.mean()
        weights = root**exponents
        slopes = exponents * root ** np.where(exponents, exponents - 1, 0)
        rows, columns = equilibrate(np.tensordot(abs(weights) + abs(slopes), abs(matrices), 1))
        left, singular, right = np.linalg.svd(
            rows[:, None] * np.tensordot(weights, matrices, 1) * columns
        )
        left, right = left[:, -count:].conj().T * rows, columns[:, None] * right[-count:].conj().T
        slope = left @ np.tensordot(slopes, matrices, 1) @ right
        complete = count <= len(singular) and singular[-count] < 10 * MARGIN
        if not complete or np.linalg.svd(slope, compute_uv=False)[-1] < 1e-9:
            found[moving, number] = complex(np.nan, np.nan)
            continue
        moves = -np.linalg.solve(slope, left @ np.einsum("k,pkij->pij", weights, changes) @ right)
        mean = np.trace(moves, axis1=1, axis2=2) / count
        split = abs(moves - mean[:, None, None] * np.eye(count)).max(axis=(1, 2))
        mean = mean if root.imag else mean.real
        found[:, number] = np.where(split <= 1e-7 * (1 + abs(mean)), mean, complex(np.nan, np.nan))
    return found
