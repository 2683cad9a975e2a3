"""The covariance of a model's shocks."""

import shlex
from collections.abc import Iterable

import numpy as np

from macrodiff.errors import InputError, ModelError, listing
from macrodiff.model.model import Model, given_by, structure_of
from macrodiff.numerics.sparse import Pattern
from macrodiff.runtime.staging import Array, assign, detached, is_concrete, namespace


def shock_covariance(model: Model) -> Array:
    structure = structure_of(model)
    entries, size = structure.blueprint.covariance, structure.blueprint.exogenous.size
    triples = [(*pair, at) for at, both in enumerate(entries) for pair in {both, both[::-1]}]
    values = structure.set_up(list(entries.values()), given_by(model))
    covariance = Pattern.of((size, size), triples).dense(values)
    if is_concrete(detached(covariance)):
        check_covariance(np.asarray(detached(covariance)), structure.blueprint.exogenous.labels)
    return covariance


def check_covariance(covariance: np.ndarray, labels: tuple[str, ...]) -> None:
    involved = ~np.isfinite(covariance).all(axis=1)
    if not involved.any():
        involved = indefinite(covariance)
    if involved.any():
        raise ModelError(
            f"The covariance of the shocks {listing(np.array(labels)[involved])} is not positive "
            "semi-definite. Check their variances and correlations."
        )


def indefinite(matrix: np.ndarray) -> np.ndarray:
    """Which rows take part in a negative eigenvalue of the matrix scaled to a unit diagonal."""
    spread = np.sqrt(abs(matrix.diagonal()))
    spread = np.where(spread > 0, spread, 1.0)
    values, vectors = np.linalg.eigh(matrix / spread / spread[:, None])
    return np.asarray((abs(vectors[:, values < -1e-10]) > 1e-6).any(axis=1))


def shock_factor(model: Model) -> Array:
    """The Cholesky factor of the covariance, in the order of declaration. It may be singular."""
    entries = structure_of(model).blueprint.covariance
    correlated = sorted({at for pair in entries if pair[0] != pair[1] for at in pair})
    return covariance_factor(shock_covariance(model), correlated)


def require_shocks(model: Model, factor: Array, may_give: bool = False) -> None:
    """Refuse a factor that is known to be zero. The verb `may_give` sizes of its own."""
    if not is_concrete(detached(factor)) or np.any(detached(factor)):
        return
    labels = structure_of(model).blueprint.exogenous.labels
    problem = f"Model {model.name!r} has no shock with a standard deviation."
    if not labels:
        raise InputError(f"{problem} It has no exogenous series at all, so add one to an equation.")
    label, name = labels[0], model.exogenous[0]
    advice = (
        f"Declare one: in a .mod file with `shocks; var {name}; stderr 0.01; end;`, or in Python "
        f'with shocks={{"{name}": 0.01}} in the decorator.'
    )
    if may_give:
        advice = (
            f'Give one: in Python with shocks=macrodiff.Gaussian({{"{label}": 0.01}}), or on the '
            f"command line with --std {shlex.quote(f'{label}=0.01')}."
        )
    raise InputError(f"{problem} {advice} Its exogenous series are {listing(labels)}.")


def covariance_factor(covariance: Array, correlated: Iterable[int]) -> Array:
    """Only the rows in `correlated`, which are in order, may have entries off the diagonal."""
    xp = namespace(covariance)

    def root(variance: Array, least: Array) -> tuple[Array, Array]:
        positive = variance > least
        return positive, xp.sqrt(xp.where(positive, variance, 1.0))

    variances = covariance.diagonal()
    positive, spread = root(variances, 0.0)
    factor = xp.diag(positive * spread)
    for at in correlated:
        positive, spread = root(covariance[at, at], 1e-14 * variances[at])
        column = positive * (np.arange(len(variances)) >= at) * covariance[:, at] / spread
        factor = assign(factor, (slice(None), at), column)
        covariance = covariance - xp.outer(column, column)
    return factor
