"""MATLAB's conditions and loops, which may also hold Dynare's statements."""

import re
from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from macrodiff.dynare.limits import MAX_NESTING
from macrodiff.dynare.matlab_expressions import Evaluator, Unknown
from macrodiff.dynare.matlab_syntax import Tree, Unsupported, parse_start
from macrodiff.dynare.matlab_values import Algebra, Value, matrix
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import Matlab, Statement

_OPENERS = ("if", "for", "parfor", "while", "switch", "try")
_BRANCHES = {"else": "if", "elseif": "if", "case": "switch", "otherwise": "switch", "catch": "try"}
_CLOSERS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch")
_JUMPS = ("break", "continue", "return")
_WORD = re.compile(r"[a-z_]+\b", re.ASCII)
_LOOP_VARIABLE = re.compile(r"\s*(\()?\s*([A-Za-z]\w*)\s*=", re.ASCII)
_UNSURE_JUMP = "unsure"


class Branch(NamedTuple):
    """`test` is None if there is none, or if it is not understood."""

    word: str
    test: Tree | None
    variable: str
    body: list["Item"]
    at: int


class Block(NamedTuple):
    branches: list[Branch]
    at: int


class Broken(NamedTuple):
    fault: Fault
    at: int


Item = Statement | Block | Broken
Run = Generator[Statement, None, str | None]
"""Returns the word of any jump that ended it."""


class Doubt(NamedTuple):
    """A condition or a loop that could not be worked out."""

    word: str
    reason: str
    at: int


def nested(statements: Sequence[Statement]) -> list[Item]:
    """A fault in the nesting takes the place of the rest, and counts only when it is reached."""
    top: list[Item] = []
    blocks: list[Block] = []
    try:
        for statement in statements:
            rest: Statement | None = statement
            while rest is not None:
                rest = _place(rest, blocks, blocks[-1].branches[-1].body if blocks else top)
        if blocks:
            word, *_, at = blocks[-1].branches[0]
            raise Fault(f"This MATLAB {word!r} has no 'end'.", at)
    except Fault as fault:
        top[len(top) - bool(blocks) :] = [Broken(fault, blocks[0].at if blocks else fault.at)]
    return top


def _place(statement: Statement, blocks: list[Block], body: list[Item]) -> Matlab | None:
    """Returns any statement that follows a keyword without a comma, as in `if (x) y = 1`."""
    found = _WORD.match(statement.text) if isinstance(statement, Matlab) else None
    if not found or found[0] not in (*_OPENERS, *_BRANCHES, *_CLOSERS):
        body.append(statement)
        return None
    word, text, at = found[0], found.string, statement.at
    if word not in _OPENERS and (
        not blocks or _BRANCHES.get(word) not in (None, blocks[-1].branches[0].word)
    ):
        raise Fault(f"Syntax error: this {word!r} belongs to no open block.", at)
    end, test, variable = found.end(), None, _LOOP_VARIABLE.match(text, found.end())
    is_loop = word.endswith("for") and word in _OPENERS
    if is_loop or word in ("if", "elseif", "while", "switch", "case"):
        start = variable.end() if is_loop and variable else end
        try:
            test, end = parse_start(text[start:])
            end = (
                text.index(")", start + end) + 1
                if variable and variable[1] and is_loop
                else start + end
            )
        except (Unsupported, ValueError):
            test, end = None, len(text)
            if re.search(r"(?<![<>~!=])=(?!=)", text[start:]):
                raise Fault("This MATLAB condition is not understood.", at) from None
    branch = Branch(word, test, variable[2] if is_loop and variable else "", [], at)
    if word in _CLOSERS:
        blocks.pop()
    elif word in _BRANCHES:
        blocks[-1].branches.append(branch)
    elif len(blocks) == MAX_NESTING:
        raise Fault(f"MATLAB blocks are nested over the limit of {MAX_NESTING} deep.", at)
    else:
        blocks.append(Block([branch], at))
        body.append(blocks[-1])
    rest = text[end:].lstrip()
    is_statement = rest and not (word == "catch" and rest.isidentifier())
    return Matlab(rest, at + len(text) - len(rest)) if is_statement else None


class Flow:
    """Under a `doubt`, each statement comes once, and nobody knows whether MATLAB would run it."""

    def __init__(self, algebra: Algebra, evaluator: Evaluator, skipped: list[int]) -> None:
        self._algebra, self._evaluator, self._skipped = algebra, evaluator, skipped
        self._loops = 0
        self._may_jump = False
        self.doubt: Doubt | None = None

    def run(self, items: Sequence[Item]) -> Run:
        for item in items:
            jump = None
            if isinstance(item, Broken):
                raise item.fault
            if isinstance(item, Block):
                jump = yield from self._block(item.branches)
            elif not (isinstance(item, Matlab) and item.text in _JUMPS):
                self._algebra.at = item.at
                cost = (
                    2
                    if isinstance(item, Matlab)
                    else 30 + len(self._algebra.workspace.variables) / 4
                )
                self._algebra.charge(cost if self._loops else 0)
                yield item
            elif self.doubt:
                self._may_jump |= item.text != "return"
            else:
                jump = item.text
            if jump:
                return jump
        return None

    def _block(self, branches: list[Branch]) -> Run:
        first = branches[0]
        if self.doubt or first.word == "try":
            return (yield from self._doubted(branches, "nobody knows whether it fails"))
        if first.word not in ("if", "switch"):
            return (yield from self._loop(first))
        for number, branch in enumerate(branches):
            try:
                if branch.word == "switch" or not self._is_taken(branch, first):
                    continue
            except Unsupported as why:
                return (yield from self._doubted(branches[number:], str(why)))
            return (yield from self.run(branch.body))
        return None

    def _is_taken(self, branch: Branch, first: Branch) -> bool:
        if branch.word in ("else", "otherwise"):
            return True
        if branch.word != "case":
            return self._algebra.is_true(self._test(branch))
        chosen, cases = self._test(first), self._test(branch)
        keys = [
            value if isinstance(value, str) else self._algebra.number(value)
            for value in (chosen, *(cases if isinstance(cases, list) else [cases]))
        ]
        return keys[0] in keys[1:]

    def _loop(self, loop: Branch) -> Run:
        passes, jump = self._passes(loop), None
        self._loops += 1
        while jump in (None, "continue"):
            try:
                if not next(passes, False):
                    break
            except Unsupported as why:
                yield from self._doubted([loop], str(why))
                break
            self._algebra.charge(2)
            jump = yield from self.run(loop.body)
        if jump == _UNSURE_JUMP:
            yield from self._doubted([loop], "nobody knows when it ends")
        self._loops -= 1
        return jump if jump == "return" else None

    def _passes(self, loop: Branch) -> Iterator[bool]:
        while loop.word == "while":
            yield self._algebra.is_true(self._test(loop))
        values = self._test(loop)
        if not loop.variable:
            raise Unsupported("it is not understood")
        for column in np.transpose(matrix(values)):
            self._evaluator.variables[loop.variable] = column[:, None]
            yield True

    def _test(self, branch: Branch) -> Value:
        if branch.test is None:
            raise Unsupported("it is not understood")
        self._algebra.at = branch.at
        return self._evaluator.value(branch.test)

    def _doubted(self, branches: list[Branch], reason: str) -> Run:
        outer = self.doubt
        self.doubt = outer or Doubt(branches[0].word, reason, branches[0].at)
        self._may_jump &= bool(outer)
        for branch in branches:
            self._skipped.append(branch.at)
            if branch.variable:
                self._evaluator.variables[branch.variable] = Unknown(reason, branch.at)
            yield from self.run(branch.body)
        self.doubt = outer
        return _UNSURE_JUMP if self._may_jump and self._loops and not outer else None
