"""Solve over more periods than are reported: a given number, or as many as it takes."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from macrodiff.errors import InputError, SolveError
from macrodiff.model.blueprint import MAX_PERIODS
from macrodiff.model.system import System
from macrodiff.numerics.newton import code
from macrodiff.numerics.tolerance import unit
from macrodiff.paths.scenario import Revision
from macrodiff.results.base import failed, only_if_solved
from macrodiff.results.path import Path
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import detached, is_concrete
from macrodiff.status import Status

AUTO = "auto"
SHORTEST = 25
"""Horizons are this times a power of two, so that different runs share compiled code."""
MAX_DOUBLINGS = 8
SETTLED = 100
"""The change that counts as none, as a multiple of `tol`."""


def opening(path: Path, rows: int, horizon: int) -> Path:
    """The first rows of a path that was solved over this horizon."""
    dated = ("_values", "_iterate", "_exogenous", "_times")
    cut = {name: getattr(path, name)[:rows] for name in dated if getattr(path, name) is not None}
    return dataclasses.replace(path, _horizon=horizon, **cut)


def last_date(system: System, revisions: Sequence[Revision] | None) -> int:
    """The last period in which the scenario, or else the model's own, changes anything."""
    if revisions is None:
        shocks = system.structure.blueprint.experiment.shocks
        return max((max(shock.last, shock.known_from) for shock in shocks), default=1)
    spans = [change.columns for r in revisions for change in (*r.shocks, *r.permanent, *r.params)]
    return max([span.stop or span.start + 1 for span in spans] + [revisions[-1].first + 1])


def settled_path(solve: Callable[[int], Path], least: int, tol: float, throw: bool) -> Path:
    """Double the horizon until the reported periods stop moving (Fair and Taylor's type III)."""
    horizon, before, changes = SHORTEST, None, []
    while horizon < 1.25 * least:
        horizon *= 2
    if 2 * horizon > MAX_PERIODS:
        raise InputError(f'horizon="auto" would need more than {MAX_PERIODS} periods.')
    while True:
        with stage(f"horizon {horizon}"):
            path = solve(horizon)
        values = detached(path._values)
        if not is_concrete(values):
            raise InputError(
                'horizon="auto" needs known values. Find it once outside jit and vmap, and pass '
                "horizon=path.horizon."
            )
        if failed(path.status):
            return path
        values = np.asarray(values)
        if before is not None:
            change = abs(values - before) / unit(values)
            changes.append(change.max())
            if changes[-1] <= SETTLED * tol:
                return path
            if _hopeless(changes) or 2 * horizon > MAX_PERIODS:
                return _unsettled(path, change, throw)
        horizon, before = 2 * horizon, values


def _hopeless(changes: list[float]) -> bool:
    """Whether the doublings are used up, or the last four have not halved the change."""
    return len(changes) == MAX_DOUBLINGS or (len(changes) > 4 and changes[-1] > changes[-5] / 2)


def _unsettled(path: Path, change: np.ndarray, throw: bool) -> Path:
    status = code(Status.NOT_CONVERGED)
    path = dataclasses.replace(path, status=status, _values=only_if_solved(path._values, status))
    if not throw:
        return path
    row, variable = np.unravel_index(change.argmax(), change.shape)
    raise SolveError(
        f"The path of {path._title!r} does not settle as the horizon grows. From "
        f"{path.horizon // 2} periods to {path.horizon}, {path._names.labels[variable]} still "
        f"moves by {change.max():.3g} at t = {path.times[row]:g}. Look for a root near one with "
        "check, or try another terminal condition or a larger tol.",
        Status.NOT_CONVERGED,
        detached(path).last_iterate,
    )
