"""Convert a continuous model to a discrete one."""

import dataclasses
from typing import Any

from macrodiff.errors import InputError, ModelError
from macrodiff.graph.derivatives import directional
from macrodiff.graph.expressions import ONE, ZERO, Leaf, Node
from macrodiff.growth.trends import declared_nodes, grows
from macrodiff.model.blueprint import (
    EXOGENOUS,
    SOLVED,
    TIME,
    VARIABLE,
    Blueprint,
    Experiment,
    SteadyRequest,
)
from macrodiff.model.model import Model, from_blueprint, guess_of, structure_of
from macrodiff.model.names import Names
from macrodiff.model.structure import Structure
from macrodiff.ode.collocation import ORDERS, Collocation, Copy
from macrodiff.ode.dynamics import Dynamics
from macrodiff.ode.field import ELAPSED

CLOCK, CLOCK_RATE = "time.clock", 2.0**-12
"""A series exp(CLOCK_RATE * t) carries the time, in a form that has a balanced growth path."""


def discretize(model: Model, step: float = 1.0, *, order: int = 4) -> Model:
    """A discrete model whose period k is the time from (k - 1) * step to k * step.

    Its variables are the values at the end of the period, followed by those that the method adds.
    It has the same parameters. A series is constant within a period, apart from its trend; one
    whose derivative appears moves evenly from the last period's value. A shock is the mean of the
    white noise over the period. What trends is stepped in deviations from its rate in `growth`, so
    a growth path at those rates is kept exactly.

    Args:
        order: 1 is Euler's method. 2, 4 and 6 are Gauss collocation, which keeps the stability of
            every root at any step.
    """
    structure = structure_of(model)
    if isinstance(step, bool) or not isinstance(step, int | float) or not 0 < step < float("inf"):
        raise InputError(f"step must be a positive number, not {step!r}.")
    if isinstance(order, bool) or order not in ORDERS:
        raise InputError(f"order must be 1, 2, 4 or 6, not {order!r}.")
    discrete, copies = structure.part(_discretized, float(step), int(order))
    guess = guess_of(model)
    guesses = {
        copy.label: guess.values[copy.leaf.position]
        for copy in copies
        if copy.leaf.shift == 0 and guess.pinned[copy.leaf.position]
    }
    return discrete.with_params(model.params).with_guess(guesses)


def _discretized(structure: Structure, step: float, order: int) -> tuple[Model, list[Copy]]:
    dynamics, blueprint, graph = structure.part(Dynamics), structure.blueprint, structure.graph
    length, size = graph.constant(step), blueprint.variables.size
    declared = [Leaf(VARIABLE, at) for at in range(size)]
    within = _WithinPeriod(dynamics, step)
    rates, residuals = dynamics.rate_program.outputs, dynamics.loop_residuals
    declared_rates = structure.part(declared_nodes)
    trends = {leaf: declared_rates.get((VARIABLE, leaf.position), ZERO) for leaf in dynamics.states}
    scheme = Collocation(dynamics, order, length, declared, rates, residuals, within, trends)
    for leaf, value in zip(declared, scheme.at(dynamics.value_program.outputs, 1.0), strict=True):
        if leaf not in dynamics.states + dynamics.loop:
            scheme.add(graph.apply("sub", graph.leaf(*leaf), value), leaf, 1.0)

    def guess(leaf: Leaf, share: float) -> Node:
        rate = blueprint.growth.get((VARIABLE, leaf.position), ZERO)
        trend = graph.apply("exp", graph.apply("mul", rate, graph.constant((share - 1) * step)))
        level = blueprint.baseline.guess[leaf.position]
        return graph.reduce("mul", [level, trend, *[rate] * leaf.shift])

    growth = {key: rate for key, rate in blueprint.growth.items() if key[0] == EXOGENOUS}
    series, levels = dict(blueprint.exogenous.shapes), blueprint.baseline.exogenous
    if dynamics.uses_time:
        growth[EXOGENOUS, len(levels)] = graph.constant(CLOCK_RATE)
        series[CLOCK], levels = (), (*levels, ONE)
    closed_form = {}
    for at, (leaf, *_) in enumerate(scheme.copies):
        if (VARIABLE, leaf.position) in blueprint.growth:
            growth[VARIABLE, at] = blueprint.growth[VARIABLE, leaf.position]
        # A rest point is always kept exactly, but a growth path only if its declared rates are.
        if leaf.position in blueprint.closed_form and not structure.part(grows):
            closed_form[at] = ZERO if leaf.shift else blueprint.closed_form[leaf.position]
    added = dict.fromkeys((copy.label for copy in scheme.copies[size:]), ())
    guesses = tuple(guess(copy.leaf, copy.share) for copy in scheme.copies)
    baseline = SteadyRequest(blueprint.baseline.params, levels, guesses)
    solved = tuple(graph.leaf(SOLVED, at) for at in range(len(guesses)))
    discrete = dataclasses.replace(
        blueprint,
        variables=Names("variable", blueprint.variables.shapes | added),
        exogenous=Names(blueprint.exogenous.kind, series),
        equations=tuple(scheme.equations),
        equation_labels=tuple(scheme.labels),
        baseline=baseline,
        experiment=Experiment((baseline,), solved, levels, solved, levels),
        covariance={at: graph.apply("div", n, length) for at, n in blueprint.covariance.items()},
        closed_form=closed_form,
        simulate_defaults=_scenario(blueprint, step),
        continuous=False,
        growth={key: graph.apply("mul", rate, length) for key, rate in growth.items()},
        jumps=(),
    )
    return from_blueprint(discrete), scheme.copies


class _WithinPeriod:
    """The time and the exogenous series at a share of a period."""

    def __init__(self, dynamics: Dynamics, step: float) -> None:
        self.structure, self.step = dynamics.structure, step
        leaves = self.structure.graph.leaves(dynamics.equations)
        self.moving = {at for kind, at, order in leaves if kind == EXOGENOUS and order}
        if dynamics.exogenous_order > 1:
            at = next(at for kind, at, order in leaves if kind == EXOGENOUS and order > 1)
            raise ModelError(
                "The model uses the second derivative of "
                f"{self.structure.blueprint.exogenous.labels[at]}, which has no discrete form."
            )

    def __call__(self, leaf: Leaf, share: float) -> Node | None:
        graph = self.structure.graph
        apply, since_end = graph.apply, graph.leaf(ELAPSED, 0)
        if leaf.kind == TIME:
            clock = apply("log", graph.leaf(EXOGENOUS, self.structure.blueprint.exogenous.size))
            node = apply("add", apply("div", clock, graph.constant(CLOCK_RATE)), since_end)
        elif leaf.kind == EXOGENOUS:
            rate = self.structure.part(declared_nodes).get((EXOGENOUS, leaf.position), ZERO)
            node, step = graph.leaf(EXOGENOUS, leaf.position), graph.constant(self.step)
            if leaf.position in self.moving:
                grown = apply("exp", apply("mul", rate, step))
                before = apply("mul", graph.leaf(EXOGENOUS, leaf.position, -1), grown)
                slope = apply("div", apply("sub", node, before), step)
                node = apply("add", node, apply("mul", slope, since_end))
            node = apply("mul", node, apply("exp", apply("mul", rate, since_end)))
            if leaf.shift:
                (node,) = directional(graph, [node], lambda at: ONE if at.kind == ELAPSED else ZERO)
        else:
            return None
        offset = graph.constant((share - 1) * self.step)
        return graph.substitute([node], {Leaf(ELAPSED, 0): offset}.get)[0]


def _scenario(blueprint: Blueprint, step: float) -> dict[str, Any]:
    """The model's own scenario, if it has the same meaning in periods of this length."""
    own = {"terminal": "saddle_path", **blueprint.simulate_defaults}
    dated = () if step == 1 else ("shocks", "permanent", "param_changes", "surprises", "news")
    if any(own.get(key) is not None for key in ("times", "events", "exogenous", *dated)):
        return {"terminal": "saddle_path"}
    if own.get("periods"):
        own["periods"] = max(round(own["periods"] / step), 1)
    if hasattr(own["terminal"], "keys"):
        own["terminal"] = {f"{name}.start": value for name, value in own["terminal"].items()}
    return own
