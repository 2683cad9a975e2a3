"""Choice among rules by their record of success."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from macrodiff.errors import InputError
from macrodiff.model.arguments import numbers
from macrodiff.runtime.staging import Array, is_concrete

MEMORY, USUALLY = 5, 4
"""A rule is judged on its last five uses, and four alike make it usually good or usually bad."""


class Endorsements(eqx.Module):
    """The rules that agents hold, along the last axis, with the outcomes of their last five uses.

    A rule's value is `new`, plus `success` for each success and less `failure` for each failure.
    Four successes add `usually`, and four failures take it away. It is an immutable pytree, so it
    can be the state of a `scan`.

    Args:
        held: Which rules each agent holds at first, as booleans.
    """

    held: Array
    _record: Array  # The latest first: 1 for a success, -1 for a failure, and 0 if there is none.
    _worth: tuple[Array, ...]

    __hash__ = object.__hash__  # jax.jit hashes what a method is bound to, and arrays have no hash.

    def __init__(
        self, held: Any, *, new: Any = 1.5, success: Any = 1, failure: Any = 1, usually: Any = 2
    ) -> None:
        self.held = jnp.asarray(held)
        if self.held.dtype != bool or not self.held.ndim or not self.held.shape[-1]:
            raise InputError("held must be an array of booleans, with the rules on its last axis.")
        self._record = jnp.zeros((*self.held.shape, MEMORY), jnp.int8)
        worth = {"new": new, "success": success, "failure": failure, "usually": usually}
        self._worth = tuple(_not_negative(value, name, ()) for name, value in worth.items())

    @property
    def values(self) -> jax.Array:
        """Each rule's total endorsement, which is zero if it is not held."""
        new, success, failure, usually = self._worth
        good, bad = (self._record > 0).sum(axis=-1), (self._record < 0).sum(axis=-1)
        habit = jnp.where(good >= USUALLY, usually, jnp.where(bad >= USUALLY, -usually, 0.0))
        return jnp.where(self.held, new + success * good - failure * bad + habit, 0.0)

    @property
    def probabilities(self) -> jax.Array:
        """In proportion to the values. All are zero for an agent with no rule of any value."""
        total = self.values.sum(axis=-1, keepdims=True)
        return self.values / jnp.where(total > 0, total, 1.0)

    def choose(self, key: jax.Array) -> jax.Array:
        """Booleans that mark one rule for each agent, or none if it has none to choose."""
        chances = self.probabilities
        chosen = jax.random.categorical(key, jnp.log(chances))
        return (jnp.arange(chances.shape[-1]) == chosen[..., None]) & (chances > 0)

    def endorse(self, used: Any, succeeded: Any) -> "Endorsements":
        """Note whether each used rule succeeded, and drop those whose value is then negative."""
        used, succeeded = self._marks(used, "used") & self.held, self._marks(succeeded, "succeeded")
        latest = jnp.where(succeeded, 1, -1).astype(jnp.int8)[..., None]
        record = jnp.concatenate([latest, self._record[..., :-1]], axis=-1)
        noted = self._with(self.held, jnp.where(used[..., None], record, self._record))
        return noted._with(noted.held & (noted.values >= 0), noted._record)

    def adopt(self, rules: Any) -> "Endorsements":
        """Take up the marked rules as new. One that is held already keeps its record."""
        return self._with(self.held | self._marks(rules, "rules"), self._record)

    def _with(self, held: Array, record: Array) -> "Endorsements":
        record = jnp.where(held[..., None], record, 0)
        return eqx.tree_at(lambda old: (old.held, old._record), self, (held, record))

    def _marks(self, marks: Any, what: str) -> Array:
        marks, shape = jnp.asarray(marks), self.held.shape
        fits = marks.ndim in (0, len(shape)) and all(
            size in (1, whole) for size, whole in zip(marks.shape, shape, strict=False)
        )
        if marks.dtype != bool or not fits:
            raise InputError(
                f"{what} must be booleans of shape {shape}, or with 1 for an axis that they share, "
                f"not {marks.dtype} of shape {marks.shape}."
            )
        return jnp.broadcast_to(marks, shape)


def retrieval_odds(ages: Any, endorsement: Any = 1.0, decay: Any = 0.5) -> jax.Array:
    """The odds that a memory is recalled: endorsement times the sum of age^-decay.

    The probability is odds / (1 + odds).

    Args:
        ages: The time since each earlier retrieval, along the last axis. Zero marks no retrieval.
        endorsement: The memory's endorsement value.
        decay: How fast it fades.
    """
    ages, decay = jnp.atleast_1d(_not_negative(ages, "ages")), _not_negative(decay, "decay", ())
    traces = jnp.where(ages > 0, jnp.where(ages > 0, ages, 1.0) ** -decay, 0.0)
    return _not_negative(endorsement, "endorsement") * traces.sum(axis=-1)


def _not_negative(value: Any, what: str, shape: tuple[int, ...] | None = None) -> Array:
    array = numbers(value, what, shape)
    if is_concrete(array) and (array < 0).any():
        raise InputError(f"{what} cannot be negative.")
    return jnp.asarray(array)
