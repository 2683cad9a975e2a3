"""The options of commands. As in Dynare, they stay in force for later commands."""

from typing import Any

from macrodiff.dynare import keywords
from macrodiff.dynare.lexer import NUMBER, STRING, SYMBOL, Token, number
from macrodiff.dynare.statements import Option, Options

_FAMILIES = dict.fromkeys(keywords.SETUPS | keywords.SOLVERS, "simul")
_ROOTS = frozenset({"qz_criterium", "qz_zero_threshold"})
_SHARED = keywords.STOCHASTIC_OPTIONS | {"lmmcp"}
_READS = {
    **dict.fromkeys(keywords.STOCHASTIC, keywords.STOCHASTIC_OPTIONS),
    "check": _ROOTS,
    "estimation": _ROOTS | {"loglinear"},
    "forecast": frozenset({"periods", "order", "loglinear"}),
    "simul": frozenset({"periods", "lmmcp"}),
    "periods": frozenset({"periods"}),
    "extended_path": frozenset({"lmmcp"}),
}
"""The options that each command shares with others."""
_LONGEST_RANGE = 100_000
_OPPOSITES = {"print": "noprint", "noprint": "print", "graph": "nograph", "nograph": "graph"}


class OptionsInForce:
    def __init__(self) -> None:
        self._shared: Options = {}
        self._own: dict[str, Options] = {}

    def of(self, keyword: str) -> Options:
        family = _FAMILIES.get(keyword, keyword)
        shared = {k: x for k, x in self._shared.items() if k in _READS.get(family, ())}
        return shared | self._own.get(family, {})

    def give(self, keyword: str, options: Options, at: int) -> None:
        family = _FAMILIES.get(keyword, keyword)
        own, reads = self._own.setdefault(family, {}), _READS.get(family, frozenset())
        if (
            keyword == "estimation"
        ):  # It leaves its order, which is 1 by default, to later commands.
            own.pop("order", None)
            self._shared["order"] = numeric_option("order", 1, at)
        for name, option in options.items():
            for held in (own, self._shared):
                held.pop(_OPPOSITES.get(name, ""), None)
            if name in reads or (name in _SHARED and keyword == "estimation"):
                self._shared[name] = option
            if name not in reads:
                own[name] = option

    def withdraw(self, name: str) -> None:
        self._shared.pop(name, None)


def numeric_option(name: str, value: float, at: int) -> Option:
    text = str(int(abs(value))) if float(value).is_integer() else repr(abs(value))
    sign = [Token(SYMBOL, "-", at)] * (value < 0)
    return Option(name, (*sign, Token(NUMBER, text, at)), at)


def plain(option: Option) -> Any:
    """True for a flag, a list for what is in brackets, and else a number or a string."""
    tokens = option.value
    if not tokens:
        return True
    if tokens[0].text not in ("(", "["):
        items = _items(tokens)
        if len(items) == 1:
            return items[0]
        is_range = any(token.text == ":" for token in tokens) and tokens[0].kind == NUMBER
        return items if is_range else "".join(token.text for token in tokens)
    return _items(tokens[1:-1])


def _items(tokens: tuple[Token, ...]) -> list[Any]:
    items: list[Any] = []
    before = ""
    for kind, text, _ in tokens:
        if kind == NUMBER:
            value = int(text) if text.isdigit() and len(text) < 19 else number(text)
            value = -value if before == "-" else value
            is_range = before == ":" and items and {type(items[-1]), type(value)} == {int}
            if is_range and len(items) + value - items[-1] > _LONGEST_RANGE:
                items[-1] = f"{items[-1]}:{value}"
            elif is_range:
                items += range(items.pop(), int(value) + 1)
            else:
                items.append(value)
        elif text not in (",", ":", "-", "+"):
            items.append(text[1:-1] if kind == STRING else text)
        before = text
    return items
