"""Say when a trajectory ended, and which equation is at fault."""

import numpy as np

from macrodiff.errors import listing
from macrodiff.graph.expressions import Node
from macrodiff.graph.program import Inputs
from macrodiff.model.blueprint import VARIABLE
from macrodiff.ode.field import START, Field, Point
from macrodiff.status import Status

NUDGES = np.append(0.0, 10.0 ** np.arange(-15, -5))
"""How far past the last good point to look for the edge of the domain, relative to the time."""

_FAULTS = {
    "log": "takes the log of a number that is not positive",
    "log1p": "takes the log of a number that is not positive",
    "sqrt": "takes the square root of a negative number",
    "pow": "takes a power of a number that is not positive",
    "div": "divides by zero",
}


def breakdown(field: Field, segment: Inputs, last: Point, floor: np.ndarray, status: Status) -> str:
    """The end of a sentence about a trajectory. `last` is its last good point, in `segment`."""
    dynamics, graph = field.dynamics, field.structure.graph
    time = float(segment[START, 0][0, 0] + last.elapsed[0])
    with np.errstate(all="ignore"):
        rates = np.asarray(field.rates(last))
        speeds = np.nan_to_num(abs(rates[:, 0]) / (abs(last.states[:, 0]) + floor), posinf=np.inf)
        nudges = NUDGES * max(time, 1.0) * (status != Status.TOO_MANY_STEPS)
        states = last.states + np.where(nudges > 0, nudges * rates, 0.0)
    points = field.settle(last._replace(elapsed=last.elapsed + nudges, states=states))

    def evaluate(nodes: list[Node]) -> np.ndarray:
        program = field.structure.program(field.timed(dynamics.explicit(nodes)))
        return np.asarray(program({**segment, **points.inputs()}))

    def values_in(equations: list[int]) -> str:
        leaves = graph.leaves([dynamics.equations[at] for at in equations])
        shown = sorted(leaf for leaf in leaves if leaf.kind == VARIABLE)
        values = evaluate([graph.leaf(*leaf) for leaf in shown])[:, 0]
        pairs = [(leaf, v) for leaf, v in zip(shown, values, strict=True) if not np.isnan(v)]
        text = listing(f"{dynamics.label(leaf)} = {value:.6g}" for leaf, value in pairs)
        return f" There {text}." if text else ""

    undefined = ~np.isfinite(evaluate([graph.leaf(*leaf) for leaf in dynamics.unknowns]))
    if undefined.any() and abs(last.states).max(initial=0) < 1e100:
        column = int(undefined.any(axis=0).argmax())
        block = next(part for part in dynamics.blocks if undefined[part.variables, column].any())
        unknowns = [dynamics.unknowns[at] for at in block.variables]
        ending, cause = (
            "cannot go on",
            f"{dynamics.describe(block.equations)} cannot be solved for ",
        )
        cause += f"{listing(map(dynamics.label, unknowns))}, being singular or having no solution"
        cause += " near the last values or the guess" * (unknowns[0] in dynamics.loop)
        for equation in block.equations:
            nodes = [
                n
                for n in graph.ancestors([dynamics.equations[equation]])
                if graph.operations[n] != "call"
            ]
            finite = dict(zip(nodes, np.isfinite(evaluate(nodes)[:, column]), strict=True))
            for node in nodes:
                operands = graph.operands[node]
                if operands and not finite[node] and all(finite.get(n, True) for n in operands):
                    fault = _FAULTS.get(graph.operations[node], "gives NaN or infinity")
                    ending, cause = "leaves its domain", f"{dynamics.describe([equation])} {fault}"
                    break
        return f"{ending} at t = {time:.8g}: {cause}.{values_in(block.equations)}"

    if not dynamics.states:
        return f"cannot be continued beyond t = {time:.8g}."
    state = dynamics.states[int(speeds.argmax())]
    block = dynamics.block_of(state)
    name, equations = dynamics.label(state), dynamics.describe(block.equations)
    if status == Status.TOO_MANY_STEPS:
        return (
            f"stalls at t = {time:.8g}, where {name} moves fastest, by {equations}."
            f"{values_in(block.equations)} {status.advice}"
        )
    return (
        f"blows up at t = {time:.8g}: {name} or its rate of change, from {equations}, has no bound."
        f"{values_in(block.equations)}"
    )
