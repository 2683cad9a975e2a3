"""A number for each output and parameter."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx

from macrodiff.model.names import Names
from macrodiff.results.base import known
from macrodiff.results.table import Table
from macrodiff.results.text import format_table
from macrodiff.sensitivity.estimators import Measure
from macrodiff.sensitivity.outputs import Outputs
from macrodiff.sensitivity.reports import shown_positions


class Effects(Table):
    """`table["k", "alpha"]`. For a path that is an array over periods."""

    _heading: str = eqx.field(static=True, default="")

    def to_pandas(self) -> Any:
        """A DataFrame with a row an output and a column a parameter."""
        return super().to_pandas().rename_axis(index="output", columns="parameter")

    def summary(self, most: int | None = 40) -> str:
        outputs, params = self._axes
        shown, values = shown_positions(outputs), known(self._values, 2)
        labels = [outputs.labels[at] for at in shown]
        table = format_table("output", labels, params.labels[:most], values[shown, :most], most)
        return f"{self._heading}\n{table}"

    def plot(self, variables: str | Sequence[str] | None = None) -> Any:
        """A matplotlib figure with a panel an output: bars, or for a path a line a parameter."""
        from macrodiff.sensitivity.effect_charts import draw_effects

        series = {self._title: Measure(known(self._values, 2))}
        return draw_effects(self._heading.partition(". ")[0], *self._axes, series, variables)

    @property
    def _axes(self) -> tuple[Outputs, Names]:
        assert isinstance(self._names, Outputs) and self._columns is not None
        return self._names, self._columns
