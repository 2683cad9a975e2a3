"""The point from which the search for a steady state starts."""

from collections.abc import Sequence

import numpy as np

from macrodiff.model.blueprint import SteadyRequest
from macrodiff.model.model import Model, given_by, guess_of, structure_of
from macrodiff.model.structure import Given, Structure
from macrodiff.model.system import Point
from macrodiff.runtime.staging import Array, namespace


def baseline_guess(model: Model) -> Point:
    structure = structure_of(model)
    return requested(structure, structure.blueprint.baseline, given_by(model), guess_of(model))


def requested(
    structure: Structure,
    request: SteadyRequest,
    given: Given,
    guess: Given | None,
    solved: Sequence[Array] = (),
) -> Point:
    """The point from which a requested solve starts. `guess` overrides the request's own."""
    values = structure.set_up(request.params + request.exogenous + request.guess, given, solved)
    first, second = len(request.params), len(request.params) + len(request.exogenous)
    start = values[second:]
    if guess is not None and not (isinstance(guess.pinned, np.ndarray) and not guess.pinned.any()):
        start = namespace(values, guess).where(guess.pinned != 0, guess.values, start)
    return Point(values[:first], values[first:second], start)
