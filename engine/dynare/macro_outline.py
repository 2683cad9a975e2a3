"""Parsing a file into its lines of text and its nested macro directives."""

import re
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

from macrodiff.dynare.lexer import END, NAME
from macrodiff.dynare.limits import MAX_NESTING
from macrodiff.dynare.macro_expressions import Function, MacroParser, Tree
from macrodiff.dynare.source import Fault, Place
from macrodiff.errors import suggestion

_DIRECTIVE = re.compile(r"[ \t]*@#[ \t]*([A-Za-z]*)")
_CONTINUATION = re.compile(r"\\\\[ \t]*(?://.*)?$")
_OPENERS = ("if", "ifdef", "ifndef")
_WITH_EXPRESSION = ("if", "elseif", "include", "includepath", "echo", "error")
_DIRECTIVES = (*_WITH_EXPRESSION, "ifdef", "ifndef", "else", "endif", "for", "endfor", "define")


@dataclass
class Item:
    """A line of text or a directive. An `if` holds its later branches in `alternatives`."""

    kind: str
    place: Place
    content: Any = None
    body: list["Item"] = field(default_factory=list)
    alternatives: list["Item"] = field(default_factory=list)
    line_starts: tuple[int, ...] = (0,)

    def place_of(self, at: int) -> Place:
        """The place of an offset into the item's text, which may join continued lines."""
        row = sum(start <= at for start in self.line_starts) - 1
        return Place(self.place.file, self.place.line + row, at - self.line_starts[row] + 1)


class Outliner:
    def __init__(self) -> None:
        self.mentioned: set[str] = set()
        """The names in all macro expressions so far."""

    def items(self, text: str, file: str) -> list[Item]:
        root = Item("file", Place(file, 1, 1))
        opened = [root]
        lines = enumerate(text.split("\n"), 1)
        for number, line in lines:
            directive = _DIRECTIVE.match(line)
            kind = directive[1].lower() if directive else "text"
            item = Item(kind, Place(file, number, line.index("@") + 1 if directive else 1))
            try:
                if directive is None:
                    item.content = self._parse_text(line + "\n", item.place)
                else:
                    parts = [line]
                    while (cut := _CONTINUATION.search(parts[-1])) and (more := next(lines, None)):
                        parts[-1:] = parts[-1][: cut.start()] + " ", more[1]
                    item.line_starts = tuple(accumulate(map(len, parts[:-1]), initial=0))
                    item.content = self._parse_directive(kind, "".join(parts), directive)
            except Fault as fault:
                raise item.place_of(fault.at).error(fault.message) from None
            except RecursionError:
                raise item.place.error("This macro expression is nested too deeply.") from None
            _attach(item, opened)
        if len(opened) > 1:
            closer = "endfor" if opened[-1].kind == "for" else "endif"
            raise opened[-1].place.error(f"This @#{opened[-1].kind} has no @#{closer}.")
        return root.body

    def _parser(self, text: str, start: int) -> MacroParser:
        parser = MacroParser(text, start)
        self.mentioned.update(token.text for token in parser.tokens if token.kind == NAME)
        return parser

    def _parse_text(self, line: str, place: Place) -> list[tuple[str | Tree, Place]]:
        pieces: list[tuple[str | Tree, Place]] = []
        start = 0
        while (opening := line.find("@{", start)) >= 0:
            if opening > start:
                pieces.append((line[start:opening], place.moved(start)))
            parser = self._parser(line, opening + 2)
            pieces.append((parser.expression(), place.moved(opening)))
            start = parser.expect("}").at + 1
        pieces.append((line[start:], place.moved(start)))
        return pieces

    def _parse_directive(self, kind: str, line: str, directive: re.Match[str]) -> Any:
        if kind in ("echomacrovars", "line"):
            return None
        if kind not in _DIRECTIVES:
            hint = suggestion(kind, _DIRECTIVES)
            raise Fault(f"Unknown macro directive '@#{kind}'.{hint}", directive.start(1))
        parser = self._parser(line, directive.end())
        content: Any = None
        if kind in _WITH_EXPRESSION:
            content = parser.expression()
        elif kind in ("ifdef", "ifndef"):
            content = parser.name().text
        elif kind == "for":
            content = parser.loop()
        elif kind == "define":
            content = _parse_definition(parser)
        if parser.next.kind != END or parser.next.text:
            raise parser.unexpected("the end of the line")
        return content


def _parse_definition(parser: MacroParser) -> tuple[str, Tree | Function, bool]:
    """The name, its value, and whether that value builds on the name's old one."""
    _, name, at = parser.name()
    extends = any(token.text == name for token in parser.tokens[1:])
    if parser.next.kind == END:
        return name, Tree("literal", 1.0, (), at), False
    if not parser.accept("("):
        parser.expect("=")
        return name, parser.expression(), extends
    arguments: list[str] = []
    while not parser.accept(")"):
        if arguments:
            parser.expect(",")
        arguments.append(parser.name().text)
    parser.expect("=")
    return name, Function(tuple(arguments), parser.expression()), extends


def _attach(item: Item, opened: list[Item]) -> None:
    """Put an item in the innermost open directive, or close that directive."""
    parent = opened[-1]
    branch = parent.alternatives[-1] if parent.alternatives else parent
    if item.kind in ("elseif", "else", "endif", "endfor"):
        openers = ("for",) if item.kind == "endfor" else _OPENERS
        if parent.kind not in openers or (branch.kind == "else" and item.kind != "endif"):
            raise item.place.error(f"This @#{item.kind} has no matching @#{openers[0]}.")
        if item.kind.startswith("end"):
            opened.pop()
        else:
            parent.alternatives.append(item)
        return
    branch.body.append(item)
    if item.kind in (*_OPENERS, "for"):
        if len(opened) > MAX_NESTING:
            raise item.place.error(f"Directives are nested over the limit of {MAX_NESTING} deep.")
        opened.append(item)
