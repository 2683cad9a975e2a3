"""The weights of a quadratic loss."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from macrodiff.errors import InputError, listing
from macrodiff.linear.shocks import indefinite
from macrodiff.model.arguments import by_name, numbers
from macrodiff.model.names import Names, Shape
from macrodiff.runtime.staging import Array, assign, detached, is_concrete

_ELEMENT = re.compile(r"(.+)\[(\d+(?:,\d+)*)\]")


def names_of(labels: Sequence[str], kind: str) -> Names:
    """Names with these labels, in which each run of labels that fills an array is that array."""
    shapes: dict[str, Shape] = {}
    end = len(labels)
    while end:
        name, shape, size = labels[end - 1], tuple[int, ...](), 1
        if element := _ELEMENT.fullmatch(name):
            whole = tuple(int(index) + 1 for index in element[2].split(","))
            run = Names(kind, {element[1]: whole})
            only = sum(label.startswith(f"{element[1]}[") and label[-1] == "]" for label in labels)
            if run.size == only and run.labels == tuple(labels[max(end - only, 0) : end]):
                name, shape, size = element[1], whole, only
        shapes[name], end = shape, end - size
    return Names(kind, dict(reversed(shapes.items())))


def weight_matrix(weights: Any, labels: Sequence[str], what: str = "weights") -> Array:
    """The symmetric W of a loss z' W z, where z has these labels.

    `{"a": w}` adds w a^2. As in Dynare's `optim_weights`, `{("a", "b"): w}` adds w a b, so W has
    w / 2 on either side of its diagonal. An array's name covers its elements, and a label replaces
    the weight of one. A pair of arrays is taken element by element.
    """
    names, entries = names_of(labels, f"name in {what}:"), by_name(weights, what)
    if not entries:
        raise InputError(f"{what} is empty. Give the weight of at least one variable, by name.")
    terms = []
    for key, value in entries.items():
        pair = key if isinstance(key, tuple) else (key, key)
        if len(pair) != 2 or not all(isinstance(name, str) for name in pair):
            raise InputError(f"A key of {what} must be a name or a pair of names, not {key!r}.")
        rows, columns = (names.positions(name) for name in pair)
        if rows.ndim and columns.ndim and rows.shape != columns.shape:
            raise InputError(f"{what}[{key!r}] pairs the shapes {rows.shape} and {columns.shape}.")
        rows, columns = np.broadcast_arrays(rows, columns)
        terms.append((rows, columns, numbers(value, f"{what}[{key!r}]", rows.shape)))
    matrix = np.zeros((names.size, names.size))
    for rows, columns, value in sorted(terms, key=lambda term: -term[0].size):
        matrix = assign(matrix, (rows, columns), value)
    matrix = (matrix + matrix.T) / 2
    if is_concrete(detached(matrix)):
        _check_semi_definite(np.asarray(detached(matrix)), np.array(names.labels), what)
    return matrix


def _check_semi_definite(matrix: np.ndarray, labels: np.ndarray, what: str) -> None:
    own = matrix.diagonal()
    fault = f"The {what} are not positive semi-definite, so the loss has no minimum:"
    if (own < 0).any():
        raise InputError(f"{fault} the weight on {listing(labels[own < 0])} is negative.")
    crossed = np.flatnonzero((matrix - np.diag(own)).any(axis=1))
    block, bare = matrix[np.ix_(crossed, crossed)], own[crossed] == 0
    involved = (block[bare] != 0).any(axis=0) | bare if bare.any() else indefinite(block)
    if involved.any():
        raise InputError(
            f"{fault} the cross terms of {listing(labels[crossed[involved]])} are too large for "
            "their own weights. A pair's weight can be at most 2 sqrt(w1 w2) in size."
        )
