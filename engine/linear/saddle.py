"""The saddle path of A y[t-1] + B y[t] + C y[t+1] = 0, from LU and products alone.

On it the variables with leads follow the lagged ones, led[t+1] = X lagged[t]. With S = B + C X,
all variables then follow y[t] = -S^-1 A lagged[t-1].
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from macrodiff.model.structure import Structure
from macrodiff.model.system import Point, System
from macrodiff.numerics.dense import checked_inverse, largest, solve
from macrodiff.numerics.doubling import Span, endless_span, powers_vanish, stein_system
from macrodiff.numerics.implicit import LinearSystem, Root, implicit
from macrodiff.numerics.newton import code
from macrodiff.numerics.tolerance import Scale, unit
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import Array, choose, detached, namespace, numpy_or_jit, repeat_while
from macrodiff.status import Status

UNIT_CIRCLE = 1 + 1e-6
"""A root counts as unstable above this modulus, so unit roots are stable, as in Dynare."""

ATTEMPTS = 3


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
        with stage("first-order solution"):
            return self.system.structure.memo.call(
                "factors", functools.partial(_factorise, self.system), point
            )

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


@numpy_or_jit(0)
def _factorise(system: System, point: Point) -> Factors:
    xp, lagged, led = namespace(point), system.lagged, system.led
    inputs = system.inputs_at(point)
    slopes = system.jacobian(inputs)
    scale = system.scale(slopes, inputs)
    units, weights = unit(system.extend(point)), scale.weights
    a, b, c = system.blocks(slopes[:, 0])
    a, b, c = weights * a * units[lagged], weights * b * units, weights * c * units[led]
    arbitrary = np.random.default_rng(0).uniform(-1, 1, (len(led), 1)) * np.cos(1.0 + lagged)

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        """Check a rule, and if it is not exact use it as the origin of a doubling."""
        count, rule = state[:2]
        correction = c @ rule
        magnitude = _add_columns(system, abs(b), abs(correction))
        inverse = checked_inverse(_add_columns(system, b, correction), magnitude)
        on_lagged, on_led = -inverse @ a, -inverse @ c
        gap = on_lagged[led] - rule
        error = largest(gap) / (1 + largest(rule)) + 0 * inverse.sum()
        done = (error < 1e-12) | (count == ATTEMPTS)
        span = Span(xp.where(done, 0.0, on_lagged[lagged]), on_led[led], on_led[lagged], gap)
        better = rule + endless_span(span)
        # From zero, the doubling needs a regular B. From an arbitrary origin it does not.
        better = choose(xp.isfinite(better).all(), better, arbitrary / (1 + count))
        return count + 1, choose(done, rule, better), inverse, on_lagged, on_led, error, done

    first = (0, 0 * arbitrary, b, a, c, np.float64(0), np.False_)
    last = repeat_while(lambda state: ~state[-1], improve, first, point)
    _, rule, inverse, on_lagged, on_led, error, _ = last
    status = xp.select(
        [
            ~(error < 1e-8),
            ~powers_vanish(on_lagged[lagged] / UNIT_CIRCLE),
            ~powers_vanish(on_led[led] * UNIT_CIRCLE),
        ],
        [code(Status.NO_SADDLE_PATH), code(Status.UNSTABLE), code(Status.INDETERMINATE)],
        code(Status.OK),
    )
    return Factors(
        rule=units[led, None] * rule / units[lagged],
        inverse=units[:, None] * inverse * weights.T,
        on_lagged=units[:, None] * on_lagged / units[lagged],
        on_led=units[:, None] * on_led / units[led],
        scale=scale,
        status=status,
    )
