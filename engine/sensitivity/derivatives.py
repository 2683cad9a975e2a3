"""The derivatives of any function of a model with respect to some of its parameters."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from macrodiff.errors import InputError, SolveError
from macrodiff.model.model import Model
from macrodiff.results.base import failed
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.staging import Array, detached, is_concrete, namespace, on_host
from macrodiff.sensitivity.batches import BUDGET_BYTES, TRACEABLE_VERBS, Function, unwrapped
from macrodiff.sensitivity.outputs import Block, Outputs, choose_outputs, read
from macrodiff.sensitivity.sweeps import warn
from macrodiff.status import Status

STEP = 1e-4
"""Relative. Shorter ones would magnify the solvers' own error."""
COPIES_OF_RESULT = 200
"""Roughly how many arrays of the result's size the derivative of a path holds."""


class Derivatives(NamedTuple):
    outputs: Outputs
    values: Array
    slopes: Array
    """By output and parameter."""
    exact: bool


def derivatives(
    model: Model, names: Sequence[str], point: Array, function: Function, variables: Any
) -> Derivatives:
    """`point` holds the present values of the named parameters."""

    def blocks_at(values: Array) -> list[Block]:
        blocks, statuses = read(function(model.with_params(dict(zip(names, values, strict=True)))))
        for status in filter(failed, statuses):
            cause = Status(int(detached(status)))
            raise SolveError(f"A failed solve has no derivatives. {cause.advice}", cause)
        return [block for block in blocks if not block.is_text]

    def arrays_at(values: Array) -> list[Array]:
        return [block.values * 1.0 for block in blocks_at(values)]

    blocks = blocks_at(point)
    outputs, order = _layout(blocks, variables)
    size = sum(block.values.size for block in blocks)
    check_memory(3 * size * len(names), "The table of derivatives", "Name fewer parameters.")

    def flat(arrays: list[Array], *leading: int) -> Array:
        if [array.shape[len(leading) :] for array in arrays] != [b.values.shape for b in blocks]:
            raise InputError("The outputs change in number near these parameter values.")
        parts = [array.reshape(*leading, -1) for array in on_host(arrays)]
        return namespace(parts).concatenate(parts, axis=-1, dtype=float)[..., order]

    def exact() -> Array:
        def along(direction: Array) -> list[Array]:
            return jax.jvp(arrays_at, (point,), (direction,))[1]

        width = max(BUDGET_BYTES // (8 * COPIES_OF_RESULT * size), 1)
        parts = np.array_split(np.eye(len(names)), -(-len(names) // width))
        rows = [flat(jax.vmap(along)(part), len(part)) for part in parts]
        return namespace(rows).concatenate(rows).T

    values = flat([block.values for block in blocks])
    if not is_concrete(values, point) or unwrapped(function)[0] in TRACEABLE_VERBS:
        return Derivatives(outputs, values, exact(), True)
    differences = functools.partial(_difference, lambda at: flat(arrays_at(at)), point)
    try:
        slopes = exact()
    except (TypeError, ValueError):  # A tracer met NumPy, `float` or an export.
        slopes = None
    # What `check` gives is a constant to JAX, so a derivative can be wrong with no error.
    if slopes is not None and (
        _confirmed(slopes, values, point, differences) or _traceable(arrays_at, point)
    ):
        return Derivatives(outputs, values, slopes, True)
    warn("JAX cannot differentiate this function, so these are finite differences.", depth=2)
    steps = _steps(point)
    columns = [differences(direction) for direction in np.diag(steps)]
    return Derivatives(outputs, values, np.transpose(columns) / steps, False)


def _layout(blocks: Sequence[Block], variables: Any) -> tuple[Outputs, np.ndarray]:
    """The chosen outputs, and their positions among the numbers of all blocks."""
    if not blocks:
        raise InputError("Derivatives need numbers, but the function gives only text.")
    starts = np.cumsum([0, *(block.values.size for block in blocks)])
    places = [
        start + np.arange(block.values.size).reshape(block.values.shape)
        for start, block in zip(starts, blocks, strict=False)
    ]
    chosen = choose_outputs(blocks, variables)
    found = {title: blocks[at].names.take(places[at], name) for title, (at, name) in chosen.items()}
    outputs = Outputs(
        {title: where.shape for title, where in found.items()},
        {title: blocks[choice.block].axis for title, choice in chosen.items()},
    )
    return outputs, np.concatenate([where.ravel() for where in found.values()])


def _steps(point: np.ndarray) -> np.ndarray:
    return STEP * np.where(point == 0, 0.1, abs(point))


def _difference(function: Callable[[Array], Array], point: Array, step: Array) -> np.ndarray:
    """The derivative along `step`, by central differences of the fourth order."""
    near, far = (function(point + k * step) - function(point - k * step) for k in (1, 2))
    return (8 * near - far) / 12


def _confirmed(slopes: Array, values: Array, point: Array, differences: Any) -> bool:
    """Whether a finite difference in an arbitrary direction bears the derivatives out."""
    step = _steps(point) * (0.75 + 0.25 * np.sin(1 + 7.0 * np.arange(len(point))))
    try:
        found = differences(step)
    except (SolveError, ValueError):
        return False
    allowed = 1e-5 * (abs(slopes) @ step) + 1e-11 * np.maximum(abs(values), 1e-2)
    return not (abs(found - slopes @ step) > allowed).any()


def _traceable(function: Callable[[Array], Any], point: Array) -> bool:
    try:
        jax.eval_shape(function, point)
    except (TypeError, ValueError):
        return False
    return True
