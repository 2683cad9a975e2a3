"""Control when coefficients are uncertain, after Mercado and Kendrick, chapter 8 of Hughes Hallett
and McAdam, eds. (1999), Analyses in Macroeconomic Modelling, Kluwer."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from macrodiff.errors import InputError, SolveError
from macrodiff.model.arguments import by_name, numbers, whole_number
from macrodiff.model.model import Model
from macrodiff.model.names import Names
from macrodiff.montecarlo.sampling import Sampler
from macrodiff.numerics.newton import code
from macrodiff.policy.quadratic.comparison import POLICIES, Comparison
from macrodiff.policy.quadratic.learner import Run, World, run_all
from macrodiff.policy.quadratic.outcomes import path_of
from macrodiff.policy.quadratic.plant import Form, Plant
from macrodiff.policy.quadratic.problem import (
    Loss,
    Outlook,
    check_reach,
    loss_of,
    outlook_of,
    weighted_positions,
)
from macrodiff.policy.quadratic.spans import each_period
from macrodiff.policy.quadratic.systems import LinearSystem, plant_of
from macrodiff.policy.quadratic.tracking import COPIES, judged, solve_tracking
from macrodiff.policy.weights import names_of
from macrodiff.results.base import failed, first_failure, only_if_solved
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.staging import Array, assign, detached, is_concrete, namespace, on_host
from macrodiff.status import Status


def control_under_uncertainty(
    model: Model | LinearSystem,
    instruments: str | Sequence[str] | None = None,
    *,
    weights: Mapping[Any, Any],
    uncertainty: Any,
    noise: Mapping[str, Any] | None = None,
    periods: int = 40,
    targets: Mapping[str, Any] | None = None,
    discount: Any = 1.0,
    history: Mapping[str, Any] | None = None,
    shocks: Mapping[str, Any] | None = None,
    learning: bool = True,
    draws: int = 1000,
    seed: int = 0,
    throw: bool = True,
) -> Comparison:
    """Certainty equivalence against open-loop feedback, on the same random numbers.

    Each draw starts from estimates scattered around the true coefficients. Each period, both
    policies solve the rest of the horizon and apply the first move. Certainty equivalence trusts
    the estimates; open-loop feedback also counts their covariance. Neither experiments to learn.
    The model must be backward-looking. For the other arguments, see `track`.

    Args:
        uncertainty: The standard deviations of the first estimates, which are independent. A number
            is a share of each coefficient of the instruments. In a dict, `"G": 0.4` is that share
            for one instrument or lagged state such as `"Y(-1)"`, and `("Y", "G"): 0.05` is the
            standard deviation itself, for the effect of G on Y.
        noise: By state, the standard deviation of independent noise. It follows each move.
        learning: Update the estimates and their covariance by a Kalman step each period.
    """
    from scipy.special import ndtri

    plant = plant_of(model, instruments, throw)
    if len(plant.equations.led):
        raise InputError(
            f"control_under_uncertainty needs a backward-looking model, but {plant.name!r} has "
            "expectations. Replace them by a rule first."
        )
    outlook = outlook_of(plant, periods, history, shocks, None, COPIES)
    loss, form = loss_of(plant, outlook, weights, targets, discount), plant.form()
    check_reach(plant, form, loss.weights)
    status = judged(plant, form, loss, solve_tracking(False, False, form, loss, outlook), throw)[2]
    draws = whole_number(draws, "draws", 2, 2**31 - 1)
    sampler = Sampler(whole_number(seed, "seed", 0, 2**63 - 1), "random")
    effects = namespace(form).hstack([form.on_instruments, form.on_states])
    spread, uncertain = _coefficients(plant, effects, uncertainty)
    names, stds, noisy = names_of(plant.states, "state"), np.zeros(len(effects)), []
    for name, value in by_name(noise, "noise").items():
        where = names.positions(name)
        stds = assign(stds, where, _spread(value, f"noise[{name!r}]", where.shape))
        noisy += where.ravel().tolist()
    needed = weighted_positions(names_of(plant.labels, ""), weights) | uncertain.any(axis=1)
    world, rows = _world(form, loss, outlook, effects, spread, uncertain, stds, needed)

    count, noisy = int(uncertain.sum()), sorted(set(noisy))
    floats = 4 * periods * (len(rows) + len(noisy)) + 8 * (count + len(rows)) ** 2
    check_memory(2 * draws * floats, f"A comparison on {draws} draws", "Use fewer draws.")
    # A first run without errors, noise or learning gives the plans.
    normals = ndtri(sampler.uniforms(range(draws), count + periods * len(noisy)))
    normals = np.tile(np.pad(normals, ((1, 0), (0, 0))), (2, 1))
    placed = np.eye(len(effects))[noisy][:, rows] * stds[rows]
    runs = Run(
        normals[:, :count] * spread[uncertain],
        normals[:, count:].reshape(len(normals), periods, len(noisy)) @ placed,
        np.tile(np.arange(draws + 1) > 0, 2) * float(bool(learning)),
        np.repeat([0.0, 1.0], draws + 1),
    )
    losses, moves = on_host(run_all(world, runs))
    finite = namespace(detached(losses)).isfinite(detached(losses)).all()
    status = first_failure(status, code(Status.NOT_FINITE) * ~finite)
    if throw and failed(status):
        raise SolveError(
            "Some runs exploded, or their estimates left an instrument without effect. Use less "
            "uncertainty or fewer periods, and give each instrument a weight.",
            Status.NOT_FINITE,
        )
    plans = {
        name: path_of(plant, outlook, _planned(form, outlook, plan), status, title)
        for (name, title), plan in zip(POLICIES.items(), moves[:: draws + 1], strict=True)
    }
    losses = only_if_solved(losses, status).reshape(2, -1).T
    policies = Names.of_scalars("policy", POLICIES)
    return Comparison(
        policies, losses[1:], status, plans, dict(zip(POLICIES, losses[0], strict=True))
    )


def _spread(value: Any, what: str, shape: tuple[int, ...]) -> Array:
    value = numbers(value, what, shape)
    if is_concrete(detached(value)) and (detached(value) < 0).any():
        raise InputError(f"{what} is a standard deviation, and cannot be negative.")
    return value


def _coefficients(plant: Plant, effects: Array, uncertainty: Any) -> tuple[Array, np.ndarray]:
    """The standard deviation of each of the `effects`, and which of them have one."""
    states, count = names_of(plant.states, "state"), len(plant.states)
    regressors = names_of(plant.instruments + plant.past, "instrument or lagged state")
    if not hasattr(uncertainty, "keys"):
        uncertainty = dict.fromkeys(plant.instruments, _spread(uncertainty, "uncertainty", ()))
    entries = by_name(uncertainty, "uncertainty")
    spread, uncertain = np.zeros(effects.shape), np.zeros(effects.shape, bool)
    for key in sorted(entries, key=lambda key: isinstance(key, tuple)):
        value = _spread(entries[key], f"uncertainty[{key!r}]", ())
        if isinstance(key, tuple) and len(key) == 2:
            where = np.ix_(states.positions(key[0]).ravel(), regressors.positions(key[1]).ravel())
        else:
            where = np.ix_(np.arange(count), regressors.positions(key).ravel())
            value = value * abs(effects[where])
        spread, uncertain[where] = assign(spread, where, value), True
        if is_concrete(detached(effects)) and not isinstance(key, tuple):
            uncertain[where] = np.asarray(detached(effects))[where] != 0
    if not uncertain.any():
        raise InputError("uncertainty names no coefficient. With known ones, use `track`.")
    return spread, uncertain


def _world(
    form: Form,
    loss: Loss,
    outlook: Outlook,
    effects: Array,
    spread: Array,
    uncertain: np.ndarray,
    stds: Array,
    needed: np.ndarray,
) -> tuple[World, np.ndarray]:
    """The problem without the rows and states on which the `needed` rows never depend."""
    free = form.on_instruments.shape[1]
    links = uncertain | (effects != 0 if is_concrete(effects) else True)
    for _ in range(len(form.lagged) + 1):
        used = links[needed, free:].any(axis=0)
        needed[form.lagged[used]] = True
    states = form.lagged[used]
    rows = np.concatenate([states, np.setdiff1d(np.flatnonzero(needed), states)])
    columns = np.concatenate([np.arange(free), free + np.flatnonzero(used)])
    in_rows, in_columns = (
        np.argmax(wanted[:, None] == kept, axis=1)
        for wanted, kept in zip(np.nonzero(uncertain), (rows, columns), strict=True)
    )
    world = World(
        effects[np.ix_(rows, columns)],
        outlook.series[:-1] @ form.on_series[rows].T,
        outlook.initial[states],
        Loss(loss.weights[np.ix_(rows, rows)], loss.discount, loss.targets[:, rows]),
        in_rows,
        in_columns,
        spread[uncertain] ** 2,
        np.unique(in_rows),
        stds[rows] ** 2,
    )
    return world, rows


def _planned(form: Form, outlook: Outlook, instruments: Array) -> Array:
    pushed = instruments @ form.on_instruments.T + outlook.series[:-1] @ form.on_series.T

    def advance(states: Array, period: Array) -> tuple[Array, Array]:
        values = form.on_states @ states + pushed[period]
        return values[form.lagged], values

    return each_period(advance, outlook.initial[form.lagged], len(pushed), (form, pushed))[1]
