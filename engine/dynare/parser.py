"""Splitting expanded text into statements. Nothing is evaluated here."""

import re
from collections.abc import Iterator

from macrodiff.dynare import keywords
from macrodiff.dynare.entries import (
    assignment_entry,
    file_name,
    finish,
    history_entry,
    homotopy_entry,
    missing_semicolon,
    model_entry,
    parse_options,
    read_shocks,
)
from macrodiff.dynare.evaluation import FUNCTIONS
from macrodiff.dynare.expressions import Step
from macrodiff.dynare.lexer import END, NAME, TEX, Scanner, Token, Tokens
from macrodiff.dynare.matlab_lines import scan_matlab_line
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import (
    Assignment,
    Command,
    Declaration,
    Matlab,
    ModelBlock,
    Option,
    Options,
    ShocksBlock,
    Statement,
    ValueBlock,
    check_options,
)

_FIRST_WORD = re.compile(r"([A-Za-z_]\w*)\s*(=(?!=)|\.)?", re.ASCII)
_VERBATIM_END = re.compile(r"end\s*;", re.IGNORECASE)
_NEVER_IN_A_BLOCK = keywords.BLOCKS | keywords.SETUPS | keywords.SOLVERS | {"steady"}
_WITHOUT_ARGUMENTS = keywords.SETUPS | keywords.SOLVERS | {"steady", "check", "resid"}
_ADVICE = {
    "discretionary_policy": " Declare the instruments with varexo, and use policy.time_consistent."
}
_ALSO_IN_MATLAB = ("steady", "resid", "perfect_foresight_setup", "perfect_foresight_solver")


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
                yield assignment_entry(scanner.statement())
            else:
                yield from _native_line(scanner)

    def _keyword_statement(self, tokens: Tokens) -> Iterator[Statement]:
        _, word, at = tokens.take()
        keyword = word.lower()
        if keyword in keywords.UNSUPPORTED_FOR_MODEL:
            raise Fault(f"{keyword} is not supported.{_ADVICE.get(keyword, '')}", at)
        if keyword == "planner_objective":
            yield Command(keyword, {}, tokens.tokens[1:], at)
            return
        if keyword in keywords.NAMING_A_FILE:
            yield Command(keyword, {"file": file_name(tokens)}, [], at)
            return
        options = parse_options(tokens, ")") if tokens.accept("(") else {}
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
        finish(tokens)
        lines = self._block_lines(keyword, at)
        if keyword == "verbatim":
            yield from self._verbatim()
        elif keyword == "steady_state_model" and self._skip_closed_form:
            list(lines)
        elif keyword == "model":
            yield ModelBlock(options, [model_entry(line) for line in lines], at)
        elif keyword in ("shocks", "mshocks"):
            yield read_shocks(ShocksBlock(keyword, options, [], [], at), lines)
        elif keyword in keywords.PASSIVE_BLOCKS:
            yield Command(keyword, options, [token for x in lines for token in x.tokens], at)
        else:
            entry = {"histval": history_entry, "homotopy_setup": homotopy_entry}
            yield ValueBlock(
                keyword, options, list(map(entry.get(keyword, assignment_entry), lines)), at
            )

    def _discount(self, keyword: str, options: Options, at: int) -> Iterator[Statement]:
        """As in Dynare, the planner's discount factor becomes a parameter."""
        if keyword == "ramsey_model":
            check_options(keyword, options, keywords.RAMSEY_OPTIONS)
        name, given = keywords.DISCOUNT, options.get("planner_discount")
        is_new = name not in self._declared
        if is_new:
            self._declared.add(name)
            yield Declaration("parameters", [Token(NAME, name, at)], [""], {}, at)
        if given or is_new:
            yield Assignment(name, given.expression() if given else [Step("number", 1, 0, at)], at)

    def _names(self, tokens: Tokens) -> tuple[list[Token], list[str]]:
        names: list[Token] = []
        tex_names = []
        while not names or tokens.next.kind == NAME:
            word = tokens.next.text.lower()
            if word in keywords.RESERVED or (names and tokens.peek(1).text == "="):
                raise missing_semicolon(tokens)
            if word in FUNCTIONS:
                raise Fault(f"{word!r} is a function, so it cannot be declared.", tokens.next.at)
            names.append(tokens.name())
            tex_names.append(tokens.take().text[1:-1] if tokens.next.kind == TEX else "")
            if tokens.accept("("):
                parse_options(tokens, ")")  # Labels such as long_name.
            tokens.accept(",")
        finish(tokens)
        self._declared.update(name.text for name in names)
        return names, tex_names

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
                    raise missing_semicolon(tokens)
                arguments.append(tokens.take())
        finish(tokens)
        return Command(keyword, options, arguments, at)

    def _block_lines(self, keyword: str, at: int) -> Iterator[Tokens]:
        while self._scanner.skip_blank():
            tokens = self._scanner.statement()
            word = tokens.next.text.lower()
            if tokens.accept("end"):
                finish(tokens)
                return
            is_keyword = word in _NEVER_IN_A_BLOCK and tokens.next.text not in self._declared
            if is_keyword and tokens.peek(1).text in (";", "("):
                break
            if word != ";":
                yield tokens
        raise Fault(f"This {keyword} block has no 'end;'.", at)

    def _verbatim(self) -> Iterator[Statement]:
        """As in Dynare, the end of the file also closes it."""
        scanner = self._scanner
        while scanner.skip_blank():
            if end := _VERBATIM_END.match(scanner.text, scanner.at):
                scanner.at = end.end()
                return
            yield from _native_line(scanner)


def _native_line(scanner: Scanner) -> Iterator[Statement]:
    for text, at in scan_matlab_line(scanner):
        yield Command(text, {}, [], at) if text in _ALSO_IN_MATLAB else Matlab(text, at)
