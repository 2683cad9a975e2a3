"""Events: what happens when a trajectory crosses a threshold."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

from macrodiff.errors import InputError, listing
from macrodiff.graph.expressions import Node
from macrodiff.model.blueprint import VARIABLE, Nodes
from macrodiff.model.define import spread, trace_equations
from macrodiff.ode.dynamics import STATE, Dynamics


@dataclass(frozen=True)
class Event:
    """Occurs each time that `when` rises through zero, in a continuous-time simulation.

    Both functions are written like the model's own: of `(y, x, p)` or `(y, x, p, t)`.

    Args:
        when: Gives one number. To catch a fall through zero, change its sign.
        then: Gives the new values of some states by name, from the values just before.
        stop: End the simulation. Later values are NaN.
    """

    when: Callable[..., Any]
    _: KW_ONLY
    then: Callable[..., Mapping[str, Any]] | None = None
    stop: bool = False


class TracedEvent(NamedTuple):
    """In explicit nodes."""

    condition: Node
    states: Nodes
    stop: bool


def trace_events(dynamics: Dynamics, events: Any) -> tuple[TracedEvent, ...]:
    events = [events] if isinstance(events, Event) else events
    if not isinstance(events, Sequence | None) or not all(
        isinstance(event, Event) for event in events or ()
    ):
        raise InputError("events must be a list of macrodiff.Event.")
    return tuple(_traced(dynamics, event, f"events[{at}]") for at, event in enumerate(events or ()))


def _traced(dynamics: Dynamics, event: Event, what: str) -> TracedEvent:
    blueprint, graph = dynamics.structure.blueprint, dynamics.structure.graph
    if not callable(event.when) or not (event.then is None or callable(event.then)):
        raise InputError(f"`when` and `then` of {what} must be functions: lambda y, x, p: ...")
    found = trace_equations(blueprint, event.when, f"`when` of {what}")
    if None not in found or found[None].size != 1:
        raise InputError(f"`when` of {what} must give one number.")
    states = [graph.leaf(STATE, at) for at in range(len(dynamics.states))]
    names = dynamics.state_names
    changes = trace_equations(blueprint, event.then, f"`then` of {what}") if event.then else {}
    for name, nodes in changes.items():
        if not isinstance(name, str) or name not in names:
            raise InputError(
                f"`then` of {what} must give a dict of states, and {name!r} is none. The states "
                f"are: {listing(names)}."
            )
        for at, node in spread(nodes, names, name, f"`then` of {what}").items():
            states[at] = node
    condition, *states = dynamics.explicit([found[None].item(), *states])
    for leaf in graph.leaves([condition, *states]):
        if leaf.kind == VARIABLE:
            raise InputError(
                f"{what} uses {dynamics.label(leaf)}, a derivative that the model does not "
                "determine. Declare a variable that equals it."
            )
    return TracedEvent(condition, tuple(states), bool(event.stop))
