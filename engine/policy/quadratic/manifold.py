"""The stable manifold by backward recursion, after McKibbin, chapter 12 of Hughes Hallett and
McAdam, eds. (1999), Analyses in Macroeconomic Modelling, Kluwer."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from macrodiff.errors import SolveError
from macrodiff.linear.saddle import UNIT_CIRCLE
from macrodiff.model.model import Model
from macrodiff.numerics.doubling import Span
from macrodiff.numerics.newton import code
from macrodiff.policy.quadratic.outcomes import Ruled, path_of
from macrodiff.policy.quadratic.plant import Form, Plant, arbitrary_rule
from macrodiff.policy.quadratic.problem import Outlook, outlook_of
from macrodiff.policy.quadratic.spans import (
    Iteration,
    always,
    excess_of_stable_roots,
    follow,
    iteration_of,
    lasting_offset,
    link,
    relative_change,
    settle,
    stationary,
    verdict,
)
from macrodiff.policy.quadratic.systems import LinearSystem, plant_of
from macrodiff.policy.weights import names_of
from macrodiff.results.base import failed, first_failure, only_if_solved
from macrodiff.results.table import Table
from macrodiff.runtime.staging import Array, detached, is_concrete, numpy_or_jit, on_host, only_if
from macrodiff.status import OK, Status


class Manifold(Ruled):
    """jumps[t] = `rule` states[t-1] + `offsets`[t-1], in deviations from the steady state."""

    offsets: Array
    """What the announced series add: a row a period, and a column for each row of `rule`."""


def stable_manifold(
    model: Model | LinearSystem,
    periods: int = 40,
    *,
    shocks: Mapping[str, Any] | None = None,
    permanent: Mapping[str, Any] | None = None,
    history: Mapping[str, Any] | None = None,
    tol: float = 1e-12,
    max_iterations: int = 100_000,
    throw: bool = True,
) -> Manifold:
    """The linearised model's path when all the series are announced in period 1.

    After counting the roots, this recurses backwards on the rule for the variables with leads until
    it changes by less than `tol`. One more pass gives the offsets, which discount the future of the
    series, so the answer does not depend on `periods`. The scenario and `throw` are as in
    `simulate`, but the model's own scenario is not used.
    """
    plant = plant_of(model, None, throw)
    outlook = outlook_of(plant, periods, history, shocks, permanent, 0)
    form, iteration = plant.form(any_origin=True), iteration_of(1.0, tol, max_iterations)
    if throw and is_concrete(detached(form)):
        _count_roots(plant, _span(on_host(detached(form))))
    rule, offsets, values, status, steps = _solve(form, outlook, iteration)
    status = first_failure(plant.status, status)
    if throw and failed(status):
        raise SolveError(
            f"The recursion found no stable manifold of {plant.name!r} in {steps} steps, though "
            "the count of roots allows one. Raise max_iterations or tol, and run `check`.",
            Status(int(status)),
        )
    jumps = names_of([plant.states[at] for at in form.led], "jump")
    table = Table(jumps, only_if_solved(rule, status), "rule", names_of(plant.past, "state"))
    path = path_of(plant, outlook, values[:, : len(plant.states)], status, "stable manifold")
    return Manifold(path, table, steps, only_if_solved(offsets, status))


def _span(form: Form) -> Span:
    on_states, on_led = form.on_states, form.on_led
    gap = on_states[form.led] - form.origin
    return Span(on_states[form.lagged], on_led[form.led], on_led[form.lagged], gap)


def _count_roots(plant: Plant, span: Span) -> None:
    if excess := excess_of_stable_roots(span, UNIT_CIRCLE):
        cause = Status.INDETERMINATE if excess > 0 else Status.UNSTABLE
        raise SolveError(
            f"Model {plant.name!r} has no unique stable manifold: it has {len(span.f) - excess} "
            f"unstable roots for {len(span.f)} forward-looking variables. {cause.advice}",
            cause,
        )


@numpy_or_jit()
def _solve(form: Form, outlook: Outlook, iteration: Iteration) -> tuple[Array, ...]:
    span = _span(form)
    fixed = detached(span)

    def recurse(start: Array) -> tuple[Array, Array, Array]:
        rule, steps, settled = settle(
            lambda rule: link(fixed, rule).rule,
            start,
            relative_change,
            iteration,
            fixed,
        )
        status = code(Status.NOT_CONVERGED) * ~settled
        return rule, steps, first_failure(status, verdict(link(fixed, rule), tol=np.inf))

    # From zero, the recursion misses an explosive state that feeds back on nothing.
    found = recurse(np.zeros(span.h.shape))
    found = only_if(found[2] != OK, lambda _: recurse(arbitrary_rule(span.h.shape)), found)
    rule, steps, status = found
    steady = link(span, stationary(span, rule))
    given = outlook.series @ form.on_series.T
    constants = given[:-1, form.lagged], given[:-1, form.led]
    last = lasting_offset(steady, (given[-1, form.lagged], given[-1, form.led]))
    states, later, offsets = follow(always(steady), constants, outlook.initial[form.lagged], last)
    values = states @ form.on_states.T + later @ form.on_led.T + given[:-1]
    return form.origin + steady.later, offsets, values, status, steps
