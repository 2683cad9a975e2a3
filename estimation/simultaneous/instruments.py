"""The instruments of two- and three-stage least squares."""

import re
from typing import Any

import numpy as np

from macrodiff.errors import InputError, unknown_name
from macrodiff.estimation.simultaneous.form import NOW, SERIES, Form
from macrodiff.estimation.simultaneous.record import Record
from macrodiff.graph.expressions import Node
from macrodiff.graph.isolation import degrees


def instrument_basis(record: Record, chosen: Any) -> np.ndarray:
    """Orthonormal columns that span a constant and the instruments, with a row a period."""
    form = record.form
    known = {form.label(leaf): leaf for leaf in form.series if (leaf.kind, leaf.shift) != NOW}
    labels = list(known)
    if chosen is not None:
        labels = [
            re.sub(r"\s", "", str(n)) for n in ([chosen] if isinstance(chosen, str) else chosen)
        ]
    for label in labels:
        if label not in known:
            raise unknown_name("predetermined series of the model", label, known)
    nodes = [form.structure.graph.leaf(*known[label]) for label in labels]
    nodes += _predetermined_terms(form) if chosen is None else []
    inputs = record.inputs({})
    periods = inputs[NOW].shape[1]
    values = form.structure.program(nodes)(inputs).T if nodes else np.zeros((periods, 0))
    values = values[:, np.isfinite(values).all(axis=0)]
    values = values[:, np.ptp(values, axis=0) > 1e-12 * abs(values).max(axis=0)]
    values = np.column_stack([np.ones(periods), (values - values.mean(0)) / values.std(0)])
    basis, singular, _ = np.linalg.svd(values, full_matrices=False)
    basis = basis[:, singular > 1e-10 * singular[0]]
    if basis.shape[1] >= periods:
        raise InputError(
            f"There are too few observations, {periods}, for {values.shape[1]} instruments. Name "
            "fewer with instruments."
        )
    return basis


def _predetermined_terms(form: Form) -> list[Node]:
    """The largest expressions, such as log(x), that hold no parameter and no current variable."""
    graph = form.structure.graph
    degree = degrees(
        graph,
        form.equations.outputs,
        lambda leaf: leaf.kind not in SERIES or (leaf.kind, leaf.shift) == NOW,
    )
    parts = {part for node in degree if degree[node] for part in graph.operands[node]}
    plain = ("constant", "leaf", "call")
    return sorted(n for n in parts if not degree[n] and graph.operations[n] not in plain)
