"""The classical solvers' options, as `simulate` takes them for its `method`."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from types import MappingProxyType
from typing import Any

from macrodiff.errors import InputError
from macrodiff.model.arguments import by_name, one_of, whole_number
from macrodiff.model.blueprint import MAX_PERIODS


@dataclass(frozen=True)
class Relaxation:
    """Solve each equation for one variable, again and again, in all periods.

    Args:
        kind: "gauss_seidel" uses each new value at once, and "jacobi" only in the next iteration.
        damping: The share of each step that is taken, between 0 and 2. With Gauss-Seidel, any
            other value than 1 gives successive over- or under-relaxation (SOR).
        equations: The normalisation: by variable, the equation that is solved for it. The rest
            are paired so that each equation's own slope is large.
        order: The variables that are solved for first, in their order. The rest follow in an order
            that leaves little feedback.
    """

    kind: str = "gauss_seidel"
    _: KW_ONLY
    damping: float = 1.0
    equations: Mapping[str, Any] | None = field(default=None, hash=False)
    order: Sequence[str] | None = None

    def __post_init__(self) -> None:
        one_of(self.kind, "kind of relaxation", ("gauss_seidel", "jacobi"))
        _settle(self, "damping", _between(self.damping, "damping", 2))
        _settle(self, "order", _names(self.order, "order"))
        if self.equations is not None:
            _settle(self, "equations", MappingProxyType(by_name(self.equations, "equations")))

    @property
    def name(self) -> str:
        return "sor" if self.kind == "gauss_seidel" and self.damping != 1 else self.kind


@dataclass(frozen=True)
class FairTaylor:
    """Solve period by period with expectations fixed (type I), then update them (type II).

    Type III iterations, which lengthen the horizon, are `simulate(..., horizon="auto")`.

    Args:
        inner: How a period is solved: "newton", "gauss_seidel", "jacobi", "sor" or a `Relaxation`.
        damping: The share of each update of the expectations that is taken, between 0 and 2.
        inner_tol: A period is left once a step is this small beside its first one.
        inner_iterations: Or after this many steps. Either gives incomplete inner iterations.
    """

    inner: str | Relaxation = "newton"
    _: KW_ONLY
    damping: float = 1.0
    inner_tol: float = 1e-6
    inner_iterations: int = 100

    def __post_init__(self) -> None:
        if not isinstance(self.inner, Relaxation):
            name = one_of(self.inner, "inner method", ("newton", *RELAXATIONS))
            _settle(self, "inner", RELAXATIONS.get(name, name))
        _settle(self, "damping", _between(self.damping, "damping", 2))
        _settle(self, "inner_tol", _between(self.inner_tol, "inner_tol", 1))
        whole_number(self.inner_iterations, "inner_iterations", 1, 1_000_000)

    @property
    def name(self) -> str:
        return "fair_taylor"


@dataclass(frozen=True, kw_only=True)
class Shooting:
    """Run the model forwards over segments, and join them by Newton's method.

    Args:
        length: The most periods in a segment. One that strays from the last iterate ends sooner.
        damping: The share of each Newton step that is taken, between 0 and 2.
        jumps: The variables whose leads the equations are solved for. By default, all for which
            that is well conditioned.
    """

    length: int = 5
    damping: float = 1.0
    jumps: Sequence[str] | None = None

    def __post_init__(self) -> None:
        whole_number(self.length, "length", 1, MAX_PERIODS)
        _settle(self, "damping", _between(self.damping, "damping", 2))
        _settle(self, "jumps", _names(self.jumps, "jumps"))

    @property
    def name(self) -> str:
        return "shooting"


def _settle(options: Any, name: str, value: Any) -> None:
    object.__setattr__(options, name, value)


def _between(value: Any, what: str, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < most:
        raise InputError(f"{what} must be a number between 0 and {most}, not {value!r}.")
    return float(value)


def _names(names: Any, what: str) -> tuple[str, ...] | None:
    if names is None:
        return None
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{what} must be a list of variables' names, not {names!r}.")
    return tuple(names)


Classical = FairTaylor | Relaxation | Shooting

RELAXATIONS = {
    "gauss_seidel": Relaxation(),
    "jacobi": Relaxation("jacobi"),
    "sor": Relaxation(damping=0.7),
}
BY_NAME: dict[str, Classical] = {"fair_taylor": FairTaylor(), **RELAXATIONS, "shooting": Shooting()}
