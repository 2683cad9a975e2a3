"""Time-consistent policy: each period's is the best, given the rule that later ones will follow."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from macrodiff.errors import SolveError
from macrodiff.model.model import Model
from macrodiff.numerics import implicit
from macrodiff.numerics.dense import largest, solve
from macrodiff.numerics.newton import code
from macrodiff.policy.quadratic.failures import check_stabilisable, margin_of
from macrodiff.policy.quadratic.gains import Gains, earlier_value, gains_given, span_of
from macrodiff.policy.quadratic.outcomes import Policy, policy_of
from macrodiff.policy.quadratic.plant import Form, Plant, arbitrary_rule
from macrodiff.policy.quadratic.problem import (
    Loss,
    Outlook,
    any_given,
    check_reach,
    loss_of,
    outlook_of,
)
from macrodiff.policy.quadratic.spans import (
    Iteration,
    Link,
    iteration_of,
    link,
    relative_change,
    settle,
    verdict,
)
from macrodiff.policy.quadratic.systems import LinearSystem, plant_of
from macrodiff.policy.quadratic.tracking import Solution, endless_course, judged
from macrodiff.results.base import failed
from macrodiff.runtime.staging import (
    Array,
    choose,
    detached,
    namespace,
    numpy_or_jit,
    on_host,
    repeat_while,
)
from macrodiff.status import OK, Status

ITERATION = iteration_of(1.0, 1e-11, 10_000)


class Equilibrium(NamedTuple):
    form: Form
    """With expectations following the equilibrium rule."""
    solution: Solution
    iterations: Array


def time_consistent(
    model: Model | LinearSystem,
    instruments: str | Sequence[str] | None = None,
    *,
    weights: Mapping[Any, Any],
    periods: int = 40,
    targets: Mapping[str, Any] | None = None,
    discount: Any = 1.0,
    history: Mapping[str, Any] | None = None,
    shocks: Mapping[str, Any] | None = None,
    permanent: Mapping[str, Any] | None = None,
    determinate: bool = True,
    damping: float = 1.0,
    tol: float = 1e-11,
    max_iterations: int = 10_000,
    throw: bool = True,
) -> Policy:
    """Optimal policy under discretion, over an infinite horizon, for the loss of `track`.

    Policy cannot promise anything, but knows how the states that it leaves will move expectations.
    The result is the Markov equilibrium that is the limit of ever longer horizons, found by
    recursing backwards until the rule and the value of the states settle.

    Args:
        periods: The length of the path. The last period's targets hold for ever.
        determinate: Refuse an equilibrium in which other stable expectations would be fulfilled
            too. With False it is returned, as by Dynare's `discretionary_policy`.
        damping: The share of each step that the recursion takes.

    For the other arguments, see `track`.
    """
    plant = plant_of(model, instruments, throw)
    outlook = outlook_of(plant, periods, history, shocks, permanent, 0)
    loss, form = loss_of(plant, outlook, weights, targets, discount), plant.form(any_origin=True)
    check_reach(plant, form, loss.weights, by_expectations=True)
    iteration = iteration_of(damping, tol, max_iterations)
    lasting = any_given(targets, permanent)
    found = solve_discretion(bool(determinate), lasting, form, loss, outlook, iteration)
    solved = judged_equilibrium(plant, form, loss, found, throw)
    title = "time-consistent policy"
    return policy_of(plant, found.form, loss, outlook, solved, found.iterations, title, weights)


def judged_equilibrium(
    plant: Plant, form: Form, loss: Loss, found: Equilibrium, throw: bool
) -> Solution:
    status = detached(found.solution[2])
    if throw and failed(status) and status == Status.NOT_CONVERGED:
        form, loss = on_host(detached((form, loss)))
        check_stabilisable(plant, form, loss, np.hstack([form.on_instruments, form.on_led]))
        raise SolveError(
            f"The time-consistent rule for {plant.name!r} had not settled after {found.iterations} "
            "steps. The loss may be infinite, or the closed loop unstabilisable or indeterminate. "
            "Try a discount below 1, lower weights on the instruments, damping=0.5, or a larger "
            "max_iterations.",
            Status.NOT_CONVERGED,
        )
    return judged(plant, found.form, loss, found.solution, throw)


@numpy_or_jit(0, 1)
def solve_discretion(
    determinate: bool, lasting: bool, form: Form, loss: Loss, outlook: Outlook, iteration: Iteration
) -> Equilibrium:
    both, steps, status = _recursion(*detached((form, loss)), iteration, determinate)
    if both.size:
        both = implicit.implicit(_EQUILIBRIUM, both, (form, loss), iteration)
    closed, gains, steady = _closed_loop(both, form, loss)
    solution = endless_course(lasting, closed, loss, outlook, gains, steady, status)
    return Equilibrium(closed, solution, steps)


def _recursion(
    form: Form, loss: Loss, iteration: Iteration, determinate: bool
) -> tuple[Array, Array, Array]:
    """The value and the rule for expectations, the count of steps, and a status.

    From zero, the recursion lets a state explode if it feeds back on nothing, so the second start
    has an arbitrary rule. The third also gives the states a value, which an instrument needs if it
    is free and acts only later.
    """
    count, xp, size = len(form.lagged), namespace(form, loss), largest(loss.weights)

    def start(number: Array) -> Array:
        value = (number > 1) * 1e-3 * size * np.eye(count)
        return xp.vstack([value, (number > 0) * arbitrary_rule(form.origin.shape)])

    def change(step: Array, both: Array) -> Array:
        value = largest(step[:count]) / (largest(both[:count]) + 1e-6 * size + 1e-300)
        return xp.maximum(value, relative_change(step[count:], both[count:]))

    def attempt(state: tuple[Array, Any]) -> tuple[Array, Any]:
        number, before = state
        both, steps, settled = settle(
            lambda both: _earlier(both, form, loss),
            start(number),
            change,
            iteration,
            (form, loss),
        )
        stopped = xp.where(steps > 1, code(Status.NOT_CONVERGED), code(Status.SINGULAR))
        judgement = verdict(_closed_loop(both, form, loss)[2], margin_of(loss) * determinate)
        status = xp.where(settled, judgement, stopped)
        return number + 1, choose((number == 0) | (status == OK), (both, steps, status), before)

    def going(state: tuple[Array, Any]) -> Array:
        return (state[0] < 3) & (state[1][2] != OK) & (state[1][2] != Status.INDETERMINATE)

    first = (code(0), (start(0), code(0), code(Status.NOT_CONVERGED)))
    return repeat_while(going, attempt, first, form, loss, iteration)[1]


def _closed_loop(both: Array, form: Form, loss: Loss) -> tuple[Form, Gains, Link]:
    closed, gains = _gains(both, form, loss)
    nothing = np.zeros(both.shape)
    return closed, gains, link(span_of(closed, loss, gains)._replace(h=nothing), nothing)


def _gains(both: Array, form: Form, loss: Loss) -> tuple[Form, Gains]:
    """`both` stacks the next period's value of the states and its rule for expectations."""
    count = len(form.lagged)
    pull = form.on_led @ both[count:]
    pull = solve(np.eye(count) - pull[form.lagged].T, pull.T).T
    effects = [part + pull @ part[form.lagged] for part in form[:4]]
    closed = Form._make([*effects, form.origin + both[count:], *form[5:]])
    return closed, gains_given(closed, loss, both[:count])


def _earlier(both: Array, form: Form, loss: Loss) -> Array:
    closed, gains = _gains(both, form, loss)
    parts = [earlier_value(closed, loss, gains), gains.closed[form.led] - form.origin]
    return namespace(parts).vstack(parts)


def _jacobian(
    both: Array, inputs: tuple[Form, Loss], iteration: Iteration
) -> implicit.LinearSystem:
    """The recursion's derivative contracts where the recursion does, so it is iterated too."""
    slope = jax.linearize(lambda both: _earlier(both, *inputs), both)[1]

    def solver(linear: implicit.Map) -> implicit.Map:
        def change(step: Array, total: Array) -> Array:
            return largest(step) / (largest(total) + 1e-300)

        def solved(constant: Array) -> Array:
            longer = iteration._replace(most=4 * iteration.most)
            total, _, settled = settle(
                lambda x: constant + linear(x), constant, change, longer, both
            )
            return jax.numpy.where(settled, total, np.nan)

        return solved

    transposed = implicit.transposed(slope, both)
    return implicit.LinearSystem(lambda x: x - slope(x), solver(slope), solver(transposed))


_EQUILIBRIUM = implicit.Root(lambda both, inputs, _: both - _earlier(both, *inputs), _jacobian)
