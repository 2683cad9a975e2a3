"""Spread independent work over the devices of this process, and over the processes of a cluster.

Each process works on its own share with its own devices, so compiled code needs no collective.
"""

import contextlib
import contextvars
import functools
import io
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

AXIS = "batch"
_alone = contextvars.ContextVar("alone", default=False)


def across_devices(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Compile `function(shared, batch)`, with the first axis of `batch` split among the devices.

    That axis must be a multiple of `jax.local_device_count()`. It is also the results' first axis.
    """
    if jax.local_device_count() == 1:
        return jax.jit(function)
    split = PartitionSpec(AXIS)
    return jax.jit(
        jax.shard_map(
            function,
            mesh=_local_mesh(),
            in_specs=(PartitionSpec(), split),
            out_specs=split,
            check_vma=False,
        )
    )


@functools.cache
def _local_mesh() -> Mesh:
    return Mesh(np.array(jax.local_devices()), (AXIS,))


def workers() -> int:
    """Calls in flight. One tile keeps about one core busy; an accelerator needs one queued."""
    if jax.default_backend() != "cpu":
        return 2
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max((cores or 1) // jax.local_device_count(), 1)


def in_threads(function: Callable[[int], Any], items: Sequence[int]) -> list[Any]:
    """Compiled code releases the interpreter, so threads run it on all cores."""
    if len(items) <= 1:
        return list(map(function, items))
    pool = ThreadPoolExecutor(workers())
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def on_its_own() -> Iterator[None]:
    """Within this process's share of some work, any further work is not shared again."""
    token = _alone.set(True)
    try:
        yield
    finally:
        _alone.reset(token)


def place_in_cluster() -> tuple[int, int]:
    """This process's index, and the number of processes that share the work in hand."""
    return (0, 1) if _alone.get() else (jax.process_index(), jax.process_count())


def is_leader() -> bool:
    """Whether this is the process that prints and writes what all have in common."""
    return place_in_cluster()[0] == 0


def own_share(count: int) -> range:
    """This process's items among `count`. The shares follow one another in process order."""
    index, processes = place_in_cluster()
    return range(count * index // processes, count * (index + 1) // processes)


def from_all_processes(arrays: Mapping[str, np.ndarray]) -> list[dict[str, np.ndarray]]:
    """What each process passes, in process order. All must call this, and shapes may differ."""
    if place_in_cluster()[1] == 1:
        return [dict(arrays)]
    from jax.experimental.multihost_utils import process_allgather

    packed = io.BytesIO()
    np.savez(packed, allow_pickle=False, **arrays)
    own = np.frombuffer(packed.getbuffer(), np.uint8)
    sizes = np.ravel(process_allgather(np.int64(len(own))))
    padded = process_allgather(np.pad(own, (0, sizes.max() - len(own))))
    return [
        dict(np.load(io.BytesIO(row[:size].tobytes())))
        for row, size in zip(padded, sizes, strict=True)
    ]
