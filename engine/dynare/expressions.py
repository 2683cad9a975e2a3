"""Parsing expressions into postfix steps, which can be evaluated without recursion."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from macrodiff.dynare.lexer import END, NAME, NUMBER, Scanner, Tokens, number
from macrodiff.dynare.source import Fault

_LEVELS = ("== !=", "< > <= >=", "+ -", "* /", "^")
_PRECEDENCE = {symbol: i for i, level in enumerate(_LEVELS) for symbol in level.split()}
_SUM, _POWER = _PRECEDENCE["+"], _PRECEDENCE["^"]
_UNSUPPORTED = ("var_expectation", "pac_expectation", "pac_target_nonstationary")


class Step(NamedTuple):
    """Replaces the top `size` values of a stack by one.

    By `kind`, `detail` is a "number", a "name", the name in a "call" (which may be a lead or a
    lag), an "operator", or the signs of the terms of a "sum".
    """

    kind: str
    detail: Any
    size: int
    at: int


Expression = list[Step]
Parsed = TypeVar("Parsed")


def parse_expression(tokens: Tokens, lowest: int = 0) -> Expression:
    """Read up to the first operator whose precedence is below `lowest`."""
    steps: Expression = []
    try:
        _parse_operators(tokens, steps, lowest)
    except RecursionError:  # The caller's own stack is deep.
        raise Fault("The expression is nested too deeply.", tokens.next.at) from None
    return steps


def parse_inequality(tokens: Tokens) -> list[Expression]:
    """The two or three sides of `a < b < c` or `c > b > a`, smallest first."""
    sides = [parse_expression(tokens, _SUM)]
    direction = tokens.next.text
    if direction not in ("<", ">"):
        raise tokens.unexpected("'<' or '>'")
    while len(sides) < 3 and tokens.accept(direction):
        sides.append(parse_expression(tokens, _SUM))
    return sides if direction == "<" else sides[::-1]


def parse_text(text: str, at: int, parse: Callable[[Tokens], Parsed]) -> Parsed:
    """Parse the whole of a text that lies at offset `at`, such as the inside of a string."""
    tokens = Scanner(text, at).statement()
    parsed = parse(tokens)
    if tokens.next.kind != END or tokens.next.text:
        raise tokens.unexpected("an operator")
    return parsed


def _parse_operators(tokens: Tokens, steps: Expression, lowest: int) -> None:
    _parse_operand(tokens, steps)
    while (level := _PRECEDENCE.get(tokens.next.text, -1)) >= lowest:
        _, symbol, at = tokens.next
        if level == _SUM:
            signs = ["+"]
            while tokens.next.text in ("+", "-"):
                signs.append(tokens.take().text)
                _parse_operators(tokens, steps, level + 1)
            steps.append(Step("sum", signs, len(signs), at))
            continue
        tokens.take()
        _parse_operators(tokens, steps, level + 1)
        steps.append(Step("operator", symbol, 2, at))
        if symbol == "^" and tokens.next.text == "^":
            raise Fault("Write a^b^c with parentheses, as (a^b)^c or a^(b^c).", tokens.next.at)


def _parse_operand(tokens: Tokens, steps: Expression) -> None:
    kind, text, at = tokens.next
    if kind == NUMBER:
        steps.append(Step("number", number(tokens.take().text), 0, at))
        return
    if kind != NAME and text not in ("(", "-", "+"):
        raise tokens.unexpected("an expression")
    tokens.descend()
    tokens.take()
    if kind == NAME:
        while tokens.next.text == "." and tokens.peek(1).kind == NAME:  # A MATLAB field.
            text += tokens.take().text + tokens.take().text
        if tokens.next.text == "(":
            _parse_call(tokens, steps, text, at)
        else:
            steps.append(Step("name", text, 0, at))
    elif text == "(":
        _parse_operators(tokens, steps, 0)
        tokens.expect(")")
    else:
        _parse_operators(tokens, steps, _POWER)  # A sign binds less tightly than a power.
        if text == "-" and steps[-1].kind == "number":
            steps[-1] = Step("number", -steps[-1].detail, 0, at)
        elif text == "-":
            steps.append(Step("sum", ["-"], 1, at))
    tokens.ascend()


def _parse_call(tokens: Tokens, steps: Expression, name: str, at: int) -> None:
    if name.lower() in _UNSUPPORTED or (name.lower() == "adl" and tokens.peek(2).text != ")"):
        raise Fault(f"The operator {name} is not supported.", at)
    tokens.take()
    size = 0
    if name.lower() == "expectation":  # EXPECTATION(date)(expression)
        steps.append(Step("number", tokens.integer(), 0, at))
        tokens.expect(")")
        tokens.expect("(")
        _parse_operators(tokens, steps, 0)
        size = 2
    while not size or tokens.accept(","):
        _parse_operators(tokens, steps, 0)
        size += 1
    tokens.expect(")")
    steps.append(Step("call", name, size, at))
