"""Carry out a job: round by round, each process taking one chunk, with a checkpoint after each."""

import contextlib
import warnings
from typing import Any

import numpy as np

from macrodiff.errors import MacrodiffWarning, SolveError
from macrodiff.montecarlo.budget import LEAST_CHUNK, check_paths_fit, plan_budget
from macrodiff.montecarlo.job import Chunk, Job
from macrodiff.montecarlo.quantiles import Frame, frame_of
from macrodiff.montecarlo.reports import failure_note
from macrodiff.montecarlo.result import Draws, Facts, Paths
from macrodiff.montecarlo.store import Store
from macrodiff.montecarlo.totals import Totals
from macrodiff.runtime.devices import from_all_processes, is_leader, place_in_cluster
from macrodiff.runtime.progress import counting
from macrodiff.runtime.staging import detached
from macrodiff.status import OK, Status


def run_traced(job: Job) -> Draws:
    job.tune()
    chunk = job.run(range(job.draws))
    center = detached(chunk.values).mean(axis=0)
    totals = job.totals(chunk, Frame(center, None, None))
    paths = Paths(chunk.values.transpose(2, 0, 1), chunk.params.T)
    return Draws(Facts(job.description(with_values=False)), totals, paths)


def run_known(job: Job, store: Store | None, memory: float | None) -> Draws:
    in_memory = job.keep and store is None
    if in_memory:
        check_paths_fit(job)
    job.check_events()
    job.tune()
    budget, description = plan_budget(job, memory), job.description(with_values=bool(store))
    totals, paths = None, None
    with contextlib.ExitStack() as stack:
        if store:
            store.check(description)
            left = (job.draws - store.draws_done()) * job.keep
            store.check_space(left * budget.bytes_a_draw + 2 * budget.totals_bytes)
            if is_leader():
                stack.enter_context(store.writing(description))
        # This also makes the others wait until the leader has prepared the folder.
        size = int(min(got["size"] for got in from_all_processes({"size": np.array(budget.chunk)})))
        if store:
            totals = store.totals(description)
        if in_memory:
            shapes = (
                (job.names.size, job.draws, job.periods),
                (job.uncertainty.names.size, job.draws),
            )
            paths = Paths(*map(np.empty, shapes))
        done = int(totals.effort.draws) if totals else 0
        show = stack.enter_context(counting(job.draws, "draws", done))
        while done < job.draws:
            totals = _round(job, done, size, totals, store, paths)
            done = int(totals.effort.draws)
            if store and is_leader():
                store.save_totals(totals, job.names.labels)
            show(done)
        from_all_processes({})  # Nobody returns before the run is stored whole.
    assert totals is not None
    return _reported(Draws(Facts(description, store), totals, paths), totals)


def _round(
    job: Job, done: int, size: int, totals: Totals | None, store: Store | None, paths: Paths | None
) -> Totals:
    index, processes = place_in_cluster()
    size = min(size, max(-(-(job.draws - done) // processes), LEAST_CHUNK))
    draws = range(done, job.draws)[index * size :][:size]
    chunk = job.run(draws) if draws else None
    frame = totals.frame if totals else _shared_frame(job, chunk)
    own: dict[str, Any] = {}
    if chunk is not None:
        own = job.totals(chunk, frame).flat()
        kept = Paths(chunk.values.transpose(2, 0, 1), chunk.params.T)
        if paths is not None:
            own |= kept._asdict()
        elif store and job.keep:
            store.save_paths(draws, *kept, [job.names.labels, job.uncertainty.names.labels])
    for arrays in filter(None, from_all_processes(own)):
        part = Totals.from_flat(arrays, list(job.events))
        totals = totals.then(part) if totals else part
        for name, whole in paths._asdict().items() if paths else ():
            whole[:, done : totals.effort.draws] = arrays[name]
        done = int(totals.effort.draws)
    assert totals is not None
    return totals


def _shared_frame(job: Job, chunk: Chunk | None) -> Frame:
    own = {}
    if chunk is not None and is_leader():
        values = chunk.values[:LEAST_CHUNK]
        solved = chunk.solved.reached.status[:LEAST_CHUNK] == OK
        usable = values[solved] if solved.any() else np.nan_to_num(values)
        own = frame_of(usable, job.tol)._asdict()
    return Frame(**from_all_processes(own)[0])


def _reported(result: Draws, totals: Totals) -> Draws:
    failures = totals.failures
    if len(failures.draw) == result.draws:
        raise SolveError(failure_note(result), Status(int(failures.status[0])), result)
    if len(failures.draw) and is_leader():
        warnings.warn(failure_note(result), MacrodiffWarning, stacklevel=4)
    return result
