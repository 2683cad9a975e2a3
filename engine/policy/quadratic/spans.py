"""Two-point problems, solved backwards: s' = e s + g f' + constant, f = h s + f f' + constant.

The states s are given at the start, and the forward-looking f at the end. A prime marks the next
period. The solution is f = rule s + offset.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from macrodiff.errors import InputError
from macrodiff.linear.saddle import UNIT_CIRCLE
from macrodiff.model.arguments import tolerance, whole_number
from macrodiff.numerics.dense import largest, solve
from macrodiff.numerics.doubling import Span, endless_span, is_stable, stein_system
from macrodiff.numerics.implicit import LinearSystem, Root, implicit
from macrodiff.numerics.newton import code
from macrodiff.policy.quadratic.plant import arbitrary_rule
from macrodiff.runtime.staging import (
    Array,
    choose,
    detached,
    is_concrete,
    namespace,
    only_if,
    repeat_while,
)
from macrodiff.status import OK, Status

SETTLED = 1e-7
"""The relative change in one more period that a stationary rule may show."""


class Iteration(NamedTuple):
    damping: Array
    tol: Array
    most: Array


def iteration_of(damping: Any, tol: Any, max_iterations: Any) -> Iteration:
    if not isinstance(damping, int | float) or not 0 < damping <= 1:
        raise InputError(f"damping must be above 0 and at most 1, not {damping!r}.")
    most = whole_number(max_iterations, "max_iterations", 1, 1_000_000)
    return Iteration(float(damping), tolerance(tol), most)


class Link(NamedTuple):
    """A period, given the next one's rule: f' = on_states s + ahead (later constant + offset')."""

    span: Span
    later: Array
    ahead: Array
    on_states: Array

    @property
    def rule(self) -> Array:
        return self.span.h + self.span.f @ self.on_states

    @property
    def closed(self) -> Array:
        """Takes s to s'."""
        return self.span.e + self.span.g @ self.on_states

    @property
    def backward(self) -> Array:
        """Takes offset' to offset."""
        return self.span.f @ self.ahead


def link(span: Span, later: Array) -> Link:
    identity = np.eye(len(later))
    ahead = solve(identity - later @ span.g, identity)
    return Link(span, later, ahead, ahead @ (later @ span.e))


def each_period(
    step: Callable[[Any, Array], tuple[Any, Any]],
    carry: Any,
    periods: int,
    used: Any,
    reverse: bool = False,
) -> tuple[Any, Any]:
    """`lax.scan` over the periods' numbers, or a plain loop if all that `step` uses is known."""
    if not is_concrete(carry, used):
        return jax.lax.scan(step, carry, np.arange(periods), reverse=reverse)
    outputs, order = [], -1 if reverse else 1
    for period in range(periods)[::order]:
        carry, output = step(carry, period)
        outputs.append(output)
    return carry, jax.tree.map(lambda *parts: np.stack(parts[::order]), *outputs)


def in_period(stacked: Any, period: Array) -> Any:
    """Parts with a leading axis of one hold in every period."""
    return jax.tree.map(lambda part: part[0 if len(part) == 1 else period], stacked)


def always(parts: Any) -> Any:
    return jax.tree.map(lambda part: part[None], parts)


def follow(
    links: Link, constants: tuple[Array, Array], start: Array, last: Array
) -> tuple[Array, Array, Array]:
    """The s, f' and offset of each period, from the first s and the `last` offset'."""
    used, periods = (links, constants, start, last), len(constants[0])

    def back(offset: Array, period: Array) -> tuple[Array, tuple[Array, Array]]:
        now = in_period(links, period)
        shift = now.ahead @ (now.later @ constants[0][period] + offset)
        offset = constants[1][period] + now.span.f @ shift
        return offset, (shift, offset)

    shifts, offsets = each_period(back, last, periods, used, reverse=True)[1]

    def forth(states: Array, period: Array) -> tuple[Array, tuple[Array, Array]]:
        now = in_period(links, period)
        later = now.on_states @ states + shifts[period]
        return now.span.e @ states + now.span.g @ later + constants[0][period], (states, later)

    return *each_period(forth, start, periods, used)[1], offsets


def lasting_offset(steady: Link, constants: tuple[Array, Array]) -> Array:
    """The offset if the constants hold for ever."""
    pushed = constants[1] + steady.backward @ (steady.later @ constants[0])
    return solve(np.eye(len(pushed)) - steady.backward, pushed)


def relative_change(step: Array, values: Array) -> Array:
    return largest(step) / (1 + largest(values))


def settle(
    update: Callable[[Array], Array],
    start: Array,
    change: Callable[[Array, Array], Array],
    iteration: Iteration,
    used: Any,
) -> tuple[Array, Array, Array]:
    """The damped fixed point, the count of steps, and whether it settled."""

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        step = update(state[0]) - state[0]
        values = state[0] + iteration.damping * step
        return values, state[1] + 1, change(step, values)

    def going(state: tuple[Array, ...]) -> Array:
        return (state[1] < iteration.most) & (state[2] > iteration.tol)

    first = (start, code(0), np.float64(1))
    values, steps, last = repeat_while(going, advance, first, iteration, used)
    return values, steps, last <= iteration.tol


def stationary(span: Span, rule: Array) -> Array:
    """A rule that one more period leaves as it is, with its derivatives."""
    return implicit(_STATIONARY, rule, span, None) if rule.size else rule


def _gap_jacobian(rule: Array, span: Span, _: Any) -> LinearSystem:
    steady = link(span, rule)
    return stein_system(steady.backward, steady.closed)


_STATIONARY = Root(lambda rule, span, _: rule - link(span, rule).rule, _gap_jacobian)


def verdict(steady: Link, margin: Array = UNIT_CIRCLE, tol: Array = SETTLED) -> Array:
    """The status of a stationary rule. Offsets must die away backwards, by the factor `margin`."""
    steady, margin = detached((steady, margin))
    xp = namespace(steady, margin)

    def judge(_: Array) -> Array:
        unique = xp.where(is_stable(steady.backward * margin), code(OK), code(Status.INDETERMINATE))
        return xp.where(is_stable(steady.closed / UNIT_CIRCLE), unique, code(Status.UNSTABLE))

    settled = relative_change(steady.rule - steady.later, steady.later) <= tol
    return only_if(settled, judge, xp.asarray(code(Status.NO_SADDLE_PATH)))


def endless_rule(span: Span, margin: Array) -> tuple[Array, Array]:
    """The stationary rule by doubling, without derivatives, and its `verdict`.

    From zero, doubling misses an explosive state that feeds back on nothing. It then starts again
    from an arbitrary rule, and once more from the answer, to remove the rounding error of that.
    """
    span, margin = detached((span, margin))

    def attempt(state: tuple[Array, ...]) -> tuple[Array, ...]:
        number, origin, *before = state
        near = link(span, origin)
        moved = Span(near.closed, near.backward, span.g @ near.ahead, near.rule - origin)
        rule = origin + endless_span(moved)
        status = verdict(link(span, rule), margin)
        best = choose((number == 0) | (status != Status.NO_SADDLE_PATH), [rule, status], before)
        following = choose(number == 0, arbitrary_rule(rule.shape), rule)
        return number + 1 + 2 * ((number == 0) & (status == OK)).astype(np.int32), following, *best

    zero = np.zeros(span.h.shape)
    first = (code(0), zero, zero, code(OK))
    _, _, rule, status = repeat_while(lambda state: state[0] < 3, attempt, first, span, margin)
    return rule, status


def excess_of_stable_roots(span: Span, margin: float = UNIT_CIRCLE) -> int:
    """Positive if there are many stable solutions, and negative if there is none."""
    import scipy.linalg

    e, f, g, h = span
    now = np.block([[e, np.zeros(g.shape)], [-h, np.eye(len(f))]])
    later = np.block([[np.eye(len(e)), -g], [np.zeros(h.shape), f]])
    if not len(now):
        return 0
    top, bottom = abs(scipy.linalg.eigvals(now, later, homogeneous_eigvals=True))
    least, most = (int((top <= edge * bottom).sum()) - len(e) for edge in (margin, UNIT_CIRCLE))
    return least if least > 0 else min(most, 0)
