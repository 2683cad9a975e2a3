"""From a model, its file's choices and the user's options to a checked measurement and sample."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from macrodiff.data.reading import read_data
from macrodiff.data.selection import available, select
from macrodiff.errors import InputError, ModelError, ModFileError, listing
from macrodiff.estimation.kalman.choice import Choice, choose_params
from macrodiff.estimation.kalman.disturbances import check_errors, settings_of
from macrodiff.estimation.kalman.frequencies import weights_by_row
from macrodiff.estimation.kalman.measurement import Measurement, Sample
from macrodiff.estimation.kalman.solution import shortcut_for, solve_model
from macrodiff.estimation.kalman.state_space import checked_filter
from macrodiff.estimation.methods import require_discrete
from macrodiff.graph.expressions import ZERO
from macrodiff.linear.shocks import shock_covariance
from macrodiff.linear.solution import first_order
from macrodiff.model.arguments import numbers, one_of, whole_number
from macrodiff.model.blueprint import EXOGENOUS, VARIABLE, Blueprint, Estimation
from macrodiff.model.model import Model, structure_of
from macrodiff.model.names import Names
from macrodiff.runtime.staging import is_concrete
from macrodiff.status import OK

INITIAL = ("auto", "stationary", "diffuse", "wide")
Chosen = str | Sequence[str] | None


class Setting(NamedTuple):
    measurement: Measurement
    sample: Sample
    choice: Choice
    dates: Any
    note: str


def set_up(
    model: Model,
    data: Any,
    params: Any,
    *,
    sample: tuple[Any, Any] | None = None,
    observed: Chosen = None,
    exogenous: Chosen = None,
    measurement_errors: Mapping[str, Any] | None = None,
    aggregate: Mapping[str, Any] | None = None,
    log: bool | Chosen = None,
    demean: bool | None = None,
    presample: int | None = None,
    initial: str | None = None,
) -> Setting:
    """An option left out follows a .mod file. With `params=()`, nothing is estimated.

    Args:
        params: Parameters, and `stderr a` or `corr a, b` for shocks or for the measurement errors
            of variables. By default a file's estimated_params, or else all that matter.
        observed: Variables. By default a file's varobs, or else all that the data hold.
        exogenous: Series taken as given. By default those without a variance that the data hold.
        measurement_errors: Standard deviations, by observed variable.
        aggregate: Series that are sums or averages over several periods. See `StateSpace`.
        log: The variables to linearise in logs, or True for all. The data stay in levels.
        demean: Take the sample's mean out of the data, and the steady state out of the model.
        presample: How many periods start the filter without counting in the likelihood.
        initial: "auto" is diffuse along unit roots and otherwise stationary. The others are
            "stationary", "diffuse", and "wide": independent states with a variance of 10.
    """
    blueprint = structure_of(model).blueprint
    if fault := settings_of(blueprint).fault:
        raise ModFileError(*fault)
    require_discrete(blueprint)
    own, frame = settings_of(blueprint), read_data(data)
    variables, series = blueprint.variables, blueprint.exogenous
    choice_of = _Observables(blueprint, own, frame)
    rows, known = choice_of.variables(observed), choice_of.series(exogenous)
    labels, inputs = [variables.labels[at] for at in rows], [series.labels[at] for at in known]
    presample = whole_number(
        own.presample if presample is None else presample, "presample", 0, 10**6
    )
    span = _file_sample(own, frame.index) if sample is None else sample
    take = functools.partial(select, data, declared=variables.labels + series.labels)
    table = take(labels, sample=span, missing="allow", least=presample + 1)
    dates, values = table.index, table.to_numpy()
    for name in np.array(labels)[np.isnan(values).all(axis=0)]:
        raise InputError(f"The series {name} has no values from {dates[0]} to {dates[-1]}.")

    log = own.log if log is None else log
    logged = tuple(range(variables.size * log)) if isinstance(log, bool) else _at(variables, log)
    if not own.logged_data:
        values = _logs(values, np.isin(rows, logged), labels, dates)
    demean = own.demean if demean is None else bool(demean)
    values = values - np.nanmean(values, axis=0) * demean
    spreads = dict(zip(labels, np.nanstd(values, axis=0), strict=True))
    choice = choose_params(model, params, spreads, inputs, measurement_errors)
    weights = weights_by_row(aggregate, tuple(labels))
    measurement = Measurement(
        observed=rows,
        exogenous=known,
        logged=logged,
        weights=tuple((row, tuple(numbers(w, "aggregate").tolist())) for row, w in weights.items()),
        demean=demean * len(dates),
        presample=presample,
        first_row=frame.index.get_loc(dates[0]) + 1 if own.trends else 1,
        initial=one_of(own.initial if initial is None else initial, "initial", INITIAL),
        shortcut=shortcut_for(choice.model),
    )
    given = np.zeros((len(dates), 0))
    if inputs:  # They may go on after the sample, for forecasts.
        take(inputs, sample=(dates[0], dates[-1]))
        given = take(inputs, sample=(dates[0], None), missing="allow").to_numpy()
    note = _note(structure_of(choice.model).blueprint, measurement, own)
    found = Sample(choice.model, values, given[: len(dates)], given[len(dates) :])
    if is_concrete(found) and solve_model(found.model, measurement.shortcut).status == OK:
        measurement = replace(measurement, unit_roots=explain(measurement, found, dates))
    return Setting(measurement, found, choice, dates, note)


def explain(measurement: Measurement, sample: Sample, dates: Any) -> int:
    """Raise an error that says why there is no likelihood here, or else count the unit roots."""
    model, labels = sample.model, measurement.series(sample.model)
    solution = solve_model(model, measurement.shortcut)
    if solution.status != OK:
        first_order(model)
    shock_covariance(model)
    for at, name in zip(measurement.observed, labels, strict=True):
        if at in measurement.logged and solution.point.values[at] <= 0:
            level = f"{solution.point.values[at]:g}"
            raise ModelError(f"{name} is measured in logs, but its steady state is {level}.")
    form = measurement.form(sample)
    check_errors(form.matrices.H)
    if solution.status == OK and not np.isfinite(form.start.covariance).all():
        raise ModelError(
            f"Model {model.name!r} has a unit root, so it has no stationary distribution. Use "
            'initial="auto", or diffuse_filter in a .mod file, with parameters that have that root.'
        )
    checked_filter(form.matrices, form.start, sample.values, False, labels, dates)
    return int(form.unit_roots)


class _Observables:
    """By default a file's varobs and varexobs, and otherwise whatever the data hold."""

    def __init__(self, blueprint: Blueprint, own: Estimation, frame: Any) -> None:
        self._blueprint, self._own, self._columns = blueprint, own, frame.columns
        names = blueprint.variables.labels + blueprint.exogenous.labels
        self._held = () if blueprint.observed else available(frame, names)

    def variables(self, chosen: Chosen) -> tuple[int, ...]:
        names = self._blueprint.variables
        default = self._blueprint.observed or [x for x in names.labels if x in self._held]
        if found := _at(names, default if chosen is None else chosen):
            return found
        raise InputError(
            f"No variable is observed. The data hold {listing(map(str, self._columns))}, and the "
            f"model's variables are {listing(names.labels)}."
        )

    def series(self, chosen: Chosen) -> tuple[int, ...]:
        names, covariance = self._blueprint.exogenous, self._blueprint.covariance
        estimated = {entry.name for entry in self._own.params}
        default = self._own.exogenous or [
            name
            for at, name in enumerate(names.labels)
            if name in self._held
            and (at, at) not in covariance
            and f"stderr {name}" not in estimated
        ]
        return _at(names, default if chosen is None else chosen)


def _at(names: Names, chosen: str | Sequence[str]) -> tuple[int, ...]:
    listed = [chosen] if isinstance(chosen, str) else chosen
    return tuple(dict.fromkeys(int(at) for name in listed for at in names.positions(name).ravel()))


def _file_sample(own: Estimation, dates: Any) -> tuple[Any, Any] | None:
    if own.first_row is None and own.rows is None:
        return None
    first = own.first_row or 1
    last = max(first, len(dates)) if own.rows is None else first + own.rows - 1
    if last > len(dates):
        raise InputError(
            f"There are too few observations: the file's first_obs and nobs need {last} rows, but "
            f"the data have {len(dates)}."
        )
    return dates[first - 1], dates[last - 1]


def _logs(values: np.ndarray, logged: np.ndarray, labels: list[str], dates: Any) -> np.ndarray:
    for row, column in np.argwhere(logged & (values <= 0))[:1]:
        raise InputError(
            f"{labels[column]} is measured in logs, but is {values[row, column]:g} in "
            f"{dates[row]}. Give the data in levels, or add logdata to the estimation command."
        )
    return np.where(logged, np.log(np.where(logged, values, 1.0)), values)


def _note(blueprint: Blueprint, measurement: Measurement, own: Estimation) -> str:
    series, leaves = blueprint.exogenous.labels, blueprint.graph.leaves(blueprint.equations)
    used = {leaf.position for leaf in leaves if leaf.kind == EXOGENOUS} - {*measurement.exogenous}
    idle = [series[at] for at in sorted(used) if blueprint.covariance.get((at, at), ZERO) == ZERO]
    logged = [blueprint.variables.labels[at] for at in measurement.logged]
    notes = ["From the linearised model."]
    if logged:
        every = len(logged) == blueprint.variables.size
        notes.append(
            f"In logs: {'each variable with a positive level' if every else listing(logged)}."
        )
    if measurement.demean:
        notes.append("The observed series are demeaned.")
    if measurement.exogenous and any(x.kind == VARIABLE and x.shift > 0 for x in leaves):
        known = listing(series[at] for at in measurement.exogenous)
        notes.append(f"Each departure of {known} from the baseline is a one-period surprise.")
    if idle:
        notes.append(
            f"With neither data nor a variance, these stay at the baseline: {listing(idle)}."
        )
    return " ".join([*notes, *own.notes])
