"""How a file stands at one of its commands, and the blueprint of that."""

import math
import sys
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from macrodiff.dynare.contents import Contents
from macrodiff.dynare.shocks import Entry, resolve
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import Option, Options
from macrodiff.dynare.workspace import State
from macrodiff.graph.expressions import Graph, Node
from macrodiff.model.blueprint import (
    EXOGENOUS,
    PARAM,
    TOLERANCE,
    VARIABLE,
    Blueprint,
    Estimation,
    Experiment,
    Shock,
    SteadyRequest,
)
from macrodiff.model.names import Names

DYNARE_STEADY_TOLERANCE = sys.float_info.epsilon ** (1 / 3)

History = dict[tuple[str, int, int], Node]


class Setup(NamedTuple):
    """What perfect_foresight_setup freezes. `history` is None without a histval block."""

    initial: State
    terminal: State
    history: History | None
    shocks: tuple[Shock, ...]
    entries: tuple[Entry, ...]
    periods: int | None
    guess: Mapping[str, Any] | None = None


class Moment(NamedTuple):
    at: int
    rest: SteadyRequest
    """The parameters and exogenous values in force, and the guess for their steady state."""
    state: State
    steady_options: Options
    path_options: Mapping[str, Option] = MappingProxyType({})
    """Empty where the command solves no path."""
    history: History | None = None
    setup: Setup | None = None
    entries: tuple[Entry, ...] = ()
    covariance: Mapping[tuple[int, int], Node] = MappingProxyType({})

    def shocks_now(self, graph: Graph) -> tuple[Shock, ...]:
        return resolve(graph, self.entries, self.state.exogenous, self.state.exogenous)


def blueprint_at(
    contents: Contents,
    moment: Moment,
    defaults: Mapping[str, float],
    baseline: SteadyRequest,
    experiment: Experiment,
    estimation: Estimation | None,
) -> Blueprint:
    equations, names = contents.equations, contents.symbols.names
    if not equations.dynamic:
        raise Fault("The file has no model block with equations.", 0)
    contents.require_own_params()
    dynamic = equations.with_bounds() if solves_complementarity(moment) else equations.dynamic
    guess = moment.setup.guess if moment.setup and experiment.periods else None
    return Blueprint(
        name=contents.path.stem,
        graph=contents.graph,
        variables=Names.of_scalars("variable", names[VARIABLE]),
        exogenous=Names.of_scalars("exogenous series", names[EXOGENOUS]),
        params=Names.of_scalars("parameter", names[PARAM]),
        equations=tuple(dynamic),
        equation_labels=tuple(equations.labels),
        defaults={name: defaults[name] for name in names[PARAM] if name in defaults},
        baseline=baseline,
        experiment=experiment,
        covariance=moment.covariance,
        closed_form=contents.closed_form.variables,
        guess_tolerance=DYNARE_STEADY_TOLERANCE,
        closed_form_tolerance=_closed_form_tolerance(moment.steady_options),
        static_equations=None if equations.static == tuple(dynamic) else equations.static,
        simulate_defaults=_tighter_tolerance(moment.path_options)
        | ({"guess": guess} if guess else {}),
        observed=contents.symbols.observed["varobs"],
        estimation=estimation,
        tex_names={name: tex for name, tex in contents.symbols.tex_names.items() if tex},
    )


def solves_complementarity(moment: Moment) -> bool:
    options = moment.path_options
    if "lmmcp" in options:
        return True
    # The long way to ask for the same solvers.
    return all(
        name in options and options[name].integer(0, 99) in values
        for name, values in (("stack_solve_algo", (7,)), ("solve_algo", (10, 11)))
    )


def _tighter_tolerance(options: Mapping[str, Option]) -> dict[str, float]:
    if "tolf" not in options:
        return {}
    tolerance = options["tolf"].positive()
    return {"tol": tolerance} if tolerance < TOLERANCE else {}


def _closed_form_tolerance(options: Options) -> float:
    if "nocheck" in options:
        return math.inf
    return options["tolf"].positive() if "tolf" in options else DYNARE_STEADY_TOLERANCE
