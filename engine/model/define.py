"""Write a model as a Python function, in discrete or continuous time."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from macrodiff.errors import InputError, ModelError, unknown_name
from macrodiff.graph.expressions import Graph, Node
from macrodiff.model.arguments import by_name, one_of
from macrodiff.model.blueprint import (
    EXOGENOUS,
    PARAM,
    TIME,
    VARIABLE,
    Blueprint,
    SteadyRequest,
    experiment_at_rest,
)
from macrodiff.model.model import Model, from_blueprint
from macrodiff.model.names import Names
from macrodiff.model.set_up import SetUp, flat, names_of
from macrodiff.model.views import TIME_NAMES, View, trace_function
from macrodiff.runtime.staging import Array, is_concrete

_SCENARIO_KEYS = (
    "periods", "shocks", "permanent", "param_changes", "surprises", "news", "history", "terminal",
)  # fmt: skip
_CONTINUOUS_KEYS = ("exogenous", "events")


def discrete(
    *,
    variables: Mapping[str, Any],
    shocks: Mapping[str, Any] | None = None,
    exogenous: Mapping[str, Any] | None = None,
    params: Mapping[str, Any] | None = None,
    derived: Mapping[str, Callable[[Any], Any]] | None = None,
    correlations: Mapping[tuple[str, str], Any] | None = None,
    steady_state: Callable[[Any, Any], Mapping[str, Any]] | None = None,
    scenario: Mapping[str, Any] | None = None,
    growth: Mapping[str, Any] | None = None,
) -> Callable[[Callable[[Any, Any, Any], Any]], Model]:
    """Make a model of a function `f(y, x, p)` that returns a dict of residuals.

    `y.k` is a variable, `y[+1].k` its lead, `y[-1].k` its lag and `y.steady_state.k` its steady
    state. `x` holds the exogenous series in the same way, and `p` the parameters. Any of them may
    be an array. Apart from `params`, each value below may also be a function of `p`.

    Args:
        variables: A guess of each variable's steady state, which also gives its shape.
        shocks: The standard deviation of each exogenous series whose baseline is zero.
        exogenous: The baseline level of each other exogenous series.
        params: The value of each parameter.
        derived: A function of `p` for each parameter that follows from earlier ones.
        correlations: The correlation of some pairs of shocks.
        steady_state: A function of `(x, p)` that gives some or all of the steady state. It is
            verified at each use.
        scenario: Default arguments of `simulate`.
        growth: Log growth rates per period. An exogenous series follows this trend from its
            level. For a variable it is a guess of the rate on the balanced growth path.
    """
    groups = _declared(
        variables=variables, shocks=shocks, exogenous=exogenous, params=params, derived=derived
    )
    return functools.partial(
        _define, False, groups, correlations, steady_state, scenario, growth, ()
    )


def continuous(
    *,
    variables: Mapping[str, Any],
    shocks: Mapping[str, Any] | None = None,
    exogenous: Mapping[str, Any] | None = None,
    params: Mapping[str, Any] | None = None,
    derived: Mapping[str, Callable[[Any], Any]] | None = None,
    correlations: Mapping[tuple[str, str], Any] | None = None,
    steady_state: Callable[[Any, Any], Mapping[str, Any]] | None = None,
    scenario: Mapping[str, Any] | None = None,
    growth: Mapping[str, Any] | None = None,
    jumps: Sequence[str] = (),
) -> Callable[[Callable[..., Any]], Model]:
    """Make a continuous-time model of a function `f(y, x, p)` or `f(y, x, p, t)`.

    It returns a dict of residuals, in which `D` and `Dln` give the time derivative of any
    expression. The arguments are those of `discrete`, with these differences.

    Args:
        shocks: The standard deviation of each white noise, per root unit of time. It is zero in
            a deterministic run.
        growth: Log growth rates per unit of time.
        jumps: The variables that have a derivative but no initial value. They jump to keep the
            model on its saddle path.
    """
    groups = _declared(
        variables=variables, shocks=shocks, exogenous=exogenous, params=params, derived=derived
    )
    return functools.partial(
        _define, True, groups, correlations, steady_state, scenario, growth, jumps
    )


def _define(
    continuous: bool,
    groups: dict[str, dict[str, Any]],
    correlations: Any,
    steady_state: Callable[..., Any] | None,
    scenario: Any,
    growth: Any,
    jumps: Any,
    function: Callable[..., Any],
) -> Model:
    name = getattr(function, "__name__", "model")
    set_up = SetUp(groups["params"], groups["derived"])
    graph = set_up.graph
    guess = set_up.values(groups["variables"], "The guess for")
    spreads = set_up.values(groups["shocks"], "The standard deviation of")
    levels = {shock: np.zeros_like(nodes) for shock, nodes in spreads.items()}
    levels |= set_up.values(groups["exogenous"], "The level of")
    names = {
        VARIABLE: names_of("variable", guess),
        EXOGENOUS: names_of("exogenous series", levels),
        PARAM: set_up.names,
    }
    residuals = _trace(graph, function, names, f"Model {name!r}", continuous)
    baseline = SteadyRequest(flat(set_up.nodes), flat(levels), flat(guess))
    defaults = ({} if continuous else {"terminal": "saddle_path"}) | by_name(scenario, "scenario")
    for key in defaults:
        one_of(key, "scenario entry", _SCENARIO_KEYS + _CONTINUOUS_KEYS * continuous)
    blueprint = Blueprint(
        name=name,
        graph=graph,
        variables=names[VARIABLE],
        exogenous=names[EXOGENOUS],
        params=set_up.names,
        equations=flat(residuals),
        equation_labels=equation_labels(residuals),
        defaults=set_up.defaults,
        baseline=baseline,
        experiment=experiment_at_rest(graph, baseline),
        covariance=set_up.covariance(spreads, by_name(correlations, "correlations")),
        closed_form=_closed_form(graph, steady_state, names) if steady_state else {},
        simulate_defaults=defaults,
        description=inspect.getdoc(function) or "",
        continuous=continuous,
        growth=_growth(set_up, by_name(growth, "growth"), names, spreads),
        jumps=_jumps(jumps, names[VARIABLE]),
    )
    return from_blueprint(blueprint)


def trace_equations(
    blueprint: Blueprint, function: Callable[..., Any], what: str
) -> dict[Any, np.ndarray]:
    """The nodes of a function written like a model's own, against the names of its blueprint."""
    names = {VARIABLE: blueprint.variables, EXOGENOUS: blueprint.exogenous, PARAM: blueprint.params}
    return _trace(blueprint.graph, function, names, what, blueprint.continuous)


def complementary(residual: Any, variable: Any, *, lower: Any = None, upper: Any = None) -> Array:
    """The residual of a complementarity condition, for use as an equation.

    It is zero if `variable` is within its bounds and `residual` is zero, or if `variable` is at
    `lower` and `residual` is positive, or at `upper` and `residual` is negative.
    """
    if lower is None and upper is None:
        raise InputError("complementary needs a lower or an upper bound.")
    both_known = lower is not None and upper is not None and is_concrete(lower, upper)
    if both_known and (np.asarray(lower) > np.asarray(upper)).any():
        raise InputError(f"The lower bound {lower} is above the upper bound {upper}.")
    if lower is not None:
        residual = jnp.minimum(residual, variable - lower)
    if upper is not None:
        residual = jnp.maximum(residual, variable - upper)
    return residual


def _declared(**groups: Any) -> dict[str, dict[str, Any]]:
    checked = {title: by_name(group, title) for title, group in groups.items()}
    seen: dict[str, str] = {}
    for title, group in checked.items():
        for name in group:
            if not isinstance(name, str) or not name.isidentifier() or name in View.__slots__:
                raise ModelError(f"{name!r} in {title} cannot be used as a name.")
            if seen.setdefault(name, title) != title:
                raise ModelError(f"{name} is declared twice, in {seen[name]} and in {title}.")
    return checked


def _trace(
    graph: Graph, function: Callable[..., Any], names: dict[str, Names], what: str, continuous: bool
) -> dict[Any, np.ndarray]:
    if continuous and _takes(function, 4) and (_names_time(function) or not _takes(function, 3)):
        names = names | {TIME: TIME_NAMES}
    elif not _takes(function, 3):
        other = ", or four: (y, x, p, t)" if continuous else ""
        raise ModelError(f"{what} must take three arguments: (y, x, p){other}.")
    return trace_function(graph, function, names, what, dated=True, continuous=continuous)


def _names_time(function: Callable[..., Any]) -> bool:
    """A fourth argument with a default is the time only if it is called so."""
    return list(inspect.signature(function).parameters)[3:4] in (["t"], ["time"])


def _takes(function: Callable[..., Any], arguments: int) -> bool:
    try:
        inspect.signature(function).bind(*range(arguments))
    except TypeError:
        return False
    return True


def _growth(
    set_up: SetUp, growth: dict[Any, Any], names: dict[str, Names], shocks: Mapping[str, Any]
) -> dict[tuple[str, int], Node]:
    found: dict[tuple[str, int], Node] = {}
    for name, rate in growth.items():
        kind = next((kind for kind in (VARIABLE, EXOGENOUS) if name in names[kind]), None)
        if kind is None:
            raise unknown_name("name in growth", name, [*names[VARIABLE], *names[EXOGENOUS]])
        if name.partition("[")[0] in shocks:
            raise ModelError(f"{name} is a shock, whose baseline is zero, so it cannot grow.")
        nodes = set_up.value(rate, f"The growth rate of {name}")
        by_position = spread(nodes, names[kind], name, "growth")
        found |= {(kind, position): node for position, node in by_position.items()}
    return found


def _jumps(jumps: Any, variables: Names) -> tuple[int, ...]:
    if not isinstance(jumps, list | tuple | set) or not all(isinstance(n, str) for n in jumps):
        raise ModelError(f"jumps must be a list of the names of variables, not {jumps!r}.")
    return tuple(sorted({int(at) for name in jumps for at in variables.positions(name).ravel()}))


def spread(nodes: np.ndarray, names: Names, name: str, source: str) -> dict[int, Node]:
    """The node for each position of a name. A scalar is spread over an array."""
    positions = names.positions(name)
    if nodes.shape not in ((), positions.shape):
        raise ModelError(f"{source} gives {name} the shape {nodes.shape}, not {positions.shape}.")
    return {int(at): int(node) for at, node in np.broadcast(positions, nodes)}


def equation_labels(residuals: dict[Any, np.ndarray]) -> tuple[str, ...]:
    if not all(isinstance(key, str) for key in residuals):
        return tuple(str(number) for number in range(1, len(flat(residuals)) + 1))
    return tuple(f"'{label}'" for label in names_of("equation", residuals).labels)


def _closed_form(
    graph: Graph, function: Callable[..., Any], names: dict[str, Names]
) -> dict[int, Node]:
    arguments = {kind: names[kind] for kind in (EXOGENOUS, PARAM)}
    found: dict[int, Node] = {}
    for name, nodes in trace_function(graph, function, arguments, "steady_state").items():
        if not isinstance(name, str):
            raise ModelError("steady_state must return a dict of values by variable.")
        found |= spread(nodes, names[VARIABLE], name, "steady_state")
    return found
