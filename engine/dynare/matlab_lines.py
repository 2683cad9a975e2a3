"""Finding where a line of MATLAB ends, and where its statements do."""

import re

from macrodiff.dynare.lexer import Scanner
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import Matlab

# After an operand, a quote is a transpose and opens no string.
STRING_PATTERN = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_EQUALS = re.compile(r"[(\[{]|[)\]}]|[<>~!=]=|=")
_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$.*?(?:^[ \t]*%\}[ \t]*$|\Z)", re.M | re.DOTALL)
_PIECE = re.compile(
    rf"""(?P<blank>(?:%|//)[^\n]*|/\*.*?\*/|\.\.\.[^\n]*\n?)|{STRING_PATTERN}|/\*|\w+|.""",
    re.DOTALL,
)


def matlab_statements(text: str) -> list[Matlab]:
    scanner, found = Scanner(_BLOCK_COMMENT.sub("", text)), []
    while scanner.skip_blank():
        found += scan_matlab_line(scanner)
    return found


def assignment_sign(code: str) -> int | None:
    """The offset of an `=` outside all brackets."""
    depth = 0
    for match in _EQUALS.finditer(code):
        if match[0] == "=" and not depth:
            return match.start()
        depth += (match[0] in "([{") - (match[0] in ")]}")
    return None


def scan_matlab_line(scanner: Scanner) -> list[Matlab]:
    """Read to the end of the line, or on to the end of a matrix that the line opens."""
    statements = []
    pieces: list[str] = []
    brackets: list[tuple[str, int]] = []
    start = scanner.at

    def close_statement() -> None:
        text = "".join(pieces)
        if text.strip():
            statements.append(Matlab(text.strip(), start + len(text) - len(text.lstrip())))
        pieces.clear()

    for match in _PIECE.finditer(scanner.text, scanner.at):
        piece, scanner.at = match[0], match.end()
        if piece == "/*":
            raise Fault("This comment is never closed with '*/'.", match.start())
        if piece in ("(", "[", "{"):
            brackets.append((piece, match.start()))
        elif piece in (")", "]", "}") and brackets:
            brackets.pop()
        elif piece == "\n" and (not brackets or brackets[-1][0] == "("):
            brackets.clear()
            break
        elif piece in (";", ",") and not brackets:
            close_statement()
            start = scanner.at
            continue
        pieces.append(" " * len(piece) if match["blank"] else piece)
    if brackets:
        raise Fault(f"This {brackets[0][0]!r} is never closed.", brackets[0][1])
    close_statement()
    return statements
