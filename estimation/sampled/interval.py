"""The exact solution of Ds = A s + c(t) + white noise over one sampling interval."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from macrodiff.runtime.staging import Array

DOUBLINGS = 28
"""With a start of second order, the error is at rounding level for |A| h up to about 10, and
below 1e-9 up to 10,000."""


class Passage(NamedTuple):
    """s(h) = transition s(0) + from_begin c(0) + from_end c(h) + noise, if c is a straight line."""

    transition: Array
    from_begin: Array
    from_end: Array
    covariance: Array


def passage(a: Array, noise: Array, length: Array) -> Passage:
    """By doubling a very short step. Unlike Van Loan's block matrix, it never forms exp(-A h),
    so fast roots cost no digits. `noise` is the covariance per unit of time."""
    identity, step = jnp.eye(len(a)), length / 2.0**DOUBLINGS
    short = a * step

    def double(state: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], None]:
        change, level, ramp, covariance = state  # exp(A t) - 1 keeps the digits of a short step.
        carry = identity + change
        return (
            2 * change + change @ change,
            level + carry @ level,
            (ramp + carry @ ramp + level) / 2,
            covariance + carry @ covariance @ carry.T,
        ), None

    start = (
        short + short @ short / 2,
        step * (identity + short / 2),
        step * (identity / 2 + short / 6),
        step * (noise + (short @ noise + noise @ short.T) / 2),
    )
    change, level, ramp, covariance = lax.scan(double, start, length=DOUBLINGS)[0]
    return Passage(identity + change, level - ramp, ramp, (covariance + covariance.T) / 2)
