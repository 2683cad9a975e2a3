"""Adaptive steps across one interval, in many lanes at once. No lane's numbers depend on another's.

Step sizes have no derivative. So that they also suit the derivatives, which may move fast where the
trajectory rests, a pass for derivatives controls the error of a probe too: the trajectory's change
in one fixed direction of all its inputs.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.ode.field import Field, Point
from macrodiff.ode.steppers import Explicit, Stepper, Trial
from macrodiff.runtime.staging import Array, choose
from macrodiff.status import OK, Status

STOPPED, STIFF, IDLE = -1, -2, -3
"""Other reasons than a failure for which a lane takes no more steps."""

MAX_STEPS = 100_000
"""Between two output times."""

FIRST_STEP = 0.05
EVENT_PRECISION = 1e-12
STIFF_STEPS = 30
"""After this many steps that stability limits, with thousands to go, a lane counts as stiff."""


class Interval(NamedTuple):
    """`begin` and `end` count from the start of the segment."""

    constants: Array
    begin: Array
    end: Array
    left: Array  # The time from its beginning to the end of the run.
    fresh: Array  # Whether the rates may have jumped at its beginning.
    probe: Array | None


class Course(NamedTuple):
    """What has derivatives."""

    states: Array
    event_times: Array  # Of each event's first occurrence, since the start of its segment.


class Move(NamedTuple):
    """What was decided about a step. Its size is zero if it was rejected."""

    elapsed: Array
    size: Array
    loop: Array
    fired: Array
    timed: Array  # The events that fired at a time which depends on the states.
    counts: Array


class Lanes(NamedTuple):
    course: Course
    elapsed: Array
    loop: Array
    status: Array
    proposed: Array  # The next step.
    ceiling: Array  # An event occurs before this time.
    armed: Array  # The events whose condition was last negative.
    counts: Array
    steps: Array
    limited: Array
    memory: Any
    probe: Array | None


class Walker(NamedTuple):
    """An error of `tol` times a state's size, plus `tol` times its floor, is tolerated a step."""

    field: Field
    stepper: Stepper
    tol: Array
    floor: Array
    may_give_up: bool
    max_steps: int = MAX_STEPS

    def start(self, point: Point, active: Array, probe: Array | None) -> Lanes:
        zeros, events = jnp.zeros(len(active)), (len(self.field.events), len(active))
        armed = self.field.condition(self.field.settle(point).inputs()) < 0
        return Lanes(
            Course(point.states, jnp.zeros(events)),
            point.elapsed,
            point.loop,
            status=jnp.where(active, np.int32(OK), np.int32(IDLE)),
            proposed=zeros + FIRST_STEP,
            ceiling=zeros,
            armed=armed,
            counts=jnp.zeros(events, np.int32),
            steps=zeros.astype(np.int32),
            limited=zeros.astype(np.int32),
            memory=self.stepper.start(self.field, point),
            probe=probe,
        )

    def enter(self, lanes: Lanes, interval: Interval) -> Lanes:
        elapsed = jnp.where(lanes.status == OK, interval.begin, lanes.elapsed)
        return lanes._replace(
            elapsed=elapsed, ceiling=jnp.broadcast_to(interval.end, elapsed.shape)
        )

    @staticmethod
    def running(lanes: Lanes, interval: Interval) -> Array:
        return (lanes.status == OK) & (lanes.elapsed < interval.end)

    def attempt(self, lanes: Lanes, interval: Interval, count: Array) -> tuple[Lanes, Move]:
        """Try one step in each lane that has not reached the end."""
        running, length = self.running(lanes, interval), interval.end - interval.begin
        stretch = 1.0 if self.field.events else 1.08  # Within the margin of the proposed step.
        pieces = jnp.ceil((lanes.ceiling - lanes.elapsed) / (stretch * lanes.proposed))
        size = jnp.where(running, (lanes.ceiling - lanes.elapsed) / pieces, 0.0)
        arrival = jnp.where(pieces == 1, lanes.ceiling, lanes.elapsed + size)
        point = Point(interval.constants, lanes.elapsed, lanes.course.states, lanes.loop)
        trial, change, memory = self._try(point, size, lanes, interval)
        end = self.field.settle(point._replace(elapsed=arrival, states=trial.states))

        error, stiffness = lax.stop_gradient(self._judge(point, end, trial, change))
        sound = running & (error <= 1)
        factor = jnp.clip(0.9 * jnp.exp(-jnp.log(error) / self.stepper.order), 0.2, 10.0)
        proposed = jnp.where(factor == 10, jnp.maximum(10 * size, lanes.proposed), size * factor)
        lanes = lanes._replace(proposed=jnp.where(running, proposed, lanes.proposed))
        move = Move(lanes.elapsed, size, lanes.loop, lanes.armed, lanes.armed, lanes.counts)
        accepted = sound
        if self.field.events:
            lanes, move, accepted = self._locate(lanes, move, point, end, sound, interval)
        move = move._replace(size=jnp.where(accepted, size, 0.0))

        course = self.fire(lanes.course._replace(states=trial.states), end, move)
        probe = None if change is None else change.states
        moved = (course, arrival, lax.stop_gradient(end.loop), probe)
        kept = choose(accepted, moved, (lanes.course, lanes.elapsed, lanes.loop, lanes.probe))
        memory = jax.tree.map(
            lambda new, old: jnp.where(accepted, new, old) if jnp.ndim(new) else new,
            memory,
            lanes.memory,
        )
        lanes = lanes._replace(course=kept[0], elapsed=kept[1], loop=kept[2], probe=kept[3])
        if self.field.events:
            lanes = self._after_events(lanes, move, accepted, interval)

        endings = {
            Status.BREAKDOWN.value: (factor < 1)
            & (proposed < 1e-14 * lanes.elapsed + 1e-25 * length),
            Status.TOO_MANY_STEPS.value: self.running(lanes, interval) & (count >= self.max_steps),
        }
        if self.may_give_up:
            slow = accepted & (20 * size < length) & (5000 * size < interval.left)
            limited = lax.cond(slow.any(), lambda: slow & self._limited(stiffness), lambda: slow)
            tally = jnp.maximum(lanes.limited + jnp.where(limited, 1, -1 * accepted), 0)
            lanes = lanes._replace(limited=tally.astype(np.int32))
            endings[STIFF] = tally >= STIFF_STEPS
        status = lanes.status
        for code, ended in endings.items():
            status = jnp.where(running & ended & (status == OK), np.int32(code), status)
        return lanes._replace(status=status, steps=lanes.steps + accepted, memory=memory), move

    def replay(self, course: Course, constants: Array, move: Move) -> Course:
        """A step that `attempt` has decided on, as a function that can be differentiated."""
        point = Point(constants, move.elapsed, course.states, move.loop)
        memory = self.stepper.start(self.field, point)
        trial, _ = self.stepper.step(self.field, point, move.size, self._scale(point), memory, True)
        end = point._replace(elapsed=move.elapsed + move.size, states=trial.states)
        return self.fire(course._replace(states=trial.states), end, move)

    def fire(self, course: Course, point: Point, move: Move) -> Course:
        """Carry out the events at the end of a step."""
        if not self.field.events:
            return course
        return lax.cond(
            move.fired.any(), lambda: _fire(self.field, course, point, move), lambda: course
        )

    def _scale(self, point: Point) -> Array:
        return lax.stop_gradient(self.tol * (abs(point.states) + self.floor))

    def _try(
        self, point: Point, size: Array, lanes: Lanes, interval: Interval
    ) -> tuple[Trial, Trial | None, Any]:
        def step(constants: Array, states: Array, fresh: Array = True) -> tuple[Trial, Any]:
            moved = point._replace(constants=constants, states=states)
            return self.stepper.step(self.field, moved, size, scale, lanes.memory, fresh)

        scale, inputs = self._scale(point), (point.constants, point.states)
        if lanes.probe is None:
            trial, memory = step(*inputs, True if self.field.events else interval.fresh)
            return trial, None, memory
        trial, change = jax.jvp(lambda *x: step(*x)[0], inputs, (interval.probe, lanes.probe))
        change = jax.tree.map(lambda part: jnp.where(jnp.isfinite(part), part, 0.0), change)
        return trial, lax.stop_gradient(change), lanes.memory

    def _judge(
        self, point: Point, end: Point, trial: Trial, change: Trial | None
    ) -> tuple[Array, list[tuple[Array, Array]]]:
        """The error as a multiple of what is tolerated, and what `_limited` needs."""
        scale = jnp.maximum(self._scale(point), self._scale(end))
        errors = abs(trial.error) / scale + 0 * trial.states
        stages = [(trial.stages, scale)]
        if change is not None:
            stages.append((change.stages, scale + self.tol * abs(change.states)))
            errors = jnp.maximum(errors, abs(change.error) / stages[1][1])
        if not self.field.only_states:
            errors = jnp.concatenate([errors, 0 * self.field.value(end.inputs())])
        return jnp.max(jnp.where(errors < np.inf, errors, np.inf), axis=0, initial=0.0), stages

    def _limited(self, stages: list[tuple[Array, Array]]) -> Array:
        assert isinstance(self.stepper, Explicit)
        return jnp.stack([self.stepper.stiffness(*pair) > 0.8 for pair in stages]).any(axis=0)

    def _locate(
        self, lanes: Lanes, move: Move, point: Point, end: Point, sound: Array, interval: Interval
    ) -> tuple[Lanes, Move, Array]:
        """A step over an event is refused, and the next aims at it, until one is very short."""
        before, after = (
            lax.stop_gradient(self.field.condition(at.inputs()))
            for at in (self.field.settle(point), end)
        )
        crossed = sound & lanes.armed & ((before >= 0) | (after >= 0))
        short = move.size <= EVENT_PRECISION * (interval.end - interval.begin + 1e-2 * end.elapsed)
        refused = crossed.any(axis=0) & ~short
        share = jnp.where(crossed, jnp.where(before < 0, before / (before - after), 0), 1).min(0)
        lanes = lanes._replace(
            ceiling=jnp.where(refused, end.elapsed, lanes.ceiling),
            proposed=jnp.where(refused, move.size * jnp.clip(share, 0.01, 0.99), lanes.proposed),
        )
        fired = crossed & short
        return lanes, move._replace(fired=fired, timed=fired & (before < 0)), sound & ~refused

    def _after_events(self, lanes: Lanes, move: Move, accepted: Array, interval: Interval) -> Lanes:
        point = Point(interval.constants, lanes.elapsed, lanes.course.states, lanes.loop)
        negative = self.field.condition(self.field.settle(point).inputs()) < 0
        stops = np.array([[event.stop] for event in self.field.events])
        return lanes._replace(
            armed=jnp.where(accepted, negative, lanes.armed),
            counts=lanes.counts + move.fired,
            ceiling=jnp.where(lanes.elapsed >= lanes.ceiling, interval.end, lanes.ceiling),
            status=jnp.where((move.fired & stops).any(axis=0), np.int32(STOPPED), lanes.status),
        )


def _fire(field: Field, course: Course, point: Point, move: Move) -> Course:
    """An event's `delay` is zero, but has the derivative of its time. The states get that too."""
    states, times = course.states, []
    for which, reset in enumerate(field.resets):

        def condition(elapsed: Array, states: Array, which: int = which) -> Array:
            moved = field.settle(point._replace(elapsed=elapsed, states=states))
            return field.condition(moved.inputs())[which]

        before = lax.stop_gradient(field.rates(point._replace(states=states)))
        value, speed = jax.jvp(
            condition, (point.elapsed, states), (jnp.ones_like(point.elapsed), before)
        )
        speed = jnp.where(move.timed[which], lax.stop_gradient(speed), np.inf)
        delay = (lax.stop_gradient(value) - value) / speed
        moved = point._replace(elapsed=point.elapsed + delay, states=states + delay * before)
        new = reset(field.settle(moved).inputs())
        after = lax.stop_gradient(field.rates(point._replace(states=new)))
        new -= delay * jnp.where(jnp.isfinite(after), after, 0.0)
        states = jnp.where(move.fired[which], new, states)
        first = move.fired[which] & (move.counts[which] == 0)
        times.append(jnp.where(first, moved.elapsed, course.event_times[which]))
    return Course(states, jnp.stack(times))
