"""The result of `optimal_path`."""

from collections.abc import Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from macrodiff.model.names import Names
from macrodiff.results.base import Solved, status_note
from macrodiff.results.path import Path
from macrodiff.results.text import format_table
from macrodiff.status import Status


class OptimalPath(Solved):
    """The variables and instruments under the best plan: `result["y"][0]` is period 1."""

    path: Path
    loss: float
    initial_loss: float
    """That of the starting plan, which by default leaves the instruments at their baseline."""
    status: Status
    iterations: int
    optimality: float
    """The largest entry of the projected gradient, relative to the loss and its curvature."""
    _names: Names = eqx.field(static=True)
    _plan: np.ndarray
    _bound: np.ndarray

    @property
    def instruments(self) -> dict[str, np.ndarray]:
        """The plan, in the form of the `shocks` of `simulate`."""
        return {name: self._names.take(self._plan.copy(), name) for name in self._names}

    @property
    def at_bound(self) -> dict[str, tuple[int, ...]]:
        """The periods in which each instrument is at a bound."""
        periods = (tuple((np.flatnonzero(column) + 1).tolist()) for column in self._bound.T)
        return dict(zip(self._names.labels, periods, strict=True))

    def __getitem__(self, name: str) -> jax.Array:
        return self.path[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def keys(self) -> list[str]:
        return [*self.path, *self._names]

    def to_pandas(self) -> Any:
        """A DataFrame with a row a period, and a column for each variable and instrument."""
        frame = self.path.to_pandas(exogenous=True)
        return frame[[*self.path._names.labels, *self._names.labels]]

    def plot(self, variables: str | Sequence[str] | None = None) -> Any:
        """A matplotlib figure; by default the instruments and the variables that move most."""
        instruments = list(self._names)[:6]
        return self.path.plot(
            variables or instruments + self.path._most_moved(12 - len(instruments))
        )

    def summary(self, most: int | None = 40) -> str:
        frame, count = self.to_pandas(), len(self._names.labels)
        labels, values = np.roll(frame.columns, count), np.roll(frame.to_numpy(), count, axis=1)
        shown = sorted({min(t, len(frame)) for t in (1, 2, 3, 5, 10, 20, len(frame))})
        lines = [
            f"Optimal plan for {self.path._title}, {len(frame)} periods. Loss {self.loss:.6g}, "
            f"from {self.initial_loss:.6g}, after {self.iterations} steps."
            + status_note(np.asarray(self.status)),
            format_table(
                "name", [*labels], [f"t={t}" for t in shown], values[np.array(shown) - 1].T, most
            ),
        ]
        for label, periods in self.at_bound.items():
            lines += [f"{label} is at a bound in {len(periods)} of the periods."] * bool(periods)
        return "\n".join(lines)
