"""The order in which the default solver tries its starts, and which result it keeps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from macrodiff.numerics.newton import Outcome, code
from macrodiff.runtime.staging import Array, choose, namespace, repeat_while
from macrodiff.status import OK


class Solution(NamedTuple):
    outcome: Outcome
    method: Array
    beyond_pole: Array = np.False_


def sound(solution: Solution) -> Array:
    return (solution.outcome.status == OK) & ~solution.beyond_pole


def better(earlier: Solution, later: Solution) -> Solution:
    """The later, unless only the earlier one converged. The iterations of both count."""
    kept = choose((earlier.outcome.status == OK) & (later.outcome.status != OK), earlier, later)
    iterations = earlier.outcome.iterations + later.outcome.iterations
    return kept._replace(outcome=kept.outcome._replace(iterations=iterations))


def attempts(
    solve: Callable[[Array, Array], Solution],
    starts: list[Array],
    has_poles: bool,
    tried: Solution,
    used: tuple,
) -> Solution:
    """Solve from each start without crossing a pole, and only if all fail without that guard.

    One loop makes all attempts, so the solver is compiled once. `used` holds its inputs.
    """
    count = len(starts)
    if count == 1 and not has_poles:
        return better(tried, solve(starts[0], None))

    def going(state: tuple[Array, Solution]) -> Array:
        number, best = state
        guarded = (number < count) & ~sound(best)
        return guarded | (has_poles & (number < 2 * count) & (best.outcome.status != OK))

    def attempt(state: tuple[Array, Solution]) -> tuple[Array, Solution]:
        number, best = state
        start = namespace(number, starts).where(number % count == 0, starts[0], starts[-1])
        return number + 1, better(best, solve(start, number < count if has_poles else None))

    return repeat_while(going, attempt, (code(0), tried), starts, used)[1]
