"""Which method simulates a model."""

from typing import Any, NamedTuple

import jax
import numpy as np

from macrodiff.errors import InputError
from macrodiff.growth.trends import grows
from macrodiff.linear.flow import flow_of
from macrodiff.model.arguments import one_of, whole_number
from macrodiff.model.model import Model, structure_of
from macrodiff.model.structure import Structure
from macrodiff.model.system import System
from macrodiff.montecarlo.backward import PeriodByPeriod
from macrodiff.montecarlo.converted import Converted
from macrodiff.montecarlo.disturbances import Disturbances
from macrodiff.montecarlo.extended import TERMINALS, ExtendedPath
from macrodiff.montecarlo.first_order import FirstOrderMethod
from macrodiff.montecarlo.method import DiscreteMethod, Method, with_known_params
from macrodiff.montecarlo.sde import MAX_STEPS, Diffusion, steps_for
from macrodiff.montecarlo.second_order import SecondOrderMethod
from macrodiff.montecarlo.tiles import Plan
from macrodiff.montecarlo.truncation import MAX_LOOKAHEAD

METHODS = ("auto", "first_order", "second_order")


class Choices(NamedTuple):
    """The user's arguments."""

    method: Any
    lookahead: Any
    terminal: Any
    steps: Any


def choose_method(
    model: Model, plan: Plan, history: Any, shocks: Disturbances, choices: Choices
) -> Method:
    structure, (method, lookahead, terminal, steps) = structure_of(model), choices
    blueprint, method = structure.blueprint, one_of(method, "method", METHODS)
    linear = method == "first_order"
    if method == "second_order":
        structure.part(System)  # Refuses continuous time.
    if lookahead is not None:
        lookahead = whole_number(lookahead, "lookahead", 1, MAX_LOOKAHEAD)
    terminal = one_of(terminal or "saddle_path", "terminal condition", TERMINALS)
    if steps is not None:
        steps = whole_number(steps, "steps", 1, MAX_STEPS)
        if not blueprint.continuous:
            raise InputError(f"steps is for continuous time, and {model.name!r} is discrete.")

    def discrete(structure: Structure, plan: Plan) -> DiscreteMethod:
        if linear:
            return FirstOrderMethod(structure, plan, history)
        if method == "second_order":
            return SecondOrderMethod(structure, plan, history, shocks)
        if len(structure.part(System).led):
            return ExtendedPath(structure, plan, history, lookahead, terminal)
        return PeriodByPeriod(structure, plan, history)

    if not blueprint.continuous:
        return (
            Converted(model, plan, 1, discrete)
            if structure.part(grows)
            else discrete(structure, plan)
        )
    known = with_known_params(model)
    if not linear and not blueprint.jumps:
        return Diffusion(structure, plan, history, steps, known)
    if steps is None:
        with jax.core.eval_context():
            roots = np.asarray(flow_of(known, throw=True).flow.roots)
        steps = steps_for(float(abs(roots).max(initial=0)), fewest=1)
    return Converted(model, plan, steps, discrete)
