"""The saddle path of A y[t-1] + B y[t] + C y[t+1] = 0, from LU and products alone.

On it the variables with leads follow the lagged ones, led[t+1] = X lagged[t]. With S = B + C X,
all variables then follow y[t] = -S^-1 A lagged[t-1].
"""

from typing import Any, NamedTuple

import numpy as np

from macrodiff.model.structure import Structure
from macrodiff.model.system import Point, System
from macrodiff.numerics.dense import checked_inverse, largest, solve
from macrodiff.numerics.doubling import Span, endless_span, is_stable, stein_system
from macrodiff.numerics.implicit import LinearSystem, Root, implicit
from macrodiff.numerics.newton import code
from macrodiff.numerics.tolerance import Scale, unit
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import (
    Array,
    choose,
    detached,
    namespace,
    numpy_or_jit,
    only_if,
    repeat_while,
)
from macrodiff.status import OK, Status

UNIT_CIRCLE = 1 + 1e-6
"""A root counts as unstable above this modulus, so unit roots are stable, as in Dynare."""

MAX_ROUNDS = 5
EXACT, ACCEPTABLE = 1e-12, 1e-8
"""Relative errors in the rule: the first ends the refinement, and the second must be met."""


class Factors(NamedTuple):
    """y[t] = inverse r[t] + on_lagged lagged[t-1] + on_led (led[t+1] - rule lagged[t])."""

    rule: Array
    inverse: Array
    on_lagged: Array
    on_led: Array
    scale: Scale
    status: Array


class Saddle:
    def __init__(self, structure: Structure) -> None:
        self.system = structure.part(System)
        self._root = Root(self._gap, self._gap_jacobian)

    def factors(self, point: Point) -> Factors:
        """Without derivatives. Remembered, so a repeat solve costs nothing here."""
        from macrodiff.linear.roots import confirmed  # It imports this module.

        def find(point: Point) -> Factors:
            return confirmed(self.system, point, _factorise(self.system, point))

        with stage("first-order solution"):
            return self.system.structure.memo.call("factors", find, point)

    def rule(self, factors: Factors, point: Point) -> Array:
        """X, with its derivatives."""
        return (
            implicit(self._root, factors.rule, point, None) if factors.rule.size else factors.rule
        )

    def responses(self, rule: Array, point: Point, extra: Array = None) -> list[Array]:
        """-S^-1 A, -S^-1 C and -S^-1 `extra`, differentiable."""
        system = self.system
        inputs = system.inputs_at(point)
        slopes = system.jacobian(inputs)
        xp, weights = namespace(rule, point), detached(system.scale(slopes, inputs)).weights
        a, b, c = system.blocks(slopes[:, 0])
        sides = xp.hstack([a, c] if extra is None else [a, c, extra])
        solved = -solve(weights * _add_columns(system, b, c @ rule), weights * sides)
        return xp.split(solved, np.cumsum([a.shape[1], c.shape[1]]), axis=1)

    def _gap(self, rule: Array, point: Point, _: Any) -> Array:
        return rule - self.responses(rule, point)[0][self.system.led]

    def _gap_jacobian(self, rule: Array, point: Point, _: Any) -> LinearSystem:
        on_lagged, on_led, _ = self.responses(rule, point)
        return stein_system(on_led[self.system.led], on_lagged[self.system.lagged])


def _add_columns(system: System, matrix: Array, on_lagged: Array) -> Array:
    """`matrix`, with `on_lagged` added to the columns of the lagged variables."""
    source = np.full(system.size, len(system.lagged))
    source[system.lagged] = np.arange(len(system.lagged))
    return matrix + namespace(on_lagged).pad(on_lagged, ((0, 0), (0, 1)))[:, source]


class _Candidate(NamedTuple):
    rule: Array
    inverse: Array
    on_lagged: Array
    on_led: Array
    error: Array
    status: Array


class _Rounds(NamedTuple):
    count: Array
    rule: Array
    best: _Candidate
    restarted: Array
    done: Array


@numpy_or_jit(0)
def _factorise(system: System, point: Point) -> Factors:
    xp, lagged, led = namespace(point), system.lagged, system.led
    inputs = system.inputs_at(point)
    slopes = system.jacobian(inputs)
    scale = system.scale(slopes, inputs)
    units, weights = unit(system.extend(point)), scale.weights
    a, b, c = system.blocks(slopes[:, 0])
    a, b, c = weights * a * units[lagged], weights * b * units, weights * c * units[led]
    pattern = xp.sin(xp.outer(1.0 + xp.asarray(led), 2.0 + xp.asarray(lagged)) * (1.3 + lagged))

    def judge(rule: Array) -> _Candidate:
        correction = c @ rule
        magnitude = _add_columns(system, abs(b), abs(correction))
        inverse = checked_inverse(_add_columns(system, b, correction), magnitude)
        on_lagged, on_led = -inverse @ a, -inverse @ c
        error = largest(on_lagged[led] - rule) / (1 + largest(rule)) + 0 * inverse.sum()

        def verdict(_: Array) -> Array:
            unique = is_stable(on_led[led] * UNIT_CIRCLE)
            status = xp.where(unique, code(OK), code(Status.INDETERMINATE))
            return xp.where(
                is_stable(on_lagged[lagged] / UNIT_CIRCLE), status, code(Status.UNSTABLE)
            )

        status = only_if(error < ACCEPTABLE, verdict, code(Status.NO_SADDLE_PATH))
        return _Candidate(rule, inverse, on_lagged, on_led, error, status)

    def advance(state: _Rounds) -> _Rounds:
        """Judge a rule. Unless it is the answer, use it as the origin of a doubling."""
        new = judge(state.rule)
        solvent, good = new.error < ACCEPTABLE, new.status == OK
        better = solvent & ((state.best.status != OK) | good & (new.error < state.best.error))
        done = (good & (new.error < EXACT)) | (solvent & ~good & state.restarted)
        done = done | (state.count == MAX_ROUNDS)
        e = xp.where(done | (solvent & ~good), 0.0, new.on_lagged[lagged])
        span = Span(e, new.on_led[led], new.on_led[lagged], new.on_lagged[led] - new.rule)
        rule = new.rule + endless_span(span)
        # From zero, the doubling fails if B is singular, and misses the stable solution if some
        # explosive state feeds back on nothing. From an arbitrary origin it does neither.
        restart = ~xp.isfinite(rule).all() | (solvent & ~good)
        return _Rounds(
            state.count + 1,
            choose(restart, pattern / (1 + state.count), rule),
            choose(better | (state.count == 0), new, state.best),
            state.restarted | restart,
            done,
        )

    nothing = _Candidate(0 * pattern, b, a, c, np.float64(np.inf), code(Status.NO_SADDLE_PATH))
    first = _Rounds(code(0), nothing.rule, nothing, np.False_, np.False_)
    best = repeat_while(lambda state: ~state.done, advance, first, point).best
    return Factors(
        rule=units[led, None] * best.rule / units[lagged],
        inverse=units[:, None] * best.inverse * weights.T,
        on_lagged=units[:, None] * best.on_lagged / units[lagged],
        on_led=units[:, None] * best.on_led / units[led],
        scale=scale,
        status=best.status,
    )
