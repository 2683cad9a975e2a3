"""The loss that the driver minimises. Only two functions of it are ever compiled."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from macrodiff.estimation.fitting.layout import Layout
from macrodiff.estimation.fitting.likelihood import Terms
from macrodiff.runtime.compiling import quick_jit
from macrodiff.runtime.staging import Array

COLUMNS_AT_ONCE = 8
"""Of the Hessian. Each takes about as much memory as a gradient."""


@dataclass(frozen=True)
class Objective:
    terms: Terms
    layout: Layout
    forward: bool


class Inputs(NamedTuple):
    data: Any
    base: Array
    """All parameters, of which the fixed ones are used."""
    lower: Array
    upper: Array


class Local(NamedTuple):
    """The negative log-likelihood around a point of the search."""

    loss: Array
    gradient: Array
    hessian: Array
    outer: Array
    """The outer product of the observations' scores; NaN if there is only one term."""


def _slope(objective: Objective, point: Array, inputs: Inputs) -> tuple[Array, Array]:
    """The gradient of the loss, and the terms of the log-likelihood."""
    layout = objective.layout

    def loss(point: Array) -> tuple[Array, Array]:
        params = layout.named(layout.expand(point, inputs.base))
        terms = jnp.ravel(objective.terms(params, inputs.data))
        return -terms.sum(), terms

    return (jax.jacfwd if objective.forward else jax.grad)(loss, has_aux=True)(point)


def _loss(terms: Array, gradient: Array) -> Array:
    usable = jnp.isfinite(terms).all() & jnp.isfinite(gradient).all()
    return jnp.where(usable, -terms.sum(), jnp.inf)


@quick_jit
def first_order(objective: Objective, point: Array, inputs: Inputs) -> tuple[Array, Array]:
    """The loss, which is inf where it or its gradient is not finite, and the gradient."""
    gradient, terms = _slope(objective, point, inputs)
    return _loss(terms, gradient), gradient


@quick_jit
def second_order(objective: Objective, point: Array, inputs: Inputs) -> Local:
    size = len(point)
    groups = math.ceil(size / COLUMNS_AT_ONCE)
    directions = np.eye(groups * math.ceil(size / groups), size).reshape(groups, -1, size)

    def along(direction: Array) -> Any:
        return jax.jvp(lambda point: _slope(objective, point, inputs), (point,), (direction,))

    (gradient, terms), changes = jax.lax.map(jax.vmap(along, out_axes=(None, 0)), directions)
    hessian, scores = (change.reshape(-1, change.shape[-1])[:size] for change in changes)
    outer = scores @ scores.T * (1.0 if scores.shape[1] > 1 else np.nan)
    return Local(_loss(terms[0], gradient[0]), gradient[0], (hessian + hessian.T) / 2, outer)
