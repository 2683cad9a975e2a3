"""The path about which the exact method linearises, and the cheapest way to keep it current."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np

from macrodiff.errors import SolveError
from macrodiff.estimation.sampled.record import Positions
from macrodiff.graph.derivatives import gradients
from macrodiff.graph.expressions import Leaf
from macrodiff.growth.problem import GrowthProblem
from macrodiff.growth.stationary import path_of
from macrodiff.growth.trends import GrowthPath, along_path, declared_path
from macrodiff.model.blueprint import EXOGENOUS, PARAM, STEADY, TOLERANCE, VARIABLE
from macrodiff.model.model import Model, structure_of
from macrodiff.model.structure import Structure
from macrodiff.model.system import Point
from macrodiff.numerics.implicit import dense_system, implicit
from macrodiff.numerics.newton import Linearised, newton
from macrodiff.runtime.staging import Array, detached, is_concrete, on_host
from macrodiff.status import OK, Status
from macrodiff.steady.guess import baseline_guess
from macrodiff.steady.problem import SteadyProblem
from macrodiff.steady.rest import POLISH, Steady
from macrodiff.steady.solution import solve_steady, steady_result

Kind = Literal["fixed", "affine", "moving"]
"""A fixed path solves the model whatever the estimated parameters. A linear model needs no path:
it is affine about any point. A moving path is followed from that of the starting parameters."""

_STEPS = ("sign", "floor", "ceil", "lt", "le", "eq", "ne", "stop_gradient")
"""Operations whose derivative of zero does not show that they are linear."""
HOLDS, MAX_ITERATIONS = 1e-9, 50
PROBES = (0.02, 0.3, 0.9)
"""The relative changes in the parameters at which a path must hold, to count as fixed."""


class Anchor(NamedTuple):
    """The variables' levels at t = 0 and their growth rates, at the starting parameters."""

    levels: Array
    rates: Array
    steady: Steady | None = None
    """The whole solution, if it moves."""


def choose_reference(
    model: Model, estimated: Sequence[str], shocks: Positions, has_series: bool
) -> tuple[Kind, Anchor]:
    """`estimated` holds names of the model's parameters."""
    structure, guess = structure_of(model), baseline_guess(model)
    if not structure.blueprint.jumps and structure.part(is_linear, shocks):
        anchor = Anchor(guess.values, np.zeros(len(guess.values)))
        rests = not has_series and _stays(model, anchor, estimated)
        return "fixed" if rests else "affine", anchor
    steady = solve_steady(structure, guess)
    try:
        steady_result(structure, steady, throw=True)
    except SolveError as error:
        hint = " The exact method linearises there. 'trapezoid' and 'wymer' need no such path."
        error.args = (error.args[0] + hint,)
        raise
    path = on_host(path_of(structure, steady))
    anchor = Anchor(path.point.values, path.rates)
    if _stays(model, anchor, estimated):
        return "fixed", anchor
    return "moving", anchor._replace(steady=on_host(steady))


def reference_path(model: Model, anchor: Anchor, throw: bool = False) -> tuple[GrowthPath, Array]:
    """With a status."""
    structure, guess = structure_of(model), baseline_guess(model)
    if anchor.steady is None:
        path = declared_path(structure, guess._replace(values=anchor.levels))
        return path._replace(rates=anchor.rates), np.int32(OK)
    if not is_concrete(guess, anchor):
        return _followed(structure, guess, anchor.steady)
    steady = solve_steady(structure, guess)
    steady_result(structure, steady, throw)
    return path_of(structure, steady), steady.status


def _followed(structure: Structure, guess: Point, known: Steady) -> tuple[GrowthPath, Array]:
    """By Newton's method from a known path, and verified. The full search would compile for
    minutes inside a fit, and might leave for another solution."""
    problem = structure.part(SteadyProblem)
    start = problem.start(guess)
    declared, evidence = declared_path(structure, start), known.evidence
    if evidence is not None:
        growth = structure.part(GrowthProblem, 0)
        problem, start = growth.joint.part(SteadyProblem), growth.start(declared, evidence.plan)
        known = evidence.joint
    given, held = detached(start), known.held

    def linearise(values: Array) -> Linearised:
        jacobian = problem.held_jacobian(values, given, held)
        scale = jacobian.scale(values)
        solve = dense_system(jacobian.matrix, scale.weights).solve
        return Linearised(scale, jnp.isfinite(jacobian.matrix).all(), solve)

    found = newton(
        lambda values: problem.held_residual(values, given, held),
        linearise,
        detached(known.point.values),
        np.float64(TOLERANCE * POLISH),
        np.int32(MAX_ITERATIONS),
    )
    values = implicit(problem.root, found.values, start, held)
    path = declared._replace(point=start._replace(values=values))
    if evidence is not None:
        path = growth.path(declared, values)
    holds = along_path(structure).drift(detached(path)).max() <= HOLDS
    return path, jnp.where(holds, OK, Status.NO_STEADY_STATE).astype(np.int32)


def is_linear(structure: Structure, shocks: Positions) -> bool:
    """Whether variables and shocks have constant coefficients. Series and time may be added in
    any form. For `structure.part`."""
    blueprint, graph = structure.blueprint, structure.graph

    def random(leaf: Leaf) -> bool:
        return leaf.kind == VARIABLE or (leaf.kind == EXOGENOUS and leaf.position in shocks)

    nodes = graph.ancestors(blueprint.equations)
    steps = [n for n in nodes if graph.operations[n] in _STEPS]
    slopes = [n for row in gradients(graph, blueprint.equations, random) for n in row.values()]
    return (
        not blueprint.growth
        and all(leaf.kind != STEADY for leaf in graph.leaves(blueprint.equations))
        and all(leaf.kind == PARAM for leaf in graph.leaves(slopes))
        and not any(map(random, graph.leaves(steps)))
    )


def _stays(model: Model, anchor: Anchor, estimated: Sequence[str]) -> bool:
    structure, random = structure_of(model), np.random.default_rng(0)
    names, values = structure.blueprint.params, baseline_guess(model).params
    for spread in (0.0, *PROBES):
        changes = spread * random.uniform(-1, 1, len(values)) * (abs(values) + (values == 0))
        probe = model.with_params({name: names.take(values + changes, name) for name in estimated})
        path = reference_path(probe, anchor)[0]
        if not along_path(structure).drift(path).max() <= HOLDS:
            return False
    return True
