"""Linearisation by regression on perturbed simulations.

Expectations are made exogenous and perturbed like the series, so each period is solved on its own.
Arrays of observations have the axes (period, variable, run), and are in units of the steady state.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import InputError, MacrodiffWarning, SolveError, listing
from macrodiff.model.arguments import numbers, whole_number
from macrodiff.model.blueprint import EXOGENOUS
from macrodiff.model.system import LAG, LEAD, NOW
from macrodiff.numerics.newton import Linearised, newton
from macrodiff.numerics.tolerance import Scale, unit
from macrodiff.policy.quadratic.plant import Form, Plant, carried_series, chosen, shifted
from macrodiff.results.base import failed
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.staging import is_concrete
from macrodiff.status import Status

OBSERVATIONS = 20
"""For each possible regressor."""
EXACT = 1e-8
"""A regressor or a variable with less than this share of its size unexplained is fitted exactly."""
POOR = 0.01
MAX_STEPS = 200


class Fitted(NamedTuple):
    """A, the effects of all series, and D, with the names and the steady state of the states."""

    a: np.ndarray
    inputs: np.ndarray
    d: np.ndarray
    states: tuple[str, ...]
    level: np.ndarray


def regressed(
    plant: Plant,
    form: Form,
    variables: Any,
    lags: Any,
    stochastic: bool,
    size: Any,
    periods: Any,
    seed: Any,
) -> Fitted:
    if not is_concrete(form):
        raise InputError("A regression needs known parameters: use it outside jit, vmap and grad.")
    lags = whole_number(lags, "lags", 1, 100)
    periods = whole_number(periods, "periods", lags + 1, 100_000)
    if not 0 < numbers(size, "size", ()) < 1:
        raise InputError(f"size must be between 0 and 1, not {size}.")
    count, whole = len(plant.states), variables is None
    kept = np.arange(count)
    if not whole:
        kept = chosen(plant.variables, variables, "variables")
        kept = np.concatenate([kept, np.setdiff1d(form.led, kept)])
    level = np.concatenate([plant.level, plant.series_level, plant.level[form.led]])
    units = np.where(abs(level) > 1e-9, abs(level), 1.0)
    inputs = np.arange(count, len(level))
    # A regressor is a lag and a row of (z, series, expectations). The earlier ones are preferred.
    candidates: list[tuple[int, Any]] = [(0, row) for row in inputs]
    if whole:
        candidates += [(1, row) for row in form.lagged]
    else:
        candidates += [
            (lag, row) for rows in (kept, inputs) for lag in range(1, lags + 1) for row in rows
        ]
    runs = -(-OBSERVATIONS * len(candidates) // periods)
    check_memory(6 * runs * periods * (len(candidates) + len(level)), "The regression", "")
    random = np.random.default_rng(whole_number(seed, "seed", 0, 2**63 - 1))
    noise = size * random.standard_normal((periods, len(level), runs))

    def observed(nonlinear: bool) -> tuple[np.ndarray, np.ndarray]:
        def run(sign: int) -> np.ndarray:
            return _simulated(plant, form, sign * noise * units[:, None], whole, nonlinear)

        # Mirrored runs cancel the terms of second order.
        data = ((run(1) - run(-1)) / 2 if nonlinear else run(1)) / units[:, None]
        past = np.pad(data, ((lags, 0), (0, 0), (0, 0)))
        columns = [
            noise[:, row] if whole else past[lags - lag : len(past) - lag, row]
            for lag, row in candidates
        ]
        outcomes = data[:, kept].transpose(1, 0, 2)
        return np.reshape(columns, (len(columns), -1)).T, outcomes.reshape(len(kept), -1).T

    regressors, outcomes = observed(False)
    if abs(outcomes).max() > 1e6 * abs(outcomes[:runs]).max():
        raise SolveError(
            f"With expectations held fixed, {plant.name!r} explodes within {periods} periods. Use "
            "fewer periods.",
            Status.UNSTABLE,
        )
    moves = np.linalg.norm(outcomes, axis=0) > 1e-11 * np.linalg.norm(outcomes)
    used = list(range(len(candidates))) if whole else _needed(regressors, outcomes[:, moves])
    if stochastic:
        regressors, outcomes = observed(True)
    scale = np.linalg.norm(regressors[:, used], axis=0)
    slopes = np.linalg.lstsq(regressors[:, used] / scale, outcomes, rcond=None)[0] / scale[:, None]
    left = _share(outcomes - regressors[:, used] @ slopes, outcomes) * moves
    poor = listing(np.array(plant.states)[kept[left > (POOR if stochastic else 10 * EXACT)]])
    if poor and not stochastic:
        raise InputError(
            f"{lags} lags of these variables do not give {poor} exactly. Add lags or variables, or "
            'use method="stochastic" for the best fit.'
        )
    if poor:
        advice = "Use a smaller size" + ", or more lags or variables" * (not whole)
        message = f"The regression misses up to {left.max():.0%} of the movement in {poor}."
        warnings.warn(f"{message} {advice}.", MacrodiffWarning, stacklevel=3)
    slopes = np.where(
        abs(slopes) * scale[:, None] > 1e-11 * np.linalg.norm(outcomes, axis=0), slopes, 0
    )
    terms = [candidates[at] for at in used]
    slopes = slopes.T * units[kept, None] / units[[row for _, row in terms]]
    return _stacked(plant, form, kept, terms, slopes, level)


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.linalg.norm(part, axis=0) / np.maximum(np.linalg.norm(whole, axis=0), 1e-300)


def _needed(regressors: np.ndarray, outcomes: np.ndarray) -> list[int]:
    """The first regressors that earlier ones do not determine, until the fit is exact.

    They are judged on linear simulations, in which an identity among them holds exactly.
    """
    used: list[int] = []
    rest, left = regressors.copy(), outcomes.copy()
    for at in range(regressors.shape[1]):
        if (_share(left, outcomes) < EXACT).all():
            break
        if _share(rest[:, at], regressors[:, at]) > EXACT:
            direction = rest[:, at] / np.linalg.norm(rest[:, at])
            rest[:, at:] -= np.outer(direction, direction @ rest[:, at:])
            left -= np.outer(direction, direction @ left)
            used.append(at)
    return used


def _simulated(
    plant: Plant, form: Form, noise: np.ndarray, afresh: bool, nonlinear: bool
) -> np.ndarray:
    """The noise, with z in its first rows. If `afresh`, each period starts from those rows."""
    count, data = len(plant.states), noise.copy()
    past = np.zeros(noise[0, :count].shape)
    for given, row in zip(noise, data, strict=True):
        past = given[:count] if afresh else past
        series, expected = np.split(given[count:], [plant.series.size])
        values = form.on_states @ past[form.lagged] + form.on_series @ series
        values = (values + form.on_led @ expected)[:count]
        past = row[:count] = (
            _corrected(plant, past, values, series, expected) if nonlinear else values
        )
    return data


@np.errstate(all="ignore")
def _corrected(
    plant: Plant, past: np.ndarray, values: np.ndarray, series: np.ndarray, expected: np.ndarray
) -> np.ndarray:
    """The nonlinear solution of a period, by Newton's method with the steady state's Jacobian."""
    system, point = plant.system, plant.point
    assert system is not None and point is not None
    size, level = system.size, plant.level[: system.size, None]
    ahead = np.zeros(values.shape)
    ahead[plant.equations.led] = expected
    inputs = dict(system.inputs_at(point)) | {LAG: level + past[:size], LEAD: level + ahead[:size]}
    inputs[EXOGENOUS, 0] = inputs[EXOGENOUS, 0] + series
    for number, (at, lead) in enumerate(carried_series(system)):
        moved = np.outer(np.arange(len(series)) == at, ahead[size + number])
        inputs[EXOGENOUS, lead + 1] = inputs[EXOGENOUS, lead + 1] + moved
    inverse = np.linalg.inv(plant.equations.now[:size, :size])
    units, equal = unit(level), Scale(np.ones(level.shape), np.zeros(level.shape))

    def relative_step(now: np.ndarray) -> np.ndarray:
        return np.asarray(inverse @ system.residual(inputs | {NOW: level + now}) / units)

    found = newton(
        relative_step,
        lambda _: Linearised(equal, np.True_, lambda miss: miss * units),
        values[:size],
        1e-12,
        MAX_STEPS,
        xp=np,
    )
    if failed(found.status):
        raise SolveError(
            f"A perturbed simulation of {plant.name!r} strayed too far from the steady state to be "
            "solved. Use a smaller size, or fewer periods.",
            Status.NOT_CONVERGED,
        )
    # One more step, since the tolerance is large beside the effects of a very small noise.
    return np.vstack([found.values - relative_step(found.values) * units, values[size:]])


def _stacked(
    plant: Plant,
    form: Form,
    kept: np.ndarray,
    terms: list[tuple[int, int]],
    slopes: np.ndarray,
    level: np.ndarray,
) -> Fitted:
    """The first-order form of the fitted equations, with a state for each lag that they need."""
    count, series = len(plant.states), plant.series.size
    labels = [*plant.states, *(shifted(label, 0) for label in plant.series.labels)]
    labels += [f"E[{shifted(plant.states[at], 1)}]" for at in form.led]
    held = {(shorter, row) for lag, row in terms for shorter in range(lag)}
    held |= {(lag, row) for lag, other in held if other < count for row in kept}
    states = [(0, row) for row in kept]
    order = {row: at for at, row in enumerate([*kept, *range(count, len(level))])}
    states += sorted(held - set(states), key=lambda state: (state[0], order[state[1]]))
    place = {state: at for at, state in enumerate(states)}
    size = len(states)

    def column(lag: int, row: int) -> int:
        """In [A, inputs, D]."""
        if lag:
            return place[lag - 1, row]
        if row < count + series:
            return size + row - count
        return size + series + place[0, form.led[row - count - series]]

    matrix = np.zeros((size, 2 * size + series))
    matrix[: len(kept), [column(*term) for term in terms]] = slopes
    for at in range(len(kept), size):
        matrix[at, column(*states[at])] = 1
    a, inputs, d = np.split(matrix, [size, size + series], axis=1)
    names = tuple(shifted(labels[row], -lag) if lag else labels[row] for lag, row in states)
    return Fitted(a, inputs, d, names, level[[row for _, row in states]])
