"""One Runge-Kutta step for many lanes, each with a step size of its own.

The methods are diffrax's. Its explicit solvers take the step themselves. Its implicit ones put a
host callback into every derivative, so there its tableau is used with the engine's implicit rule.
"""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import lu_factor, lu_solve

from macrodiff.numerics.dense import in_whole_batches
from macrodiff.numerics.implicit import LinearSystem, Map, Root, implicit
from macrodiff.ode.field import Field, Point
from macrodiff.runtime.staging import Array

MAX_CORRECTIONS = 8
SETTLED = 1e-2
"""An implicit stage is solved when its correction is this share of the tolerated error."""


class Trial(NamedTuple):
    states: Array
    error: Array
    stages: Array
    """Each stage's rates, times the step."""


class _Lanes(diffrax.AbstractTerm):
    """The field over the share of a step, from 0 to 1, which all lanes have in common."""

    point: Point
    size: Array
    field: Any

    def vf(self, t: Any, y: Any, args: Any) -> Array:
        return self.field(self.point._replace(elapsed=self.point.elapsed + t * self.size, states=y))

    def contr(self, t0: Any, t1: Any, **kwargs: Any) -> Array:
        return (t1 - t0) * self.size

    def prod(self, vf: Any, control: Any) -> Array:
        return vf * control


@dataclass(frozen=True)
class Explicit:
    solver: Any
    order: int
    quick: bool = False
    """Use arithmetic that has no derivatives."""
    reversible: bool = False

    def start(self, field: Field, point: Point) -> Any:
        """What a step hands on to the next: the rates at its end."""
        return self.solver().init(
            self._term(field, point, point.elapsed), 0.0, 1.0, point.states, ()
        )

    def step(
        self, field: Field, point: Point, size: Array, scale: Array, memory: Any, fresh: Array
    ) -> tuple[Trial, Any]:
        solver = self.solver(scan_kind="bounded" if self.reversible else "lax")
        states, error, dense, memory, _ = solver.step(
            self._term(field, point, size), *np.arange(2.0), point.states, (), memory, fresh
        )
        return Trial(states, error, dense["k"]), memory

    def stiffness(self, stages: Array, scale: Array) -> Array:
        """Hairer's estimate of the step times the largest root, from two stages at its end."""
        *_, before, last = self.solver.tableau.a_lower
        apart = jnp.tensordot(last - np.append(before, 0), stages[:-1], 1)
        sizes = [((part / scale) ** 2).sum(axis=0) for part in (stages[-1] - stages[-2], apart)]
        return jnp.sqrt(sizes[0] / sizes[1])

    def _term(self, field: Field, point: Point, size: Array) -> _Lanes:
        return _Lanes(point, size, functools.partial(field.rates, quick=self.quick))


@dataclass(frozen=True)
class Implicit:
    """A singly diagonal method whose first stage is explicit and whose last is the result."""

    solver: Any
    order: int
    quick: bool = False
    reversible: bool = False

    def start(self, field: Field, point: Point) -> None:
        return None

    def step(
        self, field: Field, point: Point, size: Array, scale: Array, memory: None, fresh: Array
    ) -> tuple[Trial, None]:
        tableau = self.solver.tableau
        count, diagonal = tableau.num_stages, tableau.a_diagonal[1]
        weight, root = diagonal * size, _stage_root(field)
        solve = _system(field, lax.stop_gradient(point), weight).solve

        def stage(stages: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
            at, share, lower, predictor = row
            base = point.states + jnp.tensordot(lower, stages, 1)
            inputs = (base, point.constants)
            fixed = (point.elapsed + share * size, point.loop, weight)
            guess = base + diagonal * jnp.tensordot(predictor, stages, 1)
            known = lax.stop_gradient((inputs, fixed))
            found = _chord(
                lambda y: solve(root.residual(y, *known)), lax.stop_gradient(guess), scale
            )
            states = implicit(root, found, inputs, fixed)
            return stages.at[at].set((states - base) / diagonal), states

        def square(rows: Any) -> np.ndarray:
            return np.array([np.pad(row, (0, count - len(row))) for row in rows])

        first = jnp.zeros((count, *point.states.shape)).at[0].set(size * field.rates(point))
        rows = (
            np.arange(1, count),
            tableau.c,
            square(tableau.a_lower),
            square(tableau.a_predictor),
        )
        stages, states = lax.scan(stage, first, rows)
        return Trial(states[-1], jnp.tensordot(tableau.b_error, stages, 1), stages), None


Stepper = Explicit | Implicit

STEPPERS: dict[str, Stepper] = {
    "tsit5": Explicit(diffrax.Tsit5, 5),
    "dopri8": Explicit(diffrax.Dopri8, 8),
    "kvaerno5": Implicit(diffrax.Kvaerno5, 5),
}


def _chord(correction: Map, guess: Array, scale: Array) -> Array:
    """Newton's method with one Jacobian. A lane that fails gets NaN, and so a shorter step."""

    def correct(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, values, moved = state
        step = jnp.where(moved > SETTLED, correction(values), 0.0)
        return count + 1, values - step, jnp.max(abs(step) / scale, axis=0, initial=0.0)

    _, values, moved = lax.while_loop(
        lambda state: (state[0] < MAX_CORRECTIONS) & (state[2] > SETTLED).any(),
        correct,
        (0, guess, jnp.full(guess.shape[1], np.inf)),
    )
    return jnp.where(moved <= SETTLED, values, np.nan)


@functools.lru_cache(maxsize=32)
def _stage_root(field: Field) -> Root:
    """states = base + weight * rates(states)."""

    def point(states: Array, inputs: Any, fixed: Any) -> Point:
        return Point(inputs[1], fixed[0], states, fixed[1])

    return Root(
        lambda y, inputs, fixed: y - inputs[0] - fixed[2] * field.rates(point(y, inputs, fixed)),
        lambda y, inputs, fixed: _system(field, point(y, inputs, fixed), fixed[2]),
    )


def _system(field: Field, point: Point, weight: Array) -> LinearSystem:
    """I - weight * J in each lane. An infinite slope counts as zero, and only slows the chord."""
    size = len(point.states)
    slopes = jax.jacfwd(lambda v: field.rates(point._replace(states=point.states + v[:, None])))(
        np.zeros(size)
    ).transpose(1, 0, 2)
    matrix = np.eye(size) - weight[:, None, None] * jnp.where(jnp.isfinite(slopes), slopes, 0.0)
    factors = in_whole_batches(lu_factor, size, lax.stop_gradient(matrix))

    def solver(trans: int) -> Map:
        solve = functools.partial(lu_solve, trans=trans)
        return lambda vector: in_whole_batches(solve, size, factors, vector.T).T

    return LinearSystem(lambda v: jnp.einsum("lij,jl->il", matrix, v), solver(0), solver(1))
