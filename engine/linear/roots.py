"""The roots of the linearised model, and the Blanchard-Kahn verdict."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import InputError, SolveError, listing
from macrodiff.growth.stationary import rest_of
from macrodiff.linear import spectrum
from macrodiff.linear.flow import Linearised, unjudged_flow
from macrodiff.linear.pencil import Pencil, moved, on_unit_circle
from macrodiff.linear.repeated import SPLIT, straddles
from macrodiff.linear.saddle import UNIT_CIRCLE, Factors
from macrodiff.model.blueprint import VARIABLE
from macrodiff.model.model import Model, structure_of
from macrodiff.model.system import Point, System
from macrodiff.numerics.doubling import is_stable
from macrodiff.numerics.tolerance import unit
from macrodiff.results.base import Shown
from macrodiff.results.text import format_table
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import choose, detached, is_concrete, on_host
from macrodiff.status import OK, Status


class _Continuous(NamedTuple):
    """What a `Pencil` tells of a discrete model."""

    linearised: Linearised

    def unit_variables(self) -> tuple[str, ...]:
        import scipy.linalg

        layout, _, path, *_ = self.linearised
        a, _, c, _ = on_host(layout.space.at(path, np.float64(0), True)[0])
        units = unit(np.asarray(path.point.values))
        sizes = units[layout.space.owners]
        _, basis, count = scipy.linalg.schur(
            a * sizes / sizes[:, None], "complex", sort=lambda root: spectrum.neutral(root, True)
        )
        labels = np.array(layout.structure.blueprint.variables.labels)
        return tuple(labels[moved((c * sizes / units[:, None]) @ basis[:, :count])].tolist())


@dataclass(frozen=True, repr=False)
class Roots(Shown):
    """The result of `check`."""

    verdict: str
    """`"unique"`, `"indeterminate"` or `"unstable"`."""
    roots: np.ndarray
    """By increasing modulus. In discrete time, those that are finite and not zero."""
    unstable: int
    """The number outside the unit circle, infinite ones included, or with a positive real part."""
    forward_looking: int
    """The number that a unique stable solution needs."""
    _source: Pencil | _Continuous

    @property
    def unit(self) -> int:
        """The number of roots of modulus one, or in continuous time of zero. They are stable."""
        return int((self.roots == 0 if self._continuous else on_unit_circle(self.roots)).sum())

    @property
    def infinite(self) -> int:
        """The number of infinite roots: one for each lead that other equations make redundant."""
        return 0 if self._continuous else self.unstable - int((abs(self.roots) > UNIT_CIRCLE).sum())

    @cached_property
    def unit_variables(self) -> tuple[str, ...]:
        """The variables that carry the unit roots, and so need not return after a shock."""
        return self._source.unit_variables() if self.unit else ()

    @cached_property
    def infinite_variables(self) -> tuple[str, ...]:
        """The forward-looking variables whose leads are tied together by the infinite roots."""
        source = self._source
        return source.infinite_variables() if isinstance(source, Pencil) and self.infinite else ()

    @property
    def periods(self) -> np.ndarray:
        """The length of each root's cycle, which is infinite if it has none."""
        return spectrum.periods(self.roots, self._continuous)[1]

    def to_pandas(self) -> Any:
        import pandas as pd

        columns = list(spectrum.COLUMNS[: None if self._continuous else 3])
        return pd.DataFrame(self._table()[:, : len(columns)], columns=columns)

    def summary(self, most: int | None = 40) -> str:
        numbers = range(1, len(self.roots) + 1)
        lines = [format_table("root", numbers, spectrum.COLUMNS, self._table(), most)]
        for kind, count, names in (
            ("Zero" if self._continuous else "Unit", self.unit, self.unit_variables),
            ("Infinite", self.infinite, self.infinite_variables),
        ):
            lines += [f"{kind} roots: {count}, carried by {listing(names)}."] * (count > 0)
        return "\n".join([*lines, f"Verdict: {self.verdict}. {self._reason()}"])

    @property
    def _continuous(self) -> bool:
        return isinstance(self._source, _Continuous)

    def _table(self) -> np.ndarray:
        return spectrum.root_table(self.roots, self._continuous)

    def _reason(self) -> str:
        counts = (
            f"Unstable roots: {self.unstable}{f' ({self.infinite} infinite)' * (self.infinite > 0)}"
            f". Forward-looking variables: {self.forward_looking}."
        )
        if self._continuous:
            counts = f"Unstable roots: {self.unstable}. Jump variables: {self.forward_looking}."
            counts += f" Zero roots, set aside: {self.unit}." * (self.unit > 0)
            if self.unstable > self.forward_looking:
                counts += " If a variable is forward-looking, declare it in `jumps`."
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
    found = unjudged_flow(model, throw=True)
    flow, jumps = found.flow, len(found.layout.jumps)
    roots = spectrum.ordered(np.where(spectrum.neutral(flow.roots, True), 0, flow.roots))
    verdict = "unique" if flow.verdict == OK else Status(int(flow.verdict)).name.lower()
    unstable = int((roots.real > spectrum.MARGIN).sum())
    return Roots(verdict, roots, unstable, jumps, _Continuous(found))


def roots_at(system: System, point: Point) -> Roots:
    pencil = Pencil(system, on_host(point))
    roots = pencil.roots[np.lexsort([pencil.roots.imag, abs(pencil.roots).round(12)])]
    return Roots(pencil.verdict(), roots, pencil.unstable, len(system.led), pencil)


def confirmed(system: System, point: Point, factors: Factors) -> Factors:
    """The factors, refused if they take part of a repeated unit root for an unstable one."""
    backward, forward = factors.on_lagged[system.lagged], factors.on_led[system.led]
    if not is_concrete(point, factors):
        split = (factors.status == OK) & straddles(backward, forward)
        refused = np.int32(Status.INDETERMINATE)
        return factors._replace(status=choose(split, refused, factors.status))
    if factors.status != OK or not len(forward) or is_stable(forward * (1 + SPLIT)):
        return factors
    if Pencil(system, on_host(point)).verdict() != "indeterminate":
        return factors
    return factors._replace(status=np.int32(Status.INDETERMINATE))


def saddle_error(system: System, point: Point, hint: str = "") -> SolveError:
    """Why there is no first-order solution."""
    found = roots_at(system, detached(point))
    causes = {"indeterminate": Status.INDETERMINATE, "unstable": Status.UNSTABLE}
    cause = causes.get(found.verdict, Status.NO_SADDLE_PATH)
    advice = cause.advice
    if found.verdict == "indeterminate":
        advice += " A stock or a shock process is written k = f(k(-1)), not k(+1) = f(k)."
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
