"""Run a compiled kernel on many draws: tile by tile, on all cores and devices.

A tile has a fixed number of lanes, so that a draw meets the same arithmetic however a run is cut.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from macrodiff.montecarlo.setting import Setting
from macrodiff.numerics.newton import code
from macrodiff.numerics.sparse import take_rows
from macrodiff.runtime.devices import across_devices, in_threads
from macrodiff.runtime.staging import Array
from macrodiff.status import OK, Status

CPU_FLOATS, ACCELERATOR_FLOATS = 1 << 20, 1 << 25
"""The size of a tile's main array: enough to outweigh the fixed cost of the recurrences' steps."""
CPU_LANES, ACCELERATOR_LANES = 256, 16_384
FEWEST_LANES = 16


class Plan(NamedTuple):
    """What a method is told of a run."""

    most_lanes: int
    periods: int  # With the burn-in.
    shocked: np.ndarray  # Positions of exogenous series.
    kept: np.ndarray  # Positions of variables.
    own_settings: bool  # Whether each draw has its own parameters.
    white: bool  # Whether the shocks are Gaussian, and so can be white noise.
    tol: float


class Task(NamedTuple):
    """Draws to carry on with. The first axis is the draw; `setting` may have one for all."""

    shocks: Array  # By period and shocked series.
    first: Array  # How many periods are solved already.
    state: Array  # All variables after those periods.
    setting: Setting


class Reached(NamedTuple):
    """How far each draw got. Only its periods from `first` up to `period` hold values."""

    values: Array
    period: Array
    state: Array
    status: Array
    truncation: Array
    """The largest estimate of the error that the end of the look-ahead caused."""
    iterations: Array

    @classmethod
    def up_to(cls, period: Array, values: Array, state: Array) -> "Reached":
        status = jnp.where(period < values.shape[1], code(Status.NOT_CONVERGED), code(OK))
        return cls(values, period, state, status, jnp.zeros(len(period)), jnp.zeros_like(status))

    def replace(self, draws: np.ndarray, again: "Reached") -> None:
        """Take over, in place, what some draws reached when they were run again."""
        for whole, part in zip(self, again, strict=True):
            whole[draws] = part

    def absorb(self, draws: np.ndarray, further: "Reached") -> None:
        """Take over, in place, what some draws reached when they were carried on."""
        new = np.arange(self.values.shape[1]) >= self.period[draws, None]
        self.values[draws] = np.where(new[..., None], further.values, self.values[draws])
        self.period[draws], self.state[draws] = further.period, further.state
        self.status[draws] = further.status
        self.truncation[draws] = np.maximum(self.truncation[draws], further.truncation)
        self.iterations[draws] += further.iterations


Kernel = Callable[[Any, Task], Reached]


def lanes_for(floats: int, draws: int) -> int:
    """A power of two, for lanes that hold `floats` numbers each."""
    on_cpu = jax.default_backend() == "cpu"
    fitting = (CPU_FLOATS if on_cpu else ACCELERATOR_FLOATS) // floats
    most = min(CPU_LANES if on_cpu else ACCELERATOR_LANES, max(fitting, 1), 2 * draws - 1)
    return max(1 << (most.bit_length() - 1), min(FEWEST_LANES, 1 << (draws - 1).bit_length()))


def rows_of(tree: Any, rows: Any) -> Any:
    """Some draws of arrays that have one row a draw, or one for all."""
    return jax.tree.map(lambda array: array if len(array) == 1 else array[rows], tree)


def by_lane(setting: Setting) -> Setting:
    """With the axis of draws last."""
    return jax.tree.map(lambda array: array.transpose(*range(1, array.ndim), 0), setting)


def shock_rows(shocked: np.ndarray, series: int) -> np.ndarray:
    """For each exogenous series, its place among the shocks, or else one beyond the last."""
    rows = np.full(series, len(shocked), np.int32)
    rows[shocked] = np.arange(len(shocked))
    return rows


def on_all_series(shocks: Array, rows: Array) -> Array:
    """From a row a shock to a row an exogenous series, with `rows` from `shock_rows`."""
    return take_rows(jnp.pad(shocks, ((0, 1), (0, 0))), rows)


class Tiled:
    """A kernel for any number of draws, in NumPy.

    On a CPU, a kernel that `factorises` runs one tile at a time. JAX spreads a batch of
    factorisations over its threads and waits for them, so two batches at once can wait for ever.
    """

    def __init__(self, kernel: Kernel, factorises: bool = False) -> None:
        self.kernel, self._serial = kernel, factorises and jax.default_backend() == "cpu"

    def __call__(self, shared: Any, task: Task, lanes: int, plan: Plan) -> Reached:
        count, devices = len(task.first), 1 if self._serial else jax.local_device_count()

        def run(start: int) -> Reached:
            rows = np.arange(start, start + lanes * devices)
            shocks, first, state = _taken(task[:3], rows)
            first = np.where(rows < count, first, plan.periods)  # Idle lanes are finished already.
            setting = _taken(task.setting, rows if plan.own_settings else np.arange(devices))
            tile = Task(shocks, first.astype(np.int32), state, setting)
            reached = (self.kernel if devices == 1 else self._spread)(shared, tile)
            return jax.tree.map(lambda array: np.asarray(array)[: count - start], reached)

        starts = range(0, count, lanes * devices)
        if len(starts) > 1 and not self._serial:
            run(count)  # An idle tile compiles the kernel, so that the threads do not all do so.
        parts = list(map(run, starts)) if self._serial else in_threads(run, starts)
        return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)

    @functools.cached_property
    def _spread(self) -> Kernel:
        return across_devices(self.kernel)


def _taken(tree: Any, rows: np.ndarray) -> Any:
    """Rows beyond the last repeat it."""
    return jax.tree.map(lambda array: array.take(rows, axis=0, mode="clip"), tree)
