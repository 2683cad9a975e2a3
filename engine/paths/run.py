"""Carry out a simulation: one perfect-foresight solve for each date at which news arrives."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from macrodiff.errors import InputError, SolveError
from macrodiff.linear.roots import saddle_error
from macrodiff.model.model import Model, given_by, guess_of, structure_of
from macrodiff.model.structure import Structure
from macrodiff.model.system import Point, System
from macrodiff.numerics.newton import Outcome, code, untried
from macrodiff.paths import boundary
from macrodiff.paths.attempts import Solution
from macrodiff.paths.diagnosis import path_error
from macrodiff.paths.ending import Ending
from macrodiff.paths.outlook import Linearisation, Outlook, linearise_end
from macrodiff.paths.poles import warn_if_beyond
from macrodiff.paths.problem import GROWTH, PathInputs, PathProblem
from macrodiff.paths.scenario import Horizon, Revision, own_revisions
from macrodiff.paths.solver import Options, solve_path
from macrodiff.results.base import failed, first_failure, only_if_solved
from macrodiff.results.path import Path
from macrodiff.runtime.progress import stage
from macrodiff.runtime.staging import Array, detached, is_concrete, namespace, on_host
from macrodiff.status import OK, Status
from macrodiff.steady.solution import Steady, solve_steady, steady_result


class Request(NamedTuple):
    horizon: Horizon
    revisions: list[Revision] | None  # None asks for the experiment's own shocks.
    history: boundary.Entries
    terminal: str
    terminal_values: boundary.Entries
    guess: Any
    options: Options
    throw: bool


class Setting(NamedTuple):
    """What the solver needs while the long run stays the same."""

    params: Array
    series: list[Array]  # As expected after each revision.
    initial: Array
    rest: Point
    end: Point  # `rest`, with the terminal values that the user gave.


def run(model: Model, request: Request) -> Path:
    structure = structure_of(model)
    if structure.blueprint.growth:
        from macrodiff.growth.run import GrowingRun

        return GrowingRun(model, request).result()
    return Run(model, request, structure).result()


class Run:
    """`solved` is the structure whose paths are solved: the model's own, or a detrended one."""

    def __init__(self, model: Model, request: Request, solved: Structure) -> None:
        self.request, self.structure = request, structure_of(model)
        self.system, revisions = solved.part(System), request.revisions or ()
        declared = self.structure.part(System)
        self.ending = Ending(declared, request.terminal, request.terminal_values, revisions)
        self.problem = solved.part(PathProblem, self.ending.condition)
        self.status: Array = code(OK)
        self.own = self.structure.part(boundary.OwnExperiment)
        self.given = given_by(model)
        self.boundary = self.own.evaluate(self._needed_steady_states(), self.given, guess_of(model))
        for steady in self.boundary.steady_states.values():
            self._require(steady)
        self.initial = boundary.with_entries(self.boundary.initial, request.history)

    def result(self) -> Path:
        horizon, blueprint = self.request.horizon, self.structure.blueprint
        revisions = self.request.revisions or own_revisions(
            blueprint, horizon, self.boundary.shocks
        )
        outlook = Outlook.at_rest(self.boundary.end.exogenous, self.given, horizon)
        rest, solution, unchanged = self.boundary.end, None, self.boundary.end.params[:, None]
        for regime in _regimes(revisions):
            outlooks = []
            for revision in regime:
                outlook = outlook.revised(revision, horizon)
                outlooks.append(outlook)
            changes_params = outlook.given.values.shape[1] > 1 or regime[0].params
            params = outlook.params(self.structure) if changes_params else unchanged
            params, series, initial, rest, end = self._setting(outlooks, params, rest, regime[0])
            linear = self._linearisation(end)
            given = PathInputs(
                params, series[0], initial, self.system.extend(end), rest.values, linear.rule
            )
            if solution is None:
                solution = Solution(untried(self._starting_path(given)), code(0))
            else:
                solution = self._carried_over(solution)
            firsts = np.array([revision.first for revision in regime], np.int32)
            solution = self._solve_regime(solution, given, end, linear, firsts, series)
        assert solution is not None
        return self._path(solution, series[-1])

    def _setting(
        self, outlooks: Sequence[Outlook], params: Array, before: Point, revision: Revision
    ) -> Setting:
        guess = Point(params[:, -1], outlooks[-1].levels[:, -1], before.values)
        solves = self.ending.solves(revision, self.own.ends_at_rest)
        rest = self._steady(guess).point if solves else self._unsolved(guess)
        end = rest._replace(values=boundary.with_entries(rest.values, self.request.terminal_values))
        return Setting(params, [outlook.exogenous for outlook in outlooks], self.initial, rest, end)

    def _carried_over(self, solution: Solution) -> Solution:
        """The path so far, in the terms of a new setting."""
        return solution

    def _needed_steady_states(self) -> frozenset[int]:
        request, system = self.request, self.system
        # Over one period, the growth rate at the end reaches back to the history.
        reaches_back = self.problem.terminal == GROWTH and request.horizon.periods == 1
        lagged = self.problem.carried if reaches_back else system.lagged
        initial = boundary.not_covered(lagged, request.history)
        return self.own.needed(initial, self.ending.from_experiment)

    def _require(self, steady: Steady) -> None:
        if is_concrete(steady.status) and steady.status == OK:
            return
        try:
            steady_result(self.structure, steady, self.request.throw)
        except SolveError as error:
            if error.status in (Status.NOT_CONVERGED, Status.NO_BALANCED_GROWTH):
                hint = (
                    " To simulate without one, give a history for every lagged variable and, if "
                    'there are leads, terminal values or terminal="constant_growth".'
                )
                error.args = (error.args[0] + hint,)
            raise
        status = detached(steady.status)
        missing = (status == Status.NOT_CONVERGED) | (status == Status.NOT_FINITE)
        status = namespace(status).where(missing, code(Status.NO_STEADY_STATE), status)
        self.status = first_failure(self.status, status)

    def _steady(self, guess: Point) -> Steady:
        steady = solve_steady(self.structure, guess)
        self._require(steady)
        return steady

    def _unsolved(self, guess: Point) -> Point:
        """The experiment's terminal values, or where they do not matter a guess."""
        if not self.ending.matters and self.request.history and self.boundary.guessed.any():
            return guess._replace(values=self.initial[: self.system.declared])
        return guess

    def _linearisation(self, end: Point) -> Linearisation:
        method, problem = self.request.options.method, self.problem
        if method == "factor_once" and problem.terminal == GROWTH:
            raise InputError('method="factor_once" cannot be used with constant growth.')
        # A one-way model with no steady state at hand is best solved period by period.
        promising = not problem.one_way or self.ending.wants_steady or self.boundary.steady_states
        quick = method == "factor_once" or (method == "auto" and bool(promising))
        linear = linearise_end(problem, end, self.request.horizon.periods, quick)
        if self.request.throw and failed(linear.status):
            hint = ' To solve it anyway, choose another terminal condition, like "steady_state".'
            raise saddle_error(self.system, end, hint)
        self.status = first_failure(self.status, linear.status)
        usable = True if linear.using is None else detached(linear.using.usable)
        if method == "auto" and is_concrete(usable) and not usable:
            return linear._replace(using=None)
        return linear

    def _starting_path(self, given: PathInputs) -> Array:
        if self.request.guess is None:
            return given.end[:, None]
        periods = self.request.horizon.periods
        return boundary.starting_path(self.system, self.request.guess, given.end, periods)

    def _solve_regime(
        self,
        solution: Solution,
        given: PathInputs,
        end: Point,
        linear: Linearisation,
        firsts: np.ndarray,
        series: list[Array],
    ) -> Solution:
        """Solve again at each date of news, from the path so far. The long run stays the same."""
        at_rest = namespace(end).broadcast_to(end.exogenous[:, None], given.exogenous.shape)
        params = namespace(end).broadcast_to(end.params[:, None], given.params.shape)

        def revise(before: Solution, first: Array, exogenous: Array, opening: bool) -> Solution:
            path = before.outcome.values
            inputs = given._replace(exogenous=exogenous)
            if not opening:
                inputs = inputs._replace(initial=path[:, first - 1])
            easy = path[:, 0] if opening else inputs.initial
            base = inputs._replace(params=params, exogenous=at_rest, initial=easy)
            options = self.request.options
            found = solve_path(self.problem, path, inputs, base, first, linear.using, options)
            if self.request.throw and failed(found.outcome.status):
                last = detached(self._path(found, exogenous)).last_iterate
                raise self._error(*detached((path, found.outcome, inputs, first)), last)
            self._warn_of_pole(*detached((found, inputs, first)))
            return found if opening else _spliced(before, found, first)

        if failed(self.status):  # Nothing can be solved, and the result will say why.
            shape = (self.system.size, self.request.horizon.periods + 1)
            path = namespace(solution).broadcast_to(solution.outcome.values, shape)
            return solution._replace(outcome=solution.outcome._replace(values=path))
        if firsts[0] == 0:
            solution, firsts, series = (
                revise(solution, firsts[0], series[0], True),
                firsts[1:],
                series[1:],
            )
        if len(series) > 1 and not is_concrete(detached((solution, given, series))):
            each = (firsts, jnp.stack(series))
            return lax.scan(lambda s, item: (revise(s, *item, False), None), solution, each)[0]
        for first, exogenous in zip(firsts, series, strict=True):
            with stage(f"news of period {first + 1}"):
                solution = revise(solution, first, exogenous, False)
        return solution

    def _error(
        self, start: Array, outcome: Outcome, given: PathInputs, first: Array, last: Path
    ) -> SolveError:
        method = self.request.options.method
        if isinstance(method, str):
            return path_error(self.problem, outcome, given, first, last)
        from macrodiff.classical.diagnosis import classical_error

        return classical_error(self.problem, method, start, outcome, given, first, last)

    def _warn_of_pole(self, found: Solution, given: PathInputs, first: Array) -> None:
        if not is_concrete(found) or found.outcome.status != OK:
            return
        if found.beyond_pole or self.request.options.method not in ("auto", "factor_once"):
            warn_if_beyond(self.problem, *on_host((found.outcome.values, given, first)))

    def _path(self, solution: Solution, exogenous: Array) -> Path:
        outcome, blueprint = solution.outcome, self.structure.blueprint
        status = first_failure(self.status, outcome.status)
        values = outcome.values[: self.system.declared, :-1].T
        unknown = namespace(self.initial).where(self.boundary.guessed, np.nan, self.initial)
        initial = boundary.with_entries(unknown, self.request.history)
        return Path(
            blueprint.variables,
            only_if_solved(values, status),
            status=status,
            iterations=outcome.iterations,
            residual=outcome.residual,
            _method=solution.method,
            _iterate=values,
            _initial=initial[: self.system.declared],
            _exogenous=exogenous[:, : len(values)].T,
            _exogenous_names=blueprint.exogenous,
            _title=blueprint.name,
        )


def _regimes(revisions: Sequence[Revision]) -> list[list[Revision]]:
    """Runs of revisions that share a long run."""
    regimes: list[list[Revision]] = []
    for revision in revisions:
        if revision.lasting or not regimes:
            regimes.append([])
        regimes[-1].append(revision)
    return regimes


def _spliced(before: Solution, after: Solution, first: Array) -> Solution:
    xp, old, new = namespace(before, after, first), before.outcome, after.outcome
    outcome = new._replace(
        values=xp.where(np.arange(new.values.shape[1]) < first, old.values, new.values),
        status=first_failure(old.status, new.status),
        iterations=old.iterations + new.iterations,
        residual=xp.maximum(old.residual, new.residual),
    )
    return Solution(outcome, xp.maximum(before.method, after.method))
