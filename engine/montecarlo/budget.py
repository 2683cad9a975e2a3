"""Cut a run into chunks that fit a memory budget, or refuse it."""

from typing import Any, NamedTuple

import jax

from macrodiff.errors import InputError
from macrodiff.montecarlo.job import Job
from macrodiff.montecarlo.quantiles import BINS
from macrodiff.montecarlo.sampling import group_count
from macrodiff.runtime.devices import place_in_cluster, workers
from macrodiff.runtime.memory import check_memory, physical_bytes

DEFAULT_BYTES = 1e9
LEAST_CHUNK = 16
"""The first chunk fixes the frame of the statistics from so many draws."""
ROUNDS = 2
"""Of tiles on all cores in a chunk. More would only make the checkpoints rarer."""
_ADVICE = "Use fewer periods, or keep fewer variables."


class Budget(NamedTuple):
    chunk: int
    """Draws for each process."""
    totals_bytes: float
    bytes_a_draw: float
    """If its path is kept."""


def checked_memory(memory: Any) -> float | None:
    if memory is not None and not (isinstance(memory, int | float) and 0 < memory < float("inf")):
        raise InputError(f"memory must be a number of bytes, such as 2e9, not {memory!r}.")
    return memory


def check_paths_fit(job: Job) -> None:
    check_memory(
        1.1 * job.draws * job.periods * job.names.size,
        f"Keeping {job.draws:,} paths of {job.periods:,} periods",
        "Store them in a folder (out=), keep fewer variables, or only summaries (keep=False).",
    )


def plan_budget(job: Job, memory: float | None) -> Budget:
    method, kept, periods = job.method, job.names.size, job.burn_in + job.periods
    groups, cells = group_count(job.draws, job.sampler.sampling), job.periods * kept
    totals = 8 * (cells * (2 * groups + 8) + kept**2 + len(job.events) * groups * job.periods)
    totals += 0 if job.keep else 4 * BINS * cells
    shocks = periods * method.substeps * (job.shocks.uniforms + len(job.shocks.positions))
    setting = sum(array.size for array in jax.tree.leaves(job.own)) * bool(
        job.uncertainty.names.size
    )
    a_draw = 8 * (5 * periods * kept + 3 * shocks + 3 * setting)
    in_flight = method.lanes * jax.local_device_count() * workers()
    a_lane = 8 * (method.working_floats + 2 * periods * kept + shocks)
    fixed = (3 + place_in_cluster()[1]) * totals + min(in_flight, 2 * job.draws) * a_lane

    fewest = min(LEAST_CHUNK, job.draws)
    least = fixed + fewest * a_draw
    check_memory(least / 8, f"A run of {periods:,} periods", _ADVICE)
    if memory is None:
        memory = min(max(DEFAULT_BYTES, fixed + in_flight * a_draw), physical_bytes() / 2)
    elif memory < least:
        raise InputError(
            f"The run needs at least {least / 1e6:,.0f} MB, but its memory budget is "
            f"{memory / 1e6:,.0f} MB. Raise the budget. {_ADVICE}"
        )
    else:
        check_memory(memory / 8, "The budget", "Lower it.")
    chunk = min(max(int((memory - fixed) // a_draw), fewest), max(ROUNDS * in_flight, fewest))
    whole = max(
        size for size in (1, method.lanes, in_flight) if size == 1 or fewest <= size <= chunk
    )
    return Budget(chunk - chunk % whole, totals, 8 * (cells + job.uncertainty.names.size))
