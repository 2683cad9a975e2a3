"""The Sylvester equation of a stack of quadratic forms, by doubling. No Kronecker product."""

import math
from typing import Any

import numpy as np

from macrodiff.numerics.dense import largest
from macrodiff.numerics.doubling import MAX_DOUBLINGS, NEGLIGIBLE
from macrodiff.numerics.implicit import LinearSystem, Root, implicit
from macrodiff.runtime.staging import Array, choose, detached, repeat_while


def mixed(weights: Array, forms: Array) -> Array:
    """Weighted sums of a stack of matrices."""
    return (weights @ flat(forms)).reshape(len(weights), *forms.shape[1:])


def flat(forms: Array) -> Array:
    return forms.reshape(len(forms), math.prod(forms.shape[1:]))


def substituted(forms: Array, change: Array) -> Array:
    """The forms in u, where their own argument is `change` @ u."""
    return change.T @ forms @ change


def sylvester(weights: Array, change: Array, constant: Array) -> Array:
    """Y = constant + mixed(weights, substituted(Y, change)). NaN if that sum diverges."""
    inputs = (weights, change, constant)
    return implicit(_ROOT, _summed(*detached(inputs)), inputs, None) if constant.size else constant


def _summed(weights: Array, change: Array, constant: Array) -> Array:
    def going(state: tuple[Array, ...]) -> Array:
        count, weights, change, _ = state
        return (count < MAX_DOUBLINGS) & (largest(weights) * largest(change) ** 2 > NEGLIGIBLE)

    def double(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, weights, change, total = state
        total = total + mixed(weights, substituted(total, change))
        weights, change = weights @ weights, change @ change
        scale = largest(change) + 1e-75  # Only the product matters, so keep both from overflowing.
        return count + 1, weights * scale**2, change / scale, total

    count, *_, total = repeat_while(going, double, (0, weights, change, constant))
    return choose(count < MAX_DOUBLINGS, total, np.nan * total)


def _linear(_solution: Array, inputs: tuple[Array, ...], _: Any) -> LinearSystem:
    weights, change, _ = inputs
    return LinearSystem(
        lambda forms: forms - mixed(weights, substituted(forms, change)),
        lambda constant: _summed(weights, change, constant),
        lambda constant: _summed(weights.T, change.T, constant),
    )


_ROOT = Root(lambda forms, inputs, _: _linear(forms, inputs, _).times(forms) - inputs[2], _linear)
