"""Where a continuous simulation starts: the steady state or growth path, and the user's history."""

from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import InputError, SolveError, listing, unknown_name
from macrodiff.growth.trends import declared_path
from macrodiff.model.arguments import by_name, numbers
from macrodiff.model.structure import Structure
from macrodiff.model.system import Point
from macrodiff.numerics.newton import code
from macrodiff.ode.dynamics import Dynamics, on_growth_path
from macrodiff.runtime.staging import Array, assign, detached, namespace
from macrodiff.status import OK, Status
from macrodiff.steady.solution import solve_steady, steady_result

FLOOR = 1e-3
"""Below this share of its guess, a state's error is judged in absolute terms."""


class Rest(NamedTuple):
    """Levels at t = 0 and growth rates of the variables."""

    values: Array
    rates: Array
    status: Array


class Start(NamedTuple):
    states: Array
    loop: Array
    floor: Array
    rest: Rest
    solved: bool
    """If not, `rest` and the jumps among the states are only a guess."""


def find_start(structure: Structure, guess: Point, history: Any, throw: bool) -> Start:
    dynamics = structure.part(Dynamics)
    given, guesses = _entries(dynamics, history)
    open_states = set(range(len(dynamics.states))) - {*dynamics.jumps}
    open_states -= {at for span, _ in given for at in range(span.start, span.stop)}
    guessed = Rest(guess.values, declared_path(structure, guess).rates, code(OK))
    rest = guessed
    if open_states or dynamics.uses_steady_state:
        missing = listing(dynamics.state_names.labels[at] for at in sorted(open_states))
        hint = f" To simulate without one, give a history for {missing}." * bool(missing)
        rest = required_rest(structure, guess, throw, hint)
    levels = rest.values
    for span, values in guesses:
        levels = assign(levels, span, values)
    states = on_growth_path(dynamics.states, rest.values, rest.rates)
    for span, values in given:
        states = assign(states, span, values)
    sizes = abs(detached(guess.values))[[leaf.position for leaf in dynamics.states],]
    floor = FLOOR * namespace(sizes).where(sizes > 0, sizes, 1.0)
    return Start(
        states,
        detached(on_growth_path(dynamics.loop, levels, rest.rates)),
        floor,
        rest,
        rest is not guessed,
    )


def required_rest(structure: Structure, guess: Point, throw: bool, hint: str) -> Rest:
    steady = solve_steady(structure, guess)
    try:
        steady_result(structure, steady, throw)
    except SolveError as error:
        error.args = (error.args[0] + hint,)
        raise
    status = detached(steady.status)
    missing = (status == Status.NOT_CONVERGED) | (status == Status.NOT_FINITE)
    status = namespace(status).where(missing, code(Status.NO_STEADY_STATE), status)
    rates = np.zeros(len(guess.values)) if steady.rates is None else steady.rates
    return Rest(steady.point.values, rates, status)


Entries = list[tuple[slice, Array]]


def _entries(dynamics: Dynamics, history: Any) -> tuple[Entries, Entries]:
    """The values that a history gives to states, and to variables."""
    variables, states = dynamics.structure.blueprint.variables, dynamics.state_names
    history = by_name(history, "history")
    complete = all(name in history for name in variables)
    given: Entries = []
    guesses: Entries = []
    for name, entry in history.items():
        if name not in states and name not in variables:
            raise unknown_name("state", name, dict.fromkeys([*states, *variables]))
        if hasattr(entry, "keys"):
            if list(entry.keys()) != [0]:
                raise InputError(f"In continuous time, history[{name!r}] is one value, at t = 0.")
            entry = entry[0]
        span, shape = (variables if name in variables else states).locate(name)
        values = numbers(entry, f"history[{name!r}]", shape).ravel()
        labels = (variables if name in variables else states).labels[span]
        if name in variables:
            guesses.append((span, values))
        for at, label in enumerate(labels):
            place = states.locate(label)[0] if label in states else None
            if place is not None:
                given.append((place, values[at : at + 1]))
            if not complete and (place is None or place.start in dynamics.jumps):
                free = [s for at, s in enumerate(states.labels) if at not in dynamics.jumps]
                raise InputError(
                    f"history sets {label}, but the model determines it at t = 0. The values that "
                    f"can be set are: {listing(free, most=40) or 'none'}."
                )
    return given, guesses
