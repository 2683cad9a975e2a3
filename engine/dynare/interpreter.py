"""Running a file's statements in order, on symbolic values, up to its first simulation."""

from collections.abc import Sequence
from typing import NamedTuple

from macrodiff.dynare import keywords
from macrodiff.dynare.closed_form import ClosedForm
from macrodiff.dynare.estimated import BLOCKS, EstimatedParams
from macrodiff.dynare.matlab import MatlabReader, assigned_param
from macrodiff.dynare.shocks import Entry, Shocks
from macrodiff.dynare.source import Fault, Source
from macrodiff.dynare.statements import (
    Assignment,
    Command,
    Matlab,
    Option,
    Options,
    ShocksBlock,
    Statement,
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
    Shock,
    SteadyRequest,
)

History = dict[tuple[str, int, int], Node]


class State(NamedTuple):
    variables: Nodes
    exogenous: Nodes


class Setup(NamedTuple):
    """What perfect_foresight_setup freezes. `history` is None without a histval block."""

    initial: State
    terminal: State
    history: History | None
    shocks: tuple[Shock, ...]
    entries: tuple[Entry, ...]
    periods: int | None


def commands(statements: Sequence[Statement], names: frozenset[str]) -> list[Command]:
    return [x for x in statements if isinstance(x, Command) and x.keyword in names]


def statements_in_force(statements: Sequence[Statement]) -> Sequence[Statement]:
    """Those up to the first perfect-foresight solve, or else the first other computation."""
    for names in (keywords.SOLVERS, keywords.COMPUTING):
        if found := commands(statements, names):
            return [statement for statement in statements if statement.at <= found[0].at]
    return statements


class Interpreter:
    def __init__(
        self, workspace: Workspace, closed_form: ClosedForm, source: Source, uses: dict[str, int]
    ) -> None:
        """`uses` tells where the equations or the closed form first use each parameter."""
        self._workspace, self._graph = workspace, workspace.graph
        self._closed_form, self._source, self._uses = closed_form, source, uses
        self._initial: State | None = None  # Set aside by endval.
        self._history: History | None = None
        self._homotopy: list[tuple[Assignment, Node]] = []
        self._periods: int | None = None
        self._setup: Setup | None = None
        self.matlab = MatlabReader(workspace)
        self.shocks = Shocks(workspace)
        self.estimated = EstimatedParams(workspace)
        self.requests: list[SteadyRequest] = []
        # As in Dynare, options stay in force for later commands.
        self.steady_options: Options = {}
        self.path_options: Options = {}

    def run(self, statements: Sequence[Statement]) -> Setup:
        self._workspace.effective = self._last_assignments(statements)
        for statement in statements:
            if isinstance(statement, Matlab):
                self.matlab.run(statement)
            elif isinstance(statement, Command):
                self._command(statement, is_last=statement is statements[-1])
            elif isinstance(statement, Assignment):
                self.matlab.require_unconditional()
                name, value, at, _ = statement
                node = self._workspace.assign_param(name, self._workspace.evaluate(value), at)
                self._workspace.matlab[name] = node
            elif isinstance(statement, ValueBlock | ShocksBlock):
                self._block(statement)
        self.matlab.require_unconditional()
        return self._setup or self._set_up_at_rest()

    def params(self) -> Nodes:
        names = self._workspace.symbols.names[PARAM]
        return tuple(self._workspace.param(i, self._uses.get(x, 0)) for i, x in enumerate(names))

    def state(self) -> State:
        return State(tuple(self._workspace.variables), tuple(self._workspace.exogenous))

    def _last_assignments(self, statements: Sequence[Statement]) -> dict[str, int]:
        last: dict[str, int] = {}
        closed_form = {entry.name: entry.at for entry, _ in self._closed_form.params}
        homotopy: dict[str, int] = {}
        options: Options = {}
        is_set_up = False
        for statement in statements:
            match statement:
                case Assignment(name=name):
                    last[name] = statement.at
                case Matlab() if param := assigned_param(statement):
                    last[param] = statement.at
                case ValueBlock(keyword="homotopy_setup"):
                    homotopy = {entry.name: entry.at for entry in statement.assignments}
                case Command(keyword="steady"):
                    options |= statement.options
                    last |= (homotopy if _uses_homotopy(options) else {}) | closed_form
                case Command(keyword=keyword) if keyword in keywords.SETUPS or keyword == "simul":
                    last |= closed_form
                    is_set_up = True
        return last if is_set_up else last | closed_form

    def _block(self, block: ValueBlock | ShocksBlock) -> None:
        if block.keyword == "steady_state_model":
            return
        self.matlab.require_unconditional()
        if self._setup:
            message = (
                f"This {block.keyword} block takes effect only at a later perfect_foresight_setup."
            )
            self._source.warn(message, block.at)
        if isinstance(block, ShocksBlock):
            self.shocks.read(block)
            return
        workspace, options = self._workspace, dict(block.options)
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

    def _command(self, command: Command, is_last: bool) -> None:
        keyword, options, _, at = command
        if keyword == "resid":
            self._run_closed_form_params()
        if keyword in BLOCKS:
            self.estimated.read(command, may_assign=True)
        if keyword == "unit_root_vars" or (is_last and "diffuse_filter" in options):
            self.steady_options["nocheck"] = Option("nocheck", (), at)
        if keyword in keywords.PASSIVE_COMMANDS | keywords.PASSIVE_BLOCKS | {"model_options"}:
            return
        self.matlab.require_unconditional()
        if keyword in keywords.UNSUPPORTED_FOR_STATE:
            raise Fault(f"{keyword} is not supported.", at)
        if keyword == "steady":
            check_options(keyword, options, keywords.STEADY_OPTIONS)
            self.steady_options |= options
            self._follow_homotopy()
            self._solve_steady_state()
        elif keyword in keywords.COMPUTING and is_last:
            self.path_options |= {name: options[name] for name in options if name == "lmmcp"}
        elif keyword in keywords.COMPUTING:
            if keyword != "stoch_simul" or "loglinear" in options:
                raise Fault(
                    f"This {keyword} changes the state that the perfect-foresight simulation "
                    "starts from, which is not supported. Move it after the simulation.",
                    at,
                )
            self._run_closed_form_params()
            if "periods" in options:
                self._periods = options["periods"].integer(0, MAX_PERIODS) or None
        else:
            self._path_command(command)

    def _path_command(self, command: Command) -> None:
        keyword, options, _, at = command
        check_options(keyword, options, keywords.PATH_OPTIONS)
        self.path_options |= options
        if "periods" in options:
            self._periods = options["periods"].integer(1, MAX_PERIODS)
        if keyword in keywords.SETUPS or keyword == "simul":
            self._setup = self._set_up(command)
        if keyword not in keywords.SOLVERS:
            return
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

    def _set_up_at_rest(self) -> Setup:
        """The set-up of a file that has none: from steady state to steady state."""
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
        return self._freeze(initial or self.state(), None)

    def _restore(self, state: State) -> None:
        self._workspace.variables, self._workspace.exogenous = map(list, state)

    def _freeze(self, initial: State, history: History | None) -> Setup:
        terminal = self.state()
        shocks = self.shocks.resolve(initial.exogenous, terminal.exogenous)
        return Setup(initial, terminal, history, shocks, tuple(self.shocks.entries), self._periods)

    def _follow_homotopy(self) -> None:
        """A homotopy leaves its parameters and exogenous series at their end points."""
        for (name, _, at, _), node in self._homotopy if _uses_homotopy(self.steady_options) else ():
            kind, position, _ = self._workspace.symbols.require(name, at, PARAM, EXOGENOUS)
            if kind == PARAM:
                self._workspace.assign_param(name, node, at)
            else:
                self._workspace.exogenous[position] = node

    def _solve_steady_state(self) -> None:
        self._run_closed_form_params()
        variables, exogenous = self.state()
        if self._closed_form.exists and "nocheck" in self.steady_options:
            # The block's values stand as they are, whether or not they solve the model.
            formulas = self._closed_form.variables
            values = self._graph.substitute(list(formulas.values()), self._present_value)
            for position, node in zip(formulas, values, strict=True):
                self._workspace.variables[position] = node
            return
        params = self.params()
        for number, request in enumerate(self.requests[-2:], max(len(self.requests) - 2, 0)):
            same_inputs = (request.params, request.exogenous) == (params, exogenous)
            if same_inputs and variables == self._solution(number):
                return
        self.requests.append(SteadyRequest(params, exogenous, variables))
        self._workspace.variables = list(self._solution(len(self.requests) - 1))

    def _solution(self, number: int) -> Nodes:
        count = len(self._workspace.variables)
        return tuple(self._graph.leaf(SOLVED, position, number) for position in range(count))

    def _run_closed_form_params(self) -> None:
        for (name, _, at, _), formula in self._closed_form.params:
            [node] = self._graph.substitute([formula], self._present_value)
            self._workspace.assign_param(name, node, at)

    def _present_value(self, leaf: Leaf) -> Node:
        if leaf.kind == EXOGENOUS:
            return self._workspace.exogenous[leaf.position]
        name = self._workspace.symbols.names[PARAM][leaf.position]
        return self._workspace.param(leaf.position, self._uses.get(name, 0))


def _uses_homotopy(options: Options) -> bool:
    return "homotopy_mode" in options and options["homotopy_mode"].integer(0, 3) > 0
