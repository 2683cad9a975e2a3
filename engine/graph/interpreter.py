"""Run a tape, in JAX or in NumPy."""

import functools
from collections.abc import Mapping
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.graph.operations import OPERATIONS, Operations
from macrodiff.graph.tape import MULTIPLY_ADD, Calls, Run, Source, Steps, Tape
from macrodiff.numerics.sparse import take_rows
from macrodiff.runtime.staging import Array


def run_jax(
    tape: Tape, inputs: Mapping[Source, Array], columns: int, operations: Operations
) -> Array:
    buffer = jnp.zeros((tape.rows, columns))
    row = 0
    for block in _input_blocks(tape, inputs):
        block = jnp.broadcast_to(block, (len(block), columns))
        buffer = lax.dynamic_update_slice(buffer, block, (row, 0))
        row += len(block)
    for segment in tape.segments:
        buffer = (
            _loop(segment, buffer, operations)
            if isinstance(segment, Run)
            else _call(segment, buffer)
        )
    return take_rows(buffer, tape.outputs)


def run_numpy(tape: Tape, inputs: Mapping[Source, Array], columns: int) -> np.ndarray:
    """For tapes without opaque calls."""
    buffer = np.zeros((tape.rows, columns))
    row = 0
    for block in _input_blocks(tape, {key: np.asarray(value) for key, value in inputs.items()}):
        buffer[row : row + len(block)] = block
        row += len(block)
    with np.errstate(all="ignore"):
        for segment in tape.segments:
            assert isinstance(segment, Run)
            for chosen, operands, signs, target in zip(*segment.steps, strict=True):
                operation, count = segment.operations[chosen]
                block = _apply(np, OPERATIONS, operation, count, buffer, operands, signs)
                buffer[target : target + len(block)] = block
    return buffer[tape.outputs]


def _input_blocks(tape: Tape, inputs: Mapping[Source, Array]) -> list[Array]:
    leaves = [take_rows(inputs[source], rows) for source, rows in tape.sources.items()]
    return [tape.constants[:, None], *leaves]


def _apply(
    xp: ModuleType,
    operations: Operations,
    operation: str,
    count: int,
    buffer: Array,
    operands: Array,
    signs: Array,
) -> Array:
    values = [take_rows(buffer, operands[which]) for which in range(count)]
    if operation == MULTIPLY_ADD:
        return signs[0][:, None] * values[0] * values[1] + signs[1][:, None] * values[2]
    return operations[operation](xp, *values)


def _loop(run: Run, buffer: Array, operations: Operations) -> Array:
    branches = [
        functools.partial(_apply, jnp, operations, *operation) for operation in run.operations
    ]

    def step(buffer: Array, item: Steps) -> tuple[Array, None]:
        block = lax.switch(item.operation, branches, buffer, item.operands, item.signs)
        return lax.dynamic_update_slice_in_dim(buffer, block, item.target, 0), None

    return lax.scan(step, buffer, run.steps)[0]


def _call(calls: Calls, buffer: Array) -> Array:
    over_periods = jax.vmap(calls.opaque.function, in_axes=1, out_axes=1)
    block = jax.vmap(over_periods)(buffer[calls.operands])
    return lax.dynamic_update_slice(buffer, block.reshape(-1, buffer.shape[1]), (calls.target, 0))
