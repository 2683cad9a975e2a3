"""A logarithm and a power that vectorise. On the CPU, XLA calls the C library for each element.

They run three to four times as fast, and are accurate to a few rounding errors. They take longer
to compile and have no derivatives, so only the inner loops of long runs use them.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.graph.operations import OPERATIONS, Operations
from macrodiff.runtime.staging import Array

_ROOT_HALF_BITS = np.sqrt(0.5).view(np.int64)
_MANTISSA_BITS = 52


def quick_log(x: Array) -> Array:
    """With x = m 2^e and m near one, log m = 2 atanh((m - 1) / (m + 1)), summed as a series."""
    x = jnp.asarray(x, np.float64)
    bits = lax.bitcast_convert_type(x, np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    series: Array = 2 / 19
    for odd in range(17, 0, -2):
        series = series * square + 2 / odd
    value = exponent.astype(np.int32).astype(np.float64) * np.log(2) + ratio * series
    return jnp.where(x > 0, jnp.where(x < np.inf, value, x), jnp.where(x == 0, -np.inf, np.nan))


def quick_power(base: Array, exponent: Array) -> Array:
    size = jnp.exp(jnp.where(exponent == 0, 0.0, exponent * quick_log(jnp.abs(base))))
    half = exponent / 2
    odd_or_nan = jnp.where(jnp.floor(exponent) == exponent, -1.0, np.nan)
    return size * jnp.where(base < 0, jnp.where(jnp.floor(half) == half, 1.0, odd_or_nan), 1.0)


QUICK_OPERATIONS: Operations = {
    **OPERATIONS,
    "log": lambda _, a: quick_log(a),
    "pow": lambda _, a, b: quick_power(a, b),
}
