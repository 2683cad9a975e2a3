"""The stable solution of a linearised continuous model, and its values at whole times."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import lax

from macrodiff.errors import SolveError
from macrodiff.growth.stationary import path_of
from macrodiff.growth.trends import GrowthPath
from macrodiff.linear.spectrum import MARGIN
from macrodiff.linear.state_space import Matrices, StateSpace
from macrodiff.model.model import Model, structure_of
from macrodiff.model.structure import Structure
from macrodiff.numerics.dense import solve
from macrodiff.numerics.tolerance import unit
from macrodiff.results.base import failed, first_failure
from macrodiff.results.steady import SteadyState
from macrodiff.runtime.staging import Array, detached, is_concrete, namespace, numpy_or_jit
from macrodiff.status import OK, Status
from macrodiff.steady.solution import baseline_guess, solve_steady, steady_result

DOUBLINGS = 60


class Layout:
    """The rows of a sampled solution, as `System` describes those of a discrete one.

    They are the declared variables, and then the states that cannot jump.
    """

    def __init__(self, structure: Structure) -> None:
        blueprint = structure.blueprint
        self.structure, self.declared = structure, blueprint.variables.size
        self.space = structure.part(StateSpace, tuple(sorted(blueprint.growth)))
        jumping = np.isin(self.space.owners, blueprint.jumps)
        self.jumps, self.fixed = np.flatnonzero(jumping), np.flatnonzero(~jumping)
        self.lagged = self.declared + np.arange(len(self.fixed))
        self.size = self.declared + len(self.fixed)

    def label(self, position: int, shift: int) -> str:
        dynamics = self.space.dynamics
        return (
            f"{dynamics.label(dynamics.states[self.fixed[position - self.declared]])}({shift:+d})"
        )


class Flow(NamedTuple):
    """Ds = a s + b x in the states that cannot jump, and the rows of a `Layout` are c s."""

    a: Array
    b: Array
    c: Array
    direct: Array
    """Not zero where a declared variable follows a series at once, or one of its derivatives."""
    roots: Array  # Of all states, without derivatives.
    verdict: Array  # A status.

    def sampled(self) -> tuple[Array, Array]:
        """The responses to the states, and to impulses, one unit of time earlier."""
        return _sampled(self.a, self.b, self.c)


class Linearised(NamedTuple):
    layout: Layout
    flow: Flow
    path: GrowthPath
    steady: SteadyState
    status: Array


def flow_of(model: Model, throw: bool, may_explode: bool = False) -> Linearised:
    """With `may_explode`, a model without jumps need not be stable: its start fixes its path."""
    found = unjudged_flow(model, throw)
    if may_explode and not len(found.layout.jumps):
        return found
    status = first_failure(found.status, found.flow.verdict)
    if throw and failed(status):
        raise verdict_error(found.layout, found.flow)
    return found._replace(status=status)


def unjudged_flow(model: Model, throw: bool) -> Linearised:
    """Its status leaves out the verdict."""
    structure = structure_of(model)
    layout = structure.part(Layout)
    steady = solve_steady(structure, baseline_guess(model))
    result, path = steady_result(structure, steady, throw), path_of(structure, steady)
    matrices, status = layout.space.at(path, np.float64(0), throw)
    flow = stable_flow(layout, matrices, detached(unit(path.point.values)))
    flow = flow._replace(roots=detached(flow.roots), verdict=detached(flow.verdict))
    return Linearised(layout, flow, path, result, first_failure(steady.status, status))


def verdict_error(layout: Layout, flow: Flow) -> SolveError:
    roots, cause = np.asarray(flow.roots), Status(int(flow.verdict))
    unstable = int((roots.real > MARGIN).sum())
    reason = "The jump variables cannot offset those roots. " * (unstable == len(layout.jumps))
    return SolveError(
        f"Model {layout.structure.blueprint.name!r} has no unique stable solution (verdict: "
        f"{cause.name.lower()}). Unstable roots: {unstable}. Jump variables: {len(layout.jumps)}. "
        f"{reason}The largest real part is {roots.real.max():.6g}. Check the parameters, and that "
        "`jumps` lists just the forward-looking variables.",
        cause,
    )


@numpy_or_jit(0)
def stable_flow(layout: Layout, matrices: Matrices, units: Array) -> Flow:
    xp, (a, b, c, d) = namespace(matrices, units), matrices
    jumps, fixed, identity = layout.jumps, layout.fixed, xp.eye(len(a))
    known = xp.where(xp.isfinite(a).all(), detached(a), 0.0)
    roots = xp.linalg.eigvals(known).astype(complex) if len(a) else np.zeros(0, complex)
    excess = (roots.real > MARGIN).sum() - len(jumps)
    verdict = xp.where(excess == 0, OK, xp.where(excess < 0, Status.INDETERMINATE, Status.UNSTABLE))

    # An impulse in a series' derivative of order k moves the states as a^k b does.
    impulse, direct = b[-1], abs(d[-1])
    for order in reversed(range(len(b) - 1)):
        direct = direct + abs(c @ impulse + d[order])
        impulse = a @ impulse + b[order]

    manifold = identity[:, fixed]
    if len(jumps):
        sizes = units[layout.space.owners]
        unstable = (identity + _sign(a * sizes / sizes[:, None] - MARGIN * identity)) / 2
        q, r = xp.linalg.qr(unstable[:, jumps])
        rule = -solve(r, q.T @ unstable[:, fixed]) * sizes[jumps, None] / sizes[fixed]
        manifold = manifold + identity[:, jumps] @ rule
        offsets = (abs(r.diagonal()) > 1e-9).all()
        verdict = xp.where((verdict == OK) & ~offsets, Status.UNSTABLE, verdict)
    rows = xp.vstack([c @ manifold, xp.eye(len(fixed))])
    return Flow(a[fixed] @ manifold, impulse[fixed], rows, direct, roots, verdict.astype(np.int32))


def _sign(matrix: Array) -> Array:
    """The matrix sign, by Newton's iteration: 1 on the unstable roots, and -1 on the others."""
    identity = np.eye(len(matrix))
    return _repeated(lambda z: (z + solve(z, identity)) / 2, matrix)


@numpy_or_jit()
def _sampled(a: Array, b: Array, c: Array) -> tuple[Array, Array]:
    on_states = c + c @ _repeated(_twice, a / 2.0**DOUBLINGS)
    return on_states, on_states @ b


def _twice(change: Array) -> Array:
    """exp(a t) - 1 for twice the time. Leaving out the 1 keeps the digits of a short step."""
    return 2 * change + change @ change


def accumulated(a: Array, noise: Array, horizon: float) -> Array:
    """The covariance that white noise builds up in the states over a time, by doubling."""

    def double(state: tuple[Array, Array]) -> tuple[Array, Array]:
        change, covariance = state
        carry = np.eye(len(a)) + change
        return _twice(change), covariance + carry @ covariance @ carry.T

    step = horizon / 2.0**DOUBLINGS
    return _repeated(double, (a * step, noise * step))[1]


def _repeated(step: Callable[[Array], Array], state: Array) -> Array:
    if is_concrete(state):
        return functools.reduce(lambda state, _: step(state), range(DOUBLINGS), state)
    return lax.fori_loop(0, DOUBLINGS, lambda _, state: step(state), state)
