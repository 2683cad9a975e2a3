"""The macro processor: `@#` directives and `@{...}` substitutions.

As in Dynare, it runs before comments are recognised, so it also acts inside them.
"""

import numbers
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from macrodiff.dynare.limits import MAX_EXPANDED_CHARACTERS, MAX_INCLUDE_DEPTH
from macrodiff.dynare.macro_expressions import Environment, Function, MacroParser, Tree
from macrodiff.dynare.macro_outline import Item, Outliner
from macrodiff.dynare.macro_values import MacroError, Value, truth
from macrodiff.dynare.source import Fault, Place, Source, read_text
from macrodiff.errors import InputError, suggestion

_FILE_OPTIONS = re.compile(r"\s*//\s*--\+\s*options:(.*)\+--")


def expand(path: Path, defines: Mapping[str, Any]) -> Source:
    return _Expansion(path, defines).source


class _Expansion:
    def __init__(self, path: Path, defines: Mapping[str, Any]) -> None:
        self.source = Source(str(path))
        self._environment = Environment()
        self._folders = [path.parent]
        self._defines = defines
        self._outliner = Outliner()
        self._overwritten: dict[str, Place] = {}
        self._included: dict[Path, list[Item]] = {}
        self._include_depth = self._condition_depth = 0

        text = read_text(path)
        for name, value in {**self._file_options(text), **defines}.items():
            self._environment.variables[name] = self._given_value(name, value)
        self._run(self._outliner.items(text, str(path)))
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
            if name not in self._outliner.mentioned:
                hint = suggestion(name, sorted(self._outliner.mentioned))
                problem = f"never mentions the macro variable {name!r}.{hint}"
            elif place := self._overwritten.get(name):
                problem = (
                    f"overwrites the macro variable {name!r} ({Path(place.file).name}, line "
                    f"{place.line}). Put that line between '@#ifndef {name}' and '@#endif'."
                )
            else:
                continue
            self.source.warnings.append(f"{self.source.file} {problem}")

    def _run(self, items: list[Item]) -> None:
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

    def _run_item(self, item: Item) -> None:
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

    def _holds(self, branch: Item) -> bool:
        if branch.kind in ("ifdef", "ifndef"):
            return self._environment.is_defined(branch.content) == (branch.kind == "ifdef")
        try:
            return branch.kind == "else" or truth(self._environment.evaluate(branch.content))
        except Fault as fault:
            raise branch.place_of(fault.at).error(fault.message) from None
        except MacroError as error:
            raise branch.place_of(branch.content.at).error(str(error)) from None

    def _define(self, item: Item) -> None:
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
                self._included[path] = self._outliner.items(read_text(path), str(path))
            except InputError as error:
                raise MacroError(str(error)) from None
        self._include_depth += 1
        self._run(self._included[path])
        self._include_depth -= 1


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
