"""Parsing MATLAB expressions into trees of tuples, each led by its kind.

("value", array or string)      ("name", name)          ("all",) for a bare colon
("chain", first, [(operator, operand), ...])            ("unary", operator, operand)
("range", start, [step,] stop)  ("rows", opener, rows)  ("access", base, [(kind, detail), ...])
    ("function", names, body)
"""

import functools
import re
from typing import Any

import numpy as np

from macrodiff.dynare.lexer import number
from macrodiff.dynare.limits import MAX_NESTING

Tree = tuple[Any, ...]

_NUMBER = r"(?:\d+(?:\.(?![*/\\^'])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
_OPERAND = re.compile(rf"""({_NUMBER})|([A-Za-z_]\w*)|('(?:[^'\n]|'')*+'|"[^"\n\\]*")""", re.ASCII)
_OPERATOR = re.compile(r"\|\||&&|[<>~!=]=|\.?[*/\\]|[-+|&<>:]")
_POWER = re.compile(r"\.?\^")
_FIELD = re.compile(r"\.([A-Za-z_]\w*)", re.ASCII)
_ANONYMOUS = re.compile(r"@\s*\(([\w\s,]*)\)", re.ASCII)
_SPACE = re.compile(r"[ \t]*")
_PLAIN_MATRIX = re.compile(
    rf"\[((?:[\s,;]*+[-+]?(?>{_NUMBER}|NaN|Inf)(?=[\s,;\]]))++)[\s,;]*\]", re.ASCII
)
_LEVELS = ("||", "&&", "|", "&", "< <= > >= == ~= !=", ":", "+ -", "* / \\ .* ./ .\\")
_PRECEDENCE = {symbol: i for i, level in enumerate(_LEVELS) for symbol in level.split()}


class Unsupported(Exception):
    """MATLAB that the reader cannot work out. The message says why."""


@functools.lru_cache(maxsize=1024)
def parse_start(text: str) -> tuple[Tree, int]:
    """The expression with which the text starts, and where it ends."""
    parser = _Parser(text)
    try:
        return parser.expression(), parser.at
    except RecursionError:  # The caller's own stack is deep.
        raise Unsupported("it is nested too deeply") from None


def parse_whole(text: str) -> Tree:
    tree, end = parse_start(text)
    if text[end:].strip():
        raise Unsupported(f"{text[end:].strip()[:20]!r} is not understood")
    return tree


class _Parser:
    def __init__(self, text: str) -> None:
        self._text, self.at = text, 0
        self._open: list[str] = []

    def expression(self, lowest: int = 0) -> Tree:
        first, links = self._signed(), []
        while operator := self._operator(lowest):
            operand = self.expression(_PRECEDENCE[operator] + 1)
            if operator != ":":
                links.append((operator, operand))
                continue
            bounds = [("chain", first, links) if links else first, operand]
            if self._operator(_PRECEDENCE[":"]):
                bounds.append(self.expression(_PRECEDENCE[":"] + 1))
            first, links = ("range", *bounds), []
        return ("chain", first, links) if links else first

    def _operator(self, lowest: int) -> str | None:
        """In a matrix, `a -b` is two elements."""
        start = self._after_space()
        found = _OPERATOR.match(self._text, start)
        if not found or _PRECEDENCE[found[0]] < lowest:
            return None
        is_sign = found[0] in "+-" and not self._text[found.end() : found.end() + 1].isspace()
        if self._in_matrix() and start > self.at and is_sign:
            return None
        self.at = found.end()
        return found[0]

    def _signed(self, in_exponent: bool = False) -> Tree:
        self.at = self._after_space()
        sign = self._text[self.at : self.at + 1]
        if sign and sign in "+-~!":
            self._enter(self._open[-1] if self._open else "(")
            operand = self._signed(in_exponent)
            self._open.pop()
            return ("unary", sign, operand)
        first, links = self._accessed(in_exponent), []
        while not in_exponent:
            if power := _POWER.match(self._text, self._after_space()):
                self.at = power.end()
                links.append((power[0], self._signed(in_exponent=True)))
            elif links and self._text.startswith("'", self.at):
                raise Unsupported("a transposed power needs parentheses")
            else:
                break
        return ("chain", first, links) if links else first

    def _accessed(self, in_exponent: bool) -> Tree:
        base, text = self._operand(), self._text
        steps: list[tuple[str, Any]] = []
        while True:
            start = self.at if self._in_matrix() else self._after_space()
            if field := _FIELD.match(text, self.at):
                self.at = field.end()
                steps.append((".", ("value", field[1])))
            elif text.startswith(".(", self.at):
                self.at += 1
                steps.append((".", self._operand()))
            elif text.startswith(("'", ".'"), self.at) and not in_exponent:
                self.at = text.index("'", self.at) + 1
                steps.append(("'", None))
            elif text.startswith(("(", "{"), start) and (base[0] == "name" or steps):
                self.at = start
                steps.append((text[start], self._arguments(")" if text[start] == "(" else "}")))
            else:
                return ("access", base, steps) if steps else base

    def _arguments(self, closer: str) -> list[Tree]:
        self._enter("(")
        found: list[Tree] = []
        while not self._accept(closer):
            if found and not self._accept(","):
                raise self._unexpected()
            found.append(("all",) if self._accept(":") else self.expression())
        self._open.pop()
        return found

    def _operand(self) -> Tree:
        opener = self._text[self.at : self.at + 1]
        if opener == "(":
            inner = self._arguments(")")
            if len(inner) != 1:
                raise self._unexpected()
            return ("chain", inner[0], [])
        if function := _ANONYMOUS.match(self._text, self.at):
            self.at = function.end() - 1
            self._enter("(")
            body = self.expression()
            self._open.pop()
            return ("function", function[1].replace(",", " ").split(), body)
        if opener in ("[", "{"):
            return self._matrix(opener)
        found = _OPERAND.match(self._text, self.at)
        if not found:
            raise self._unexpected()
        self.at = found.end()
        if found[3]:
            return ("value", found[3][1:-1].replace("''", "'"))
        return ("name", found[2]) if found[2] else ("value", np.array([[number(found[1])]]))

    def _matrix(self, opener: str) -> Tree:
        if plain := _PLAIN_MATRIX.match(self._text, self.at):  # Data can be long.
            cells = [row.replace(",", " ").split() for row in re.split("[;\n]", plain[1])]
            if len({len(row) for row in cells if row}) == 1:
                self.at = plain.end()
                return ("value", np.array([list(map(number, row)) for row in cells if row]))
        self._enter("[")
        rows: list[list[Tree]] = [[]]
        while not self._accept("]" if opener == "[" else "}"):
            if self._accept(";") or self._accept("\n"):
                rows.append([])
            elif not self._accept(","):
                rows[-1].append(self.expression())
        self._open.pop()
        return ("rows", opener, [row for row in rows if row])

    def _enter(self, kind: str) -> None:
        self.at += 1
        self._open.append(kind)
        if len(self._open) > MAX_NESTING:
            raise Unsupported(f"it is nested over the limit of {MAX_NESTING} deep")

    def _in_matrix(self) -> bool:
        return self._open[-1:] == ["["]

    def _after_space(self) -> int:
        space = _SPACE.match(self._text, self.at)
        return space.end() if space else self.at

    def _accept(self, symbol: str) -> bool:
        start = self._after_space()
        found = self._text.startswith(symbol, start)
        self.at = start + 1 if found else self.at
        return found

    def _unexpected(self) -> Unsupported:
        rest = self._text[self.at :].strip()[:20]
        return Unsupported(f"{rest!r} is not understood" if rest else "it is incomplete")
