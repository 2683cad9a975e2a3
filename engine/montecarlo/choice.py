"""Which method simulates a model."""

from typing import Any

from macrodiff.errors import InputError
from macrodiff.model.arguments import one_of, whole_number
from macrodiff.model.structure import Structure
from macrodiff.model.system import System
from macrodiff.montecarlo.backward import PeriodByPeriod
from macrodiff.montecarlo.extended import ExtendedPath
from macrodiff.montecarlo.first_order import FirstOrderMethod
from macrodiff.montecarlo.method import Method, Plan
from macrodiff.montecarlo.truncation import MAX_LOOKAHEAD
from macrodiff.paths.problem import FIXED, SADDLE

_TERMINALS = {SADDLE: SADDLE, "steady_state": FIXED}


def choose_method(
    structure: Structure,
    plan: Plan,
    history: Any,
    method: Any,
    lookahead: Any,
    terminal: Any,
    steps: Any,
) -> Method:
    method = one_of(method, "method", ("auto", "first_order"))
    if lookahead is not None:
        lookahead = whole_number(lookahead, "lookahead", 1, MAX_LOOKAHEAD)
    terminal = one_of(SADDLE if terminal is None else terminal, "terminal condition", _TERMINALS)
    if steps is not None:
        raise InputError("steps is for models in continuous time.")
    if method == "first_order":
        return FirstOrderMethod(structure, plan, history)
    if len(structure.part(System).led):
        return ExtendedPath(structure, plan, history, lookahead, _TERMINALS[terminal])
    return PeriodByPeriod(structure, plan, history)
