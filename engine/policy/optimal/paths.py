"""Optimal paths for the instruments of a nonlinear model, by gradients through the solver."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from macrodiff.errors import InputError, MacrodiffWarning, SolveError, listing
from macrodiff.model.arguments import by_name, numbers, tolerance, whole_number
from macrodiff.model.model import Model, structure_of
from macrodiff.policy.optimal.bounds import box
from macrodiff.policy.optimal.descent import Descent, require_known
from macrodiff.policy.optimal.path_loss import Quadratic, quadratic
from macrodiff.policy.optimal.path_result import OptimalPath
from macrodiff.policy.optimal.path_search import OwnLoss, PlanSearch, side_by_side
from macrodiff.policy.optimal.plans import Plans
from macrodiff.results.path import Path
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.progress import stage
from macrodiff.status import Status

MAX_UNKNOWNS = 4000
"""Periods times instruments. The search holds their dense curvature."""


def optimal_path(
    model: Model,
    instruments: str | Sequence[str],
    weights: Mapping[Any, Any] | None = None,
    periods: int = 40,
    *,
    targets: Mapping[str, Any] | None = None,
    change_weights: Mapping[Any, Any] | None = None,
    discount: float = 1.0,
    loss: Callable[[Path], Any] | None = None,
    bounds: Mapping[str, Any] | None = None,
    history: Mapping[str, Any] | None = None,
    shocks: Mapping[str, Any] | None = None,
    permanent: Mapping[str, Any] | None = None,
    scenario: Mapping[str, Any] | str | None = None,
    terminal: str | Mapping[str, Any] | None = None,
    guess: Mapping[str, Any] | None = None,
    tol: float = 1e-6,
    max_iterations: int = 200,
    throw: bool = True,
) -> OptimalPath:
    """Minimise half the discounted sum of weighted squared deviations from the targets.

    The plan is announced in period 1 and believed, so with expectations this is the optimum under
    commitment. News and surprises bring a new plan in their period. The loss ends with `periods`,
    after which the instruments are at their baseline. The search is local.

    Args:
        instruments: The exogenous series that policy sets.
        weights: By the name of a variable or instrument, or by a pair of names for a cross term.
        targets: A level, a path or a dict by period for each name; by default the steady state or
            growth path.
        change_weights: Like `weights`, on the changes from one period to the next.
        discount: The weight of period t is discount^(t-1).
        loss: In place of those four, a function of the path that JAX can differentiate.
        bounds: `(lower, upper)` for an instrument. Each is a number, a path or None.
        history, shocks, permanent, terminal: As in `simulate`.
        scenario: A dict of other arguments of `simulate`, or "own" for the model's own scenario,
            which is otherwise not used.
        guess: The starting plan: a level or a path for each instrument; by default its baseline.
        tol: The largest projected gradient at an optimum, relative to the loss and its curvature.
        throw: Raise `SolveError` if the search stops short. With False, the result says so.
    """
    structure_of(model)
    require_known("optimal_path", model)
    tol, limit = tolerance(tol), whole_number(max_iterations, "max_iterations", 1, 1_000_000)
    periods = whole_number(periods, "periods", 1, MAX_UNKNOWNS)
    terms = weights, change_weights, targets, discount
    _check_loss(loss, *terms)
    events = {"history": history, "shocks": shocks, "permanent": permanent}
    plans = Plans(model, instruments, periods, _arguments(scenario, events, terminal))
    _check_plans(plans, own=isinstance(scenario, str))
    lower, upper = box(bounds, plans.names, periods)
    with stage("optimal path"):
        plan, start = _starting_plan(plans, guess, lower, upper)
        require_known("optimal_path", start, *map(_leaves, terms))
        judge = quadratic(plans, start, *terms) if loss is None else OwnLoss(loss, start)
        if isinstance(judge, Quadratic):
            check_memory(8 * plan.size * judge.targets.size, "The search", "Use fewer periods.")
        initial_loss = judge.with_slope(side_by_side(start))[0]
        made, searches = _searches(plans, plan, judge, (lower, upper), tol, limit)
        plan, path = made[-1], plans.path(made)
    worst = max(searches, key=lambda found: found.optimality)
    result = OptimalPath(
        path=path,
        loss=searches[-1].best.loss,
        initial_loss=float(initial_loss),
        status=Status.OK if worst.optimality <= tol else Status.NOT_CONVERGED,
        iterations=sum(found.iterations for found in searches),
        optimality=worst.optimality,
        _names=plans.names,
        _plan=plan,
        _bound=(plan <= lower) | (plan >= upper),
    )
    if throw and not result.converged:
        raise SolveError(_shortfall(worst), Status.NOT_CONVERGED, result)
    return result


def _searches(
    plans: Plans, plan: np.ndarray, loss: Quadratic | OwnLoss, bounds: Any, tol: float, limit: int
) -> tuple[list[np.ndarray], list[Descent]]:
    """The plan of each date of news, and how it was found. Trial paths give no warnings."""
    made: list[np.ndarray] = []
    searches = []
    with warnings.catch_warnings(action="ignore", category=MacrodiffWarning):
        for _ in plans.dates:
            search = PlanSearch(plans, made.copy(), made[-1] if made else plan, loss)
            if not made:
                search.check_reach()
            searches.append(search.run(bounds, tol, limit))
            made.append(search.plan(searches[-1].best.point))
    return made, searches


def _check_loss(loss: Any, weights: Any, change_weights: Any, targets: Any, discount: Any) -> None:
    if loss is None and weights is None and change_weights is None:
        raise InputError("Give weights by name, or as `loss` a function of the path.")
    if loss is not None and not callable(loss):
        raise InputError(f"loss must be a function of the path, not {type(loss).__name__}.")
    if loss is not None and (weights or change_weights or targets or discount != 1):
        raise InputError("loss replaces weights, change_weights, targets and discount. Drop them.")


def _leaves(term: Any) -> list[Any]:
    return [*term.values()] if isinstance(term, dict) else [term]


def _arguments(scenario: Any, events: dict[str, Any], terminal: Any) -> dict[str, Any]:
    """For `simulate`, where empty shocks switch off the model's own."""
    given = {key: value for key, value in events.items() if value is not None}
    if isinstance(scenario, str):
        if scenario != "own" or given:
            raise InputError('scenario is a dict, or "own" with no history, shocks or permanent.')
        return {"terminal": terminal}
    given |= {} if terminal is None else {"terminal": terminal}
    others = by_name(scenario, "scenario")
    if twice := given.keys() & others.keys():
        raise InputError(f"{listing(twice)} is given twice: as an argument, and in scenario.")
    return {"shocks": {}} | others | given


def _check_plans(plans: Plans, own: bool) -> None:
    if plans.periods * plans.names.size > MAX_UNKNOWNS:
        raise InputError(
            f"{plans.names.size} instruments over {plans.periods} periods are too many unknowns. "
            f"The limit is {MAX_UNKNOWNS}."
        )
    if plans.set_by_scenario and not own:
        raise InputError(
            f"Policy sets {listing(plans.set_by_scenario)}, so the scenario cannot. Give a desired "
            "path in targets, or a starting one in guess."
        )


def _starting_plan(
    plans: Plans, guess: Any, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, Path]:
    plan = plans.baseline()
    for name, value in by_name(guess, "guess").items():
        positions, values = plans.names.positions(name), numbers(value, f"guess[{name!r}]")
        if values.shape not in ((), positions.shape, (plans.periods, *positions.shape)):
            raise InputError(
                f"guess[{name!r}] has shape {values.shape}. It needs one value, or {plans.periods}."
            )
        plan[:, positions] = values
    plan = np.clip(plan, lower, upper)
    try:
        return plan, plans.path([plan] * len(plans.dates))
    except SolveError as error:
        advice = "Give another guess."
        if error.status in (Status.INDETERMINATE, Status.UNSTABLE):
            advice = "Keep a stabilising rule in the model, and use its shock as the instrument."
        error.args = (f"The starting plan has no solution. {advice} {error.args[0]}",)
        raise


def _shortfall(found: Descent) -> str:
    cause = (
        "Raise max_iterations or tol. If the optimum lies at a kink of the model, such as a lower "
        "bound on a variable, put that bound on an instrument. If there is none, add weights."
    )
    if found.obstacle is not None:
        cause = f"Give bounds or weights that keep it from this failure: {found.obstacle}"
    return (
        f"The search for a plan stopped after {found.iterations} steps at a loss of "
        f"{found.best.loss:.6g}, where the projected gradient is still {found.optimality:.1e}. "
        f"{cause}"
    )
