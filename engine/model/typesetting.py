"""Equations as TeX, from the expression graph."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from macrodiff.graph.expressions import Leaf, Node
from macrodiff.model.blueprint import EXOGENOUS, PARAM, STEADY, TIME, Blueprint

LONG_IF_SHARED, LONG = 130, 600
"""The characters of TeX past which a subexpression gets a name of its own."""

RELATION, SUM, PRODUCT, POWER, ATOM = range(5)
"""How tightly a term binds."""

_GREEK = (
    "alpha|beta|gamma|delta|epsilon|varepsilon|zeta|eta|theta|vartheta|iota|kappa|lambda|mu|nu|xi|"
    "pi|varpi|rho|varrho|sigma|varsigma|tau|upsilon|phi|varphi|chi|psi|omega|"
    "Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
)
_HARMLESS = re.compile(
    rf"(\\({_GREEK}|hat|widehat|bar|overline|underline|tilde|widetilde|check|breve|dot|star|ast|"
    r"prime|ell|log|ln|frac|cdot|infty|text|textit|textrm|rm|cal|math(rm|it|bf|cal|bb|sf))"
    r"(?![A-Za-z])|\\[,;_ ]|[A-Za-z0-9 {}^_*+,./()'=-])+"
)
_RELATIONS = {"lt": r"\lt", "le": r"\le", "eq": "=", "ne": r"\ne"}
_FENCES = {
    "abs": (r"\left\lvert ", r"\right\rvert "),
    "floor": (r"\left\lfloor ", r"\right\rfloor "),
    "ceil": (r"\left\lceil ", r"\right\rceil "),
    "sqrt": (r"\sqrt{", "}"),
    "cbrt": (r"\sqrt[3]{", "}"),
}


class Term(NamedTuple):
    text: str
    binding: int = ATOM
    rank: int = 2
    """Its place in a product: numbers, then parameters, the rest, and exogenous series."""
    factors: tuple["Term", ...] = ()

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else rf"\left({self.text}\right)"


def typeset(blueprint: Blueprint, residuals: Sequence[Node]) -> tuple[list[str], list[str]]:
    """Each residual as an equation, and the definitions of the long parts that were named."""
    graph = blueprint.graph
    sides = [graph.operands[n] if graph.operations[n] == "sub" else (n,) for n in residuals]
    tops = [node for pair in sides for node in pair]
    nodes = graph.ancestors(tops)
    uses = Counter([*tops, *(operand for n in nodes for operand in set(graph.operands[n]))])
    terms: dict[Node, Term] = {}
    definitions: list[str] = []
    opaque: dict[object, int] = {}
    for node in nodes:  # Operands come first, so no depth of nesting needs recursion.
        operation, payload = graph.operations[node], graph.payloads[node]
        operands = [terms[operand] for operand in graph.operands[node]]
        if operation == "leaf":
            term = _leaf(blueprint, payload)
        elif operation == "constant":
            term = _number(payload)
        elif operation == "call":
            number = opaque.setdefault(payload, len(opaque) + 1)
            term = _applied(f"function{number}", operands)
        elif operation == "output":
            term = Term(f"{{{operands[0].text}}}_{{{payload}}}")
        else:
            rank = 2 if any(operand.rank > 1 for operand in operands) else 1
            term = _applied(operation, operands)._replace(rank=rank)
        if len(term.text) > (LONG_IF_SHARED if uses[node] > 1 else LONG):
            name = rf"\mathcal{{A}}_{{{len(definitions) + 1}}}"
            definitions.append(f"{name} = {term.within(SUM)}")
            term = Term(name)
        terms[node] = term
    texts = [[terms[node].within(SUM) for node in pair] for pair in sides]
    return [" = ".join([*pair, "0"][:2]) for pair in texts], definitions


def symbol(blueprint: Blueprint, label: str, date: str = "") -> str:
    """A name as TeX: the file's own, if that is a plain symbol. `beta_k` gets a subscript."""
    own = blueprint.tex_names.get(label, "")
    if _is_plain_symbol(own):
        base, below = f"{{{own}}}", []
    else:
        name, bracket, index = label.partition("[")
        head, _, tail = name.partition("_")
        if not (head and tail):
            head, tail = name, ""
        base = _word(head)
        below = [_word(tail)] * bool(tail) + [f"[{_word(index[:-1])}]"] * bool(bracket)
    below += [date] * bool(date)
    return f"{base}_{{{','.join(below)}}}" if below else base


def _is_plain_symbol(tex: str) -> bool:
    """A file's TeX may hold anything, such as links, macros or a brace that ends ours."""
    if not tex.strip() or len(tex) > 80 or not _HARMLESS.fullmatch(tex):
        return False
    while (fewer := re.sub(r"\{[^{}]*\}", "x", tex)) != tex:
        tex = fewer
    return not re.search(r"[{}]|[_^]\s*$", tex)


def _word(text: str) -> str:
    if re.fullmatch(_GREEK, text):
        return "\\" + text
    plain = re.sub(r"[^\w,]", "?", text[:60]).replace("_", r"\_")
    return plain if re.fullmatch(r"[^\W_]|[\d,]+", plain) else rf"\mathit{{{plain}}}"


def _leaf(blueprint: Blueprint, leaf: Leaf) -> Term:
    kind, position, shift = leaf
    if kind == TIME:
        return Term("t")
    if kind == PARAM:
        return Term(symbol(blueprint, blueprint.params.labels[position]), rank=1)
    label = (blueprint.exogenous if kind == EXOGENOUS else blueprint.variables).labels[position]
    if kind == STEADY:
        return Term(rf"\overline{{{symbol(blueprint, label)}}}")
    rank = 3 if kind == EXOGENOUS else 2
    if not blueprint.continuous:
        return Term(symbol(blueprint, label, f"t{shift:+d}" if shift else "t"), rank=rank)
    if not shift:
        return Term(symbol(blueprint, label), rank=rank)
    order = f"^{{{shift}}}" * (shift > 1)
    return Term(rf"\mathrm{{D}}{order}{{{symbol(blueprint, label)}}}", POWER)


def _number(value: float) -> Term:
    digits, _, exponent = f"{value:.6g}".replace("inf", r"\infty").partition("e")
    text = rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits
    return Term(text, SUM if value < 0 else PRODUCT if exponent else ATOM, rank=0)


def _applied(operation: str, operands: list[Term]) -> Term:
    match operation, operands:
        case "add", _:
            a, b = sorted(operands, key=lambda term: term.rank == 3)  # Shocks go last.
            right = b.within(SUM)
            return Term(f"{a.within(SUM)} {'+ ' * (not right.startswith('-'))}{right}", SUM)
        case "sub", [a, b]:
            return Term(f"{a.within(SUM)} - {b.within(PRODUCT)}", SUM)
        case "neg", [a]:
            return Term(f"-{a.within(PRODUCT)}", SUM)
        case "mul", [a, b]:
            return _product([*(a.factors or [a]), *(b.factors or [b])])
        case "div", [a, b]:
            return Term(rf"\frac{{{a.text}}}{{{b.text}}}", POWER)
        case "pow", [a, b]:
            return Term(f"{a.within(ATOM)}^{{{b.text}}}", POWER)
        case "stop_gradient", [a]:
            return a
        case _, [a, b] if operation in _RELATIONS:
            return Term(f"{a.within(SUM)} {_RELATIONS[operation]} {b.within(SUM)}", RELATION)
        case _, [a] if operation in _FENCES:
            return Term(a.text.join(_FENCES[operation]))
    name = "if" if operation == "select" else operation
    shown = [term.text for term in operands[:8]] + [r"\dots"] * (len(operands) > 8)
    return Term(rf"\mathrm{{{name}}}\left({', '.join(shown)}\right)", POWER)


def _product(factors: list[Term]) -> Term:
    """The graph keeps no order of factors, and holds small powers as products."""
    factors.sort(key=lambda term: (term.rank, term.binding < PRODUCT))
    text = ""
    for term, count in Counter(factors).items():
        part = term.within(PRODUCT) if count == 1 else f"{term.within(ATOM)}^{{{count}}}"
        if text:
            text += r" \cdot " if re.match(r"\d|\\frac\{\d", part) else r" \, "
        text += part
    # A long product counts as one factor, or repeated squaring would double the list each time.
    return Term(text, PRODUCT, factors=tuple(factors) if len(factors) <= 16 else ())
