"""Where a perfect-foresight path starts and ends: initval, endval, histval and the set-up."""

import numpy as np

from macrodiff.dynare import keywords
from macrodiff.dynare.experiment import past_values
from macrodiff.dynare.matlab_syntax import Unsupported
from macrodiff.dynare.matlab_values import check_shape
from macrodiff.dynare.moment import History, Setup
from macrodiff.dynare.options import OptionsInForce
from macrodiff.dynare.resting import Resting
from macrodiff.dynare.series_files import Series
from macrodiff.dynare.shocks import Entry, Shocks, resolve
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import Command, ValueBlock, check_options
from macrodiff.dynare.symbols import UNUSED
from macrodiff.dynare.workspace import State, Workspace
from macrodiff.graph.expressions import Node
from macrodiff.model.blueprint import EXOGENOUS, MAX_PERIODS, VARIABLE, Shock


class Boundaries:
    def __init__(
        self, workspace: Workspace, options: OptionsInForce, shocks: Shocks, resting: Resting
    ) -> None:
        self._workspace, self._contents = workspace, workspace.contents
        self._options, self._shocks, self._resting = options, shocks, resting
        self._initial: State | None = None  # Set aside by endval.
        self.series: Series | None = None
        self.history: History | None = None
        self.setup: Setup | None = None
        self.awaits_solver = False

    def read(self, block: ValueBlock) -> None:
        workspace, options = self._workspace, dict(block.options)
        learnt_in = options.pop("learnt_in", None) if block.keyword == "endval" else None
        if learnt_in and learnt_in.integer(1, MAX_PERIODS) > 1:
            raise Fault("endval(learnt_in=...) is not supported after period 1.", block.at)
        check_options(block.keyword, options, ("all_values_required",))
        if block.keyword == "endval":
            self._initial = workspace.state()
        history: History = {}
        for name, value, at, period, _ in block.assignments:
            symbol, node = workspace.symbols.find(name, at), workspace.evaluate(value)
            if symbol and symbol.kind == UNUSED:
                workspace.unused[name] = node
                continue
            kind, position, _ = workspace.symbols.require(name, at, VARIABLE, EXOGENOUS)
            if period > 0:
                raise Fault("histval sets period 0 and earlier ones only.", at)
            if block.keyword == "histval":
                history[kind, position, period] = node
            else:
                (workspace.variables if kind == VARIABLE else workspace.exogenous)[position] = node
        if block.keyword == "histval":
            self.history = history
        else:
            self._resting.set_auxiliaries()

    def command(self, command: Command) -> None:
        keyword, options, _, at = command
        check_options(keyword, options, keywords.PATH_OPTIONS)
        if keyword in keywords.SETUPS or keyword == "simul":
            self.setup, self.awaits_solver = self._set_up(command), True
        if keyword not in keywords.SOLVERS:
            return
        self.awaits_solver = False
        if self.setup is None:
            raise Fault(f"{keyword} needs {keyword.replace('solver', 'setup')} before it.", at)
        if self._periods() != self.setup.periods:
            raise Fault("The number of periods has changed since the set-up command.", at)
        if "endval_steady" in options and keyword != "simul":
            self._resting.solve()
            self.setup = self.setup._replace(terminal=self._workspace.state())
        for shock, _, shock_at in self.setup.entries:
            if shock.known_from > 1 and "expectation_errors" not in keyword:
                solver = "perfect_foresight_with_expectation_errors_solver"
                raise Fault(f"A shock that is learnt after period 1 needs {solver}.", shock_at)

    def set_up_at_rest(self, at: int) -> None:
        """The set-up of a file that has none by offset `at`: from steady state to steady state."""
        if self.setup:
            return
        workspace, initial = self._workspace, self._initial
        if initial:
            terminal = workspace.state()
            workspace.restore(initial)
            self._resting.solve()
            initial = workspace.state()
            workspace.restore(terminal)
        self._resting.solve()
        if self.history or self.series:
            source, what = self._contents.source, "histval" if self.history else "initval_file"
            message = f"{what} is ignored, as no perfect-foresight command uses it."
            source.warnings.append(f"{source.file}: {message}")
        option = self._options.of("simul").get("periods")
        periods = self._periods() if option and option.at <= at else None
        self.setup = self._frozen(initial or workspace.state(), workspace.state(), None, periods)

    def paths(self, kind: str) -> np.ndarray:
        """The nodes of Dynare's matrix of paths, with a row a name. The solver's are unknown."""
        setup, which = self.setup, int(kind == EXOGENOUS)
        if setup is None or setup.periods is None:
            raise Unsupported("no simulation has been set up")
        lag, lead = self._contents.equations.reach
        terminal, first = np.array(setup.terminal[which], np.int64), int(lag > 0)
        check_shape(len(terminal), setup.periods + 2)
        found = np.tile(terminal[:, None], first + setup.periods + (lead > 0))
        if kind == VARIABLE and (self.series or not self.awaits_solver):
            message = "This value comes from a simulation, which only Dynare's MATLAB code sees."
            found[:, first : first + setup.periods] = self._workspace.unknown(message, 0)
        for position in range(len(found) * first):
            found[position, 0] = setup.initial[which][position]
            if setup.history is not None:
                found[position, 0] = setup.history.get((kind, position, 0), 0)
        for shock in setup.shocks if kind == EXOGENOUS else ():
            found[shock.position, first + shock.first - 1 : first + shock.last] = shock.value
        return found

    def set_path(self, kind: str, position: int, column: int, node: Node, at: int) -> None:
        """Change one entry of `paths`. Those of variables within the horizon are only guesses."""
        setup = self.setup
        assert setup is not None and setup.periods is not None
        period = column + (self._contents.equations.reach[0] == 0)
        if kind == EXOGENOUS and 0 < period <= setup.periods:
            self.setup = setup._replace(
                shocks=(*setup.shocks, Shock(position, period, period, node))
            )
        elif kind == VARIABLE and period == 0:
            given = setup.history
            if given is None:
                keys = past_values(self._contents, {})
                given = {key: setup.initial[key[0] == EXOGENOUS][key[1]] for key in keys}
            self.setup = setup._replace(history=given | {(kind, position, 0): node})
        elif kind == VARIABLE and period > setup.periods:
            values = list(setup.terminal.variables)
            values[position] = node
            self.setup = setup._replace(terminal=setup.terminal._replace(variables=tuple(values)))

    def _periods(self) -> int | None:
        option = self._options.of("simul").get("periods")
        return (option.integer(0, MAX_PERIODS) or None) if option else None

    def _set_up(self, command: Command) -> Setup:
        keyword, options, _, at = command
        workspace, periods = self._workspace, self._periods()
        if periods is None:
            raise Fault(f"{keyword} needs the number of periods: add the option periods=N.", at)
        if self._initial and self.history is not None:
            raise Fault("A simulation cannot use both histval and endval.", at)
        for shock, _, shock_at in self._shocks.entries:
            if shock.last > periods:
                horizon = f"the simulation has only {periods} periods"
                raise Fault(f"This shock reaches period {shock.last}, but {horizon}.", shock_at)
        if self._contents.has_closed_form:  # Dynare applies it here even without `steady`.
            self._resting.solve()
        if self.series:
            return self._from_series(self.series, periods, at)
        initial = self._initial or workspace.state()
        if "endval_steady" in options or "expectation_errors" in keyword:
            self._resting.solve()
        return self._frozen(initial, workspace.state(), self.history, periods)

    def _from_series(self, series: Series, periods: int, at: int) -> Setup:
        lag, lead = self._contents.equations.reach
        series.require_periods(periods + lead, at)
        initial, terminal = series.state(0 if lag else 1), series.state(periods + (lead > 0))
        history = series.history() if self.history is None else self.history
        given = [Entry(shock, "values", at) for shock in series.shocks(periods, terminal.exogenous)]
        setup = self._frozen(initial, terminal, history, periods, given)
        return setup._replace(guess=series.guess(periods))

    def _frozen(
        self,
        initial: State,
        terminal: State,
        history: History | None,
        periods: int | None,
        before: list[Entry] | None = None,
    ) -> Setup:
        entries = (*(before or ()), *self._shocks.entries)
        shocks = resolve(self._workspace.graph, entries, initial.exogenous, terminal.exogenous)
        return Setup(initial, terminal, history, shocks, entries, periods)
