"""The macro processor: `@#` directives and `@{...}` substitutions.

As in Dynare, it runs before comments are recognised, so it also acts inside them.
"""

import numbers
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from macrodiff.dynare.lexer import END, NAME
from macrodiff.dynare.limits import MAX_EXPANDED_CHARACTERS, MAX_INCLUDE_DEPTH, MAX_NESTING
from macrodiff.dynare.macro_expressions import Environment, Function, MacroParser, Tree
from macrodiff.dynare.macro_values import MacroError, Value, truth
from macrodiff.dynare.source import Fault, Place, Source, read_text
from macrodiff.errors import InputError, suggestion

_DIRECTIVE = re.compile(r"[ \t]*@#[ \t]*([A-Za-z]*)")
_CONTINUATION = re.compile(r"\\\\[ \t]*(?://.*)?$")
_FILE_OPTIONS = re.compile(r"\s*//\s*--\+\s*options:(.*)\+--")
_OPENERS = ("if", "ifdef", "ifndef")
_WITH_EXPRESSION = ("if", "elseif", "include", "includepath", "echo", "error")
_DIRECTIVES = (*_WITH_EXPRESSION, "ifdef", "ifndef", "else", "endif", "for", "endfor", "define")


@dataclass
class _Item:
    """A line of text or a directive. An `if` holds its later branches in `alternatives`."""

    kind: str
    place: Place
    content: Any = None
    body: list["_Item"] = field(default_factory=list)
    alternatives: list["_Item"] = field(default_factory=list)
    line_starts: tuple[int, ...] = (0,)

    def place_of(self, at: int) -> Place:
        """The place of an offset into the item's text, which may join continued lines."""
        row = sum(start <= at for start in self.line_starts) - 1
        return Place(self.place.file, self.place.line + row, at - self.line_starts[row] + 1)


def expand(path: Path, defines: Mapping[str, Any]) -> Source:
    return _Expansion(path, defines).source


class _Expansion:
    def __init__(self, path: Path, defines: Mapping[str, Any]) -> None:
        self.source = Source(str(path))
        self._environment = Environment()
        self._folders = [path.parent]
        self._defines = defines
        self._mentioned: set[str] = set()
        self._overwritten: dict[str, Place] = {}
        self._included: dict[Path, list[_Item]] = {}
        self._include_depth = self._condition_depth = 0

        text = read_text(path)
        for name, value in {**self._file_options(text), **defines}.items():
            self._environment.variables[name] = self._given_value(name, value)
        self._run(self._parse(text, str(path)))
        self._warn_of_idle_defines()

    def _file_options(self, text: str) -> dict[str, str]:
        """Apply the command-line options that a file may give in its first line."""
        defines = {}
        header = _FILE_OPTIONS.match(text)
        for option in re.findall(r'(?:"[^"]*"|\[[^\]]*\]|[^\s,])+', header[1]) if header else ():
            if option.startswith("-D"):
                name, _, value = option[2:].partition("=")
                defines[name] = value or "1"
            elif option.startswith("-I"):
                self._folders.append(self._folders[0] / option[2:].strip('"'))
            elif option.startswith(("exclude_eqs", "include_eqs")):
                raise Place(self.source.file, 1, 1).error(f"The option {option} is not supported.")
        return defines

    def _given_value(self, name: str, value: Any) -> Value:
        try:
            if isinstance(value, str):
                try:
                    parser = MacroParser(value)
                    tree = parser.expression()
                    return (
                        self._environment.evaluate(tree) if parser.next.at == len(value) else value
                    )
                except Fault:
                    return value
            return _from_python(value)
        except (TypeError, OverflowError, RecursionError):
            raise InputError(
                f"The macro variable {name!r} must be a number, a bool, a string or a list of them."
            ) from None

    def _warn_of_idle_defines(self) -> None:
        for name in self._defines:
            if name not in self._mentioned:
                hint = suggestion(name, sorted(self._mentioned))
                problem = f"never mentions the macro variable {name!r}.{hint}"
            elif place := self._overwritten.get(name):
                problem = (
                    f"overwrites the macro variable {name!r} ({Path(place.file).name}, line "
                    f"{place.line}). Put that line between '@#ifndef {name}' and '@#endif'."
                )
            else:
                continue
            self.source.warnings.append(f"{self.source.file} {problem}")

    def _parse(self, text: str, file: str) -> list[_Item]:
        root = _Item("file", Place(file, 1, 1))
        opened = [root]
        lines = enumerate(text.split("\n"), 1)
        for number, line in lines:
            directive = _DIRECTIVE.match(line)
            kind = directive[1].lower() if directive else "text"
            item = _Item(kind, Place(file, number, line.index("@") + 1 if directive else 1))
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
        self._mentioned.update(token.text for token in parser.tokens if token.kind == NAME)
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

    def _run(self, items: list[_Item]) -> None:
        for item in items:
            try:
                self._environment.operations.spend(1)
                self._run_item(item)
            except Fault as fault:
                raise item.place_of(fault.at).error(fault.message) from None
            except MacroError as error:
                raise item.place.error(str(error)) from None
            except RecursionError:
                raise item.place.error("Macro calls or values are nested too deeply.") from None

    def _run_item(self, item: _Item) -> None:
        environment = self._environment
        match item.kind:
            case "text":
                self._write(item.content)
            case "for":
                for _ in environment.passes(item.content):
                    self._run(item.body)
            case "if" | "ifdef" | "ifndef":
                chosen = next((x for x in (item, *item.alternatives) if self._holds(x)), None)
                self._condition_depth += 1
                self._run(chosen.body if chosen else [])
                self._condition_depth -= 1
            case "define":
                self._define(item)
            case "include":
                self._include(self._text(item.content), item.place)
            case "includepath":
                self._folders.append(self._folders[0] / self._text(item.content))
            case "echo":
                self._text(item.content)  # A library does not print, but the expression must hold.
            case "error":
                raise MacroError(f"@#error: {self._text(item.content)}")

    def _text(self, tree: Tree) -> str:
        return self._environment.operations.text(self._environment.evaluate(tree))

    def _write(self, pieces: list[tuple[str | Tree, Place]]) -> None:
        for piece, place in pieces:
            if isinstance(piece, str):
                self.source.add(piece, place, copied=True)
            else:
                self.source.add(self._text(piece), place, copied=False)
        if self.source.size > MAX_EXPANDED_CHARACTERS:
            raise MacroError(
                f"The expanded file is over the limit of {MAX_EXPANDED_CHARACTERS:,} characters."
            )

    def _holds(self, branch: _Item) -> bool:
        if branch.kind in ("ifdef", "ifndef"):
            return self._environment.is_defined(branch.content) == (branch.kind == "ifdef")
        try:
            return branch.kind == "else" or truth(self._environment.evaluate(branch.content))
        except Fault as fault:
            raise branch.place_of(fault.at).error(fault.message) from None
        except MacroError as error:
            raise branch.place_of(branch.content.at).error(str(error)) from None

    def _define(self, item: _Item) -> None:
        name, value, extends = item.content
        if isinstance(value, Function):
            self._environment.functions[name] = value
            return
        self._environment.variables[name] = self._environment.evaluate(value)
        if not self._condition_depth and not extends:
            self._overwritten.setdefault(name, item.place)

    def _include(self, name: str, place: Place) -> None:
        if self._include_depth >= MAX_INCLUDE_DEPTH:
            raise MacroError(
                f"Includes are over the limit of {MAX_INCLUDE_DEPTH} deep. Does one include itself?"
            )
        folders = [*self._folders, Path(place.file).parent]
        self._environment.operations.spend(20 * len(folders))  # Looking on the disk is slow.
        candidates = (folder / name.replace("\\", "/") for folder in folders)
        path = next(filter(os.path.isfile, candidates), None)
        if path is None:
            searched = ", ".join(dict.fromkeys(map(str, folders)))
            raise MacroError(f"Cannot find the included file {name!r} in {searched}.")
        if path not in self._included:
            try:
                self._included[path] = self._parse(read_text(path), str(path))
            except InputError as error:
                raise MacroError(str(error)) from None
        self._include_depth += 1
        self._run(self._included[path])
        self._include_depth -= 1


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


def _attach(item: _Item, opened: list[_Item]) -> None:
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


def _from_python(value: Any) -> Value:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, list | tuple | range):
        items = [_from_python(item) for item in value]
        return tuple(items) if isinstance(value, tuple) else items
    raise TypeError
