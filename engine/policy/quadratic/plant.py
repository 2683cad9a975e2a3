"""What a policy acts on: linear equations with names, some of whose series are instruments."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import InputError, SolveError, listing, suggestion
from macrodiff.growth.stationary import rest_of
from macrodiff.linear.state_space import steep_error
from macrodiff.model.blueprint import EXOGENOUS
from macrodiff.model.model import Model, structure_of
from macrodiff.model.names import Names
from macrodiff.model.system import Point, System
from macrodiff.numerics.dense import checked_inverse, dependent_parts, equilibrate
from macrodiff.numerics.sparse import Pattern
from macrodiff.runtime.staging import Array, detached, is_concrete, namespace, numpy_or_jit, only_if
from macrodiff.status import Status

ROUNDING = 1e-14
"""A response this far below the largest in its column, after scaling, is rounding error."""

_SHIFTED = re.compile(r"(.+)\(([+-]\d+)\)")


class Equations(NamedTuple):
    """now z[t] = lag z[t-1][lagged] + lead z[t+1][led] + inputs x[t], in deviations."""

    now: Array
    lag: Array
    lead: Array
    inputs: Array
    lagged: Array
    led: Array


class Form(NamedTuple):
    """w[t] = on_states s[t-1] + on_instruments u[t] + on_series x[t] + on_led gap[t+1].

    Here w stacks z and u, s is w[lagged], and gap[t+1] is the expected w[t+1][led] - origin s[t].
    """

    on_states: Array
    on_instruments: Array
    on_series: Array
    on_led: Array
    origin: Array
    lagged: Array
    led: Array
    heeded: Array = True
    """Which of s policy plans for."""


@dataclass(frozen=True)
class Plant:
    name: str
    states: tuple[str, ...]
    variables: Names
    """The first of the states, which results show."""
    series: Names
    controls: np.ndarray
    """Where the instruments lie among the series."""
    equations: Equations
    level: Array
    series_level: Array
    status: Array
    system: System | None = None
    point: Point | None = None

    @property
    def instruments(self) -> tuple[str, ...]:
        return tuple(self.series.labels[at] for at in self.controls)

    @property
    def others(self) -> np.ndarray:
        """Where the series that are not instruments lie."""
        return np.setdiff1d(np.arange(self.series.size), self.controls)

    @property
    def labels(self) -> tuple[str, ...]:
        """Those of w."""
        return self.states + self.instruments

    @property
    def past(self) -> tuple[str, ...]:
        """Those of s[t-1], such as `k(-1)`."""
        return tuple(shifted(self.states[at], -1) for at in self.equations.lagged)

    def form(self, any_origin: bool = False) -> Form:
        """The reduced form. Some models have none with an origin of zero."""
        equations, count = self.equations, len(self.controls)
        origin = np.zeros((len(equations.led), len(equations.lagged)))
        if any_origin:
            singular = ~namespace(equations).isfinite(_inverse(detached(equations), origin)).all()
            origin = only_if(singular, lambda zero: zero + arbitrary_rule(zero.shape), origin)
        solved = _solved(equations, origin)
        if is_concrete(detached(solved)) and not np.isfinite(detached(solved)).all():
            self._explain_singular()
        xp = namespace(solved)
        ends = np.cumsum(origin.shape[::-1])
        lag, lead, inputs = xp.split(xp.pad(solved, ((0, count), (0, 0))), ends, axis=1)
        on_instruments = inputs[:, self.controls] + np.eye(len(lag), count, -len(solved))
        return Form(lag, on_instruments, inputs, lead, origin, equations.lagged, equations.led)

    def _explain_singular(self) -> None:
        """Nothing is raised if the steady state failed, which has its own status."""
        if detached(self.status) != Status.OK or self.system is None:
            return
        now, *rest = (np.asarray(part) for part in detached(self.equations[:4]))
        steep = np.flatnonzero(~np.isfinite(np.hstack([now, *rest])).all(axis=1))
        if len(steep):
            raise steep_error(self.system.structure, self.system.equation_label(steep[0]))
        free = listing(self.states[at] for at in dependent_parts(now, abs(now))[1])
        raise SolveError(
            f"Model {self.name!r} has no state-space form: given the past, the series and "
            f"expectations, its equations do not determine {free or 'the variables'}. "
            "That happens if an equation holds no present variable, which only `time_consistent` "
            "and `stable_manifold` allow.",
            Status.SINGULAR,
        )


def arbitrary_rule(shape: tuple[int, ...]) -> np.ndarray:
    """A start that no structure of a model makes special."""
    return np.random.default_rng(0).uniform(0.05, 0.1, shape)


def shifted(label: str, periods: int) -> str:
    """The label of a variable at another date: `k` becomes `k(-1)`, and that `k(-2)`."""
    dated = _SHIFTED.fullmatch(label)
    name, shift = (dated[1], int(dated[2])) if dated else (label, 0)
    return f"{name}({shift + periods:+d})"


def name_list(names: Any, what: str) -> list[str]:
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{what} must be a name or a list of names, not {names!r}.")
    return list(names)


def chosen(names: Names, wanted: Any, what: str) -> np.ndarray:
    """The flat positions of at least one name, none of them twice."""
    found = [at for name in name_list(wanted, what) for at in names.positions(name).ravel()]
    if not found:
        raise InputError(f"{what} is empty. Choose from {listing(names) or 'none'}.")
    if twice := sorted({names.labels[at] for at in found if found.count(at) > 1}):
        raise InputError(f"{what} holds {listing(twice)} twice.")
    return np.array(found)


def controls_in(series: Names, variables: Names, instruments: Any) -> np.ndarray:
    for name in name_list(instruments, "instruments"):
        if name in variables:
            raise InputError(
                f"The instrument {name} is a variable, but must be an exogenous series. Declare it "
                f"as one and drop its equation, or use a series in that equation."
                f"{suggestion(name, series)}"
            )
    return chosen(series, instruments, "instruments")


def plant_of_model(model: Model, instruments: Any, throw: bool) -> Plant:
    """At the steady state. A lead of a series gets states that carry it, such as `E[g(+1)]`."""
    declared = structure_of(model)
    declared.part(System)  # Refuses continuous time.
    series, variables = declared.blueprint.exogenous, declared.blueprint.variables
    none = np.zeros(0, int)
    controls = none if instruments is None else controls_in(series, variables, instruments)
    rest = rest_of(model, throw)
    system, point = rest.structure.part(System), rest.point
    labels = [
        shifted(system.label(at), 0) if copy.kind == EXOGENOUS else system.label(at)
        for at, copy in enumerate(system.copies)
    ]
    carried = carried_series(system)
    labels += [f"E[{series.labels[at]}(+{lead})]" for at, lead in carried]
    led = np.concatenate([system.led, system.size + np.arange(len(carried))])
    levels = [system.extend(point), point.exogenous[np.array([at for at, _ in carried], int)]]
    return Plant(
        model.name, tuple(labels), variables, series, controls,
        Equations(*_slopes(system, point), system.lagged, led),
        namespace(point).concatenate(levels), point.exogenous, rest.status, system, point,
    )  # fmt: skip


def carried_series(system: System) -> list[tuple[int, int]]:
    """Each series that has a lead, with each lead short of its longest."""
    leaves = system.structure.graph.leaves(system.residual.outputs)
    return sorted({(at, lead) for k, at, s in leaves if k == EXOGENOUS for lead in range(s)})


@numpy_or_jit(0)
def _slopes(system: System, point: Point) -> tuple[Array, Array, Array, Array]:
    xp, inputs, carried = namespace(point), system.inputs_at(point), carried_series(system)
    lag, now, lead = system.blocks(system.jacobian(inputs)[:, 0])
    sources = [(EXOGENOUS, shift) for shift in range(system.exogenous_lead + 1)]
    program, triples = system.residual.partials(frozenset(sources))
    slopes, shape = program(inputs)[:, 0], (system.size, len(point.exogenous))
    on_series = [Pattern.of(shape, triples[source]).dense(slopes) for source in sources]
    lead = xp.hstack([lead, *(on_series[shift + 1][:, at, None] for at, shift in carried)])
    added, size = len(carried), system.size + len(carried)
    lag, lead, present = (xp.pad(-part, ((0, added), (0, 0))) for part in (lag, lead, on_series[0]))
    from_series, from_next = np.zeros(present.shape), np.zeros(lead.shape)
    for number, (at, shift) in enumerate(carried):
        if shift:
            from_next[system.size + number, len(system.led) + number - 1] = 1
        else:
            from_series[system.size + number, at] = 1
    now = xp.pad(now, (0, added)) + np.diag(np.arange(size) >= system.size)
    return now, lag, lead + from_next, present + from_series


def _inverse(equations: Equations, origin: Array) -> Array:
    xp = namespace(equations, origin)
    matrix = equations.now - equations.lead @ origin @ xp.eye(len(equations.now))[equations.lagged]
    rows, columns = equilibrate(abs(detached(matrix)))
    scaled = rows[:, None] * matrix * columns
    inverse = checked_inverse(scaled, abs(detached(scaled)))
    sizes = abs(detached(inverse))
    noise = xp.where(sizes < ROUNDING * sizes.max(axis=0), detached(inverse), 0.0)
    return columns[:, None] * (inverse - noise) * rows


@numpy_or_jit()
def _solved(equations: Equations, origin: Array) -> Array:
    """Effects that cancel are exactly zero, though they keep their derivatives."""
    xp = namespace(equations, origin)
    inverse, sides = _inverse(equations, origin), xp.hstack(equations[1:4])
    solved = inverse @ sides
    value, bound = detached((solved, abs(inverse) @ abs(sides)))
    return solved - xp.where(abs(value) < 10 * ROUNDING * bound, value, 0.0)
