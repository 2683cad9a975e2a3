"""The observations of a simultaneous system, lined up with its lags and checked."""

import warnings
from typing import Any

import equinox as eqx
import numpy as np

from macrodiff.data.dates import years
from macrodiff.data.reading import Dataset
from macrodiff.data.selection import available, select
from macrodiff.errors import InputError, MacrodiffWarning, listing
from macrodiff.estimation.fitting.likelihood import Params
from macrodiff.estimation.fitting.parameters import free_params, given_in, starting_values
from macrodiff.estimation.simultaneous.form import Form, shocks_of
from macrodiff.graph.expressions import Leaf
from macrodiff.graph.program import Inputs
from macrodiff.model.blueprint import EXOGENOUS, VARIABLE
from macrodiff.model.model import Model, given_by, structure_of
from macrodiff.numerics.sparse import Pattern
from macrodiff.numerics.tolerance import finite_size
from macrodiff.runtime.staging import Array, is_concrete

YEAR = "year"
"""An exogenous series of this name is taken from the dates."""
EXACT = 1e-6
"""An identity that misses by a smaller share of its terms needs no mention."""


class Record(eqx.Module):
    model: Model
    series: dict[str, Array]
    """The variables and the exogenous series, a row each; zero where the equations do not look."""
    form: Form = eqx.field(static=True)
    correlated: bool = eqx.field(static=True)

    def inputs(self, params: Params) -> Inputs:
        return self.form.inputs(given_by(self.model.with_params(params)), self.series)

    def residuals(self, inputs: Inputs) -> Array:
        """The disturbances, with a row a period."""
        return self.form.equations(inputs)[: len(self.form.shocks)].T


def read_record(model: Model, data: Any, sample: Any, correlated: bool) -> tuple[Record, Any]:
    """The record and its dates. Lags come from the rows before the sample."""
    structure = structure_of(model)
    shocks_of(structure)
    variables, exogenous = structure.blueprint.variables, structure.blueprint.exogenous
    source = Dataset(data)
    columns = source.frame({}).reindex(columns=list(dict.fromkeys(source.names)))
    declared = variables.labels + exogenous.labels
    held = available(columns, declared)
    observed = tuple(at for at, label in enumerate(variables.labels) if label in held)
    if not observed:
        select(data, variables.labels)
    form = structure.part(Form, observed)
    needed = sorted({*form.series, *(Leaf(VARIABLE, at) for at in observed)})
    rows = {form.label(Leaf(kind, at)): (kind, at) for kind, at, _ in needed}
    dated = YEAR in exogenous and YEAR not in held and hasattr(columns.index, "freq")
    wanted = [label for label in rows if not (dated and label == YEAR)]
    frame = select(data, wanted, missing="allow", declared=declared)
    if dated:
        frame = frame.assign(**{YEAR: years(frame.index)})

    inside = np.ones(len(frame), bool)
    if sample is not None:
        inside = frame.index.isin(select(data, wanted, sample=sample, missing="allow").index)
    gaps = np.transpose(
        [frame[form.label(leaf._replace(shift=0))].shift(-leaf.shift).isna() for leaf in needed]
    )
    usable = np.flatnonzero(inside & ~gaps.any(axis=1))
    if not len(usable):
        raise InputError(
            "There are too few observations: no date of the sample has a value for each of "
            f"{listing(map(form.label, needed), most=30)}."
        )
    first, last = usable[0], usable[-1] + 1
    for row, column in np.argwhere(gaps[first:last])[:1]:
        kind, at, shift = needed[column]
        raise InputError(
            f"{form.label(Leaf(kind, at))} has no value for {frame.index[first + row + shift]}. "
            'Fill it in, shorten the sample, or use method="kalman", which allows gaps.'
        )
    dates = frame.index[first:last]
    asked = np.flatnonzero(inside)[[0, -1]]
    for end, wish, taken in zip(sample or (), asked, (first, last - 1), strict=False):
        if end is not None and wish != taken:
            lacking = listing(form.label(needed[at]) for at in np.flatnonzero(gaps[wish]))
            _warn(f"The sample is {dates[0]} to {dates[-1]}: {frame.index[wish]} lacks {lacking}.")

    window = frame.iloc[first - form.lags : last + form.leads].fillna(0.0)
    series = {
        kind: np.zeros((names.size, len(window)))
        for kind, names in ((VARIABLE, variables), (EXOGENOUS, exogenous))
    }
    for label, (kind, at) in rows.items():
        series[kind][at] = window[label]
    return Record(model, series, form, correlated), dates


def chosen_params(record: Record, params: Any) -> Params:
    """The starting values. By default: all that move the stochastic equations and no identity."""
    form, model = record.form, record.model
    graph, names = form.structure.graph, form.structure.blueprint.params
    identities = form.equations.outputs[len(form.shocks) :]
    if params is None:
        params = free_params(model, given_in(graph, form.calm) - given_in(graph, identities))
    for name in params:
        for equation, node in zip(form.identities, identities, strict=True):
            if given_in(graph, [node]) & set(names.positions(name).ravel()):
                raise InputError(
                    f"{name} cannot be estimated, because it is in the identity of "
                    f"{form.structure.describe_equations([equation])}, whose variables are all "
                    "observed. Give that equation a shock, or leave a variable out of the data."
                )
    return starting_values(model, params)


def check_record(record: Record, dates: Any, params: Params, identity_tol: float) -> None:
    """Refuse too short a sample, and data that break an identity."""
    form, count = record.form, len(record.form.shocks)
    size = sum(np.size(value) for value in params.values())
    least = max(size // count + 1, count + 1 if record.correlated else 0)
    if len(dates) < least:
        raise InputError(
            f"There are too few observations. The sample has {len(dates)} ({dates[0]} to "
            f"{dates[-1]}), and {size} parameters with {count} disturbances need at least {least}."
        )
    inputs = record.inputs(params)
    if not is_concrete(inputs):
        return
    program, triples = form.equations.partials(frozenset(form.shifts))
    slopes = finite_size(program(inputs))
    terms = sum(
        Pattern.of((len(form.observed), len(inputs[source])), triples[source]).times(
            slopes, abs(inputs[source])
        )
        for source in form.shifts
    )
    misses = form.equations(inputs)[count:]
    shares = np.nan_to_num(abs(misses) / np.maximum(np.asarray(terms)[count:], 1e-300), nan=np.inf)
    for equation, miss, share in zip(form.identities, misses, shares, strict=True):
        worst, broken = share.argmax(), share > min(EXACT, identity_tol)
        message = (
            f"The data break the identity of {form.structure.describe_equations([equation])} in "
            f"{broken.sum()} of {len(dates)} periods, most in {dates[worst]}: by "
            f"{miss[worst]:.4g}, or {share[worst]:.2g} of its terms."
        )
        if share[worst] > identity_tol:
            raise InputError(
                f"{message} Correct the data, leave out one of its variables so that it is "
                "computed, or raise identity_tol."
            )
        if broken.any():
            _warn(message)


def _warn(message: str) -> None:
    warnings.warn(message, MacrodiffWarning, stacklevel=2)
