"""What the ways of simulating have in common."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from macrodiff.model.model import Model, structure_of
from macrodiff.montecarlo.setting import Setting
from macrodiff.montecarlo.tiles import Reached, Task
from macrodiff.runtime.staging import Array, detached, is_concrete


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


class DiscreteMethod(Method, Protocol):
    def setting(self, model: Model, *rates: Array) -> Setting:
        """A detrended model comes with the `rates` of its variables and of its series."""


def with_known_params(model: Model) -> Model:
    """The model, with the default in place of each parameter whose value is not known."""
    structure = structure_of(model)
    defaults, params = structure.blueprint.defaults, detached(model).params
    known = {name: v if is_concrete(v) else defaults.get(name) for name, v in params.items()}
    guess = {name: v for name, v in detached(model)._guess.items() if is_concrete(v)}
    return Model({name: v for name, v in known.items() if v is not None}, guess, structure)
