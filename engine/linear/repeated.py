"""Repeated roots, which rounding splits: one of order m by about eps^(1/m), or 1e-5 if m is 3.

No tolerance on single roots can tell such a ring from distinct roots. But the polynomial that has
the whole ring as its roots is accurate, and so are the ranks of the matrices at its centre.
"""

import jax.numpy as jnp
import numpy as np

from macrodiff.numerics.doubling import powers_vanish
from macrodiff.runtime.staging import Array, only_if

NEGLIGIBLE = 1e-12
"""A coefficient of such a polynomial, or a singular value of scaled matrices, that is rounding."""

NEAR = 1e-2
"""The widest ring that is looked for about a root that is not zero."""


SPLIT = 5e-4
"""Rounding moves up to four copies of a unit root by less than this."""

BLURRED = 1e-9
"""The error that a saddle path can leave in the mean square of a ring about its centre."""


def vanishing(roots: np.ndarray) -> np.ndarray:
    """Which roots are zero: the most of the smallest whose polynomial is a power of z."""
    order, polynomial, count = np.argsort(abs(roots)), np.ones(1), 0
    for taken, root in enumerate(roots[order], 1):
        if not abs(root) < 0.5:
            break
        polynomial = np.convolve(polynomial, [1, -root])
        if abs(polynomial[1:]).max() < NEGLIGIBLE:
            count = taken
    return np.isin(np.arange(len(roots)), order[:count])


def copies_of(roots: np.ndarray, root: complex) -> np.ndarray:
    """Which roots are one and the same as this one of them."""
    order = np.argsort(abs(roots - root))
    for count in range(int((abs(roots - root) < NEAR).sum()), 1, -1):
        ring = roots[order[:count]] - roots[order[:count]].mean()
        if abs(ring @ ring) < 3 * NEGLIGIBLE and vanishing(ring).all():
            return np.isin(np.arange(len(roots)), order[:count])
    return np.arange(len(roots)) == order[0]


def split_unit_space(now: np.ndarray, later: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """A real basis for the repeated roots of modulus one that show as distinct among `roots`."""
    found = [np.zeros((len(now), 0))]
    left = roots[abs(abs(roots) - 1) < NEAR]
    while len(left):
        near = abs(left - left[0]) < 2 * NEAR
        ring, left = left[near], left[~near]
        real = abs(ring.imag).min() < NEAR
        centre = np.sign(ring[0].real) if real else ring.mean() / abs(ring.mean())
        distances = np.sort(abs(ring - centre))
        if len(ring) < 2 or centre.imag < 0 or distances[-1] < 1e-7:
            continue
        basis = _root_space(now, later, centre, len(ring))
        if basis.shape[1] > 1 and distances[basis.shape[1] - 1] > 1e-7:
            found.append(basis if real else np.hstack([basis.real, basis.imag]))
    return np.hstack(found)


def straddles(backward: Array, forward: Array) -> Array:
    """Whether a saddle path counts part of a ring about a unit root as unstable. It can be traced.

    The stable roots are the eigenvalues of `backward`, and the others the inverses of `forward`'s.
    """

    def judge(_: Array) -> Array:
        stable, inverses = (jnp.linalg.eigvals(jnp.nan_to_num(m)) for m in (backward, forward))
        roots = jnp.concatenate([stable, 1 / jnp.where(abs(inverses) > 0.5, inverses, 0.5)])
        slowest = 1 / inverses[jnp.argmax(abs(inverses))]
        gaps = (roots - slowest)[jnp.argsort(abs(roots - slowest))]
        # For each count of nearest roots: about the centre of a ring the squares cancel, and
        # along a line of distinct roots they add up.
        count = jnp.arange(1, len(gaps) + 1)
        centres = jnp.cumsum(gaps) / count
        squares = jnp.cumsum(gaps**2) / count - centres**2
        spread = jnp.cumsum(abs(gaps) ** 2) / count - abs(centres) ** 2
        cancel = (count > 2) & (abs(squares) < 0.5 * spread + BLURRED)
        on_circle = abs(abs(slowest + centres) - 1) < 0.01 * (abs(slowest) - 1)
        return (on_circle & cancel & (abs(gaps) < NEAR)).any()

    if not len(backward) or not len(forward):
        return np.False_
    near = jnp.isfinite(forward).all() & ~powers_vanish(forward * (1 + SPLIT))
    return only_if(near, judge, jnp.array(False))


def deflate(
    now: np.ndarray, later: np.ndarray, basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrices without the finite roots of an invariant space, and a basis of what is left."""
    rows, rest = (
        np.linalg.qr(space, mode="complete")[0][:, basis.shape[1] :]
        for space in (later @ basis, basis)
    )
    return rows.conj().T @ now @ rest, rows.conj().T @ later @ rest, rest


def _root_space(now: np.ndarray, later: np.ndarray, root: complex, most: int) -> np.ndarray:
    """The staircase algorithm: take out the null space of now - root later until there is none."""
    found, frame = np.zeros((len(now), 0)), np.eye(len(now))
    while found.shape[1] < most:
        _, singular, right = np.linalg.svd(now - root * later)
        null = right[singular < NEGLIGIBLE][found.shape[1] - most :].conj().T
        if not null.size:
            break
        now, later, rest = deflate(now, later, null)
        found, frame = np.hstack([found, frame @ null]), frame @ rest
    return found
