"""Optimal simple rules: the coefficients that minimise a loss, within the determinate region."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from macrodiff.errors import InputError, MacrodiffWarning, SolveError, listing
from macrodiff.linear.moments import moments
from macrodiff.model.arguments import by_name, tolerance, whole_number
from macrodiff.model.model import Model, param_values, structure_of
from macrodiff.policy.optimal.bounds import box
from macrodiff.policy.optimal.descent import require_known
from macrodiff.policy.optimal.rule_result import OptimalRule
from macrodiff.policy.optimal.rule_search import Search
from macrodiff.policy.weights import names_of, weight_matrix
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import Array, detached
from macrodiff.sensitivity.designs import parameter_positions
from macrodiff.status import Status


def optimal_rule(
    model: Model,
    params: str | Sequence[str] | Mapping[str, Any],
    weights: Mapping[Any, Any] | None = None,
    *,
    loss: Callable[[Model], Any] | None = None,
    bounds: Mapping[str, Any] | None = None,
    tol: float = 1e-6,
    max_iterations: int = 200,
    throw: bool = True,
) -> OptimalRule:
    """Choose parameters to minimise a weighted sum of unconditional variances, as Dynare's `osr`.

    The search is local, with exact gradients through the steady state and the first-order solution.
    It takes only rules that give a unique stable solution, and must start from one. It warns if
    the optimum lies at the edge of that region or at infinity.

    Args:
        params: The rule's coefficients: names, or a dict of starting values.
        weights: `{"pi": w}` adds w var(pi), and `{("pi", "y"): w}` adds w cov(pi, y).
        loss: In place of `weights`, a function of the model that JAX can differentiate.
        bounds: `(lower, upper)` by name. None leaves a side open.
        tol: The largest elasticity of the loss at an optimum, in a coefficient that is free.
        throw: Raise `SolveError` if the search stops short. With False, the result says so.
    """
    declared = structure_of(model).blueprint.params
    tol, limit = tolerance(tol), whole_number(max_iterations, "max_iterations", 1, 1_000_000)
    if hasattr(params, "keys"):
        model, params = model.with_params(params), list(params.keys())
    require_known("optimal_rule", model, [*by_name(weights, "weights").values()])
    if not isinstance(params, str) and not (np.iterable(params) and (params := list(params))):
        raise InputError("params must name at least one coefficient of the rule.")
    positions = parameter_positions(model, [params] if isinstance(params, str) else list(params))
    names = names_of([declared.labels[at] for at in positions], "coefficient of the rule")
    lower, upper = box(bounds, names)
    start = np.clip(np.asarray(param_values(model))[positions], lower, upper)
    with stage("optimal rule"):
        search = Search(model, names, _objective(model, weights, loss), start, (lower, upper))
        found, verdict, runaway = search.run(tol, limit)
    best, solved = found.best, verdict in ("edge", "infinity") or found.optimality <= tol
    gradient = best.gradient / np.cosh(best.point)
    result = OptimalRule(
        model=search.model_at(best.point),
        loss=best.loss,
        initial_loss=search.first.loss,
        verdict=verdict,
        status=Status.OK if solved else Status.NOT_CONVERGED,
        iterations=search.iterations,
        optimality=found.optimality,
        _names=names,
        _table=np.column_stack([start, search.values(best.point), lower, upper, gradient]),
        _runaway=runaway,
    )
    if throw and not solved:
        values = search.describe(best.point)
        cause = "Try other starting values, bounds, or a larger max_iterations or tol."
        if found.obstacle is not None:
            cause = f"Give bounds that keep it from this failure: {found.obstacle}"
        raise SolveError(
            f"The search for a rule stopped at {values} after {search.iterations} steps, where the "
            f"elasticity of the loss is still {found.optimality:.1e}. {cause}",
            Status.NOT_CONVERGED,
            result,
        )
    if result._caveat():
        warnings.warn(result._caveat(), MacrodiffWarning, stacklevel=2)
    return result


def _objective(model: Model, weights: Any, loss: Any) -> Callable[[Model], Array]:
    if (weights is None) == (loss is None) or not (loss is None or callable(loss)):
        raise InputError("Give either weights by variable, or as `loss` a function of the model.")
    if loss is not None:
        return loss
    labels = np.array(structure_of(model).blueprint.variables.labels)
    matrix = np.asarray(weight_matrix(weights, labels.tolist(), "weights"))
    rows, columns = np.nonzero(matrix)
    if not len(rows):
        raise InputError("All the weights are zero, so every rule is as good as any other.")

    def variances(candidate: Model) -> Array:
        covariance = moments(candidate, lags=1).covariance.values
        endless = np.isnan(np.diagonal(detached(covariance))) & (matrix.diagonal() > 0)
        if endless.any():
            raise SolveError(
                f"A unit root or white noise leaves {listing(labels[endless])} without a finite "
                "variance. Put the weight on a stationary variable, such as a rate of change.",
                Status.NOT_FINITE,
            )
        return covariance[rows, columns] @ matrix[rows, columns]

    return variances
