"""How far a path depends on its terminal condition and its horizon."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from macrodiff.errors import InputError, SolveError
from macrodiff.model.arguments import one_of, whole_number
from macrodiff.model.blueprint import MAX_PERIODS
from macrodiff.model.model import Model, structure_of
from macrodiff.model.names import Names
from macrodiff.model.system import System
from macrodiff.numerics.tolerance import unit
from macrodiff.paths.ending import STEADY_STATE
from macrodiff.paths.horizon import AUTO
from macrodiff.paths.problem import GROWTH, LEVEL, SADDLE
from macrodiff.paths.simulation import SCENARIO, simulate
from macrodiff.results.base import Named, known, pick
from macrodiff.results.path import Path
from macrodiff.results.table import Table
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import Array
from macrodiff.steady.solution import steady_state

OLD = "old_steady_state"
CONDITIONS = (SADDLE, STEADY_STATE, LEVEL, GROWTH, OLD)
"""In the order of their claim to give the reference path."""


class TerminalReport(Named):
    """Each case's path less the reference. `report["c"]` has axes terminal, horizon and period,
    and `report["c", "constant_level"]` the last two. A case that failed holds NaN."""

    reference: Path
    reference_terminal: str = eqx.field(static=True)
    terminals: tuple[str, ...] = eqx.field(static=True)
    horizons: tuple[int, ...] = eqx.field(static=True)
    threshold: float = eqx.field(static=True)
    _failures: tuple[tuple[tuple[str, int], str], ...] = eqx.field(static=True)

    def __getitem__(self, key: str | tuple[str, str]) -> jax.Array:
        name, terminal = key if isinstance(key, tuple) else (key, None)
        if terminal is None:
            return pick(self._names, self._values, name)
        row = self.terminals.index(one_of(terminal, "terminal condition", self.terminals))
        return pick(self._names, self._values[row], name)

    @property
    def failures(self) -> dict[tuple[str, int], str]:
        """Why a case has no path, by (terminal, horizon)."""
        return dict(self._failures)

    @property
    def largest(self) -> Table:
        """By terminal and horizon, the largest error, relative to the larger of the value and 1."""
        return self._table(self._relative().max(axis=(2, 3)), "largest error")

    @property
    def reliable(self) -> Table:
        """By terminal and horizon, how many opening periods have errors within `threshold`."""
        within = self._relative().max(axis=3) <= self.threshold
        return self._table(within.cumprod(axis=2).sum(axis=2), "reliable periods")

    def to_pandas(self) -> Any:
        """The errors, with a row a (terminal, horizon, period) and a column a variable."""
        import pandas as pd

        levels = [self.terminals, self.horizons, self.reference.times]
        index = pd.MultiIndex.from_product(levels, names=["terminal", "horizon", "period"])
        values = known(self._values, 4).reshape(len(index), -1)
        return pd.DataFrame(values, index, list(self._names.labels), copy=True)

    def summary(self, most: int | None = 10) -> str:
        """`most` limits the variables listed, which are those with the largest errors."""
        path, order = self.reference, self._most_exposed()
        labels = Names.of_scalars("variable", [self._names.labels[at] for at in order])
        by_variable = self._relative()[:, 0].max(axis=1).T[order]
        columns = Names.of_scalars("terminal", self.terminals)
        parts = [
            f"{path._title}, periods 1 to {path.periods}, against {self.reference_terminal} over "
            f"{path.horizon} periods. Columns are horizons. Errors are relative to the larger of "
            f"the value and 1, and a period is reliable up to {self.threshold:g}.",
            self.largest.summary(None),
            self.reliable.summary(None),
            Table(labels, by_variable, f"at horizon {self.horizons[0]}", columns).summary(most),
            *(f"{name} over {length} periods: {why}" for (name, length), why in self._failures),
        ]
        return "\n\n".join(parts)

    def plot(self, variables: str | Sequence[str] | None = None) -> Any:
        """The size of the errors by period, with a panel a variable; by default the worst four."""
        from macrodiff.paths.terminal_chart import draw_errors

        labels = self._names.labels
        names = [variables] if isinstance(variables, str) else variables
        chosen = [at for name in names or () for at in self._names.positions(name).ravel()]
        errors = {labels[at]: self._values[..., at] for at in chosen or self._most_exposed()[:4]}
        return draw_errors(errors, self.terminals, self.horizons, self.reference._title)

    def _relative(self) -> np.ndarray:
        return abs(known(self._values, 4)) / unit(np.asarray(self.reference._values))

    def _most_exposed(self) -> list[int]:
        worst = np.nan_to_num(self._relative()).max(axis=(0, 1, 2))
        return np.argsort(-worst, kind="stable").tolist()

    def _table(self, values: Array, title: str) -> Table:
        rows = Names.of_scalars("terminal", self.terminals)
        return Table(rows, values, title, Names.of_scalars("horizon", map(str, self.horizons)))


def terminal_report(
    model: Model,
    periods: int | None = None,
    *,
    terminals: Sequence[str] | Mapping[str, Any] | None = None,
    horizons: Sequence[int] | None = None,
    threshold: float = 1e-6,
    **scenario: Any,
) -> TerminalReport:
    """Solve a scenario under each terminal condition and horizon, and compare its first `periods`
    with a reference: the path with `horizon="auto"` under the first condition that gives one.

    Args:
        terminals: Names of conditions, or by label anything that `simulate` takes as `terminal`.
            By default "saddle_path", "steady_state", "constant_level", "constant_growth" and
            "old_steady_state", which ignores any permanent change.
        horizons: By default `periods` and twice that.
        threshold: The largest error of a reliable period, relative to the larger of a value and 1.
        scenario: Other arguments of `simulate`.
    """
    structure = structure_of(model)
    blueprint = structure.blueprint
    if len(structure.part(System).led) == 0:
        raise InputError(f"Model {model.name!r} has no leads, so no terminal condition affects it.")
    for name in scenario:
        one_of(name, "argument", (*SCENARIO, "guess", "method", "tol", "max_iterations"))
    if not isinstance(threshold, int | float) or not threshold > 0:
        raise InputError(f"threshold must be a positive number, not {threshold!r}.")
    if periods is None:
        periods = blueprint.simulate_defaults.get("periods", blueprint.experiment.periods)
    periods = whole_number(periods, "periods", 1, MAX_PERIODS)
    lengths = np.ravel([periods, 2 * periods] if horizons is None else horizons).tolist()
    lengths = sorted({whole_number(each, "A horizon", periods, MAX_PERIODS) for each in lengths})
    conditions = _conditions(terminals)
    if not lengths or not conditions:
        raise InputError("The report needs at least one terminal condition and one horizon.")

    def solve(label: str, horizon: int | str) -> Path:
        terminal = conditions[label]
        if isinstance(terminal, str) and terminal == OLD:
            terminal = _old_values(model, horizon)
        with stage(f"{label}, horizon {horizon}"):
            return simulate(model, periods, terminal=terminal, horizon=horizon, **scenario)

    label, reference = _reference(solve, list(conditions))
    exact = known(reference._values, 2)
    errors, failures = np.full((len(conditions), len(lengths), *exact.shape), np.nan), []
    for row, column in np.ndindex(errors.shape[:2]):
        case = list(conditions)[row], lengths[column]
        try:
            errors[row, column] = np.asarray(solve(*case)._values) - exact
        except SolveError as error:
            failures.append((case, str(error)))
    return TerminalReport(
        blueprint.variables, errors, reference, label, tuple(conditions), tuple(lengths),
        float(threshold), tuple(failures),
    )  # fmt: skip


def _conditions(terminals: Any) -> dict[str, Any]:
    if hasattr(terminals, "keys"):
        return {str(label): terminals[label] for label in terminals}
    names = CONDITIONS if terminals is None else np.ravel(terminals).tolist()
    return {one_of(name, "terminal condition", CONDITIONS): name for name in names}


def _old_values(model: Model, horizon: int | str) -> dict[str, Any]:
    """The steady state before any change, or its growth path just after the horizon."""
    old = steady_state(model)
    if not structure_of(model).blueprint.growth:
        return dict(old.items())
    if isinstance(horizon, str):
        raise InputError(f"With growth, {OLD} cannot give the reference. List another one first.")
    return {name: old[name] * np.exp((horizon + 1) * old.growth[name]) for name in old}


def _reference(solve: Callable[[str, str], Path], labels: list[str]) -> tuple[str, Path]:
    """If no condition gives a path, the error is the first one's."""
    try:
        return labels[0], solve(labels[0], AUTO)
    except SolveError as error:
        if rest := [label for label in labels[1:] if label != OLD]:
            with contextlib.suppress(SolveError):
                return _reference(solve, rest)
        raise error
