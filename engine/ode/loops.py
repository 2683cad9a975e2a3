"""Newton's method for the unknowns of a continuous model that have no formula."""

import jax
import jax.numpy as jnp
import numpy as np

from macrodiff.graph.program import Inputs, Program
from macrodiff.model.blueprint import PARAM, TIME
from macrodiff.numerics.implicit import LinearSystem, Root, dense_system, implicit
from macrodiff.numerics.newton import Linearised, newton
from macrodiff.numerics.sparse import Pattern
from macrodiff.numerics.tolerance import Scale, finite_size, unit
from macrodiff.runtime.staging import Array, detached, is_concrete, run_detached
from macrodiff.status import OK

LOOP = "loop"
TOLERANCE = 1e-9
"""One more step follows, so the error is about the square of this."""
MAX_ITERATIONS = 50


class Loop:
    """residual = 0, in the LOOP leaves of a program."""

    def __init__(self, residual: Program) -> None:
        self.residual, size = residual, len(residual.outputs)
        self._slopes, triples = residual.partials(frozenset({(LOOP, 0)}))
        self._pattern = Pattern.of((size, size), triples[LOOP, 0])
        self._root = Root(self._residual, self._system)
        self._compiled = jax.jit(self._solve_columns)

    def solve(self, inputs: Inputs) -> Array:
        """The solution in each column, from the start in `inputs`. NaN where none is found."""
        used = {source: inputs[source] for source in self.residual.tape.sources}
        if is_concrete(used):
            return np.asarray(run_detached(self._compiled, used))
        return self._compiled(used)

    def jacobian(self, values: Array, case: Inputs) -> Array:
        """For one case, whose inputs are vectors."""
        return self._pattern.dense(self._slopes.at({**case, (LOOP, 0): values}))

    def _solve_columns(self, inputs: Inputs) -> Array:
        axes = {source: 1 if value.shape[1] != 1 else None for source, value in inputs.items()}
        cases = {s: value if axes[s] else value[:, 0] for s, value in inputs.items()}
        if not any(axes.values()):
            return self._solve(cases)[:, None]
        return jax.vmap(self._solve, (axes,), 1)(cases)

    def _solve(self, inputs: Inputs) -> Array:
        case = {source: value for source, value in inputs.items() if source != (LOOP, 0)}
        known, start = detached((case, inputs[LOOP, 0]))
        other_terms = self._terms(start, known)

        def linearise(values: Array) -> Linearised:
            matrix = self.jacobian(values, known)
            scale = _scale(matrix, values, other_terms)
            solve = dense_system(matrix, scale.weights).solve
            return Linearised(scale, jnp.isfinite(matrix).all(), solve)

        def residual(values: Array) -> Array:
            return self._residual(values, known, ())

        found = newton(residual, linearise, start, np.float64(TOLERANCE), np.int32(MAX_ITERATIONS))
        # The integrator's error estimate needs rates that are smooth to the last digits.
        polished = found.values - linearise(found.values).solve(residual(found.values))
        return implicit(self._root, jnp.where(found.status == OK, polished, np.nan), case, ())

    def _terms(self, values: Array, case: Inputs) -> Array:
        """The size of the known terms. In a growing model their rounding error grows too."""
        sources = frozenset(source for source in case if source[0] not in (PARAM, TIME))
        program, triples = self.residual.partials(sources)
        slopes = finite_size(program.at({**case, (LOOP, 0): values})) if sources else None
        return sum(
            Pattern.of((len(values), len(case[source])), triples[source]).dense(slopes)
            @ abs(case[source])
            for source in sorted(sources)
        )

    def _residual(self, values: Array, case: Inputs, _: object) -> Array:
        return self.residual.at({**case, (LOOP, 0): values})

    def _system(self, values: Array, case: Inputs, _: object) -> LinearSystem:
        matrix = self.jacobian(values, case)
        return dense_system(matrix, _scale(matrix, values).weights)


def _scale(matrix: Array, values: Array, other_terms: Array = 0.0) -> Scale:
    size = finite_size(matrix)
    return Scale(size @ unit(values), size @ abs(values) + other_terms)
