"""Solve again at each date of news, while the long run stays the same."""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.errors import SolveError
from macrodiff.model.system import Point
from macrodiff.numerics.newton import Outcome
from macrodiff.paths.attempts import Solution
from macrodiff.paths.diagnosis import path_error
from macrodiff.paths.factor_once import Preconditioner
from macrodiff.paths.poles import warn_if_beyond
from macrodiff.paths.problem import PathInputs, PathProblem
from macrodiff.paths.scenario import Revision
from macrodiff.paths.solver import Options, solve_path
from macrodiff.results.base import failed, first_failure
from macrodiff.results.path import Path
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import Array, detached, is_concrete, namespace, on_host
from macrodiff.status import OK


def regimes(revisions: list[Revision]) -> list[list[Revision]]:
    """Runs of revisions that share a long run."""
    found: list[list[Revision]] = []
    for revision in revisions:
        if revision.lasting or not found:
            found.append([])
        found[-1].append(revision)
    return found


@dataclass(frozen=True, eq=False)
class Regime:
    problem: PathProblem
    given: PathInputs
    end: Point
    using: Preconditioner | None
    options: Options
    throw: bool
    as_path: Callable[[Solution, Array], Path]
    """Turns a solution and its series into a result, for an error's last iterate."""

    def solve(self, solution: Solution, firsts: np.ndarray, series: list[Array]) -> Solution:
        """Revise the path so far from each of these columns on, with the series expected then."""
        given = self.given
        if firsts[0] == 0:
            solution = self._solved(solution, given._replace(exogenous=series[0]), firsts[0], True)
            firsts, series = firsts[1:], series[1:]

        def revised(before: Solution, first: Array, exogenous: Array) -> Solution:
            initial = before.outcome.values[:, first - 1]
            inputs = given._replace(exogenous=exogenous, initial=initial)
            return _spliced(before, self._solved(before, inputs, first, False), first)

        if len(series) > 1 and not is_concrete(detached((solution, given, series))):
            each = (firsts, jnp.stack(series))
            return lax.scan(lambda s, item: (revised(s, *item), None), solution, each)[0]
        for first, exogenous in zip(firsts, series, strict=True):
            with stage(f"news of period {first + 1}"):
                solution = revised(solution, first, exogenous)
        return solution

    def _solved(self, before: Solution, given: PathInputs, first: Array, opening: bool) -> Solution:
        path, end, xp = before.outcome.values, self.end, namespace(self.end)
        base = given._replace(
            params=xp.broadcast_to(end.params[:, None], given.params.shape),
            exogenous=xp.broadcast_to(end.exogenous[:, None], given.exogenous.shape),
            initial=path[:, 0] if opening else given.initial,
        )
        found = solve_path(self.problem, path, given, base, first, self.using, self.options)
        if self.throw and failed(found.outcome.status):
            last = detached(self.as_path(found, given.exogenous)).last_iterate
            raise self._error(*detached((path, found.outcome, given, first)), last)
        self._warn_of_pole(*detached((found, given, first)))
        return found

    def _error(
        self, start: Array, outcome: Outcome, given: PathInputs, first: Array, last: Path
    ) -> SolveError:
        method = self.options.method
        if isinstance(method, str):
            return path_error(self.problem, outcome, given, first, last)
        from macrodiff.classical.diagnosis import classical_error

        return classical_error(self.problem, method, start, outcome, given, first, last)

    def _warn_of_pole(self, found: Solution, given: PathInputs, first: Array) -> None:
        if not is_concrete(found) or found.outcome.status != OK:
            return
        if found.beyond_pole or self.options.method not in ("auto", "factor_once"):
            warn_if_beyond(self.problem, *on_host((found.outcome.values, given, first)))


def _spliced(before: Solution, after: Solution, first: Array) -> Solution:
    xp, old, new = namespace(before, after, first), before.outcome, after.outcome
    outcome = new._replace(
        values=xp.where(np.arange(new.values.shape[1]) < first, old.values, new.values),
        status=first_failure(old.status, new.status),
        iterations=old.iterations + new.iterations,
        residual=xp.maximum(old.residual, new.residual),
    )
    return Solution(outcome, xp.maximum(before.method, after.method))
