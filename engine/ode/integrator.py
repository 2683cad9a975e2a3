"""Integrate over a grid of intervals: the values, their tangents, and the discrete adjoint.

Steps end at every node of the grid, so outputs need no interpolation and a break is met exactly.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.ode.field import Field, Point
from macrodiff.ode.lanes import Kernel, apply_kernel, in_tiles
from macrodiff.ode.start import FLOOR
from macrodiff.ode.steppers import STEPPERS
from macrodiff.ode.stepping import MAX_STEPS, STIFF, STOPPED, Course, Interval, Lanes, Move, Walker
from macrodiff.runtime.staging import Array, is_concrete, on_host, only_if
from macrodiff.runtime.stored_jit import stored_jit
from macrodiff.status import OK, Status

RECORDED_STEPS = 512
"""The adjoint holds this many steps of one interval, and runs again to reach earlier ones."""


class Task(NamedTuple):
    """The last axis of each is the lane, or has length one. Only the first two have derivatives."""

    constants: Array  # (segments, constants, lanes)
    states: Array
    loop: Array
    floor: Array
    tol: Array
    segments: Array  # (intervals, 1)
    begins: Array
    ends: Array


class Flight(NamedTuple):
    """Only the first two have derivatives. The last three say where a lane ended."""

    values: Array  # (intervals, variables, lanes), at the end of each interval.
    event_times: Array
    event_intervals: Array
    event_counts: Array
    status: Array
    stiff: Array
    steps: Array
    completed: Array  # The number of intervals.
    elapsed: Array
    states: Array
    loop: Array


def integrate(field: Field, method: str, task: Task, max_steps: int = MAX_STEPS) -> Flight:
    """`method` is "auto" or a key of STEPPERS. `max_steps` is for each interval."""
    return Flight(*apply_kernel(_kernel(field, method, max_steps), task))


@functools.lru_cache(maxsize=64)
def _kernel(field: Field, method: str, max_steps: int) -> Kernel:
    def mode(name: str) -> Any:
        return functools.partial(_with_fallback, field, method, name, max_steps)

    return Kernel(mode("values"), 2, 2, mode("probed"), mode("adjoint"), bool(field.events))


def _with_fallback(
    field: Field, method: str, mode: str, max_steps: int, *arrays: Array
) -> list[Array]:
    """Lanes that the explicit method finds stiff start again with the implicit one."""
    lanes = max(array.shape[-1] for array in arrays)
    auto = method == "auto"
    results, status = _run(
        field, "tsit5" if auto else method, mode, auto, max_steps, np.ones(lanes, bool), arrays
    )
    if not auto:
        return results
    status = on_host(status)
    stiff = (status == STIFF) | (status == Status.TOO_MANY_STEPS.value)

    def again(results: list[Array]) -> list[Array]:
        others = _run(field, "kvaerno5", mode, False, max_steps, stiff, arrays)[0]
        where: Any = np.where if is_concrete(others, results) else jnp.where
        return [where(stiff, new, old) for new, old in zip(others, results, strict=True)]

    return only_if(stiff.any(), again, results)


@stored_jit(1, 2, 3, 4)
def _run(
    field: Field,
    method: str,
    mode: str,
    may_give_up: bool,
    max_steps: int,
    active: Array,
    arrays: tuple[Array, ...],
) -> tuple[list[Array], Array]:
    def tile(active: Array, *arrays: Array) -> tuple[list[Array], Array]:
        task, cotangents = Task(*arrays[: len(Task._fields)]), arrays[len(Task._fields) :]
        quick = mode == "values" and len(active) > 1
        stepper = dataclasses.replace(STEPPERS[method], quick=quick)
        walker = Walker(field, stepper, task.tol, task.floor, may_give_up, max_steps)
        run = _Run(walker, task, active, probed=mode != "values")
        if mode == "adjoint":
            return run.adjoint(*cotangents)
        flight = run.forward()[0]._replace(stiff=jnp.full(len(active), method == "kvaerno5"))
        if mode == "probed":
            valid = _valid(flight.status)
            return [flight.values * valid, flight.event_times * valid], flight.status
        return list(flight), flight.status

    return in_tiles(tile, (active, *arrays), rows=len(field.dynamics.states))


def _valid(status: Array) -> Array:
    return jnp.where((status == OK) | (status == STOPPED), 1.0, np.nan)


class _Run:
    def __init__(self, walker: Walker, task: Task, active: Array, probed: bool) -> None:
        def wide(array: Array) -> Array:
            return jnp.broadcast_to(array, (*array.shape[:-1], len(active)))

        self.walker, self.field = walker, walker.field
        self.attempt = jax.jit(walker.attempt)  # The adjoint needs it twice, and traces it once.
        self.constants, self.probed = task.constants, probed
        if probed:
            self.constants = wide(task.constants)
        segments, lengths = task.segments[:, 0], task.ends - task.begins
        fresh = jnp.append(True, (segments[1:] != segments[:-1]) | (lengths[:-1] == 0).any(axis=1))
        self.grid = (segments, task.begins, task.ends, lax.cumsum(lengths, reverse=True), fresh)
        states = wide(task.states)
        probe = _direction(states, task.floor / FLOOR) if probed else None
        point = Point(self.constants[0], wide(task.begins[0]), states, wide(task.loop))
        self.first = walker.start(point, active, probe)

    def forward(self) -> tuple[Flight, Lanes]:
        """With the lanes at the start of each interval."""

        def cross(carry: tuple[Lanes, Array, Array], row: Any) -> tuple[Any, tuple[Array, Lanes]]:
            (before, completed, event_intervals), interval = carry, self._interval(row)
            lanes = self._walk(before, interval)[1]
            values, loop = self._values(lanes.course, interval.constants, lanes)
            sound = jnp.isfinite(values).all(axis=0) | (lanes.status != OK)
            status = jnp.where(sound, lanes.status, np.int32(Status.BREAKDOWN))
            loop = jnp.where(status == OK, lax.stop_gradient(loop), lanes.loop)
            event_intervals = jnp.where(before.counts == 0, completed, event_intervals)
            lanes = lanes._replace(status=status, loop=loop)
            return (lanes, completed + (status == OK), event_intervals), (values, before)

        start = (self.first, self.first.steps, self.first.counts)
        (last, completed, event_intervals), (values, befores) = lax.scan(cross, start, self.grid)
        flight = Flight(
            values, last.course.event_times, event_intervals, last.counts, last.status, None,
            last.steps, completed, last.elapsed, last.course.states, last.loop,
        )  # fmt: skip
        return flight, befores

    def adjoint(self, on_values: Array, on_times: Array) -> tuple[list[Array], Array]:
        """The cotangents of the constants and of the initial states."""
        flight, befores = self.forward()
        stepper = dataclasses.replace(self.walker.stepper, reversible=True)
        walker = self.walker._replace(stepper=stepper)

        def pulled(function: Any, course: Course, constants: Array, on: Any, live: Array) -> Any:
            changes = jax.vjp(function, course, constants)[1](on)
            return jax.tree.map(lambda change: jnp.where(live, change, 0.0), changes)

        def back(carry: Any, item: Any) -> tuple[Any, None]:
            (on_course, on_constants, record), (row, before, on_value, live) = carry, item
            interval = self._interval(row)

            def undo(state: Any) -> Any:
                count, on_course, on_fixed, record = state
                course, move = jax.tree.map(lambda a: a[(count - 1) % RECORDED_STEPS], record)
                replay, taken = functools.partial(walker.replay, move=move), move.size > 0
                earlier, more = pulled(replay, course, interval.constants, on_course, taken)
                on_course = jax.tree.map(functools.partial(jnp.where, taken), earlier, on_course)
                return count - 1, on_course, on_fixed + more, record

            def stretch(state: Any) -> Any:
                """Run up to the steps that are still to be undone, and undo the last of them."""
                until, on_course, on_fixed, record = state
                count, lanes, record = self._walk(before, interval, until, record)
                at_end = live & (until == _ALL)

                def read(course: Course, constants: Array) -> Array:
                    return self._values(course, constants, lanes)[0]

                more = pulled(read, lanes.course, interval.constants, on_value, at_end)
                on_course, on_fixed = jax.tree.map(jnp.add, (on_course, on_fixed), more)
                oldest = jnp.maximum(count - RECORDED_STEPS, 0)
                state = (count, on_course, on_fixed, record)
                return lax.while_loop(lambda state: state[0] > oldest, undo, state)

            state = (_ALL, on_course, jnp.zeros_like(interval.constants), record)
            _, on_course, on_fixed, record = lax.while_loop(lambda s: s[0] > 0, stretch, state)
            return (on_course, on_constants.at[row[0]].add(on_fixed), record), None

        first = self.first
        move = Move(
            first.elapsed, first.elapsed, first.loop, first.armed, first.armed, first.counts
        )
        record = jax.tree.map(
            lambda a: jnp.zeros((RECORDED_STEPS, *a.shape), a.dtype), (first.course, move)
        )
        on_times = jnp.broadcast_to(on_times, first.counts.shape)
        on_values = jnp.broadcast_to(on_values, flight.values.shape)
        on_course = Course(jnp.zeros_like(first.course.states), on_times)
        live = np.arange(len(on_values))[:, None] < flight.completed
        (on_course, on_constants, _), _ = lax.scan(
            back,
            (on_course, jnp.zeros_like(self.constants), record),
            (self.grid, befores, on_values, live),
            reverse=True,
        )
        valid = _valid(flight.status)
        return [on_constants * valid, on_course.states * valid], flight.status

    def _interval(self, row: tuple[Array, ...]) -> Interval:
        constants = self.constants[row[0]]
        probe = _direction(constants, constants == 0) if self.probed else None
        return Interval(constants, *row[1:], probe)  # type: ignore[call-arg]

    def _walk(
        self, lanes: Lanes, interval: Interval, until: Array = None, record: Any = None
    ) -> tuple[Array, Lanes, Any]:
        """Take steps to the end of an interval, or `until` a count, and `record` the last ones."""

        def going(state: tuple[Array, Lanes, Any]) -> Array:
            running = self.walker.running(state[1], interval).any()
            return running if until is None else running & (state[0] < until)

        def advance(state: tuple[Array, Lanes, Any]) -> tuple[Array, Lanes, Any]:
            count, before, record = state
            lanes, move = self.attempt(before, interval, count)
            if record is not None:
                record = jax.tree.map(
                    lambda rows, row: rows.at[count % RECORDED_STEPS].set(row),
                    record,
                    (before.course, move),
                )
            return count + 1, lanes, record

        start = (np.int32(0), self.walker.enter(lanes, interval), record)
        return lax.while_loop(going, advance, start)

    def _values(self, course: Course, constants: Array, lanes: Lanes) -> tuple[Array, Array]:
        point = self.field.settle(Point(constants, lanes.elapsed, course.states, lanes.loop))
        return self.field.value(point.inputs()), point.loop


_ALL = np.int32(np.iinfo(np.int32).max)


def _direction(values: Array, floor: Array) -> Array:
    """An arbitrary change in each row, in proportion to its size."""
    weights = np.random.default_rng(0).uniform(0.5, 1.5, (len(values), 1))
    return lax.stop_gradient(weights * (abs(values) + floor))
