"""A model as FIML needs it: the disturbances as formulas of observed series, and the identities."""

from collections.abc import Sequence

import numpy as np

from macrodiff.errors import InputError, ModelError, listing
from macrodiff.estimation.methods import require_discrete
from macrodiff.graph import blocks
from macrodiff.graph.expressions import ZERO, Graph, Leaf, Node
from macrodiff.graph.isolation import isolate, solve_block
from macrodiff.graph.program import Inputs
from macrodiff.model.blueprint import EXOGENOUS, GIVEN, PARAM, PINNED, STEADY, VARIABLE
from macrodiff.model.structure import Given, Structure
from macrodiff.numerics.sparse import Pattern, sum_by
from macrodiff.runtime.staging import Array

NOW, PARAMS = (VARIABLE, 0), (GIVEN, 0)
SERIES = (VARIABLE, EXOGENOUS)
_USE_KALMAN = 'Use method="kalman".'


class Form:
    """`equations` gives the disturbances, then the identities that observed variables must meet.

    The variables that are not `observed` have been replaced by their definitions, and the
    parameters by GIVEN leaves. There are as many equations as observed variables.
    """

    def __init__(self, structure: Structure, observed: tuple[int, ...]) -> None:
        blueprint, graph = structure.blueprint, structure.graph
        self.structure, self.observed = structure, np.array(observed)
        self.shocks = shocks_of(structure)
        self.shock_labels = [blueprint.exogenous.labels[at] for at in self.shocks]
        nodes = graph.substitute(
            blueprint.equations,
            lambda leaf: blueprint.baseline.params[leaf.position] if leaf.kind == PARAM else None,
        )
        stochastic = [at for at, node in enumerate(nodes) if self._shocks_in(node)]
        identities = {at: node for at, node in enumerate(nodes) if at not in stochastic}
        disturbances = self._disturbances(stochastic, nodes)
        self.calm = graph.substitute(
            [nodes[at] for at in stochastic],
            lambda leaf: ZERO if leaf.kind == EXOGENOUS and leaf.position in self.shocks else None,
        )
        unseen = set(range(blueprint.variables.size)) - set(observed)
        while unseen:
            formulas = self._define_some(identities, unseen)
            disturbances = _replaced(graph, disturbances, formulas)
            self.calm = _replaced(graph, self.calm, formulas)
            rest = _replaced(graph, list(identities.values()), formulas)
            identities = dict(zip(identities, rest, strict=True))
            unseen -= formulas.keys()
        self.identities = list(identities)
        self.equations = structure.program([*disturbances, *identities.values()])
        self.series = sorted(
            leaf for leaf in graph.leaves(self.equations.outputs) if leaf.kind in SERIES
        )
        self.shifts = sorted({(kind, shift) for kind, _, shift in self.series} | {NOW})
        self.lags = max(-shift for _, shift in self.shifts)
        self.leads = max(shift for _, shift in self.shifts)
        self.slopes, triples = self.equations.partials(frozenset({NOW}))
        shape = (len(observed), blueprint.variables.size)
        self._pattern = Pattern.of(shape, triples[NOW]).in_columns(self.observed)
        self._varies = any(leaf.kind in SERIES for leaf in graph.leaves(self.slopes.outputs))

    def inputs(self, given: Given, series: dict[str, Array]) -> Inputs:
        """`series` has a row a variable or exogenous series, with room for the lags and leads."""
        first, last = self.lags, series[VARIABLE].shape[1] - self.leads
        dated = {(kind, s): series[kind][:, first + s : last + s] for kind, s in self.shifts}
        return dated | {PARAMS: given.values[:, None], (PINNED, 0): given.pinned[:, None]}

    def jacobians(self, inputs: Inputs) -> Array:
        """By the current variables: a matrix for each period, or just one if they are all equal."""
        used = inputs if self._varies else {key: value[:, :1] for key, value in inputs.items()}
        return _matrices(self._pattern, self.slopes(used))

    def sensitivities(self, inputs: Inputs, params: np.ndarray) -> Array:
        """The disturbances' derivatives by the parameters at some positions, for each period."""
        program, triples = self.equations.partials(frozenset({PARAMS}))
        pattern = Pattern.of((len(self.observed), len(inputs[PARAMS])), triples[PARAMS])
        return _matrices(pattern, program(inputs))[:, : len(self.shocks), params]

    def label(self, leaf: Leaf) -> str:
        blueprint = self.structure.blueprint
        names = blueprint.variables if leaf.kind == VARIABLE else blueprint.exogenous
        return names.labels[leaf.position] + f"({leaf.shift:+d})" * bool(leaf.shift)

    def _shocks_in(self, node: Node) -> list[int]:
        leaves = self.structure.graph.leaves([node])
        return [self.shocks.index(p) for k, p, _ in leaves if k == EXOGENOUS and p in self.shocks]

    def _disturbances(self, stochastic: list[int], nodes: list[Node]) -> list[Node]:
        structure, graph = self.structure, self.structure.graph
        incidence = [self._shocks_in(nodes[at]) for at in stochastic]
        over, under = blocks.faults(incidence, len(self.shocks))
        for part in (over, under):
            if part.equations:
                raise ModelError(
                    "Each stochastic equation needs one shock of its own, but "
                    f"{structure.describe_equations([stochastic[at] for at in part.equations])} "
                    f"and {listing(self.shock_labels[at] for at in part.variables)} do not pair "
                    f"off. {_USE_KALMAN}"
                )
        found: dict[Leaf, Node] = {}
        for part in (part for level in blocks.levels(incidence) or [] for part in level):
            positions = [stochastic[at] for at in part.equations]
            formulas = solve_block(
                graph,
                graph.substitute([nodes[at] for at in positions], found.get),
                [Leaf(EXOGENOUS, self.shocks[at]) for at in part.variables],
            )
            if formulas is None:
                shocks = listing(self.shock_labels[at] for at in part.variables)
                raise ModelError(
                    f"There is no formula for {shocks} in {structure.describe_equations(positions)}"
                    ". Let each shock enter once, as a term or a factor."
                )
            found |= formulas
        return [found[Leaf(EXOGENOUS, at)] for at in self.shocks]

    def _define_some(self, identities: dict[int, Node], unseen: set[int]) -> dict[int, Node]:
        """Formulas for some unseen variables. The identities that give them are removed."""
        graph = self.structure.graph
        uses = {at: graph.leaves([node]) for at, node in identities.items()}

        def plainness(at: int) -> tuple[int, int, int]:
            hidden = sum(kind == VARIABLE and p in unseen for kind, p, _ in uses[at])
            lags = sum(kind in SERIES and shift != 0 for kind, _, shift in uses[at])
            return hidden, sum(leaf.kind == GIVEN for leaf in uses[at]), lags

        for at in sorted(identities, key=plainness):
            for position in sorted(unseen):
                own = [leaf for leaf in uses[at] if leaf[:2] == (VARIABLE, position)]
                if own == [Leaf(VARIABLE, position)]:
                    formula = isolate(graph, identities[at], own[0])
                    if formula is not None:
                        del identities[at]
                        return {position: formula}
        raise InputError(
            f"The data lack {self.structure.describe_variables(sorted(unseen))}, which no identity "
            "gives as a formula of the observed series. Add the series, or use "
            'method="kalman", which allows unobserved variables.'
        )


def shocks_of(structure: Structure) -> list[int]:
    """The positions of the disturbances, in a model that is checked to suit these methods."""
    blueprint = structure.blueprint
    require_discrete(blueprint)
    shocks = set()
    for at, node in enumerate(blueprint.equations):
        for kind, position, shift in structure.graph.leaves([node]):
            shock = kind == EXOGENOUS and (position, position) in blueprint.covariance
            shocks |= {position} if shock else set()
            if kind == STEADY or (kind == VARIABLE and shift > 0) or (shock and shift):
                name = (blueprint.exogenous if shock else blueprint.variables).labels[position]
                what = "the steady state" if kind == STEADY else "a lead" if shift > 0 else "a lag"
                raise ModelError(
                    f"Equation {blueprint.equation_labels[at]} has {what} of {name}, which is not "
                    f"in the data, so FIML and least squares do not apply. {_USE_KALMAN}"
                )
    if not shocks:
        raise ModelError(
            f"Model {blueprint.name!r} has no shocks, so all its equations are identities. Add a "
            "shock to each equation that is to be estimated; in a .mod file, give it a variance."
        )
    return sorted(shocks)


def _replaced(graph: Graph, nodes: Sequence[Node], formulas: dict[int, Node]) -> list[Node]:
    """With each variable's formula in its place, at any lag."""

    def replace(leaf: Leaf) -> Node | None:
        if leaf.kind != VARIABLE or leaf.position not in formulas:
            return None

        def shifted(inner: Leaf) -> Node | None:
            kind, position, shift = inner
            return graph.leaf(kind, position, shift + leaf.shift) if kind in SERIES else None

        return graph.substitute([formulas[leaf.position]], shifted)[0]

    return graph.substitute(nodes, replace)


def _matrices(pattern: Pattern, values: Array) -> Array:
    """A dense matrix for each column of `values`."""
    rows, columns = pattern.shape
    flat = sum_by(pattern.rows * columns + pattern.columns, values[pattern.entries], rows * columns)
    return flat.T.reshape(-1, rows, columns)
