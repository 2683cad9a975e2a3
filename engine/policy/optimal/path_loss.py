"""The quadratic loss of a path."""

from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import InputError, SolveError, listing
from macrodiff.growth.stationary import path_of
from macrodiff.model.model import structure_of
from macrodiff.policy.optimal.plans import Plans
from macrodiff.policy.quadratic.problem import discount_factor, target_changes
from macrodiff.policy.weights import names_of, weight_matrix
from macrodiff.results.base import failed
from macrodiff.results.path import Path
from macrodiff.steady.guess import baseline_guess
from macrodiff.steady.solution import solve_steady, steady_result


class Quadratic(NamedTuple):
    """Half the discounted sum of weighted squares of the gaps from `targets`, and of the changes.

    Arrays have a row a period, and a column for each of `columns` among the variables and series.
    """

    columns: np.ndarray
    labels: np.ndarray
    weights: np.ndarray
    change_weights: np.ndarray
    discounts: np.ndarray
    targets: np.ndarray
    usual_changes: np.ndarray
    """Those of the growth path. The first row also holds the values of period 0."""

    def with_slope(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        chosen, slope = values[:, self.columns], np.zeros(values.shape)
        gaps, changes = chosen - self.targets, _changes(chosen) - self.usual_changes
        on_gaps, on_changes = self._weighted(gaps, changes)
        slope[:, self.columns] = on_gaps - np.diff(on_changes, axis=0, append=0)
        return float((gaps * on_gaps + changes * on_changes).sum() / 2), slope

    def curvature(self, responses: np.ndarray) -> np.ndarray:
        """Gauss and Newton's, from the responses of `columns` to each unknown."""
        parts = responses, _changes(responses)
        left, right = (
            np.hstack([part.reshape(len(responses), -1) for part in pair])
            for pair in (parts, self._weighted(*parts))
        )
        return left @ right.T

    def _weighted(self, gaps: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        discounts = self.discounts[:, None]
        return discounts * gaps @ self.weights, discounts * changes @ self.change_weights


def _changes(values: np.ndarray) -> np.ndarray:
    return np.diff(values, axis=-2, prepend=0)


def quadratic(
    plans: Plans, start: Path, weights: Any, change_weights: Any, targets: Any, discount: Any
) -> Quadratic:
    variables, periods = structure_of(plans.model).blueprint.variables, plans.periods
    labels = [*variables.labels, *plans.names.labels]
    on_levels, on_changes = (
        np.zeros((len(labels),) * 2) if given is None else weight_matrix(given, labels, what)
        for given, what in ((weights, "weights"), (change_weights, "change_weights"))
    )
    used = np.flatnonzero(on_levels.diagonal() + on_changes.diagonal())
    if not len(used):
        raise InputError("All the weights are zero, so every plan is as good as any other.")
    columns = np.concatenate([np.arange(variables.size), variables.size + plans.columns])
    desired = np.full((len(labels), periods), np.nan)
    for rows, span, values in target_changes(names_of(labels, "target"), weights, targets, periods):
        desired[rows, span] = values
    desired[on_levels.diagonal() == 0] = 0
    missing = np.isnan(desired)
    usual = _baseline(plans, np.array(labels)[missing.any(axis=1)])[:, columns]
    before = np.concatenate([start._initial, plans.before()])
    if (unknown := np.isnan(before) & (on_changes.diagonal() > 0)).any():
        raise InputError(
            f"change_weights needs a history for {listing(np.array(labels)[unknown])}."
        )
    usual_changes = np.diff(usual, axis=0)
    usual_changes[0] += np.nan_to_num(before)
    return Quadratic(
        columns[used],
        np.array(labels)[used],
        on_levels[np.ix_(used, used)],
        on_changes[np.ix_(used, used)],
        float(discount_factor(discount)) ** np.arange(periods),
        np.where(missing.T, usual[1:], desired.T)[:, used],
        usual_changes[:, used],
    )


def _baseline(plans: Plans, untargeted: np.ndarray) -> np.ndarray:
    """The steady state or growth path of all variables and series, from period 0."""
    structure = structure_of(plans.model)
    steady = solve_steady(structure, baseline_guess(plans.model))
    needed = [label for label in untargeted if label in structure.blueprint.variables]
    try:
        steady_result(structure, steady, throw=bool(needed))
    except SolveError as error:
        error.args = (f"{listing(needed)} needs a target, or a steady state. {error.args[0]}",)
        raise
    point, *rates = path_of(structure, steady)
    dates = np.arange(plans.periods + 1)[:, None]
    path = np.concatenate([point.values, point.exogenous]) * np.exp(np.concatenate(rates) * dates)
    if failed(steady.status):
        path[:, : len(point.values)] = 0
    return path
