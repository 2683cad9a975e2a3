"""Carry out a simulation: find each long run that is expected, and solve the paths towards it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import InputError, SolveError
from macrodiff.linear.roots import saddle_error
from macrodiff.model.model import Model, given_by, guess_of, structure_of
from macrodiff.model.structure import Structure
from macrodiff.model.system import Point, System
from macrodiff.numerics.newton import code, untried
from macrodiff.paths import boundary
from macrodiff.paths.attempts import Solution
from macrodiff.paths.ending import Ending
from macrodiff.paths.outlook import Linearisation, Outlook, linearise_end
from macrodiff.paths.problem import GROWTH, PathInputs, PathProblem
from macrodiff.paths.regime import Regime, regimes
from macrodiff.paths.scenario import Horizon, Revision, own_revisions
from macrodiff.paths.solver import Options
from macrodiff.results.base import failed, first_failure, only_if_solved
from macrodiff.results.path import Path
from macrodiff.runtime.staging import Array, detached, is_concrete, namespace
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
        options, throw = self.request.options, self.request.throw
        revisions = self.request.revisions or own_revisions(
            blueprint, horizon, self.boundary.shocks
        )
        outlook = Outlook.at_rest(self.boundary.end.exogenous, self.given, horizon)
        rest, solution, unchanged = self.boundary.end, None, self.boundary.end.params[:, None]
        for regime in regimes(revisions):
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
            if failed(self.status):
                solution = self._skipped(solution)
                continue
            firsts = np.array([revision.first for revision in regime], np.int32)
            solver = Regime(self.problem, given, end, linear.using, options, throw, self._path)
            solution = solver.solve(solution, firsts, series)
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

    def _skipped(self, solution: Solution) -> Solution:
        """Nothing can be solved, and the result will say why."""
        shape = (self.system.size, self.request.horizon.periods + 1)
        path = namespace(solution).broadcast_to(solution.outcome.values, shape)
        return solution._replace(outcome=solution.outcome._replace(values=path))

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
