"""Policy frontiers: what steadying one variable costs in another."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from macrodiff.errors import InputError, SolveError
from macrodiff.model.arguments import by_name, numbers, one_of, whole_number
from macrodiff.model.model import Model
from macrodiff.numerics.dense import in_whole_batches
from macrodiff.policy.quadratic.discretion import ITERATION, judged_equilibrium, solve_discretion
from macrodiff.policy.quadratic.problem import any_given, check_reach, loss_of, outlook_of
from macrodiff.policy.quadratic.systems import LinearSystem, plant_of
from macrodiff.policy.quadratic.tracking import COPIES, check_horizon, judged, solve_tracking
from macrodiff.policy.weights import names_of, weight_matrix
from macrodiff.results.base import Named, Solved, known, only_if_solved
from macrodiff.results.text import format_table
from macrodiff.runtime.staging import Array, detached, is_concrete, namespace

MAX_POINTS = 10_000
UNCOMPILED = 200
"""Up to so many points with known values, NumPy finishes before a batch would have compiled."""


class Frontier(Named, Solved):
    """For each variable and instrument, the root of its sum of squared deviations at each point."""

    shares: Array
    """How far the weight has moved from the first variable to the second."""
    loss: Array
    status: Array
    between: tuple[str, str] = eqx.field(static=True)

    def to_pandas(self) -> Any:
        """A DataFrame with a row a point."""
        import pandas as pd

        index = pd.Index(known(self.shares, 1), name="share")
        return pd.DataFrame(known(self._values, 2), index, list(self._names.labels), copy=True)

    def summary(self, most: int | None = 40) -> str:
        shares = [f"{share:.4g}" for share in known(self.shares, 1)]
        values = np.transpose([*(self[name] for name in self.between), self.loss])
        table = format_table(
            f"share of {self.between[1]}", shares, [*self.between, "loss"], values, most
        )
        failures = int((~np.asarray(self.converged)).sum())
        note = f" {failures} points FAILED." * (failures > 0)
        return f"Policy frontier, in roots of sums of squares.{note}\n{table}"

    def plot(self) -> Any:
        """A matplotlib figure of the second variable against the first, marked with the shares."""
        from macrodiff.results.charts import subplots

        order = np.argsort(known(self.shares, 1))
        points = np.transpose([self[name] for name in self.between])[order]
        figure, axes = subplots(figsize=(5.2, 4.4), layout="constrained")
        axes.plot(*points.T, marker="o" if len(points) <= 30 else "")
        for at in np.unique(np.linspace(0, len(points) - 1, 6).round().astype(int)):
            label = f"{self.shares[order[at]]:.0%}"
            axes.annotate(label, points[at], (5, 5), textcoords="offset points")
        axes.set_xlabel(f"{self.between[0]}: root of the sum of squares", parse_math=False)
        axes.set_ylabel(f"{self.between[1]}: root of the sum of squares", parse_math=False)
        axes.set_title(f"Frontier, by the share of weight on {self.between[1]}", parse_math=False)
        axes.margins(0.1)
        axes.ticklabel_format(useOffset=False)
        axes.spines[["top", "right"]].set_visible(False)
        return figure


def frontier(
    model: Model | LinearSystem,
    instruments: str | Sequence[str] | None = None,
    *,
    between: Mapping[str, Any],
    weights: Mapping[Any, Any] | None = None,
    points: Any = 11,
    periods: int = 40,
    targets: Mapping[str, Any] | None = None,
    discount: Any = 1.0,
    history: Mapping[str, Any] | None = None,
    shocks: Mapping[str, Any] | None = None,
    permanent: Mapping[str, Any] | None = None,
    infinite: bool = False,
    method: str = "track",
    throw: bool = True,
) -> Frontier:
    """Move the weight from one variable to another, and measure both under each optimal policy.

    The measure is the root of the discounted sum of squared deviations from the targets. It counts
    period 0 too, like period 1, since the disturbance may be a `history`.

    Args:
        between: Two names, each with the weight that it has at its own end of the frontier.
        weights: The weights that every point has besides.
        points: How many, or the second variable's shares, from 0 to 1.
        method: "track" or "time_consistent". For the other arguments, see those.
    """
    plant, ends = plant_of(model, instruments, throw), by_name(between, "between")
    names = names_of(plant.labels, "variable")
    if len(ends) != 2 or any(not isinstance(name, str) or names.locate(name)[1] for name in ends):
        raise InputError(
            'between needs two scalars with their weights, as in {"y": 1, "pi[0]": 1}.'
        )
    tracks = one_of(method, "method", ("track", "time_consistent")) == "track"
    shares, others = _shares(points), by_name(weights, "weights")
    outlook = outlook_of(
        plant, periods, history, shocks, permanent, COPIES * (not infinite) * tracks
    )
    common = loss_of(plant, outlook, ends | others, targets, discount)
    if not any_given(history, shocks, permanent, targets):
        raise InputError("A frontier needs a disturbance: give history, shocks or targets.")
    first, second = (weight_matrix({name: ends[name]}, plant.labels, "weights") for name in ends)
    fixed = weight_matrix(others, plant.labels, "weights") if others else 0.0
    form, lasting = plant.form(any_origin=not tracks), any_given(targets, permanent)
    check_reach(plant, form, first + second + fixed, by_expectations=not tracks)
    check_horizon(form, infinite or not tracks, permanent)
    xp = namespace(form, common, outlook, first, second, fixed, shares)

    def point(share: Array, throw: bool = False) -> tuple[Array, Array, Array]:
        loss = common._replace(weights=fixed + (1 - share) * first + share * second)
        if tracks:
            solved = solve_tracking(bool(infinite), lasting, form, loss, outlook)
            _, course, status = judged(plant, form, loss, solved, throw)
        else:
            found = solve_discretion(True, lasting, form, loss, outlook, ITERATION)
            _, course, status = judged_equilibrium(plant, form, loss, found, throw)
        count = len(plant.states)
        start = namespace(outlook).pad(outlook.initial, (0, len(plant.controls)))
        squares = loss.discount ** np.arange(periods) @ (course.values - loss.targets) ** 2
        squares += (np.arange(len(start)) < count) * (start - loss.targets[0]) ** 2
        moved = squares != 0  # The root has no derivative at zero.
        roots = namespace(squares).where(moved, squares, 1.0) ** 0.5 * moved
        return only_if_solved(roots, status), only_if_solved(loss.of(course.values), status), status

    if xp is np and len(shares) <= UNCOMPILED:
        sizes, losses, status = map(np.array, zip(*map(point, shares), strict=True))
    else:
        width = len(form.lagged) + len(form.led)
        sizes, losses, status = in_whole_batches(point, width, jax.numpy.asarray(shares))
    if throw and is_concrete(detached(status)):
        for share in np.asarray(detached(shares))[np.asarray(detached(status)) != 0][:1]:
            try:
                point(share, throw=True)
            except SolveError as error:
                where = f"With a share of {share:.4g} on {list(ends)[1]}"
                raise SolveError(f"{where}: {error}", error.status) from None
    return Frontier(names, sizes, shares, losses, status, (*ends,))  # type: ignore[arg-type]


def _shares(points: Any) -> Array:
    if not np.ndim(points):
        return np.linspace(0, 1, whole_number(points, "points", 2, MAX_POINTS))
    shares = numbers(points, "points")
    outside = is_concrete(shares) and ((shares < 0) | (shares > 1)).any()
    if shares.ndim != 1 or not 0 < len(shares) <= MAX_POINTS or outside:
        raise InputError(f"points must be a count, or 1 to {MAX_POINTS} shares from 0 to 1.")
    return shares
