"""Evaluate a function of the model at many points at once, with `vmap`, on all cores and devices.

A batch has a fixed number of lanes on each device, so that a point meets the same arithmetic
however many devices and processes share the work.
"""

import functools
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal, jaxpr_as_fun, jaxprs_in_params

from macrodiff.linear.moments import moments, variance_decomposition
from macrodiff.linear.responses import irf
from macrodiff.linear.solution import first_order
from macrodiff.model.model import Model, structure_of
from macrodiff.numerics.dense import UNSPLIT_CUBES
from macrodiff.ode.dynamics import Dynamics
from macrodiff.paths.simulation import simulate
from macrodiff.runtime.devices import across_devices, workers
from macrodiff.runtime.memory import check_memory, physical_bytes
from macrodiff.runtime.staging import Array
from macrodiff.sensitivity.outputs import read
from macrodiff.status import OK
from macrodiff.steady.solution import steady_state

CPU_LANES, ACCELERATOR_LANES = 256, 4096
"""All lanes wait for the slowest, so a batch is no wider than it takes to keep a device busy."""
BUDGET_BYTES = 1 << 30
WORKING_COPIES = 32
"""Roughly how many arrays of its largest size a solve holds at once."""
_FACTORISATIONS = {
    "cholesky", "eig", "eigh", "geqp3", "geqrf", "hessenberg", "householder_product", "lu", "qr",
    "schur", "svd", "triangular_solve", "tridiagonal",
}  # fmt: skip

Function = Callable[[Model], Any]
TRACEABLE_VERBS = (steady_state, simulate, first_order, irf, moments, variance_decomposition)


class Batch(NamedTuple):
    """The first axis is the point."""

    blocks: list[Array]
    solved: Array


class Kernel:
    """A function of the model, traced once, as a function of a batch of parameter values."""

    def __init__(
        self, model: Model, function: Function, names: Sequence[str], may_hide: bool = True
    ) -> None:
        def at(model: Model, values: Array) -> tuple[Array, list[Array]]:
            blocks, statuses = read(
                function(model.with_params(dict(zip(names, values, strict=True))))
            )
            return (jnp.array(statuses, int) == OK).all(), [block.values for block in blocks]

        traced = jax.make_jaxpr(at)(model, np.zeros(len(names)))
        self._count = len(traced.jaxpr.outvars)
        self._one_point = jaxpr_as_fun(_with_failure_marks(traced) if may_hide else traced)
        equations = list(_equations(traced.jaxpr))
        sizes = (math.prod(_shape(result)) for each in equations for result in each.outvars)
        self.floats = WORKING_COPIES * max(1, *sizes)
        """The working memory of one point."""
        self._on_cpu = jax.default_backend() == "cpu"
        self._cpu_width = _lanes_lapack_keeps_whole(equations, model)
        self.compiled = across_devices(self.batch)

    def batch(self, model: Model, points: Array) -> Batch:
        def one(values: Array) -> Batch:
            results = self._one_point(*jax.tree.leaves(model), values)
            (solved, *blocks), marks = results[: self._count], results[self._count :]
            return Batch(blocks, solved & ~jnp.isnan(jnp.array(marks, float)).any())

        width = math.gcd(self._cpu_width, len(points))
        if not self._on_cpu or len(points) <= self._cpu_width:
            return jax.vmap(one)(points)
        return jax.lax.map(one, points, batch_size=width if width > 1 else None)

    def lanes(self, points: int) -> int:
        """A power of two that fits the memory budget."""
        widest = CPU_LANES if self._on_cpu else ACCELERATOR_LANES
        fitting = int(min(BUDGET_BYTES, physical_bytes() / 16)) // (8 * self.floats)
        return _power_of_two(min(widest, fitting, 2 * points - 1))

    def check_fit(self, lanes: int) -> None:
        floats = self.floats * lanes * jax.local_device_count()
        check_memory(floats, f"A batch of {lanes:,} points", "Use a smaller batch.")

    def run(self, model: Model, points: np.ndarray, lanes: int) -> Iterator[Batch]:
        """One batch after another, in NumPy. Only a few are in flight at a time."""
        width = lanes * jax.local_device_count()

        def solve(start: int) -> Batch:
            rows = points.take(np.arange(start, start + width), axis=0, mode="clip")
            found = self.compiled(model, rows)
            return jax.tree.map(lambda array: np.asarray(array)[: len(points) - start], found)

        threads = max(min(workers(), int(physical_bytes() / 2 // (8 * self.floats * width))), 1)
        waiting: deque[Future[Batch]] = deque()
        with ThreadPoolExecutor(threads) as pool:
            for start in range(0, len(points), width):
                waiting.append(pool.submit(solve, start))
                if len(waiting) > threads:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()


def kernel_for(model: Model, function: Function, names: Sequence[str], own: bool) -> Kernel:
    """The engine's `own` functions and its verbs hide no failure, and are traced once for a model.

    A user's function is traced each time, because it may read values that have changed.
    """
    verb, options = unwrapped(function)
    plain = all(isinstance(value, str | int | float | None) for value in options.values())
    if not own and not (verb in TRACEABLE_VERBS and plain):
        return Kernel(model, function, names)
    kernels: dict[Any, Kernel] = structure_of(model).part(_kernels)
    key = (verb, repr(options), tuple(names), jax.tree.structure(model))
    if key not in kernels:
        kernels[key] = Kernel(model, function, names, may_hide=False)
    return kernels[key]


def unwrapped(function: Function) -> tuple[Any, dict[str, Any]]:
    """The function within a `functools.partial`, and its keyword arguments."""
    if isinstance(function, functools.partial) and not function.args:
        return function.func, function.keywords
    return function, {}


def _kernels(_structure: Any) -> dict[Any, Kernel]:
    return {}


def _with_failure_marks(traced: ClosedJaxpr) -> ClosedJaxpr:
    """With more results: each single number that is chosen between NaN and something else.

    A failed solve multiplies its result by such a number. The function may hide the NaN, as in
    `steady["k"] > 1`, and a plain call would have raised.
    """
    marks = [
        equation.outvars[0]
        for equation in traced.jaxpr.eqns
        if any(map(_is_nan, equation.invars))
        and [_shape(result) for result in equation.outvars] == [()]
    ]
    jaxpr = traced.jaxpr.replace(outvars=[*traced.jaxpr.outvars, *marks])
    return ClosedJaxpr(jaxpr, traced.consts)


def _is_nan(operand: Any) -> bool:
    return isinstance(operand, Literal) and not _shape(operand) and operand.val != operand.val


def _shape(variable: Any) -> tuple[int, ...]:
    return getattr(variable.aval, "shape", ())


def _equations(jaxpr: Any) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from _equations(inner)


def _lanes_lapack_keeps_whole(equations: Sequence[Any], model: Model) -> int:
    """A power of two.

    On a CPU, JAX splits a costly batch of factorisations among its threads, and blocks one of them
    until all are done. With several batches or devices at work, that blocks them all for ever.
    """
    structure = structure_of(model)
    # The integrator hides its Newton loop, and keeps its own batches small.
    cubes = [len(structure.part(Dynamics).loop) ** 3 if structure.blueprint.continuous else 1]
    for equation in equations:
        if equation.primitive.name in _FACTORISATIONS:
            shapes = [_shape(operand) for operand in equation.invars]
            cubes.append(max(map(math.prod, shapes)) * max(shapes[0][-2:]))
    return _power_of_two(UNSPLIT_CUBES // max(*cubes, 1))


def _power_of_two(most: int) -> int:
    return 1 << (max(most, 1).bit_length() - 1)
