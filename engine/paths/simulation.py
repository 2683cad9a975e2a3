"""Perfect-foresight simulation: the public function and its arguments."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from macrodiff.classical.methods import BY_NAME, Classical, FairTaylor, Relaxation
from macrodiff.errors import InputError
from macrodiff.model.arguments import by_name, numbers, one_of, tolerance, whole_number
from macrodiff.model.blueprint import MAX_PERIODS, TOLERANCE, Blueprint
from macrodiff.model.model import Model, structure_of
from macrodiff.model.names import Names
from macrodiff.model.system import System
from macrodiff.paths.boundary import history_entries, terminal_entries
from macrodiff.paths.ending import GIVEN_VALUES, STEADY_STATE
from macrodiff.paths.horizon import AUTO, last_date, opening, settled_path
from macrodiff.paths.problem import GROWTH, LEVEL, SADDLE
from macrodiff.paths.run import Request, run
from macrodiff.paths.scenario import Horizon, News, Revision, revisions
from macrodiff.paths.solver import Options
from macrodiff.results.path import Path
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.progress import stage

if TYPE_CHECKING:
    from macrodiff.ode.events import Event

SCENARIO = ("shocks", "permanent", "param_changes", "surprises", "news", "history")
COPIES_OF_PATH = 40
"""Roughly how many arrays of the path's size the quick method holds."""


def simulate(
    model: Model,
    periods: int | None = None,
    *,
    shocks: Mapping[str, Any] | None = None,
    permanent: Mapping[str, Any] | None = None,
    param_changes: Mapping[str, Any] | None = None,
    surprises: Mapping[str, Any] | None = None,
    news: Sequence[News] | None = None,
    history: Mapping[str, Any] | None = None,
    exogenous: Mapping[str, Any] | None = None,
    events: Sequence["Event"] | None = None,
    times: Any = None,
    terminal: str | Mapping[str, Any] | None = None,
    horizon: int | str | None = None,
    guess: Any = None,
    method: str | Classical = "auto",
    tol: float | None = None,
    steps: int | None = None,
    max_iterations: int | None = None,
    throw: bool = True,
) -> Path:
    """Solve F(y[t-1], y[t], y[t+1], x[t]) = 0 for periods 1 to `periods` together.

    With no scenario argument (`shocks` to `exogenous`), this runs the model's own scenario. Any one
    of them replaces the model's own shocks. All values are levels, and may be tracers.

    A continuous model runs from t = 0 to `periods`, and period k is the time from k - 1 to k. It is
    integrated forwards, or by collocation if it has jumps. Its `history` holds values at t = 0.

    Args:
        shocks: Temporary values known from period 1. For each series, a dict by period or by
            `(first, last)`, or a sequence that starts in period 1.
        permanent: New levels known from period 1: `{"g": 0.3}`, or from a date, `{"g": {5: 0.3}}`.
        param_changes: New parameter values, given like `permanent`. The path starts from the steady
            state of the old ones.
        surprises: Given like `shocks`, but each is unknown until its own period.
        news: Changes that become known later; see `News`.
        history: Values before period 1: `{"k": 9.0}`, or by period, `{"k": {0: 9.0, -1: 8.0}}`.
        exogenous: In continuous time, whole series: each a function of time, a pair
            `(times, values)` or a pandas Series. Data are joined by straight lines.
        events: In continuous time, what happens at thresholds; see `Event`.
        times: In continuous time, the output times in place of 1 to `periods`.
        terminal: "saddle_path", "steady_state", "constant_level", "constant_growth", or values by
            name. The default is the saddle path for a Python model, and for a .mod file its own
            terminal values.
        horizon: How many periods to solve, if more than the `periods` that are returned. "auto"
            doubles it until those move by less than 100 `tol`.
        guess: A path, or values by name, from which the solver starts.
        method: "factor_once" iterates with the steady state's factors. "lbj" is Newton's method
            with the exact block elimination. "auto" tries the first and falls back on Newton.
            The classical methods are "fair_taylor", "gauss_seidel", "jacobi", "sor" and "shooting",
            or with options a `FairTaylor`, `Relaxation` or `Shooting`.
            In continuous time: "tsit5", "dopri8", "kvaerno5" for stiff models, or "collocation".
        tol: The largest residual allowed; 1e-10 by default. In continuous time, the relative error
            allowed in a step; 1e-8 by default.
        steps: The collocation's steps in a unit of time. By default they follow from `tol`.
        max_iterations: The limit for each Newton solve, 50 by default. The factor-once iteration
            gets twice this. For Fair-Taylor and relaxation the default is 10,000.
        throw: Raise `SolveError` on failure. With False, and always under `jit` or `vmap`, a failed
            result holds NaN and a `status`.
    """
    structure = structure_of(model)
    blueprint = structure.blueprint
    defaults = blueprint.simulate_defaults
    scenario: dict[str, Any] = {
        "shocks": shocks, "permanent": permanent, "param_changes": param_changes,
        "surprises": surprises, "news": news, "history": history,
        "exogenous": exogenous,
    }  # fmt: skip
    if all(value is None for value in scenario.values()):
        scenario = {key: defaults.get(key) for key in scenario}
        events = defaults.get("events") if events is None else events
    needs_horizon = times is None or bool(blueprint.jumps)
    if periods is None and needs_horizon:
        periods = defaults.get("periods", blueprint.experiment.periods)
    if periods is None and needs_horizon:
        raise InputError(
            f"Model {model.name!r} has no horizon of its own, so give the periods (--periods)."
        )
    terminal = defaults.get("terminal") if terminal is None else terminal
    method = BY_NAME.get(method, method) if isinstance(method, str) else method
    if max_iterations is None:
        max_iterations = 10_000 if isinstance(method, FairTaylor | Relaxation) else 50
    if isinstance(horizon, str):
        one_of(horizon, "horizon", [AUTO])
    if blueprint.continuous:
        options = {
            "times": times, "terminal": terminal, "guess": guess, "steps": steps, "tol": tol,
            "method": method.name if isinstance(method, Classical) else method,
            "max_iterations": max_iterations,
        }  # fmt: skip
        with stage(f"simulating {model.name}"):
            return _continuous(
                model, periods, horizon, scenario | {"events": events}, throw, options
            )
    continuous_only = {"exogenous": exogenous, "events": events, "times": times, "steps": steps}
    for name, value in continuous_only.items():
        if value is not None:
            raise InputError(f"{name} is for continuous time, and {model.name!r} is discrete.")

    system, periods = structure.part(System), whole_number(periods, "periods", 1, MAX_PERIODS)
    if guess is None and periods == blueprint.experiment.periods:
        guess = defaults.get("guess")
    terminal = {} if terminal is None else terminal
    if not hasattr(terminal, "keys"):
        one_of(terminal, "terminal condition", (SADDLE, STEADY_STATE, LEVEL, GROWTH))
    if not isinstance(method, Classical):
        one_of(method, "method", ("auto", "factor_once", "lbj", *BY_NAME))
    tol = tolerance(defaults.get("tol", TOLERANCE) if tol is None else tol)
    limit = whole_number(max_iterations, "max_iterations", 1, 1_000_000)
    # Paths that are compared must be more accurate than the difference that is looked for.
    solver = Options(method, tol / 10 if horizon == AUTO else tol, limit, guess is not None)
    past = history_entries(system, scenario["history"])

    def solve(length: int) -> Path:
        span = Horizon(length, system.exogenous_lead)
        check_memory(COPIES_OF_PATH * system.size * length, f"A path of {length} periods")
        request = Request(
            horizon=span,
            revisions=_changes(blueprint, span, scenario),
            history=past,
            terminal=terminal if isinstance(terminal, str) else GIVEN_VALUES,
            terminal_values=[] if isinstance(terminal, str) else terminal_entries(system, terminal),
            guess=_lengthened(guess, blueprint.variables, periods, length),
            options=solver,
            throw=throw,
        )
        path = run(model, request)
        return path if horizon is None else opening(path, periods, length)

    with stage(f"simulating {model.name}"):
        if horizon != AUTO:
            return solve(periods if horizon is None else _longer(horizon, periods))
        changes = _changes(blueprint, Horizon(MAX_PERIODS, 0), scenario)
        least = max(periods, last_date(system, changes))
        if len(system.led) == 0:
            return solve(least)
        reach = max(abs(copy.shift) for copy in system.copies)
        return settled_path(solve, least + reach, tol, throw)


def _changes(
    blueprint: Blueprint, horizon: Horizon, scenario: Mapping[str, Any]
) -> list[Revision] | None:
    if all(value is None for value in scenario.values()):
        return None
    known = News(1, **{key: scenario[key] for key in ("shocks", "permanent", "param_changes")})
    return revisions(blueprint, horizon, known, scenario["surprises"], scenario["news"])


def _longer(horizon: Any, periods: int) -> int:
    return whole_number(horizon, "horizon", periods, MAX_PERIODS)


def _lengthened(guess: Any, names: Names, periods: int, length: int) -> Any:
    """A guess for the reported periods holds its last values over the rest of the horizon."""
    if guess is None or length == periods:
        return guess
    dates, guess = np.minimum(np.arange(length), periods - 1), by_name(guess, "guess")
    for name, value in guess.items():
        values = numbers(value, f"guess[{name!r}]")
        if values.shape == (periods, *names.locate(name)[1]):
            guess[name] = values[dates]
    return guess


def _continuous(
    model: Model,
    periods: Any,
    horizon: int | str | None,
    scenario: Mapping[str, Any],
    throw: bool,
    options: dict[str, Any],
) -> Path:
    from macrodiff.ode import simulation

    if horizon is None:
        return simulation.simulate_continuous(model, periods, scenario, throw, **options)
    blueprint, periods = (
        structure_of(model).blueprint,
        whole_number(periods, "periods", 1, MAX_PERIODS),
    )
    if not blueprint.jumps:
        raise InputError(f"horizon is for a model with jumps, and {model.name!r} has none.")

    def solve(length: int) -> Path:
        guess = _lengthened(options["guess"], blueprint.variables, periods, length)
        path = simulation.simulate_continuous(
            model, length, scenario, throw, **options | {"guess": guess}
        )
        return opening(path, periods if options["times"] is None else path.periods, length)

    if horizon != AUTO:
        return solve(_longer(horizon, periods))
    return settled_path(solve, periods, options["tol"] or simulation.TOLERANCE, throw)
