"""x[t] = M x[t-1] + u[t] for all periods, by matrix products in place of T small steps."""

import jax.numpy as jnp
from jax import lax

from macrodiff.runtime.staging import Array, namespace

TINY = 10
"""Up to this size, XLA compiles the plain loop into one kernel, which is fastest."""
SMALL = 40
"""Up to this size, doubling wins. It has the fewest steps, but log T times the arithmetic."""
LOG_CHUNK = 4


def product(left: Array, right: Array) -> Array:
    """At full precision, which a GPU does not use for float32 unless asked."""
    return jnp.matmul(left, right, precision="highest")


def powers(matrix: Array, periods: int) -> Array:
    """The powers of M that `recur` needs."""
    count = max((periods - 1).bit_length(), 1) if len(matrix) <= SMALL else LOG_CHUNK + 1
    squares = [matrix]
    while len(squares) < count:
        squares.append(squares[-1] @ squares[-1])
    return namespace(matrix).stack(squares if len(matrix) <= SMALL else squares[::LOG_CHUNK])


def recur(powers: Array, inputs: Array, reverse: bool = False) -> Array:
    """All x, from x[0] = 0, with a column a period. With `reverse`, time runs backwards."""
    size, periods = inputs.shape
    if size == 0:
        return inputs
    if size <= TINY:
        return _step_by_step(powers[0], inputs, reverse)
    if size > SMALL:
        return _in_chunks(powers, inputs, reverse)

    def double(level: Array, sums: Array) -> Array:
        padded = jnp.pad(sums, ((0, 0), (0, periods) if reverse else (periods, 0)))
        start = 1 << level if reverse else periods - (1 << level)
        earlier = lax.dynamic_slice_in_dim(padded, start, periods, 1, allow_negative_indices=False)
        power = lax.dynamic_index_in_dim(powers, level, 0, False, allow_negative_indices=False)
        return sums + product(power, earlier)

    return lax.fori_loop(0, len(powers), double, inputs)


def _step_by_step(matrix: Array, inputs: Array, reverse: bool) -> Array:
    def advance(state: Array, added: Array) -> tuple[Array, Array]:
        state = (matrix.T * state[:, None]).sum(axis=0) + added
        return state, state

    return lax.scan(advance, jnp.zeros_like(inputs[:, 0]), inputs.T, reverse=reverse)[1].T


def _in_chunks(powers: Array, inputs: Array, reverse: bool) -> Array:
    """Run all chunks side by side from zero, link their ends, then run from the true starts."""
    size, periods = inputs.shape
    length = 2**LOG_CHUNK
    padded = jnp.pad(inputs, ((0, 0), (0, -periods % length)))
    by_step = padded.reshape(size, -1, length).transpose(2, 1, 0)
    one_step, whole_chunk = powers[0].T, powers[1].T

    def advance(states: Array, added: Array) -> tuple[Array, Array]:
        states = product(states, one_step) + added
        return states, states

    def link(start: Array, end: Array) -> tuple[Array, Array]:
        return product(start, whole_chunk) + end, start

    ends = lax.scan(advance, jnp.zeros_like(by_step[0]), by_step, reverse=reverse)[0]
    starts = lax.scan(link, jnp.zeros_like(ends[0]), ends, reverse=reverse)[1]
    states = lax.scan(advance, starts, by_step, reverse=reverse)[1]
    return states.transpose(2, 1, 0).reshape(size, -1)[:, :periods]
