"""Where a path starts and ends: the model's own experiment, and the user's changes to it."""

import functools
import itertools
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import InputError, MacrodiffWarning, listing, unknown_name
from macrodiff.graph.expressions import Node
from macrodiff.model.arguments import by_name, numbers, whole_number
from macrodiff.model.blueprint import EXOGENOUS, MAX_SHIFT, SOLVED, VARIABLE
from macrodiff.model.structure import Given, Structure
from macrodiff.model.system import Point, System
from macrodiff.runtime.staging import Array, assign, namespace
from macrodiff.steady.guess import requested
from macrodiff.steady.solution import Steady, solve_steady


class Boundary(NamedTuple):
    """The model's own experiment, as numbers."""

    steady_states: dict[int, Steady]
    initial: Array  # Of all variables, the auxiliary ones too.
    end: Point
    shocks: Array
    guessed: np.ndarray
    """Which initial values are only the guess of a steady state that was not solved."""


class OwnExperiment:
    """Evaluates an experiment, solving only the steady states that a simulation needs."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        experiment, baseline = structure.blueprint.experiment, structure.blueprint.baseline
        self._experiment = experiment
        before = {VARIABLE: experiment.initial, EXOGENOUS: experiment.initial_exogenous}
        self._initial = [
            experiment.history.get((kind, position, min(offset, 0)), before[kind][position])
            for kind, position, offset in structure.part(System).copies
        ]
        self._groups = [
            self._initial,
            baseline.params,
            experiment.terminal_exogenous,
            experiment.terminal,
            [shock.value for shock in experiment.shocks],
        ]
        graph = structure.graph
        self.ends_at_rest = any(
            (request.params, request.exogenous) == (baseline.params, experiment.terminal_exogenous)
            and experiment.terminal
            == tuple(graph.leaf(SOLVED, at, number) for at in range(len(request.guess)))
            for number, request in enumerate(experiment.steady_requests)
        )
        """Whether the terminal values are the steady state of the terminal exogenous levels."""
        self.needed = functools.lru_cache(maxsize=64)(self._needed)

    def evaluate(self, needed: frozenset[int], given: Given, guess: Given) -> Boundary:
        """A steady state that is not needed stands at its guess."""
        evaluate = functools.partial(self._evaluate, needed)
        return self.structure.memo.call_if_known(("boundary", needed), evaluate, given, guess)

    def _needed(self, initial: tuple[int, ...], terminal: tuple[int, ...]) -> frozenset[int]:
        """The steady states behind these initial and terminal values, and behind all else."""
        experiment = self._experiment
        nodes = [self._initial[at] for at in initial] + [experiment.terminal[at] for at in terminal]
        found = self._solved_in([*nodes, *self._groups[1], *self._groups[2], *self._groups[4]])
        for number, request in reversed(list(enumerate(experiment.steady_requests))):
            if number in found:
                found |= self._solved_in(request.params + request.exogenous + request.guess)
        return frozenset(found)

    def _solved_in(self, nodes: Sequence[Node]) -> set[int]:
        return {leaf.shift for leaf in self.structure.graph.leaves(nodes) if leaf.kind == SOLVED}

    def _evaluate(self, needed: frozenset[int], given: Given, guess: Given) -> Boundary:
        structure, steady_states = self.structure, {}
        solved: list[Array] = []
        for number, request in enumerate(self._experiment.steady_requests):
            point = requested(structure, request, given, None if number else guess, solved)
            if number in needed:
                steady_states[number] = solve_steady(structure, point)
                point = steady_states[number].point
            solved.append(point.values)
        values = structure.set_up([node for nodes in self._groups for node in nodes], given, solved)
        ends = np.cumsum([0, *map(len, self._groups)])
        initial, *end, shocks = (values[a:b] for a, b in itertools.pairwise(ends))
        guessed = np.zeros(len(initial), bool)
        if len(needed) < len(solved):
            guessed = np.array([bool(self._solved_in([node]) - needed) for node in self._initial])
        return Boundary(steady_states, initial, Point(*end), shocks, guessed)


Entries = list[tuple[np.ndarray, Array]]
"""Positions in a vector, with their values."""


def history_entries(system: System, history: Any) -> Entries:
    """The initial values that `history` sets: for all periods up to 0, or by period."""
    blueprint = system.structure.blueprint
    groups = {VARIABLE: blueprint.variables, EXOGENOUS: blueprint.exogenous}
    entries = []
    for name, entry in by_name(history, "history").items():
        kind = next((kind for kind, names in groups.items() if name in names), None)
        if kind is None:
            raise unknown_name("variable", name, [*blueprint.variables, *blueprint.exogenous])
        span, shape = groups[kind].locate(name)
        kinds, positions, offsets = system.structure.part(_copy_table)
        copies = (kinds == kind) & (positions >= span.start) & (positions < span.stop)
        what = f"history[{name!r}]"
        for period, value in (
            by_name(entry, what) if hasattr(entry, "keys") else {None: entry}
        ).items():
            chosen = copies
            if period is not None:
                chosen = copies & (
                    offsets == whole_number(period, f"A period in {what}", -MAX_SHIFT, 0)
                )
            values = numbers(value, what, shape).ravel()
            entries.append((np.flatnonzero(chosen), values[positions[chosen] - span.start]))
    if entries and not any(np.isin(where, system.lagged).any() for where, _ in entries):
        states = listing(system.label(at, -1) for at in system.lagged) or "none"
        message = f"The history has no effect. The past values that the model uses are: {states}."
        warnings.warn(message, MacrodiffWarning, stacklevel=3)
    return entries


def _copy_table(structure: Structure) -> list[np.ndarray]:
    return [np.array(column) for column in zip(*structure.part(System).copies, strict=True)]


def terminal_entries(system: System, terminal: Any) -> Entries:
    names = system.structure.blueprint.variables
    return [
        (
            names.positions(name).ravel(),
            numbers(value, f"terminal[{name!r}]", names.locate(name)[1]).ravel(),
        )
        for name, value in by_name(terminal, "terminal").items()
    ]


def not_covered(positions: np.ndarray, entries: Entries) -> tuple[int, ...]:
    covered = {at for where, _ in entries for at in where.tolist()}
    return tuple(at for at in positions.tolist() if at not in covered)


def with_entries(vector: Array, entries: Entries) -> Array:
    for positions, values in entries:
        vector = assign(vector, positions, values)
    return vector


def starting_path(system: System, guess: Any, default: Array, periods: int) -> Array:
    """The solver's first iterate: `default`, a vector, wherever `guess` has nothing."""
    names = system.structure.blueprint.variables
    path = namespace(default).broadcast_to(default[:, None], (system.size, periods + 1))
    kinds, positions, offsets = system.structure.part(_copy_table)
    for name, value in by_name(guess, "guess").items():
        span, shape = names.locate(name)
        values = numbers(value, f"guess[{name!r}]")
        if values.shape not in ((), shape, (periods, *shape)):
            raise InputError(
                f"guess[{name!r}] has shape {values.shape}. It needs one value, or {periods}."
            )
        values = namespace(values).broadcast_to(values, (periods, *shape)).reshape(periods, -1)
        rows = np.flatnonzero(
            (kinds == VARIABLE) & (positions >= span.start) & (positions < span.stop)
        )
        dates = np.clip(np.arange(periods + 1) + offsets[rows, None], 0, periods - 1)
        path = assign(path, rows, values[dates, positions[rows, None] - span.start])
    return path
