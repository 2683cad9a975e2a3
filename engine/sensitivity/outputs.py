"""Read whatever a function of a model returns as named numbers."""

import dis
import inspect
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import InputError, MacrodiffWarning, unknown_name
from macrodiff.linear.linearization import Linearization
from macrodiff.linear.moments import Moments
from macrodiff.linear.roots import Roots
from macrodiff.linear.solution import FirstOrder
from macrodiff.model.model import Model, param_values, structure_of
from macrodiff.model.names import Names, Shape
from macrodiff.results.base import Named
from macrodiff.results.steady import SteadyState
from macrodiff.results.table import Table
from macrodiff.runtime.staging import Array, namespace, on_host

ROOT = "root"


class UnreadableResult(InputError):
    """A fault of the function itself, which no other parameter values would cure."""


class Axis(NamedTuple):
    """What an output's first axis runs over. Without labels it is a plain array's index."""

    name: str
    labels: Sequence[Any] | None = None

    def first(self, count: int) -> Sequence[Any]:
        if self.labels is None:
            return range(1, count + 1) if self.name == ROOT else range(count)
        return self.labels[:count]


class Block(NamedTuple):
    """Outputs that come as one array: by `axis`, if there is one, and then by name."""

    names: Names
    values: Array
    axis: Axis | None = None
    groups: tuple[str, ...] = ()

    def title(self, name: str) -> str:
        """An output's name: `std(y)` for `y` in the group `std`."""
        return "(".join([*self.groups, name]) + ")" * len(self.groups)

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind == "U"


class Reading(NamedTuple):
    blocks: list[Block]
    statuses: list[Array]


def read(result: Any) -> Reading:
    """A result, a dict, an array or a number. It may hold tracers."""
    reading = Reading([], [])
    _read(result, (), reading)
    if not any(block.names.size for block in reading.blocks):
        raise UnreadableResult("The function of the model returned nothing to study.")
    return reading


def _read(result: Any, groups: tuple[str, ...], reading: Reading) -> None:
    def add(names: Names, values: Array, axis: Axis | None = None, *group: str) -> None:
        reading.blocks.append(Block(names, values, axis, groups + group))

    def add_table(table: Table, axis: str, *group: str) -> None:
        if table._columns is None:
            return add(table._names, table._values, None, *group)
        labels = tuple(int(at) if at.isdigit() else at for at in table._columns.labels)
        add(table._names, table._values.T, Axis(axis, labels), *group)

    if hasattr(result, "converged") and hasattr(result, "status"):
        if np.ndim(result.status):
            raise UnreadableResult(
                f"The function of the model returned a {type(result).__name__} of many solves. "
                "Return a statistic of it."
            )
        reading.statuses.append(result.status)
    if isinstance(result, Table):
        add_table(result, "column")
    elif isinstance(result, Named):
        add(result._names, result._values, _dates(result) if result._values.ndim > 1 else None)
        if isinstance(result, SteadyState) and result._rates is not None:
            add(result._names, result._rates, None, "growth")
    elif isinstance(result, Moments):
        add_table(result.mean, "", "mean")
        add_table(result.std, "", "std")
        add_table(result.autocorrelation, "lag", "autocorr")
    elif isinstance(result, FirstOrder):
        names, columns = result.steady_state._names, result.states + result.shocks
        rule = namespace(result).hstack([result._on_states, result._on_shocks])
        add(names, rule[: names.size].T, Axis("column", columns))
    elif isinstance(result, Roots | Linearization):
        if isinstance(result, Roots):
            _read({"verdict": result.verdict, "unstable": result.unstable}, groups, reading)
        roots = on_host(result.roots)
        parts = namespace(roots).column_stack([abs(roots), roots.real, roots.imag])
        add(Names.of_scalars("output", ["modulus", "real", "imaginary"]), parts, Axis(ROOT))
    elif isinstance(result, Model):
        add(structure_of(result).blueprint.params, param_values(result))
    elif hasattr(result, "keys") or hasattr(result, "_asdict"):
        entries = result._asdict() if hasattr(result, "_asdict") else result
        for key in entries.keys():  # noqa: SIM118
            _read_entry(str(key), entries[key], groups, reading)
    elif hasattr(result, "to_pandas") and not hasattr(result, "__array__"):
        _read(result.to_pandas(), groups, reading)
    else:
        _read_array("value", result, groups, reading)


def _read_entry(name: str, value: Any, groups: tuple[str, ...], reading: Reading) -> None:
    holds_names = any(hasattr(value, sign) for sign in ("keys", "_asdict", "to_pandas", "params"))
    if holds_names and not hasattr(value, "__array__"):
        _read(value, (*groups, name), reading)
    else:
        _read_array(name, value, groups, reading)


def _read_array(name: str, value: Any, groups: tuple[str, ...], reading: Reading) -> None:
    try:
        array = namespace(value).asarray(value)
    except (TypeError, ValueError):
        array = None
    if array is None or array.dtype.kind not in "biufc" + "U" * (array.ndim == 0):
        raise UnreadableResult(
            f"The function of the model gave a {type(value).__name__} for {name!r}. It must return "
            "a result, a number, an array, or a dict of those."
        )
    if array.dtype.kind == "c":
        _read_array(name, array.real, (*groups, "real"), reading)
        _read_array(name, array.imag, (*groups, "imaginary"), reading)
    elif array.ndim == 1:
        names = Names.of_scalars("output", [name])
        reading.blocks.append(Block(names, array[:, None], Axis(f"{name}_index"), groups))
    else:
        names = Names("output", {name: array.shape})
        reading.blocks.append(Block(names, array.reshape(-1), None, groups))


def _dates(path: Named) -> Axis:
    times = getattr(path, "_times", None)
    if times is None:
        return Axis("period", range(1, len(path._values) + 1))
    return Axis("time", tuple(np.asarray(times).tolist()))


class Choice(NamedTuple):
    """Where an output lies: the number of its block, and its name there."""

    block: int
    name: str


def choose_outputs(blocks: Sequence[Block], variables: Any) -> dict[str, Choice]:
    """All outputs, or those wanted. `y` stands for `mean(y)` and `std(y)` too."""
    everything = {
        block.title(name): Choice(at, name)
        for at, block in enumerate(blocks)
        for name in block.names
    }
    if variables is None:
        return everything
    wanted = [variables] if isinstance(variables, str) else variables
    if not isinstance(wanted, Sequence) or not wanted:
        raise InputError(f"variables must be a name or a list of names, not {variables!r}.")
    chosen: dict[str, Choice] = {}
    for name in wanted:
        found = {b.title(name): Choice(at, name) for at, b in enumerate(blocks) if name in b.names}
        if name in everything:
            found[name] = everything[name]
        if not found:
            raise unknown_name("output", name, everything)
        chosen |= found
    return chosen


class Outputs(Names):
    """The names and shapes of outputs. `C@3` labels C in period 3, or at lag or root 3."""

    def __init__(self, shapes: Mapping[str, Shape], axes: Mapping[str, Axis | None]) -> None:
        super().__init__("output", shapes)
        self.axes = {name: axes[name] for name in shapes}

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(label for name in self for label in self._labels_of(name))

    def elements(self, name: str) -> tuple[str, ...]:
        """The labels of an output's scalars, apart from its axis."""
        return Names(self.kind, {name: self.shapes[name][self.axes[name] is not None :]}).labels

    def along(self, name: str) -> Sequence[Any]:
        """The labels of an output's axis."""
        axis = self.axes[name]
        return () if axis is None else axis.first(self.shapes[name][0])

    def _labels_of(self, name: str) -> Sequence[str]:
        axis = self.axes[name]
        if axis is None or (axis.labels is None and axis.name != ROOT):
            return Names(self.kind, {name: self.shapes[name]}).labels
        places = [f"{at:.10g}" if isinstance(at, float) else at for at in self.along(name)]
        return [f"{element}@{at}" for at in places for element in self.elements(name)]


def negligible(amounts: Array, values: Array, tolerance: float) -> Array:
    """Where `amounts` are no more than rounding, beside outputs of the size of `values`."""
    xp = namespace(amounts, values)
    sizes = xp.where(xp.isfinite(values), abs(values), 0.0)
    return abs(amounts) <= tolerance * xp.maximum(sizes, xp.minimum(sizes.max(initial=0.0), 1.0))


def check_function(function: Any) -> None:
    if not callable(function):
        raise InputError(
            "result must be a function of a model, such as macrodiff.steady_state, "
            f"not a {type(function).__name__}."
        )
    try:
        inspect.signature(function).bind(None)
    except TypeError as error:
        raise InputError(
            f"result is called with the model alone ({error}). Give it its other arguments, as in "
            "lambda model: macrodiff.irf(model, 'e')."
        ) from None
    except ValueError:  # It has no signature to check.
        pass
    if name := _unread_argument(function):
        warnings.warn(
            f"result never uses its argument {name}, so nothing in it follows the parameters. "
            f"Solve {name} there, and not the original model.",
            MacrodiffWarning,
            stacklevel=3,
        )


def _unread_argument(function: Any) -> str | None:
    if not inspect.isfunction(function) or not function.__code__.co_argcount:
        return None
    code = function.__code__
    name, used = code.co_varnames[0], set(code.co_cellvars)
    for step in dis.get_instructions(code):
        if "LOAD_FAST" in step.opname:  # From Python 3.13, one step may load two names.
            used.update(step.argval if isinstance(step.argval, tuple) else [step.argval])
    return None if name in used else name
