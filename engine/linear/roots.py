"""The roots of the linearised model, and the Blanchard-Kahn verdict."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from macrodiff.errors import InputError, SolveError
from macrodiff.growth.stationary import rest_of
from macrodiff.linear import spectrum
from macrodiff.linear.flow import unjudged_flow
from macrodiff.linear.saddle import UNIT_CIRCLE
from macrodiff.model.blueprint import VARIABLE
from macrodiff.model.model import Model, structure_of
from macrodiff.model.system import Point, System
from macrodiff.numerics.dense import equilibrate
from macrodiff.numerics.tolerance import unit
from macrodiff.results.text import format_table
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import detached, is_concrete, on_host
from macrodiff.status import Status

ZERO, INFINITE = 1e-7, 1e7
"""Rounding moves zero and infinite roots. Those beyond these moduli are not listed."""


@dataclass(frozen=True, repr=False)
class Roots:
    """The result of `check`."""

    verdict: str
    """`"unique"`, `"indeterminate"` or `"unstable"`."""
    roots: np.ndarray
    """By increasing modulus. In discrete time, those that are finite and not zero."""
    unstable: int
    """The number outside the unit circle, infinite ones included, or with a positive real part."""
    forward_looking: int
    """The number that a unique stable solution needs."""
    _continuous: bool = False

    def to_pandas(self) -> Any:
        import pandas as pd

        return pd.DataFrame(self._table(), columns=list(self._columns()))

    def summary(self, most: int | None = 40) -> str:
        numbers = range(1, len(self.roots) + 1)
        table = format_table("root", numbers, self._columns(), self._table(), most)
        return f"{table}\nVerdict: {self.verdict}. {self._reason()}"

    def __repr__(self) -> str:
        return self.summary()

    def _columns(self) -> tuple[str, ...]:
        return spectrum.COLUMNS[: None if self._continuous else 3]

    def _table(self) -> np.ndarray:
        return spectrum.root_table(self.roots, self._continuous)[:, : len(self._columns())]

    def _reason(self) -> str:
        infinite = self.unstable - int((abs(self.roots) > UNIT_CIRCLE).sum())
        counts = (
            f"Unstable roots: {self.unstable}{f' ({infinite} infinite)' * (infinite > 0)}. "
            f"Forward-looking variables: {self.forward_looking}."
        )
        if self._continuous:
            zeros = int((self.roots == 0).sum())
            counts = f"Unstable roots: {self.unstable}. Jump variables: {self.forward_looking}."
            counts += f" Zero roots, set aside: {zeros}." * (zeros > 0)
        if self.verdict != "unique" and self.unstable == self.forward_looking:
            return f"{counts} The rank condition fails: they cannot offset the unstable roots."
        return counts


def check(model: Model) -> Roots:
    """The roots at the steady state, and whether the model has a unique stable solution.

    A model with growth is detrended. A continuous one needs as many roots with a positive real
    part as it has `jumps`. This is a diagnostic that uses SciPy's QZ, so it does not run under
    `jit` or `vmap`. There, the `status` of `first_order` gives the verdict.
    """
    structure = structure_of(model)
    model = detached(model)
    if not is_concrete(model):
        raise InputError("check cannot run under jit or vmap. Use first_order(model).status.")
    if structure.blueprint.continuous:
        return _continuous_roots(model)
    rest = rest_of(model, throw=True, kinds=(VARIABLE,))
    with stage("roots"):
        return roots_at(rest.structure.part(System), rest.point)


def _continuous_roots(model: Model) -> Roots:
    layout, flow, *_ = unjudged_flow(model, throw=True)
    roots = spectrum.ordered(np.where(spectrum.neutral(flow.roots, True), 0, flow.roots))
    verdict = "unique" if flow.verdict == Status.OK else Status(int(flow.verdict)).name.lower()
    return Roots(verdict, roots, int((roots.real > spectrum.MARGIN).sum()), len(layout.jumps), True)


def roots_at(system: System, point: Point) -> Roots:
    import scipy.linalg

    states = len(system.lagged)
    now, later = _pencil(system, on_host(point))
    if not len(now):
        return Roots("unique", np.zeros(0, complex), 0, 0)

    def stable(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        return abs(alpha) <= UNIT_CIRCLE * abs(beta)

    *_, alpha, beta, _, vectors = scipy.linalg.ordqz(now, later, sort=stable)
    count = int(stable(alpha, beta).sum())
    verdict = "indeterminate" if count > states else "unstable"
    if count == states and (scipy.linalg.svdvals(vectors[:states, :states]) > 1e-10).all():
        verdict = "unique"
    listed = (abs(alpha) > ZERO * abs(beta)) & (abs(alpha) < INFINITE * abs(beta))
    roots = alpha[listed] / beta[listed]
    roots = roots[np.lexsort([roots.imag, abs(roots).round(12)])]
    return Roots(verdict, roots, len(now) - count, len(system.led))


def saddle_error(system: System, point: Point, hint: str = "") -> SolveError:
    """Why there is no first-order solution."""
    found = roots_at(system, detached(point))
    causes = {"indeterminate": Status.INDETERMINATE, "unstable": Status.UNSTABLE}
    cause = causes.get(found.verdict, Status.NO_SADDLE_PATH)
    advice = cause.advice
    if found.verdict == "unique":
        advice = "The roots allow a solution, but it is too ill-conditioned to compute."
    nearest = sorted(abs(found.roots), key=lambda modulus: abs(np.log(modulus)))[:6]
    moduli = ", ".join(f"{modulus:.6g}" for modulus in sorted(nearest))
    return SolveError(
        f"Model {system.structure.blueprint.name!r} fails the Blanchard-Kahn conditions (verdict: "
        f"{found.verdict}). {found._reason()} The moduli nearest to one are {moduli}. "
        f"{advice}{hint}",
        cause,
    )


def _pencil(system: System, point: Point) -> tuple[np.ndarray, np.ndarray]:
    """`later` v[t+1] = `now` v[t] in v[t] = (lagged[t-1], led[t]), without the static variables."""
    lagged, led = system.lagged, system.led
    a, b, c = system.blocks(system.jacobian(system.inputs_at(point))[:, 0])
    steep = np.flatnonzero(~np.isfinite(np.hstack([a, b, c])).all(axis=1))
    if len(steep):
        raise SolveError(
            f"The model cannot be linearised: a derivative of {system.equation_label(steep[0])} is "
            "NaN or infinite at the steady state.",
            Status.NOT_FINITE,
        )
    units = unit(system.extend(point))
    magnitude = abs(b)
    magnitude[:, lagged] += abs(a)
    magnitude[:, led] += abs(c)
    rows, columns = equilibrate(magnitude * units)
    rows, columns = rows[:, None], columns * units
    a, b, c = rows * a * columns[lagged], rows * b * columns, rows * c * columns[led]

    static = np.setdiff1d(np.arange(system.size), np.union1d(lagged, led))
    dynamic = np.linalg.qr(b[:, static], mode="complete")[0][:, len(static) :].T
    both = np.intersect1d(lagged, led)
    as_lagged, as_led = (
        (both[:, None] == lagged).astype(float),
        (both[:, None] == led).astype(float),
    )
    later = [[dynamic @ b[:, lagged], dynamic @ c], [as_lagged, 0 * as_led]]
    now = [[-dynamic @ a, -dynamic @ (b[:, led] * ~np.isin(led, both))], [0 * as_lagged, as_led]]
    return np.block(now), np.block(later)
