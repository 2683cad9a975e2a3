"""State-space form."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np

from macrodiff.errors import InputError, listing
from macrodiff.model.arguments import frozen, numbers, one_of
from macrodiff.model.model import Model
from macrodiff.numerics.newton import code
from macrodiff.policy.quadratic.controllability import Controllability, controllability
from macrodiff.policy.quadratic.plant import (
    Equations,
    Plant,
    chosen,
    controls_in,
    name_list,
    plant_of_model,
    shifted,
)
from macrodiff.policy.quadratic.regression import regressed
from macrodiff.policy.weights import names_of
from macrodiff.results.base import Shown, known
from macrodiff.results.text import format_table
from macrodiff.runtime.staging import Array, is_concrete, namespace, on_host
from macrodiff.status import OK

ZERO_LEVEL = 1e-9
"""A steady state below this has no relative deviation."""


class LinearSystem(Shown, eqx.Module):
    """z[t] = A z[t-1] + B u[t] + C e[t] + D E[t] z[t+1], in deviations.

    `states`, `instruments` and `exogenous` name z, u and e. Without expectations, D is None. If a
    source dates the instruments u[t-1], its period 0 is period 1 here.
    """

    A: Array
    B: Array
    C: Array
    D: Array | None
    states: tuple[str, ...] = eqx.field(static=True)
    instruments: tuple[str, ...] = eqx.field(static=True)
    exogenous: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any = None,
        D: Any = None,
        *,
        states: Sequence[str],
        instruments: Sequence[str],
        exogenous: Sequence[str] = (),
    ) -> None:
        self.states = tuple(name_list(states, "states"))
        self.instruments = tuple(name_list(instruments, "instruments"))
        self.exogenous = tuple(name_list(exogenous, "exogenous"))
        names, size = self.states + self.instruments + self.exogenous, len(self.states)
        if not size:
            raise InputError("A linear system needs at least one state.")
        if len(set(names)) < len(names):
            twice = sorted({name for name in names if names.count(name) > 1})
            raise InputError(f"A linear system cannot have the name {listing(twice)} twice.")

        def matrix(value: Any, letter: str, columns: tuple[str, ...], kind: str) -> Array:
            value = numbers(np.zeros((size, 0)) if value is None else value, letter)
            if value.shape != (size, len(columns)):
                raise InputError(
                    f"{letter} has shape {value.shape}, but needs {(size, len(columns))}: a row "
                    f"for each name in states, and a column for each in {kind}."
                )
            return frozen(value)

        self.A = matrix(A, "A", self.states, "states")
        self.B = matrix(B, "B", self.instruments, "instruments")
        self.C = matrix(C, "C", self.exogenous, "exogenous")
        self.D = None if D is None else matrix(D, "D", self.states, "states")

    @property
    def roots(self) -> np.ndarray:
        """The eigenvalues of A, the largest first. They leave expectations out."""
        roots = np.linalg.eigvals(known(self.A, 2)).astype(complex)
        return roots[np.lexsort([-roots.imag, -abs(roots).round(12)])]

    def controllability(
        self, targets: Any = None, *, periods: int | None = None, tol: float = 1e-9
    ) -> Controllability:
        """Which combinations of the targets the instruments can steer, with expectations fixed.

        Args:
            targets: Names of states; by default all of them.
            periods: How long the instruments have; by default as long as they need.
            tol: The relative size below which an effect is rounding error. For matrices printed to
                three digits, use about 1e-3.
        """
        names = names_of(self.states, "state")
        rows = np.arange(names.size) if targets is None else chosen(names, targets, "targets")
        return controllability(known(self.A, 2), known(self.B, 2), rows, self.states, periods, tol)

    def with_differences(self, variables: str | Sequence[str]) -> "LinearSystem":
        """A system with a new state `d(name)`, the change in each state or instrument named."""
        labels = self.states + self.instruments
        xp, size = namespace(self), len(self.states)
        rows = chosen(names_of(labels, "state or instrument"), variables, "variables")
        kept = rows[rows >= size]  # An instrument's last value must become a state.
        states = [*self.states, *(shifted(labels[at], 0) for at in kept)]
        source = np.concatenate([np.arange(size), kept, rows])
        before = np.zeros((len(source), len(source)))
        before[len(states) + np.arange(len(rows)), [list(source).index(at) for at in rows]] = 1

        def extended(matrix: Array, added: int = 0) -> Array:
            return xp.pad(matrix, ((0, len(self.instruments)), (0, added)))[source]

        added = len(source) - size
        return LinearSystem(
            extended(self.A, added) - before,
            xp.vstack([self.B, np.eye(len(self.instruments))])[source],
            extended(self.C),
            None if self.D is None else extended(self.D, added),
            states=states + [f"d({labels[at]})" for at in rows],
            instruments=self.instruments,
            exogenous=self.exogenous,
        )

    def to_pandas(self) -> Any:
        """A DataFrame of A, B, C and D side by side, without the empty columns of A and D."""
        import pandas as pd

        values, columns = self._table()
        return pd.DataFrame(values, pd.Index(self.states, name="state"), columns)

    def summary(self, most: int | None = 40) -> str:
        values, columns = self._table()
        table = format_table("state", self.states, columns[:most], values[:, :most], most)
        return f"Linear system with the instruments {listing(self.instruments)}.\n{table}"

    def _table(self) -> tuple[np.ndarray, list[str]]:
        known(self.A, 2)
        plant = plant_of(self, None, True)
        _, lag, lead, inputs, _, led = plant.equations
        used = np.flatnonzero(lag.any(axis=0))
        columns = [*np.array(plant.past)[used].tolist(), *plant.series.labels]
        columns += [shifted(self.states[at], 1) for at in led]
        return np.hstack([lag[:, used], inputs, lead]), columns


def linear_system(
    model: Model,
    instruments: str | Sequence[str],
    *,
    relative: bool = False,
    variables: Sequence[str] | None = None,
    lags: int | None = None,
    method: str = "exact",
    size: float = 1e-3,
    periods: int = 92,
    seed: int = 0,
) -> LinearSystem:
    """A discrete model near its steady state, in state-space form. One with growth is detrended.

    Args:
        instruments: The exogenous series that policy sets.
        relative: Divide each deviation by its steady state, unless that is zero.
        variables: Keep only these, and those whose expectations the model uses. Their own lags
            then stand in for the other variables.
        lags: How many lags of the `variables` may be used; 4 by default.
        method: "exact" uses derivatives. "stochastic" adds white noise to the series and to
            expectations, simulates the nonlinear model, and fits the matrices by least squares.
        size: The standard deviation of the noise, as a share of the steady state, or of 1 if that
            is zero.
        periods: The length of each simulation.
    """
    plant = plant_of_model(model, name_list(instruments, "instruments"), throw=True)
    stochastic = one_of(method, "method", ("exact", "stochastic")) == "stochastic"
    if variables is None and lags is not None:
        raise InputError("lags needs `variables`, whose lags they are.")
    form, count = plant.form(), len(plant.states)
    if stochastic or variables is not None:
        options = (variables, 4 if lags is None else lags, stochastic, size, periods, seed)
        a, inputs, d, states, level = regressed(plant, form, *options)
    else:
        a, d = (
            part[:count] @ np.eye(count)[columns]
            for part, columns in ((form.on_states, form.lagged), (form.on_led, form.led))
        )
        inputs, states, level = form.on_series[:count], plant.states, plant.level
    if relative:
        rows, columns = (
            namespace(levels).where(abs(levels) > ZERO_LEVEL, levels, 1.0)
            for levels in (level, plant.series_level)
        )
        a, d = (matrix * rows / rows[:, None] for matrix in (a, d))
        inputs = inputs * columns / rows[:, None]
    return LinearSystem(
        a,
        inputs[:, plant.controls],
        inputs[:, plant.others],
        d if len(form.led) else None,
        states=states,
        instruments=plant.instruments,
        exogenous=[plant.series.labels[at] for at in plant.others],
    )


def plant_of(source: Model | LinearSystem, instruments: Any, throw: bool) -> Plant:
    """Without `instruments`, a linear system has its own, and a model has none."""
    if not isinstance(source, LinearSystem):
        return plant_of_model(source, instruments, throw)
    a, b, c, d = (on_host(matrix) for matrix in (source.A, source.B, source.C, source.D))
    if source.A.ndim != 2:
        raise InputError("This linear system is a batch. Use jax.vmap.")
    variables, size = names_of(source.states, "state"), len(source.states)
    series = names_of(source.instruments + source.exogenous, "series")
    controls = np.arange(len(source.instruments))
    if instruments is not None:
        controls = controls_in(series, variables, instruments)
    d = np.zeros((size, size)) if d is None else d
    led = np.flatnonzero(d.any(axis=0)) if is_concrete(d) else np.arange(size)
    inputs = namespace(b, c).hstack([b, c])
    equations = Equations(np.eye(size), a, d[:, led], inputs, np.arange(size), led)
    levels = np.zeros(size), np.zeros(series.size)
    return Plant(
        "linear system", source.states, variables, series, controls, equations, *levels, code(OK)
    )
