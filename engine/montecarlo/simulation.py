"""Stochastic simulation: the public function and its arguments."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from macrodiff.errors import InputError, unknown_name
from macrodiff.model.arguments import one_of, tolerance, whole_number
from macrodiff.model.blueprint import MAX_PERIODS, Blueprint
from macrodiff.model.model import Model, structure_of
from macrodiff.model.names import Names
from macrodiff.montecarlo.budget import checked_memory
from macrodiff.montecarlo.choice import Choices, choose_method
from macrodiff.montecarlo.disturbances import Disturbances, disturbances
from macrodiff.montecarlo.events import checked_events
from macrodiff.montecarlo.job import Job
from macrodiff.montecarlo.result import Draws
from macrodiff.montecarlo.run import run_known, run_traced
from macrodiff.montecarlo.sampling import SAMPLINGS, Sampler
from macrodiff.montecarlo.store import Store
from macrodiff.montecarlo.tiles import Plan
from macrodiff.montecarlo.uncertainty import Uncertainty
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import is_concrete

DRAWS, PERIODS, TOLERANCE = 1000, 100, 1e-7
MAX_DRAWS = 2**31 - 1
TILE_FLOATS = 1 << 24
"""The most that the paths of one tile may hold."""


def stochastic(
    model: Model,
    draws: int | None = None,
    periods: int | None = None,
    *,
    seed: int = 0,
    shocks: Any = None,
    sampling: str = "random",
    params: Mapping[str, Any] | None = None,
    history: Mapping[str, Any] | None = None,
    burn_in: int = 0,
    method: str = "auto",
    tol: float | None = None,
    lookahead: int | None = None,
    terminal: str | None = None,
    steps: int | None = None,
    variables: Sequence[str] | None = None,
    events: Mapping[str, Any] | None = None,
    keep: bool = True,
    out: str | os.PathLike[str] | None = None,
    memory: float | None = None,
) -> Draws:
    """Simulate many paths under random shocks, each of which comes as a surprise.

    With leads this is the extended path: in each period, agents solve the nonlinear model expecting
    no further shocks. Without leads each period is solved in turn. In continuous time the shocks
    are white noise. A draw depends only on the seed and its index. One that fails is retried with
    the robust solver, and then counted and reported.

    Args:
        draws, periods: By default those of your own shocks or parameters, or else 1000 and 100.
        shocks: A `Gaussian` (the default), `StudentT` or `Bootstrap`. Or your own levels: for each
            series an array by draw and period, or by period alone.
        sampling: `"random"`, `"antithetic"` or `"sobol"`.
        params: For each uncertain parameter, a `scipy.stats` distribution or a value for each draw.
        history: Values before the first period, as in `simulate`.
        burn_in: Periods to simulate first and throw away.
        method: `"auto"` for the nonlinear model, `"first_order"` or, pruned, `"second_order"`.
        tol: The error to aim for in a period, relative to max(|value|, 1); 1e-7 by default.
        lookahead: The horizon of each solve. By default it is chosen to meet `tol`.
        terminal: At its end, `"saddle_path"` (the default) or, as in Dynare, `"steady_state"`.
        steps: For each unit of time, in a continuous model. By default chosen from its roots.
        variables: The variables and exogenous series to keep; by default all the variables.
        events: Functions whose probabilities are wanted: `{"floor": lambda y: y.i < 1e-5}`.
        keep: With False, keep only summaries, so that memory does not grow with the draws.
        out: A folder for the run. If it holds part of this same run, that is resumed.
        memory: A budget in bytes for the work in hand, beside any paths kept in memory.
    """
    blueprint = structure_of(model).blueprint
    source, uncertainty = disturbances(model, shocks), Uncertainty(blueprint.params, params)
    burn_in = whole_number(burn_in, "burn_in", 0, MAX_PERIODS)
    draws, periods = _size(draws, periods, burn_in, source, uncertainty)
    names, kept, series = _kept(blueprint, variables)
    a_path = (burn_in + periods) * (names.size + len(source.positions))
    check_memory(8 * a_path, f"A path of {burn_in + periods:,} periods")
    plan = Plan(
        most_lanes=min(draws, max(TILE_FLOATS // a_path, 1)),
        periods=burn_in + periods,
        shocked=source.positions,
        kept=kept,
        own_settings=uncertainty.names.size > 0,
        white=source.identity["distribution"] == "gaussian",
        tol=tolerance(TOLERANCE if tol is None else tol),
    )
    if history is None:
        history = blueprint.simulate_defaults.get("history")
    job = Job(
        model=model,
        method=choose_method(
            model, plan, history, source, Choices(method, lookahead, terminal, steps)
        ),
        shocks=source,
        uncertainty=uncertainty,
        sampler=Sampler(
            whole_number(seed, "seed", 0, 2**63 - 1), one_of(sampling, "sampling", SAMPLINGS)
        ),
        events=checked_events(events),
        names=names,
        series=series,
        draws=draws,
        periods=periods,
        burn_in=burn_in,
        tol=plan.tol,
        keep=bool(keep),
    )
    store, memory = None if out is None else Store(out), checked_memory(memory)
    with stage(model.name):
        if is_concrete(model, history, source.identity, uncertainty.identity):
            with jax.core.eval_context():
                return run_known(job, store, memory)
        if store or not keep:
            raise InputError("Under jit, vmap and grad a run keeps its paths, and is not stored.")
        return run_traced(job)


def _size(
    draws: int | None,
    periods: int | None,
    burn_in: int,
    source: Disturbances,
    uncertain: Uncertainty,
) -> tuple[int, int]:
    lengths = {f"params[{name!r}]": length for name, length in uncertain.lengths.items()}
    given_draws, given_periods = source.given or (None, None)
    lengths |= {} if given_draws is None else {"shocks": given_draws}
    if draws is None:
        alike = source.given and not uncertain.names.size
        draws = next(iter(lengths.values()), 1 if alike else DRAWS)
    draws = whole_number(draws, "draws", 1, MAX_DRAWS)
    for what, length in lengths.items():
        if length != draws:
            raise InputError(f"{what} holds {length} draws, but the run has {draws}.")
    if periods is None:
        periods = PERIODS if given_periods is None else max(given_periods - burn_in, 1)
    periods = whole_number(periods, "periods", 1, MAX_PERIODS)
    if given_periods not in (None, burn_in + periods):
        raise InputError(
            f"shocks holds {given_periods} periods, but the run has {burn_in + periods}"
            f"{', with the burn-in' * bool(burn_in)}."
        )
    return draws, periods


def _kept(blueprint: Blueprint, wanted: Any) -> tuple[Names, np.ndarray, np.ndarray]:
    """What is kept, and the positions of the variables and of the exogenous series among it."""
    groups = (blueprint.variables, blueprint.exogenous)
    wanted = [wanted] if isinstance(wanted, str) else list(groups[0] if wanted is None else wanted)
    for name in wanted:
        if not any(name in group for group in groups):
            raise unknown_name("variable", name, [*groups[0], *groups[1]])
    if not wanted:
        raise InputError("variables must name at least one variable.")
    found = [{n: group.positions(n) for n in wanted if n in group} for group in groups]
    shapes = {name: at.shape for part in found for name, at in part.items()}
    variables, series = (
        np.array([i for at in part.values() for i in at.flat], int) for part in found
    )
    return Names("variable", shapes), variables, series
