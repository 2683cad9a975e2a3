"""Asymptotic hierarchies: which variables are the last to return to the steady state.

C. Le Van and P. Malgrange, chapter 7 of Hughes Hallett and McAdam, eds. (1999), Analyses in
Macroeconomic Modelling, Kluwer.
"""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import numpy as np

from macrodiff.errors import InputError, MacrodiffWarning, listing
from macrodiff.growth.stationary import path_of
from macrodiff.growth.trends import AlongPath, GrowthPath
from macrodiff.linear.modes import EXCITED, differentiable, governing_mode
from macrodiff.linear.motion import motion_of, start_of
from macrodiff.linear.pencil import moved
from macrodiff.linear.spectrum import periods
from macrodiff.model.arguments import by_name, numbers
from macrodiff.model.blueprint import VARIABLE
from macrodiff.model.define import trace_equations
from macrodiff.model.model import Model, structure_of
from macrodiff.model.names import Names
from macrodiff.model.structure import Structure
from macrodiff.numerics.tolerance import unit
from macrodiff.results.base import Named, known
from macrodiff.results.text import format_table
from macrodiff.runtime.staging import Array, assign, detached, is_concrete, namespace, on_host
from macrodiff.steady.solution import baseline_guess, solve_steady


class Hierarchy(Named):
    """`result[name]` is a variable's last deviation over its steady state, with the largest at 1.

    It is 0 if the governing root does not move the variable, and NaN if the steady state is zero.
    """

    root: Array
    """The governing root. It is complex if the variables oscillate."""
    power: int = eqx.field(static=True)
    """The deviations die out as t^power root^t. It is 0 unless the root is repeated."""
    lasting: tuple[str, ...] = eqx.field(static=True)
    """The variables that a unit root keeps from returning. That motion is set aside."""
    _continuous: bool = eqx.field(static=True)

    @property
    def ranking(self) -> tuple[str, ...]:
        """From the fastest to the slowest. Ties keep their order, and NaN is left out."""
        values = known(detached(self._values), 1).round(10)
        order = np.argsort(values, kind="stable")
        return tuple(self._names.labels[at] for at in order if np.isfinite(values[at]))

    def to_pandas(self) -> Any:
        """A Series, in the order of the `ranking`."""
        import pandas as pd

        index = pd.Index(self._names.labels, name="variable")
        series = pd.Series(known(self._values, 1), index, name="component")
        return series[[*self.ranking, *self._unranked()]]

    def summary(self, most: int | None = 40) -> str:
        values, root = known(self._values, 1), known(self.root, 0)
        slowest = self.ranking[::-1]
        rows = values[[self._names.locate(label)[0].start for label in slowest], None]
        lines = [
            f"Governing root: {root:.6g}{f', times t^{self.power}' * (self.power > 0)}. "
            "The slowest variable comes first.",
            format_table("variable", slowest, ["component"], rows, most),
        ]
        if root.imag:
            cycle = periods(root, self._continuous)[1]
            lines.append(f"These are the amplitudes of a cycle of period {cycle:.4g}.")
        if self.lasting:
            lines.append(f"Set aside: the lasting effect of unit roots on {listing(self.lasting)}.")
        if unranked := self._unranked():
            lines.append(f"Steady state zero, so unranked without `scale`: {listing(unranked)}.")
        return "\n".join(lines)

    def _unranked(self) -> list[str]:
        return np.array(self._names.labels)[np.isnan(known(self._values, 1))].tolist()


def hierarchy(
    model: Model,
    shock: str | None = None,
    *,
    displacement: Mapping[str, Any] | None = None,
    derived: Callable[..., Mapping[str, Any]] | None = None,
    scale: Any = None,
) -> Hierarchy:
    """Rank the variables by how far they still are from the steady state, long after a shock.

    In the first-order solution all deviations end up proportional to the eigenvector of the
    slowest stable root that is excited. For a complex root the result holds amplitudes, with a
    warning. It has derivatives if the root is simple, but does not run under `jit` or `vmap`.

    Args:
        shock: An exogenous series that moves for one period. With neither this nor a
            `displacement`, the model's slowest stable root governs.
        displacement: Initial deviations from the steady state, by variable, in place of a shock.
        derived: A function like the model's own that returns more variables to rank, by name.
        scale: What to divide the deviations by in place of the steady state: a dict by name, or
            one number for all. Give 1 for variables that are logs or rates.
    """
    structure = structure_of(model)
    if not is_concrete(detached(model)):
        raise InputError("hierarchy cannot run under jit or vmap. It can under grad.")
    continuous, names = structure.blueprint.continuous, structure.blueprint.variables
    motion = motion_of(model)
    path = path_of(structure, solve_steady(structure, baseline_guess(model)))
    plain, units = on_host(detached(motion)), unit(on_host(detached(path.point.values)))
    sizes = np.array([units[at] if kind == VARIABLE else 1.0 for kind, at, _ in motion.states])
    if not len(sizes):
        raise InputError(f"Model {model.name!r} has no states, so it returns to rest at once.")
    start = start_of(structure, plain, shock, displacement, sizes) / sizes
    mode = governing_mode(plain.matrix * sizes / sizes[:, None], start, continuous)
    if mode.repeats > 1 and shock is None and displacement is None:
        raise InputError(
            f"The slowest root, {mode.root.real:.6g}, is repeated, so the hierarchy depends on "
            "what disturbs the model. Give a shock or a displacement."
        )
    root, vector = np.asarray(mode.root), mode.vector
    if not is_concrete(motion.matrix):
        root, vector = differentiable(mode, motion.matrix * sizes / sizes[:, None])
    deviations = _cleaned((motion.rows * sizes) @ vector, abs(plain.rows) @ sizes)
    lasting = np.array(names.labels)[moved((plain.rows * sizes / units[:, None]) @ mode.lasting)]
    levels = path.point.values
    if derived is not None:
        names, levels, deviations = _with_derived(structure, derived, path, root, deviations)
    if mode.root.imag:
        warnings.warn(
            f"The governing root {mode.root:.6g} is complex, so the variables keep overtaking one "
            "another. The hierarchy ranks the amplitudes of their cycles.",
            MacrodiffWarning,
            stacklevel=2,
        )
    values, root = (
        _relative(names, deviations, levels, scale),
        root if mode.root.imag else root.real,
    )
    return Hierarchy(names, values, root, mode.power, tuple(lasting.tolist()), continuous)


def _cleaned(values: Array, terms: Array) -> Array:
    """Zero where terms of this size have cancelled."""
    terms = detached(terms)
    return values * (abs(detached(values)) > EXCITED * terms + 1e-14)


def _with_derived(
    structure: Structure, function: Any, path: GrowthPath, root: Array, deviations: Array
) -> tuple[Names, Array, Array]:
    """A lead or derivative of order k multiplies a deviation by root^k."""
    blueprint, xp = structure.blueprint, namespace(path, root, deviations)
    traced = trace_equations(blueprint, function, "derived") if callable(function) else {}
    if not traced or any(not isinstance(n, str) or n in blueprint.variables for n in traced):
        raise InputError('derived must return new names: lambda y, x, p: {"name": expression}.')
    nodes = tuple(node for each in traced.values() for node in np.ravel(each).tolist())
    along, date = structure.part(AlongPath, nodes, tuple(sorted(blueprint.growth))), np.zeros(1)
    added, terms = np.zeros(len(nodes)), np.zeros(len(nodes))
    for (kind, shift), slopes in along.jacobians(path, date[0]).items():
        if kind == VARIABLE:
            added = added + slopes @ deviations * root**shift
            terms = terms + abs(slopes) @ abs(deviations * root**shift)
    shapes = blueprint.variables.shapes | {name: np.shape(each) for name, each in traced.items()}
    levels = xp.concatenate([path.point.values, along.residual(along.inputs(path, date))[:, 0]])
    return Names("variable", shapes), levels, xp.concatenate([deviations, _cleaned(added, terms)])


def _relative(names: Names, deviations: Array, levels: Array, scale: Any) -> Array:
    usable = np.array(abs(detached(levels)) > 1e-10)
    common = scale is not None and not hasattr(scale, "keys")
    for name, value in (dict.fromkeys(names, scale) if common else by_name(scale, "scale")).items():
        span, shape = names.locate(name)
        value = numbers(value, f"The scale of {name}", shape).ravel()
        if not (detached(value) > 0).all():
            raise InputError(f"The scale of {name} must be positive.")
        levels, usable[span] = assign(levels, span, value), True
    if not usable.any():
        raise InputError(
            "Every steady state is zero, so there are no relative deviations. If the variables are "
            "logs or deviations already, give scale=1."
        )
    xp = namespace(deviations, levels)
    sizes = xp.where(usable, abs(deviations / xp.where(usable, levels, 1.0)), 0.0)
    largest = sizes[np.argmax(detached(sizes))]
    return xp.where(usable, sizes / xp.where(largest > 0, largest, 1.0), np.nan)
