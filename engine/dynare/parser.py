"""Splitting expanded text into statements. Nothing is evaluated here."""

import re
from collections.abc import Iterator

from macrodiff.dynare import keywords
from macrodiff.dynare.evaluation import FUNCTIONS
from macrodiff.dynare.expressions import Expression, Step, parse_expression, parse_inequality
from macrodiff.dynare.lexer import END, NAME, NUMBER, STRING, TEX, Scanner, Token, Tokens, number
from macrodiff.dynare.matlab_lines import scan_matlab_line
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import (
    Assignment,
    Command,
    Declaration,
    Equation,
    ModelBlock,
    Option,
    Options,
    ShockMoment,
    ShockPath,
    ShocksBlock,
    Statement,
    ValueBlock,
    check_options,
)

_FIRST_WORD = re.compile(r"([A-Za-z_]\w*)\s*(=(?!=)|\.)?", re.ASCII)
_VERBATIM_END = re.compile(r"end\s*;", re.IGNORECASE)
_NEVER_IN_A_BLOCK = keywords.BLOCKS | keywords.SETUPS | keywords.SOLVERS | {"steady"}
_WITHOUT_ARGUMENTS = keywords.SETUPS | keywords.SOLVERS | {"steady", "check", "resid"}


def parse(text: str, skip_closed_form: bool = False) -> list[Statement]:
    return list(_Parser(text, skip_closed_form).statements())


class _Parser:
    def __init__(self, text: str, skip_closed_form: bool) -> None:
        self._scanner, self._skip_closed_form = Scanner(text), skip_closed_form
        self._declared: set[str] = set()

    def statements(self) -> Iterator[Statement]:
        """As in Dynare, a line is MATLAB unless it starts with a keyword or a declared name."""
        scanner = self._scanner
        while scanner.skip_blank():
            first = _FIRST_WORD.match(scanner.text, scanner.at)
            word, follower = first.groups() if first else ("", None)
            keyword = word.lower()
            if scanner.text[scanner.at] == ";":
                scanner.at += 1
            elif keyword in keywords.KEYWORDS and (
                not follower or (keyword == "periods" and word not in self._declared)
            ):
                yield from self._keyword_statement(scanner.statement())
            elif word == "Sigma_e" and follower == "=" and word not in self._declared:
                raise Fault("Sigma_e is not supported. Use a shocks block.", scanner.at)
            elif word in self._declared and follower != ".":
                yield _assignment(scanner.statement())
            else:
                yield from scan_matlab_line(scanner)

    def _keyword_statement(self, tokens: Tokens) -> Iterator[Statement]:
        _, word, at = tokens.take()
        keyword = word.lower()
        if keyword in keywords.UNSUPPORTED_FOR_MODEL:
            raise Fault(f"{keyword} is not supported.", at)
        if keyword == "planner_objective":
            yield Command(keyword, {}, tokens.tokens[1:], at)
            return
        if keyword in keywords.NAMING_A_FILE:
            yield Command(keyword, {"file": _file_name(tokens)}, [], at)
            return
        options = _options(tokens, ")") if tokens.accept("(") else {}
        if keyword in keywords.DECLARATIONS:
            check_options(keyword, options, keywords.DECLARATION_OPTIONS.get(keyword, ()))
            if ("trend" in keyword and not options) or {"deflator", "log_deflator"} <= set(options):
                raise Fault(f"{keyword} takes one growth factor or deflator.", at)
            yield Declaration(keyword, *self._names(tokens), options, at)
            return
        if keyword in keywords.RAMSEY:
            yield from self._discount(keyword, options, at)
        if keyword in keywords.COMMANDS:
            yield self._command(keyword, options, tokens, at)
            return
        _finish(tokens)
        lines = self._block_lines(keyword, at)
        if keyword == "verbatim":
            yield from self._verbatim(at)
        elif keyword == "steady_state_model" and self._skip_closed_form:
            list(lines)
        elif keyword == "model":
            yield ModelBlock(options, [_model_entry(line) for line in lines], at)
        elif keyword in ("shocks", "mshocks"):
            yield _shocks(ShocksBlock(keyword, options, [], [], at), lines)
        elif keyword in keywords.PASSIVE_BLOCKS:
            yield Command(keyword, options, [token for x in lines for token in x.tokens], at)
        else:
            entry = {"histval": _history_entry, "homotopy_setup": _homotopy_entry}
            yield ValueBlock(
                keyword, options, list(map(entry.get(keyword, _assignment), lines)), at
            )

    def _discount(self, keyword: str, options: Options, at: int) -> Iterator[Statement]:
        """As in Dynare, the planner's discount factor becomes a parameter."""
        if keyword == "ramsey_model":
            check_options(keyword, options, keywords.RAMSEY_OPTIONS)
        name, given = keywords.DISCOUNT, options.get("planner_discount")
        is_new = name not in self._declared
        if is_new:
            self._declared.add(name)
            yield Declaration("parameters", [Token(NAME, name, at)], [("", "")], {}, at)
        if given or is_new:
            yield Assignment(name, given.expression() if given else [Step("number", 1, 0, at)], at)

    def _names(self, tokens: Tokens) -> tuple[list[Token], list[tuple[str, str]]]:
        names: list[Token] = []
        titles = []
        while not names or tokens.next.kind == NAME:
            word = tokens.next.text.lower()
            if word in keywords.RESERVED or (names and tokens.peek(1).text == "="):
                raise _missing_semicolon(tokens)
            if word in FUNCTIONS:
                raise Fault(f"{word!r} is a function, so it cannot be declared.", tokens.next.at)
            names.append(tokens.name())
            tex = tokens.take().text[1:-1] if tokens.next.kind == TEX else ""
            labels = _options(tokens, ")") if tokens.accept("(") else {}
            titles.append((tex, labels["long_name"].string().text if "long_name" in labels else ""))
            tokens.accept(",")
        _finish(tokens)
        self._declared.update(name.text for name in names)
        return names, titles

    def _command(self, keyword: str, options: Options, tokens: Tokens, at: int) -> Command:
        arguments = []
        if keyword == "periods":
            tokens.accept("=")
            options = {keyword: Option(keyword, (tokens.take(),), at)}
        elif keyword not in _WITHOUT_ARGUMENTS:
            while tokens.next.kind != END:
                word = tokens.next.text
                is_keyword = word.lower() in keywords.KEYWORDS and word not in self._declared
                if is_keyword or tokens.peek(1).text == "=":
                    raise _missing_semicolon(tokens)
                arguments.append(tokens.take())
        _finish(tokens)
        return Command(keyword, options, arguments, at)

    def _block_lines(self, keyword: str, at: int) -> Iterator[Tokens]:
        while self._scanner.skip_blank():
            tokens = self._scanner.statement()
            word = tokens.next.text.lower()
            if tokens.accept("end"):
                _finish(tokens)
                return
            is_keyword = word in _NEVER_IN_A_BLOCK and tokens.next.text not in self._declared
            if is_keyword and tokens.peek(1).text in (";", "("):
                break
            if word != ";":
                yield tokens
        raise Fault(f"This {keyword} block has no 'end;'.", at)

    def _verbatim(self, at: int) -> Iterator[Statement]:
        scanner = self._scanner
        while scanner.skip_blank():
            if end := _VERBATIM_END.match(scanner.text, scanner.at):
                scanner.at = end.end()
                return
            yield from scan_matlab_line(scanner)
        raise Fault("This verbatim block has no 'end;'.", at)


def _missing_semicolon(tokens: Tokens) -> Fault:
    return Fault(f"Syntax error: is a ';' missing before {tokens.next.text!r}?", tokens.next.at)


def _finish(tokens: Tokens) -> None:
    if tokens.next.kind == NAME:
        raise _missing_semicolon(tokens)
    tokens.expect(";")


def _last_expression(tokens: Tokens) -> Expression:
    expression = parse_expression(tokens)
    _finish(tokens)
    return expression


def _options(tokens: Tokens, closer: str) -> Options:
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


def _file_name(tokens: Tokens) -> Option:
    at, name = tokens.expect("(").at, ""
    while tokens.next.text != ")" and tokens.next.kind != END:
        name += tokens.take().text.strip("'")
    tokens.expect(")")
    _finish(tokens)
    return Option("file", (Token(STRING, f"'{name}'", at),), at)


def _assignment(tokens: Tokens) -> Assignment:
    if tokens.next.text == "[":
        raise Fault("Assigning several names from a MATLAB call is not supported.", tokens.next.at)
    _, name, at = tokens.name()
    if tokens.next.text in ("+", "*") and tokens.peek(1).text == "=":
        raise Fault(f"The assignment '{tokens.next.text}=' is not supported.", tokens.next.at)
    tokens.expect("=")
    return Assignment(name, _last_expression(tokens), at)


def _history_entry(tokens: Tokens) -> Assignment:
    _, name, at = tokens.name()
    tokens.expect("(")
    period = tokens.integer()
    tokens.expect(")")
    tokens.expect("=")
    return Assignment(name, _last_expression(tokens), at, period)


def _homotopy_entry(tokens: Tokens) -> Assignment:
    """`name, end` or `name, start, end`."""
    _, name, at = tokens.name()
    tokens.expect(",")
    start, value = None, parse_expression(tokens)
    if tokens.accept(","):
        start, value = value, parse_expression(tokens)
    _finish(tokens)
    return Assignment(name, value, at, start=start)


def _model_entry(tokens: Tokens) -> Equation | Assignment:
    if tokens.accept("#"):
        return _assignment(tokens)
    tags: Options = {}
    while tokens.accept("["):
        tags |= _options(tokens, "]")
    at = tokens.next.at
    left = parse_expression(tokens)
    right = parse_expression(tokens) if tokens.accept("=") else None
    has_bounds = tokens.accept("_|_") or tokens.accept("\N{PERPENDICULAR}")
    bounds = parse_inequality(tokens) if has_bounds else None
    _finish(tokens)
    return Equation(left, right, tags, bounds, at)


def _shocks(block: ShocksBlock, lines: Iterator[Tokens]) -> ShocksBlock:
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
        _finish(tokens)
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
    _finish(tokens)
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
    _finish(tokens)
    return values
