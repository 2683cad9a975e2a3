"""The declared names of a file."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from macrodiff.dynare.keywords import RAMSEY
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import (
    Assignment,
    Declaration,
    Equation,
    ModelBlock,
    Statement,
    commands,
    listed,
)
from macrodiff.errors import suggestion
from macrodiff.model.blueprint import EXOGENOUS, PARAM, VARIABLE

LOCAL, TREND, UNUSED = "local", "trend", "unused"
NOUNS = {
    VARIABLE: "a variable",
    EXOGENOUS: "an exogenous series",
    PARAM: "a parameter",
    LOCAL: "a model-local variable",
    TREND: "a trend",
    UNUSED: "a variable that no equation uses",
}
_KINDS = {
    "var": VARIABLE,
    "varexo": EXOGENOUS,
    "varexo_det": EXOGENOUS,
    "parameters": PARAM,
    "model_local_variable": LOCAL,
    "trend_var": TREND,
    "log_trend_var": TREND,
}


class Symbol(NamedTuple):
    kind: str
    position: int
    at: int


class Symbols:
    def __init__(self, statements: Sequence[Statement]) -> None:
        self.names: dict[str, list[str]] = {kind: [] for kind in NOUNS}
        self.predetermined: set[int] = set()
        self._symbols: dict[str, Symbol] = {}
        self.deterministic: list[str] = []
        self.tex_names: dict[str, str] = {}
        self._unused = _unused_variables(statements)
        for statement in statements:
            if isinstance(statement, Declaration):
                self._read(statement)
        self.declared = list(self.names[VARIABLE])
        """The variables without the auxiliary ones."""
        self.observed = {
            keyword: tuple(dict.fromkeys(x.text for x in listed(commands(statements, {keyword}))))
            for keyword in ("varobs", "varexobs")
        }

    def find(self, name: str, at: int) -> Symbol | None:
        """The symbol, if it is declared before offset `at`."""
        symbol = self._symbols.get(name)
        return symbol if symbol and symbol.at <= at else None

    def require(self, name: str, at: int, *kinds: str) -> Symbol:
        symbol = self.find(name, at)
        if symbol is None:
            raise self.unknown(name, at)
        if symbol.kind not in kinds:
            wanted = " or ".join(NOUNS[kind] for kind in kinds)
            raise Fault(f"{name!r} is {NOUNS[symbol.kind]}, but {wanted} is needed here.", at)
        return symbol

    def unknown(self, name: str, at: int, others: Iterable[str] = ()) -> Fault:
        if name in self._symbols:
            return Fault(f"{name!r} is used before it is declared.", at)
        return Fault(f"Unknown name {name!r}.{suggestion(name, [*self._symbols, *others])}", at)

    def add_auxiliary(self, name: str) -> int:
        while name in self._symbols:
            name += "_"
        self._declare(name, VARIABLE, 0)
        return self._symbols[name].position

    def _read(self, declaration: Declaration) -> None:
        for (_, name, at), tex in zip(declaration.names, declaration.tex_names, strict=True):
            if declaration.keyword == "predetermined_variables":
                if name not in self._unused:
                    self.predetermined.add(self.require(name, at, VARIABLE).position)
                continue
            kind = _KINDS[declaration.keyword]
            self._declare(name, UNUSED if kind == VARIABLE and name in self._unused else kind, at)
            self.tex_names.setdefault(name, tex)
            if declaration.keyword == "varexo_det" and name not in self.deterministic:
                self.deterministic.append(name)

    def _declare(self, name: str, kind: str, at: int) -> None:
        symbol = self._symbols.setdefault(name, Symbol(kind, len(self.names[kind]), at))
        if symbol.kind != kind:
            raise Fault(f"{name!r} is already declared as {NOUNS[symbol.kind]}.", at)
        if symbol.position == len(self.names[kind]):  # Dynare allows a repeated declaration.
            self.names[kind].append(name)


def _unused_variables(statements: Sequence[Statement]) -> set[str]:
    """Those in no equation, if the model has as many equations as the other variables."""
    declarations = [x for x in statements if isinstance(x, Declaration)]
    declared = {name.text for x in declarations if x.keyword == "var" for name in x.names}
    used = {
        token.text for x in declarations for option in x.options.values() for token in option.value
    }
    count = 0
    for entry in (entry for x in statements if isinstance(x, ModelBlock) for entry in x.entries):
        steps = entry.value if isinstance(entry, Assignment) else entry.left + (entry.right or [])
        used.update(step.detail for step in steps if step.kind in ("name", "call"))
        count += isinstance(entry, Equation) and not {"static", "bind"} & set(entry.tags)
    is_square = count == len(declared & used) > 0 and not commands(statements, RAMSEY)
    return declared - used if is_square else set()
