"""Dynamic programming with expectations taken as given.

The loss from the next period on is s' value s / 2 + slope' s, plus a constant.
"""

from typing import NamedTuple

import numpy as np

from macrodiff.linear.saddle import UNIT_CIRCLE
from macrodiff.numerics.dense import checked_inverse, largest
from macrodiff.numerics.doubling import Span, endless_span, is_stable
from macrodiff.numerics.newton import code
from macrodiff.policy.quadratic.plant import Form
from macrodiff.policy.quadratic.problem import Loss, Outlook
from macrodiff.policy.quadratic.spans import (
    Link,
    each_period,
    follow,
    in_period,
    lasting_offset,
    stationary,
)
from macrodiff.runtime.staging import Array, detached, namespace, only_if
from macrodiff.status import OK, Status


class Gains(NamedTuple):
    """One period's: u = feedback s + tracking, and so w = closed s + ..."""

    value: Array
    inverse: Array
    """Of the loss's curvature in the instruments. NaN if they have no single best setting."""
    feedback: Array
    closed: Array


class Course(NamedTuple):
    """A row a period of w and of the tracking gains."""

    values: Array
    tracking: Array


def gains_given(form: Form, loss: Loss, value: Array) -> Gains:
    effect, carried = form.on_instruments, form.on_instruments[form.lagged]
    now, later = effect.T @ loss.weights, loss.discount * carried.T @ value
    size, weights, scale = (abs(part) for part in detached((effect, loss.weights, value)))
    magnitude = size.T @ weights @ size + size[form.lagged].T @ scale @ size[form.lagged]
    inverse = checked_inverse(now @ effect + later @ carried, magnitude)
    feedback = -inverse @ (now @ form.on_states + later @ form.on_states[form.lagged])
    return Gains(value, inverse, feedback, form.on_states + effect @ feedback)


def earlier_value(form: Form, loss: Loss, gains: Gains) -> Array:
    """As a sum of squares, which rounding cannot make indefinite."""
    closed, carried = gains.closed, gains.closed[form.lagged]
    value = closed.T @ loss.weights @ closed + loss.discount * carried.T @ gains.value @ carried
    return (value + value.T) / 2


def finite_gains(form: Form, loss: Loss) -> Gains:
    def back(value: Array, _: Array) -> tuple[Array, Gains]:
        gains = gains_given(form, loss, value)
        return earlier_value(form, loss, gains), gains

    last = np.zeros((len(form.lagged),) * 2)
    return each_period(back, last, len(loss.targets), (form, loss), reverse=True)[1]


def without_strays(form: Form, loss: Loss) -> Form:
    """Leave to expectations any explosive states that never reach the loss without them.

    Debt is the usual case. Policy has no cause to steady it, and the jump variables will.
    """
    on_states, weights = detached((form.on_states, loss.weights))
    motion, count = on_states[form.lagged], len(form.lagged)
    links = 1.0 * (motion != 0) + np.eye(count)
    for _ in range(count.bit_length()):
        links = 1.0 * (links @ links != 0)
    seen = abs(weights.diagonal()) @ abs(on_states) @ links != 0
    return form._replace(heeded=seen | is_stable(motion * ~seen / UNIT_CIRCLE))


def _motion(form: Form, gains: Gains) -> Array:
    return gains.closed[form.lagged] * form.heeded


def endless_gains(form: Form, loss: Loss) -> tuple[Gains, Array]:
    """The stationary gains, by doubling, and a status."""
    fixed = detached((form, loss))
    xp, count = namespace(fixed), len(form.lagged)

    def from_origin(origin: Array) -> tuple[Array, Array]:
        return origin, endless_span(_riccati(*fixed, origin))

    # From zero the doubling fails if an instrument acts only later and is free, and it lets a
    # state explode if that costs nothing. From a positive origin it does neither.
    origin, change = from_origin(xp.zeros((count, count)))
    closed = _motion(form, gains_given(*fixed, change))
    positive = 1e-3 * largest(fixed[1].weights) * xp.eye(count) * form.heeded
    again = ~xp.isfinite(closed).all() | ~is_stable(xp.nan_to_num(closed) / UNIT_CIRCLE)
    origin, change = only_if(again, lambda _: from_origin(positive), (origin, change))
    # One more doubling from the answer itself removes the rounding error of a distant origin.
    origin, change = only_if(again, lambda old: from_origin(old[0] + old[1]), (origin, change))
    value = origin + stationary(_riccati(form, loss, origin), change)
    gains = gains_given(form, loss, (value + value.T) / 2)

    power, value = detached((loss.discount**0.5 * _motion(form, gains), gains.value))
    power = each_period(lambda power, _: (power @ power, None), power, 30, ())[0]
    bounded = largest(power.T @ value @ power) <= 1e-6 * largest(value)
    return gains, xp.where(bounded, code(OK), code(Status.UNSTABLE))


def _riccati(form: Form, loss: Loss, origin: Array) -> Span:
    """The span whose rule is the value less `origin`."""
    gains, carried = gains_given(form, loss, origin), form.on_instruments[form.lagged]
    motion = loss.discount**0.5 * _motion(form, gains)
    reach = loss.discount * carried @ gains.inverse @ carried.T
    return Span(motion, motion.T, -reach, earlier_value(form, loss, gains) - origin)


def respond(
    form: Form, loss: Loss, gains: Gains, later: Array, given: Array, target: Array
) -> tuple[Array, Array, Array]:
    """The tracking gain, w, and f, at s = 0. Here f stacks the slope and the gap in w[led].

    `later` is the next period's f, and `given` the part of w that the series cause.
    """
    count = len(form.lagged)
    given = given + form.on_led @ later[count:]
    now = loss.weights @ (given - target)
    then = loss.discount * (gains.value @ given[form.lagged] + later[:count])
    effect = form.on_instruments
    tracking = -gains.inverse @ (effect.T @ now + effect[form.lagged].T @ then)
    values = given + effect @ tracking
    slope = gains.closed.T @ now + _motion(form, gains).T @ then
    return tracking, values, namespace(slope, values).concatenate([slope, values[form.led]])


def span_of(form: Form, loss: Loss, gains: Gains) -> Span:
    """The closed loop, with the slope and expectations as its forward-looking variables."""
    count = len(form.lagged)
    _, values, earlier = respond(form, loss, gains, np.eye(count + len(form.led)), 0.0, 0.0)
    gap = gains.closed[form.led] - form.origin
    on_states = namespace(gap).pad(gap, ((count, 0), (0, 0)))
    return Span(gains.closed[form.lagged], earlier, values[form.lagged], on_states)


def course_of(
    form: Form, loss: Loss, gains: Gains, links: Link, given: Array, start: Array, last: Array
) -> Course:
    """`given` has a row a period, and `last` is the offset after the last one."""
    periods, used = len(loss.targets), (form, loss, gains, links, given, start, last)

    def constants(_: None, period: Array) -> tuple[None, tuple[Array, Array]]:
        now, nothing = in_period(gains, period), np.zeros(len(last))
        _, values, earlier = respond(form, loss, now, nothing, given[period], loss.targets[period])
        return None, (values[form.lagged], earlier)

    states, later, _ = follow(links, each_period(constants, None, periods, used)[1], start, last)

    def outcome(_: None, period: Array) -> tuple[None, Course]:
        now, target = in_period(gains, period), loss.targets[period]
        tracking, values, _later = respond(form, loss, now, later[period], given[period], target)
        return None, Course(now.closed @ states[period] + values, tracking)

    return each_period(outcome, None, periods, used)[1]


def offset_for_ever(form: Form, loss: Loss, gains: Gains, steady: Link, outlook: Outlook) -> Array:
    """The offset after the horizon, when the last targets and the lasting series hold."""
    nothing, given = np.zeros(len(steady.later)), form.on_series @ outlook.series[-1]
    _, values, earlier = respond(form, loss, gains, nothing, given, loss.targets[-1])
    return lasting_offset(steady, (values[form.lagged], earlier))
