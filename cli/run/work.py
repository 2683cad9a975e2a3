"""One command being carried out: its checked options, and the plain results that it gives."""

import math
import warnings
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from macrodiff.dynare.script import Script, Step
from macrodiff.errors import MacrodiffWarning, listing, suggestion
from macrodiff.model.blueprint import MAX_PERIODS

DISPLAY = frozenset(("print", "noprint", "graph", "nograph", "graph_format", "nodisplay"))


class Sheet(NamedTuple):
    title: str
    frame: pd.DataFrame
    printed: bool


@dataclass
class Results:
    """What a command has given so far. A chart is a function that draws a figure."""

    tables: dict[str, Sheet] = field(default_factory=dict)
    charts: dict[str, Callable[[], Any]] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    skipped: bool = False

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.tables[name].frame

    def add(self, name: str, title: str, frame: pd.DataFrame, printed: bool = True) -> None:
        self.tables[name] = Sheet(title, frame, printed)


@dataclass
class Session:
    """What the commands of one run share."""

    script: Script
    folder: Path
    """That of the .mod file."""
    seed: int = 0
    last_path: pd.DataFrame | None = None
    smoother: Callable[..., Any] | None = None
    """`smooth`, at the last estimates and on their data."""
    sampled_at: int | None = None
    """The line of an estimation whose posterior means Dynare would go on with."""


class Work:
    def __init__(self, session: Session, step: Step, results: Results) -> None:
        self.session, self.step, self.results = session, step, results
        self.options = step.options

    def warn(self, message: str, option: str | None = None) -> None:
        warnings.warn(str(self.step.error(message, option)), MacrodiffWarning, stacklevel=2)

    def sort_options(
        self, used: Collection[str], idle: Collection[str] = (), reports: Collection[str] = ()
    ) -> None:
        """`idle` options steer Dynare's algorithms, and `reports` ask for what we do not give.

        Any other that is not `used` could change the numbers, and so is an error.
        """
        keyword, given = self.step.keyword, self.step.given
        for name in self.options:
            if name in used or name in DISPLAY or name in idle:
                continue
            message = f"The option {name} of {keyword} is not supported."
            if name not in reports:
                hint = suggestion(name, sorted({*used, *idle, *reports}))
                raise self.step.error(message + hint * ("Did you mean" in hint), name)
            if name in given:
                self.warn(f"{message} What it asks for is left out.", name)
        if unused := [name for name in given if name in idle]:
            note = f"For Dynare's own algorithms, and so not needed: {listing(unused, most=50)}."
            self.results.notes.append(note)

    def flag(self, name: str) -> bool:
        return bool(self.options.get(name))

    def whole(self, name: str, default: int, least: int = 0, most: int = MAX_PERIODS) -> int:
        return self._whole(name, self.options.get(name, default), least, most)

    def wholes(self, name: str, least: int, most: int) -> list[int]:
        return [self._whole(name, value, least, most) for value in self.items(name)]

    def number(self, name: str, default: float, least: float = 0, below: float = math.inf) -> float:
        value = self.options.get(name, default)
        if type(value) not in (int, float) or not least <= value < below:
            limit = f" and below {below:g}" * math.isfinite(below)
            raise self.step.error(f"{name} must be a number of at least {least:g}{limit}.", name)
        return float(value)

    def items(self, name: str) -> list[Any]:
        value = self.options.get(name, [])
        return value if isinstance(value, list) else [value]

    def variables(self, default: Sequence[str] | None = None) -> list[str]:
        """Those listed after the command, or else all that are declared."""
        declared = self.session.script.variables
        listed = self.known(self.step.variables, declared, "variable")
        return listed or list(declared if default is None else default)

    def known(
        self, names: Iterable[Any], among: Collection[str], kind: str, option: str | None = None
    ) -> list[str]:
        for name in names:
            if name not in among:
                message = f"Unknown {kind} {name!r}.{suggestion(name, among)}"
                raise self.step.error(message, option or name)
        return list(dict.fromkeys(names))

    def _whole(self, name: str, value: Any, least: int, most: int) -> int:
        if type(value) not in (int, float) or value % 1 or not least <= value <= most:
            raise self.step.error(f"{name} must be a whole number from {least} to {most:,}.", name)
        return int(value)


def by_period(values: Any, columns: Iterable[str]) -> pd.DataFrame:
    index = pd.RangeIndex(1, len(values) + 1, name="period")
    return pd.DataFrame(np.asarray(values), index, list(columns))
