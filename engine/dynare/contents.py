"""What a file holds whatever the order of its commands: its names, equations and closed form."""

import contextlib
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from macrodiff.dynare.closed_form import ClosedForm
from macrodiff.dynare.equations import Equations
from macrodiff.dynare.macro_directives import expand
from macrodiff.dynare.parser import parse
from macrodiff.dynare.source import Fault
from macrodiff.dynare.statements import Assignment, commands
from macrodiff.dynare.symbols import Symbols
from macrodiff.errors import MacrodiffWarning, listing
from macrodiff.graph.expressions import Graph
from macrodiff.model.blueprint import PARAM


class Contents:
    def __init__(self, path: str | os.PathLike[str], defines: Mapping[str, Any] | None) -> None:
        self.path = Path(path)
        self.source = source = expand(self.path, defines or {})
        self._warned: set[str] = set()
        with self.reporting():
            self.statements = statements = parse(source.text())
            self.graph, self.symbols = Graph(), Symbols(statements)
            self.equations = Equations(self.graph, self.symbols, source, statements)
            self.closed_form = ClosedForm(self.graph, self.symbols, statements)
        self.uses = self.closed_form.first_use | self.equations.first_use
        """Where the equations or the closed form first use each parameter."""
        model = [*self.equations.dynamic, *self.equations.static]
        self.leaves = self.graph.leaves([*model, *self.closed_form.variables.values()])
        steady_file = self.path.with_name(f"{self.path.stem}_steadystate.m")
        self.steady_file = steady_file if os.path.isfile(steady_file) else None
        self.lacking = self._reasons()
        """Why a parameter might have no value when it is needed."""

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

    def warn_of_skipped(self, matlab: Sequence[int]) -> None:
        source = self.source
        if self.steady_file:
            source.warnings.append(
                f"{self.steady_file} is not run. The steady state comes from the .mod file alone, "
                "and any parameters that the MATLAB file sets keep the values that the .mod file "
                "gives them."
            )
        if matlab:
            lines = listing(dict.fromkeys(map(source.line_label, sorted(matlab))))
            source.warnings.append(f"{source.file}: MATLAB code was skipped at {lines}.")

    def _reasons(self) -> dict[str, str]:
        never = "is never given a value."
        hint = (
            f" It may be set in {self.steady_file.name}, which is not run."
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
