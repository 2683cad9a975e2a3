"""Native MATLAB statements: work out the simple, skip the harmless and refuse the rest."""

import contextlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from macrodiff.dynare import keywords
from macrodiff.dynare.limits import MAX_INCLUDE_DEPTH
from macrodiff.dynare.matlab_expressions import Evaluator, Steps, Unknown, guarded
from macrodiff.dynare.matlab_files import Folder
from macrodiff.dynare.matlab_flow import Flow, nested
from macrodiff.dynare.matlab_lines import STRING_PATTERN, assignment_sign, matlab_statements
from macrodiff.dynare.matlab_syntax import Tree, Unsupported, parse_whole
from macrodiff.dynare.matlab_values import Algebra, Value, matrix, text
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import Matlab
from macrodiff.dynare.workspace import Workspace
from macrodiff.errors import suggestion
from macrodiff.graph.expressions import Node
from macrodiff.model.blueprint import PARAM

_NAME = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_STRING = re.compile(STRING_PATTERN)
_COMMAND_FORM = re.compile(r"\w+\s+[^\s(=]", re.ASCII)
_CHANGES_STATE = re.compile(
    r"\b(eval|evalc|evalin|assignin|feval|run|set_param_value|set_all_parameters)\s*\("
)
_DYNARE_STATE = ("M_", "oo_", "options_", "ys0_", "ex0_")
_KEEPS_STATE = re.compile(r"\s*(stoch_simul|resol|check)\s*\(")


def refusal(subject: str, at: int, reason: str = "") -> Fault:
    cause = f"but it cannot be worked out: {reason}" if reason else "and MATLAB is not run"
    return Fault(f"{subject} could change the model's set-up, {cause}.", at)


class MatlabReader:
    """Nothing is handed to MATLAB or to Python's `eval`: this is all the language there is."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._source = workspace, workspace.contents.source
        self.folder = Folder(workspace.contents.path.parent)
        self._depth = 0
        self.algebra = Algebra(workspace)
        self.evaluator = Evaluator(
            self.algebra,
            {"load": self.folder.load, "eval": self._evaluated, "pwd": self.folder.pwd},
        )
        self.variables = self.evaluator.variables
        self.skipped: list[int] = []
        self.flow = Flow(self.algebra, self.evaluator, self.skipped)
        self.write_state: Callable[[str, Steps, Callable[[], Value], int], bool] = lambda *_: False
        """Carries out an assignment to M_, oo_ or options_, and tells whether it could."""

    def require_certain(self) -> None:
        """Refuse to change the state under a condition that could not be worked out."""
        if doubt := self.flow.doubt:
            raise Fault(
                f"This MATLAB {doubt.word!r} controls statements that set up the model or solve it,"
                f" but {doubt.reason}. Use the macro directives @#if and @#for.",
                doubt.at,
            )

    def set_param(self, name: str, value: Callable[[], Node], at: int) -> Node:
        """A value that cannot be worked out is an error only if it is needed."""
        try:
            self.require_certain()
        except Fault as fault:
            return self._workspace.assign_param(
                name, self._workspace.unknown(fault.message, fault.at), at
            )
        return self._workspace.assign_param(name, value(), at)

    def run(self, statement: Matlab) -> None:
        source, at = statement
        code = _STRING.sub(lambda string: " " * len(string[0]), source)
        equals, first = assignment_sign(code), _NAME.match(code)
        word = first[0] if first else ""
        is_command = word not in self.variables and bool(_COMMAND_FORM.match(source))
        calls = list(_CHANGES_STATE.finditer(code))
        try:
            if equals is not None and not is_command:
                self._assign(source[:equals].strip(), source[equals + 1 :], calls, at)
            elif word in self.variables or not self._call(word, source, is_command, at):
                self._skip(word, statement, calls)
        except Unsupported as why:
            raise refusal(f"The MATLAB statement {word or source[:20]!r}", at, str(why)) from None

    def run_text(self, source: str, at: int, origin: str) -> None:
        """Statements from elsewhere, which all count as standing at `at`."""
        with self._deeper(at):
            try:
                self.algebra.charge(len(source) / 200)
                items = nested([Matlab(x.text, at) for x in matlab_statements(source)])
                for statement in self.flow.run(items):
                    assert isinstance(statement, Matlab)
                    self.run(statement)
            except Fault as fault:
                prefix = "" if fault.message.startswith("In ") else f"In {origin}: "
                raise Fault(prefix + fault.message, at) from None

    def _call(self, word: str, source: str, is_command: bool, at: int) -> bool:
        """Carry out a statement that changes something, and tell whether it was one."""

        def arguments() -> list[Tree]:
            if is_command:
                return [("value", part.strip("'")) for part in source.split()[1:]]
            match parse_whole(source):
                case ("access", _, [("(", given)]):
                    return given
            return []

        def strings() -> list[str]:
            return [text(self.evaluator.value(tree)) for tree in arguments()]

        is_script = source == word and word not in keywords.HARMLESS_MATLAB
        if word == "set_param_value" and len(given := arguments()) == 2:
            name = text(self.evaluator.value(given[0]))
            self.set_param(name, lambda: self._node(given[1], at), at)
        elif word == "eval" and len(arguments()) == 1:
            self.run_text(strings()[0], at, "eval")
        elif word == "load":
            found = guarded(lambda: self.folder.load(self.algebra, *strings()))
            named = found if isinstance(found, dict) else {Path(strings()[0]).stem: found}
            if any(name in _DYNARE_STATE for name in named):
                raise Unsupported("it replaces Dynare's own structures")
            unsure = dict.fromkeys(named, Unknown("nobody knows whether it is loaded", at))
            self.variables.update(unsure if self.flow.doubt else named)
        elif word == "error" and not self.flow.doubt:
            raise Fault(f"The file stops itself here: {source[:200]}", at)
        elif is_script and (script := self.folder.code(word)) is not None:
            self.run_text(script, at, f"{word}.m")
        else:
            self.folder.note(word, strings, is_certain=not self.flow.doubt)
            return False
        return True

    def _skip(self, word: str, statement: Matlab, calls: list[re.Match[str]]) -> None:
        source, at = statement
        if calls:
            raise refusal(f"This call of {calls[0][1]}", at + calls[0].start())
        is_increment = source.startswith(("++", "--")) or source.endswith(("++", "--"))
        is_known = word in self.variables or word in self.evaluator.functions
        if not word and not is_increment:
            with contextlib.suppress(Unsupported):
                is_known = bool(parse_whole(source))
        if is_increment or not (is_known or word in keywords.HARMLESS_MATLAB):
            raise _unknown_statement(word, statement)
        self.skipped.append(at)

    def _assign(self, target: str, source: str, calls: list[re.Match[str]], at: int) -> None:
        tree = self._target(target)
        names = [tree[0]] if tree else _NAME.findall(target)[: None if target[:1] == "[" else 1]
        if not names or re.match(r"\w+\s+\w", target):
            raise _unknown_statement(names[0] if names else "", Matlab(target or "=", at))

        def value() -> Value:
            if self.flow.doubt:
                raise Unsupported(
                    f"it is under a MATLAB {self.flow.doubt.word!r}, and {self.flow.doubt.reason}"
                )
            return self.evaluator.value(parse_whole(source))

        if any(name in _DYNARE_STATE for name in names) and not _KEEPS_STATE.match(source):
            if calls and calls[0][1] != "eval":
                raise refusal(f"This call of {calls[0][1]}", at)
            if not tree or not self.write_state(*tree, value, at):
                raise refusal(f"This MATLAB assignment to {target}", at)
            return
        for name in names:
            symbol = self._workspace.symbols.find(name, at)
            if symbol and symbol.kind == PARAM and not self._depth:
                message = "is assigned in MATLAB code, so as in Dynare the model does not see it."
                advice = "To set it, start a new line with it, outside any verbatim block."
                self._source.warn(f"The parameter {name!r} {message} {advice}", at)
        try:
            if not tree:
                raise Unsupported("it has a form that is not supported")
            name, steps = tree
            self.variables[name] = self.evaluator.updated(self.variables.get(name), steps, value())
        except Unsupported as why:
            self._require_harmless(source, calls, str(why), at)
            for name in set(names) - set(_DYNARE_STATE):
                self.variables[name] = Unknown(str(why), at)
            self.skipped.append(at)

    def _target(self, target: str) -> tuple[str, Steps] | None:
        with contextlib.suppress(Unsupported):
            match parse_whole(target):
                case ("name", name):
                    return name, []
                case ("access", ("name", name), steps):
                    return name, steps
        return None

    def _require_harmless(self, source: str, calls: list[re.Match[str]], why: str, at: int) -> None:
        for call in calls:
            if call[1] != "eval" or not self.flow.doubt:
                raise refusal(f"This call of {call[1]}", at, why)
        for name in set(_NAME.findall(source)) - set(self.variables):
            if self.folder.sets_params(name):
                raise refusal(f"The MATLAB function {name!r}", at)

    def _node(self, tree: Tree, at: int) -> Node:
        try:
            if matrix(value := self.evaluator.value(tree)).size != 1:
                raise Unsupported("a single number is needed")
            return int(self.algebra.nodes(value)[0, 0])
        except Unsupported as why:
            message = f"The value in this set_param_value is needed, but it is not known: {why}."
            return self._workspace.unknown(message, at)

    def _evaluated(self, algebra: Algebra, source: Value) -> Value:
        with self._deeper(algebra.at):
            return self.evaluator.value(parse_whole(text(source).strip().rstrip(";")))

    @contextlib.contextmanager
    def _deeper(self, at: int) -> Iterator[None]:
        if self._depth == MAX_INCLUDE_DEPTH:
            limit = f"the limit of {MAX_INCLUDE_DEPTH} deep"
            raise Fault(f"MATLAB scripts and eval are nested over {limit}.", at)
        self.algebra.charge(5)
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1


def _unknown_statement(word: str, statement: Matlab) -> Fault:
    source, at = statement
    if not word:
        return Fault(f"Syntax error: a statement cannot start with {source[0]!r}.", at)
    if word.lower() in keywords.KEYWORDS:
        return Fault(f"{word!r} follows MATLAB code on its line. Start a new line with it.", at)
    hint = suggestion(word, sorted(keywords.KEYWORDS))
    if "Did you mean" in hint:
        return Fault(f"Unknown statement {word!r}, and MATLAB is not run.{hint}", at)
    return refusal(f"The MATLAB statement or script {word!r}", at)
