"""Native MATLAB statements: evaluate the simple, skip the harmless and refuse the rest."""

import re

from macrodiff.dynare.evaluation import FUNCTIONS
from macrodiff.dynare.expressions import parse_expression, parse_text
from macrodiff.dynare.keywords import KEYWORDS
from macrodiff.dynare.lexer import NUMBER_PATTERN, number
from macrodiff.dynare.matlab_lines import STRING_PATTERN
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import Matlab
from macrodiff.dynare.workspace import Workspace
from macrodiff.errors import suggestion
from macrodiff.graph.expressions import Node
from macrodiff.model.blueprint import PARAM

_NAME = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_STRING = re.compile(STRING_PATTERN)
_SET_PARAM = re.compile(r"""set_param_value\s*\(\s*['"](\w+)['"]\s*,(.*)\)""", re.DOTALL)
_EQUALS = re.compile(r"[(\[{]|[)\]}]|[<>~!=]=|=")
_SIGNED_NUMBER = re.compile(rf"[-+]?{NUMBER_PATTERN}", re.ASCII)
# MATLAB reads a^-b^c, and a chain of comparisons, in another order than Dynare does.
_READ_DIFFERENTLY = re.compile(r"\^\s*[-+][^*/]*\^|[=!]=.*[<>]")
_STATE_CHANGING_CALL = re.compile(
    r"\b(eval|evalc|evalin|assignin|feval|run|set_param_value|set_all_parameters)\s*\("
)
_HARMFUL_OPTION = re.compile(
    r"options_\s*(?:$|\(|\.\s*(?:\(|periods|lmmcp|linear_approximation|steadystate|homotopy|initval"
    r"|datafile|endogenous_terminal|ramsey|discretion|occbin|loglinear|logged_steady"
    r"|simul\.endval|simul\.homotopy_max))"
)
_MCP_SOLVER = re.compile(r"options_\.solve_algo\s*=\s*1[01]\b")
_DYNARE_STATE = ("M_", "oo_", "ys0_", "ex0_")
_OPENERS = ("if", "for", "parfor", "while", "switch", "try")
_BRANCHES = ("else", "elseif", "case", "otherwise", "catch", "break", "continue")
_CLOSERS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch")
_HARMLESS_TEXT = """
    disp display fprintf printf sprintf skipline warning error assert format more echo diary pause
    tic toc clc clear clearvars close addpath rmpath path cd mkdir save delete pkg global rng rand
    randn figure plot subplot title xlabel ylabel legend axis xlim ylim hold grid set print saveas
    drawnow line bar whos who pwd dynare_version set_dynare_seed dprintf box
"""
_HARMLESS = frozenset(_HARMLESS_TEXT.split())


def assigned_param(statement: Matlab) -> str | None:
    """The parameter that the statement sets, if it is a plain `set_param_value`."""
    match = _SET_PARAM.fullmatch(statement.text)
    return match[1] if match else None


class MatlabReader:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._open: list[tuple[str, int]] = []
        self.skipped: list[int] = []

    def require_unconditional(self) -> None:
        """Refuse to change the state under a MATLAB `if` or loop."""
        if self._open:
            word, at = self._open[-1]
            raise Fault(
                f"This MATLAB {word!r} controls statements that set up the model or solve it, and "
                "MATLAB is not run. Use the macro directives @#if and @#for.",
                at,
            )

    def run(self, statement: Matlab) -> None:
        text, at = statement
        if call := _SET_PARAM.fullmatch(text):
            self.require_unconditional()
            value = self._scalar(call[2], at + call.start(2))
            if value is None:
                raise Fault("The value in this set_param_value needs MATLAB, which is not run.", at)
            self._workspace.assign_param(call[1], value, at)
            return
        code = _STRING.sub(lambda string: " " * len(string[0]), text)
        if call := _STATE_CHANGING_CALL.search(code):
            raise _refusal(f"This call of {call[1]}", at + call.start())
        first = _NAME.match(code)
        word = first[0] if first else ""
        equals = _assignment_sign(code)
        if word in (*_OPENERS, *_BRANCHES, *_CLOSERS):
            self._control(word, code, equals, at)
        elif equals is not None:
            if self._assign(code, equals, statement):
                return
        elif not self._only_displays(word, statement):
            raise self._unknown_statement(word, statement)
        self.skipped.append(at)

    def _only_displays(self, word: str, statement: Matlab) -> bool:
        if statement.text.startswith(("++", "--")) or statement.text.endswith(("++", "--")):
            return False  # Octave's increments.
        if word in _HARMLESS or word in self._workspace.matlab:
            return True
        if word and word not in FUNCTIONS:
            return word in (*_DYNARE_STATE, "options_")
        return self._scalar(*statement) is not None

    def _control(self, word: str, code: str, equals: int | None, at: int) -> None:
        if word in _OPENERS:
            self._open.append((word, at))
        elif not self._open:
            raise Fault(f"Syntax error: this {word!r} belongs to no open block.", at)
        rest = code[len(word) :]
        if word in ("for", "parfor"):
            self._forget(_NAME.findall(rest)[:1], at)
        elif word in ("else", "try", "otherwise") and _NAME.match(rest.lstrip()):
            if _NAME.findall(rest)[0] in ("else", "try", "otherwise"):
                raise _refusal("This MATLAB statement", at)
            self.run(Matlab(rest.lstrip(), at + len(code) - len(rest.lstrip())))
        elif equals is not None:  # As in `if (x) y = 1`, where the target is hard to find.
            raise _refusal("An assignment on the same line as a MATLAB condition", at + equals)
        elif word in _CLOSERS:
            self._open.pop()

    def _assign(self, code: str, equals: int, statement: Matlab) -> bool:
        """Record an assignment, and tell whether its value could be worked out."""
        text, at = statement
        target = code[:equals].strip()
        names = _NAME.findall(target)
        names = names if target.startswith("[") else names[:1]
        if not names or re.match(r"\w+\s+\w", target):
            raise self._unknown_statement(names[0] if names else "", statement)
        for name in names:
            symbol = self._workspace.symbols.find(name, at)
            if symbol and symbol.kind == PARAM:
                raise Fault(
                    f"The parameter {name!r} is assigned in MATLAB code, where Dynare does not see "
                    "it. Start a new line with the assignment, outside any verbatim block.",
                    at,
                )
        if (
            any(name in _DYNARE_STATE for name in names)
            or _HARMFUL_OPTION.match(target)
            or _MCP_SOLVER.match(code)
            or ("options_" in names and target.startswith("["))
        ):
            raise _refusal(f"This MATLAB assignment to {target}", at)
        if target == names[0] and not self._open:
            source = text[equals + 1 :]
            value = self._vector(source.strip()) or self._scalar(source, at + equals + 1)
            if value is not None:
                self._workspace.matlab[target] = value
                return True
        self._forget(names, at)
        return False

    def _forget(self, names: list[str], at: int) -> None:
        for name in names:
            message = (
                f"The value of {name!r} is needed, but it comes from MATLAB, which is not run."
            )
            self._workspace.matlab[name] = self._workspace.unknown(message, at)

    def _scalar(self, text: str, at: int) -> Node | None:
        if _READ_DIFFERENTLY.search(text):
            return None
        try:
            return self._workspace.evaluate_matlab(parse_text(text, at, parse_expression))
        except Fault:
            return None

    def _vector(self, text: str) -> list[Node] | None:
        """A row or a column of plain numbers."""
        text = text.removesuffix("'")
        if not (text.startswith("[") and text.endswith("]")):
            return None
        rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", text[1:-1])]
        rows = [row for row in rows if row]
        items = [item for row in rows for item in row]
        if len(rows) not in (1, len(items)) or not all(map(_SIGNED_NUMBER.fullmatch, items)):
            return None
        return [self._workspace.graph.constant(number(item)) for item in items]

    def _unknown_statement(self, word: str, statement: Matlab) -> Fault:
        text, at = statement
        if not word:
            return Fault(f"Syntax error: a statement cannot start with {text[0]!r}.", at)
        if word.lower() in KEYWORDS:
            return Fault(f"{word!r} follows MATLAB code on its line. Start a new line with it.", at)
        hint = suggestion(word, sorted(KEYWORDS))
        if word != "load" and "Did you mean" in hint:
            return Fault(f"Unknown statement {word!r}, and MATLAB is not run.{hint}", at)
        return _refusal(f"The MATLAB statement or script {word!r}", at)


def _refusal(subject: str, at: int) -> Fault:
    return Fault(f"{subject} could change the model's set-up, and MATLAB is not run.", at)


def _assignment_sign(code: str) -> int | None:
    """The offset of an `=` outside all brackets."""
    depth = 0
    for match in _EQUALS.finditer(code):
        if match[0] == "=" and not depth:
            return match.start()
        depth += (match[0] in "([{") - (match[0] in ")]}")
    return None
