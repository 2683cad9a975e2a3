"""The path of a continuous model with jumps: Gauss collocation, stacked for the path solver.

Each step's error is measured against the adaptive integrator. With known values the mesh is then
refined; otherwise an error above the tolerance is a failure.
"""

from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import InputError, SolveError
from macrodiff.model.arguments import by_name, numbers
from macrodiff.model.blueprint import TOLERANCE
from macrodiff.numerics.newton import Outcome, code
from macrodiff.ode.dynamics import on_growth_path
from macrodiff.ode.field import Point
from macrodiff.ode.integrator import Task, integrate
from macrodiff.ode.mesh import Mesh, Stacked
from macrodiff.ode.regimes import Regimes
from macrodiff.ode.setting import Setting, method_code
from macrodiff.ode.start import Rest
from macrodiff.ode.timeline import at_segments
from macrodiff.paths.diagnosis import failure_detail
from macrodiff.paths.problem import PathInputs
from macrodiff.paths.solver import Options, solve_path
from macrodiff.results.base import failed, first_failure
from macrodiff.results.path import Path
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.staging import Array, assign, detached, is_concrete, namespace, on_host
from macrodiff.status import OK, Status

STEPS, REFINEMENTS = 8, 5


class SaddleOptions(NamedTuple):
    terminal: Any
    guess: Any
    steps: int | None
    tol: float
    max_iterations: int


def saddle_path(setting: Setting, options: SaddleOptions) -> Path:
    return _Saddle(setting, options).result()


class _Saddle:
    def __init__(self, setting: Setting, options: SaddleOptions) -> None:
        self.setting, self.options, self.field = setting, options, setting.field
        self.dynamics = setting.field.dynamics
        self.stacked = setting.structure.part(Stacked, setting.field)
        outlook = Regimes(setting, options.terminal)
        self.regimes, self.status, self.terminal = outlook.regimes, outlook.status, outlook.terminal

    def result(self) -> Path:
        setting, options = self.setting, self.options
        steps, size = options.steps or STEPS, self.stacked.problem.system.size
        work, advice = "The collocation", "Use fewer periods or steps."
        check_memory(8 * size**2 * steps * setting.timeline.end, work, advice)
        mesh = Mesh.even(setting.grid, steps)
        for refinements in range(REFINEMENTS + 1):
            check_memory(8 * size**2 * len(mesh.ends), work, advice)
            outcome, series, first = self._solve(mesh)
            status = first_failure(self.status, outcome.status)
            errors = np.zeros(1) if failed(status) else self._errors(outcome, series, mesh)
            fixed = options.steps or refinements == REFINEMENTS or not is_concrete(errors)
            if fixed or errors.max() <= 1:
                break
            mesh = mesh.refined(errors)
        coarse = namespace(errors).where(errors.max() <= 1, code(OK), code(Status.INACCURATE))
        path = self._path(outcome, series, mesh, first_failure(status, coarse))
        if setting.throw and failed(path.status):
            cause, detail = self._fault(mesh, errors, first)
            message = f"No path of {setting.name!r} was found: {detail}"
            raise SolveError(message, cause, detached(path).last_iterate)
        return path

    def _solve(self, mesh: Mesh) -> tuple[Outcome, Array, tuple[Any, ...]]:
        """Solve again at each date of news. Also gives what a diagnosis of the last solve needs."""
        setting, problem, scheme = self.setting, self.stacked.problem, self.stacked.scheme
        segments = setting.grid.segments[mesh.intervals]
        dates = setting.timeline.starts[segments]
        times = dates + mesh.ends
        options = Options(
            "lbj", min(self.options.tol, TOLERANCE) / 10, self.options.max_iterations, False
        )
        ends = [scheme.position(self.dynamics.states[at], 0.0) for at in self.dynamics.jumps]
        outcome = series = None
        for date, inputs, rest, rule in self.regimes:
            first = np.int32(np.searchsorted(dates, date))
            constants = self.field.constants(inputs)[:, segments]
            xp = namespace(constants, rest, series)
            known = xp.vstack([constants, mesh.begins[None], (mesh.ends - mesh.begins)[None]])
            series = known if series is None else xp.where(dates < date, series, known)
            at_rest = self._on_path(rest, np.append(times, times[-1]))
            end = self._on_path(rest, times[-1:])[:, 0]
            if not isinstance(self.terminal, str):
                end = assign(end, np.array(ends), self.terminal)
            if outcome is None:
                start = self._guess(detached(at_rest), np.append(times, times[-1]))
                initial = assign(
                    detached(end), slice(len(self.dynamics.states)), setting.start.states
                )
            else:
                start, initial = outcome.values, outcome.values[:, first - 1]
            given = PathInputs(np.zeros((0, 1)), series, initial, end, np.zeros(0), rule)
            base = given._replace(initial=start[:, max(first - 1, 0)])
            found = solve_path(problem, start, given, base, first, None, options).outcome
            if outcome is not None:
                xp = namespace(found, outcome)
                found = found._replace(
                    values=xp.where(
                        np.arange(len(times) + 1) < first, outcome.values, found.values
                    ),
                    status=first_failure(outcome.status, found.status),
                    iterations=outcome.iterations + found.iterations,
                    residual=xp.maximum(outcome.residual, found.residual),
                )
            outcome = on_host(found)
            if failed(outcome.status):
                break
        assert outcome is not None
        return outcome, series, (outcome, given, first)

    def _on_path(self, rest: Rest, times: np.ndarray) -> Array:
        """All variables of the stacked problem on a growth path, with a column a time."""
        leaves = [copy.leaf for copy in self.stacked.scheme.copies]
        growth = rest.rates[np.array([leaf.position for leaf in leaves])]
        levels = on_growth_path(leaves, rest.values, rest.rates)
        return levels[:, None] * namespace(rest).exp(growth[:, None] * times)

    def _guess(self, default: Array, times: np.ndarray) -> Array:
        names, outputs = self.setting.structure.blueprint.variables, self.setting.times
        for name, value in by_name(self.options.guess, "guess").items():
            span, shape = names.locate(name)
            values = detached(numbers(value, f"guess[{name!r}]"))
            if values.shape not in ((), shape, (len(outputs), *shape)):
                raise InputError(f"guess[{name!r}] needs one value, or one for each output time.")
            xp = namespace(values)
            values = xp.broadcast_to(values, (len(outputs), *shape)).reshape(len(outputs), -1)
            for row, (leaf, *_) in enumerate(self.stacked.scheme.copies):
                if leaf.shift == 0 and span.start <= leaf.position < span.stop:
                    column = values[:, leaf.position - span.start]
                    default = assign(default, row, xp.interp(times, outputs, column))
        return default

    def _errors(self, outcome: Outcome, series: Array, mesh: Mesh) -> Array:
        """Each step's error, as a multiple of the tolerance."""
        values, series, start = on_host(detached((outcome.values, series, self.setting.start)))
        xp, dynamics, count = namespace(values, series, start), self.dynamics, len(start.states)
        ends, loop = values[:count, :-1], values[count : count + len(dynamics.loop), :-1]
        begins = xp.hstack([start.states[:, None], ends[:, :-1]])
        jumped = [self.stacked.scheme.position(dynamics.states[at], 0.0) for at in dynamics.jumps]
        begins = assign(begins, np.array(dynamics.jumps), values[np.array(jumped), :-1])
        tol, floor = np.array([max(self.options.tol / 10, 1e-15)]), start.floor[:, None]
        span = (np.zeros((1, 1), int), mesh.begins[None], mesh.ends[None])
        task = Task(series[None, :-2], begins, loop, floor, tol, *span)
        flight = on_host(integrate(self.field, "tsit5", task))
        sizes = abs(ends).max(axis=1, keepdims=True) / 1e3 + abs(ends) + floor
        errors = (abs(flight.states - ends) / sizes).max(axis=0) / self.options.tol
        return xp.where(flight.status == OK, errors, np.inf)

    def _path(self, outcome: Outcome, series: Array, mesh: Mesh, status: Array) -> Path:
        setting, field, count = self.setting, self.field, len(self.dynamics.states)
        columns = mesh.last_of(setting.grid.outputs)
        found, loops = outcome.values[:, columns], len(self.dynamics.loop)
        point = Point(
            series[:-2, columns], mesh.ends[columns], found[:count], found[count : count + loops]
        )
        values = field.value(point.inputs()).T
        before = field.constants(at_segments(self.regimes[0].inputs, np.zeros(1, int)))
        states = setting.start.states
        if not setting.start.solved:
            states = assign(states, np.array(self.dynamics.jumps), np.nan)
        start = Point(before, np.zeros(1), states[:, None], setting.start.loop[:, None])
        finite = namespace(values).isfinite(values).all()
        status = first_failure(
            status, namespace(finite).where(finite, code(OK), code(Status.NOT_FINITE))
        )
        return setting.path(
            values,
            field.value(field.settle(detached(start)).inputs())[:, 0],
            self.regimes[-1].inputs,
            status,
            method_code("collocation"),
            iterations=outcome.iterations,
            residual=outcome.residual,
        )

    def _fault(self, mesh: Mesh, errors: Array, solved: tuple[Any, ...]) -> tuple[Status, str]:
        times = self.setting.timeline.starts[self.setting.grid.segments[mesh.intervals]] + mesh.ends
        outcome, given, first = detached(solved)
        if failed(outcome.status):
            return failure_detail(
                self.stacked.problem,
                outcome,
                given,
                first,
                False,
                lambda at: f"t = {times[at]:.6g}",
            )
        if errors.max() <= 1:
            return (
                Status.NOT_FINITE,
                f"an algebraic variable is undefined. {Status.NOT_FINITE.advice}",
            )
        error, time = errors.max() * self.options.tol, times[errors.argmax()]
        return Status.INACCURATE, (
            f"the step to t = {time:.6g} has a relative error of {error:.1e}. "
            f"{Status.INACCURATE.advice}"
        )
