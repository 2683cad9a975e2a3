"""The model object."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from macrodiff.errors import InputError, listing
from macrodiff.graph import blocks
from macrodiff.model.arguments import by_name, frozen, numbers
from macrodiff.model.blueprint import VARIABLE, Blueprint
from macrodiff.model.names import Names
from macrodiff.model.structure import Given, Structure
from macrodiff.runtime.cache import enable_cache
from macrodiff.runtime.staging import Array, assign, is_concrete


class Model(eqx.Module):
    """Equations with values for their parameters. Made by `discrete`, `continuous` or `load`.

    A model is immutable, and a pytree whose leaves are its parameters, so it can be passed through
    `jit`, `vmap` and `grad`.
    """

    _params: dict[str, Array]
    _guess: dict[str, Array]
    _structure: Structure = eqx.field(static=True)

    @property
    def name(self) -> str:
        return self._structure.blueprint.name

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self._structure.blueprint.variables)

    @property
    def exogenous(self) -> tuple[str, ...]:
        """The names of the exogenous series, shocks included."""
        return tuple(self._structure.blueprint.exogenous)

    @property
    def equations(self) -> tuple[str, ...]:
        """Each scalar equation's label, as messages give it."""
        return tuple(label.replace("'", "") for label in self._structure.blueprint.equation_labels)

    @property
    def params(self) -> dict[str, Array]:
        """The parameters that have a value of their own."""
        names = self._structure.blueprint.params
        return {name: self._params[name] for name in names if name in self._params}

    @property
    def derived(self) -> dict[str, Array]:
        """The parameters that follow from others, with their present values."""
        names, values = self._structure.blueprint.params, param_values(self)
        return {name: names.take(values, name) for name in names if name not in self._params}

    @property
    def incidence(self) -> dict[str, dict[str, tuple[int, ...]]]:
        """For each equation, the variables it uses and their leads (+) and lags (-).

        In continuous time the numbers are the orders of their derivatives.
        """
        blueprint = self._structure.blueprint
        found: dict[str, dict[str, tuple[int, ...]]] = {}
        for label, node in zip(self.equations, blueprint.equations, strict=True):
            used = found[label] = {}
            for kind, position, shift in sorted(blueprint.graph.leaves([node])):
                if kind == VARIABLE:
                    name = blueprint.variables.labels[position]
                    used[name] = (*used.get(name, ()), shift)
        return found

    @property
    def blocks(self) -> list[tuple[str, ...]]:
        """Groups of variables that are determined together. Each needs only earlier groups.

        A variable counts as one with its leads, lags and derivatives.
        """
        labels = self._structure.blueprint.variables.labels
        levels = blocks.levels(self._structure.dynamic_incidence) or []
        return [tuple(labels[v] for v in part.variables) for level in levels for part in level]

    def with_params(self, values: Any = None, /, **named: Any) -> "Model":
        """A model with some parameters changed. Values may be tracers; nothing is recompiled.

        Derived parameters follow. Giving one a value pins it there.
        """
        names = self._structure.blueprint.params
        changes = by_name(values, "The argument of with_params") | named
        params = _updated(self._params, names, changes, lambda: self.derived, "Parameter")
        return Model(params, self._guess, self._structure)

    def with_guess(self, values: Any = None, /, **named: Any) -> "Model":
        """A model whose search for a steady state starts from these values."""
        blueprint = self._structure.blueprint
        names = blueprint.variables

        def own_guess() -> dict[str, Array]:
            guess = self._structure.set_up(blueprint.baseline.guess, given_by(self))
            return {name: names.take(guess, name) for name in names}

        changes = by_name(values, "The argument of with_guess") | named
        guess = _updated(self._guess, names, changes, own_guess, "The guess for")
        return Model(self._params, guess, self._structure)

    def with_equations(
        self, function: Callable[..., Any], *, params: Mapping[str, Any] | None = None
    ) -> "Model":
        """A variant in which some equations are replaced.

        Args:
            function: Written like a model's own. It returns a dict of residuals, by the names or
                numbers of the equations that they replace.
            params: The values of any new parameters.
        """
        from macrodiff.model import variants

        return variants.with_equations(self, function, params)

    def with_frozen(
        self,
        variables: str | Sequence[str] | Mapping[str, Any],
        *,
        equations: Mapping[str, str | int] | None = None,
    ) -> "Model":
        """A variant in which some variables are held fixed, and their own equations dropped.

        The level of `k` becomes the parameter `k_frozen`. If `k` trends, that is its level at
        t = 0, and it keeps its present rate of growth as `k_frozen_growth`.

        Args:
            variables: Names, to hold at the present steady state, or a dict of levels.
            equations: The equation to drop for a variable, where that is not evident.
        """
        from macrodiff.model import variants

        return variants.with_frozen(self, variables, equations)

    def without_lag(
        self,
        variables: str | Sequence[str] | Mapping[str, str | None],
        *,
        equations: Mapping[str, str | int] | None = None,
    ) -> "Model":
        """A variant in which some variables equal their targets at once.

        In a variable's own equation, its lags become its present value, or its derivatives zero.

        Args:
            variables: Names. In continuous time, a dict may give each one's speed of adjustment, a
                parameter. That goes to infinity, which leaves only the terms that it multiplies.
            equations: A variable's own equation, where that is not evident.
        """
        from macrodiff.model import variants

        return variants.without_lag(self, variables, equations)

    def with_expectations(
        self,
        rules: Mapping[str, Any],
        *,
        equations: str | int | Sequence[str | int] | None = None,
    ) -> "Model":
        """A variant in which some expectations are learnt, in place of being model-consistent.

        The expectation of `k` becomes the variable `k_expected`, and its rule's settings become
        parameters such as `k_gain`. The steady state stays as it was.

        Args:
            rules: A `Learning` or `Adaptive` rule for all leads of a variable or exogenous series,
                by its name, or for one lead, by a key such as `"k(+2)"`.
            equations: The equations in which to replace the leads. By default, all of them.
        """
        from macrodiff.expectations.replacement import with_expectations

        return with_expectations(self, rules, equations)

    def __repr__(self) -> str:
        blueprint, count = self._structure.blueprint, len(self.equations)
        time = " in continuous time" * blueprint.continuous
        lines = [f"Model {self.name!r}: {count} equation{'s' * (count != 1)}{time}"]
        groups: dict[str, tuple[str, ...]] = {"variables": self.variables}
        if blueprint.jumps:
            groups["jumps"] = tuple(blueprint.variables.labels[at] for at in blueprint.jumps)
        groups |= {"exogenous": self.exogenous, "parameters": tuple(blueprint.params)}
        for title, names in groups.items():
            lines.append(f"  {title:<11}{listing(names) or 'none'}")
        return "\n".join(lines)

    def _repr_markdown_(self) -> str:
        from macrodiff.model.display import as_markdown

        return as_markdown(self)


def _updated(
    old: dict[str, Array], names: Names, changes: dict[str, Any], unset: Any, what: str
) -> dict[str, Array]:
    """`old` with the changes. A label such as `a[1]` changes one element of an array."""
    new = dict(old)
    for label, value in changes.items():
        span, shape = names.locate(label)
        value = numbers(value, f"{what} {label}", shape)
        if label in names.shapes:
            new[label] = frozen(value)
        else:
            name = label.partition("[")[0]
            whole = new[name] if name in new else unset()[name]
            new[name] = frozen(assign(whole, names.positions(name) == span.start, value))
    return new


def from_blueprint(blueprint: Blueprint) -> Model:
    enable_cache()
    params = {name: frozen(value) for name, value in blueprint.defaults.items()}
    return Model(params, {}, Structure(blueprint))


def structure_of(model: Any) -> Structure:
    """The structure of a verb's first argument, which is checked."""
    if not isinstance(model, Model):
        hint = f" Load it first: macrodiff.load({model!r})." if isinstance(model, str) else ""
        raise InputError(f"Expected a model, not {type(model).__name__}.{hint}")
    if not jax.enable_x64.value:
        raise InputError("macrodiff needs float64, but jax_enable_x64 has been switched off.")
    return model._structure


def given_by(model: Model) -> Given:
    return _flatten(model._structure.blueprint.params, model._params)


def guess_of(model: Model) -> Given:
    """The user's guess, and where there is one."""
    return _flatten(model._structure.blueprint.variables, model._guess)


def param_values(model: Model) -> Array:
    """All parameters, the derived ones too, as a flat vector."""
    return model._structure.set_up(model._structure.blueprint.baseline.params, given_by(model))


def _flatten(names: Names, values: dict[str, Array]) -> Given:
    flat, pinned = np.zeros(names.size), np.zeros(names.size)
    traced: list[Array] = []
    positions: list[int] = []
    for name, value in values.items():
        span, shape = names.locate(name)
        if getattr(value, "shape", ()) != shape:
            raise InputError(f"{name} has shape {np.shape(value)}, not {shape}. Use jax.vmap.")
        pinned[span] = 1
        if type(value) is not np.ndarray and not is_concrete(value):
            traced.append(value)
            positions += range(span.start, span.stop)
        else:
            flat[span] = np.ravel(value) if shape else value
    if traced:
        flat = _scattered(flat, np.array(positions), traced)
    return Given(flat, pinned)


@jax.jit  # One call, where a bare `grad` would dispatch an operation for each parameter.
def _scattered(flat: Array, positions: Array, values: list[Array]) -> Array:
    return flat.at[positions].set(jax.numpy.concatenate([value.ravel() for value in values]))
