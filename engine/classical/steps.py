"""One step towards the solution of a single period, with all other periods given."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import lu_solve

from macrodiff.classical.normalisation import Pairs
from macrodiff.graph.derivatives import gradients
from macrodiff.graph.expressions import ZERO, Graph, Leaf, Node
from macrodiff.graph.isolation import isolate
from macrodiff.graph.program import Inputs, Program
from macrodiff.model.blueprint import VARIABLE
from macrodiff.model.system import LEAD, NOW, System
from macrodiff.numerics.dense import checked_lu, largest
from macrodiff.numerics.newton import SHORTEST_STEP, code
from macrodiff.numerics.tolerance import unit
from macrodiff.runtime.staging import Array
from macrodiff.status import OK, Status

DAMPING = ("damping", 0)


def relaxation_program(system: System, pairs: Pairs, at_once: bool) -> Program:
    """Every variable after one pass through the equations.

    With `at_once`, each formula holds those before it, so that a Gauss-Seidel pass is one program.
    """
    graph = system.structure.graph
    new: dict[Leaf, Node] = {}
    for equation, variable in pairs:
        unknown = Leaf(VARIABLE, variable)
        old, target = (
            graph.leaf(*unknown),
            _solved(graph, system.residual.outputs[equation], unknown),
        )
        if at_once:
            (target,) = graph.substitute([target], new.get)
        step = graph.apply("mul", graph.leaf(DAMPING[0], 0), graph.apply("sub", target, old))
        new[unknown] = graph.apply("add", old, step)
    return Program(graph, [new[leaf] for leaf in sorted(new)])


def _solved(graph: Graph, equation: Node, unknown: Leaf) -> Node:
    """The equation rearranged for the unknown if it can be, and otherwise one Newton step."""
    formula = isolate(graph, equation, unknown)
    if formula is not None:
        return formula
    slope = gradients(graph, [equation], {unknown}.__contains__)[0].get(unknown, ZERO)
    return graph.apply("sub", graph.leaf(*unknown), graph.apply("div", equation, slope))


class Moved(NamedTuple):
    """After a failure, `values` are those from which no step could be taken."""

    values: Array
    status: Array


def relaxed(program: Program, inputs: Inputs, damping: Array, live: Array = True) -> Moved:
    new = program({**inputs, DAMPING: jnp.reshape(damping, (1, 1))})
    return _if_finite(inputs[NOW], jnp.where(live, new, inputs[NOW]), code(Status.NOT_FINITE))


def placed(inputs: Inputs, values: Array, jumps: np.ndarray) -> Inputs:
    """`inputs` with these unknowns: the jumps in the next period, and the rest in this one."""
    if not jumps.any():
        return {**inputs, NOW: values}
    return {
        **inputs,
        NOW: jnp.where(jumps[:, None], inputs[NOW], values),
        LEAD: jnp.where(jumps[:, None], values, inputs[LEAD]),
    }


def unknowns_block(system: System, slopes: Array, jumps: np.ndarray) -> Array:
    """One period's Jacobian in the unknowns of `placed`."""
    now = system.on_now.dense(slopes)
    return now * ~jumps + system.on_lead.dense(slopes) * jumps if jumps.any() else now


def newton_step(system: System, inputs: Inputs, values: Array, jumps: np.ndarray) -> Moved:
    here = placed(inputs, values, jumps)
    residual, slopes = system.residual(here), jnp.asarray(system.jacobian(here))
    weights = system.scale(slopes, here).weights
    matrix = weights * unknowns_block(system, slopes[:, 0], jumps)
    step = -lu_solve(checked_lu(matrix, jnp.abs(matrix)), weights * residual)
    new = within_domain(lambda y: system.residual(placed(inputs, y, jumps)), values, step)
    return newton_result(values, new, residual, matrix)


def newton_result(old: Array, new: Array, residual: Array, slopes: Array) -> Moved:
    defined = jnp.isfinite(residual).all() & jnp.isfinite(slopes).all()
    return _if_finite(old, new, jnp.where(defined, code(Status.SINGULAR), code(Status.NOT_FINITE)))


def within_domain(residual: Callable[[Array], Array], values: Array, step: Array) -> Array:
    """Take a step, halved until the residual is finite."""

    def outside(length: Array) -> Array:
        return ~jnp.isfinite(residual(values + length * step)).all() & (length > SHORTEST_STEP)

    return values + lax.while_loop(outside, lambda length: length / 2, np.float64(1)) * step


def _if_finite(old: Array, new: Array, failure: Array) -> Moved:
    finite = jnp.isfinite(new).all()
    return Moved(jnp.where(finite, new, old), jnp.where(finite, code(OK), failure))


def repeated(
    step: Callable[[Array], Moved], start: Moved, share: Array, least: Array, most: Array
) -> Moved:
    """Take up to `most` steps, until one fails, is a `share` of the first or is below `least`."""
    State = tuple[Moved, Array, Array, Array]

    def going(state: State) -> Array:
        moved, count, size, enough = state
        return (moved.status == OK) & (count < most) & (size > enough)

    def advance(state: State) -> State:
        (before, _), count, _, enough = state
        moved = step(before)
        size = largest((moved.values - before) / unit(before))
        return moved, count + 1, size, jnp.where(count == 0, enough + share * size, enough)

    return lax.while_loop(going, advance, (start, code(0), np.float64(np.inf), least))[0]
