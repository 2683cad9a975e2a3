"""A continuous model left to itself: its rates and their slopes, and stretches of its orbit."""

from dataclasses import replace

import numpy as np

from macrodiff.graph.expressions import ZERO
from macrodiff.graph.program import Program
from macrodiff.model.blueprint import VARIABLE
from macrodiff.model.model import Model, structure_of
from macrodiff.model.names import Names
from macrodiff.model.structure import Structure
from macrodiff.ode.dynamics import STATE, Dynamics, Instant
from macrodiff.ode.loops import LOOP
from macrodiff.ode.start import FLOOR, Start
from macrodiff.paths.simulation import simulate
from macrodiff.steady.guess import baseline_guess

TOLERANCE = 1e-10
BATCH = 128


class Motion:
    """States come in rows, a case a row. Series stay at their baseline."""

    def __init__(self, model: Model, start: Start) -> None:
        structure = structure_of(model)
        self.dynamics, self.name = structure.part(Dynamics), model.name
        self.sizes = np.maximum(abs(start.states), start.floor / FLOOR)
        self._observed = Model(model._params, model._guess, structure.part(_with_states_declared))
        guess = baseline_guess(model)
        series = np.zeros((self.dynamics.exogenous_order + 1, len(guess.exogenous), 1))
        series[0, :, 0] = guess.exogenous
        params, loop, steady = (v[:, None] for v in (guess.params, start.loop, start.rest.values))
        self._instant = Instant(np.zeros(1), start.states[:, None], series, params, loop, steady)

    def values(self, states: np.ndarray) -> np.ndarray:
        """The declared variables."""
        return self.dynamics.value_program(self._settled(states).inputs()).T

    def linearised(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rates, and their derivatives in the states."""
        dynamics, instant = self.dynamics, self._settled(states)
        slopes, on_loop = _slopes(dynamics.rate_program, instant)
        if dynamics.loop:
            by_state, by_loop = _slopes(dynamics.solver.residual, instant)
            slopes = slopes - on_loop @ np.linalg.solve(by_loop, by_state)
        return dynamics.rate_program(instant.inputs()).T, slopes

    def jacobian(self, states: np.ndarray) -> np.ndarray:
        """At one point, with zero for a slope that is not finite."""
        return np.nan_to_num(self.linearised(states[None])[1][0], posinf=0, neginf=0)

    def orbit(self, states: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The states at later times. Any loop then starts from where this orbit ends."""
        dynamics, names = self.dynamics, structure_of(self._observed).blueprint.variables
        labels = [dynamics.label(leaf) for leaf in dynamics.states]
        levels = self.values(states[None])[0]
        known = dict(zip(names.labels, levels, strict=False)) | dict(
            zip(labels, states, strict=True)
        )
        values = np.array([known[label] for label in names.labels])
        history = {name: names.take(values, name) for name in names}
        path = simulate(self._observed, history=history, times=times, tol=TOLERANCE)
        found = np.asarray(path._values)
        loop = [0.0 if leaf.shift else found[-1, leaf.position] for leaf in dynamics.loop]
        self._instant = self._instant._replace(loop=np.reshape(loop, (-1, 1)))
        return found[:, [names.locate(label)[0].start for label in labels]]

    def _settled(self, states: np.ndarray) -> Instant:
        """A loop is solved in batches of one size, so that it is compiled once."""
        instant = self._instant._replace(states=states.T)
        if not self.dynamics.loop:
            return instant
        padded = np.pad(states, ((0, -len(states) % BATCH), (0, 0)), "edge")
        loops = [
            self.dynamics.settle(instant._replace(states=batch.T)).loop
            for batch in np.split(padded, len(padded) // BATCH)
        ]
        return instant._replace(loop=np.hstack(loops)[:, : len(states)])


def _slopes(program: Program, instant: Instant) -> list[np.ndarray]:
    """A program's derivatives in the states, and in the loop: by case, output and position."""
    sizes = {(STATE, 0): len(instant.states), (LOOP, 0): len(instant.loop)}
    partials, triples = program.partials(frozenset(sizes))
    values, found = partials(instant.inputs()), []
    for source, size in sizes.items():
        rows, columns, entries = np.array(triples[source], int).reshape(-1, 3).T
        found.append(np.zeros((instant.states.shape[1], len(program.outputs), size)))
        found[-1][:, rows, columns] = values[entries].T
    return found


def _with_states_declared(structure: Structure) -> Structure:
    """Without its scenario, and with a variable for each state such as D(K), so a path shows it."""
    blueprint, graph, dynamics = structure.blueprint, structure.graph, structure.part(Dynamics)
    hidden = [leaf for leaf in dynamics.states if leaf.shift]
    labels = [dynamics.label(leaf) for leaf in hidden]
    definitions = tuple(
        graph.apply("sub", graph.leaf(VARIABLE, at), graph.leaf(*leaf))
        for at, leaf in enumerate(hidden, blueprint.variables.size)
    )
    guess = blueprint.baseline.guess + (ZERO,) * len(hidden)
    return Structure(
        replace(
            blueprint,
            variables=Names("variable", blueprint.variables.shapes | dict.fromkeys(labels, ())),
            equations=blueprint.equations + definitions,
            equation_labels=blueprint.equation_labels + tuple(map(repr, labels)),
            baseline=replace(blueprint.baseline, guess=guess),
            simulate_defaults={},
        )
    )
