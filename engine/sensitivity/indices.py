"""Global sensitivity: Morris's screening and Sobol's shares of variance."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from macrodiff.errors import InputError, SolveError
from macrodiff.model.arguments import whole_number
from macrodiff.model.model import Model
from macrodiff.model.names import Names
from macrodiff.sensitivity import designs
from macrodiff.sensitivity.batches import Function
from macrodiff.sensitivity.designs import Design
from macrodiff.sensitivity.estimators import effect_measures, variance_shares
from macrodiff.sensitivity.index_tables import Indices
from macrodiff.sensitivity.outputs import Outputs, negligible
from macrodiff.sensitivity.reports import failure_note
from macrodiff.sensitivity.sweeps import Sweep, run_sweep, warn
from macrodiff.status import Status
from macrodiff.steady.solution import steady_state

__all__ = ["Indices", "morris", "sobol"]


def sobol(
    model: Model,
    vary: Mapping[str, Any],
    result: Function = steady_state,
    *,
    points: int = 1024,
    seed: int = 0,
    variables: str | Sequence[str] | None = None,
    batch: bool | int | None = None,
    skip_failed: bool = False,
) -> Indices:
    """The share of each output's variance that a parameter explains, if they vary independently.

    `first_order` is its share alone, and `total` includes its interactions. The estimators are
    those of Saltelli et al. (2010), from scipy.stats. The arguments are those of `sweep`, and:

    Args:
        points: The base sample, a power of two. With d parameters there are d + 2 times as many
            evaluations.
        skip_failed: A failed point raises `SolveError`, because the others are a biased sample.
            With True, there is a warning instead, and the indices are those of the rest.
    """
    factors = designs.factors_of(model, vary)
    designs.need_ranges(factors, "sobol")
    count, size = designs.checked_count(points, "points", 2), len(factors)
    if count & (count - 1):
        lower = 1 << (count.bit_length() - 1)
        raise InputError(
            f"points must be a power of two, like {lower} or {2 * lower}, not {count}."
        )
    designs.check_size(count * (size + 2), size)
    shares = designs.unit_sample("sobol", count, 2 * size, designs.checked_seed(seed))
    a, b = (designs.from_shares(factors, half)[:, None] for half in np.hsplit(shares, 2))
    groups = np.hstack([a, b, np.where(np.eye(size, dtype=bool), b, a)])
    design = Design("saltelli", tuple(f.name for f in factors), groups.reshape(-1, size))
    sample = run_sweep(model, design, result, variables, batch)
    outputs, values, _ = _complete_groups(sample, size + 2, skip_failed)
    first, total = variance_shares(values, count, seed)
    heading = f"Sobol indices of {model.name}"
    return Indices(
        heading, outputs, _columns(design), {"total": total, "first_order": first}, sample
    )


def morris(
    model: Model,
    vary: Mapping[str, Any],
    result: Function = steady_state,
    *,
    points: int = 20,
    levels: int = 4,
    seed: int = 0,
    variables: str | Sequence[str] | None = None,
    batch: bool | int | None = None,
    skip_failed: bool = False,
) -> Indices:
    """Screen many parameters cheaply, by the elementary effects of Morris (1991).

    An effect is the change in an output when one parameter moves, scaled to its whole range.
    `mu_star`, their mean absolute value, ranks the parameters. `mu` is their mean, and their
    standard deviation `sigma` shows curvature or interaction. The arguments are those of `sobol`:

    Args:
        points: The number of trajectories. With d parameters each has d + 1 evaluations.
        levels: The even number of values that each parameter takes. A move spans half of them.
    """
    factors = designs.factors_of(model, vary)
    designs.need_ranges(factors, "morris")
    count, size = designs.checked_count(points, "points", 2), len(factors)
    if whole_number(levels, "levels", 2, 1000) % 2:
        raise InputError(f"levels must be even, so that all are equally likely, not {levels}.")
    designs.check_size(count * (size + 1), size)
    random, half = np.random.default_rng(designs.checked_seed(seed)), levels // 2
    start = random.integers(levels, size=(count, 1, size))
    move = np.where(start < half, half, -half)
    turn = random.random((count, 1, size)).argsort(axis=-1)  # The step in which each moves.
    places = (start + move * (np.arange(size + 1)[:, None] > turn)).reshape(-1, size)
    columns = [factor.levels(levels)[at] for factor, at in zip(factors, places.T, strict=True)]
    design = Design("morris", tuple(f.name for f in factors), np.column_stack(columns))
    sample = run_sweep(model, design, result, variables, batch)
    outputs, values, kept = _complete_groups(sample, size + 1, skip_failed)

    changes = np.take_along_axis(np.diff(values, axis=1), turn[kept].swapaxes(1, 2), axis=1)
    changes = np.where(negligible(changes, values.mean(axis=(0, 1)), 1e-13), 0.0, changes)
    # A range has a level at each end, and a distribution has one in the middle of each slice.
    steps = move[kept] / np.array([levels - (factor.limits is not None) for factor in factors])
    measures = effect_measures(changes.swapaxes(1, 2) / steps, seed)
    return Indices(f"Morris effects of {model.name}", outputs, _columns(design), measures, sample)


def _complete_groups(
    sample: Sweep, size: int, skip_failed: bool
) -> tuple[Outputs, np.ndarray, np.ndarray]:
    """Values by group, member and label, of the groups in which no point failed; and which."""
    outputs, table = sample._findings.numbers()
    if not outputs.size:
        raise InputError("Indices need numbers, but the function gives only text.")
    kept = np.asarray(sample.converged.reshape(-1, size).all(axis=1))
    if not kept.all():
        note = failure_note(sample._design, sample._findings)
        if not skip_failed or kept.sum() < 2:
            other = "" if skip_failed else ", or accept the bias with skip_failed (--skip-failed)"
            raise SolveError(
                f"{note} Indices from the other points would be biased. Narrow the ranges{other}.",
                Status(int(sample.status[~sample.converged][0])),
            )
        warn(f"{note} The indices use {kept.mean():.0%} of the sample, and are biased.", depth=2)
    return outputs, table.reshape(len(kept), size, -1)[slice(None) if kept.all() else kept], kept


def _columns(design: Design) -> Names:
    return Names.of_scalars("parameter", design.names)
