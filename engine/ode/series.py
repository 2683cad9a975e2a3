"""Exogenous series that are given as data or as functions of time, and what a step in one does."""

import warnings
from collections.abc import Callable, Collection
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from macrodiff.errors import InputError, MacrodiffWarning, listing
from macrodiff.graph.expressions import Leaf, Node
from macrodiff.graph.isolation import degrees
from macrodiff.graph.primitives import Symbolic, each
from macrodiff.graph.tracing import trace
from macrodiff.model.arguments import by_name, numbers
from macrodiff.model.blueprint import EXOGENOUS, TIME, Blueprint
from macrodiff.model.structure import Structure
from macrodiff.ode.dynamics import Dynamics
from macrodiff.ode.field import CAPTURED
from macrodiff.ode.loops import LOOP
from macrodiff.runtime.staging import Array, is_concrete, namespace


class Data(NamedTuple):
    """Joined by straight lines. A repeated time is a step."""

    rows: slice
    times: np.ndarray
    values: Array  # A column a time.

    def pieces(self, starts: np.ndarray) -> tuple[Array, Array]:
        """The level and the slope just after each of some times."""
        last = np.searchsorted(self.times, self.times[-1]) - 1
        at = np.minimum(np.searchsorted(self.times, starts, side="right") - 1, last)
        slopes = (self.values[:, at + 1] - self.values[:, at]) / np.diff(self.times)[at]
        return self.values[:, at] + slopes * (starts - self.times[at]), slopes


class Given(NamedTuple):
    data: list[Data]
    functions: dict[int, Node]
    captured: Array
    """The traced values that the functions close over."""

    @property
    def interpolated(self) -> tuple[int, ...]:
        return tuple(at for item in self.data for at in range(item.rows.start, item.rows.stop))


def given_series(structure: Structure, exogenous: Any, end: float) -> Given:
    blueprint = structure.blueprint
    data: list[Data] = []
    functions: dict[int, Node] = {}
    captured: list[Array] = [np.zeros(0)]
    for name, entry in by_name(exogenous, "exogenous").items():
        (rows, shape), what = blueprint.exogenous.locate(name), f"exogenous[{name!r}]"
        if not callable(entry):
            data.append(_data(entry, rows, shape, what, end))
            continue
        nodes = _function(blueprint, entry, captured, what)
        if nodes.shape not in ((), shape):
            raise InputError(f"{what} gives the shape {nodes.shape}, but the series has {shape}.")
        _warn_of_steps(structure, nodes, range(rows.start, rows.stop), what)
        functions |= enumerate(np.broadcast_to(nodes, shape).ravel().tolist(), rows.start)
    return Given(data, functions, namespace(captured).concatenate(captured))


def _data(entry: Any, rows: slice, shape: tuple[int, ...], what: str, end: float) -> Data:
    if hasattr(entry, "to_numpy"):
        entry = (entry.index.to_numpy(), entry.to_numpy())
    if not isinstance(entry, tuple) or len(entry) != 2:
        raise InputError(
            f"{what} must be a function of time, a pair (times, values) or a pandas Series indexed "
            "by time. For a constant level, use permanent."
        )
    if not is_concrete(entry[0]) or np.asarray(entry[0]).dtype.kind not in "iuf":
        raise InputError(f"The times of {what} must be numbers, fixed outside jit, vmap and grad.")
    times, values = numbers(entry[0], f"The times of {what}"), numbers(entry[1], what)
    if times.ndim != 1 or len(times) < 2 or (np.diff(times) < 0).any():
        raise InputError(f"The times of {what} must be two or more, in rising order.")
    if values.shape != (len(times), *shape):
        raise InputError(f"{what} has shape {values.shape}, but needs {(len(times), *shape)}.")
    if times[0] > 0 or times[-1] < end or times[-1] <= 0:
        raise InputError(
            f"{what} covers t = {times[0]:g} to {times[-1]:g}, but the simulation runs from 0 to "
            f"{end:g}."
        )
    return Data(rows, times, values.reshape(len(times), -1).T)


def _function(
    blueprint: Blueprint, function: Callable[[Array], Any], captured: list[Array], what: str
) -> np.ndarray:
    """Its nodes. The tracers that it closes over become leaves, and are added to `captured`."""
    graph = blueprint.graph
    try:
        closed = jax.make_jaxpr(lambda t: jnp.asarray(function(t), np.float64))(np.zeros(()))
    except TypeError as error:
        raise InputError(
            f"{what} must take the time and give a number, using jax.numpy in place of math or "
            "numpy, and jnp.where in place of if."
        ) from error

    def leaves(value: Array) -> Symbolic:
        positions = sum(map(len, captured)) + np.arange(value.size).reshape(value.shape)
        captured.append(value.ravel().astype(np.float64))
        return Symbolic(each(lambda at: graph.leaf(CAPTURED, at), positions))

    consts = [value if is_concrete(value) else leaves(value) for value in closed.consts]
    opened = SimpleNamespace(jaxpr=closed.jaxpr, consts=consts)
    return trace(graph, opened, [np.array(graph.leaf(TIME, 0))])[0]


def _warn_of_steps(structure: Structure, nodes: np.ndarray, rows: range, what: str) -> None:
    operations = {structure.graph.operations[n] for n in structure.graph.ancestors(nodes.flat)}
    may_step = not operations.isdisjoint({"lt", "le", "sign", "floor", "ceil"})
    if may_step and structure.part(_degree, (*rows,), 1) > 0:
        warnings.warn(
            f"{what} may have a step, and the model uses its derivative, which would miss it. Give "
            "a step as data with a repeated time, and a kink with jnp.minimum or jnp.maximum.",
            MacrodiffWarning,
            stacklevel=6,
        )


def impulsive(structure: Structure, stepped: Collection[int], kinked: Collection[int]) -> list[int]:
    """The stepped series whose step moves the states at once, because they use its derivative.

    A step is the limit of ever steeper ramps. That exists if the rates are linear in the first
    derivative of the series, and free of higher ones.
    """
    labels = structure.blueprint.exogenous.labels
    for at in {*stepped, *kinked}:
        if structure.part(_degree, (at,), 2):
            raise InputError(
                f"The model uses the second derivative of {labels[at]}, so that series can have no "
                "step or kink. Give it as a smooth function of time, in `exogenous`."
            )
    found = [at for at in sorted(stepped) if structure.part(_degree, (at,), 1)]
    if found and structure.part(_degree, tuple(found), 1) > 1:
        found = [at for at in found if structure.part(_degree, (at,), 1) > 1] or found
        raise InputError(
            f"The model is not linear in the derivative of {listing(labels[at] for at in found)}, "
            "so a step has no defined effect. Give a ramp in `exogenous`, as data or as a function."
        )
    return found


def _degree(structure: Structure, series: tuple[int, ...], order: int) -> int:
    """The degree of the rates in the derivatives of some series, from an order on."""
    dynamics, graph = structure.part(Dynamics), structure.graph
    if dynamics.exogenous_order < order:
        return 0
    highest = dynamics.exogenous_order
    moved = {Leaf(EXOGENOUS, at, shift) for at in series for shift in range(order, highest + 1)}
    nodes = list(dynamics.rate_program.outputs)
    residuals: list[Node] = []
    for block in dynamics.blocks:
        unknowns = [dynamics.unknowns[at] for at in block.variables]
        if unknowns[0] in dynamics.loop:
            equations = dynamics.explicit([dynamics.equations[at] for at in block.equations])
            if moved.intersection(graph.leaves(equations)):
                moved |= {Leaf(LOOP, dynamics.loop.index(unknown)) for unknown in unknowns}
                residuals += equations
    degree = degrees(graph, nodes + residuals, moved.__contains__)
    return max(degree[n] for n in nodes + residuals) if any(degree[n] for n in nodes) else 0
