"""A balanced growth path as the steady state of a larger model, in the levels and the rates.

The detrended equations at t = 0 give the levels. The conditions of `Balance` give the rates. They
are more than the rates, so weights, found before the search, combine them into one for each.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from macrodiff.graph.expressions import ONE, ZERO, Node
from macrodiff.growth.balance import Balance
from macrodiff.growth.trends import GrowthPath, declared_nodes, detrend
from macrodiff.model.blueprint import PARAM, VARIABLE
from macrodiff.model.names import Names
from macrodiff.model.structure import Structure
from macrodiff.model.system import Point
from macrodiff.numerics.dense import largest, null_spaces
from macrodiff.numerics.sparse import Pattern, sum_by
from macrodiff.runtime.staging import Array, assign, namespace, repeat_while
from macrodiff.steady.problem import FREE, evaluate, undate
from macrodiff.steady.unit_roots import pair_up

MET = 1e-9
"""A condition on the rates holds if it is out by less than this."""
MAX_REFITS = 24


class Plan(NamedTuple):
    """How the search treats each rate."""

    step: Array  # From the declared rates to those from which it starts.
    weights: Array
    pinned: Array  # 1 where only conditions that cannot be met would set the rate.
    held: Array  # Where the rates are open a level is too, and then the equations set the rate.


class GrowthProblem:
    """The last `undated` equations, such as a calibration's targets, hold at t = 0 only."""

    def __init__(self, structure: Structure, undated: int = 0) -> None:
        blueprint, graph = structure.blueprint, structure.graph
        self.structure, self.size = structure, blueprint.variables.size
        self.lasting = np.arange(self.size) < self.size - undated
        trending = sorted(at for kind, at in blueprint.growth if kind == VARIABLE)
        self.trending = np.array(trending, np.int32)
        unknown = [graph.leaf(VARIABLE, self.size + number) for number in range(len(trending))]
        rates = structure.part(declared_nodes) | {
            (VARIABLE, at): node for at, node in zip(trending, unknown, strict=True)
        }
        balance = Balance(blueprint, blueprint.equations[: self.size - undated], rates)
        self._conditions, self._growth = (
            structure.program(undate(blueprint, detrend(blueprint, nodes, rates, ZERO)))
            for nodes in (balance.conditions or [ZERO], balance.growth)
        )
        self.users = np.array(balance.users, int).reshape(-1, 2).T
        self._slopes, triples = self._conditions.partials(frozenset({(VARIABLE, 0)}))
        self._pattern = Pattern.of(
            (len(self._conditions.outputs), len(trending)),
            [(row, at - self.size, k) for row, at, k in triples[VARIABLE, 0] if at >= self.size],
        )
        # These serve the test for a singular model, and t = 0 would hide what multiplies the time.
        dynamic = detrend(blueprint, blueprint.equations, rates, ONE)
        self.joint = self._joint(
            unknown, dynamic, detrend(blueprint, blueprint.equations, rates, ZERO)
        )

    def extended(self, path: GrowthPath) -> Point:
        """A point of the joint model, but with the declared parameters only."""
        values = namespace(path).concatenate([path.point.values, path.rates[self.trending]])
        return path.point._replace(values=values)

    def equation_growth(self, path: GrowthPath) -> Array:
        """The rate at which the terms of each equation grow."""
        return evaluate(self._growth, self.extended(path))

    def conditions(self, path: GrowthPath) -> tuple[Array, Array, Array]:
        """Their derivatives in the rates and their values, each scaled by the third result."""
        xp, point = namespace(path), self.extended(path)
        with np.errstate(all="ignore"):
            gaps = evaluate(self._conditions, point)
            matrix = self._pattern.dense(evaluate(self._slopes, point))
            known = xp.isfinite(gaps) & xp.isfinite(matrix).all(axis=1)
            matrix = xp.where(known[:, None] & (abs(matrix) > MET), matrix, 0.0)
        sizes = abs(matrix).max(axis=1, initial=0.0)
        scale = 1 / xp.where(sizes > 0, sizes, 1.0)
        return scale[:, None] * matrix, scale * xp.where(known, gaps, 0.0), scale

    def unbalanced(self, path: GrowthPath) -> Array:
        """Which equations have a condition that the rates do not meet."""
        equations, conditions = self.users
        unmet = abs(self.conditions(path)[1]) > MET
        return sum_by(equations, 1.0 * unmet[conditions], self.size) > 0

    def best_step(self, path: GrowthPath, exact: Array = np.False_) -> Array:
        """From the path's rates to those that meet the most conditions.

        An `exact` path keeps its rates, whatever they break. At a level of zero, any rate is exact.
        """
        if not len(self.trending):
            return np.zeros(0)
        matrix, gaps, _ = self.conditions(path)
        matrix = matrix * (~exact | (abs(path.point.values[self.trending]) < 1e-12))
        return _fit(matrix, gaps * matrix.any(axis=1))

    def plan(self, path: GrowthPath, step: Array) -> Plan:
        """The conditions that are not met after the step are left out."""
        xp, count = namespace(path, step), len(self.trending)
        nothing = np.full(count + self.size, FREE, np.int32)
        if not count:
            return Plan(np.zeros(0), np.zeros(0), np.zeros(0), nothing)
        matrix, gaps, scale = self.conditions(path)
        kept = matrix * (abs(gaps + matrix @ step) <= MET)[:, None]

        def pivots(projector: Array) -> Array:
            return pair_up(projector, projector, nothing[:count]) != FREE

        normal = kept.T @ kept
        pinned = 1.0 * pivots(null_spaces(normal)[1] - null_spaces(matrix.T @ matrix)[1])
        open_rates = pivots(null_spaces(normal + xp.diag(pinned))[1])
        held = xp.concatenate([xp.where(open_rates, self.trending, FREE), nothing[count:]])
        weights = (scale[:, None] * kept)[self._pattern.rows, self._pattern.columns]
        return Plan(step, weights, pinned, held.astype(np.int32))

    def stepped(self, path: GrowthPath, step: Array) -> GrowthPath:
        return path._replace(rates=path.rates + self._spread(step))

    def path(self, declared: GrowthPath, values: Array) -> GrowthPath:
        """The path for which the joint model's values stand."""
        point = declared.point._replace(values=values[: self.size])
        return declared._replace(point=point, rates=self._spread(values[self.size :]))

    def start(self, path: GrowthPath, plan: Plan) -> Point:
        """Where the search of the joint model begins."""
        point = self.extended(self.stepped(path, plan.step))
        params = [point.params, plan.weights, plan.pinned, point.values[self.size :]]
        return point._replace(params=namespace(params).concatenate(params))

    def _spread(self, rates: Array) -> Array:
        return assign(np.zeros(self.size), self.trending, rates)

    def _joint(self, unknown: list[Node], dynamic: list[Node], static: list[Node]) -> Structure:
        """Its parameters are the declared ones, the weights, the pins and the rates to pin."""
        blueprint, graph, pattern = self.structure.blueprint, self.structure.graph, self._pattern
        count, first = len(unknown), blueprint.params.size
        extra = [graph.leaf(PARAM, first + at) for at in range(len(pattern.rows) + 2 * count)]
        weights, pins = extra[: len(pattern.rows)], extra[len(pattern.rows) :]
        terms = [
            [graph.apply("mul", pins[at], graph.apply("sub", rate, pins[count + at]))]
            for at, rate in enumerate(unknown)
        ]
        for weight, row, column in zip(weights, pattern.rows, pattern.columns, strict=True):
            product = graph.apply("mul", weight, self._conditions.outputs[row])
            terms[column].append(graph.apply("select", weight, product, ZERO))
        names = [f"growth of {blueprint.variables.labels[at]}" for at in self.trending]
        # The rates come first, so that they are the equations to give way to an open level.
        return Structure(
            replace(
                blueprint,
                variables=Names("variable", blueprint.variables.shapes | dict.fromkeys(names, ())),
                params=Names("parameter", blueprint.params.shapes | {"rate weight": (len(extra),)}),
                equations=(*unknown, *dynamic),
                static_equations=(*(graph.reduce("add", row) for row in terms), *static),
                equation_labels=(*(f"'{name}'" for name in names), *blueprint.equation_labels),
                growth={},
            )
        )


def _fit(matrix: Array, gaps: Array) -> Array:
    """The shortest step that closes all gaps, or else most of them, by reweighted least squares."""
    xp = namespace(matrix, gaps)

    def left(step: Array) -> Array:
        return abs(gaps + matrix @ step)

    def refit(state: tuple[Array, Array]) -> tuple[Array, Array]:
        count, step = state
        # First the least absolute gaps, which have no local minima; then the fewest.
        weights = xp.maximum(left(step), 1e-8) ** -xp.where(2 * count < MAX_REFITS, 0.5, 1.0)
        target = -weights * (gaps + matrix @ step)
        return count + 1, step + xp.linalg.lstsq(weights[:, None] * matrix, target, rcond=1e-13)[0]

    def going(state: tuple[Array, Array]) -> Array:
        return (state[0] < MAX_REFITS) & (largest(left(state[1])) > 1e-14)

    return repeat_while(going, refit, (0, np.zeros(matrix.shape[1])), matrix, gaps)[1]
