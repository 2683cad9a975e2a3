"""The shocks and mshocks blocks."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from macrodiff.dynare.expressions import Expression
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import ShockMoment, ShockPath, ShocksBlock, check_options
from macrodiff.dynare.workspace import Workspace
from macrodiff.graph.expressions import ZERO, Graph, Node
from macrodiff.model.blueprint import EXOGENOUS, MAX_PERIODS, VARIABLE, Shock

_OPTIONS = {
    "shocks": ("overwrite", "learnt_in"),
    "mshocks": ("overwrite", "learnt_in", "relative_to_initval"),
}


class Entry(NamedTuple):
    """A shock as written. `action` tells how its value combines with the series.

    "values" replaces it, "add" and "multiply" change what earlier shocks left, and "initial" and
    "terminal" scale the level in that state.
    """

    shock: Shock
    action: str
    at: int


class Shocks:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._graph = workspace, workspace.graph
        self.entries: list[Entry] = []
        self.covariance: dict[tuple[int, int], Node] = {}
        self.measurement_errors: dict[tuple[int, int], Node] = {}
        self.correlations: dict[tuple[str, int, int], Node] = {}

    def read(self, block: ShocksBlock) -> None:
        keyword, options, paths, moments, _ = block
        check_options(keyword, options, _OPTIONS[keyword])
        known_from = options["learnt_in"].integer(1, MAX_PERIODS) if "learnt_in" in options else 1
        if moments and (keyword == "mshocks" or known_from > 1):
            raise Fault("This block takes only periods and values.", moments[0].names[0].at)
        if "overwrite" in options:
            self.entries = [x for x in self.entries if x.shock.known_from != known_from]
            if keyword == "shocks" and known_from == 1:
                self.covariance, self.measurement_errors, self.correlations = {}, {}, {}
        seen = set()
        for path in paths:
            if path.name.text in seen:
                raise Fault(f"{path.name.text!r} appears twice in this block.", path.name.at)
            seen.add(path.name.text)
            self._read_path(path, _action(block, path, known_from), known_from)
        # Correlations use the block's variances, wherever those stand in it.
        for moment in sorted(moments, key=lambda moment: moment.kind == "corr"):
            self._read_moment(moment)

    def assign(self, values: Mapping[str, Node], at: int) -> None:
        """Set entries such as `stderr e` and `corr a, b`. Other correlations stay as they are."""
        held = dict(self.correlations)
        for name, value in values.items():
            kind, *names = name.replace(",", " ").split()
            symbols = [self._workspace.symbols.require(x, at, EXOGENOUS, VARIABLE) for x in names]
            column, row = sorted((symbols[0].position, symbols[-1].position))
            if kind == "corr":
                held[symbols[0].kind, row, column] = value
            else:
                self.set_moment("stderr", (symbols[0].kind, row, column), value)
        for key, value in held.items():
            self.set_moment("corr", key, value)

    def _read_path(self, path: ShockPath, action: str, known_from: int) -> None:
        _, name, at = path.name
        position = self._workspace.symbols.require(name, at, EXOGENOUS).position
        for (first, last), expression in zip(path.ranges, path.values, strict=True):
            if last > MAX_PERIODS:
                raise Fault(f"Period {last} is over the limit of {MAX_PERIODS:,}.", at)
            if known_from > max(first, 1):
                raise Fault(f"A shock in period {first} cannot be learnt in a later period.", at)
            for start, end, value in self._values(expression, first, last):
                self.entries.append(
                    Entry(Shock(position, start, end, value, known_from), action, at)
                )

    def _values(self, expression: Expression, first: int, last: int) -> list[tuple[int, int, Node]]:
        """One value for the whole range, or one for each period from a MATLAB vector."""
        vector = self._workspace.evaluate_each(expression)
        if len(vector) == 1:
            return [(first, last, vector[0])]
        if len(vector) != last - first + 1:
            counts = f"{len(vector)} values for {last - first + 1} periods"
            raise Fault(f"This vector has {counts}.", expression[0].at)
        return [(period, period, value) for period, value in enumerate(vector, first)]

    def _read_moment(self, moment: ShockMoment) -> None:
        require = self._workspace.symbols.require
        symbols = [require(name, at, EXOGENOUS, VARIABLE) for _, name, at in moment.names]
        value = self._workspace.evaluate(moment.value)
        if symbols[0].kind != symbols[1].kind:
            raise Fault("A shock cannot be correlated with a variable.", moment.names[0].at)
        for _, name, at in moment.names:
            if name in self._workspace.symbols.deterministic:
                raise Fault(f"{name!r} is declared with varexo_det, so it has no variance.", at)
        column, row = sorted(symbol.position for symbol in symbols)
        self.set_moment(moment.kind, (symbols[0].kind, row, column), value)

    def set_moment(self, form: str, key: tuple[str, int, int], value: Node) -> None:
        (kind, row, column), apply = key, self._graph.apply
        covariance = self.measurement_errors if kind == VARIABLE else self.covariance
        self.correlations.pop(key, None)
        if form == "stderr":
            value = apply("mul", value, value)
        elif form == "corr":
            self.correlations[key] = value
            variances = [covariance.get((i, i), ZERO) for i in (row, column)]
            value = apply("mul", value, apply("sqrt", apply("mul", *variances)))
        covariance[row, column] = value


def resolve(
    graph: Graph, entries: Iterable[Entry], initial: Sequence[Node], terminal: Sequence[Node]
) -> tuple[Shock, ...]:
    """The shocks from period 1 on, in levels, given the exogenous values of the two states."""
    levels = [_Steps(level) for level in terminal]
    shocks = []
    for shock, action, _ in sorted(entries, key=lambda entry: entry.shock.known_from):
        position, first, last = shock.position, max(shock.first, 1), shock.last
        if last < first:
            continue
        steps = levels[position]
        if action in ("add", "multiply"):
            operation = "add" if action == "add" else "mul"
            pieces = [
                (start, end, graph.apply(operation, level, shock.value))
                for start, end, level in steps.between(first, last)
            ]
        elif action == "values":
            pieces = [(first, last, shock.value)]
        else:
            level = (initial if action == "initial" else terminal)[position]
            pieces = [(first, last, graph.apply("mul", level, shock.value))]
        for start, end, value in pieces:
            steps.set(start, end, value)
            shocks.append(Shock(position, start, end, value, shock.known_from))
    return tuple(shocks)


def _action(block: ShocksBlock, path: ShockPath, known_from: int) -> str:
    if path.action != "values" and (block.keyword == "mshocks" or "learnt_in" not in block.options):
        raise Fault(f"{path.action!r} belongs in a shocks(learnt_in=...) block.", path.name.at)
    if block.keyword == "shocks":
        return path.action
    if "relative_to_initval" in block.options:
        return "initial"
    return "terminal" if known_from > 1 else "multiply"


class _Steps:
    """A series that is constant between breaks, from period 1 on."""

    def __init__(self, level: Node) -> None:
        self._starts, self._levels = [1], [level]

    def between(self, first: int, last: int) -> Iterator[tuple[int, int, Node]]:
        for i in range(self._split(first), self._split(last + 1)):
            yield self._starts[i], self._starts[i + 1] - 1, self._levels[i]

    def set(self, first: int, last: int, level: Node) -> None:
        span = slice(self._split(first), self._split(last + 1))
        self._starts[span], self._levels[span] = [first], [level]

    def _split(self, period: int) -> int:
        """The index of the piece that starts at `period`, after making sure that there is one."""
        i = bisect_right(self._starts, period)
        if self._starts[i - 1] == period:
            return i - 1
        self._starts.insert(i, period)
        self._levels.insert(i, self._levels[i - 1])
        return i
