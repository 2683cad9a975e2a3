"""Perfect-foresight simulation: the public function and its arguments."""

from collections.abc import Mapping, Sequence
from typing import Any

from macrodiff.errors import InputError
from macrodiff.model.arguments import one_of, tolerance, whole_number
from macrodiff.model.blueprint import MAX_PERIODS, TOLERANCE
from macrodiff.model.model import Model, structure_of
from macrodiff.model.system import System
from macrodiff.ode.events import Event
from macrodiff.paths.boundary import history_entries, terminal_entries
from macrodiff.paths.ending import GIVEN_VALUES, STEADY_STATE
from macrodiff.paths.problem import GROWTH, LEVEL, SADDLE
from macrodiff.paths.run import Request, run
from macrodiff.paths.scenario import Horizon, News, revisions
from macrodiff.paths.solver import Options
from macrodiff.results.path import Path
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.progress import stage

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
    events: Sequence[Event] | None = None,
    times: Any = None,
    terminal: str | Mapping[str, Any] | None = None,
    guess: Any = None,
    method: str = "auto",
    tol: float | None = None,
    steps: int | None = None,
    max_iterations: int = 50,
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
        guess: A path, or values by name, from which the solver starts.
        method: "factor_once" iterates with the steady state's factors. "lbj" is Newton's method
            with the exact block elimination. "auto" tries the first and falls back on Newton.
            In continuous time: "tsit5", "dopri8", "kvaerno5" for stiff models, or "collocation".
        tol: The largest residual allowed; 1e-10 by default. In continuous time, the relative error
            allowed in a step; 1e-8 by default.
        steps: The collocation's steps in a unit of time. By default they follow from `tol`.
        max_iterations: The limit for each Newton solve. The factor-once iteration gets twice this.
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
    if blueprint.continuous:
        from macrodiff.ode.simulation import simulate_continuous

        options = {
            "times": times, "terminal": terminal, "guess": guess, "method": method, "tol": tol,
            "steps": steps, "max_iterations": max_iterations,
        }  # fmt: skip
        with stage(f"simulating {model.name}"):
            return simulate_continuous(
                model, periods, scenario | {"events": events}, throw, **options
            )
    continuous_only = {"exogenous": exogenous, "events": events, "times": times, "steps": steps}
    for name, value in continuous_only.items():
        if value is not None:
            raise InputError(f"{name} is for continuous time, and {model.name!r} is discrete.")

    system = structure.part(System)
    horizon = Horizon(whole_number(periods, "periods", 1, MAX_PERIODS), system.exogenous_lead)
    check_memory(COPIES_OF_PATH * system.size * horizon.periods, f"A path of {periods} periods")

    changes = None
    if any(value is not None for value in scenario.values()):
        opening = News(
            1, **{key: scenario[key] for key in ("shocks", "permanent", "param_changes")}
        )
        changes = revisions(blueprint, horizon, opening, scenario["surprises"], scenario["news"])
    terminal = {} if terminal is None else terminal
    if not hasattr(terminal, "keys"):
        one_of(terminal, "terminal condition", (SADDLE, STEADY_STATE, LEVEL, GROWTH))
    request = Request(
        horizon=horizon,
        revisions=changes,
        history=history_entries(system, scenario["history"]),
        terminal=terminal if isinstance(terminal, str) else GIVEN_VALUES,
        terminal_values=[] if isinstance(terminal, str) else terminal_entries(system, terminal),
        guess=guess,
        options=Options(
            one_of(method, "method", ("auto", "factor_once", "lbj")),
            tolerance(defaults.get("tol", TOLERANCE) if tol is None else tol),
            whole_number(max_iterations, "max_iterations", 1, 1_000_000),
            own_guess=guess is not None,
        ),
        throw=throw,
    )
    with stage(f"simulating {model.name}"):
        return run(model, request)
