"""What a file holds whatever the order of its commands: its names, equations and closed form."""

import contextlib
import difflib
import functools
import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from macrodiff.dynare.closed_form import ClosedForm
from macrodiff.dynare.equations import Equations
from macrodiff.dynare.macro_directives import expand
from macrodiff.dynare.parser import parse
from macrodiff.dynare.source import Fault, read_text
from macrodiff.dynare.statements import Assignment, Matlab, commands
from macrodiff.dynare.symbols import UNUSED, Symbols
from macrodiff.errors import InputError, MacrodiffWarning, listing
from macrodiff.graph.expressions import Graph
from macrodiff.model.blueprint import EXOGENOUS, PARAM

StandIn = Callable[..., Any]

_ASSIGNED = re.compile(r"(?:^|;)[ \t]*(\w+)[ \t]*=(?!=| *(?:M_\.params|params|get_param))", re.M)
_RETURNS_PARAMS = re.compile(r"params *\([^=\n]{0,99}\) *=|set_param_value")
_ADVICE = "A Python function can stand in for it: give steady_state, or --steady-state."


class Contents:
    """`stand_in` is a function for the steady state, until there are values to try it with."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        defines: Mapping[str, Any] | None,
        stand_in: StandIn | None = None,
    ) -> None:
        self.path, self.stand_in = Path(path), stand_in
        self.source = source = expand(self.path, defines or {})
        self._warned: set[str] = set()
        with self.reporting():
            self.statements = statements = parse(source.text(), skip_closed_form=bool(stand_in))
            self.graph, self.symbols = Graph(), Symbols(statements)
            self.equations = Equations(self.graph, self.symbols, source, statements)
            self.closed_form = ClosedForm(self.graph, self.symbols, statements)
            if unused := self.symbols.names[UNUSED]:
                at = self.symbols.require(unused[0], source.size, UNUSED).at
                source.warn(f"No equation uses {listing(unused)}, so the model leaves it out.", at)
        self.has_closed_form = self.closed_form.exists or bool(stand_in)
        self.occbin = next((x.at for x in commands(statements, {"occbin_constraints"})), None)
        self.uses = self.closed_form.first_use | self.equations.first_use
        """Where the equations or the closed form first use each parameter."""
        self._complete()
        steady_file = self.path.with_name(f"{self.path.stem}_steadystate.m")
        self.steady_file = steady_file if os.path.isfile(steady_file) and not stand_in else None
        self.lacking = self._reasons()
        """Why a parameter might have no value when it is needed."""

    def adopt_stand_in(self, params: Sequence[float], exogenous: Sequence[float]) -> None:
        from macrodiff.dynare.stand_in import formulas_of

        assert self.stand_in
        values = {PARAM: params, EXOGENOUS: exogenous}
        formulas = formulas_of(self.graph, self.stand_in, self.symbols.names, values)
        self.closed_form.adopt(formulas, self.source.size)
        self.stand_in = None
        self._complete()

    def _complete(self) -> None:
        self.closed_form.add_auxiliaries(self.equations.definitions)
        self.leaves = self.equations.leaves + self.graph.leaves(self.closed_form.variables.values())

    @contextlib.contextmanager
    def reporting(self) -> Iterator[None]:
        """Give faults their places, and each warning once."""
        try:
            yield
        except Fault as fault:
            raise self.source.place(fault.at).error(fault.message) from None
        finally:  # A misspelt define may be the very cause of an error.
            for message in self.source.warnings:
                if message not in self._warned:
                    self._warned.add(message)
                    warnings.warn(message, MacrodiffWarning, stacklevel=4)
            self.source.warnings.clear()

    def require_own_params(self) -> None:
        """Refuse to go on without a steady-state file that sets parameters of the model."""
        try:
            code = re.sub("%.*", "", read_text(self.steady_file)) if self.steady_file else ""
        except InputError:
            code = ""
        assigned = set(_ASSIGNED.findall(code)) if _RETURNS_PARAMS.search(code) else set()
        if names := [name for name in self.uses if name in assigned]:
            file = f"{self.path.stem}_steadystate.m"
            message = f"{file} sets {listing(names)}, but it is not run. {_ADVICE}"
            raise Fault(message, self.uses[names[0]])

    def warn_of_skipped(self, matlab: Sequence[int]) -> None:
        source = self.source
        if self.steady_file:
            source.warnings.append(
                f"{self.steady_file} is not run, so the steady state and the parameters come from "
                f"the .mod file alone. {_ADVICE}"
            )
        if matlab:
            lines = listing(dict.fromkeys(map(source.line_label, sorted(matlab))))
            source.warnings.append(f"{source.file}: MATLAB code was skipped at {lines}.")

    def _reasons(self) -> dict[str, str]:
        never = "is never given a value."
        hint = (
            f" It may be set in {self.steady_file.name}, which is not run. {_ADVICE}"
            if self.steady_file
            else ""
        )
        reasons = dict.fromkeys(self.symbols.names[PARAM], never + hint)
        for block in commands(self.statements, {"estimated_params", "estimated_params_init"}):
            hint = f" A start in {block.keyword} serves as its value, but only after that block."
            reasons |= {token.text: never + hint for token in block.arguments}
        assigned = [x.name for x in self.statements if isinstance(x, Assignment)]
        assigned += [name for name, _, _ in self.closed_form.params]
        return reasons | dict.fromkeys(assigned, "is needed before it is assigned.")

    def misspelling(self, name: str) -> str:
        """A hint at a MATLAB assignment that may have been meant for this parameter."""
        for target in difflib.get_close_matches(name, self._undeclared_targets, 1, 0.75):
            place = self.source.line_label(self._undeclared_targets[target])
            return f" Is {target!r} in {place} a misspelling of it?"
        return ""

    @functools.cached_property
    def _undeclared_targets(self) -> dict[str, int]:
        found = ((_ASSIGNED.match(x.text), x.at) for x in self.statements if isinstance(x, Matlab))
        return {x[1]: at for x, at in found if x and not self.symbols.find(x[1], self.source.size)}
