"""Multiple shooting: run the model forwards from nodes, and move the nodes by Newton's method.

The Newton system is that of the stacked equations, whose residuals after a run lie at the joins.
Its block elimination is the stable way to condense them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.classical import steps
from macrodiff.classical.normalisation import positions
from macrodiff.classical.steps import Moved
from macrodiff.errors import InputError, listing
from macrodiff.model.structure import Structure
from macrodiff.model.system import LAG, LEAD, NOW, System
from macrodiff.numerics.dense import dependent_parts, largest
from macrodiff.numerics.newton import code
from macrodiff.numerics.tolerance import unit
from macrodiff.paths.lbj import eliminate
from macrodiff.paths.problem import PathInputs, PathProblem, period_inputs
from macrodiff.runtime.staging import Array
from macrodiff.status import OK

WEAKEST_LEAD = 0.05
"""A lead with less effect than this on its own variable would blow up if it were solved for."""
STRAY, TIGHTENING = 0.1, 0.25
"""How far a run may leave the last iterate, and the factor on that in each further iteration."""
LEAST_STEP, PERIOD_ITERATIONS = 1e-8, 20


class Settings(NamedTuple):
    damping: Array
    length: Array


def find_jumps(system: System, slopes: np.ndarray, names: Sequence[str] | None) -> tuple[int, ...]:
    """The variables for whose leads a period's equations can be solved.

    Not all can be: in most models some leads belong to static or predetermined variables.
    """
    slopes, led = np.nan_to_num(slopes, posinf=0, neginf=0), system.led.tolist()
    _, now, ahead = system.blocks(slopes)
    if names is not None:
        jumps = positions(system, names, "jumps")
        if others := [at for at in jumps if at not in led]:
            raise InputError(f"jumps names {listing(map(system.label, others))}, with no lead.")
        jumps = [at for at in led if system.copies[at].position in jumps]
    elif dependent_parts(now, abs(now))[0]:
        jumps = led
    else:
        jumps = [led[at] for at in _strong_pivots(np.linalg.solve(now, ahead)[led])]
    matrix = steps.unknowns_block(system, slopes, np.isin(np.arange(system.size), jumps))
    equations, variables = dependent_parts(matrix, abs(matrix))
    if equations:
        unknowns = listing(system.label(at, at in jumps) for at in variables)
        raise InputError(
            f"Shooting cannot run this model forwards: "
            f"{listing(map(system.equation_label, equations))} cannot determine {unknowns}. "
            'Name other `jumps`, or use method="auto".'
        )
    return tuple(sorted(jumps))


def _strong_pivots(effects: np.ndarray) -> list[int]:
    """Gaussian elimination on the diagonal, for as long as its largest entry is large."""
    pivots: list[int] = []
    while largest(effects.diagonal()) > WEAKEST_LEAD:
        at = int(abs(effects.diagonal()).argmax())
        effects = effects - np.outer(effects[:, at], effects[at] / effects[at, at])
        pivots.append(at)
    return pivots


class ShootingPass:
    def __init__(self, _: Structure, problem: PathProblem, jumps: tuple[int, ...]) -> None:
        self.problem, self.jumps = problem, np.isin(np.arange(problem.system.size), jumps)
        self.fingerprint = problem.fingerprint and f"{problem.fingerprint} shooting {jumps}"

    def __call__(
        self, path: Array, given: PathInputs, first: Array, settings: Settings, count: Array
    ) -> Moved:
        problem = self.problem
        path = self._run(path, given, first, settings.length, STRAY * TIGHTENING**count)
        residual = problem.residual(path, given, first)
        slopes, scale = problem.linearise(path, given, first)
        step = -settings.damping * eliminate(problem, slopes, scale.weights, residual)
        new = steps.within_domain(lambda y: problem.residual(y, given, first), path, step)
        return steps.newton_result(path, new, residual, slopes.values)

    def _run(
        self, path: Array, given: PathInputs, first: Array, length: Array, stray: Array
    ) -> Array:
        """A segment starts from the path as it is, and ends early where it fails or strays."""
        system, jumps = self.problem.system, self.jumps[:, None]
        inputs = self.problem.inputs(path, given, first)

        def advance(carry: tuple[Array, Array, Array], number: Array) -> tuple[tuple, Array]:
            lagged, now, age = carry
            old = period_inputs(inputs, number)
            here = {**old, LAG: jnp.where(age > 0, lagged, old[LAG])}
            here[NOW] = jnp.where((age > 0) & jumps, now, old[NOW])
            start = jnp.where(jumps, old[LEAD], old[NOW])
            values, status = steps.repeated(
                lambda y: steps.newton_step(system, here, y, self.jumps),
                Moved(start, code(OK)),
                np.float64(0),
                np.float64(LEAST_STEP),
                jnp.where(number >= first, PERIOD_ITERATIONS, 0),
            )
            kept = (status == OK) & (largest((values - start) / unit(start)) <= stray)
            solved = steps.placed(here, values, self.jumps)
            now = jnp.where(kept, solved[NOW], old[NOW])
            age = jnp.where(kept & (number >= first), (age + 1) % length, code(0))
            return (now, solved[LEAD], age), now[:, 0]

        start = (path[:, :1], path[:, :1], code(0))
        return path.at[:, :-1].set(lax.scan(advance, start, np.arange(path.shape[1] - 1))[1].T)
