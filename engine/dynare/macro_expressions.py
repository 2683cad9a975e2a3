"""Parsing and evaluating the expressions of the macro language."""

import re
from collections import ChainMap
from collections.abc import Iterator
from typing import Any, NamedTuple

from macrodiff.dynare.lexer import END, NAME, NUMBER, NUMBER_PATTERN, STRING, Token, Tokens, number
from macrodiff.dynare.macro_values import BUILTINS, MacroError, Operations, Value, truth
from macrodiff.dynare.source import Fault
from macrodiff.errors import suggestion

_TOKEN = re.compile(
    rf"""\s*(?:(?P<end>//.*|\Z)|(?P<name>[A-Za-z_]\w*)|(?P<number>{NUMBER_PATTERN})
    |(?P<string>"[^"]*")|(?P<symbol>[<>=!]=|&&|\|\||.))""",
    re.VERBOSE | re.ASCII | re.DOTALL,
)
_LEVELS = ("||", "&&", "== !=", "< > <= >=", "in", ":", "|", "&", "+ -", "* /", "", "^")
_PRECEDENCE = {symbol: i for i, level in enumerate(_LEVELS) for symbol in level.split()}
_POWER = _PRECEDENCE["^"]
_CASTS = ("bool", "real", "string", "tuple", "array")
_CONSTANTS = {"true": True, "false": False, "inf": float("inf"), "nan": float("nan")}


class Tree(NamedTuple):
    """An expression. `detail` is a literal's value, a name, an operator or a loop's names."""

    kind: str
    detail: Any
    operands: tuple["Tree", ...]
    at: int


class Function(NamedTuple):
    arguments: tuple[str, ...]
    body: Tree


class Loop(NamedTuple):
    """`names in values when condition`. A tuple of names unpacks each value."""

    names: str | tuple[str, ...]
    values: Tree
    condition: Tree | None


class MacroParser(Tokens):
    """Reads `text` from `start` to its end or to a closing brace."""

    def __init__(self, text: str, start: int = 0) -> None:
        tokens: list[Token] = []
        for match in _TOKEN.finditer(text, start):
            kind = match.lastgroup or END
            if kind == END or match[kind] == "}":
                tokens.append(Token(END, "}" if kind != END else "", match.start(kind)))
                break
            tokens.append(Token(kind, match[kind], match.start(kind)))
        super().__init__(tokens)

    def expression(self, lowest: int = 0) -> Tree:
        tree = self._operand()
        while (level := _PRECEDENCE.get(self.next.text.lower(), -1)) >= lowest:
            _, symbol, at = self.take()
            right = self.expression(level + 1)
            if symbol == ":":
                step = Tree("literal", 1.0, (), at)
                if self.accept(":"):
                    step, right = right, self.expression(level + 1)
                tree = Tree("range", None, (tree, step, right), at)
            elif symbol == "^" and self.next.text == "^":
                raise Fault("Write a^b^c with parentheses.", self.next.at)
            else:
                tree = Tree("binary", symbol.lower(), (tree, right), at)
        return tree

    def loop(self) -> Loop:
        return self._as_loop(self.expression(_PRECEDENCE["in"] + 1), None)

    def _as_loop(self, target: Tree, values: Tree | None) -> Loop:
        items = target.operands if target.kind == "tuple" else (target,)
        if any(item.kind != "name" for item in items):
            raise Fault("A loop needs a name or a tuple of names before 'in'.", target.at)
        if values is None:
            self.expect("in")
            values = self.expression()
        names = tuple(item.detail for item in items) if target.kind == "tuple" else target.detail
        return Loop(names, values, self.expression() if self.accept("when") else None)

    def _operand(self) -> Tree:
        self.descend()
        kind, text, at = self.next
        if kind == END or (kind not in (NUMBER, STRING, NAME) and text not in "-+!(["):
            raise self.unexpected("a macro expression")
        self.take()
        if kind in (NUMBER, STRING):
            tree = Tree("literal", number(text) if kind == NUMBER else text[1:-1], (), at)
        elif text.lower() in _CONSTANTS:
            tree = Tree("literal", _CONSTANTS[text.lower()], (), at)
        elif kind == NAME:
            is_call = self.accept("(")
            tree = Tree("call" if is_call else "name", text, self._rest(")") if is_call else (), at)
        elif text == "(":
            tree = self._parenthesised(at)
        elif text == "[":
            tree = self._bracketed(at)
        else:
            tree = Tree("unary", text, (self.expression(_POWER),), at)
        while self.accept("["):
            tree = Tree("index", None, (tree, *self._rest("]")), at)
        self.ascend()
        return tree

    def _parenthesised(self, at: int) -> Tree:
        if self.next.text in _CASTS and self.peek(1).text == ")":
            kind = self.take().text
            self.take()
            return Tree("cast", kind, (self.expression(_POWER),), at)
        if self.accept(")"):
            return Tree("tuple", None, (), at)
        first = self.expression()
        if self.accept(","):
            return Tree("tuple", None, (first, *self._rest(")")), at)
        self.expect(")")
        return first

    def _bracketed(self, at: int) -> Tree:
        if self.accept("]"):
            return Tree("array", None, (), at)
        first = self.expression()
        if self.accept(","):
            return Tree("array", None, (first, *self._rest("]")), at)
        if self.accept("for"):
            tree = Tree("comprehension", self.loop(), (first,), at)
        elif self.next.text == "when" and (first.kind, first.detail) == ("binary", "in"):
            tree = Tree("comprehension", self._as_loop(*first.operands), first.operands[:1], at)
        else:
            tree = Tree("array", None, (first,), at)
        self.expect("]")
        return tree

    def _rest(self, closer: str) -> tuple[Tree, ...]:
        items = []
        while not self.accept(closer):
            items.append(self.expression())
            if self.next.text != closer and not self.accept(","):
                raise self.unexpected(f"',' or '{closer}'")
        return tuple(items)


class Environment:
    """The macro variables and functions in force."""

    def __init__(self) -> None:
        self.variables: dict[str, Value] | ChainMap[str, Value] = {}
        self.functions: dict[str, Function] = {}
        self.operations = Operations()

    def is_defined(self, name: str) -> bool:
        return name in self.variables or name in self.functions

    def evaluate(self, tree: Tree) -> Value:
        try:
            self.operations.spend(1)
            return self._evaluate(tree)
        except MacroError as error:
            raise Fault(str(error), tree.at) from None

    def passes(self, loop: Loop) -> Iterator[None]:
        """Bind the loop's names for each pass. As in Dynare, they outlive the loop."""
        values = self.evaluate(loop.values)
        if not isinstance(values, list):
            raise Fault("A loop needs an array, such as 1:3, after 'in'.", loop.values.at)
        self.operations.spend(len(values))
        for value in values:
            if isinstance(loop.names, str):
                self.variables[loop.names] = value
            elif isinstance(value, tuple) and len(value) == len(loop.names):
                self.variables.update(zip(loop.names, value, strict=True))
            else:
                raise Fault(f"Each element must be a tuple of {len(loop.names)}.", loop.values.at)
            if loop.condition is None or truth(self.evaluate(loop.condition)):
                yield

    def _evaluate(self, tree: Tree) -> Value:
        kind, detail, operands, _ = tree
        match kind:
            case "literal":
                return detail
            case "name" if detail in self.variables:
                return self.variables[detail]
            case "name":
                hint = suggestion(detail, self.variables)
                raise MacroError(f"Unknown macro variable {detail!r}.{hint}")
            case "binary":
                return self._chain(tree)
            case "comprehension":
                return [self.evaluate(operands[0]) for _ in self.passes(detail)]
            case "call" if detail == "defined" and [x.kind for x in operands] == ["name"]:
                return self.is_defined(operands[0].detail)
        values = [self.evaluate(operand) for operand in operands]
        match kind:
            case "unary":
                return self.operations.unary(detail, *values)
            case "cast":
                return self.operations.cast(detail, *values)
            case "range":
                return self.operations.range(*values)
            case "index":
                return self.operations.index(values[0], values[1:])
            case "call":
                return self._call(detail, values)
        return tuple(values) if kind == "tuple" else values

    def _chain(self, tree: Tree) -> Value:
        """Evaluate a + b + c + ... in a loop, since such a tree is as deep as it is long."""
        pending = []
        while tree.kind == "binary":
            pending.append(tree)
            tree = tree.operands[0]
        value = self.evaluate(tree)
        for _, symbol, (_, right), _ in reversed(pending):
            if symbol == "&&":
                value = truth(value) and truth(self.evaluate(right))
            elif symbol == "||":
                value = truth(value) or truth(self.evaluate(right))
            else:
                value = self.operations.binary(symbol, value, self.evaluate(right))
        return value

    def _call(self, name: str, values: list[Value]) -> Value:
        if name not in self.functions:
            if name.lower() in BUILTINS:
                return self.operations.builtin(name.lower(), values)
            hint = suggestion(name, [*self.functions, *sorted(BUILTINS)])
            raise MacroError(f"Unknown macro function {name!r}.{hint}")
        arguments, body = self.functions[name]
        if len(values) != len(arguments):
            raise MacroError(f"{name}() takes {len(arguments)} arguments, not {len(values)}.")
        outer = self.variables
        scopes = outer.maps if isinstance(outer, ChainMap) else [outer]
        self.variables = ChainMap(dict(zip(arguments, values, strict=True)), *scopes)
        try:
            return self.evaluate(body)
        except Fault as fault:  # The body is on another line, so blame the call.
            raise MacroError(fault.message) from None
        finally:
            self.variables = outer
