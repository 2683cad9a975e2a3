"""Series that are sums or averages over several periods: their earlier terms become states."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from macrodiff.errors import InputError, unknown_name
from macrodiff.estimation.kalman.recursion import Belief, Matrices
from macrodiff.model.arguments import by_name, numbers, one_of, whole_number
from macrodiff.runtime.staging import Array, namespace

MAX_SPAN = 400


def weights_by_row(aggregate: Mapping[str, Any] | None, series: tuple[str, ...]) -> dict[int, Any]:
    """The weights of each aggregated series, from the latest period back."""
    found = {}
    for name, rule in by_name(aggregate, "aggregate").items():
        if name not in series:
            raise unknown_name("series in aggregate:", name, series)
        what = f"aggregate[{name!r}]"
        if isinstance(rule, tuple | list) and len(rule) == 2 and isinstance(rule[0], str):
            kind = one_of(rule[0], f"kind in {what}:", ("sum", "average"))
            span = whole_number(rule[1], f"The span in {what}", 1, MAX_SPAN)
            rule = np.ones(span) / (span if kind == "average" else 1)
        weights = np.zeros(0) if isinstance(rule, str) else numbers(rule, what)
        if weights.ndim != 1 or not 1 <= len(weights) <= MAX_SPAN:
            raise InputError(
                f'{what} must be ("sum", n), ("average", n) or at most {MAX_SPAN} weights.'
            )
        found[series.index(name)] = weights
    return found


def aggregated(
    matrices: Matrices, start: Belief, weights: dict[int, Any], known: bool
) -> tuple[Matrices, Belief]:
    """The model with lags of the aggregated series. A known start leaves those lags diffuse."""
    if not weights:
        return matrices, start
    xp, (count, size) = namespace(matrices, start, weights), matrices.Z.shape[-2:]
    lags = [(row, lag) for row, terms in weights.items() for lag in range(1, len(terms))]
    extra = len(lags)
    entering, shift = np.zeros((extra, count)), np.zeros((extra, extra))
    for at, (row, lag) in enumerate(lags):
        if lag == 1:
            entering[at, row] = 1
        else:
            shift[at, at - 1] = 1
    current = xp.asarray([weights[row][0] if row in weights else 1.0 for row in range(count)])
    owners = np.arange(count)[:, None] == np.array([row for row, _ in lags], int)
    earlier = owners * xp.asarray([weights[row][lag] for row, lag in lags])

    def lagged(value: Array, rank: int) -> Array:
        return value if value.ndim == rank else xp.concatenate([value[:1], value[:-1]])

    def joined(first: Array, second: Array, rank: int, axis: int = -1) -> Array:
        periods = np.broadcast_shapes(first.shape[:-rank], second.shape[:-rank])
        parts = [xp.broadcast_to(part, periods + part.shape[-rank:]) for part in (first, second)]
        return xp.concatenate(parts, axis)

    def padded(square: Array) -> Array:
        return xp.pad(square, [(0, 0)] * (square.ndim - 2) + [(0, extra)] * 2)

    top = joined(matrices.T, np.zeros((size, extra)), 2)
    wider = Matrices(
        T=joined(top, joined(entering @ lagged(matrices.Z, 2), shift, 2), 2, -2),
        Q=padded(matrices.Q),
        c=joined(matrices.c, lagged(matrices.d, 1) @ entering.T, 1),
        Z=joined(current[:, None] * matrices.Z, earlier, 2),
        H=matrices.H,
        d=current * matrices.d,
    )
    diffuse = start.diffuse
    if known or diffuse is not None:
        own = np.zeros(size) if diffuse is None else diffuse.diagonal()
        diffuse = np.diag(np.concatenate([own, np.ones(extra)]))
    return wider, Belief(xp.pad(start.mean, (0, extra)), padded(start.covariance), diffuse)
