"""The steady states or growth paths of a model, as the zeros of a function with one parameter."""

import functools
from typing import NamedTuple

import numpy as np

from macrodiff.growth.problem import GrowthProblem
from macrodiff.growth.stationary import detrended
from macrodiff.growth.trends import GrowthPath, along_path, declared_path
from macrodiff.linear.flow import Layout
from macrodiff.linear.roots import Roots, check, roots_at
from macrodiff.linear.saddle import UNIT_CIRCLE
from macrodiff.linear.spectrum import neutral, ordered
from macrodiff.model.blueprint import TOLERANCE
from macrodiff.model.model import Model, structure_of
from macrodiff.model.system import Point, System
from macrodiff.numerics.tolerance import Scale, excess
from macrodiff.steady.guess import baseline_guess
from macrodiff.steady.problem import FREE, SteadyProblem
from macrodiff.steady.solution import solve_steady

FAR = 1e100
"""Stands for the growth rate of a discrete root that is infinite, and negated for a zero one."""


class Spectrum(NamedTuple):
    roots: np.ndarray
    infinite: int
    """Unstable roots that are not listed."""
    wanted: int
    """The number of unstable roots with which the stable solution is unique."""
    continuous: bool

    @property
    def neutral(self) -> int:
        return int(neutral(self.roots, self.continuous).sum())

    def ranked(self, aside: int) -> np.ndarray:
        """Each root as a complex rate of growth, fastest first, less the `aside` nearest zero."""
        rates = self.roots if self.continuous else np.log(self.roots.astype(complex))
        rates = rates[np.argsort(abs(rates))[aside:]]
        return np.concatenate([[FAR] * self.infinite, -np.sort_complex(-rates), [-FAR]])


class Curve:
    """A place on it is a vector: the levels, the rates of those that trend, and the parameter.

    A level that a conserved quantity leaves open follows its guess, as in `steady_state`.
    """

    def __init__(self, model: Model, name: str, value: float) -> None:
        self._model, self.name = model, name
        structure = self.structure = structure_of(model)
        model = model.with_params({name: value})
        check(model)  # Raises if there is no steady state, or no roots.
        steady = solve_steady(structure, baseline_guess(model))
        self._growth = None if steady.evidence is None else structure.part(GrowthProblem, 0)
        if self._growth is not None:
            self._plan, steady = steady.evidence.plan, steady.evidence.joint
        joint = structure if self._growth is None else self._growth.joint
        self._problem = joint.part(SteadyProblem)
        self._guess = functools.lru_cache(maxsize=8)(self._guess_at)
        self._held = np.asarray(steady.held)
        self.start = np.append(steady.point.values, value)
        self._offset = self.start[:-1] - self._guess(value)[0].values

    def residual(self, place: np.ndarray) -> np.ndarray:
        guess = self._guess(float(place[-1]))[0]
        anchors = guess.values + self._offset
        anchors = np.where(np.isfinite(anchors), anchors, self.start[:-1])
        return self._problem.held_residual(place[:-1], guess._replace(values=anchors), self._held)

    def jacobian(self, place: np.ndarray) -> tuple[np.ndarray, Scale]:
        """In all but the parameter."""
        found = self._problem.held_jacobian(
            place[:-1], self._guess(float(place[-1]))[0], self._held
        )
        return found.matrix, found.scale(place[:-1])

    def holds(self, place: np.ndarray) -> bool:
        """Whether all equations hold, also those that gave way to an open level, at all dates."""
        if self._growth is not None:
            return bool(
                (along_path(self.structure).drift(self.path(place)) < 100 * TOLERANCE).all()
            )
        if (self._held == FREE).all():
            return True
        point = self.path(place).point
        allowed = self._problem.jacobian(point).scale(point.values).allowed(100 * TOLERANCE)
        return bool(excess(self._problem.residual(point), allowed) <= 1)

    def path(self, place: np.ndarray) -> GrowthPath:
        declared = self._guess(float(place[-1]))[1]
        if self._growth is not None:
            return self._growth.path(declared, place[:-1])
        return declared._replace(point=declared.point._replace(values=place[:-1]))

    def spectrum(self, place: np.ndarray) -> Spectrum:
        """Raises `SolveError` where the model cannot be linearised."""
        structure, path = self.structure, self.path(place)
        if structure.blueprint.continuous:
            layout = structure.part(Layout)
            matrix = layout.space.at(path, np.float64(0), throw=True)[0].a
            roots = ordered(np.linalg.eigvals(matrix).astype(complex))
            return Spectrum(roots, 0, len(layout.jumps), True)
        point = path.point
        if self._growth is not None:
            form = detrended(structure, dated=False)
            structure, point = form.structure, form.point(path)
        return discrete_spectrum(roots_at(structure.part(System), point))

    def _guess_at(self, value: float) -> tuple[Point, GrowthPath]:
        guess = baseline_guess(self._model.with_params({self.name: value}))
        declared = declared_path(self.structure, self.structure.part(SteadyProblem).start(guess))
        if self._growth is None:
            return declared.point, declared
        return self._growth.start(declared, self._plan), declared


def discrete_spectrum(found: Roots) -> Spectrum:
    infinite = found.unstable - int((abs(found.roots) > UNIT_CIRCLE).sum())
    return Spectrum(found.roots, infinite, found.forward_looking, False)
