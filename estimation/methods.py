"""Estimating a model: the choice of method, and the two verbs."""

import inspect
import pkgutil
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from macrodiff.errors import InputError, suggestion
from macrodiff.estimation.fitting.driver import maximize
from macrodiff.estimation.fitting.fit import Fit
from macrodiff.estimation.fitting.likelihood import Likelihood
from macrodiff.model.arguments import by_name, one_of
from macrodiff.model.blueprint import VARIABLE, Blueprint
from macrodiff.model.model import Model, structure_of
from macrodiff.model.names import Names
from macrodiff.runtime.staging import is_concrete

BUILDERS = {
    "fiml": "simultaneous.fiml:fiml_likelihood",
    "kalman": "kalman.model:kalman_likelihood",
    "exact": "sampled.exact:exact_likelihood",
    "wymer": "sampled.wymer:Wymer.likelihood",
    "trapezoid": "sampled.trapezoid:Trapezoid.likelihood",
    "trajectory": "sampled.trajectory:Trajectory.likelihood",
}
PASSED_ON = {
    "kalman": "kalman.setting:set_up",
    **dict.fromkeys(["exact", "wymer", "trapezoid", "trajectory"], "sampled.record:Source"),
}
"""What takes a builder's `**options`."""
LEAST_SQUARES = ("ols", "2sls", "3sls")
METHODS = (*BUILDERS, *LEAST_SQUARES)

Chosen = str | Sequence[str] | Mapping[str, Any] | None


def likelihood(
    model: Model,
    data: Any,
    *,
    method: str | None = None,
    params: Chosen = None,
    sample: tuple[Any, Any] | None = None,
    **options: Any,
) -> Likelihood:
    """The model's log-likelihood, as a JAX function of a dict of parameters.

    Args:
        data: Anything that `read_data` takes.
        method: "fiml" or "kalman" in discrete time; "exact", "wymer", "trapezoid" or "trajectory"
            in continuous time. By default "exact" for a continuous model, "kalman" for one with
            leads or a `varobs` statement, and otherwise "fiml".
        params: The names of the parameters to estimate, or a dict of their starting values. Each
            method has a default choice.
        sample: The first and last dates to use.
        options: The method's own.
    """
    method = _method(model, method)
    if method in LEAST_SQUARES:
        raise InputError(f'{method} maximises no likelihood. Use estimate, or method="fiml".')
    check_options(method, options, _options_of(method))
    params = [params] if isinstance(params, str) else params
    if params is not None and not (
        isinstance(params, Collection) and all(isinstance(name, str) for name in params)
    ):
        raise InputError(f"params must be a list of names or a dict of values, not {params!r}.")
    return _find(BUILDERS[method])(model, data, params, sample=sample, **options)


def estimate(
    model: Model,
    data: Any,
    *,
    method: str | None = None,
    params: Chosen = None,
    sample: tuple[Any, Any] | None = None,
    **options: Any,
) -> Fit:
    """Estimate a model's parameters. `fit.model` is the model at the estimates.

    The arguments are those of `likelihood`, whose methods are joined by "ols", "2sls" and "3sls".
    `options` may also hold any argument of `maximize`, such as `start`, `bounds` or `fixed`.
    FIML starts from 3SLS unless starting values are given; its `start` may also be "ols", "2sls",
    "3sls" or "model".

    With `priors`, the estimate is the posterior mode. They are a `Prior` for each name, which are
    then the default `params`, or True for those of a .mod file.
    """
    method = _method(model, method)
    fitting = {name: options.pop(name) for name in keywords(maximize) if name in options}
    if (priors := fitting.pop("priors", None)) not in (None, False):
        if method in LEAST_SQUARES:
            raise InputError(f'{method} takes no priors. Use method="fiml".')
        fitting["priors"] = _find("kalman.file_priors:named_priors")(model, priors)
        if params is None and priors is not True:
            params = [x if " " in x else x.partition("[")[0] for x in map(str, fitting["priors"])]
    system = "fiml" if method in LEAST_SQUARES else method
    known = _options_of(system) + keywords(maximize)
    check_options(method, options, known + ["instruments"] * (method in LEAST_SQUARES))
    instruments = options.pop("instruments", None)
    fixed = fitting.get("fixed")
    held = fixed if isinstance(fixed, Mapping) else {}
    known_params, start = structure_of(model).blueprint.params, fitting.pop("start", None)
    if isinstance(start, Mapping) and is_concrete(dict(start)):
        # Whether a filter starts diffuse depends on the roots at the starting values.
        model = model.with_params({k: start[k] for k in model.params if k in start})
    model = model.with_params(
        {k: v for k, v in held.items() if k in known_params and v is not None}
    )
    loglik = likelihood(model, data, method=system, params=params, sample=sample, **options)
    if priors is True:  # The file's priors are used only for what is estimated.
        fitting["priors"] = {k: x for k, x in fitting["priors"].items() if k in loglik.start}
    if held:  # One that the method would not estimate anyway needs only its value.
        estimated = Names("parameter", {name: v.shape for name, v in loglik.start.items()})
        fitting["fixed"] = {
            k: v for k, v in held.items() if k in estimated or k not in known_params
        }

    own = by_name(params, "params") if hasattr(params, "keys") else {}
    if isinstance(start, str) and method == "fiml":
        one_of(start, "start", (*LEAST_SQUARES, "model"))
    elif own or start is not None:
        own, start = own | by_name(start, "start"), "model"
    fitting["start"] = own
    if method in LEAST_SQUARES:
        return _find("simultaneous.least_squares:least_squares")(
            loglik, method, fitting, instruments
        )
    if method == "fiml" and start != "model":
        fitting["start"] = _find("simultaneous.least_squares:fiml_start")(loglik, fitting, start)
    return maximize(loglik, **fitting)


def require_discrete(blueprint: Blueprint) -> None:
    if blueprint.continuous:
        raise InputError(
            f"Model {blueprint.name!r} is in continuous time. Use the method "
            '"exact", "wymer", "trapezoid" or "trajectory".'
        )


def _method(model: Model, method: str | None) -> str:
    blueprint = structure_of(model).blueprint
    if method is not None:
        return one_of(method.lower() if isinstance(method, str) else method, "method", METHODS)
    if blueprint.continuous:
        return "exact"
    leaves = blueprint.graph.leaves(blueprint.equations)
    leads = any(leaf.kind == VARIABLE and leaf.shift > 0 for leaf in leaves)
    return "kalman" if leads or blueprint.observed else "fiml"


def _find(place: str) -> Callable[..., Any]:
    return pkgutil.resolve_name(f"macrodiff.estimation.{place}")


def _options_of(method: str) -> list[str]:
    places = [table[method] for table in (BUILDERS, PASSED_ON) if method in table]
    return [name for place in places for name in keywords(_find(place))]


def keywords(function: Callable[..., Any]) -> list[str]:
    arguments = inspect.signature(function).parameters.values()
    return [a.name for a in arguments if a.default is not a.empty and a.name != "params"]


def check_options(method: str, options: Mapping[str, Any], known: list[str]) -> None:
    for name in options:
        if name not in known:
            raise InputError(
                f"The method {method} has no option {name!r}.{suggestion(name, known)}"
            )
