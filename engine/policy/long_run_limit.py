"""Where the linear path ends after a permanent change, in a model with unit roots."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from macrodiff.errors import InputError
from macrodiff.growth.stationary import rest_of
from macrodiff.linear.flow import flow_of
from macrodiff.linear.roots import saddle_error
from macrodiff.linear.saddle import Saddle
from macrodiff.linear.spectrum import MARGIN
from macrodiff.model.blueprint import EXOGENOUS, VARIABLE
from macrodiff.model.model import Model, structure_of
from macrodiff.numerics.sparse import Pattern
from macrodiff.numerics.tolerance import unit
from macrodiff.results.base import failed
from macrodiff.runtime.staging import on_host


class Motion(NamedTuple):
    """The states s change by `a` s + `b` from `start`, and the variables are `c` s + `d`."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray
    start: np.ndarray
    units: np.ndarray


def path_limit(model: Model, columns: np.ndarray) -> np.ndarray:
    """By variable and series: infinite for a drift, and NaN for a cycle that never dies."""
    continuous = structure_of(model).blueprint.continuous
    a, b, c, d, start, units = (_continuous if continuous else _discrete)(model)
    if not len(a):
        return d[:, columns]
    a, c = a * units / units[:, None], c * units
    b, start = b[:, columns] / units[:, None], start[:, columns] / units[:, None]
    still = _projector(a, lambda root: abs(root) < MARGIN)
    circling = (
        _projector(a, lambda z: abs(z.real if continuous else abs(z + 1) - 1) < MARGIN) - still
    )
    rest = -np.linalg.solve(a + still, b - still @ b)
    limit = c @ (rest + still @ start) + d[:, columns]
    size = abs(b).max(axis=0) + abs(start).max(axis=0) + abs(rest).max(axis=0)
    noise = 1e-9 * abs(c).sum(axis=1, keepdims=True) * size + 1e-14 * abs(limit).max(axis=0)
    # Repeated roots give powers of the time, and the highest one decides the sign.
    drift = still @ (b + a @ start)
    for _ in range(round(still.trace())):
        limit = np.where(abs(c @ drift) > noise, np.copysign(np.inf, c @ drift), limit)
        drift = still @ a @ drift
    swing = circling @ (start - rest)
    for _ in range(round(circling.trace())):
        limit = np.where((abs(c @ swing) > noise) & np.isfinite(limit), np.nan, limit)
        swing = circling @ a @ swing
    return limit


def _projector(matrix: np.ndarray, chosen: Callable[[complex], bool]) -> np.ndarray:
    """On the motions with the chosen roots, along all others."""
    form, basis, count = scipy.linalg.schur(matrix, output="complex", sort=chosen)
    if count in (0, len(matrix)):
        return np.eye(len(matrix)) * bool(count)
    first, rest = slice(count), slice(count, None)
    link = scipy.linalg.solve_sylvester(form[first, first], -form[rest, rest], form[first, rest])
    return (basis[:, first] @ np.hstack([np.eye(count), link]) @ basis.conj().T).real


def _discrete(model: Model) -> Motion:
    """On the saddle path, y[t] = c lagged[t-1] + d once all future changes are summed."""
    rest = rest_of(model, throw=True, kinds=(VARIABLE,))
    saddle, point = rest.structure.part(Saddle), on_host(rest.point)
    system, factors = saddle.system, saddle.factors(point)
    if failed(factors.status):
        raise saddle_error(system, point, " With unit roots, the long run depends on the path.")
    if system.uses_steady_state:
        raise InputError(
            f"Unit roots leave the steady state of {model.name!r} open, but its equations use it. "
            "`multipliers` with permanent=True gives the effects along a path."
        )
    leads = frozenset((EXOGENOUS, lead) for lead in range(system.exogenous_lead + 1))
    program, triples = system.residual.partials(leads)
    slopes, shape = program(system.inputs_at(point))[:, 0], (system.size, len(point.exogenous))
    pushes = sum(Pattern.of(shape, entries).dense(slopes) for entries in triples.values())
    c, on_led, d = saddle.responses(factors.rule, point, pushes)
    d = d + on_led @ np.linalg.solve(np.eye(len(system.led)) - on_led[system.led], d[system.led])
    lagged, declared = system.lagged, slice(system.declared)
    a, units = c[lagged] - np.eye(len(lagged)), unit(system.extend(point))[lagged]
    return Motion(a, d[lagged], c[declared], d[declared], 0 * d[lagged], units)


def _continuous(model: Model) -> Motion:
    """A step moves the states through any derivative of the series, and the jumps follow."""
    layout, _, path, *_ = flow_of(model, throw=True)
    a, b, c, d = on_host(layout.space.at(path, np.float64(0), throw=True)[0])
    start = np.zeros(b[0].shape)
    for part in b[:0:-1]:
        start = a @ start + part
    if len(layout.jumps):
        unstable, identity = _projector(a, lambda root: root.real > MARGIN), np.eye(len(a))
        rest = -np.linalg.solve(a @ unstable + identity - unstable, unstable @ b[0])
        jumps = np.linalg.lstsq(unstable[:, layout.jumps], rest - unstable @ start)[0]
        start = start + identity[:, layout.jumps] @ jumps
    return Motion(a, b[0], c, d[0], start, unit(np.asarray(path.point.values))[layout.space.owners])
