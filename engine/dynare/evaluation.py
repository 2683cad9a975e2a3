"""Turning parsed expressions into graph nodes."""

import math
from collections.abc import Callable, Sequence

from macrodiff.dynare.expressions import Expression, Step
from macrodiff.dynare.source import Fault
from macrodiff.graph.expressions import ONE, ZERO, Graph, Node

Resolver = Callable[[Step, Sequence[Node]], Node]
"""Gives the node of a name, or of a call of something other than a built-in function."""

_SAME_NAME = "exp log sqrt cbrt sign abs sin cos tan asin acos atan erf erfc"
_HYPERBOLIC = "sinh cosh tanh asinh acosh atanh"
FUNCTIONS: dict[str, tuple[int, ...]] = {
    **dict.fromkeys(f"{_SAME_NAME} {_HYPERBOLIC} ln log10".split(), (1,)),
    **dict.fromkeys(("max", "min"), (2,)),
    **dict.fromkeys(("normcdf", "normpdf", "logncdf"), (1, 3)),
}
"""The numbers of arguments that each built-in function takes."""

_OPERATORS = {"*": "mul", "/": "div", "^": "pow", "<": "lt", "<=": "le", "==": "eq", "!=": "ne"}
_MIRRORED = {">": "lt", ">=": "le"}
_LONGEST_ORDERED_SUM = 4


def evaluate(graph: Graph, expression: Expression, resolve: Resolver) -> Node:
    stack: list[Node] = []
    for step in expression:
        kind, detail, size, _ = step
        if not size:
            stack.append(graph.constant(detail) if kind == "number" else resolve(step, ()))
            continue
        operands = stack[-size:]
        if kind == "sum":
            node = _sum(graph, detail, operands)
        elif kind == "operator" and detail in _MIRRORED:
            node = graph.apply(_MIRRORED[detail], *reversed(operands))
        elif kind == "operator":
            node = graph.apply(_OPERATORS[detail], *operands)
        elif detail.lower() in FUNCTIONS:
            node = _function(graph, step, operands)
        else:
            node = resolve(step, operands)
        stack[-size:] = [node]
    return stack[0]


def special_constant(graph: Graph, name: str) -> Node | None:
    return graph.constant(float(name)) if name.lower() in ("inf", "nan") else None


def _sum(graph: Graph, signs: list[str], terms: list[Node]) -> Node:
    signed = list(zip(signs, terms, strict=True))
    if len(terms) > _LONGEST_ORDERED_SUM:
        sides = ([term for sign, term in signed if sign == side] or [ZERO] for side in "+-")
        return graph.apply("sub", *(graph.reduce("add", side) for side in sides))
    total = terms[0] if signs[0] == "+" else graph.apply("neg", terms[0])
    for sign, term in signed[1:]:
        total = graph.apply("add" if sign == "+" else "sub", total, term)
    return total


def _function(graph: Graph, step: Step, operands: list[Node]) -> Node:
    name = step.detail.lower()
    if step.size not in FUNCTIONS[name]:
        counts = " or ".join(map(str, FUNCTIONS[name]))
        raise Fault(f"{name}() takes {counts} argument(s), not {step.size}.", step.at)
    return built_in(graph, name, operands)


def built_in(graph: Graph, name: str, operands: Sequence[Node]) -> Node:
    apply, constant = graph.apply, graph.constant
    if name == "log10":
        if (value := graph.value(operands[0])) is not None and value > 0:
            return constant(math.log10(value))  # Exact at powers of ten.
        return apply("div", apply("log", *operands), constant(math.log(10)))
    if name == "logncdf":
        return built_in(graph, "normcdf", [apply("log", operands[0]), *operands[1:]])
    if name not in ("normcdf", "normpdf"):
        # At a tie, Dynare gives max and min the derivative of their second argument.
        return apply("log" if name == "ln" else name, *reversed(operands))
    x, mean, deviation = operands if len(operands) == 3 else (operands[0], ZERO, ONE)
    z = apply("div", apply("sub", x, mean), deviation)
    if name == "normcdf":
        return apply("mul", constant(0.5), apply("erfc", apply("div", z, constant(-math.sqrt(2)))))
    bell = apply("exp", apply("mul", constant(-0.5), apply("mul", z, z)))
    return apply("div", bell, apply("mul", deviation, constant(math.sqrt(2 * math.pi))))
