"""The derivatives of the roots in the parameters: Wymer's sensitivity matrix."""

import functools

import jax
import numpy as np

from macrodiff.growth.solution import differentiable_path
from macrodiff.growth.trends import AlongPath, GrowthPath, Key
from macrodiff.linear.place import Place, path_at
from macrodiff.linear.spectrum import root_derivatives
from macrodiff.linear.state_space import StateSpace
from macrodiff.model.blueprint import VARIABLE
from macrodiff.model.model import Model, given_by, guess_of, param_values, structure_of
from macrodiff.model.structure import Given, Structure
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.staging import Array, assign, namespace, run_detached
from macrodiff.steady.guess import baseline_guess, requested
from macrodiff.steady.solution import Steady, solve_steady


def root_sensitivity(
    model: Model, place: Place, trending: tuple[Key, ...], roots: np.ndarray, positions: np.ndarray
) -> np.ndarray:
    """A row for each parameter in `positions`, and a column a root."""
    structure, given, guess = structure_of(model), given_by(model), baseline_guess(model)
    steady = solve_steady(structure, guess) if place.levels is None else None
    path = path_at(structure, guess, place, throw=True)[0]
    powers, matrices = _polynomial(structure, trending, path, place.time)
    check_memory(4 * len(positions) * matrices.size, "The sensitivity of the roots")
    slopes = functools.partial(_slopes, structure, trending)
    found = np.zeros((len(positions), len(roots)), complex)
    # Setting a derived parameter cuts it off from the others, so each goes by itself.
    free = given.pinned[positions] != 0
    for group in filter(len, [np.flatnonzero(free), *np.flatnonzero(~free)[:, None]]):
        moved = positions[group]
        changes = run_detached(
            slopes, param_values(model)[moved], moved, given, guess_of(model), place, steady
        )
        found[group] = root_derivatives(
            roots, powers, matrices, np.moveaxis(np.asarray(changes), -1, 0)
        )
    return found


def _polynomial(
    structure: Structure, trending: tuple[Key, ...], path: GrowthPath, time: Array
) -> tuple[list[int], Array]:
    """Powers of a root, and matrices whose sum with those weights is singular."""
    xp = namespace(path, time)
    if structure.blueprint.continuous:
        matrix = structure.part(StateSpace, trending).at(path, time, throw=False)[0].a
        return [0, 1], xp.stack([matrix, -np.eye(len(matrix))])
    found = structure.part(AlongPath, structure.blueprint.equations, trending).jacobians(path, time)
    powers = [shift for kind, shift in found if kind == VARIABLE]
    return powers, xp.stack([found[VARIABLE, shift] for shift in powers])


@functools.partial(jax.jit, static_argnums=(0, 1))
def _slopes(
    structure: Structure,
    trending: tuple[Key, ...],
    values: Array,
    positions: Array,
    given: Given,
    own_guess: Given,
    place: Place,
    steady: Steady | None,
) -> Array:
    """Of the polynomial's matrices. The steady state is passed in, so no search is compiled."""

    def matrices(values: Array) -> Array:
        moved = Given(assign(given.values, positions, values), assign(given.pinned, positions, 1))
        guess = requested(structure, structure.blueprint.baseline, moved, own_guess)
        if steady is None:
            path = path_at(structure, guess, place, throw=False)[0]
        else:
            path = differentiable_path(structure, guess, steady)
        return _polynomial(structure, trending, path, place.time)[1]

    return jax.jacfwd(matrices)(values)
