"""Simulate a continuous model: forwards from its states, or along its saddle path."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from macrodiff.classical.methods import BY_NAME
from macrodiff.errors import InputError, SolveError, listing
from macrodiff.model.arguments import one_of, tolerance, whole_number
from macrodiff.model.model import Model, structure_of
from macrodiff.ode.diagnosis import breakdown
from macrodiff.ode.field import Point
from macrodiff.ode.integrator import Task, integrate
from macrodiff.ode.saddle import SaddleOptions, saddle_path
from macrodiff.ode.setting import Setting, method_code
from macrodiff.ode.steppers import STEPPERS
from macrodiff.ode.stepping import STOPPED
from macrodiff.ode.timeline import at_segments
from macrodiff.results.base import failed, first_failure
from macrodiff.results.path import Path
from macrodiff.runtime.staging import detached, namespace, on_host
from macrodiff.status import OK, Status

TOLERANCE = 1e-8
SMALLEST_TOLERANCE = 1e-14


def simulate_continuous(
    model: Model, periods: Any, scenario: Mapping[str, Any], throw: bool, **options: Any
) -> Path:
    """The options are the other arguments of `simulate`."""
    tol = tolerance(TOLERANCE if options["tol"] is None else options["tol"])
    if tol < SMALLEST_TOLERANCE:
        raise InputError(f"In continuous time tol must be at least {SMALLEST_TOLERANCE:g}.")
    jumps = bool(structure_of(model).blueprint.jumps)
    method, methods = options["method"], ["auto", *(["collocation"] if jumps else STEPPERS)]
    if isinstance(method, str) and method in ("factor_once", "lbj", *BY_NAME):
        raise InputError(
            f"Model {model.name!r} is in continuous time, but the method {method!r} needs a "
            f"discrete one. Use one of {listing(methods)}, or macrodiff.discretize(model)."
        )
    one_of(method, "method", methods)
    if jumps and scenario["events"]:
        raise InputError(f"Model {model.name!r} has jumps, so it cannot have events.")
    for name in () if jumps else ("terminal", "guess", "steps"):
        if options[name] is not None:
            raise InputError(f"{name} is for a model with jumps, and {model.name!r} has none.")
    setting = Setting(model, periods, options["times"], scenario, throw)
    if not jumps:
        return _forwards(setting, method, tol)
    steps = options["steps"]
    steps = steps if steps is None else whole_number(steps, "steps", 1, 100_000)
    iterations = whole_number(options["max_iterations"], "max_iterations", 1, 1_000_000)
    chosen = SaddleOptions(options["terminal"], options["guess"], steps, tol, iterations)
    return saddle_path(setting, chosen)


def _forwards(setting: Setting, method: str, tol: float) -> Path:
    """Nothing looks ahead, so it does not matter when a change becomes known."""
    field, grid, start = setting.field, setting.grid, setting.start
    expected, rest = setting.expected(len(setting.revisions)), start.rest
    if field.dynamics.uses_steady_state and any(r.lasting for r in setting.revisions):
        rest = setting.long_run(expected)[1]
    inputs = setting.with_steady(expected, rest)
    constants = field.constants(inputs)
    columns = (start.states, start.loop, start.floor, np.array(tol), *grid[:3])
    task = Task(constants.T[..., None], *(column[..., None] for column in columns))
    flight = integrate(field, method, task)
    values, event_times = on_host(flight[:2])
    flight = on_host(detached(flight._replace(values=None, event_times=None)))
    flight = type(flight)(*(part if part is None else part[..., 0] for part in flight))

    xp = namespace(flight)
    status = xp.where(flight.status == STOPPED, np.int32(OK), flight.status)
    status = first_failure(first_failure(start.rest.status, rest.status), status)
    starts = xp.asarray(setting.timeline.starts[grid.segments])
    last = xp.minimum(flight.completed, len(starts) - 1)
    known = (grid.outputs < flight.completed)[:, None]
    outputs = _rows(values[..., 0], grid.outputs)
    event_times = starts[flight.event_intervals] + event_times[:, 0]
    happened = (flight.event_counts > 0) & (status == OK)
    path = setting.path(
        namespace(values, known).where(known, outputs, np.nan),
        values[0, :, 0],
        inputs,
        status,
        xp.where(
            flight.stiff, method_code("kvaerno5"), method_code(method.replace("auto", "tsit5"))
        ),
        iterations=flight.steps,
        residual=np.float64(0),
        _reached=starts[last] + flight.elapsed,
        _event_times=namespace(event_times, happened).where(happened, event_times, np.nan),
        _event_counts=flight.event_counts,
    )
    if setting.throw and failed(status):
        segment, cause = grid.segments[[last]], Status(int(status))
        inputs, constants, floor = on_host(detached((inputs, constants, start.floor)))
        point = Point(
            constants[:, segment],
            flight.elapsed[None],
            flight.states[:, None],
            flight.loop[:, None],
        )
        detail = breakdown(field, at_segments(inputs, segment), point, floor, cause)
        message = f"The trajectory of {setting.name!r} {detail}"
        raise SolveError(message, cause, detached(path).last_iterate)
    return path


def _rows(values: Any, rows: np.ndarray) -> Any:
    """A slice where it will do, which costs a batch no copy."""
    first, last = int(rows[0]), int(rows[-1])
    return values[first : last + 1] if last - first + 1 == len(rows) else values[rows]
