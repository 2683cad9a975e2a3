"""Check a choice of shocks against a model, and turn uniform numbers into those shocks."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import InputError, ModelError, listing
from macrodiff.graph.expressions import ZERO
from macrodiff.linear.shocks import (
    check_covariance,
    covariance_factor,
    require_shocks,
    shock_factor,
)
from macrodiff.model.arguments import by_name, numbers, whole_number
from macrodiff.model.model import Model, structure_of
from macrodiff.model.names import Names
from macrodiff.montecarlo.shocks import Bootstrap, Gaussian, StudentT
from macrodiff.runtime.staging import Array, detached, is_concrete, namespace


class Disturbances(NamedTuple):
    """The shocks are `factor` times the innovations, and lie on top of the baseline."""

    positions: np.ndarray
    """Of the exogenous series that are shocked."""
    uniforms: int
    """How many a period takes."""
    innovations: Callable[[range, np.ndarray], Array]
    """From the draws and their uniforms, by draw, period and series."""
    factor: Callable[[Model], Array] | None
    identity: dict[str, Any]
    """What tells these shocks from others."""
    given: tuple[int | None, int] | None = None
    """For the user's own values, which are levels: how many draws and periods they hold."""


def disturbances(model: Model, shocks: Any) -> Disturbances:
    names = structure_of(model).blueprint.exogenous
    if shocks is None or isinstance(shocks, Gaussian | StudentT):
        return _elliptical(model, names, shocks or Gaussian())
    if isinstance(shocks, Bootstrap):
        return _bootstrap(names, shocks)
    return _given(names, shocks)


def _elliptical(model: Model, names: Names, shocks: Gaussian | StudentT) -> Disturbances:
    from scipy.special import gammaincinv, ndtri

    positions, factor = _factor(model, names, shocks)
    identity = {"distribution": "gaussian", "factor": factor(model)}
    require_shocks(model, identity["factor"], may_give=True)
    if isinstance(shocks, Gaussian):
        return Disturbances(positions, len(positions), lambda _, u: ndtri(u), factor, identity)
    if not is_concrete(shocks.dof) or not numbers(shocks.dof, "dof", ()) > 2:
        raise InputError(f"dof must be a fixed number above 2, for a variance, not {shocks.dof}.")
    dof = float(shocks.dof)

    def innovations(_: range, uniforms: np.ndarray) -> np.ndarray:
        # Folded, so that an antithetic pair shares its scale.
        chi_squared = 2 * gammaincinv(dof / 2, abs(2 * uniforms[..., -1:] - 1))
        return ndtri(uniforms[..., :-1]) * np.sqrt((dof - 2) / chi_squared)

    identity |= {"distribution": "student_t", "dof": dof}
    return Disturbances(positions, len(positions) + 1, innovations, factor, identity)


def _factor(
    model: Model, names: Names, shocks: Gaussian | StudentT
) -> tuple[np.ndarray, Callable[[Model], Array]]:
    if shocks.std is not None and shocks.covariance is not None:
        raise InputError("Give the shocks either std or covariance, not both.")
    if shocks.std is not None:
        positions, std = _stacked(names, shocks.std, "std", lambda _, shape: shape)
        if is_concrete(detached(std)) and (detached(std) < 0).any():
            negative = np.array(names.labels)[positions[np.asarray(detached(std)) < 0]]
            raise InputError(f"The standard deviation of {listing(negative)} is negative.")
        return positions, lambda _: namespace(std).diag(std)
    if shocks.covariance is not None:
        positions, covariance = _covariance(names, shocks.covariance)
        factor = covariance_factor(covariance, range(len(positions)))
        return positions, lambda _: factor
    entries = structure_of(model).blueprint.covariance
    own = np.array(sorted(a for (a, b), node in entries.items() if a == b and node != ZERO), int)
    return own, lambda drawn: shock_factor(drawn)[own][:, own]


def _covariance(names: Names, matrix: Any) -> tuple[np.ndarray, Array]:
    labels = list(names.labels)
    if hasattr(matrix, "columns"):
        labels = list(matrix.columns)
        if len(set(labels)) != len(labels) or sorted(map(str, matrix.index)) != sorted(labels):
            raise InputError(
                "The covariance needs the same series, once each, as rows and columns."
            )
        matrix = matrix.loc[labels, labels].to_numpy()
    positions = np.array([at for label in labels for at in names.positions(label).ravel()], int)
    covariance = numbers(matrix, "The covariance")
    if covariance.shape != (len(positions),) * 2:
        raise InputError(
            f"The covariance has shape {covariance.shape}, but needs a row and a column for each "
            f"of {listing(names.labels[at] for at in positions)}."
        )
    if is_concrete(detached(covariance)):
        known = np.asarray(detached(covariance))
        size = np.sqrt(abs(np.outer(known.diagonal(), known.diagonal())))
        for row, column in np.argwhere(abs(known - known.T) > 1e-10 * size)[:1]:
            raise InputError(f"The covariance is not symmetric in {labels[row]}, {labels[column]}.")
        try:
            check_covariance(known, tuple(labels))
        except ModelError as error:
            raise InputError(str(error)) from None
    return positions, covariance


def _bootstrap(names: Names, shocks: Bootstrap) -> Disturbances:
    positions, rows = _stacked(
        names, shocks.residuals, "residuals", lambda values, shape: values.shape[:1] + shape
    )
    if rows.ndim != 2 or len(rows) < 2:
        raise InputError("A bootstrap needs at least two residuals for each series.")
    block = whole_number(shocks.block, "block", 1, len(rows))
    rows = rows - rows.mean(axis=0) if shocks.demean else rows

    def innovations(_: range, uniforms: np.ndarray) -> Array:
        periods = np.arange(uniforms.shape[1])
        starts = (uniforms[:, periods - periods % block, 0] * len(rows)).astype(int)
        return rows[(starts + periods % block) % len(rows)]

    identity = {"distribution": "bootstrap", "block": block, "residuals": rows}
    return Disturbances(positions, 1, innovations, None, identity)


def _given(names: Names, shocks: Any) -> Disturbances:
    if hasattr(shocks, "dims") and not hasattr(shocks, "keys"):  # A DataArray.
        if set(shocks.dims) != {"draw", "period", "variable"}:
            raise InputError("A DataArray of shocks needs dimensions draw, period and variable.")
        shocks = shocks.transpose("draw", "period", "variable").to_dataset("variable")
    if hasattr(shocks, "keys"):
        if any(isinstance(value, dict) for value in by_name(shocks, "shocks").values()):
            raise InputError("Here, shocks gives each series an array by period, not a dict.")
        positions, levels = _stacked(names, shocks, "shocks", _leading_axes_and)
    else:
        positions, levels = np.arange(names.size), numbers(shocks, "shocks")
    if levels.ndim not in (2, 3) or levels.shape[-1] != len(positions) or not levels.size:
        raise InputError(
            "shocks must be a Gaussian, a StudentT, a Bootstrap, or your own values: for each "
            "series an array by draw and period, or one array by draw, period and each of "
            f"{listing(names.labels)}. To change a standard deviation, use Gaussian({{NAME: STD}})."
        )

    def innovations(draws: range, _: np.ndarray) -> Array:
        if levels.ndim == 3:
            return levels[draws.start : draws.stop]
        return namespace(levels).broadcast_to(levels, (len(draws), *levels.shape))

    given = (len(levels) if levels.ndim == 3 else None, levels.shape[-2])
    identity = {"distribution": "given", "values": levels}
    return Disturbances(positions, 0, innovations, None, identity, given)


def _leading_axes_and(values: Array, shape: tuple[int, ...]) -> tuple[int, ...]:
    return values.shape[: max(values.ndim - len(shape), 0)] + shape


def _stacked(
    names: Names, entries: Any, what: str, wanted: Callable[[Array, tuple[int, ...]], Any]
) -> tuple[np.ndarray, Array]:
    """The positions of the named series in the model's order, and their values on the last axis."""
    positions: list[int] = []
    columns = []
    for name, entry in by_name(entries, what).items():
        span, shape = names.locate(name)
        values = numbers(entry, f"{what}[{name!r}]")
        values = numbers(values, f"{what}[{name!r}]", wanted(values, shape))
        columns.append(
            values.reshape((*values.shape[: values.ndim - len(shape)], span.stop - span.start))
        )
        positions += range(span.start, span.stop)
        if columns[-1].shape[:-1] != columns[0].shape[:-1]:
            raise InputError(
                f"{what}[{name!r}] has shape {columns[-1].shape[:-1]}, but the series before it "
                f"have {columns[0].shape[:-1]}."
            )
    if not columns or len(set(positions)) != len(positions):
        raise InputError(f"{what} must name one or more exogenous series, each once.")
    order = np.argsort(positions)
    return np.array(positions)[order], namespace(columns).concatenate(columns, axis=-1)[..., order]
