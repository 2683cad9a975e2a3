"""Running a file's statements in order, on symbolic values."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from macrodiff.dynare import keywords, series_files
from macrodiff.dynare.boundaries import Boundaries
from macrodiff.dynare.data_files import find_data, load_values, read_table
from macrodiff.dynare.estimated import BLOCKS, EstimatedParams
from macrodiff.dynare.matlab import MatlabReader
from macrodiff.dynare.matlab_bridge import native_nodes
from macrodiff.dynare.matlab_flow import nested
from macrodiff.dynare.matlab_state import DynareState
from macrodiff.dynare.matlab_values import column_of
from macrodiff.dynare.moment import Moment
from macrodiff.dynare.options import OptionsInForce, plain
from macrodiff.dynare.resting import Resting, Solver
from macrodiff.dynare.shocks import Shocks
from macrodiff.dynare.simple_rule import SimpleRule
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import (
    Assignment,
    Command,
    Matlab,
    Option,
    ShocksBlock,
    ValueBlock,
    check_options,
)
from macrodiff.dynare.workspace import Workspace
from macrodiff.graph.expressions import Node

_PATH_COMMANDS = keywords.SETUPS | keywords.SOLVERS


class Interpreter:
    def __init__(self, workspace: Workspace, solve: Solver) -> None:
        self.workspace, self.contents = workspace, workspace.contents
        self.at = 0
        """Where the statement that was run last stands."""
        self._assigned: set[str] = set()
        self._forgotten: set[str] = set()
        self.options = OptionsInForce()
        self.shocks = Shocks(workspace)
        self.estimated = EstimatedParams(workspace)
        self.rule = SimpleRule(workspace)
        self._resting = Resting(workspace, self.options, solve)
        self.ends = Boundaries(workspace, self.options, self.shocks, self._resting)
        self.matlab = matlab = MatlabReader(workspace)
        state = DynareState(matlab, self.shocks, self.options, self.ends)
        matlab.write_state, workspace.native = state.write, partial(native_nodes, matlab.evaluator)
        matlab.variables.update(state.records)

    def run(self, until: int | None = None) -> Iterator[Command]:
        """Stops at each command that computes or reports, with all in place for it.

        What starts after offset `until` is not run, unless it is in a block that starts earlier.
        """
        items = nested(self.contents.statements)
        for statement in self.matlab.flow.run([x for x in items if until is None or x.at <= until]):
            self.at = statement.at
            if isinstance(statement, Matlab):
                self.matlab.run(statement)
            elif isinstance(statement, Command):
                self._command(statement)
                if statement.keyword not in keywords.SETTINGS:
                    self._resting.check_balance(statement.at)
                    self._assigned.clear()
                    yield statement
                    self._forget_results(statement)
            elif isinstance(statement, Assignment):
                self._assign(statement)
            elif isinstance(statement, ValueBlock | ShocksBlock):
                self._block(statement)

    def moment(self, keyword: str) -> Moment:
        """How things stand, for a command of this kind."""
        solves_paths = keyword in _PATH_COMMANDS | {"extended_path"}
        return Moment(
            self.at,
            self._resting.request(),
            self.workspace.state(),
            self.options.of("steady"),
            self.options.of(keyword) if solves_paths else {},
            self.ends.history,
            self.ends.setup,
            tuple(self.shocks.entries),
            dict(self.shocks.covariance),
        )

    def assign(self, values: Mapping[str, Node]) -> None:
        """Set parameters, and entries such as `stderr e`, to the results of a command."""
        self.shocks.assign({name: x for name, x in values.items() if " " in name}, self.at)
        for name in (name for name in values if " " not in name):
            self.workspace.fixed.pop(name, None)
            self.workspace.assign_param(name, values[name], self.at)
        self._assigned.update(values)
        self._forgotten.difference_update(values)

    def _assign(self, assignment: Assignment) -> None:
        name, value, at = assignment[:3]
        node = self.matlab.set_param(name, lambda: self.workspace.evaluate(value), at)
        self.matlab.variables[name] = column_of([node])  # Dynare leaves a copy with MATLAB.

    def _block(self, block: ValueBlock | ShocksBlock) -> None:
        if block.keyword == "steady_state_model":
            return
        self.matlab.require_certain()
        if self.ends.awaits_solver:
            later = "takes effect only at a later perfect_foresight_setup"
            self.contents.source.warn(f"This {block.keyword} block {later}.", block.at)
        if isinstance(block, ShocksBlock):
            if "surprise" not in block.options or self.contents.occbin is None:
                self.shocks.read(block)
        elif block.keyword == "homotopy_setup":
            check_options(block.keyword, block.options, ())
            self._resting.read_homotopy(block)
        else:
            self.ends.read(block)

    def _command(self, command: Command) -> None:
        keyword, options, _, at = command
        if keyword not in keywords.PASSIVE_COMMANDS | keywords.PASSIVE_BLOCKS or keyword in BLOCKS:
            self.matlab.require_certain()
        self.options.give(keyword, options, at)
        if keyword == "unit_root_vars" or "diffuse_filter" in options:
            self.options.give("steady", {"nocheck": Option("nocheck", (), at)}, at)
        if keyword in ("initval_file", "histval_file") or (
            keyword in _PATH_COMMANDS and "datafile" in options
        ):
            self._read_series(command)
        if keyword in BLOCKS:
            self.estimated.read(command, may_assign=True)
        elif keyword in ("osr_params", "osr_params_bounds", "optim_weights"):
            self.rule.read(command)
        elif keyword == "save_params_and_steady_state":
            self.matlab.folder.written.add(Path(plain(options["file"])).stem)
        elif keyword == "load_params_and_steady_state":
            load_values(
                self.workspace,
                find_data(self.contents, options["file"], self.matlab.folder.written),
                at,
            )
            self._resting.set_auxiliaries()
        elif keyword in keywords.UNSUPPORTED_FOR_STATE:
            raise Fault(f"{keyword} is not supported.", at)
        elif keyword == "steady":
            check_options(keyword, options, keywords.STEADY_OPTIONS)
            self._resting.follow_homotopy()
            self._resting.solve()
        elif keyword in _PATH_COMMANDS:
            self.ends.command(command)
        elif keyword in keywords.COMPUTING | {"resid", "check"}:
            for entry in self.estimated.entries.values() if keyword == "estimation" else ():
                if (
                    entry.name in self._forgotten
                    and entry.start is not None
                    and not entry.calibrated
                ):
                    self.assign({entry.name: entry.start})
            self._resting.apply_closed_form()

    def _read_series(self, command: Command) -> None:
        keyword, options, _, at = command
        if keyword not in _PATH_COMMANDS:
            check_options(keyword, options, series_files.OPTIONS)
        option = options.get("datafile") or options.get("filename")
        if option is None or "expectation_errors" in keyword:
            raise Fault(f"{keyword} {'cannot take' if option else 'needs'} a datafile.", at)
        table = read_table(
            self.contents, find_data(self.contents, option, self.matlab.folder.written), {}, at
        )
        series = series_files.Series(self.workspace, table, options, at)
        if keyword == "histval_file":
            self.ends.history = series.history()
        else:
            self.ends.series = series

    def _forget_results(self, command: Command) -> None:
        """What a command would change is unknown, unless its results were assigned."""
        keyword, at = command.keyword, command.at
        names: Sequence[str] = self.rule.params if keyword == "osr" else []
        if keyword in keywords.FITTING:
            names = list(self.estimated.entries)
        for name in [name for name in names if name not in self._assigned]:
            message = f"This {keyword} changes {name!r}, but it has not been carried out."
            self.assign({name: self.workspace.unknown(message, at)})
            self._forgotten.add(name)
