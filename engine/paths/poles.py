"""Tell a path that has jumped over a pole, where a divisor is zero.

Equations often hold on the far side as well, at values that mean nothing: output above capacity,
or consumption below zero. A small residual cannot tell such a path from the right one.
"""

import warnings

import numpy as np

from macrodiff.errors import MacrodiffWarning
from macrodiff.graph import blocks
from macrodiff.graph.expressions import ONE, ZERO, Graph, Node
from macrodiff.model.blueprint import VARIABLE
from macrodiff.model.structure import Structure
from macrodiff.model.system import LAG, LEAD, NOW, System
from macrodiff.paths.problem import PathInputs, PathProblem
from macrodiff.runtime.staging import Array, namespace


class Poles:
    """The divisors that can give a model several solutions, with an equation that holds each.

    They are those that the equation itself helps to determine. A ratio that is only reported may
    change sign freely.
    """

    def __init__(self, structure: Structure) -> None:
        graph, equations = structure.graph, structure.part(System).residual.outputs
        found: dict[Node, int] = {}
        for level in blocks.levels(structure.incidence(equations)) or ():
            for part in level:
                own = set(part.variables)
                for equation in part.equations:
                    for node in _divisors(graph, equations[equation]):
                        leaves = graph.leaves([node])
                        if any(kind == VARIABLE and at in own for kind, at, _ in leaves):
                            found.setdefault(node, equation)
        self.divisors, self.equations = structure.program(list(found)), list(found.values())


def _divisors(graph: Graph, equation: Node) -> list[Node]:
    """The factors by which an equation divides, except in a branch of a `where`."""
    found, seen, pending = [], set(), [(equation, False)]
    while pending:
        node, divides = item = pending.pop()
        operation, operands = graph.operations[node], graph.operands[node]
        if item in seen or operation == "select":
            continue
        seen.add(item)
        product = operation in ("mul", "div", "neg")
        if divides and not product:
            found.append(node)
        if operation == "pow":  # With a whole exponent, a negative base is no error.
            negative = graph.apply("lt", operands[1], ZERO)
            found.append(graph.apply("select", negative, operands[0], ONE))
        pending += [
            (operand, (divides and product) or (operation, which) == ("div", 1))
            for which, operand in enumerate(operands)
        ]
    return found


def exist(problem: PathProblem) -> bool:
    return bool(problem.system.structure.part(Poles).equations)


def home_sides(problem: PathProblem, given: PathInputs, first: Array) -> Array:
    """Each divisor's sign at the initial and terminal values, or zero if the two differ."""
    poles, xp = problem.system.structure.part(Poles), namespace(given, first)
    if not poles.equations:
        return np.zeros((0, 1))
    ends = xp.stack([given.initial, given.end], axis=1)
    last = given._replace(
        params=given.params[:, -1:],
        exogenous=given.exogenous[:, -1 - problem.system.exogenous_lead :],
    )
    inputs = {**problem.inputs(ends, last, first), LAG: ends, NOW: ends, LEAD: ends}
    signs = xp.sign(poles.divisors(inputs))
    return xp.where(signs[:, :1] == signs[:, 1:], signs[:, :1], 0.0)


def beyond(
    problem: PathProblem, path: Array, given: PathInputs, first: Array, sides: Array = None
) -> Array:
    """For each divisor and period, whether the path is on the far side."""
    poles = problem.system.structure.part(Poles)
    if not poles.equations:
        return np.zeros((0, 0), bool)
    sides = home_sides(problem, given, first) if sides is None else sides
    divisors = poles.divisors(problem.inputs(path, given, first))
    return (namespace(divisors).sign(divisors) * sides < 0) & (
        np.arange(path.shape[1] - 1) >= first
    )


def warn_if_beyond(problem: PathProblem, path: Array, given: PathInputs, first: Array) -> None:
    for period, divisor in np.argwhere(beyond(problem, path, given, first).T)[:1]:
        equation = problem.system.structure.part(Poles).equations[divisor]
        message = (
            f"The path may be spurious. In period {period + 1} it lies beyond a pole of "
            f"{problem.system.equation_label(equation)}: a divisor there has the opposite sign to "
            "that at the initial and terminal values."
        )
        warnings.warn(message, MacrodiffWarning, stacklevel=2)
