"""How a solved model moves by itself once it has been disturbed, in either kind of time."""

from typing import Any

import equinox as eqx
import numpy as np

from macrodiff.errors import InputError, listing
from macrodiff.graph.expressions import Leaf
from macrodiff.linear.flow import flow_of
from macrodiff.linear.solution import first_order
from macrodiff.model.arguments import by_name, numbers
from macrodiff.model.blueprint import VARIABLE
from macrodiff.model.model import Model, structure_of
from macrodiff.model.structure import Structure
from macrodiff.model.system import System
from macrodiff.runtime.staging import Array, detached, on_host


class Motion(eqx.Module):
    """The `states` start at `impact` x and follow `matrix`. The variables are `rows` of them."""

    matrix: Array
    impact: Array
    rows: Array
    states: list[Leaf] = eqx.field(static=True)


def motion_of(model: Model) -> Motion:
    if structure_of(model).blueprint.continuous:
        layout, flow, *_ = flow_of(model, throw=True)
        states = [layout.space.dynamics.states[at] for at in layout.fixed]
        return Motion(flow.a, flow.b, flow.c[: layout.declared], states)
    solution = first_order(model)
    system, (on_states, on_shocks) = (
        solution._system,
        on_host((solution._on_states, solution._on_shocks)),
    )
    assert isinstance(system, System)
    states = [system.copies[at]._replace(shift=0) for at in system.lagged]
    return Motion(
        on_states[system.lagged], on_shocks[system.lagged], on_states[: system.declared], states
    )


def start_of(
    structure: Structure, motion: Motion, shock: Any, displacement: Any, sizes: np.ndarray
) -> np.ndarray:
    """The states, which have these sizes, just after a disturbance."""
    variables, series = structure.blueprint.variables, structure.blueprint.exogenous
    if shock is not None and displacement is not None:
        raise InputError("Give a shock or a displacement, not both.")
    if shock is not None:
        if not isinstance(shock, str):
            raise InputError(f"shock must be a name, not {shock!r}.")
        span, shape = series.locate(shock)
        if shape:
            raise InputError(f"{shock} is an array. Name one of {listing(series.labels[span])}.")
        impact = motion.impact[:, span.start]
        return impact * (abs(impact / sizes) > 1e-14 * abs(motion.impact.T / sizes).max())
    if displacement is None:
        return sizes * np.random.default_rng(0).normal(size=len(sizes))  # Excites every root.
    start, all_states = np.zeros(len(sizes)), set(motion.states)
    for name, value in by_name(displacement, "displacement").items():
        leaves = [Leaf(VARIABLE, at) for at in variables.positions(name).ravel().tolist()]
        if all_states.isdisjoint(leaves):
            states = [variables.labels[at] for kind, at, _ in all_states if kind == VARIABLE]
            raise InputError(
                f"{name} is not a state, so it cannot be displaced. The states are: "
                f"{listing(sorted(set(states)))}."
            )
        values = numbers(detached(value), f"displacement[{name!r}]", variables.locate(name)[1])
        for leaf, one in zip(leaves, np.ravel(values), strict=True):
            start[[state == leaf for state in motion.states]] = one
    return start
