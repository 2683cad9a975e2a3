"""Matrix equations solved by doubling: step k accounts for 2^k periods. Only LU and products."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.numerics.dense import largest, solve
from macrodiff.numerics.implicit import LinearSystem
from macrodiff.runtime.staging import Array, choose, is_concrete, namespace, only_if, repeat_while

MAX_DOUBLINGS = 40
NEGLIGIBLE = 1e-17


class Span(NamedTuple):
    """Periods that take s at their start and w' at their end: s' = e s + g w', w = h s + f w'."""

    e: Array
    f: Array
    g: Array
    h: Array


def endless_span(span: Span) -> Array:
    """The `h` of endless repeats of a span: cyclic reduction, on the dynamic variables alone."""
    xp = namespace(span)

    def double(state: tuple[Array, Span]) -> tuple[Array, Span]:
        e, f, g, h = state[1]
        solved = solve(xp.eye(len(f)) - h @ g, xp.hstack([h @ e, f]))
        on_s, on_w = solved[:, : len(e)], solved[:, len(e) :]
        joined = e @ g
        e, f = _balanced(e @ e + joined @ on_s, f @ on_w)
        return state[0] + 1, Span(e, f, g + joined @ on_w, h + state[1].f @ on_s)

    def going(state: tuple[Array, Span]) -> Array:
        return _going(state[0], state[1].e, state[1].f)

    return repeat_while(going, double, (0, span))[1].h


def stein(left: Array, right: Array, constant: Array) -> Array:
    """The sum of left^k constant right^k, which solves X - left X right = constant."""

    def double(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, left, right, total = state
        return count + 1, *_balanced(left @ left, right @ right), total + left @ total @ right

    count, *_, total = repeat_while(lambda s: _going(*s[:3]), double, (0, left, right, constant))
    return choose(count < MAX_DOUBLINGS, total, np.nan * total)


def stein_system(left: Array, right: Array) -> LinearSystem:
    return LinearSystem(
        lambda x: x - left @ x @ right,
        lambda constant: stein(left, right, constant),
        lambda constant: stein(left.T, right.T, constant),
    )


def partial_stein(left: Array, right: Array, constant: Array, terms: Array) -> Array:
    """The first `terms` terms of the sum in `stein`."""

    def add_bit(state: tuple[Array, ...]) -> tuple[Array, ...]:
        remaining, left, right, block, total = state
        total = choose(remaining % 2 == 1, block + left @ total @ right, total)
        return remaining // 2, left @ left, right @ right, block + left @ block @ right, total

    start = (terms, left, right, constant, 0 * constant)
    return repeat_while(lambda state: state[0] > 0, add_bit, start)[-1]


def powers_vanish(matrix: Array) -> Array:
    """A quick proof that all eigenvalues are inside the unit circle: a power of norm below 1."""

    def norm(power: Array) -> Array:
        return largest(abs(power).sum(axis=1))

    def going(state: tuple[Array, Array]) -> Array:
        return (state[0] < MAX_DOUBLINGS) & (norm(state[1]) >= 1) & (norm(state[1]) < 1e100)

    return norm(repeat_while(going, lambda s: (s[0] + 1, s[1] @ s[1]), (0, matrix))[1]) < 1


def stable_projector(matrix: Array) -> Array:
    """The projector on the roots inside the unit circle, by Newton's iteration for the matrix sign.

    Unlike repeated squaring, it stays accurate for repeated roots close to the circle.
    """
    identity = jnp.eye(len(matrix))
    start = solve(matrix + identity, matrix - identity)
    sign = lax.fori_loop(0, MAX_DOUBLINGS, lambda _, z: (z + solve(z, identity)) / 2, start)
    return (identity - sign) / 2


def is_stable(matrix: Array) -> Array:
    """Whether all eigenvalues are inside the unit circle."""
    proved = powers_vanish(matrix)
    if is_concrete(matrix):
        return proved or (np.isfinite(matrix).all() and largest(np.linalg.eigvals(matrix)) < 1)
    return only_if(~proved, lambda _: stable_projector(matrix).trace() > len(matrix) - 0.5, proved)


def _going(count: Array, left: Array, right: Array) -> Array:
    return (count < MAX_DOUBLINGS) & (largest(left) * largest(right) > NEGLIGIBLE)


def _balanced(left: Array, right: Array) -> tuple[Array, Array]:
    """Only the product of the two matters, so keep either from overflowing."""
    tiny = np.finfo(float).tiny ** 0.25
    factor = ((largest(right) + tiny) / (largest(left) + tiny)) ** 0.5
    return left * factor, right / factor
