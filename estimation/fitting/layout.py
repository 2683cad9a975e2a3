"""From named parameters, some fixed, shared or transformed, to the vector that is searched."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from macrodiff.errors import InputError, listing
from macrodiff.estimation.fitting.likelihood import Params
from macrodiff.model.arguments import by_name, numbers, one_of
from macrodiff.model.names import Names
from macrodiff.runtime.staging import Array, assign, is_concrete, namespace


class Transform(NamedTuple):
    """An increasing map from the searched value to the parameter, and its inverse."""

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]


TRANSFORMS = {
    "log": Transform(jnp.exp, jnp.log),
    "logit": Transform(jax.nn.sigmoid, lambda p: jnp.log(p) - jnp.log1p(-p)),
    "atanh": Transform(jnp.tanh, jnp.arctanh),
}


@dataclass(frozen=True)
class Layout:
    names: Names
    source: tuple[int, ...]
    """For each scalar parameter, its place in the searched vector, or -1 if it is fixed."""
    transforms: tuple[tuple[Transform, tuple[int, ...]], ...]

    @property
    def leaders(self) -> np.ndarray:
        """For each searched value, the first parameter that takes it."""
        return np.array([self.source.index(at) for at in range(max(self.source) + 1)])

    @property
    def labels(self) -> list[str]:
        return [self.names.labels[at] for at in self.leaders]

    def expand(self, searched: Array, base: Array) -> Array:
        """All parameters as a flat vector. The fixed ones come from `base`."""
        for transform, places in self.transforms:
            at = np.array(places)
            searched = assign(searched, at, transform.forward(searched[at]))
        source = np.array(self.source)
        return namespace(searched, base).where(source < 0, base, searched[source])

    def slopes(self, searched: Array) -> Array:
        """The Jacobian of `expand`."""
        slopes = np.ones(len(searched))
        for transform, places in self.transforms:
            at = np.array(places)
            slopes = assign(slopes, at, jax.jvp(transform.forward, [searched[at]], [slopes[at]])[1])
        return (np.array(self.source)[:, None] == np.arange(len(searched))) * slopes

    def untransform(self, values: Array) -> Array:
        """The searched vector at which the leaders have these values."""
        for transform, places in self.transforms:
            at = (..., np.array(places))
            values = assign(values, at, transform.inverse(values[at]))
        return values

    def named(self, flat: Array) -> Params:
        return {name: self.names.take(flat, name) for name in self.names}


def flatten(params: Params) -> Array:
    xp = namespace(params)
    return xp.concatenate([xp.ravel(value) for value in params.values()])


def overridden(names: Names, flat: Array, changes: Any, what: str) -> Array:
    for name, value in by_name(changes, what).items():
        span, shape = names.locate(name)
        flat = assign(flat, span, numbers(value, f"{name} in {what}", shape).ravel())
    return flat


def lay_out(names: Names, fixed: Any, shared: Any, transforms: Any) -> Layout:
    source = np.arange(names.size)
    for group in _groups(shared):
        tied = np.isin(source, source[_positions(names, group, "A group in shared")])
        if tied.sum() < 2:
            raise InputError(f"A group in shared needs two parameters or more, not {group!r}.")
        source[tied] = source[tied].min()
    held = _positions(names, fixed, "fixed")
    for at in held:
        if (source == source[at]).sum() > 1:
            raise InputError(f"{names.labels[at]} cannot be both fixed and shared.")
    source[held] = -1
    leaders = np.unique(source[source >= 0])
    if not len(leaders):
        raise InputError("Every parameter is fixed, so there is nothing to estimate.")
    source = np.where(source < 0, -1, np.searchsorted(leaders, source))
    chosen: dict[int, Transform] = {}
    for name, choice in by_name(transforms, "transforms").items():
        for at in source[names.positions(name).ravel()]:
            chosen[int(at)] = _transform(choice)
    chosen.pop(-1, None)
    grouped = tuple(
        (transform, tuple(at for at in chosen if chosen[at] == transform))
        for transform in dict.fromkeys(chosen.values())
    )
    return Layout(names, tuple(source.tolist()), grouped)


def box(layout: Layout, *bounds: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """The bounds of the leaders. Later mappings override earlier ones."""
    names, source = layout.names, np.array(layout.source)
    limits = np.tile([[-np.inf], [np.inf]], names.size)
    for name, pair in (item for mapping in bounds for item in mapping.items()):
        span, shape = names.locate(name)
        try:
            for side, (given, none) in enumerate(zip(pair, (-np.inf, np.inf), strict=True)):
                limit = np.asarray(none if given is None else given, float)
                limits[side, span] = np.broadcast_to(limit, shape).ravel()
        except (TypeError, ValueError):
            raise InputError(
                f"The bounds of {name} must be (lower, upper), each a known number or None, "
                f"not {pair!r}."
            ) from None
    places = range(len(layout.leaders))
    lower = np.array([limits[0, source == at].max() for at in places])
    upper = np.array([limits[1, source == at].min() for at in places])
    for at in np.flatnonzero(~(lower < upper)):
        raise InputError(
            f"The lower bound of {layout.labels[at]}, {lower[at]:g}, must be below its upper "
            f"bound, {upper[at]:g}. To hold a parameter at a value, use fixed."
        )
    return lower, upper


def check_inside(layout: Layout, values: Array, lower: np.ndarray, upper: np.ndarray) -> None:
    if is_concrete(values):
        for at in np.flatnonzero((values < lower) | (values > upper)):
            raise InputError(
                f"The start of {layout.labels[at]}, {values[at]:g}, is outside its bounds "
                f"[{lower[at]:g}, {upper[at]:g}]."
            )


def _positions(names: Names, chosen: Any, what: str) -> list[int]:
    chosen = [chosen] if isinstance(chosen, str) else () if chosen is None else chosen
    if not hasattr(chosen, "__iter__") or not all(isinstance(name, str) for name in chosen):
        raise InputError(f"{what} must hold names of parameters, not {chosen!r}.")
    return [int(at) for name in chosen for at in names.positions(name).ravel()]


def _groups(shared: Any) -> list[Any]:
    if shared is None:
        return []
    if not isinstance(shared, list | tuple):
        raise InputError(f'shared must be a list of groups, such as [("a", "b")], not {shared!r}.')
    return [shared] if shared and all(isinstance(name, str) for name in shared) else list(shared)


def _transform(choice: Any) -> Transform:
    if isinstance(choice, str):
        return TRANSFORMS[one_of(choice, "transform", TRANSFORMS)]
    if not (isinstance(choice, tuple) and len(choice) == 2 and all(map(callable, choice))):
        raise InputError(
            f"A transform is one of {listing(TRANSFORMS)}, or a pair of increasing functions: from "
            f"the real line to the parameter, and back. It cannot be {choice!r}."
        )
    return Transform(*choice)
