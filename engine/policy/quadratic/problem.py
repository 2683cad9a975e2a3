"""The arguments of a linear-quadratic problem, checked and turned into deviations."""

from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import InputError, listing
from macrodiff.model.arguments import by_name, numbers, whole_number
from macrodiff.model.blueprint import MAX_PERIODS, MAX_SHIFT
from macrodiff.model.names import Names
from macrodiff.paths.boundary import history_entries
from macrodiff.paths.scenario import Change, Horizon, dated_changes, lasting_changes
from macrodiff.policy.quadratic.controllability import effects
from macrodiff.policy.quadratic.plant import Form, Plant, shifted
from macrodiff.policy.weights import names_of, weight_matrix
from macrodiff.runtime.memory import check_memory
from macrodiff.runtime.staging import Array, assign, detached, is_concrete, namespace


class Outlook(NamedTuple):
    """The states z[0], and a row a period of the series. One more row holds for ever after."""

    initial: Array
    series: Array
    given: Array
    """The positions of the series that the user has set."""


class Loss(NamedTuple):
    """Half the sum of discount^(t-1) gap' weights gap, where a gap is w less its `targets`."""

    weights: Array
    discount: Array
    targets: Array

    def of(self, values: Array) -> Array:
        gaps = values - self.targets
        return self.discount ** np.arange(len(gaps)) @ (gaps @ self.weights * gaps).sum(axis=1) / 2


def outlook_of(
    plant: Plant, periods: Any, history: Any, shocks: Any, permanent: Any, copies: int
) -> Outlook:
    """`copies` is how many square matrices of the states the work holds for each period."""
    periods = whole_number(periods, "periods", 1, MAX_PERIODS)
    width = len(plant.equations.lagged) + len(plant.equations.led)
    floats = copies * width**2 + 10 * (len(plant.states) + plant.series.size)
    check_memory(periods * floats, f"A policy over {periods} periods")
    lasting = list(lasting_changes(plant.series, permanent, "permanent", 1, Horizon(periods, 0)))
    if lasting and plant.system is not None and plant.system.uses_steady_state:
        raise InputError(
            f"The equations of {plant.name!r} use the steady state, which a permanent change would "
            "move. Give the change as shocks, or use `simulate`."
        )
    changes = lasting + list(dated_changes(plant.series, shocks, "shocks", 1, periods))
    given = [at for change in changes for at in range(change.rows.start, change.rows.stop)]
    series = _paths(plant.series_level, changes, periods + 1)
    return Outlook(_initial(plant, history), series, np.unique(given))


def loss_of(plant: Plant, outlook: Outlook, weights: Any, targets: Any, discount: Any) -> Loss:
    if not len(plant.controls):
        raise InputError(f"Name the instruments, among {listing(plant.series) or 'no series'}.")
    if len(taken := np.intersect1d(outlook.given, plant.controls)):
        raise InputError(
            f"Policy sets {listing(plant.series.labels[at] for at in taken)}, so shocks and "
            "permanent cannot. Give a desired path in targets."
        )
    periods, names = len(outlook.series) - 1, names_of(plant.labels, "target")
    matrix = weight_matrix(weights, plant.labels, "weights")
    level = namespace(plant.level).concatenate([plant.level, plant.series_level[plant.controls]])
    changes = target_changes(names, weights, targets, periods)
    return Loss(matrix, discount_factor(discount), _paths(level, changes, periods))


def any_given(*arguments: Any) -> bool:
    """Whether any of some checked arguments by name has an entry."""
    return any(by_name(argument, "An argument") for argument in arguments)


def discount_factor(discount: Any) -> Array:
    discount = numbers(discount, "discount", ())
    if is_concrete(detached(discount)) and not 0 < detached(discount) <= 1:
        raise InputError(f"discount must be above 0 and at most 1, not {detached(discount):g}.")
    return discount


def target_changes(names: Names, weights: Any, targets: Any, periods: int) -> list[Change]:
    """The desired levels, by position in `names`. The weights have been checked."""
    weighted, paths = weighted_positions(names, weights), {}
    for name, entry in by_name(targets, "targets").items():
        span, shape = names.locate(name)
        if not weighted[span].any():
            raise InputError(f"The target for {name} has no effect, because it has no weight.")
        if not hasattr(entry, "keys"):
            entry = numbers(entry, f"targets[{name!r}]")
            if entry.shape not in ((), shape, (periods, *shape)):
                raise InputError(
                    f"targets[{name!r}] has shape {entry.shape}. Give one level, a path of "
                    f"{periods} periods, or a dict by period."
                )
            entry = {(1, periods): entry}
        paths[name] = entry
    return list(dated_changes(names, paths, "targets", 1, periods))


def weighted_positions(names: Names, weights: Any) -> np.ndarray:
    """Which labels some checked weights mention."""
    found = np.zeros(names.size, bool)
    for key in by_name(weights, "weights"):
        for name in key if isinstance(key, tuple) else (key,):
            found[names.locate(name)[0]] = True
    return found


def check_reach(plant: Plant, form: Form, weights: Array, by_expectations: bool = False) -> None:
    """Refuse an instrument that moves nothing in the loss, and a target that none moves."""
    form, weights = detached((form, weights))
    if not is_concrete(form, weights) or form.origin.any() or detached(plant.status):
        return
    identity, count = np.eye(len(weights)), len(plant.states)
    motion = np.asarray(form.on_states) @ identity[form.lagged]
    if by_expectations:
        motion = motion + 0.618 * np.asarray(form.on_led) @ identity[form.led]
    # A cross term ties two variables together, as in a gap from a level that policy cannot move.
    tied = np.asarray(weights) != 0
    moved = effects(motion, np.asarray(form.on_instruments))
    reached = (tied @ moved)[:count]
    targets, labels = tied.diagonal()[:count], np.array(plant.labels)
    held = ", with expectations taken as given" * (len(form.led) > 0 and not by_expectations)
    stuck = labels[:count][targets & ~reached.any(axis=1)]
    if len(stuck):
        raise InputError(
            f"The instrument{'s' * (len(plant.controls) > 1)} {listing(plant.instruments)} cannot "
            f"move the target {listing(stuck)}{held}. Change the instrument, or drop the weight."
        )
    idle = labels[count:][~reached.any(axis=0)]
    if len(idle) and targets.any():
        raise InputError(
            f"The instrument {listing(idle)} cannot move any of the targets "
            f"{listing(labels[:count][targets])}{held}. Drop it, or weight something that it moves."
        )


def _paths(level: Array, changes: list[Change], periods: int) -> Array:
    values = np.zeros((len(level), periods))
    for rows, columns, given in changes:
        values = assign(values, (rows, columns), given - level[rows, None])
    return values.T


def _initial(plant: Plant, history: Any) -> Array:
    if plant.system is not None:
        entries = history_entries(plant.system, history)
    else:
        entries = []
        for name, entry in by_name(history, "history").items():
            what, labels = f"history[{name!r}]", np.array(plant.states)
            where = plant.variables.positions(name)
            for period, value in (entry if hasattr(entry, "keys") else {0: entry}).items():
                lag = whole_number(period, f"A period in {what}", -MAX_SHIFT, 0)
                dated = [shifted(label, lag) if lag else label for label in labels[where.ravel()]]
                found = np.array([plant.variables.positions(label) for label in dated])
                entries.append((found, numbers(value, what, where.shape).ravel()))
    initial = np.zeros(len(plant.states))
    for where, values in entries:
        initial = assign(initial, where, values - plant.level[where])
    return initial
