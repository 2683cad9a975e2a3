"""The one fitting driver."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from macrodiff.errors import InputError, MacrodiffWarning
from macrodiff.estimation.fitting.covariance import check_covariance
from macrodiff.estimation.fitting.failure import failure
from macrodiff.estimation.fitting.fit import Fit, fit_from
from macrodiff.estimation.fitting.layout import (
    Layout,
    box,
    check_inside,
    flatten,
    lay_out,
    overridden,
)
from macrodiff.estimation.fitting.likelihood import Likelihood, Params, from_function
from macrodiff.estimation.fitting.objective import Inputs, Objective
from macrodiff.estimation.fitting.posterior import Posterior
from macrodiff.estimation.fitting.priors import Prior
from macrodiff.estimation.fitting.search import Found, search, search_all
from macrodiff.model.arguments import by_name, tolerance, whole_number
from macrodiff.model.names import Names
from macrodiff.results.base import failed
from macrodiff.runtime.staging import Array, is_concrete, namespace, on_host, run_detached
from macrodiff.status import OK

MAX_PARAMS = 2000
MAX_STARTS = 1000


def maximize(
    loglik: Likelihood | Callable[[Params], Array],
    start: Mapping[str, Any] | None = None,
    *,
    priors: Mapping[str, Prior] | None = None,
    bounds: Mapping[str, Any] | None = None,
    transforms: Mapping[str, Any] | None = None,
    fixed: str | Sequence[str] | Mapping[str, Any] | None = None,
    shared: Sequence[Sequence[str]] | None = None,
    optimizer: Any = None,
    starts: int | Sequence[Mapping[str, Any]] = 1,
    seed: int = 0,
    tol: float = 1e-5,
    max_iterations: int = 2000,
    covariance: str = "hessian",
    throw: bool = True,
) -> Fit:
    """Maximise a log-likelihood by L-BFGS, preconditioned and polished with the exact Hessian.

    The fit has converged when sqrt(g' inv(-H) g) <= tol over the parameters that no bound holds,
    and H shows no direction of ascent.

    Args:
        loglik: A `Likelihood`, or a JAX function of a dict of parameters that returns the
            log-likelihood or each observation's term of it.
        start: Starting values by name. A `Likelihood` has its own, which these override.
        priors: A `Prior` by name. With them, the maximum is the mode of the posterior.
        bounds: (lower, upper) by name, with None for no bound.
        transforms: By name, the scale on which to search: "log", "logit", "atanh", or a pair of
            increasing functions, from the real line to the parameter and back.
        fixed: Names to hold at their starting values, or a dict of values (None for the start).
        shared: Groups of names that take one value.
        optimizer: An optax optimiser, which takes up to four fifths of the iterations. Its steps
            are in standard errors at the start. L-BFGS finishes from the best point that it finds.
        starts: How many searches to run as a batch, the first from `start` and the others from
            random points around it; or a list of starting values. The best that converges is kept.
        seed: For the random starts.
        tol: The distance from the maximum that is allowed, in standard errors.
        covariance: "hessian", "opg" (the scores' outer product), "sandwich" or, for FIML,
            "information".
        throw: If false, a failure gives NaN and a status, as it always does under jit and vmap.
    """
    if isinstance(loglik, Likelihood):
        likelihood = loglik
    elif callable(loglik):
        likelihood, start = from_function(loglik, start), None
    else:
        raise InputError(f"loglik must be a function, not {type(loglik).__name__}.")
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(
            f"optimizer must be an optax optimiser, such as optax.adam(0.1), not {optimizer!r}."
        )
    check_covariance(covariance, likelihood, priors is not None)
    limits = (
        np.float64(tolerance(tol)),
        np.int32(whole_number(max_iterations, "max_iterations", 0, 10**8)),
    )
    names = Names("estimated parameter", {k: v.shape for k, v in likelihood.start.items()})
    whole_number(names.size, "The number of parameters", 1, MAX_PARAMS)
    layout = lay_out(names, fixed, shared, transforms)
    lower, upper = box(layout, likelihood.bounds, by_name(bounds, "bounds"))
    posterior = None if priors is None else Posterior.of(likelihood._terms, layout, priors)
    if posterior:
        lower, upper = posterior.narrowed(lower, upper)

    # A start that the user did not choose is moved inside the bounds.
    base = flatten(likelihood.start)
    if likelihood is loglik:
        source = np.array(layout.source)
        xp, base = namespace(base), posterior.plausible(base) if posterior else base
        base = xp.where(source < 0, base, xp.clip(base, lower[source], upper[source]))
    base = overridden(names, base, start, "start")
    if isinstance(fixed, Mapping):
        values = {name: value for name, value in fixed.items() if value is not None}
        base = overridden(names, base, values, "fixed")
    points, lower, upper = _starts(layout, base, lower, upper, starts, seed)

    objective = Objective(posterior or likelihood._terms, layout, likelihood._forward)
    inputs = Inputs(likelihood.data, base, lower, upper)
    found = _run(objective, optimizer, points, inputs, limits)
    xp = namespace(found)
    reached = xp.where(found.status == OK, -found.local.loss, np.nan)
    rank = xp.where((found.status == OK) | (found.status != OK).all(), found.local.loss, np.inf)
    best = jax.tree.map(lambda leaf: leaf[xp.argmin(rank)], found)
    ahead = xp.where(best.status == OK, best.local.loss, -np.inf) - found.local.loss.min()
    fit = fit_from(likelihood, layout, inputs, best, reached, ahead, covariance, posterior)
    if throw and failed(best.status):
        raise failure(fit, max_iterations)
    return report(fit)


def report(fit: Fit) -> Fit:
    if is_concrete(fit):
        for message in fit.warnings:
            warnings.warn(message, MacrodiffWarning, stacklevel=3)
    return fit


def _run(objective: Objective, optimizer: Any, points: Array, inputs: Inputs, limits: Any) -> Found:
    """The searches, with a leading axis."""
    if not is_concrete(points, inputs):
        return search_all(objective, optimizer, *_no_derivatives((points, inputs)), *limits)
    if len(points) > 1:
        return on_host(
            run_detached(lambda: search_all(objective, optimizer, points, inputs, *limits))
        )
    found = run_detached(
        lambda: search(objective, optimizer, points[0], _on_device(inputs), *limits)
    )
    return jax.tree.map(lambda leaf: np.asarray(leaf)[None], found)


def _on_device(inputs: Inputs) -> Inputs:
    return inputs._replace(data=jax.device_put(inputs.data))


@jax.custom_jvp
def _no_derivatives(tree: Any) -> Any:
    return tree


@_no_derivatives.defjvp
def _refuse(primals: Any, tangents: Any) -> Any:
    raise InputError("A fit has no derivatives. Differentiate the likelihood, or use fit.delta.")


def _starts(
    layout: Layout, base: Array, lower: np.ndarray, upper: np.ndarray, starts: Any, seed: int
) -> tuple[Array, np.ndarray, np.ndarray]:
    """The starting points, a row each, and the bounds, all on the scale of the search."""
    listed = isinstance(starts, list | tuple)
    count = whole_number(len(starts) if listed else starts, "The number of starts", 1, MAX_STARTS)
    chosen = [overridden(layout.names, base, one, "starts") for one in (starts if listed else [{}])]
    for flat in chosen:
        check_inside(layout, flat[layout.leaders], lower, upper)
    xp = namespace(chosen)
    with jax.ensure_compile_time_eval():
        points = layout.untransform(xp.stack(chosen)[:, layout.leaders])
        limits = layout.untransform(np.stack([lower, upper]))
    lower, upper = np.where(np.isnan(limits), [[-np.inf], [np.inf]], limits)
    if is_concrete(points):
        for at in np.flatnonzero(~np.isfinite(points).all(axis=0)):
            raise InputError(f"The start of {layout.labels[at]} is outside its transform's range.")
    if listed or count == 1:
        return points, lower, upper
    random = np.random.default_rng(whole_number(seed, "seed", 0, 2**63 - 1))
    shape = (count - 1, len(lower))
    spread = xp.minimum(xp.where(points == 0, 1.0, abs(points)), (upper - lower) / 2)
    # Pairs on opposite sides of the start, from far to near.
    steps = random.normal(size=(count // 2, len(lower)))
    steps *= np.geomspace(3, 0.2, count // 2)[:, None] / np.sqrt((steps**2).mean(1, keepdims=True))
    drawn = points + spread * np.stack([steps, -steps], axis=1).reshape(-1, len(lower))[: count - 1]
    between = points + random.uniform(size=shape) * (xp.clip(drawn, lower, upper) - points)
    drawn = xp.where((lower < drawn) & (drawn < upper), drawn, between)
    return xp.concatenate([points, drawn]), lower, upper
