"""The numbers that a draw starts from: its parameters, its history and its long run."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from macrodiff.errors import MacrodiffError
from macrodiff.model.model import Model
from macrodiff.model.names import Names
from macrodiff.numerics.newton import code
from macrodiff.runtime.staging import Array, is_concrete
from macrodiff.status import Status


class Setting(NamedTuple):
    """For several draws, each has a first axis of draws, or of one if they are all alike."""

    params: Array
    exogenous: Array
    """The baseline."""
    initial: Array
    end: Array
    """The steady state, where there is need of one."""
    rule: Array
    """The saddle path, or for the first-order method the whole solution."""
    trend: Array
    """The growth rates of the variables, and then of the exogenous series."""
    status: Array


class Drawn(NamedTuple):
    setting: Setting
    factor: Array
    """Of the shocks' covariance."""


def draw_settings(
    prepare: Callable[[Model], Drawn], model: Model, own: Drawn, names: Names, values: Array
) -> tuple[Drawn, dict[int, str]]:
    """One for each row of parameter `values`, and the cause of each failure.

    `own` is that of the model's own parameters.
    """
    if not names.size:
        return jax.tree.map(lambda array: array[None], own), {}

    def one(row: Array) -> Drawn:
        return prepare(model.with_params({name: names.take(row, name) for name in names}))

    if not is_concrete(model, values, own):
        return jax.vmap(one)(values), {}
    found, causes = [], {}
    for number, row in enumerate(np.asarray(values)):
        try:
            found.append(one(row))
        except MacrodiffError as error:
            status: Any = getattr(error, "status", None) or Status.NOT_FINITE
            found.append(own._replace(setting=own.setting._replace(status=code(status))))
            causes[number] = f"At the parameters of this draw: {error}"
    return jax.tree.map(lambda *arrays: np.stack(arrays), *found), causes
