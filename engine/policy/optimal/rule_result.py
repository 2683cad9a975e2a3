"""The result of `optimal_rule`."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import numpy as np

from macrodiff.errors import listing
from macrodiff.model.model import Model
from macrodiff.model.names import Names
from macrodiff.results.base import Solved, status_note
from macrodiff.results.text import format_table
from macrodiff.status import Status

COLUMNS = ("start", "value", "lower", "upper", "gradient")


class OptimalRule(Solved):
    """The best coefficients that were found: `rule["phi"]`."""

    model: Model
    loss: float
    initial_loss: float
    verdict: str = eqx.field(static=True)
    """Where the optimum lies: "interior", "bound", "edge" of determinacy, or "infinity"."""
    status: Status
    iterations: int
    optimality: float
    """The largest elasticity of the loss in a coefficient that is free to lower it."""
    _names: Names = eqx.field(static=True)
    _table: np.ndarray
    _runaway: tuple[str, ...] = eqx.field(static=True)

    @property
    def params(self) -> dict[str, Any]:
        return {name: self[name] for name in self._names}

    @property
    def at_bound(self) -> tuple[str, ...]:
        _, value, lower, upper, _ = self._table.T
        return tuple(np.array(self._names.labels)[(value <= lower) | (value >= upper)].tolist())

    def __getitem__(self, name: str) -> Any:
        return self._names.take(self._table[:, 1].copy(), name)[()]

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def keys(self) -> list[str]:
        return list(self._names)

    def to_pandas(self) -> Any:
        """A DataFrame with a row a coefficient: its start, value, bounds and gradient."""
        import pandas as pd

        index = pd.Index(self._names.labels, name="parameter")
        return pd.DataFrame(self._table, index, list(COLUMNS), copy=True)

    def summary(self, most: int | None = 40) -> str:
        heading = (
            f"Optimal rule for {self.model.name}. Loss {self.loss:.6g}, from "
            f"{self.initial_loss:.6g}, after {self.iterations} steps."
        )
        table = format_table("parameter", self._names.labels, COLUMNS, self._table, most)
        lines = [heading + status_note(np.asarray(self.status)), table, self._caveat()]
        lines += [f"At a bound: {listing(self.at_bound)}."] * bool(self.at_bound)
        return "\n".join(filter(None, lines))

    def _caveat(self) -> str:
        if self.verdict == "infinity":
            return (
                f"The optimum lies at infinity: the loss keeps falling with the size of "
                f"{listing(self._runaway)}. Give bounds, or put a weight on the instrument."
            )
        if self.verdict == "edge":
            return (
                "The optimum lies at the edge of determinacy: a slightly different rule leaves the "
                "model without a unique stable solution. Give bounds to keep a margin."
            )
        return ""
