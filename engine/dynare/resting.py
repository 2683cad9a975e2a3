"""Steady states: the requests for them, the closed form and homotopies."""

from collections.abc import Callable
from functools import partial

import numpy as np

from macrodiff.dynare.limits import MAX_HOMOTOPY_STEPS
from macrodiff.dynare.moment import Moment
from macrodiff.dynare.options import OptionsInForce
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import ValueBlock
from macrodiff.dynare.workspace import Workspace
from macrodiff.errors import SolveError
from macrodiff.graph.expressions import Leaf, Node
from macrodiff.model.blueprint import EXOGENOUS, PARAM, SOLVED, Nodes, SteadyRequest

Solver = Callable[[Workspace, Moment], list[float]]
"""Gives the steady state of a moment, if its values turn out to be needed."""


class Resting:
    def __init__(self, workspace: Workspace, options: OptionsInForce, solve: Solver) -> None:
        self._workspace, self._graph, self._contents = (
            workspace,
            workspace.graph,
            workspace.contents,
        )
        self._options, self._solve = options, solve
        self._homotopy: dict[tuple[str, int], tuple[Node | None, Node, int]] = {}

    def request(self) -> SteadyRequest:
        """The solve that gave the present values, if they are still at rest, or a new one."""
        workspace = self._workspace
        variables, exogenous = workspace.state()
        params = tuple(map(workspace.param, range(len(workspace.params))))
        for number in range(len(workspace.requests))[-2:]:
            request = workspace.requests[number]
            same_inputs = (request.params, request.exogenous) == (params, exogenous)
            if same_inputs and variables == self._solution(number):
                return request
        return SteadyRequest(params, exogenous, variables)

    def solve(self) -> None:
        """Replace the present values by the steady state."""
        workspace, closed_form = self._workspace, self._contents.closed_form
        self.apply_closed_form()
        is_exact = self._contents.has_closed_form and not self._contents.equations.multipliers
        if is_exact and "nocheck" in self._options.of("steady"):
            # The block's values stand as they are, whether or not they solve the model.
            self._set_variables(closed_form.variables)
            return
        request = self.request()
        if request.guess == workspace.state().variables:
            workspace.requests.append(request)
            workspace.solvers.append(partial(self._solve, workspace, self._moment(request)))
            workspace.variables = list(self._solution(len(workspace.requests) - 1))

    def apply_closed_form(self) -> None:
        """Set the parameters that it gives, and under Ramsey policy the guess."""
        workspace, contents = self._workspace, self._contents
        if contents.stand_in:
            params = workspace.without_solves(self.request().params)
            exogenous = workspace.without_solves(workspace.exogenous)
            contents.adopt_stand_in(workspace.values(params), workspace.values(exogenous))
        for name, at, formula in contents.closed_form.params:
            [node] = self._graph.substitute([formula], self._present_value)
            workspace.assign_param(name, node, at, recurs=True)
        if contents.equations.multipliers and self.request().guess == workspace.state().variables:
            self._set_variables(contents.closed_form.guesses)
            self.set_auxiliaries()
            self._guess_multipliers()

    def check_balance(self, at: int) -> None:
        workspace, equations = self._workspace, self._contents.equations
        if equations.growing:
            params = workspace.values(workspace.without_solves(self.request().params))
            for row in equations.trends.unbalanced(equations.growing, workspace.constants(params)):
                raise Fault(f"The trends do not cancel in equation {equations.labels[row]}.", at)

    def set_auxiliaries(self) -> None:
        for position, definition in self._contents.equations.definitions.items():
            self._set_variables({position: definition})

    def read_homotopy(self, block: ValueBlock) -> None:
        self._homotopy, evaluate = {}, self._workspace.evaluate
        for name, value, at, _, start in block.assignments:
            kind, position, _ = self._workspace.symbols.require(name, at, PARAM, EXOGENOUS)
            self._homotopy[kind, position] = evaluate(start) if start else None, evaluate(value), at

    def follow_homotopy(self) -> None:
        """Solve on the way now, to get a guess. The inputs are left at their end points."""
        workspace, options = self._workspace, self._options.of("steady")
        mode = options["homotopy_mode"].integer(0, 3) if "homotopy_mode" in options else 0
        if not mode or not self._homotopy:
            return
        given = options.get("homotopy_steps")
        steps = given.integer(1, MAX_HOMOTOPY_STEPS) if given else 10
        self.apply_closed_form()
        request = self.request()
        present = {PARAM: list(request.params), EXOGENOUS: list(request.exogenous)}
        firsts = [present[k][i] if x[0] is None else x[0] for (k, i), x in self._homotopy.items()]
        starts = np.array(workspace.numbers(firsts))
        ends = np.array(workspace.numbers([end for _, end, _ in self._homotopy.values()]))
        # Mode 2 moves one input after another.
        turns = np.arange(len(ends)) if mode == 2 else np.zeros(len(ends))
        guess = request.guess
        for step in range(steps * int(turns[-1] + 1) * bool((starts != ends).any())):
            point = starts + (ends - starts) * np.clip(step / steps - turns, 0, 1)
            for (kind, position), node in zip(
                self._homotopy, workspace.constants(point), strict=True
            ):
                present[kind][position] = node
            waypoint = SteadyRequest(tuple(present[PARAM]), tuple(present[EXOGENOUS]), guess)
            try:
                guess = workspace.constants(self._solve(workspace, self._moment(waypoint)))
            except SolveError:  # The solve at the end has a homotopy of its own, and reports.
                break
        workspace.variables = list(guess)
        for (kind, position), (_, end, at) in self._homotopy.items():
            if kind == PARAM:
                workspace.assign_param(workspace.symbols.names[PARAM][position], end, at)
            else:
                workspace.exogenous[position] = end

    def _guess_multipliers(self) -> None:
        """The planner's conditions are linear in them, so least squares fits them to the guess."""
        workspace, equations = self._workspace, self._contents.equations
        for position in equations.multipliers:
            workspace.variables[position] = self._graph.constant(0)
        rows, columns, nodes = zip(*equations.multiplier_terms, strict=True)
        present = workspace.without_solves(self._graph.substitute(nodes, self._present_value))
        terms = np.zeros((max(rows) + 1, len(equations.multipliers) + 1))
        np.add.at(terms, (rows, columns), workspace.values(present))
        if np.isfinite(terms).all():
            fitted = np.linalg.lstsq(terms[:, :-1], -terms[:, -1])[0]
            for position, node in zip(
                equations.multipliers, workspace.constants(fitted), strict=True
            ):
                workspace.variables[position] = node

    def _moment(self, request: SteadyRequest) -> Moment:
        return Moment(0, request, self._workspace.state(), self._options.of("steady"))

    def _set_variables(self, formulas: dict[int, Node]) -> None:
        nodes = self._graph.substitute(list(formulas.values()), self._present_value)
        for position, node in zip(formulas, nodes, strict=True):
            self._workspace.variables[position] = node

    def _solution(self, number: int) -> Nodes:
        count = len(self._workspace.variables)
        return tuple(self._graph.leaf(SOLVED, position, number) for position in range(count))

    def _present_value(self, leaf: Leaf) -> Node:
        workspace = self._workspace
        if leaf.kind == PARAM:
            return workspace.param(leaf.position)
        return (workspace.exogenous if leaf.kind == EXOGENOUS else workspace.variables)[
            leaf.position
        ]
