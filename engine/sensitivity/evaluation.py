"""Evaluate a function of the model at every point of a design, by plain calls or in batches.

A batch only ever supplies points that it solved. Any other gets a plain call, which has all the
fallbacks and says what went wrong. So both ways give the same findings.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from macrodiff.errors import InputError, ModelError, SolveError, UnknownNameError, listing
from macrodiff.model.arguments import whole_number
from macrodiff.model.model import Model, structure_of
from macrodiff.paths.simulation import simulate
from macrodiff.results.path import Path
from macrodiff.runtime.devices import on_its_own, own_share
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.progress import counting, stage
from macrodiff.sensitivity.batches import Batch, Function, Kernel, kernel_for, unwrapped
from macrodiff.sensitivity.designs import MAX_POINTS, Design
from macrodiff.sensitivity.ledger import Failure, Findings, Ledger
from macrodiff.sensitivity.outputs import (
    Axis,
    Block,
    UnreadableResult,
    check_function,
    choose_outputs,
    read,
)
from macrodiff.status import OK, Status

WORTH_COMPILING = 4096
"""A plain call takes milliseconds and compiling takes tens of seconds, so fewer points loop."""
CPU_VARIABLES = 200
"""In a larger model the time goes to linear algebra, which a batch does not speed up on a CPU."""
SCOUTS = 8


class Example(NamedTuple):
    """A point that was solved, which shows what the function returns."""

    point: int
    result: Any
    blocks: list[Block]


class Rejected(NamedTuple):
    """A failed call. `error` is set unless it was a solve that failed."""

    failure: Failure
    error: Exception | None = None


class _Unbatchable(Exception):
    pass


def evaluate(
    model: Model,
    design: Design,
    function: Function,
    variables: Any,
    batch: Any,
    stand_in: Function | None = None,
) -> tuple[Findings, bool]:
    """The findings, and whether batches were used.

    In batches, `stand_in` takes the place of `function`. It gives the same outputs, or NaN.
    """
    check_function(function)
    if batch is not None and not isinstance(batch, bool):
        batch = whole_number(batch, "batch", 1, MAX_POINTS)
    with counting(max(len(own_share(len(design.points))), 1), "points") as show:
        run = _Run(model, design, function, variables)
        return run.findings(batch, stand_in, show)


class _Run:
    def __init__(self, model: Model, design: Design, function: Function, variables: Any) -> None:
        self.model, self.design, self.function = model, design, function
        self.share = own_share(len(design.points))
        self.tried: dict[int, Example | Rejected] = {}
        self.example = self._first_solved()
        blocks = [] if self.example is None else self.example.blocks
        self.chosen = choose_outputs(blocks, variables) if blocks else {}
        self.axes = self._axes(blocks)
        self.expected = self._values(blocks, [block.values for block in blocks])
        floats = sum(values.size for values in self.expected.values()) * len(design.points)
        check_memory(
            floats * (2 if jax.process_count() == 1 else 4),
            f"Keeping the results of {len(design.points):,} points",
            "Use fewer points, or keep fewer variables (variables=, --var).",
        )
        self.ledger = Ledger(len(self.share), self.expected, self.axes)

    def findings(
        self, batch: int | None, stand_in: Function | None, show: Callable[[int], None]
    ) -> tuple[Findings, bool]:
        prepared = self._prepared(batch, stand_in)
        left = iter(self.share) if prepared is None else self._unsolved_in_batches(*prepared, show)
        for point in left:
            self._record(point, self.tried.pop(point) if point in self.tried else self._call(point))
            show(point - self.share.start + 1)
        return self.ledger.findings(), prepared is not None

    def _call(self, point: int) -> Example | Rejected:
        values = dict(zip(self.design.names, self.design.points[point], strict=True))
        try:
            with np.errstate(all="ignore"), on_its_own():
                result = self.function(self.model.with_params(values))
            blocks, statuses = read(result)
        except SolveError as error:
            status = Status.NOT_CONVERGED if error.status is None else int(error.status)
            return Rejected(Failure(status or Status.NOT_CONVERGED, _one_line(str(error))))
        except (UnreadableResult, UnknownNameError, ModelError):
            raise
        except (ValueError, ArithmeticError) as error:  # Outside the function's domain.
            cause = _one_line(f"{type(error).__name__}: {error}")
            return Rejected(Failure(Status.NOT_FINITE, cause), error)
        for status in map(Status, map(int, statuses)):
            if status != OK:
                return Rejected(Failure(status, status.advice))
        return Example(point, result, blocks)

    def _first_solved(self) -> Example | None:
        """Every process finds the same one. An error that all points share is the function's."""
        count = len(self.design.points)
        spread = (np.arange(2 * SCOUTS) * (np.sqrt(5) - 1) / 2 + 0.5) % 1 * count
        scouts = list(dict.fromkeys(spread.astype(int).tolist()))
        for group in (scouts, range(count)):
            for point in group:
                if point not in self.tried:
                    found = self.tried[point] = self._call(point)
                    if isinstance(found, Example):
                        return found
            errors = [found.error for found in self.tried.values() if isinstance(found, Rejected)]
            if all(errors) and errors[0] is not None:
                self.function(self.model)  # Raises, unless the fault lies with the points.
        return None

    def _record(self, point: int, found: Example | Rejected) -> None:
        row = point - self.share.start
        if isinstance(found, Rejected):
            return self.ledger.fail(row, found.failure)
        assert self.example is not None
        titles = [[(b.groups, *b.names) for b in side.blocks] for side in (found, self.example)]
        if titles[0] != titles[1]:
            raise UnreadableResult(
                f"The function must return the same outputs at all points, but those at "
                f"{self.design.describe(point)} are {listing(choose_outputs(found.blocks, None))}."
            )
        values = self._values(found.blocks, [block.values for block in found.blocks])
        self.ledger.record(row, values, self._axes(found.blocks))

    def _values(self, blocks: Sequence[Block], arrays: Sequence[Any]) -> dict[str, np.ndarray]:
        """The chosen outputs, from arrays laid out as the blocks are."""
        arrays = [np.asarray(array) for array in arrays]
        return {
            title: blocks[at].names.take(arrays[at], name)
            for title, (at, name) in self.chosen.items()
        }

    def _axes(self, blocks: Sequence[Block]) -> dict[str, Axis | None]:
        return {title: blocks[choice.block].axis for title, choice in self.chosen.items()}

    def _prepared(self, batch: int | None, stand_in: Function | None) -> tuple[Kernel, int] | None:
        """A compiled kernel that agrees with a plain call, and its lanes. None asks for a loop."""
        count, example = len(self.design.points), self.example
        large = structure_of(self.model).blueprint.variables.size > CPU_VARIABLES
        worthwhile = count >= WORTH_COMPILING and not (large and jax.default_backend() == "cpu")
        if example is None or not (worthwhile if batch is None else batch):
            return None
        try:
            with stage("compiling"):
                return self._compiled(example, stand_in, batch)
        except _Unbatchable as error:
            if batch is None:
                return None
            raise InputError(
                f"The function cannot run in batches, so leave out batch. Cause: {error}"
            ) from error

    def _compiled(
        self, example: Example, stand_in: Function | None, batch: int | None
    ) -> tuple[Kernel, int]:
        count, function = len(self.design.points), _without_fallback(self.function, example.result)
        try:
            kernel = kernel_for(self.model, stand_in or function, self.design.names, bool(stand_in))
        except Exception as error:  # Plain calls work, so the fault can only be in the tracing.
            raise _Unbatchable(str(error).strip().partition("\n")[0]) from error
        lanes = kernel.lanes(count) if batch is None or batch is True else min(batch, count)
        kernel.check_fit(lanes)
        trial = next(kernel.run(self.model, self.design.points[[example.point]], lanes))
        values, solved = self._solved_in(trial)
        if solved[0] and not all(_agree(values[n][0], v) for n, v in self.expected.items()):
            raise _Unbatchable("traced, it gives other values than a plain call does.")
        return kernel, lanes

    def _solved_in(self, found: Batch) -> tuple[dict[str, np.ndarray], np.ndarray]:
        assert self.example is not None
        values, solved = self._values(self.example.blocks, found.blocks), found.solved
        for name, expected in self.expected.items():
            lacking = ~np.isfinite(values[name]) & np.isfinite(expected)
            solved = solved & ~lacking.reshape(len(solved), -1).any(axis=1)
        return values, solved

    def _unsolved_in_batches(
        self, kernel: Kernel, lanes: int, show: Callable[[int], None]
    ) -> Iterator[int]:
        done, points = 0, self.design.points[self.share.start : self.share.stop]
        for found in kernel.run(self.model, points, lanes):
            values, solved = self._solved_in(found)
            rows = done + np.arange(len(solved))
            self.ledger.record(rows[solved], {n: v[solved] for n, v in values.items()}, self.axes)
            yield from (self.share.start + rows[~solved]).tolist()
            done += len(solved)
            show(done)


def _without_fallback(function: Function, result: Any) -> Function:
    """A simulation by the quick method alone, so that one hard point does not hold up its batch."""
    verb, options = unwrapped(function)
    if verb is not simulate or not isinstance(result, Path) or result.method != "factor_once":
        return function
    return functools.partial(simulate, **options | {"method": "factor_once"})


def _agree(batched: np.ndarray, plain: np.ndarray) -> bool:
    plain = plain.astype(float)
    size = np.max(abs(plain), where=np.isfinite(plain), initial=1.0)
    return batched.shape == plain.shape and np.allclose(batched, plain, 1e-5, 1e-7 * size, True)


def _one_line(text: str) -> str:
    return " ".join(text.split())
