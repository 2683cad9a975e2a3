"""Tokens of the .mod language. They are read a statement at a time, as MATLAB may lie between."""

import re
from typing import NamedTuple

from macrodiff.dynare.limits import MAX_NESTING
from macrodiff.dynare.source import Fault

NAME, NUMBER, STRING, TEX, SYMBOL, END = "name", "number", "string", "tex", "symbol", "end"

NUMBER_PATTERN = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
_BLANK_PATTERN = r"(?:\s+|(?://|%)[^\n]*|/\*.*?\*/)*+"
_FLAGS = re.ASCII | re.DOTALL
_BLANK = re.compile(_BLANK_PATTERN, _FLAGS)
_TOKEN = re.compile(
    rf"""{_BLANK_PATTERN}(?:(?P<name>(?!_\|_)[A-Za-z_]\w*)|(?P<number>{NUMBER_PATTERN})
    |(?P<end>;|\Z)|(?P<string>'[^'\n]*'|"[^"\n]*")|(?P<tex>\$[^$]*\$)
    |(?P<symbol>[<>=!]=|/\*|_\|_|.))""",
    _FLAGS | re.VERBOSE,
)


class Token(NamedTuple):
    kind: str
    text: str
    at: int


def number(text: str) -> float:
    return float(text.lower().replace("d", "e"))


class Tokens:
    """A cursor over tokens. The last has kind END, and the cursor never passes it."""

    def __init__(self, tokens: list[Token]) -> None:
        self.tokens = tokens
        self.next = tokens[0]
        self._index = self._depth = 0

    def peek(self, ahead: int) -> Token:
        return self.tokens[min(self._index + ahead, len(self.tokens) - 1)]

    def take(self) -> Token:
        token = self.next
        if token.kind != END:
            self._index += 1
            self.next = self.tokens[self._index]
        return token

    def accept(self, text: str) -> bool:
        """Take the next token if it is this symbol, or this keyword in either case."""
        found = self.next.text.lower() == text
        if found:
            self.take()
        return found

    def expect(self, text: str) -> Token:
        if self.next.text.lower() != text:
            raise self.unexpected(repr(text))
        return self.take()

    def name(self) -> Token:
        if self.next.kind != NAME:
            raise self.unexpected("a name")
        return self.take()

    def integer(self) -> int:
        sign = -1 if self.next.text == "-" else 1
        if self.next.text in ("+", "-"):
            self.take()
        if self.next.kind != NUMBER or not self.next.text.isdigit():
            raise self.unexpected("a whole number")
        if len(self.next.text) > 18:
            raise Fault("This number is too large.", self.next.at)
        return sign * int(self.take().text)

    def unexpected(self, wanted: str) -> Fault:
        text = self.next.text
        found = repr(text[:40]) if text else "nothing more"
        if len(text) == 1 and not text.isascii():
            found += f" (U+{ord(text):04X}, which is not ASCII)"
        message = f"Syntax error: expected {wanted} but found {found}."
        before = self.tokens[max(self._index - 1, 0)]
        if self._index and before.text == text == "*":
            message += " A power is written ^."
        elif before.kind == NAME and text == "[" and self.peek(1).text in ("-", "+", "1"):
            message += f" A lag is written {before.text}(-1), and a lead {before.text}(+1)."
        return Fault(message, self.next.at)

    def descend(self) -> None:
        self._depth += 1
        if self._depth > MAX_NESTING:
            message = f"The expression is nested over the limit of {MAX_NESTING} deep."
            raise Fault(message, self.next.at)

    def ascend(self) -> None:
        self._depth -= 1


class Scanner:
    """A position in the text. Token offsets count from `origin`."""

    def __init__(self, text: str, origin: int = 0) -> None:
        self.text = text
        self.at = 0
        self._origin = origin

    def skip_blank(self) -> bool:
        """Pass spaces and comments, and tell whether any text is left."""
        blank = _BLANK.match(self.text, self.at)
        self.at = blank.end() if blank else self.at
        return self.at < len(self.text)

    def statement(self) -> Tokens:
        """The tokens up to and including the next semicolon."""
        tokens = []
        for match in _TOKEN.finditer(self.text, self.at):
            kind = match.lastgroup or END
            token = Token(kind, match[kind], match.start(kind) + self._origin)
            tokens.append(token)
            if kind == END:
                self.at = match.end()
                break
            if token.text == "/*":
                raise Fault("This comment is never closed with '*/'.", token.at)
        return Tokens(tokens)
