"""A log-likelihood as a plain JAX function of named parameters."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from macrodiff.errors import InputError, unknown_name
from macrodiff.model.arguments import by_name, numbers
from macrodiff.model.model import Model
from macrodiff.runtime.cache import enable_cache
from macrodiff.runtime.staging import Array, is_concrete

Params = dict[str, Array]
Terms = Callable[[Params, Any], Array]


class Hooks(NamedTuple):
    """What a method can tell besides its likelihood. Series are dicts of arrays over the dates."""

    model: Callable[[Params, Any], Model] | None = None
    """The model at these parameters. It must work with tracers."""
    residuals: Callable[[Params, Any], Mapping[str, Array]] | None = None
    """Series that should be white noise; NaN where missing."""
    observed: Callable[[Any], Mapping[str, Array]] | None = None
    """The series that `forecasts` predicts."""
    forecasts: Callable[[Params, Any, bool], Mapping[str, Array]] | None = None
    """One step ahead or, if the last argument is true, all from the start of the sample."""
    extras: Callable[[Params, Any], Mapping[str, Any]] | None = None
    """Further results: numbers, arrays or tables."""
    explain: Callable[[Params, Any], None] | None = None
    """Raises an error that says why the likelihood is not finite at these known values."""
    information: Callable[[Params, Any], Array] | None = None
    """The expected information, with rows and columns in the order of `params`, flattened."""


@dataclass(frozen=True, eq=False)
class About:
    """All that is not an array. The driver's compiled code does not depend on it."""

    names: tuple[str, ...]
    bounds: dict[str, Any]
    dates: Any
    method: str
    note: str
    concentrated: int
    hooks: Hooks


class Likelihood(eqx.Module):
    """`loglik(params)` is the log-likelihood, or -inf where the model has no solution.

    It is a pytree whose leaves are the data and the starting values, so `jit`, `vmap` and `grad`
    apply. Parameters left out of `params` keep their starting values.

    Args:
        terms: `terms(params, data)` gives each observation's log density. Compiled code is shared
            by likelihoods whose `terms` are equal, so prefer a module's function to a closure.
        data: A pytree of arrays, which may hold a model.
        start: The parameters' starting values, by name.
        bounds: (lower, upper) by name, with None for no bound. An estimate may lie on a bound.
        dates: The index of the observations.
        method, note: The method's name, and a caveat for the summary.
        concentrated: How many further parameters have been maximised out.
        forward: Differentiate in forward mode only, as a `while_loop` needs.
        hooks: Functions of `(params, data)` named `model`, `residuals`, `forecasts` and so on.
    """

    data: Any
    _start: tuple[Array, ...]
    _terms: Terms = eqx.field(static=True)
    _forward: bool = eqx.field(static=True)
    _about: About = eqx.field(static=True)

    __hash__ = object.__hash__  # jax.jit hashes what a method is bound to, and arrays have no hash.

    def __init__(
        self,
        terms: Terms,
        data: Any,
        start: Mapping[str, Any],
        *,
        bounds: Mapping[str, Any] | None = None,
        dates: Any = None,
        method: str = "maximum likelihood",
        note: str = "",
        concentrated: int = 0,
        forward: bool = False,
        **hooks: Callable[..., Any] | None,
    ) -> None:
        enable_cache()
        for name in hooks.keys() - set(Hooks._fields):
            raise unknown_name("hook", name, Hooks._fields)
        values = checked_start(start)
        self.data, self._start = data, tuple(values.values())
        self._terms, self._forward = terms, forward
        limits = by_name(bounds, "bounds")
        self._about = About(
            tuple(values), limits, dates, method, note, concentrated, Hooks(**hooks)
        )

    def __call__(self, params: Mapping[str, Any] | None = None) -> jax.Array:
        return _evaluate(self._terms, self._completed(params), self.data)[0]

    def contributions(self, params: Mapping[str, Any] | None = None) -> jax.Array:
        """Each observation's term of the log-likelihood."""
        return _evaluate(self._terms, self._completed(params), self.data)[1]

    def with_data(self, data: Any) -> "Likelihood":
        """The same likelihood for other data, laid out like `data`. They may be tracers."""
        return eqx.tree_at(lambda self: self.data, self, data, is_leaf=lambda leaf: leaf is None)

    @property
    def start(self) -> Params:
        return dict(zip(self._about.names, self._start, strict=True))

    @property
    def bounds(self) -> dict[str, Any]:
        return dict(self._about.bounds)

    @property
    def dates(self) -> Any:
        return self._about.dates

    @property
    def observations(self) -> int:
        if self.dates is not None:
            return len(self.dates)
        return jax.eval_shape(self.contributions).size

    @property
    def method(self) -> str:
        return self._about.method

    @property
    def note(self) -> str:
        return self._about.note

    def __repr__(self) -> str:
        return f"<Likelihood ({self.method}) of {', '.join(self._about.names)}>"

    def _completed(self, params: Mapping[str, Any] | None) -> Params:
        values = self.start
        for name, value in by_name(params, "The argument of a likelihood").items():
            if name not in values:
                raise unknown_name("estimated parameter", name, values)
            value = np.asarray(value, float) if is_concrete(value) else jnp.asarray(value, float)
            if value.shape != values[name].shape:
                shapes = f"{value.shape}, not {values[name].shape}"
                raise InputError(f"{name} has shape {shapes}. For a batch, use jax.vmap.")
            values[name] = value
        return values


def checked_start(start: Any) -> Params:
    values = by_name(start, "start")
    if not values:
        raise InputError("There are no parameters to estimate.")
    if not all(isinstance(name, str) for name in values):
        raise InputError("The parameters' names must be strings.")
    return {name: numbers(value, f"The start of {name}") for name, value in values.items()}


def from_function(function: Callable[[Params], Array], start: Any) -> Likelihood:
    """Trace a plain function once. The arrays and tracers that it closes over become the data."""
    values = checked_start(start)
    traced = jax.make_jaxpr(lambda params: jnp.asarray(function(params), float))(values)
    jaxpr = traced.jaxpr

    def terms(params: Params, constants: list[Array]) -> Array:
        return jax.core.eval_jaxpr(jaxpr, constants, *jax.tree.leaves(params))[0]

    return Likelihood(terms, list(traced.consts), values)


@functools.partial(jax.jit, static_argnums=0)
def _evaluate(terms: Terms, params: Params, data: Any) -> tuple[jax.Array, jax.Array]:
    each = jnp.ravel(terms(params, data))
    each = jnp.where(jnp.isfinite(each), each, -jnp.inf)
    return each.sum(), each
