"""Running a file's statements in order, on symbolic values."""

from collections.abc import Callable, Iterator
from functools import partial

from macrodiff.dynare import keywords
from macrodiff.dynare.estimated import BLOCKS, EstimatedParams
from macrodiff.dynare.matlab import MatlabReader
from macrodiff.dynare.moment import History, Moment, Setup, State
from macrodiff.dynare.options import OptionsInForce
from macrodiff.dynare.shocks import Shocks, resolve
from macrodiff.dynare.simple_rule import SimpleRule
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import (
    Assignment,
    Command,
    Matlab,
    Option,
    Options,
    ShocksBlock,
    ValueBlock,
    check_options,
)
from macrodiff.dynare.workspace import Workspace
from macrodiff.graph.expressions import Leaf, Node
from macrodiff.model.blueprint import (
    EXOGENOUS,
    MAX_PERIODS,
    PARAM,
    SOLVED,
    VARIABLE,
    Nodes,
    SteadyRequest,
)

Solver = Callable[[Workspace, Moment], list[float]]
"""Gives the steady state of a moment, if its values turn out to be needed."""

_PATH_COMMANDS = keywords.SETUPS | keywords.SOLVERS


class Interpreter:
    def __init__(self, workspace: Workspace, solve: Solver) -> None:
        self.workspace, self.contents, self._solve = workspace, workspace.contents, solve
        self._graph, self._source = workspace.graph, self.contents.source
        self._closed_form = self.contents.closed_form
        self._initial: State | None = None  # Set aside by endval.
        self._history: History | None = None
        self._homotopy: list[tuple[Assignment, Node]] = []
        self._periods: int | None = None
        self._setup: Setup | None = None
        self._awaits_solver = False
        self.at = 0
        """Where the statement that was run last stands."""
        self.matlab = MatlabReader(workspace)
        self.shocks = Shocks(workspace)
        self.estimated = EstimatedParams(workspace)
        self.rule = SimpleRule(workspace)
        self.options = OptionsInForce()

    def run(self) -> Iterator[Command]:
        """Stops at each command that computes or reports, with all in place for it."""
        for statement in self.contents.statements:
            self.at = statement.at
            if isinstance(statement, Matlab):
                self.matlab.run(statement)
            elif isinstance(statement, Command):
                self._command(statement)
                if statement.keyword not in keywords.SETTINGS:
                    before = self.workspace.assignments.copy()
                    yield statement
                    self._after(statement, set(self.workspace.assignments - before))
            elif isinstance(statement, Assignment):
                self.matlab.require_unconditional()
                name, value, at, _ = statement
                node = self.workspace.assign_param(name, self.workspace.evaluate(value), at)
                self.workspace.matlab[name] = node
            elif isinstance(statement, ValueBlock | ShocksBlock):
                self._block(statement)
        self.matlab.require_unconditional()

    def moment(self, keyword: str = "steady") -> Moment:
        """How things stand, for a command of this kind."""
        solves_paths = keyword in _PATH_COMMANDS | {"extended_path"}
        return Moment(
            self.at,
            self._rest_request(),
            self.state(),
            self._history,
            self._setup,
            tuple(self.shocks.entries),
            dict(self.shocks.covariance),
            self.options.of("steady"),
            self.options.of(keyword) if solves_paths else {},
        )

    def state(self) -> State:
        return State(tuple(self.workspace.variables), tuple(self.workspace.exogenous))

    def _block(self, block: ValueBlock | ShocksBlock) -> None:
        if block.keyword == "steady_state_model":
            return
        self.matlab.require_unconditional()
        if self._awaits_solver:
            message = (
                f"This {block.keyword} block takes effect only at a later perfect_foresight_setup."
            )
            self._source.warn(message, block.at)
        if isinstance(block, ShocksBlock):
            self.shocks.read(block)
            return
        workspace, options = self.workspace, dict(block.options)
        learnt_in = options.pop("learnt_in", None) if block.keyword == "endval" else None
        if learnt_in and learnt_in.integer(1, MAX_PERIODS) > 1:
            raise Fault("endval(learnt_in=...) is not supported after period 1.", block.at)
        check_options(block.keyword, options, ("all_values_required",))
        if block.keyword == "homotopy_setup":
            self._homotopy = [(x, workspace.evaluate(x.value)) for x in block.assignments]
            return
        if block.keyword == "endval":
            self._initial = self.state()
        history: History = {}
        for name, value, at, period in block.assignments:
            kind, position, _ = workspace.symbols.require(name, at, VARIABLE, EXOGENOUS)
            node = workspace.evaluate(value)
            if period > 0:
                raise Fault("histval sets period 0 and earlier ones only.", at)
            if block.keyword == "histval":
                history[kind, position, period] = node
            else:
                (workspace.variables if kind == VARIABLE else workspace.exogenous)[position] = node
        if block.keyword == "histval":
            self._history = history

    def _command(self, command: Command) -> None:
        keyword, options, _, at = command
        self.options.give(keyword, options, at)
        if keyword in BLOCKS:
            self.estimated.read(command, may_assign=True)
        elif keyword in ("osr_params", "osr_params_bounds", "optim_weights"):
            self.rule.read(command)
        if keyword == "unit_root_vars" or "diffuse_filter" in options:
            self.options.give("steady", {"nocheck": Option("nocheck", (), at)}, at)
        if keyword in keywords.COMPUTING | {"resid", "check"}:
            self._run_closed_form_params()
        if keyword in keywords.PASSIVE_COMMANDS | keywords.PASSIVE_BLOCKS | {"model_options"}:
            return
        self.matlab.require_unconditional()
        if keyword in keywords.UNSUPPORTED_FOR_STATE:
            raise Fault(f"{keyword} is not supported.", at)
        if keyword == "steady":
            check_options(keyword, options, keywords.STEADY_OPTIONS)
            self._follow_homotopy()
            self._solve_steady_state()
        elif keyword not in keywords.COMPUTING:
            self._path_command(command)

    def _after(self, command: Command, assigned: set[str]) -> None:
        """What a command leaves behind. Its results are unknown, unless they were `assigned`."""
        keyword, options, _, at = command
        if keyword in keywords.STOCHASTIC | {"forecast"} and "periods" in options:
            self._periods = options["periods"].integer(0, MAX_PERIODS) or None
        names = self.rule.params if keyword == "osr" else []
        for name in self.estimated.entries if keyword in keywords.FITTING else names:
            if " " not in name and name not in assigned:
                message = f"This {keyword} changes {name!r}, but it has not been carried out."
                self.workspace.assign_param(name, self.workspace.unknown(message, at), at)

    def _path_command(self, command: Command) -> None:
        keyword, options, _, at = command
        check_options(keyword, options, keywords.PATH_OPTIONS)
        if "periods" in options:
            self._periods = options["periods"].integer(1, MAX_PERIODS)
        if keyword in keywords.SETUPS or keyword == "simul":
            self._setup, self._awaits_solver = self._set_up(command), True
        if keyword not in keywords.SOLVERS:
            return
        self._awaits_solver = False
        if self._setup is None:
            raise Fault(f"{keyword} needs {keyword.replace('solver', 'setup')} before it.", at)
        if self._periods != self._setup.periods:
            raise Fault("The number of periods has changed since the set-up command.", at)
        if "endval_steady" in options and keyword != "simul":
            self._solve_steady_state()
            self._setup = self._setup._replace(terminal=self.state())
        for shock, _, shock_at in self._setup.entries:
            if shock.known_from > 1 and "expectation_errors" not in keyword:
                solver = "perfect_foresight_with_expectation_errors_solver"
                raise Fault(f"A shock that is learnt after period 1 needs {solver}.", shock_at)

    def _set_up(self, command: Command) -> Setup:
        keyword, options, _, at = command
        if self._periods is None:
            raise Fault(f"{keyword} needs the number of periods: add the option periods=N.", at)
        if self._initial and self._history is not None:
            raise Fault("A simulation cannot use both histval and endval.", at)
        for shock, _, shock_at in self.shocks.entries:
            if shock.last > self._periods:
                horizon = f"the simulation has only {self._periods} periods"
                raise Fault(f"This shock reaches period {shock.last}, but {horizon}.", shock_at)
        if self._closed_form.exists:  # Dynare applies it here even without `steady`.
            self._solve_steady_state()
        initial = self._initial or self.state()
        if "endval_steady" in options or "expectation_errors" in keyword:
            self._solve_steady_state()
        return self._freeze(initial, self._history)

    def set_up_at_rest(self) -> None:
        """The set-up of a file that has none: from steady state to steady state."""
        if self._setup:
            return
        initial = self._initial
        if initial:
            terminal = self.state()
            self._restore(initial)
            self._solve_steady_state()
            initial = self.state()
            self._restore(terminal)
        self._solve_steady_state()
        if self._history:
            self._source.warnings.append(
                f"{self._source.file}: histval is ignored, as no perfect-foresight command uses it."
            )
        self._setup = self._freeze(initial or self.state(), None)

    def _restore(self, state: State) -> None:
        self.workspace.variables, self.workspace.exogenous = map(list, state)

    def _freeze(self, initial: State, history: History | None) -> Setup:
        terminal = self.state()
        shocks = resolve(self._graph, self.shocks.entries, initial.exogenous, terminal.exogenous)
        return Setup(initial, terminal, history, shocks, tuple(self.shocks.entries), self._periods)

    def _follow_homotopy(self) -> None:
        """A homotopy leaves its parameters and exogenous series at their end points."""
        for (name, _, at, _), node in (
            self._homotopy if _uses_homotopy(self.options.of("steady")) else ()
        ):
            kind, position, _ = self.workspace.symbols.require(name, at, PARAM, EXOGENOUS)
            if kind == PARAM:
                self.workspace.assign_param(name, node, at)
            else:
                self.workspace.exogenous[position] = node

    def _solve_steady_state(self) -> None:
        self._run_closed_form_params()
        workspace = self.workspace
        if self._closed_form.exists and "nocheck" in self.options.of("steady"):
            # The block's values stand as they are, whether or not they solve the model.
            formulas = self._closed_form.variables
            values = self._graph.substitute(list(formulas.values()), self._present_value)
            for position, node in zip(formulas, values, strict=True):
                workspace.variables[position] = node
            return
        moment = self.moment()
        if moment.rest.guess == moment.state.variables:
            workspace.requests.append(moment.rest)
            workspace.solvers.append(partial(self._solve, workspace, moment))
            workspace.variables = list(self._solution(len(workspace.requests) - 1))

    def _rest_request(self) -> SteadyRequest:
        """The solve that gave the present values, if they are still the steady state."""
        workspace, (variables, exogenous) = self.workspace, self.state()
        params = tuple(map(workspace.param, range(len(workspace.params))))
        for number in range(len(workspace.requests))[-2:]:
            request = workspace.requests[number]
            same_inputs = (request.params, request.exogenous) == (params, exogenous)
            if same_inputs and variables == self._solution(number):
                return request
        return SteadyRequest(params, exogenous, variables)

    def _solution(self, number: int) -> Nodes:
        count = len(self.workspace.variables)
        return tuple(self._graph.leaf(SOLVED, position, number) for position in range(count))

    def _run_closed_form_params(self) -> None:
        for name, at, formula in self._closed_form.params:
            [node] = self._graph.substitute([formula], self._present_value)
            self.workspace.assign_param(name, node, at, recurs=True)

    def _present_value(self, leaf: Leaf) -> Node:
        if leaf.kind == EXOGENOUS:
            return self.workspace.exogenous[leaf.position]
        return self.workspace.param(leaf.position)


def _uses_homotopy(options: Options) -> bool:
    return "homotopy_mode" in options and options["homotopy_mode"].integer(0, 3) > 0
