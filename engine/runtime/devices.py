"""Spread independent work over the devices of this process, and over the processes of a cluster.

Each process works on its own share with its own devices, so compiled code needs no collective.
"""

import functools
import io
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

AXIS = "batch"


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


def is_leader() -> bool:
    """Whether this is the process that prints and writes what all have in common."""
    return jax.process_index() == 0


def own_share(count: int) -> range:
    """This process's items among `count`. The shares follow one another in process order."""
    index, processes = jax.process_index(), jax.process_count()
    return range(count * index // processes, count * (index + 1) // processes)


def from_all_processes(arrays: Mapping[str, np.ndarray]) -> list[dict[str, np.ndarray]]:
    """What each process passes, in process order. All must call this, and shapes may differ."""
    if jax.process_count() == 1:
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
