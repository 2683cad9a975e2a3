"""Local sensitivity: exact derivatives with respect to parameters and exogenous series."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from macrodiff.errors import InputError
from macrodiff.model.arguments import one_of
from macrodiff.model.model import Model, param_values, structure_of
from macrodiff.model.names import Names
from macrodiff.paths.simulation import simulate
from macrodiff.results.base import only_if_solved
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import Array, namespace, on_host
from macrodiff.sensitivity.batches import Function
from macrodiff.sensitivity.derivatives import derivatives
from macrodiff.sensitivity.designs import parameter_positions
from macrodiff.sensitivity.effects import Effects
from macrodiff.sensitivity.multiplier_paths import Multipliers
from macrodiff.sensitivity.outputs import Block, check_function, choose_outputs, negligible
from macrodiff.sensitivity.perturbation import Perturbation
from macrodiff.steady.solution import steady_state

KINDS = {"elasticity": "Elasticities", "semi": "Semi-elasticities", "derivative": "Derivatives"}


def elasticities(
    model: Model,
    params: str | Sequence[str] | None = None,
    result: Function = steady_state,
    *,
    variables: str | Sequence[str] | None = None,
    kind: str = "elasticity",
) -> Effects:
    """How each output y of `result(model)` responds to each parameter p: `table["k", "alpha"]`.

    The derivatives are exact. A function that JAX cannot differentiate, such as `check`, gets
    finite differences and a warning.

    Args:
        params: By default, all that have a value of their own. Derived parameters follow them.
        result, variables: As in `sweep`.
        kind: "elasticity" is (p / y) dy/dp, and NaN where y is zero. "semi" is p dy/dp, and
            "derivative" is dy/dp.
    """
    names = structure_of(model).blueprint.params
    check_function(result)
    title = KINDS[one_of(kind, "kind", KINDS)]
    wanted = model.params if params is None else [params] if isinstance(params, str) else params
    positions = parameter_positions(model, list(wanted))
    if not len(positions):
        raise InputError(f"There is no parameter of {model.name!r} to vary.")
    labels = [names.labels[at] for at in positions]
    point = on_host(param_values(model))[positions]
    with stage("derivatives"):
        groups = _independent(model, labels)
        parts = [
            derivatives(model, [labels[at] for at in group], point[group], result, variables)
            for group in groups
        ]
    outputs, values = parts[0].outputs, parts[0].values
    xp = namespace(values, point, [part.slopes for part in parts])
    slopes = xp.hstack([part.slopes for part in parts])[:, np.argsort(np.concatenate(groups))]
    heading = f"{title} of {model.name}"
    heading += "." if all(part.exact for part in parts) else ", by finite differences."
    if kind != "derivative":
        slopes = slopes * point
    if kind == "elasticity":
        zero = negligible(values, values, 1e-12)[:, None]
        slopes = xp.where(zero, np.nan, slopes / xp.where(zero, 1.0, values[:, None]))
        if xp is np and zero.any():
            heading += " An output of zero has none: see the kinds semi and derivative."
    return Effects(outputs, slopes, kind, Names.of_scalars("parameter", labels), heading)


def _independent(model: Model, labels: list[str]) -> list[np.ndarray]:
    """Setting a derived parameter cuts it off from the others, so each goes by itself."""
    free, names = model.params, [label.partition("[")[0] for label in labels]
    keys = np.array(["" if name in free else name for name in names])
    return [np.flatnonzero(keys == key) for key in np.unique(keys)]


def multipliers(
    model: Model,
    exogenous: str,
    periods: int | None = None,
    *,
    permanent: bool = False,
    start: int = 1,
    duration: int = 1,
    scenario: Mapping[str, Any] | None = None,
    variables: str | Sequence[str] | None = None,
) -> Multipliers:
    """The exact derivative of a nonlinear path with respect to an exogenous series.

    The series rises by one unit from period `start`, for `duration` periods or for good. That is
    known from period 1. For a series with a trend, the unit is one of its level at t = 0.

    Args:
        periods: By default the model's own horizon, or 40.
        scenario: The arguments of `simulate` that give the path, such as `shocks` and `history`. By
            default it is the model's own scenario; `{"shocks": {}}` is the path with no shocks.
        variables: The variables to keep; by default all.
    """
    names = structure_of(model).blueprint.variables
    wanted = choose_outputs([Block(names, None)], variables)
    kept = {name: names.positions(name) for name in wanted}
    change = Perturbation(model, exogenous, periods, permanent, start, duration, scenario)

    def path_for(size: Array) -> tuple[tuple[Array, Array], Any]:
        path = simulate(model, change.periods, **change.arguments(size))
        return (path._values, path._exogenous[:, change.row]), path

    with stage("multipliers"):
        _, slopes, path = jax.jvp(path_for, (np.zeros(()),), (np.ones(()),), has_aux=True)
    interim, series = on_host(slopes)
    return Multipliers(
        Names(names.kind, {name: positions.shape for name, positions in kept.items()}),
        only_if_solved(interim[:, np.concatenate([*map(np.ravel, kept.values())])], path.status),
        path.status,
        series,
        change.start,
        f"{model.name}: multipliers of {change.description}",
    )
