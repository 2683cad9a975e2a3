"""The series of initval_file and histval_file, dated so that the simulation starts in period 1."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from macrodiff.dynare.experiment import past_values
from macrodiff.dynare.moment import History
from macrodiff.dynare.options import plain
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import Option, Options
from macrodiff.dynare.workspace import State, Workspace
from macrodiff.errors import listing, suggestion
from macrodiff.graph.expressions import Leaf, Node
from macrodiff.model.blueprint import EXOGENOUS, MAX_PERIODS, PARAM, STEADY, VARIABLE, Nodes, Shock

OPTIONS = ("datafile", "filename", "first_obs", "first_simulation_period", "last_obs", "nobs")


class Series:
    """As in Dynare, the first rows are the history: one for each period of the longest lag."""

    def __init__(self, workspace: Workspace, table: Any, options: Options, at: int) -> None:
        self._workspace, self._at = workspace, at
        self._equations, symbols = workspace.contents.equations, workspace.symbols
        self._lag = self._equations.reach[0]
        self._names = {VARIABLE: symbols.declared, EXOGENOUS: symbols.names[EXOGENOUS]}
        if missing := [x for names in self._names.values() for x in names if x not in table]:
            raise Fault(
                f"The data file lacks {listing(missing)}.{suggestion(missing[0], table)}", at
            )
        table = table.iloc[self._rows(table.index, options)]
        self._labels = table.index
        self._values = {kind: table[names].to_numpy(float) for kind, names in self._names.items()}
        self.require_periods(0, at)

    def require_periods(self, periods: int, at: int) -> None:
        if len(self._labels) < self._lag + periods:
            needs = f"{self._lag} of history and {periods} after it are needed"
            raise Fault(f"The data file has {len(self._labels)} usable rows, but {needs}.", at)

    def state(self, period: int) -> State:
        counts = {VARIABLE: self._workspace.variables, EXOGENOUS: self._workspace.exogenous}
        return State(
            *(tuple(self._node(k, i, period) for i in range(len(x))) for k, x in counts.items())
        )

    def history(self) -> History:
        return {key: self._node(*key) for key in past_values(self._workspace.contents, {})}

    def shocks(self, periods: int, terminal: Nodes) -> Iterator[Shock]:
        last = periods + max(
            (x.shift for x in self._equations.leaves if x.kind == EXOGENOUS), default=0
        )
        for position, level in enumerate(terminal):
            for period in range(1, max(last, periods) + 1):
                if (node := self._node(EXOGENOUS, position, period)) != level:
                    yield Shock(position, period, period, node)

    def guess(self, periods: int) -> dict[str, np.ndarray]:
        paths = self._values[VARIABLE][self._lag : self._lag + periods].T
        return {
            k: x for k, x in zip(self._names[VARIABLE], paths, strict=True) if np.isfinite(x).all()
        }

    def _node(self, kind: str, position: int, period: int) -> Node:
        workspace, graph = self._workspace, self._workspace.graph
        if position >= len(self._names[kind]):

            def dated(leaf: Leaf) -> Node:
                if leaf.kind == PARAM:
                    return workspace.param(leaf.position)
                if leaf.kind == STEADY:
                    return workspace.variables[leaf.position]
                return self._node(leaf.kind, leaf.position, period + leaf.shift)

            definition = self._equations.definitions.get(position, graph.constant(0))
            return graph.substitute([definition], dated)[0]
        row = min(max(period + self._lag - 1, 0), len(self._labels) - 1)
        if np.isnan(value := self._values[kind][row, position]):
            name, label = self._names[kind][position], self._labels[row]
            return workspace.unknown(f"The data file has no value of {name} in {label}.", self._at)
        return graph.constant(value)

    def _rows(self, index: Any, options: Options) -> slice:
        def row(option: Option) -> int:
            labels, value = [str(label).upper() for label in index], plain(option)
            if isinstance(value, int):
                return option.integer(1, len(labels)) - 1
            if (date := str(value).upper().removesuffix("Y")) not in labels:
                raise Fault(f"The data file has no date {value}.", option.at)
            return labels.index(date)

        count = options["nobs"].integer(1, MAX_PERIODS) if "nobs" in options else None
        stop = row(options["last_obs"]) + 1 if "last_obs" in options else None
        starts = {stop - count} if stop and count else set()
        for name, back in (("first_obs", 0), ("first_simulation_period", self._lag)):
            starts |= {row(options[name]) - back} if name in options else set()
        if len(starts) > 1 or min(starts, default=0) < 0:
            lag = f"the longest lag is {self._lag}"
            raise Fault(f"The rows that these options choose do not fit: {lag}.", self._at)
        start = min(starts, default=0)
        return slice(start, start + count if count else stop)
