"""The look-ahead problems of many draws side by side, so that they share every matrix product.

A window has the axes variable, slot and lane. Slot 0 is the period before the shock, slots 1 to H
are the look-ahead, and slot H + 1 is the terminal condition.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.graph.program import Inputs
from macrodiff.model.blueprint import EXOGENOUS, PARAM, STEADY
from macrodiff.model.system import LAG, LEAD, NOW, System
from macrodiff.montecarlo.setting import Setting
from macrodiff.numerics.recurrence import product
from macrodiff.numerics.sparse import take_rows
from macrodiff.paths.factor_once import Sweep
from macrodiff.paths.problem import SADDLE, PathProblem
from macrodiff.runtime.staging import Array, namespace


class LongRun(NamedTuple):
    """Each has a last axis of lanes, or of one if all lanes have the same parameters."""

    params: Array
    exogenous: Array
    values: Array
    rule: Array


def long_run(setting: Setting) -> LongRun:
    """Of a setting whose last axis is the lane."""
    return LongRun(setting.params, setting.exogenous, setting.end, setting.rule)


def inputs(system: System, window: Array, shocks: Array, end: LongRun) -> Inputs:
    """For all but the first and last slots. `shocks` has a row a series, and hits the first."""
    size, slots, lanes = window.shape
    flat, xp = window.reshape(size, -1), namespace(window, shocks, end)

    def in_each_slot(matrix: Array) -> Array:
        return matrix if matrix.shape[1] == 1 else xp.tile(matrix, slots - 2)

    baseline = in_each_slot(end.exogenous)
    return {(EXOGENOUS, lead): baseline for lead in range(1, system.exogenous_lead + 1)} | {
        LAG: flat[:, : -2 * lanes],
        NOW: flat[:, lanes:-lanes],
        LEAD: flat[:, 2 * lanes :],
        (EXOGENOUS, 0): baseline + xp.pad(shocks, ((0, 0), (0, (slots - 3) * lanes))),
        (PARAM, 0): in_each_slot(end.params),
        (STEADY, 0): in_each_slot(end.values[: system.declared]),
    }


def off_saddle_path(system: System, before: Array, after: Array, end: LongRun) -> Array:
    """How far the variables with leads in one slot are from where the slot before puts them."""
    states = take_rows(before - end.values, system.lagged)
    return take_rows(after - end.values, system.led) - times(end.rule, states)


def times(matrices: Array, columns: Array) -> Array:
    """A matrix for each lane, or one for all, times each lane's column."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0] @ columns
    return (matrices * columns).sum(axis=1)


def correction(
    problem: PathProblem, using: Sweep, window: Array, residual: Array, end: LongRun
) -> Array:
    """-J^-1 F in float32, with the steady state's J. It is `factor_once.sweep` for many lanes."""
    system, (size, slots, lanes) = problem.system, window.shape
    led, lagged = system.led, system.lagged
    last, beyond = window[:, -2], window[:, -1]
    gap = take_rows(beyond - end.values, led)
    if problem.terminal == SADDLE:
        gap = off_saddle_path(system, last, beyond, end)
    departure = product(using.closing, gap.astype(np.float32))

    change = product(using.inverse, residual.astype(np.float32))
    _, ahead = _recur(using.on_led[led], take_rows(change, led), departure, reverse=True)
    change += product(using.on_led, ahead)
    start = jnp.zeros((len(lagged), lanes), np.float32)
    final, behind = _recur(using.on_lagged[lagged], take_rows(change, lagged), start, reverse=False)
    change += product(using.on_lagged, behind)

    # The last slot's other variables follow the first-order solution, to be the next guess.
    drift = beyond - end.values - product(using.on_lagged, take_rows(last - end.values, lagged))
    closing = problem.with_led(drift.astype(np.float32), departure) + product(
        using.on_lagged, final
    )
    parts = [jnp.zeros_like(closing), change, closing]
    return -jnp.concatenate(parts, axis=1).reshape(size, slots, lanes)


def _recur(matrix: Array, added: Array, start: Array, reverse: bool) -> tuple[Array, Array]:
    """x <- matrix x + added, slot by slot: the final x, and the x that each slot meets."""
    size, lanes = start.shape
    by_slot = added.reshape(size, added.shape[1] // lanes, lanes).transpose(1, 0, 2)
    final, met = lax.scan(lambda x, u: (product(matrix, x) + u, x), start, by_slot, reverse=reverse)
    return final, met.transpose(1, 0, 2).reshape(added.shape)
