"""Nodes of a graph as a JAX function, with derivatives of any order from the graph itself."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from macrodiff.graph.derivatives import gradients
from macrodiff.graph.expressions import Graph, Node
from macrodiff.graph.forms import find_forms, run_forms
from macrodiff.graph.interpreter import run_jax, run_numpy
from macrodiff.graph.operations import OPERATIONS, SMOOTH, Operations
from macrodiff.graph.quick_math import QUICK_OPERATIONS
from macrodiff.graph.tape import Calls, Source, Tape, build_tape
from macrodiff.numerics.sparse import Pattern
from macrodiff.runtime.staging import Array, is_concrete, run_detached

Inputs = Mapping[Source, Array]
"""For each source, a matrix with a row a position, and a column a period (or just one)."""


class Program:
    """Evaluates `outputs` for all periods at once, as a matrix with a row an output."""

    def __init__(self, graph: Graph, outputs: Sequence[Node]) -> None:
        self.graph = graph
        self.outputs = tuple(outputs)
        self._partials: dict[frozenset[Source], tuple[Program, dict[Source, list[Any]]]] = {}
        differentiable = jax.custom_jvp(
            lambda inputs, columns: self._run(inputs, columns), nondiff_argnums=(1,)
        )
        differentiable.defjvp(self._jvp, symbolic_zeros=True)

        def equations(inputs: Inputs, columns: int) -> Array:
            return differentiable(inputs, columns)

        self._compiled = jax.jit(equations, static_argnums=1)

    @cached_property
    def tape(self) -> Tape:
        return build_tape(self.graph, self.outputs)

    def __call__(self, inputs: Inputs) -> Array:
        columns = max((value.shape[1] for value in inputs.values()), default=1)
        used = {source: inputs[source] for source in self.tape.sources}
        if not is_concrete(used):
            return self._compiled(used, columns)
        if any(isinstance(segment, Calls) for segment in self.tape.segments):
            return np.asarray(run_detached(lambda known: self._compiled(known, columns), used))
        return run_numpy(self.tape, used, columns)

    def quick(self, inputs: Inputs) -> Array:
        """For compiled inner loops that are never differentiated; see `quick_math`."""
        columns = max(value.shape[1] for value in inputs.values())
        return self._run(inputs, columns, QUICK_OPERATIONS)

    def inline(self, inputs: Inputs) -> Array:
        """For compiled inner loops that are differentiated in few directions. Where it can, it
        leaves the derivatives to JAX, which is quicker than finding every partial derivative."""
        if is_concrete(inputs) or self._inline is None:
            return self(inputs)
        columns = max(value.shape[1] for value in inputs.values())
        return self._inline({source: inputs[source] for source in self.tape.sources}, columns)

    @cached_property
    def _inline(self) -> Callable[[Inputs, int], Array] | None:
        used = {self.graph.operations[node] for node in self.graph.ancestors(self.outputs)}
        if used - SMOOTH - {"leaf", "constant"} or find_forms(self.graph, self.outputs) is None:
            return None
        return jax.jit(lambda inputs, columns: self._run(inputs, columns), static_argnums=1)

    def at(self, vectors: Mapping[Source, Array]) -> Array:
        """The outputs for a single period."""
        return self({source: vector[:, None] for source, vector in vectors.items()})[:, 0]

    def partials(self, sources: frozenset[Source]) -> tuple["Program", dict[Source, list[Any]]]:
        """A program of the distinct non-zero derivatives with respect to some sources.

        With it come each source's triples of output, position and row of that program.
        """
        if sources not in self._partials:
            found = gradients(
                self.graph, self.outputs, lambda leaf: (leaf.kind, leaf.shift) in sources
            )
            rows: dict[Node, int] = {}
            triples: dict[Source, list[Any]] = {source: [] for source in sorted(sources)}
            for output, gradient in enumerate(found):
                for leaf, node in gradient.items():
                    row = rows.setdefault(node, len(rows))
                    triples[leaf.kind, leaf.shift].append((output, leaf.position, row))
            self._partials[sources] = Program(self.graph, list(rows)), triples
        return self._partials[sources]

    def _run(self, inputs: Inputs, columns: int, operations: Operations = OPERATIONS) -> Array:
        forms = find_forms(self.graph, self.outputs)
        if forms is None:
            return run_jax(self.tape, inputs, columns, operations)
        return run_forms(self.graph, forms, inputs, columns, operations)

    def _jvp(self, columns: int, primals: tuple[Inputs], tangents: tuple[Inputs]) -> Any:
        (inputs,) = primals
        moving = {s: t for s, t in tangents[0].items() if not isinstance(t, SymbolicZero)}
        derivatives, triples = self.partials(frozenset(moving))
        values = derivatives(inputs)
        change = jnp.zeros((len(self.outputs), columns))
        for source, tangent in moving.items():
            pattern = Pattern.of((len(self.outputs), len(tangent)), triples[source])
            change += pattern.times(values, tangent)
        return self._compiled(inputs, columns), change
