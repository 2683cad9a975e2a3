"""Long-run multipliers: the lasting effects of permanent changes in exogenous series."""

import warnings
from collections.abc import Sequence

import equinox as eqx
import jax
import numpy as np

from macrodiff.errors import InputError, MacrodiffWarning, listing
from macrodiff.growth.stationary import path_of
from macrodiff.growth.trends import DATES, along_path
from macrodiff.linear.roots import check
from macrodiff.linear.spectrum import MARGIN
from macrodiff.model.blueprint import EXOGENOUS, VARIABLE
from macrodiff.model.model import Model, structure_of
from macrodiff.model.structure import Structure
from macrodiff.numerics.tolerance import unit
from macrodiff.policy.long_run_limit import path_limit
from macrodiff.policy.quadratic.plant import chosen
from macrodiff.policy.weights import names_of
from macrodiff.results.base import known, only_if_solved
from macrodiff.results.table import Table
from macrodiff.runtime.staging import Array, assign, detached, is_concrete, namespace, on_host
from macrodiff.steady.guess import baseline_guess
from macrodiff.steady.solution import Steady, solve_steady, steady_result


class LongRun(Table):
    """`table["y", "g"]`. It is infinite where a variable drifts for ever."""

    _notes: tuple[str, ...] = eqx.field(static=True, default=())

    def summary(self, most: int | None = 40) -> str:
        notes = list(self._notes)
        if (drifting := np.isinf(known(self._values, 2)).any(axis=1)).any():
            notes.append(
                f"These drift for ever: {listing(np.array(self._names.labels)[drifting])}."
            )
        return "\n".join([super().summary(most), *notes])


def long_run_multipliers(model: Model, exogenous: str | Sequence[str] | None = None) -> LongRun:
    """The exact derivative of each variable's long-run value in the level of each series.

    For y[t] = A y[t-1] + B x[t] that is (I - A)^-1 B. What trends is measured by its level at t = 0
    on the growth path. Where unit roots leave a level open, the multiplier is the limit of the
    linear path after a change that starts in period 1. That needs known values: under `jit` or
    `vmap` such a model gives NaN.

    Args:
        exogenous: The series; by default all, shocks included.
    """
    structure = structure_of(model)
    series, variables = structure.blueprint.exogenous, structure.blueprint.variables
    if not series.size:
        raise InputError(f"{model.name!r} has no series. elasticities gives parameters' effects.")
    columns = (
        np.arange(series.size) if exogenous is None else chosen(series, exogenous, "exogenous")
    )
    names = names_of([series.labels[at] for at in columns], "series")
    guess = baseline_guess(model)
    steady = solve_steady(structure, guess)
    steady_result(structure, steady, throw=True)
    notes, is_open = [], (detached(steady.held) >= 0).any()
    if is_concrete(detached(model)):
        roots, continuous = check(model), structure.blueprint.continuous
        is_open |= (abs(roots.roots.real if continuous else abs(roots.roots) - 1) < MARGIN).any()
        if roots.verdict != "unique" and not is_open:
            notes.append(f"The model is {roots.verdict}, so no path need lead to this long run.")
    if is_concrete(is_open) and is_open:
        if not is_concrete(model):
            raise InputError("With unit roots, long-run multipliers have no derivatives here.")
        values = path_limit(model, columns)
    else:

        def levels(change: Array) -> Array:
            moved = assign(guess.exogenous, columns, guess.exogenous[columns] + change)
            return solve_steady(structure, guess._replace(exogenous=moved)).point.values

        values = on_host(jax.jacfwd(levels)(np.zeros(len(columns))))
        values = only_if_solved(values, detached(steady.status) + is_open)
    if structure.blueprint.growth:
        unbalanced = _unbalancing(structure, on_host(detached(steady)), columns, detached(values))
        values = namespace(values, unbalanced).where(unbalanced, np.nan, values)
        if is_concrete(unbalanced) and unbalanced.any():
            labels = listing(np.array(names.labels)[unbalanced])
            notes.append(
                f"A lasting change in {labels} leaves no balanced growth path, so those have NaN. "
                "`multipliers` with permanent=True gives their effects along a path."
            )
    for note in notes:
        warnings.warn(note, MacrodiffWarning, stacklevel=2)
    if is_concrete(is_open) and is_open:
        notes.append("Unit roots leave levels open, so these are the limits of the paths.")
    return LongRun(variables, values, "long-run multiplier", names, tuple(notes))


def _unbalancing(structure: Structure, steady: Steady, columns: np.ndarray, values: Array) -> Array:
    """The series whose multipliers hold at t = 0 alone, as for a shock added to trending terms."""
    path, xp, gaps = path_of(structure, steady), namespace(steady, values), []
    finite = xp.isfinite(values)
    changes = {
        VARIABLE: xp.where(finite, values, 0.0),
        EXOGENOUS: np.eye(len(path.point.exogenous))[:, columns],
    }
    for date in DATES[[0, -1]]:
        slopes = along_path(structure).jacobians(path, np.asarray(date))
        moved = [
            (k, m) for (k, s), m in slopes.items() if not (s and structure.blueprint.continuous)
        ]
        own = sum(abs(matrix) for (kind, _), matrix in slopes.items() if kind == VARIABLE)
        size = sum(abs(matrix) @ abs(changes[kind]) for kind, matrix in moved)
        relative = abs(changes[VARIABLE] / unit(path.point.values)[:, None]).max(axis=0)
        size = size + 1e-6 * xp.outer(own @ unit(path.point.values), relative) + 1e-300
        gaps.append(sum(matrix @ changes[kind] for kind, matrix in moved) / size)
    return ((abs(gaps[0] - gaps[1]) > 1e-6) & (own @ ~finite == 0)).any(axis=0)
