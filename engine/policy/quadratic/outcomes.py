"""The results of the linear methods: a rule, and the path that it gives."""

from collections.abc import Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from macrodiff.policy.quadratic.gains import Course, Gains, respond
from macrodiff.policy.quadratic.plant import Form, Plant
from macrodiff.policy.quadratic.problem import Loss, Outlook, weighted_positions
from macrodiff.policy.quadratic.spans import in_period
from macrodiff.policy.weights import names_of
from macrodiff.results.base import Solved, known, only_if_solved
from macrodiff.results.path import METHODS, Path
from macrodiff.results.table import Table
from macrodiff.results.text import format_table
from macrodiff.runtime.staging import Array, namespace


class Ruled(Solved):
    """A `rule` in deviations, and a `path` in levels, which indexing by name reads."""

    path: Path
    rule: Table
    iterations: Array

    @property
    def status(self) -> Array:
        return self.path.status

    def __getitem__(self, name: str) -> jax.Array:
        return self.path[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def keys(self) -> list[str]:
        return self.path.keys()

    def to_pandas(self) -> Any:
        """The path, with a column for each variable and series."""
        return self.path.to_pandas(exogenous=True)

    def plot(self, variables: str | Sequence[str] | None = None) -> Any:
        return self.path.plot(variables)

    def summary(self, most: int | None = 40) -> str:
        return f"{self.path.summary(most)}\n\n{self.rule.summary(most)}"


class Policy(Ruled):
    """u[t] = `feedback`[t-1] s[t-1] + `tracking`[t-1], in deviations from the steady state.

    u holds the `instruments` and s the `states`. `rule` is the feedback of period 1 by name,
    followed by the response to a surprise in each series.
    """

    loss: Array
    """Over the periods of the path."""
    tracking: Array
    _feedback: Array
    instruments: tuple[str, ...] = eqx.field(static=True)
    states: tuple[str, ...] = eqx.field(static=True)
    _shown: tuple[str, ...] = eqx.field(static=True)

    @property
    def feedback(self) -> Array:
        shape = (*self.tracking.shape, len(self.states))
        return namespace(self._feedback).broadcast_to(self._feedback, shape)

    def plot(self, variables: str | Sequence[str] | None = None) -> Any:
        """A matplotlib figure; by default of the instruments and all that has a weight."""
        return self.path.plot(variables or self._shown[:16])

    def summary(self, most: int | None = 40) -> str:
        heading, first = f"Loss {known(self.loss, 0):.7g}.", range(min(self.path.periods, 6))
        moves = np.array([self[name] for name in self.instruments])[:, first]
        columns = [f"t={period + 1}" for period in first]
        table = format_table("instrument", self.instruments, columns, moves, most)
        return f"{super().summary(most)}\n\n{table}\n\n{heading}"


def path_of(plant: Plant, outlook: Outlook, values: Array, status: Array, title: str) -> Path:
    """`values` are the deviations of w."""
    shown, count = plant.variables.size, len(plant.states)
    levels = values[:, :shown] + plant.level[:shown]
    placed = np.eye(plant.series.size)[plant.controls[: values.shape[1] - count]]
    series = outlook.series[:-1] + values[:, count:] @ placed + plant.series_level
    return Path(
        plant.variables,
        only_if_solved(levels, status),
        status=status,
        iterations=np.int32(0),
        residual=np.float64(0),
        _method=np.int32(METHODS.index("first_order")),
        _iterate=levels,
        _initial=(outlook.initial + plant.level)[:shown],
        _exogenous=only_if_solved(series, status),
        _exogenous_names=plant.series,
        _title=f"{plant.name}: {title}",
    )


def policy_of(
    plant: Plant,
    form: Form,
    loss: Loss,
    outlook: Outlook,
    solved: tuple[Gains, Course, Array],
    iterations: Array,
    title: str,
    weights: Any,
) -> Policy:
    gains, course, status = solved
    first, others = in_period(gains, 0), plant.others
    nothing = np.zeros((len(form.lagged) + len(form.led), len(others)))
    surprise = respond(form, loss, first, nothing, form.on_series[:, others], 0.0)[0]
    rule = namespace(first, surprise).hstack([first.feedback, surprise])
    columns = names_of(
        [*plant.past, *(plant.series.labels[at] for at in others)], "state or series"
    )
    weighted = np.array(plant.labels)[weighted_positions(names_of(plant.labels, ""), weights)]
    shown = [label for label in weighted.tolist() if label in plant.variables]
    return Policy(
        path_of(plant, outlook, course.values, status, title),
        Table(
            names_of(plant.instruments, "instrument"), only_if_solved(rule, status), "rule", columns
        ),
        iterations,
        only_if_solved(loss.of(course.values), status),
        only_if_solved(course.tracking, status),
        only_if_solved(gains.feedback, status),
        plant.instruments,
        plant.past,
        (*shown, *plant.instruments),
    )
