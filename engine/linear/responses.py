"""Impulse responses."""

import functools
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.errors import InputError, MacrodiffWarning, listing
from macrodiff.linear.flow import Layout
from macrodiff.linear.shocks import shock_factor
from macrodiff.linear.solution import FirstOrder, first_order, sampled_solution
from macrodiff.model.arguments import numbers, whole_number
from macrodiff.model.blueprint import EXOGENOUS, MAX_PERIODS
from macrodiff.model.model import Model, structure_of
from macrodiff.model.structure import Structure
from macrodiff.model.system import System
from macrodiff.perturbation.pruning import Rule, deviations
from macrodiff.perturbation.second_order import second_order
from macrodiff.results.path import METHODS, Path
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.staging import Array, is_concrete, namespace


def irf(
    model: Model,
    shock: str,
    periods: int = 40,
    *,
    size: Any = None,
    order: int = 1,
    throw: bool = True,
) -> Path:
    """The response to a shock in period 1, in deviations from the steady state.

    By default the impulse is one standard deviation, or 1 if the shock has none. Correlated shocks
    are then orthogonalised by Cholesky in the order of declaration, as in Dynare. With `size`, only
    the named shock moves, by that much. For `throw`, see `steady_state`.

    With growth, the deviations are those of detrended levels. In continuous time the impulse comes
    at t = 0 and has that area, and period t is the time t.

    With `order=2` it is the change in the expected path of the pruned second-order solution,
    averaged over all histories. That is exact, and needs no simulation.
    """
    order = whole_number(order, "order", 1, 2)
    structure = structure_of(model)
    names, continuous = structure.blueprint.exogenous, structure.blueprint.continuous
    system = structure.part(Layout) if continuous else structure.part(System)
    periods = whole_number(periods, "periods", 1, MAX_PERIODS)
    check_memory(3 * periods * (system.size + names.size), f"A response over {periods} periods")
    span, shape = names.locate(shock)
    if shape:
        raise InputError(f"Shock {shock} is an array. Name one of {listing(names.labels[span])}.")
    if span.start not in structure.part(_felt):
        message = f"No equation uses the present or a past value of {shock}, so it has no effect."
        warnings.warn(message, MacrodiffWarning, stacklevel=2)
    impulse = (np.arange(names.size) == span.start).astype(float)
    if size is None:
        factor = shock_factor(model)
        impulse = namespace(factor).where(factor[span.start].any(), factor[:, span.start], impulse)
    else:
        impulse = impulse * numbers(size, "size", ())

    sized = f" of {impulse[span.start]:.6g}" if is_concrete(model, impulse) else ""
    shocks = (np.arange(periods) == 0)[:, None] * impulse
    solution: FirstOrder
    if order == 2:
        solution = second_order(model, throw=throw)
        rule = Rule.of(solution)._replace(risk=np.zeros(system.size))
        values = deviations(solution._system, rule, np.zeros(len(system.lagged)), shocks, True)
    else:
        solution = (
            sampled_solution(model, throw, may_explode=True)
            if continuous
            else first_order(model, throw=throw)
        )
        values = _respond(system, solution._on_states, solution._on_shocks, impulse, periods)
    return Path(
        structure.blueprint.variables,
        values,
        status=solution.status,
        iterations=np.int32(0),
        residual=np.float64(0),
        _method=np.int32(METHODS.index("first_order" if order == 1 else "second_order")),
        _iterate=values,
        _initial=np.zeros(system.declared),
        _exogenous=shocks * (not continuous),
        _exogenous_names=names,
        _title=f"{model.name}: response to an impulse{sized} in {shock}",
    )


def _felt(structure: Structure) -> set[int]:
    """The series in which a surprise enters some equation."""
    blueprint = structure.blueprint
    return {
        position
        for kind, position, shift in structure.graph.leaves(blueprint.equations)
        if kind == EXOGENOUS and (blueprint.continuous or shift <= 0)
    }


@functools.partial(jax.jit, static_argnums=(0, 4))
def _respond(
    system: System | Layout, on_states: Array, on_shocks: Array, impulse: Array, periods: int
) -> Array:
    def advance(values: Array, _: None) -> tuple[Array, Array]:
        return on_states @ values[system.lagged], values[: system.declared]

    return lax.scan(advance, jnp.asarray(on_shocks @ impulse), length=periods)[1]
