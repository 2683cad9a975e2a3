"""The exact discrete model of the linearisation, through the Kalman filter."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from macrodiff.errors import InputError, listing
from macrodiff.estimation.fitting.likelihood import Likelihood
from macrodiff.estimation.fitting.parameters import free_params
from macrodiff.estimation.kalman.choice import choose_params
from macrodiff.estimation.kalman.disturbances import moment_named
from macrodiff.estimation.sampled.filtered import Data, Exact, is_stable
from macrodiff.estimation.sampled.parameters import params_in, without
from macrodiff.estimation.sampled.record import Columns, Record, Source
from macrodiff.estimation.sampled.reference import choose_reference, is_linear, reference_path
from macrodiff.estimation.sampled.sampled_form import Design, Motion, motion_of, series_trend
from macrodiff.graph.expressions import Leaf
from macrodiff.growth.trends import GrowthPath, along_path
from macrodiff.model.arguments import by_name, one_of
from macrodiff.model.blueprint import EXOGENOUS, VARIABLE
from macrodiff.model.model import Model
from macrodiff.runtime.staging import on_host

INITIALS = ("auto", "stationary", "diffuse")


def exact_likelihood(
    model: Model,
    data: Any,
    params: Any,
    *,
    observed: Any = None,
    measurement_errors: Mapping[str, Any] | None = None,
    initial: str | None = None,
    **options: Any,
) -> Likelihood:
    """By default it estimates every parameter that the model uses, and the sizes of the shocks."""
    source = Source(model, data, "exact", **options)
    blueprint, series = source.blueprint, source.series
    if blueprint.jumps and series.positions:
        raise InputError(
            f"Model {model.name!r} has jumps, which depend on what is expected of "
            f"{listing(blueprint.exogenous.labels[at] for at in series.positions)}. Make it a "
            "variable with a law of motion and a shock, or leave it out of the data."
        )
    errors = by_name(measurement_errors, "measurement_errors")
    params = _default(model, source) if params is None else params
    wanted = [moment_named(blueprint, name) for name in params]
    blurred = source.labels_of(list(errors), "measurement_errors")
    blurred += [blueprint.variables.labels[m.row] for m in wanted if m and m.kind == VARIABLE]
    columns, left_out = _observed(source, observed, set(blurred))
    record, dates = source.read(columns, "allow", least=3)
    labels = [blueprint.variables.labels[at] for at in columns.positions]
    model, start, bounds = choose_params(
        model,
        params,
        dict(zip(labels, np.nanstd(record.values, axis=1), strict=True)),
        [blueprint.exogenous.labels[at] for at in series.positions],
        errors,
    )
    kind, anchor = choose_reference(model, list(start), source.shocks, bool(series.positions))
    path = on_host(reference_path(model, anchor)[0])
    design = Design(
        columns,
        series,
        kind,
        _logged(source, VARIABLE, path.point.values),
        _logged(source, EXOGENOUS, path.point.exogenous),
    )
    motion = on_host(motion_of(model, design, record, anchor, throw=True))
    _check_signs(source, design, motion, record)
    _check_stocks(source, columns, motion)
    if initial is None:
        forced = series.positions or (kind == "affine" and source.dynamics.uses_time)
        initial = "diffuse" if forced else "stationary" if is_stable(motion) else "auto"
    method = Exact(design, one_of(initial, "initial", INITIALS))
    hooks = ("model", "residuals", "observed", "forecasts", "explain")
    return Likelihood(
        method,
        Data(model, record, anchor),
        start,
        bounds=bounds,
        dates=dates,
        method="exact",
        note=_note(source, path, record, left_out),
        **{name: getattr(method, name) for name in hooks},
    )


def _default(model: Model, source: Source) -> list[str]:
    """A shock's size is added unless some parameter already does nothing but scale it."""
    structure, blueprint, series = source.structure, source.blueprint, source.series.positions
    used = params_in(structure, [*blueprint.equations, *blueprint.covariance.values()], series)
    calm = params_in(structure, without(structure, blueprint.equations, source.shocks), series)
    sizes = []
    for shock in source.shocks:
        others = tuple(at for at in source.shocks if at != shock)
        alone = [
            *without(structure, blueprint.equations, others),
            blueprint.covariance[shock, shock],
        ]
        if params_in(structure, alone, series) <= calm:
            sizes.append(f"stderr {blueprint.exogenous.labels[shock]}")
    return free_params(model, used) + sizes


def _observed(source: Source, given: Any, errors: set[str]) -> tuple[Columns, list[str]]:
    """The variables whose data are used, and the labels of those left out.

    By default there are no more than there are shocks and measurement errors. Further series would
    hold the data to identities, which a linearisation meets only roughly.
    """
    labels = source.blueprint.variables.labels
    chosen = list(source.held)
    if given is not None:
        chosen = [labels.index(label) for label in source.labels_of(given, "observed")]
    if not chosen:
        raise InputError(f"There are no data for any variable of the model: {listing(labels)}.")

    def rank(at: int) -> tuple[bool, bool]:
        return labels[at] not in errors, not source.has_shock(Leaf(VARIABLE, at))

    if given is None:
        chosen = sorted(sorted(chosen, key=rank)[: len(source.shocks) + len(errors)])
    left_out = [labels[at] for at in source.held if at not in chosen and given is None]
    return source.columns(chosen), left_out


def _check_stocks(source: Source, columns: Columns, motion: Motion) -> None:
    direct = motion.d[:, list(source.shocks)].any(axis=1) & ~columns.is_flow[:, 0]
    if noisy := [source.blueprint.variables.labels[at] for at in columns.rows[direct]]:
        raise InputError(
            f"White noise enters {listing(noisy)} directly, so it has no value at a point in time. "
            "List it in `flows`, or leave it out of `observed`."
        )


def _logged(source: Source, kind: str, levels: np.ndarray) -> tuple[bool, ...]:
    growth = source.blueprint.growth
    return tuple((kind, at) in growth and bool(abs(v) > 1e-12) for at, v in enumerate(levels))


def _check_signs(source: Source, design: Design, motion: Motion, record: Record) -> None:
    for names, columns, trend, values in (
        (source.blueprint.variables, design.observed, motion.trend, record.values),
        (
            source.blueprint.exogenous,
            design.series,
            series_trend(motion.path, design, record),
            record.series,
        ),
    ):
        for row, column in np.argwhere(trend.logged & (values * trend.origin <= 0))[:1]:
            raise InputError(
                f"{names.labels[columns.positions[row]]} trends, so the exact method takes the log "
                f"of its ratio to the growth path, but it is {values[row, column]:g} in "
                f"{source.date(record.times[column])}."
            )


def _note(source: Source, path: GrowthPath, record: Record, left_out: list[str]) -> str:
    structure, sentences = source.structure, []
    if not structure.part(is_linear, source.shocks):
        place = "growth path" if source.blueprint.growth else "steady state"
        sentences.append(f"From the model linearised about its {place}.")
        if along_path(structure).dated(path, (VARIABLE, EXOGENOUS)).any():
            middle = record.times.mean()
            sentences.append(
                f"The linearisation depends on the date, and is that of t = {middle:g}."
            )
    if left_out:
        sentences.append(
            f"The data for {listing(left_out)} are not used, as there are more series than shocks."
        )
    return " ".join(sentences)
