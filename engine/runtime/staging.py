"""Helpers for code that runs both eagerly and under JAX transformations.

With known values the engine does its bookkeeping in NumPy, compiles a fallback only when one is
needed, and raises errors. Under `jit` or `vmap` the same code stages everything and returns a
status.
"""

import functools
import itertools
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from types import ModuleType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jax.tree_util import tree_leaves

from macrodiff.runtime.cluster import join_cluster

jax.config.update("jax_enable_x64", True)
join_cluster()

Array = Any
"""A NumPy array, a JAX array or a tracer."""

T = TypeVar("T")

MEMO_BYTES = 2 << 30


_is_tracer_type = functools.cache(lambda kind: issubclass(kind, Tracer))


def is_concrete(*trees: Any) -> bool:
    return not any(map(_is_tracer_type, map(type, tree_leaves(trees))))


def namespace(*trees: Any) -> ModuleType:
    """NumPy for known values, which costs no compilation, and jax.numpy for tracers."""
    return np if is_concrete(*trees) else jnp


def assign(array: Array, index: Any, value: Any) -> Array:
    """A copy of `array` with `value` at `index`."""
    if not is_concrete(array, index, value):
        return jnp.asarray(array).at[index].set(value)
    copy = np.array(array)
    copy[index] = value
    return copy


def choose(condition: Array, yes: T, no: T) -> T:
    """`where`, for whole pytrees."""
    if is_concrete(condition):
        return yes if condition else no
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def select(conditions: Sequence[Array], choices: Sequence[Array], default: Array) -> Array:
    """The choice of the first scalar condition that holds. NumPy's own is far slower."""
    if not is_concrete(conditions):
        return jnp.select(conditions, choices, default)
    return next(itertools.compress(choices, conditions), default)


def as_jax(values: Array) -> jax.Array:
    return values if isinstance(values, jax.Array) else jax.device_put(np.asarray(values))


def on_host(tree: T) -> T:
    """Known values as NumPy arrays, so that working with them compiles nothing."""
    return jax.tree.map(np.asarray, tree) if is_concrete(tree) else tree


def detached(tree: T) -> T:
    """The values without their derivatives. Under a bare `grad` they are known values."""

    def detach(leaf: Any) -> Any:
        if not isinstance(leaf, Tracer):
            return leaf
        value = leaf.to_concrete_value()
        return jax.lax.stop_gradient(leaf) if value is None else value

    return tree if is_concrete(tree) else jax.tree.map(detach, tree)


def run_detached(function: Callable[..., T], *arguments: Any) -> T:
    """Call `function` without derivatives. With known arguments it runs now, even inside `jit`."""
    arguments = detached(arguments)
    if not is_concrete(arguments):
        return function(*arguments)
    with jax.core.eval_context():
        return function(*arguments)


def only_if(needed: Array, update: Callable[[T], T], state: T) -> T:
    """`update(state)` if needed, else `state`.

    A loop stands in for `lax.cond`, because under `vmap` that would always run both branches.
    """
    if is_concrete(needed):
        return update(state) if needed else state
    start = (needed, jax.tree.map(jnp.asarray, state))
    return jax.lax.while_loop(
        lambda carry: carry[0], lambda carry: (jnp.array(False), update(carry[1])), start
    )[1]


def repeat_while(going: Callable[[T], Array], step: Callable[[T], T], state: T, *used: Any) -> T:
    """A Python loop if `state` and the values that `step` uses are known, else a staged one."""
    if is_concrete(state, used):
        return while_loop(np, going, step, state)
    return while_loop(jnp, going, step, jax.tree.map(jnp.asarray, state))


def while_loop(xp: ModuleType, going: Callable[[T], Array], step: Callable[[T], T], state: T) -> T:
    """A Python loop for NumPy, and a staged one for jax.numpy."""
    if xp is jnp:
        return jax.lax.while_loop(going, step, state)
    while going(state):
        state = step(state)
    return state


def numpy_or_jit(*static: int) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """For one-off work written for both libraries: known values go to NumPy, uncompiled."""

    def decorate(function: Callable[..., T]) -> Callable[..., T]:
        compiled = jax.jit(function, static_argnums=static)

        @functools.wraps(function)
        def call(*arguments: Any) -> T:
            if not is_concrete(arguments):
                return compiled(*arguments)
            with np.errstate(all="ignore"):
                return function(
                    *(a if at in static else on_host(a) for at, a in enumerate(arguments))
                )

        return call

    return decorate


class Memo:
    """The last few results of detached calls with known arguments."""

    def __init__(self, size: int = 8) -> None:
        self._size = size
        self._results: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()

    def call(self, tag: Hashable, function: Callable[..., T], *arguments: Any) -> T:
        """`run_detached(function, *arguments)`; `tag` stands for the function."""
        arguments = detached(arguments)
        if not is_concrete(arguments):
            return function(*arguments)
        key = (tag, *(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(arguments)))
        if key not in self._results:
            result = run_detached(function, *arguments)
            size = sum(getattr(leaf, "nbytes", 0) for leaf in tree_leaves(result))
            while self._results and (
                len(self._results) >= self._size
                or size + sum(kept for _, kept in self._results.values()) > MEMO_BYTES
            ):
                self._results.popitem(last=False)
            self._results[key] = (result, size)
        self._results.move_to_end(key)
        return self._results[key][0]

    def call_if_known(self, tag: Hashable, function: Callable[..., T], *arguments: Any) -> T:
        """As `call`, but tracers go to `function` with their derivatives."""
        if is_concrete(arguments):
            return self.call(tag, function, *arguments)
        return function(*arguments)
