"""The result of `control_under_uncertainty`."""

from typing import Any

import numpy as np

from macrodiff.model.names import Names
from macrodiff.results.base import Named, Solved, known, only_if_solved, status_note
from macrodiff.results.path import Path
from macrodiff.results.table import Table
from macrodiff.runtime.staging import Array, namespace

POLICIES = {"ce": "certainty equivalence", "olf": "open-loop feedback"}
TIE = 1e-10
"""Losses this close, in relative terms, count as half a win for each policy."""


class Comparison(Named, Solved):
    """`result["ce"]` and `result["olf"]` hold each draw's loss under the two policies."""

    status: Array
    plans: dict[str, Path]
    """Each policy's path if its estimates are right, with no noise and no learning."""
    plan_losses: dict[str, Array]

    @property
    def statistics(self) -> Table:
        """The `mean` and Monte Carlo `stderr` of `ce`, `olf`, their `difference` and `olf_wins`."""
        xp = namespace(self._values)
        ce, olf = self._values[..., 0], self._values[..., 1]
        wins = xp.where(abs(ce - olf) <= TIE * ce, 0.5, 1.0 * (olf < ce))
        rows = xp.stack([ce, olf, ce - olf, only_if_solved(wins.T, self.status).T], axis=-2)
        errors = rows.std(axis=-1, ddof=1) / np.sqrt(rows.shape[-1])
        return Table(
            Names.of_scalars("statistic", [*POLICIES, "difference", "olf_wins"]),
            xp.stack([rows.mean(axis=-1), errors], axis=-1),
            "statistic",
            Names.of_scalars("column", ["mean", "stderr"]),
        )

    def to_pandas(self) -> Any:
        """A DataFrame of the losses, with a row a draw."""
        import pandas as pd

        losses = known(self._values, 2)
        return pd.DataFrame(losses, pd.RangeIndex(len(losses), name="draw"), [*POLICIES], copy=True)

    def summary(self) -> str:
        heading = f"Losses under {' and '.join(POLICIES.values())}, {len(known(self._values, 2))}"
        return f"{heading} draws.{status_note(self.status)}\n{self.statistics.summary()}"

    def plot(self) -> Any:
        """A matplotlib histogram of what open-loop feedback saves in each draw."""
        from macrodiff.results.charts import subplots

        saved = known(self._values, 2) @ [1, -1]
        figure, axes = subplots(figsize=(5.6, 3.8), layout="constrained")
        axes.hist(saved[np.isfinite(saved)], bins=60)
        axes.axvline(0, color="black", linewidth=0.8)
        share = self.statistics["olf_wins", "mean"]
        axes.set_title(f"Open-loop feedback wins {share:.0%} of {len(saved)} draws")
        axes.set_xlabel("loss saved against certainty equivalence")
        axes.set_ylabel("draws")
        axes.spines[["top", "right"]].set_visible(False)
        return figure
