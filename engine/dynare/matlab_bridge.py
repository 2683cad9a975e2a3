"""Dynare's own expressions, where they hold MATLAB's variables or functions."""

from collections.abc import Mapping

from macrodiff.dynare.evaluation import FUNCTIONS
from macrodiff.dynare.expressions import Expression, Step
from macrodiff.dynare.matlab_expressions import Evaluator, Unknown
from macrodiff.dynare.matlab_syntax import Tree, Unsupported
from macrodiff.dynare.matlab_values import column_of, scalar
from macrodiff.graph.expressions import Node


def native_nodes(
    evaluator: Evaluator, expression: Expression, declared: Mapping[str, Node]
) -> list[Node]:
    """The elements of its value, given those of the declared names in it."""
    algebra, workspace = evaluator.algebra, evaluator.algebra.workspace
    foreign = [x for x in expression if x.kind in ("name", "call") and x.detail not in declared]
    foreign = [x for x in foreign if x.kind == "name" or x.detail.lower() not in FUNCTIONS]
    algebra.at = foreign[0].at
    try:
        value = evaluator.value(_tree(expression, declared))
        return algebra.nodes(value).ravel("F").tolist()
    except Unsupported as why:
        (_, name, _, at), reason = foreign[0], str(why)
    for step in reversed(foreign):
        variable = evaluator.variables.get(step.detail.partition(".")[0])
        if variable is None and step.kind == "name" and not _is_constant(evaluator, step.detail):
            raise workspace.symbols.unknown(step.detail, step.at, evaluator.variables)
        if isinstance(variable, Unknown):
            name, reason, at = step.detail, variable.reason, max(variable.at, 0) or step.at
    message = f"The value of {name!r} is needed, but it comes from MATLAB code: {reason}."
    return [workspace.unknown(message, at)]


def _is_constant(evaluator: Evaluator, name: str) -> bool:
    try:
        evaluator.value(("name", name))
    except Unsupported:
        return "." in name
    return True


def _tree(expression: Expression, declared: Mapping[str, Node]) -> Tree:
    stack: list[Tree] = []
    for step in expression:
        first = len(stack) - step.size
        stack[first:] = [_joined(step, stack[first:], declared)]
    return stack[0]


def _joined(step: Step, operands: list[Tree], declared: Mapping[str, Node]) -> Tree:
    kind, detail = step[:2]
    if kind == "number":
        return ("value", scalar(float(detail)))
    if kind == "sum":
        links = list(zip(detail, operands, strict=True))
        return ("chain", ("unary", *links[0]), links[1:])
    if kind == "operator" and operands[0][0] == "chain":  # A long product stays shallow.
        operands[0][2].append((detail, operands[1]))
        return operands[0]
    if kind == "operator":
        return ("chain", operands[0], [(detail, operands[1])])
    if detail in declared:
        return ("value", column_of([declared[detail]]))
    base, *fields = (detail.lower() if operands and detail.lower() in FUNCTIONS else detail).split(
        "."
    )
    steps = [(".", ("value", field)) for field in fields]
    return ("access", ("name", base), [*steps, ("(", operands)] if operands else steps)
