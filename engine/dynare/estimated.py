"""The estimated_params blocks: what is estimated, from where and within which bounds."""

import math

from macrodiff.dynare.expressions import parse_expression
from macrodiff.dynare.lexer import END, NAME, Tokens
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import Command, check_options, lines
from macrodiff.dynare.workspace import Workspace
from macrodiff.errors import suggestion
from macrodiff.graph.expressions import ONE, ZERO, Node
from macrodiff.model.blueprint import EXOGENOUS, PARAM, SOLVED, VARIABLE, Estimated, Prior

_ENDINGS = ("", "_init", "_bounds", "_remove")
BLOCKS = frozenset({"observation_trends", *(f"estimated_params{end}" for end in _ENDINGS)})
_POSITIVE = ("gamma_pdf", "inv_gamma_pdf", "inv_gamma1_pdf", "inv_gamma2_pdf", "weibull_pdf")
_SHAPES = ("beta_pdf", "normal_pdf", "uniform_pdf", *_POSITIVE)


class EstimatedParams:
    """Reading never fails, since a file must load for other uses. `fault` keeps the first error."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._graph = workspace, workspace.graph
        self._only_here: set[str] = set()
        self.entries: dict[str, Estimated] = {}
        self.trends: dict[int, Node] = {}
        self.notes: list[str] = []
        self.fault: Fault | None = None

    def read(self, block: Command, may_assign: bool) -> None:
        """With `may_assign`, a parameter that nothing else gives a value takes its start."""
        try:
            self._options(block)
        except Fault as fault:
            self.fault = self.fault or fault
        for tokens in lines(block):
            at = tokens.next.at
            try:
                name = self._line(block.keyword, tokens)
            except Fault as fault:
                self.fault = self.fault or fault
                continue
            if may_assign and name in self.entries and " " not in name:
                self._assign(self.entries[name], at)

    def _options(self, block: Command) -> None:
        allowed = {"estimated_params": ["overwrite"], "estimated_params_init": ["use_calibration"]}
        check_options(block.keyword, block.options, allowed.get(block.keyword, ()))
        if "overwrite" in block.options:
            self.entries = {}
        if "use_calibration" in block.options:
            self.entries = {k: x._replace(calibrated=True) for k, x in self.entries.items()}

    def _line(self, keyword: str, tokens: Tokens) -> str:
        if keyword == "observation_trends":
            _, name, at = tokens.name()
            position = self._workspace.symbols.require(name, at, VARIABLE).position
            self.trends[position] = self._workspace.evaluate(parse_expression(tokens))
            tokens.expect(";")
            return ""
        at, name = tokens.next.at, self._name(tokens)
        values, shape, prior = self._fields(tokens)
        if keyword == "estimated_params":
            if name in self.entries:
                raise Fault(f"{name!r} is estimated twice.", at)
            if len(values) not in (0, 1, 3) or (shape and not 2 <= len(prior) <= 5):
                form = "name, start, lower, upper, prior shape, mean, standard deviation"
                raise Fault(f"This line must have the form: {form}. Parts may be left out.", at)
            start, lower, upper = [*values, None, None, None][:3]
            entry = Estimated(name, start, lower, upper)
            self.entries[name] = self._with_prior(entry, shape, prior) if shape else entry
            return name
        if name not in self.entries:
            self.notes.append(f"{name} is in {keyword}, but is not estimated.")
            return name
        wanted = {"estimated_params_init": 1, "estimated_params_bounds": 2}.get(keyword, 0)
        if shape or len(values) != wanted:
            raise Fault(f"A line of {keyword} takes a name and {wanted} value(s).", at)
        entry = self.entries[name]
        if wanted == 1:
            self.entries[name] = entry._replace(start=values[0], calibrated=False)
        elif wanted == 2:
            self.entries[name] = entry._replace(lower=values[0], upper=values[1])
        else:
            del self.entries[name]
        return name

    def _name(self, tokens: Tokens) -> str:
        require, first = self._workspace.symbols.require, tokens.name()
        kind = first.text.lower()
        if kind not in ("stderr", "corr") or tokens.next.kind != NAME:
            require(first.text, first.at, PARAM)
            return first.text
        names = [tokens.name()]
        if kind == "corr":
            tokens.expect(",")
            names.append(tokens.name())
        symbols = {require(name, at, EXOGENOUS, VARIABLE): name for _, name, at in names}
        if len(symbols) < len(names) or len({symbol.kind for symbol in symbols}) > 1:
            raise Fault("corr takes two different shocks, or two different variables.", first.at)
        return f"{kind} {', '.join(symbols[symbol] for symbol in sorted(symbols))}"

    def _fields(self, tokens: Tokens) -> tuple[list[Node | None], str, list[Node | None]]:
        """The values before a prior's shape, the shape, and the values after it."""
        values: list[Node | None] = []
        prior: list[Node | None] = []
        shape = ""
        while tokens.accept(","):
            word, node = tokens.next.text.lower(), None
            if word.endswith("_pdf") and not shape:
                if word not in _SHAPES:
                    raise Fault(f"Unknown prior shape.{suggestion(word, _SHAPES)}", tokens.next.at)
                shape = tokens.take().text.lower()
                continue
            if tokens.next.kind != END and word != ",":
                node = self._workspace.evaluate(parse_expression(tokens))
                node = None if math.isnan(self._graph.value(node) or 0) else node
            (prior if shape else values).append(node)
        tokens.expect(";")
        return values, shape, prior

    def _with_prior(self, entry: Estimated, shape: str, prior: list[Node | None]) -> Estimated:
        """The prior's mean is the default start, and its support is the default bounds."""
        apply, constant = self._graph.apply, self._graph.constant
        mean, spread, lower, upper = [*prior, None, None][:4]
        written = Prior(shape, mean, spread, lower, upper)
        if shape == "uniform_pdf" and mean is not None and spread is not None:
            half = apply("mul", spread, constant(math.sqrt(3)))
            lower, upper = apply("sub", mean, half), apply("add", mean, half)
        elif shape == "uniform_pdf" and lower is not None and upper is not None:
            mean = apply("mul", apply("add", lower, upper), constant(0.5))
        elif shape in ("beta_pdf", *_POSITIVE):
            lower = ZERO if lower is None else lower
            upper = ONE if upper is None and shape == "beta_pdf" else upper
        return Estimated(
            entry.name,
            mean if entry.start is None else entry.start,
            lower if entry.lower is None else entry.lower,
            upper if entry.upper is None else entry.upper,
            prior=written,
        )

    def _assign(self, entry: Estimated, at: int) -> None:
        workspace, name = self._workspace, entry.name
        if entry.start is None or any(x.kind == SOLVED for x in self._graph.leaves([entry.start])):
            return
        position = workspace.symbols.require(name, at, PARAM).position
        if name in self._only_here or workspace.params[position] is None:
            self._only_here.add(name)
            workspace.assign_param(name, entry.start, at)
