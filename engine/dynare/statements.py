"""The statements of a file, as written. Every `at` is an offset into the expanded text."""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from macrodiff.dynare.expressions import Expression, parse_expression
from macrodiff.dynare.lexer import END, NUMBER, STRING, Token, Tokens, number
from macrodiff.dynare.source import Fault
from macrodiff.errors import suggestion


class Option(NamedTuple):
    """An option or an equation tag. `value` holds the tokens after its `=`, if any."""

    name: str
    value: tuple[Token, ...]
    at: int

    def integer(self, least: int, most: int) -> int:
        tokens = Tokens([*self.value, Token(END, "", self.at)])
        value = tokens.integer()
        if tokens.next.kind != END or not least <= value <= most:
            raise Fault(f"{self.name} must be a whole number from {least} to {most:,}.", self.at)
        return value

    def positive(self) -> float:
        if [token.kind for token in self.value] != [NUMBER] or not number(self.value[0].text):
            raise Fault(f"{self.name} must be a positive number.", self.at)
        return number(self.value[0].text)

    def expression(self) -> Expression:
        tokens = Tokens([*self.value, Token(END, "", self.at)])
        expression = parse_expression(tokens)
        if tokens.next.kind != END:
            raise tokens.unexpected("an operator")
        return expression

    def string(self) -> Token:
        """The value without its quotes."""
        if [token.kind for token in self.value] != [STRING]:
            raise Fault(f"{self.name!r} needs a value in quotes.", self.at)
        return Token(STRING, self.value[0].text[1:-1], self.value[0].at + 1)


Options = dict[str, Option]


class Declaration(NamedTuple):
    """`tex_names` has an entry for each name, which may be empty."""

    keyword: str
    names: list[Token]
    tex_names: list[str]
    options: Options
    at: int


class Assignment(NamedTuple):
    """`name = value`. In histval it is `name(period) = value`. A homotopy may give a `start`."""

    name: str
    value: Expression
    at: int
    period: int = 0
    start: Expression | None = None


class Equation(NamedTuple):
    """`bounds` holds the sides, smallest first, of an inequality after a perpendicular sign."""

    left: Expression
    right: Expression | None
    tags: Options
    bounds: list[Expression] | None
    at: int


class ModelBlock(NamedTuple):
    """The assignments are those of model-local variables."""

    options: Options
    entries: list[Equation | Assignment]
    at: int


class ValueBlock(NamedTuple):
    """initval, endval, histval, steady_state_model or homotopy_setup."""

    keyword: str
    options: Options
    assignments: list[Assignment]
    at: int


class ShockPath(NamedTuple):
    """Values of a series over ranges of periods. `action` is "values", "add" or "multiply"."""

    name: Token
    ranges: list[tuple[int, int]]
    action: str
    values: list[Expression]


class ShockMoment(NamedTuple):
    """`kind` is "stderr", "corr" or "var" (a covariance, if the names differ)."""

    kind: str
    names: tuple[Token, Token]
    value: Expression


class ShocksBlock(NamedTuple):
    keyword: str
    options: Options
    paths: list[ShockPath]
    moments: list[ShockMoment]
    at: int


class Command(NamedTuple):
    """A command and the tokens after its options, or a block that the reader leaves unparsed."""

    keyword: str
    options: Options
    arguments: list[Token]
    at: int


class Matlab(NamedTuple):
    """One MATLAB statement, with its comments blanked out."""

    text: str
    at: int


Statement = Declaration | Assignment | ModelBlock | ValueBlock | ShocksBlock | Command | Matlab


def commands(statements: Iterable[Statement], names: Collection[str]) -> list[Command]:
    return [x for x in statements if isinstance(x, Command) and x.keyword in names]


def listed(found: Iterable[Command]) -> list[Token]:
    """The names after some commands."""
    return [token for command in found for token in command.arguments if token.text != ","]


def lines(block: Command) -> Iterator[Tokens]:
    """The lines of a block that the parser left as tokens."""
    line: list[Token] = []
    for token in block.arguments:
        line.append(token)
        if token.kind == END:
            yield Tokens(line)
            line = []


def check_options(keyword: str, options: Options, allowed: Collection[str]) -> None:
    """Refuse any option that is not known to be handled or harmless."""
    for name, _, at in options.values():
        if name not in allowed:
            hint = suggestion(name, sorted(allowed))
            hint = hint if "Did you mean" in hint else ""
            raise Fault(f"The option {name!r} of {keyword} is not supported.{hint}", at)
