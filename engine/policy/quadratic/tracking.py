"""Linear-quadratic tracking, after Holly and Turner, chapter 6 of Hughes Hallett and McAdam, eds.
(1999), Analyses in Macroeconomic Modelling, Kluwer."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from macrodiff.errors import InputError, SolveError
from macrodiff.model.model import Model
from macrodiff.numerics.dense import largest
from macrodiff.numerics.newton import code
from macrodiff.policy.quadratic.failures import margin_of, policy_error
from macrodiff.policy.quadratic.gains import (
    Course,
    Gains,
    course_of,
    endless_gains,
    finite_gains,
    offset_for_ever,
    span_of,
    without_strays,
)
from macrodiff.policy.quadratic.outcomes import Policy, policy_of
from macrodiff.policy.quadratic.plant import Form, Plant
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
    always,
    each_period,
    endless_rule,
    excess_of_stable_roots,
    in_period,
    iteration_of,
    link,
    relative_change,
    settle,
    stationary,
    verdict,
)
from macrodiff.policy.quadratic.systems import LinearSystem, plant_of
from macrodiff.results.base import failed, first_failure
from macrodiff.runtime.staging import Array, detached, is_concrete, namespace, numpy_or_jit, on_host
from macrodiff.status import OK, Status

COPIES = 20
"""Roughly how many square matrices of the states a finite horizon holds for each period."""

Solution = tuple[Gains, Course, Array]


def track(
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
    infinite: bool = False,
    damping: float | None = None,
    tol: float = 1e-10,
    max_iterations: int = 1000,
    throw: bool = True,
) -> Policy:
    """Minimise half the discounted sum of weighted squared deviations from the targets.

    A model is linearised at its steady state, and all values are levels. For a `LinearSystem` they
    are its own deviations. Expectations are fulfilled, but policy takes them as given, so in a
    forward-looking model this is NOT the optimum under commitment; `optimal_path` finds that.

    Args:
        instruments: The exogenous series that policy sets; by default a linear system's own.
        weights: By the name of a variable or instrument, or by a pair of names for a cross term.
        targets: A level, a path or a dict by period for each name; by default the steady state.
        discount: The weight of period t is discount^(t-1).
        history, shocks, permanent: As in `simulate`. The model's own scenario is not used.
        infinite: Let the loss run for ever, with the last period's targets. Otherwise it ends with
            `periods`, and the expectations of that period are the steady state.
        damping: Find expectations by iteration, with this share of each outcome in the next guess,
            until they change by less than `tol`. By default its limit is found directly.
        throw: Raise `SolveError` on failure. With False, and always under `jit` or `vmap`, a failed
            result holds NaN and a `status`.
    """
    plant = plant_of(model, instruments, throw)
    outlook = outlook_of(plant, periods, history, shocks, permanent, 0 if infinite else COPIES)
    loss, form = loss_of(plant, outlook, weights, targets, discount), plant.form()
    check_reach(plant, form, loss.weights)
    check_horizon(form, infinite, permanent)
    iteration = iteration_of(1.0 if damping is None else damping, tol, max_iterations)
    steps = code(0)
    if damping is not None and (infinite or not is_concrete(form, loss, outlook)):
        raise InputError("damping needs a finite horizon and known values. Leave it out.")
    solved = solve_tracking(bool(infinite), any_given(targets, permanent), form, loss, outlook)
    gains, course, status = judged(plant, form, loss, solved, throw)
    if damping is not None:
        course, steps, settled = _iterated(form, loss, outlook, gains, iteration)
        status = first_failure(status, code(OK if settled else Status.NOT_CONVERGED))
        if throw and not settled:
            raise SolveError(
                f"Expectations had not settled after {steps} iterations. Lower damping or raise "
                "max_iterations, or leave damping out to find the limit directly.",
                Status.NOT_CONVERGED,
            )
    solved = gains, course, status
    return policy_of(plant, form, loss, outlook, solved, steps, "tracking policy", weights)


def check_horizon(form: Form, infinite: bool, permanent: Any) -> None:
    if any_given(permanent) and len(form.led) and not infinite:
        raise InputError("With expectations, a permanent change needs infinite=True.")


def judged(plant: Plant, form: Form, loss: Loss, solved: Solution, throw: bool) -> Solution:
    """The solution with the plant's own status, or else the error."""
    gains, course, status = solved
    status = first_failure(plant.status, status)
    if throw and failed(status):
        with np.errstate(all="ignore"):
            raise policy_error(plant, *on_host(detached((form, loss, gains, status))))
    return gains, course, status


@numpy_or_jit(0, 1)
def solve_tracking(
    infinite: bool, lasting: bool, form: Form, loss: Loss, outlook: Outlook
) -> Solution:
    """`lasting` says whether the targets or series can differ from the steady state for ever."""
    if infinite:
        form, gains, steady, status = _closed_loop(form, loss)
        return endless_course(lasting, form, loss, outlook, gains, steady, status)
    gains = finite_gains(form, loss)
    links = _finite_links(form, loss, gains)
    given, last = outlook.series[:-1] @ form.on_series.T, np.zeros(links.later.shape[1])
    course = course_of(form, loss, gains, links, given, outlook.initial[form.lagged], last)
    status = _determinacy(*detached((form, loss))) if len(form.led) else code(OK)
    return gains, course, first_failure(_finite(gains, course), status)


def endless_course(
    lasting: bool,
    form: Form,
    loss: Loss,
    outlook: Outlook,
    gains: Gains,
    steady: Link,
    status: Array,
) -> Solution:
    last = np.zeros(len(steady.later))
    if lasting:
        last = offset_for_ever(form, loss, gains, steady, outlook)
    given, start = outlook.series[:-1] @ form.on_series.T, outlook.initial[form.lagged]
    course = course_of(form, loss, always(gains), always(steady), given, start, last)
    return always(gains), course, first_failure(status, _finite(gains, course))


def _closed_loop(form: Form, loss: Loss) -> tuple[Form, Gains, Link, Array]:
    form = without_strays(form, loss) if len(form.led) else form
    gains, status = endless_gains(form, loss)
    span = span_of(form, loss, gains)
    if len(form.led):
        rule, judgement = endless_rule(span, margin_of(loss))
        steady = link(span, stationary(span, rule))
    else:
        steady = link(span, np.zeros(span.h.shape))
        judgement = verdict(steady, margin_of(loss))
    return form, gains, steady, first_failure(first_failure(_finite(gains, ()), status), judgement)


def _determinacy(form: Form, loss: Loss) -> Array:
    """If the endless loop is indeterminate, the end of a horizon would pick the path."""
    *_, steady, status = _closed_loop(form, loss)
    if is_concrete(steady) and status == Status.NO_SADDLE_PATH:
        many = excess_of_stable_roots(steady.span, float(margin_of(loss))) > 0
        return code(Status.INDETERMINATE if many else OK)
    # Compiled code has no roots to count, so there a rule that does not settle stays a failure.
    doubtful = (status == Status.INDETERMINATE) | (status == Status.NO_SADDLE_PATH)
    return namespace(doubtful).where(doubtful, status, code(OK))


def _finite(gains: Gains, course: Any) -> Array:
    inverse, course = detached((gains.inverse, course))
    xp = namespace(inverse, course)
    status = xp.where(xp.isfinite(sum(map(largest, course))), code(OK), code(Status.NOT_FINITE))
    return xp.where(xp.isfinite(inverse).all(), status, code(Status.SINGULAR))


def _finite_links(form: Form, loss: Loss, gains: Gains) -> Link:
    def back(rule: Array, period: Array) -> tuple[Array, Link]:
        now = link(span_of(form, loss, in_period(gains, period)), rule)
        return now.rule, now

    last = np.zeros((len(form.lagged) + len(form.led), len(form.lagged)))
    return each_period(back, last, len(loss.targets), (form, loss, gains), reverse=True)[1]


@np.errstate(all="ignore")
def _iterated(
    form: Form, loss: Loss, outlook: Outlook, gains: Gains, iteration: Iteration
) -> tuple[Course, Array, Array]:
    """Guess expectations, find the tracking gains, simulate, and revise the guess."""
    fixed = form._replace(on_led=form.on_led[:, :0], origin=form.origin[:0], led=form.led[:0])
    links, start = _finite_links(fixed, loss, gains), outlook.initial[form.lagged]

    def course(guess: Array) -> Course:
        given = outlook.series[:-1] @ form.on_series.T + guess @ form.on_led.T
        return course_of(fixed, loss, gains, links, given, start, 0 * start)

    def outcome(guess: Array) -> Array:
        return np.pad(course(guess).values[1:, form.led], ((0, 1), (0, 0)))

    nothing = np.zeros((len(loss.targets), len(form.led)))
    guess, steps, settled = settle(outcome, nothing, relative_change, iteration, ())
    return course(guess), steps, settled
