"""All that is kept of the draws so far, apart from their paths."""

from typing import NamedTuple

import numpy as np

from macrodiff.montecarlo.quantiles import Frame, Histogram, merged
from macrodiff.montecarlo.tally import Tally
from macrodiff.runtime.staging import Array


class Failures(NamedTuple):
    """A row for each failed draw. With tracers there is a row for every draw, and no causes."""

    draw: Array
    period: Array
    status: Array
    cause: Array


class Effort(NamedTuple):
    draws: Array
    retried: Array
    iterations: Array
    truncation: Array
    """The largest estimate among the solved draws."""


class Totals(NamedTuple):
    frame: Frame
    tally: Tally
    histogram: Histogram | None
    failures: Failures
    effort: Effort

    def then(self, later: "Totals") -> "Totals":
        histogram = self.histogram
        if histogram is not None and later.histogram is not None:
            histogram = merged(histogram, later.histogram, self.frame)
        effort = Effort(*map(np.add, self.effort, later.effort))
        return Totals(
            self.frame,
            self.tally + later.tally,
            histogram,
            Failures(*map(np.append, self.failures, later.failures)),
            effort._replace(truncation=np.maximum(self.effort.truncation, later.effort.truncation)),
        )

    def flat(self) -> dict[str, np.ndarray]:
        """Under the names that a stored run uses. Events are numbered in alphabetical order."""
        arrays = {
            f"{part}_{name}": np.asarray(array)
            for part, fields in self._asdict().items()
            for name, array in (fields._asdict() if fields else {}).items()
            if name != "events"
        }
        arrays["failures_cause"] = arrays["failures_cause"].astype(str)
        events = sorted(self.tally.events.items())
        return arrays | {f"event_{number}": counts for number, (_, counts) in enumerate(events)}

    @classmethod
    def from_flat(cls, arrays: dict[str, np.ndarray], events: list[str]) -> "Totals":
        def fields(part: str, names: tuple[str, ...]) -> list[np.ndarray]:
            return [arrays[f"{part}_{name}"] for name in names]

        counts = {name: arrays[f"event_{number}"] for number, name in enumerate(sorted(events))}
        binned = "histogram_counts" in arrays
        failures = Failures(*fields("failures", Failures._fields))
        return cls(
            Frame(*fields("frame", Frame._fields)),
            Tally._make([*fields("tally", Tally._fields[:-1]), counts]),
            Histogram(*fields("histogram", Histogram._fields)) if binned else None,
            failures._replace(cause=failures.cause.astype(object)),
            Effort(*fields("effort", Effort._fields)),
        )
