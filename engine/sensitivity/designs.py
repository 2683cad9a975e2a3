"""The points at which a function of the parameters is evaluated."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import InputError, unknown_name
from macrodiff.model.arguments import by_name, numbers, one_of, whole_number
from macrodiff.model.model import Model, structure_of
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.staging import is_concrete

GRID, GIVEN = "grid", "given"
DESIGNS = (GRID, "sobol", "halton", "latin", GIVEN)
MAX_POINTS = 10_000_000
SAMPLE_POINTS = 256
GRID_POINTS = {1: 11, 2: 11, 3: 5}
"""The default along each axis, by the number of axes. More axes get a sample, or three each."""


class Factor(NamedTuple):
    """How one parameter varies: just one of the three is set."""

    name: str
    limits: tuple[float, float] | None = None
    values: np.ndarray | None = None
    distribution: Any = None

    def at(self, shares: np.ndarray) -> np.ndarray:
        """The values with these shares of the range or distribution below them."""
        if self.limits is not None:
            return self.limits[0] * (1 - shares) + self.limits[1] * shares
        return numbers(self.distribution.ppf(shares), f"Each quantile of vary[{self.name!r}]")

    def levels(self, count: int) -> np.ndarray:
        """Evenly spread values. A distribution has no ends, so it gives the middles of slices."""
        if self.values is not None:
            return self.values
        if self.limits is None:
            return self.at((np.arange(count) + 0.5) / count)
        spread = np.linspace(*self.limits, count)
        # So that 0.3 on a grid is the 0.3 that a user types to select it.
        digits = 14 - math.ceil(math.log10(max(map(abs, self.limits))))
        tidy = np.array([round(value, digits) for value in spread.tolist()])
        tidy[[0, -1]] = self.limits
        return tidy if (np.diff(tidy) > 0).all() else spread


class Design(NamedTuple):
    kind: str
    names: tuple[str, ...]
    points: np.ndarray
    """By point and parameter. On a grid the last parameter changes fastest."""
    levels: tuple[np.ndarray, ...] | None = None
    """The axes of a grid."""

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.points),) if self.levels is None else tuple(map(len, self.levels))

    def describe(self, point: int) -> str:
        return ", ".join(
            f"{n}={v:.6g}" for n, v in zip(self.names, self.points[point], strict=True)
        )


def factors_of(model: Model, vary: Any) -> list[Factor]:
    """The argument `vary`, checked."""
    structure_of(model)
    entries = by_name(vary, "vary")
    if not is_concrete(model, list(entries.values())):
        raise InputError(
            "A sweep cannot run under jit, vmap or grad. Differentiate inside its function instead."
        )
    if not entries:
        raise InputError('vary names no parameter. Write, for example, {"beta": (0.9, 0.99)}.')
    parameter_positions(model, list(entries))
    return [_factor(name, entry) for name, entry in entries.items()]


def parameter_positions(model: Model, wanted: Sequence[str]) -> np.ndarray:
    """Where these parameters lie among all. None may be named twice."""
    blueprint = structure_of(model).blueprint
    owners: dict[int, str] = {}
    for name in wanted:
        if not isinstance(name, str):
            raise unknown_name("parameter", name, blueprint.params)
        if name not in blueprint.params and name in blueprint.exogenous:
            raise InputError(
                f"{name} is an exogenous series, not a parameter. multipliers gives its effects."
            )
        for position in blueprint.params.positions(name).ravel().tolist():
            if position in owners:
                raise InputError(f"A parameter is named twice: {owners[position]} and {name}.")
            owners[position] = name
    return np.array(list(owners), int)


def _factor(name: str, entry: Any) -> Factor:
    if hasattr(entry, "ppf"):
        return Factor(name, distribution=entry)
    values = np.array(numbers(entry, f"The range of {name}"))
    if isinstance(entry, tuple) and values.shape == (2,):
        low, high = values.tolist()
        if not low < high:
            raise InputError(
                f"The range of {name} runs from {low:g} to {high:g}. The first must be below "
                "the second."
            )
        return Factor(name, limits=(low, high))
    if isinstance(entry, tuple) or values.ndim != 1 or not values.size:
        raise InputError(
            f"vary[{name!r}] must be a range (low, high), a list of values or a scipy.stats "
            f"distribution, not {entry!r}."
        )
    return Factor(name, values=values)


def design_for(factors: Sequence[Factor], kind: Any, points: Any, seed: Any) -> Design:
    names, seed = tuple(factor.name for factor in factors), checked_seed(seed)
    if kind is None:
        listed = hasattr(points, "keys") or any(f.values is not None for f in factors)
        few_ranges = len(factors) in GRID_POINTS and all(f.limits for f in factors)
        kind = GRID if listed or few_ranges else "sobol"
    if one_of(kind, "design", DESIGNS) == GRID:
        return _grid(factors, points)
    if kind == GIVEN:
        columns = [factor.values for factor in factors if factor.values is not None]
        if len(columns) < len(factors) or len(set(map(len, columns))) > 1 or points is not None:
            raise InputError(
                'design="given" takes a list of values for each parameter, all of one length, and '
                "no number of points."
            )
        check_size(len(columns[0]), len(factors))
        return Design(kind, names, np.column_stack(columns))
    need_ranges(factors, f"The {kind} design")
    count = checked_count(SAMPLE_POINTS if points is None else points, "points", 1)
    check_size(count, len(factors))
    return Design(kind, names, from_shares(factors, unit_sample(kind, count, len(factors), seed)))


def _grid(factors: Sequence[Factor], points: Any) -> Design:
    names = tuple(factor.name for factor in factors)
    default = GRID_POINTS.get(len(factors), 3)
    own: Mapping[str, Any] = by_name(points, "points") if hasattr(points, "keys") else {}
    if points is not None and not hasattr(points, "keys"):
        default = checked_count(points, "points", 2)
    for name in own:
        if name not in names:
            raise unknown_name("varied parameter", name, names)
    counts = [
        checked_count(own.get(f.name, default), f"The number of points for {f.name}", 2)
        if f.values is None
        else len(f.values)
        for f in factors
    ]
    advice = "A grid's points multiply: use fewer along each axis, or the sobol design."
    check_size(math.prod(counts), len(factors), advice)
    levels = tuple(factor.levels(count) for factor, count in zip(factors, counts, strict=True))
    columns = np.meshgrid(*levels, indexing="ij", copy=False)
    return Design(GRID, names, np.stack(columns, axis=-1).reshape(-1, len(names)), levels)


def unit_sample(kind: str, count: int, dimensions: int, seed: int) -> np.ndarray:
    """A scrambled quasi-random sample of the unit cube."""
    from scipy.stats import qmc

    random = np.random.default_rng(seed)
    if kind != "sobol":
        engine = qmc.Halton if kind == "halton" else qmc.LatinHypercube
        return engine(dimensions, seed=random).random(count)
    with warnings.catch_warnings():  # A map needs no balanced count; `sobol` insists on one.
        warnings.filterwarnings("ignore", "The balance properties")
        return qmc.Sobol(dimensions, bits=64, seed=random).random(count)


def from_shares(factors: Sequence[Factor], shares: np.ndarray) -> np.ndarray:
    return np.column_stack([f.at(column) for f, column in zip(factors, shares.T, strict=True)])


def need_ranges(factors: Sequence[Factor], user: str) -> None:
    for factor in factors:
        if factor.values is not None:
            raise InputError(
                f"{user} needs a range or a distribution for {factor.name}, not a list of values. "
                "A range is a tuple: (low, high)."
            )


def checked_count(value: Any, what: str, least: int) -> int:
    return whole_number(value, what, least, MAX_POINTS)


def checked_seed(seed: Any) -> int:
    return whole_number(seed, "seed", 0, 2**63 - 1)


def check_size(count: int, parameters: int, advice: str = "Use fewer points.") -> None:
    if count > MAX_POINTS:
        raise InputError(
            f"The design has {count:,} points, and the limit is {MAX_POINTS:,}. {advice}"
        )
    check_memory(3 * count * parameters, f"A design of {count:,} points", advice)
