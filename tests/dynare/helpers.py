"""Reading .mod texts, and evaluating the resulting graphs with NumPy."""

import numpy as np
import pytest

from macrodiff.dynare.reader import read_mod
from macrodiff.errors import ModFileError
from macrodiff.graph.operations import OPERATIONS
from macrodiff.model.blueprint import EXOGENOUS, GIVEN, PARAM, PINNED, SOLVED, STEADY, VARIABLE

# Four lines, so that what a test appends starts on line 5.
AR = """var y x; varexo e u;
parameters a b;
a = 0.5; b = 2;
model; y = a*y(-1) + b + e; x = y(-2) + u(-1); end;
"""


def read(folder, text, defines=None):
    path = folder / "test.mod"
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return read_mod(path, defines)


def refusal(folder, text, defines=None):
    with pytest.raises(ModFileError) as caught:
        read(folder, text, defines)
    return caught.value


def assert_refused(folder, marked, message):
    """The text is refused with the message, at the place that it marks with a section sign."""
    before, after = marked.split("§")
    error = refusal(folder, before + after)
    assert message in str(error)
    assert (error.line, error.column) == (before.count("\n") + 1, len(before.split("\n")[-1]) + 1)


def evaluate(graph, nodes, leaf_value):
    values = {}
    for node in graph.ancestors(nodes):
        operation, payload = graph.operations[node], graph.payloads[node]
        if operation in ("constant", "leaf"):
            values[node] = np.float64(leaf_value(payload) if operation == "leaf" else payload)
        else:
            with np.errstate(all="ignore"):
                values[node] = OPERATIONS[operation](np, *(values[x] for x in graph.operands[node]))
    return [float(values[node]) for node in nodes]


def setup_values(blueprint, nodes, **given):
    """Set-up nodes. Variable i of steady state k stands in as 100 * (k + 1) + i."""
    names = blueprint.params.labels

    def leaf_value(leaf):
        if leaf.kind == SOLVED:
            return 100 * (leaf.shift + 1) + leaf.position
        name = names[leaf.position]
        return {PINNED: name in given, GIVEN: {**blueprint.defaults, **given}.get(name, np.nan)}[
            leaf.kind
        ]

    return evaluate(blueprint.graph, list(nodes), leaf_value)


def params(blueprint, **given):
    values = setup_values(blueprint, blueprint.baseline.params, **given)
    return dict(zip(blueprint.params.labels, values, strict=True))


def model_values(blueprint, nodes, point):
    """Model nodes at a point with keys such as "y", "y(-1)", "y(+1)" and "steady y"."""
    param_values = list(params(blueprint).values())

    def leaf_value(leaf):
        if leaf.kind == PARAM:
            return param_values[leaf.position]
        assert leaf.kind in (VARIABLE, EXOGENOUS, STEADY)
        names = blueprint.exogenous if leaf.kind == EXOGENOUS else blueprint.variables
        name = names.labels[leaf.position]
        if leaf.kind == STEADY:
            return point[f"steady {name}"]
        return point[f"{name}({leaf.shift:+d})" if leaf.shift else name]

    return evaluate(blueprint.graph, list(nodes), leaf_value)


def exogenous_path(blueprint, name, known_by=1, **given):
    """A series over the experiment's periods, as it is expected in period `known_by`."""
    experiment, position = blueprint.experiment, blueprint.exogenous.labels.index(name)
    nodes = [experiment.terminal_exogenous[position]] * experiment.periods
    for shock in experiment.shocks:
        if shock.position == position and shock.known_from <= known_by:
            nodes[shock.first - 1 : shock.last] = [shock.value] * (shock.last - shock.first + 1)
    return setup_values(blueprint, nodes, **given)
