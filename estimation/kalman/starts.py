"""The distribution of the first state: diffuse along unit roots, and stationary across them."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.estimation.kalman.recursion import RESOLVED, Belief, Matrices, row_sizes
from macrodiff.linear.covariances import STATIONARY
from macrodiff.numerics.dense import solve
from macrodiff.numerics.doubling import powers_vanish, stable_projector, stein, stein_system
from macrodiff.numerics.implicit import Root, implicit
from macrodiff.runtime.staging import Array, detached, is_concrete, namespace

_STEIN = Root(
    lambda total, inputs, _: total - inputs[0] @ total @ inputs[1] - inputs[2],
    lambda _total, inputs, _: stein_system(inputs[0], inputs[1]),
)


def stationary_start(first: Matrices, diffuse: Array = None) -> Belief:
    """Stationary, apart from the range of the orthogonal projector `diffuse`. NaN if it is not."""
    xp = namespace(first, diffuse)
    transition, noise, drift, identity = first.T, first.Q, first.c, xp.eye(len(first.T))
    if diffuse is not None:
        rest = identity - diffuse
        transition, noise, drift = rest @ transition @ rest, rest @ noise @ rest, rest @ drift
    stable = xp.where(powers_vanish(detached(transition) * (1 + 1e-10)), 1.0, np.nan)
    covariance = stable * _stein(transition, transition.T, noise)
    mean = solve(identity - transition, drift)
    return Belief(mean, (covariance + covariance.T) / 2, diffuse)


def unit_root_projector(transition: Array) -> Array:
    """The orthogonal projector on the invariant subspace of the unit and explosive roots."""
    if is_concrete(transition):
        projector = _by_schur(np.asarray(transition))
    else:
        stable = powers_vanish(lax.stop_gradient(transition) / STATIONARY)
        projector = lax.cond(stable, jnp.zeros_like, _by_sign, transition)
    dust = row_sizes(projector)[:, None] < 1e-2 * RESOLVED
    return projector - namespace(projector).where(dust, detached(projector), 0.0)


def _by_schur(transition: np.ndarray) -> np.ndarray:
    from scipy.linalg import schur

    if not np.isfinite(transition).all():
        return np.nan * transition
    _, basis, count = schur(transition, sort=lambda re, im: np.hypot(re, im) >= STATIONARY)
    return basis[:, :count] @ basis[:, :count].T


def _by_sign(transition: Array) -> Array:
    """Newton steps on the subspace make the matrix sign's answer exact, with its derivatives."""
    identity = jnp.eye(len(transition))

    def orthogonal(oblique: Array) -> Array:
        return solve(oblique + oblique.T - identity, oblique.T)

    def purify(_: Array, near: Array) -> Array:
        near = (near + near.T) / 2
        return near @ near @ (3 * identity - 2 * near)

    def refine(_: Array, inside: Array) -> Array:
        outside = identity - inside
        back = solve(inside @ transition @ inside + outside, inside)
        leaving = outside @ transition
        return orthogonal(inside + _stein(leaving @ outside, back, leaving @ back))

    rough = orthogonal(identity - stable_projector(lax.stop_gradient(transition) / STATIONARY))
    return lax.fori_loop(0, 3, refine, lax.fori_loop(0, 6, purify, rough))


def _stein(left: Array, right: Array, constant: Array) -> Array:
    inputs = (left, right, constant)
    if is_concrete(inputs):
        return stein(*inputs)
    return implicit(_STEIN, stein(*lax.stop_gradient(inputs)), inputs, None)
