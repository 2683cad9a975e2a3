"""The linearisation about a steady state, a growth path or any given point."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from macrodiff.errors import InputError
from macrodiff.growth.stationary import Detrended
from macrodiff.growth.trends import AlongPath, GrowthPath, Key
from macrodiff.linear import spectrum
from macrodiff.linear.place import Place, chosen_place, path_at
from macrodiff.linear.root_sensitivity import root_sensitivity
from macrodiff.linear.roots import roots_at
from macrodiff.linear.state_space import StateSpace, steep_error
from macrodiff.model.blueprint import EXOGENOUS, VARIABLE
from macrodiff.model.model import Model, structure_of
from macrodiff.model.names import Names
from macrodiff.model.structure import Structure
from macrodiff.model.system import System
from macrodiff.results.base import (
    Solved,
    failed,
    first_failure,
    known,
    only_if_solved,
    status_note,
)
from macrodiff.results.table import Table
from macrodiff.results.text import format_table
from macrodiff.runtime.staging import (
    Array,
    as_jax,
    detached,
    is_concrete,
    namespace,
    numpy_or_jit,
    on_host,
)
from macrodiff.status import OK, Status
from macrodiff.steady.guess import baseline_guess


class Linearization(Solved):
    """A model to first order. What trends is in log deviations, and all else in levels.

    In continuous time, Ds = `matrix` s + `impact` x for the `states` s and the `shocks` x.
    """

    status: Array
    _model: Model
    _place: Place
    _path: GrowthPath
    _matrix: Array
    _impact: Array
    _trending: tuple[Key, ...] = eqx.field(static=True)

    @property
    def variables(self) -> tuple[str, ...]:
        return self._structure.blueprint.variables.labels

    @property
    def shocks(self) -> tuple[str, ...]:
        return self._structure.blueprint.exogenous.labels

    @property
    def states(self) -> tuple[str, ...]:
        """Labels such as `K` and `D(K)`."""
        dynamics = self._space().dynamics
        return tuple(map(dynamics.label, dynamics.states))

    @property
    def matrix(self) -> jax.Array:
        self._space()
        return as_jax(self._matrix)

    @property
    def impact(self) -> jax.Array:
        self._space()
        return as_jax(self._impact)

    @property
    def jacobians(self) -> dict[int, jax.Array]:
        """The derivatives of the equations in the `variables`, by lead, lag or derivative order."""
        if self.status.ndim:
            known(self.status, 0)  # Says how to pick one of a batch.
        along, path = self._along(), self._path
        units = _units(self._trending, VARIABLE, path.point.values)
        return {
            shift: as_jax(only_if_solved(matrix * units, self.status))
            for (kind, shift), matrix in along.jacobians(path, self._place.time).items()
            if kind == VARIABLE
        }

    @property
    def roots(self) -> Array:
        """By increasing modulus. In discrete time, those that are neither zero nor infinite."""
        if self._continuous:
            return _eigenvalues(self._matrix)
        if not is_concrete(self):
            raise InputError(
                "The roots of a discrete model are found only outside jit, vmap and grad. For "
                "their derivatives, use `sensitivity`."
            )
        if known(self.status, 0) != OK:
            return np.full(1, complex(np.nan, np.nan))
        return _discrete_roots(self._structure, self._trending, self._path, self._place.time)

    @property
    def neutral(self) -> Array:
        """Which roots are zero, or in discrete time one: each leaves a level open."""
        return spectrum.neutral(self.roots, self._continuous)

    @property
    def damping_period(self) -> Array:
        """The time in which each root's motion shrinks by 63%. Negative if it grows."""
        return spectrum.periods(self.roots, self._continuous)[0]

    @property
    def cycle_period(self) -> Array:
        """The length of each root's cycle. Infinite if it has none."""
        return spectrum.periods(self.roots, self._continuous)[1]

    def sensitivity(self, params: str | Sequence[str] | None = None) -> Table:
        """The derivative of each root in each parameter: `table["beta"]` is ordered like `roots`.

        A steady state moves with the parameter, and a given point does not. A repeated root has
        NaN for a parameter that splits it. By default all the model's `params` are listed.
        """
        structure, model, roots = self._structure, self._model, known(self.roots, 1)
        known(self.status, 0)
        declared = structure.blueprint.params
        chosen = [params] if isinstance(params, str) else model.params if params is None else params
        names = Names("parameter", {name: declared.locate(name)[1] for name in chosen})
        positions = np.array([at for name in names for at in declared.positions(name).ravel()], int)
        columns = Names.of_scalars("root", map(str, range(1, len(roots) + 1)))
        values = np.full((len(positions), len(roots)), complex(np.nan, np.nan))
        if self.status == OK and values.size:
            values = root_sensitivity(model, self._place, self._trending, roots, positions)
        return Table(names, values, "sensitivity", columns)

    def to_pandas(self) -> Any:
        """A DataFrame with a row a root."""
        import pandas as pd

        table = self._table()
        index = pd.RangeIndex(1, len(table) + 1, name="root")
        return pd.DataFrame(table, index, list(spectrum.COLUMNS))

    def plot(self) -> Any:
        """A matplotlib figure of the roots in the complex plane."""
        from macrodiff.results.root_chart import draw_roots

        return draw_roots(known(self.roots, 1), self._continuous, f"{self._model.name}: roots")

    def summary(self, most: int | None = 40) -> str:
        table = self._table()
        lines = [
            f"Linearisation of {self._model.name}.{status_note(self.status)}",
            format_table("root", range(1, len(table) + 1), spectrum.COLUMNS, table, most),
        ]
        if count := int(self.neutral.sum()):
            lines.append(f"{'Zero' if self._continuous else 'Unit'} roots: {count}.")
        dated = np.flatnonzero(self._along().dated(on_host(self._path), (VARIABLE,))).tolist()
        if dated:
            equations = self._structure.describe_equations(dated)
            lines.append(
                f"These are the roots of t = {self._place.time:g}: time moves {equations}."
            )
        return "\n".join(lines)

    @property
    def _structure(self) -> Structure:
        return structure_of(self._model)

    @property
    def _continuous(self) -> bool:
        return self._structure.blueprint.continuous

    def _table(self) -> np.ndarray:
        return spectrum.root_table(known(self.roots, 1), self._continuous)

    def _along(self) -> AlongPath:
        return self._structure.part(AlongPath, self._structure.blueprint.equations, self._trending)

    def _space(self) -> StateSpace:
        if not self._continuous:
            raise InputError(
                "A discrete model may have leads, and so no explicit form. Use `jacobians`, or "
                "macrodiff.first_order(model) for its solution."
            )
        return self._structure.part(StateSpace, self._trending)


def linearize(
    model: Model,
    at: Mapping[str, Any] | None = None,
    *,
    growth: Mapping[str, Any] | None = None,
    time: float = 0.0,
    throw: bool = True,
) -> Linearization:
    """Linearise about the steady state or balanced growth path, or about a given point.

    Args:
        at: A level for every variable, and for any exogenous series. They need not solve the
            equations, so the result depends on how those are written.
        growth: With `at`, log growth rates in place of the declared ones. What has none is at rest.
        time: The date of the linearisation, and of the levels in `at`.
        throw: See `steady_state`.
    """
    structure = structure_of(model)
    place, trending = chosen_place(structure.blueprint, at, growth, time)
    path, status = path_at(structure, baseline_guess(model), place, throw)
    matrix = impact = None
    if structure.blueprint.continuous:
        space = structure.part(StateSpace, trending)
        matrices, regular = space.at(path, place.time, throw)
        status = first_failure(status, regular)
        units = _units(trending, VARIABLE, path.point.values)[space.owners]
        series = _units(trending, EXOGENOUS, path.point.exogenous)
        matrix = only_if_solved(matrices.a * units / units[:, None], status)
        impact = only_if_solved(matrices.b[0] * series / units[:, None], status)
    else:
        along = structure.part(AlongPath, structure.blueprint.equations, trending)
        status = first_failure(status, _finite(along, detached(path), place.time, throw))
    return Linearization(status, model, place, path, matrix, impact, trending)


def _units(trending: tuple[Key, ...], kind: str, levels: Array) -> Array:
    """The level of what trends, which turns a deviation into a log one. Zero has no log."""
    logged = np.isin(np.arange(len(levels)), [at for of, at in trending if of == kind])
    return namespace(levels).where(logged & (abs(levels) > 1e-12), levels, 1.0)


def _finite(along: AlongPath, path: GrowthPath, time: Array, throw: bool) -> Array:
    xp, found = namespace(path, time), along.jacobians(path, time)
    steep = ~xp.isfinite(xp.hstack([found[s] for s in found if s[0] == VARIABLE])).all(axis=1)
    status = xp.where(steep.any(), Status.NOT_FINITE, OK).astype(np.int32)
    if throw and failed(status):
        equations = along.structure.describe_equations(np.flatnonzero(steep).tolist())
        raise steep_error(along.structure, equations)
    return status


@numpy_or_jit()
def _eigenvalues(matrix: Array) -> Array:
    if matrix.ndim > 2:  # A batch from vmap.
        return namespace(matrix).stack([_eigenvalues(one) for one in matrix])
    xp = namespace(matrix)
    finite = xp.isfinite(matrix).all()
    roots = xp.linalg.eigvals(xp.where(finite, matrix, 0.0)).astype(complex)
    return spectrum.ordered(roots) * xp.where(finite, 1.0, np.nan)


def _discrete_roots(
    structure: Structure, trending: tuple[Key, ...], path: GrowthPath, time: Array
) -> np.ndarray:
    point = path.point
    if trending:
        form = structure.part(Detrended, trending, True)
        structure, point = form.structure, form.point(path, 0 * path.rates, np.array([time]))
    system = structure.part(System)
    return structure.memo.call("roots", lambda point: roots_at(system, point).roots, point).copy()
