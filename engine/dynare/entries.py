"""Parsing the parts of statements: options, and the lines inside blocks."""

from collections.abc import Iterator

from macrodiff.dynare.expressions import Expression, Step, parse_expression, parse_inequality
from macrodiff.dynare.lexer import END, NAME, NUMBER, STRING, Token, Tokens, number
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import (
    Assignment,
    Equation,
    Option,
    Options,
    ShockMoment,
    ShockPath,
    ShocksBlock,
)


def missing_semicolon(tokens: Tokens) -> Fault:
    return Fault(f"Syntax error: is a ';' missing before {tokens.next.text!r}?", tokens.next.at)


def finish(tokens: Tokens) -> None:
    if tokens.next.kind == NAME:
        raise missing_semicolon(tokens)
    tokens.expect(";")


def _last_expression(tokens: Tokens) -> Expression:
    expression = parse_expression(tokens)
    finish(tokens)
    return expression


def parse_options(tokens: Tokens, closer: str) -> Options:
    """Read `name, name = value, ...` up to the closing bracket."""
    options: Options = {}
    while not tokens.accept(closer):
        first = tokens.next
        if first.kind == NAME:
            tokens.take()
            if tokens.next.kind == NAME:
                raise tokens.unexpected(f"',' or '{closer}'")
            tokens.accept("=")
        value, depth = [], 0
        while depth or tokens.next.text not in (",", closer):
            if tokens.next.kind == END or (not depth and tokens.next.text in (")", "]", "=")):
                raise tokens.unexpected(f"',' or '{closer}'")
            depth += (tokens.next.text in ("(", "[")) - (tokens.next.text in (")", "]"))
            value.append(tokens.take())
        options[first.text.lower()] = Option(first.text.lower(), tuple(value), first.at)
        tokens.accept(",")
    return options


def file_name(tokens: Tokens) -> Option:
    at, name = tokens.expect("(").at, ""
    while tokens.next.text != ")" and tokens.next.kind != END:
        name += tokens.take().text.strip("'")
    tokens.expect(")")
    finish(tokens)
    return Option("file", (Token(STRING, f"'{name}'", at),), at)


def assignment_entry(tokens: Tokens) -> Assignment:
    if tokens.next.text == "[":
        raise Fault("Assigning several names from a MATLAB call is not supported.", tokens.next.at)
    _, name, at = tokens.name()
    if tokens.next.text in ("+", "*") and tokens.peek(1).text == "=":
        raise Fault(f"The assignment '{tokens.next.text}=' is not supported.", tokens.next.at)
    tokens.expect("=")
    return Assignment(name, _last_expression(tokens), at)


def history_entry(tokens: Tokens) -> Assignment:
    _, name, at = tokens.name()
    tokens.expect("(")
    period = tokens.integer()
    tokens.expect(")")
    tokens.expect("=")
    return Assignment(name, _last_expression(tokens), at, period)


def homotopy_entry(tokens: Tokens) -> Assignment:
    """`name, end` or `name, start, end`."""
    _, name, at = tokens.name()
    tokens.expect(",")
    start, value = None, parse_expression(tokens)
    if tokens.accept(","):
        start, value = value, parse_expression(tokens)
    finish(tokens)
    return Assignment(name, value, at, start=start)


def model_entry(tokens: Tokens) -> Equation | Assignment:
    if tokens.accept("#"):
        return assignment_entry(tokens)
    tags: Options = {}
    while tokens.accept("["):
        tags |= parse_options(tokens, "]")
    at = tokens.next.at
    left = parse_expression(tokens)
    right = parse_expression(tokens) if tokens.accept("=") else None
    has_bounds = tokens.accept("_|_") or tokens.accept("\N{PERPENDICULAR}")
    bounds = parse_inequality(tokens) if has_bounds else None
    finish(tokens)
    return Equation(left, right, tags, bounds, at)


def read_shocks(block: ShocksBlock, lines: Iterator[Tokens]) -> ShocksBlock:
    for tokens in lines:
        kind = tokens.next.text.lower()
        if kind not in ("var", "corr"):
            raise tokens.unexpected("'var', 'corr' or 'end'")
        tokens.take()
        name = tokens.name()
        if kind == "corr" or tokens.next.text in (",", "="):
            if kind == "corr" and tokens.next.text != ",":
                raise tokens.unexpected("','")
            other = tokens.name() if tokens.accept(",") else name
            tokens.expect("=")
            block.moments.append(ShockMoment(kind, (name, other), _last_expression(tokens)))
            continue
        finish(tokens)
        tokens = _following(lines, name, ("stderr", "periods"))
        if tokens.take().text.lower() == "stderr":
            block.moments.append(ShockMoment("stderr", (name, name), _last_expression(tokens)))
            continue
        ranges = _shock_ranges(tokens)
        tokens = _following(lines, name, ("values", "add", "multiply"))
        _, action, at = tokens.take()
        values = _shock_values(tokens)
        if len(values) != len(ranges):
            counts = f"{len(ranges)} period(s) or range(s) but {len(values)} value(s)"
            raise Fault(f"The shock to {name.text!r} has {counts}.", at)
        block.paths.append(ShockPath(name, ranges, action.lower(), values))
    return block


def _following(lines: Iterator[Tokens], name: Token, words: tuple[str, ...]) -> Tokens:
    tokens = next(lines, None)
    wanted = " or ".join(map(repr, words))
    if tokens is None:
        raise Fault(f"The shock to {name.text!r} lacks {wanted}.", name.at)
    if tokens.next.text.lower() not in words:
        raise tokens.unexpected(wanted)
    return tokens


def _shock_ranges(tokens: Tokens) -> list[tuple[int, int]]:
    ranges: list[tuple[int, int]] = []
    while not ranges or tokens.next.kind not in (END, NAME):
        at = tokens.next.at
        first = tokens.integer()
        last = tokens.integer() if tokens.accept(":") else first
        if not 0 <= first <= last:
            raise Fault("Periods count from 0, and a range must not run backwards.", at)
        ranges.append((first, last))
        tokens.accept(",")
    finish(tokens)
    return ranges


def _shock_values(tokens: Tokens) -> list[Expression]:
    values = []
    while tokens.next.kind != END:
        if tokens.accept("("):
            values.append(parse_expression(tokens))
            tokens.expect(")")
        else:
            sign = tokens.take().text if tokens.next.text in ("+", "-") else ""
            if tokens.next.kind != NUMBER:
                raise tokens.unexpected("a number, an expression in parentheses or ';'")
            _, text, at = tokens.take()
            values.append([Step("number", number(sign + text), 0, at)])
        tokens.accept(",")
    finish(tokens)
    return values
