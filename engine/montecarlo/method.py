"""What the ways of simulating have in common."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from macrodiff.model.model import Model
from macrodiff.montecarlo.setting import Setting
from macrodiff.montecarlo.tiles import Reached, Task


class Plan(NamedTuple):
    """What a method is told of a run."""

    most_lanes: int
    periods: int  # With the burn-in.
    shocked: np.ndarray  # Positions of exogenous series.
    kept: np.ndarray  # Positions of variables.
    own_settings: bool  # Whether each draw has its own parameters.
    tol: float


class Pilot(NamedTuple):
    """A few known draws. Under `jit`, the model has its default parameters."""

    model: Model
    setting: Setting | None
    shocks: np.ndarray | None
    """Like `setting`, None if it depends on tracers."""


class Solved(NamedTuple):
    reached: Reached
    causes: dict[int, str]
    """Why draws failed, by their place in the task."""
    retried: np.ndarray
    """Which draws needed the robust solver or a longer look-ahead."""


class Method(Protocol):
    name: str
    lookahead: int | None
    options: dict[str, Any]
    """Those that change the draws."""
    substeps: int
    """Of the shocks in a period."""
    lanes: int
    """The draws in a tile."""
    working_floats: int
    """Roughly what a lane holds while it runs, apart from its shocks and results."""

    def setting(self, model: Model) -> Setting:
        """Raises if the parameters are known and cannot be used."""

    def tune(self, pilot: Pilot) -> None:
        """Prepare for a run, and settle the attributes."""

    def solve(self, task: Task) -> Solved:
        """For known values."""

    def staged(self, task: Task) -> Reached:
        """For tracers, with derivatives."""
