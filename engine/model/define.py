"""Write a discrete-time model as a Python function."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from macrodiff.errors import InputError, ModelError, unknown_name
from macrodiff.graph.expressions import Graph, Node
from macrodiff.graph.primitives import each
from macrodiff.model.arguments import by_name, numbers, one_of
from macrodiff.model.blueprint import (
    EXOGENOUS,
    GIVEN,
    PARAM,
    SOLVED,
    VARIABLE,
    Blueprint,
    Experiment,
    Nodes,
    SteadyRequest,
    derived_param,
)
from macrodiff.model.model import Model, from_blueprint
from macrodiff.model.names import Names
from macrodiff.model.views import View, trace_function
from macrodiff.runtime.staging import Array, is_concrete

_SCENARIO_KEYS = (
    "periods", "shocks", "permanent", "param_changes", "surprises", "news", "history", "terminal",
)  # fmt: skip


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
    """

    def decorate(function: Callable[[Any, Any, Any], Any]) -> Model:
        name = getattr(function, "__name__", "model")
        groups = _declared(
            variables=variables, shocks=shocks, exogenous=exogenous, params=params, derived=derived
        )
        set_up = _SetUp(groups["params"], groups["derived"])
        graph = set_up.graph
        guess = set_up.values(groups["variables"], "The guess for")
        spreads = set_up.values(groups["shocks"], "The standard deviation of")
        levels = {shock: np.zeros_like(nodes) for shock, nodes in spreads.items()}
        levels |= set_up.values(groups["exogenous"], "The level of")
        names = {
            VARIABLE: _names("variable", guess),
            EXOGENOUS: _names("exogenous series", levels),
            PARAM: set_up.names,
        }
        _check_signature(function, name)
        residuals = trace_function(graph, function, names, f"Model {name!r}", dated=True)
        baseline = SteadyRequest(_flat(set_up.nodes), _flat(levels), _flat(guess))
        solved = tuple(graph.leaf(SOLVED, position) for position in range(len(baseline.guess)))
        defaults = {"terminal": "saddle_path"} | by_name(scenario, "scenario")
        for key in defaults:
            one_of(key, "scenario entry", _SCENARIO_KEYS)
        blueprint = Blueprint(
            name=name,
            graph=graph,
            variables=names[VARIABLE],
            exogenous=names[EXOGENOUS],
            params=set_up.names,
            equations=_flat(residuals),
            equation_labels=_equation_labels(residuals),
            defaults=set_up.defaults,
            baseline=baseline,
            experiment=Experiment(
                (baseline,), solved, baseline.exogenous, solved, baseline.exogenous
            ),
            covariance=_covariance(set_up, spreads, by_name(correlations, "correlations")),
            closed_form=_closed_form(graph, steady_state, names) if steady_state else {},
            simulate_defaults=defaults,
            description=inspect.getdoc(function) or "",
        )
        return from_blueprint(blueprint)

    return decorate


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


class _SetUp:
    """The parameters of a new model, and other values as functions of them."""

    def __init__(self, params: dict[str, Any], derived: dict[str, Any]) -> None:
        graph = self.graph = Graph()
        self.defaults = {name: numbers(v, f"Parameter {name}") for name, v in params.items()}
        self.names = _names("parameter", self.defaults)
        self.nodes = {
            name: each(lambda at: graph.leaf(GIVEN, at), self.names.positions(name))
            for name in params
        }
        for name, formula in derived.items():
            if not callable(formula):
                raise ModelError(f"Derived parameter {name} must be a function: lambda p: ...")
            nodes = self.value(formula, f"Derived parameter {name}")
            self.names = _names("parameter", self.nodes | {name: nodes})
            self.nodes[name] = each(
                lambda at, node: derived_param(graph, at, node), self.names.positions(name), nodes
            )

    def values(self, values: dict[str, Any], what: str) -> dict[str, np.ndarray]:
        return {name: self.value(value, f"{what} {name}") for name, value in values.items()}

    def value(self, value: Any, what: str) -> np.ndarray:
        """The nodes of a number, an array or a function of `p`."""
        if not callable(value):
            if not is_concrete(value):
                raise ModelError(f"{what} is a traced value. Make it a function of a parameter.")
            return each(self.graph.constant, numbers(value, what))
        known = _flat(self.nodes)
        return trace_function(
            self.graph,
            lambda p: jnp.asarray(value(p)),
            {PARAM: self.names},
            what,
            node_of=lambda leaf: known[leaf.position],
        )[None]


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


def _check_signature(function: Callable[..., Any], name: str) -> None:
    try:
        inspect.signature(function).bind("y", "x", "p")
    except TypeError:
        raise ModelError(f"Model {name!r} must take three arguments: (y, x, p).") from None


def _names(kind: str, arrays: Mapping[str, Array]) -> Names:
    return Names(kind, {name: array.shape for name, array in arrays.items()})


def _flat(arrays: Mapping[Any, np.ndarray]) -> Nodes:
    return tuple(node for nodes in arrays.values() for node in nodes.ravel().tolist())


def _equation_labels(residuals: dict[Any, np.ndarray]) -> tuple[str, ...]:
    if not all(isinstance(key, str) for key in residuals):
        return tuple(str(number) for number in range(1, len(_flat(residuals)) + 1))
    return tuple(f"'{label}'" for label in _names("equation", residuals).labels)


def _covariance(
    set_up: _SetUp, spreads: dict[str, np.ndarray], correlations: dict[Any, Any]
) -> dict[tuple[int, int], Node]:
    graph, names, spread = set_up.graph, _names("shock", spreads), _flat(spreads)
    covariance = {(at, at): graph.apply("mul", node, node) for at, node in enumerate(spread)}
    for label, node in zip(names.labels, spread, strict=True):
        if (graph.value(node) or 0) < 0:
            raise ModelError(f"The standard deviation of {label} is negative.")
    for pair, value in correlations.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise ModelError(f"A key of correlations must be a pair of two shocks, not {pair!r}.")
        for label in pair:
            if label not in names.labels:
                raise unknown_name("shock", label, names.labels)
        column, row = sorted(names.labels.index(label) for label in pair)
        correlation = set_up.value(value, f"The correlation of {pair}")
        if correlation.ndim or abs(graph.value(int(correlation)) or 0) > 1:
            raise ModelError(f"The correlation of {pair} must be one number from -1 to 1.")
        factors = [int(correlation), spread[row], spread[column]]
        covariance[row, column] = graph.reduce("mul", factors)
    return covariance


def _closed_form(
    graph: Graph, function: Callable[..., Any], names: dict[str, Names]
) -> dict[int, Node]:
    arguments = {kind: names[kind] for kind in (EXOGENOUS, PARAM)}
    found: dict[int, Node] = {}
    for name, nodes in trace_function(graph, function, arguments, "steady_state").items():
        if not isinstance(name, str):
            raise ModelError("steady_state must return a dict of values by variable.")
        positions = names[VARIABLE].positions(name)
        if nodes.shape not in ((), positions.shape):
            raise ModelError(
                f"steady_state gives {name} the shape {nodes.shape}, not {positions.shape}."
            )
        found |= {int(at): int(node) for at, node in np.broadcast(positions, nodes)}
    return found
