"""What a front end (the Python decorator or the .mod reader) says about a model.

Everything is a node of one expression graph. The kinds of leaf are:

| Kind | Meaning | Used in |
|---|---|---|
| VARIABLE | a variable, `shift` periods ahead | equations |
| EXOGENOUS | an exogenous series, `shift` periods ahead | equations; closed form (shift 0) |
| PARAM | a parameter's value | equations; closed form |
| STEADY | a variable's steady state | equations |
| GIVEN | the value that the user gave a parameter | set-up |
| PINNED | 1 if the user gave a derived parameter a value, else 0 | set-up |
| SOLVED | a variable in steady state number `shift` of the experiment | the experiment |
| TIME | the time | equations of a continuous model |

In a continuous model the `shift` of a VARIABLE or EXOGENOUS leaf is the order of its derivative.

"Set-up" is every node outside the equations and the closed form. Being functions of GIVEN, set-up
values follow the parameters and are differentiable.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from macrodiff.graph.expressions import Graph, Node
from macrodiff.model.names import Names

VARIABLE, EXOGENOUS, PARAM, STEADY = "variable", "exogenous", "param", "steady"
GIVEN, PINNED, SOLVED = "given", "pinned", "solved"
TIME = "time"

MAX_SHIFT = 1000
"""The longest lead or lag."""

TOLERANCE = 1e-10
"""The largest residual of a solve, by default."""

MAX_PERIODS = 1_000_000
"""The longest horizon."""

Nodes = tuple[Node, ...]


@dataclass(frozen=True)
class SteadyRequest:
    """The inputs of one steady-state solve: a node for each parameter, series and variable."""

    params: Nodes
    exogenous: Nodes
    guess: Nodes


@dataclass(frozen=True)
class Shock:
    """An exogenous series takes `value` in periods `first` to `last`, known from `known_from`."""

    position: int
    first: int
    last: int
    value: Node
    known_from: int = 1


@dataclass(frozen=True)
class Experiment:
    """The model's own perfect-foresight experiment.

    The variables are `initial` up to period 0, and `terminal` after the last period. `terminal` is
    also the solver's starting path and the value of STEADY leaves. The exogenous series are
    `initial_exogenous` up to period 0 and then `terminal_exogenous`, except where a shock applies;
    a later shock overrides an earlier one. `history` overrides single initial values, by
    (VARIABLE or EXOGENOUS, position, period <= 0).

    A steady request may use the SOLVED leaves of earlier ones. Only those in use are solved.
    """

    steady_requests: tuple[SteadyRequest, ...]
    initial: Nodes
    initial_exogenous: Nodes
    terminal: Nodes
    terminal_exogenous: Nodes
    history: Mapping[tuple[str, int, int], Node] = field(default_factory=dict)
    shocks: tuple[Shock, ...] = ()
    periods: int | None = None


class Prior(NamedTuple):
    """As in estimated_params: `shape` is a word like "beta_pdf". What is left out is None."""

    shape: str
    mean: Any = None
    std: Any = None
    third: Any = None
    fourth: Any = None


class Estimated(NamedTuple):
    """A parameter, `stderr a` or `corr a, b`, with set-up nodes for its start and bounds."""

    name: str
    start: Node | None = None
    lower: Node | None = None
    upper: Node | None = None
    calibrated: bool = False
    """The model's own value, if it has one, comes before `start`."""
    prior: Prior | None = None
    """Its numbers are set-up nodes."""


@dataclass(frozen=True)
class Estimation:
    """The model's own choices for its Kalman likelihood."""

    params: tuple[Estimated, ...] = ()
    exogenous: tuple[str, ...] = ()
    """The exogenous series that are observed."""
    errors: Mapping[tuple[int, int], Node] = field(default_factory=dict)
    """Covariances of the variables' measurement errors, by (row, column <= row)."""
    correlations: Mapping[tuple[str, int, int], Node] = field(default_factory=dict)
    """By kind, row and column: the covariances that were given as correlations."""
    trends: Mapping[int, Node] = field(default_factory=dict)
    """By variable, a slope that is added to its measurement for each row of the data."""
    first_row: int | None = None
    rows: int | None = None
    presample: int = 0
    initial: str = "auto"
    demean: bool = False
    log: bool = False
    logged_data: bool = False
    assigned_once: tuple[str, ...] = ()
    """The parameters whose formulas Dynare would not work out again as it estimates."""
    notes: tuple[str, ...] = ()
    fault: tuple[str, str, int, int] | None = None
    """The arguments of a ModFileError that stands in the way of estimation alone."""


@dataclass(frozen=True, eq=False)
class Blueprint:
    name: str
    graph: Graph
    variables: Names
    exogenous: Names
    params: Names
    equations: Nodes
    equation_labels: tuple[str, ...]
    """How messages name each equation, after the word "equation": `'euler'`, `3 (line 41)`."""
    defaults: Mapping[str, Any]
    """The value of each free parameter. The other parameters are derived."""
    baseline: SteadyRequest
    """The parameters in force, and the point at which `steady_state` solves. No SOLVED leaves."""
    experiment: Experiment
    covariance: Mapping[tuple[int, int], Node] = field(default_factory=dict)
    """Covariances of the exogenous series by (row, column <= row). The rest are zero."""
    closed_form: Mapping[int, Node] = field(default_factory=dict)
    """Steady-state values by variable position. Variables left out are solved for."""
    closed_form_tolerance: float = 1e-8
    guess_tolerance: float = 0.0
    """With unit roots, a baseline guess whose residuals are below this is the steady state."""
    static_equations: Nodes | None = None
    """The equations of the steady state, where they differ from `equations`."""
    simulate_defaults: Mapping[str, Any] = field(default_factory=dict)
    """Default arguments of `simulate`. Without `terminal`, the experiment's values are used."""
    description: str = ""
    continuous: bool = False
    growth: Mapping[tuple[str, int], Node] = field(default_factory=dict)
    """Log growth rates by (kind, position): an EXOGENOUS series' trend, or a VARIABLE's guess."""
    jumps: tuple[int, ...] = ()
    """The variables of a continuous model that are free to jump."""
    observed: tuple[str, ...] = ()
    """The variables that data measure."""
    estimation: Estimation | None = None
    tex_names: Mapping[str, str] = field(default_factory=dict)
    """The TeX that a file gives for a name."""


def experiment_at_rest(graph: Graph, baseline: SteadyRequest) -> Experiment:
    """From the baseline's steady state to the same one, with no shocks."""
    solved = tuple(graph.leaf(SOLVED, position) for position in range(len(baseline.guess)))
    return Experiment((baseline,), solved, baseline.exogenous, solved, baseline.exogenous)


def closed_form_at(
    graph: Graph, formulas: Mapping[int, Node], params: Sequence[Node], exogenous: Nodes
) -> dict[int, Node]:
    """The formulas with these nodes in place of their PARAM and EXOGENOUS leaves."""
    inputs = {PARAM: params, EXOGENOUS: exogenous}
    nodes = graph.substitute([*formulas.values()], lambda leaf: inputs[leaf.kind][leaf.position])
    return dict(zip(formulas, nodes, strict=True))


def derived_param(graph: Graph, position: int, formula: Node) -> Node:
    """A parameter that follows its formula unless the user pins it to a value."""
    return graph.apply("select", graph.leaf(PINNED, position), graph.leaf(GIVEN, position), formula)


def complementarity(
    graph: Graph, residual: Node, variable: Node, lower: Node | None, upper: Node | None
) -> Node:
    """Zero where residual = 0, or residual > 0 at the lower bound, or < 0 at the upper one."""
    if lower is not None:
        residual = graph.apply("min", residual, graph.apply("sub", variable, lower))
    if upper is not None:
        residual = graph.apply("max", residual, graph.apply("sub", variable, upper))
    return residual
