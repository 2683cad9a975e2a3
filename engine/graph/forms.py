"""Evaluate outputs of the same form together, as straight-line JAX code.

XLA fuses this into a few loops, which run faster than a tape. But compile time grows with the
number of distinct operations, so it suits small models and those that repeat a few equations.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.graph.expressions import Graph, Node
from macrodiff.graph.operations import Operations
from macrodiff.graph.tape import Source
from macrodiff.numerics.sparse import take_rows
from macrodiff.runtime.staging import Array

MAX_OPERATIONS = 320
MAX_FORMS = 32

Bundle = tuple[Node, ...]
"""Nodes of one form, which become the rows of one array. Equal nodes are kept as a single row."""


class Forms(NamedTuple):
    operands: dict[Bundle, list[Bundle]]  # In the order of evaluation.
    groups: list[tuple[Bundle, int]]  # The outputs, and how many rows each group fills.
    order: np.ndarray


def find_forms(graph: Graph, outputs: Sequence[Node]) -> Forms | None:
    """None if there are too many forms or operations, or any opaque one."""
    numbers: dict[tuple[object, ...], int] = {}
    form: dict[Node, int] = {}
    ordered: dict[Node, Sequence[Node]] = {}
    for node in graph.ancestors(outputs):
        operation, operands = graph.operations[node], graph.operands[node]
        ordered[node] = (
            sorted(operands, key=form.__getitem__) if operation in ("add", "mul") else operands
        )
        detail = graph.payloads[node][::2] if operation == "leaf" else map(form.get, ordered[node])
        form[node] = numbers.setdefault((operation, *detail), len(numbers))
        if operation == "call" or len(numbers) > MAX_OPERATIONS:
            return None

    positions: dict[int, list[int]] = {}
    for position, node in enumerate(outputs):
        positions.setdefault(form[node], []).append(position)
    if len(positions) > MAX_FORMS:
        return None
    groups = [(_bundle([outputs[at] for at in group]), len(group)) for group in positions.values()]
    operands_of: dict[Bundle, list[Bundle]] = {}
    pending = [bundle for bundle, _ in groups]
    while pending:
        bundle = pending.pop()
        if bundle not in operands_of:
            columns = zip(*(ordered[node] for node in bundle), strict=True)
            operands_of[bundle] = [_bundle(column) for column in columns]
            pending += operands_of[bundle]
        if len(operands_of) > MAX_OPERATIONS:
            return None
    in_order = dict(sorted(operands_of.items(), key=lambda item: form[item[0][0]]))
    return Forms(in_order, groups, np.argsort([at for group in positions.values() for at in group]))


def _bundle(nodes: Sequence[Node]) -> Bundle:
    return tuple(nodes[:1] if len(set(nodes)) == 1 else nodes)


def run_forms(
    graph: Graph, forms: Forms, inputs: Mapping[Source, Array], columns: int, operations: Operations
) -> Array:
    values: dict[Bundle, Array] = {}
    for bundle, operands in forms.operands.items():
        operation, payloads = graph.operations[bundle[0]], [graph.payloads[n] for n in bundle]
        if operation == "constant":
            values[bundle] = np.array(payloads)[:, None] if len(bundle) > 1 else payloads[0]
        elif operation == "leaf":
            matrix = inputs[payloads[0].kind, payloads[0].shift]
            values[bundle] = _rows(matrix, np.array([leaf.position for leaf in payloads]))
        else:
            values[bundle] = operations[operation](jnp, *(values[operand] for operand in operands))
    blocks = [jnp.broadcast_to(values[bundle], (rows, columns)) for bundle, rows in forms.groups]
    return _rows(lax.concatenate(blocks, 0), forms.order) if blocks else jnp.zeros((0, columns))


def _rows(matrix: Array, rows: np.ndarray) -> Array:
    """A slice where the rows are evenly spaced, since that is cheaper than a gather."""
    stride = int(rows[1] - rows[0]) if len(rows) > 1 else 1
    if stride > 0 and (np.diff(rows) == stride).all():
        return lax.slice_in_dim(matrix, int(rows[0]), int(rows[-1]) + 1, stride)
    return take_rows(matrix, rows.astype(np.int32))
