"""Join a cluster, if the environment asks for that. It must happen before JAX's first use."""

import os
import re

import jax

from macrodiff.errors import InputError


def join_cluster() -> None:
    """MACRODIFF_CLUSTER is `auto` (SLURM or Open MPI), or `HOST:PORT,PROCESSES,INDEX`.

    It is opt-in, because the tasks of a SLURM job are often independent programs.
    """
    setting = os.environ.get("MACRODIFF_CLUSTER", "").strip()
    if not setting or jax.distributed.is_initialized():
        return
    parts = re.fullmatch(r"(\S+:\d+), *(\d+), *(\d+)", setting)
    if setting != "auto" and not (parts and int(parts[3]) < int(parts[2])):
        raise InputError(
            "MACRODIFF_CLUSTER must be auto, or HOST:PORT,PROCESSES,INDEX with INDEX from 0 to "
            f"PROCESSES - 1, not {setting!r}."
        )
    try:
        if parts:
            jax.distributed.initialize(
                parts[1],
                int(parts[2]),
                int(parts[3]),
                cluster_detection_method="deactivate",
                coordinator_bind_address=parts[1],
            )
        else:
            jax.distributed.initialize()
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"Cannot join the cluster that MACRODIFF_CLUSTER={setting} asks for: {error} "
            "Start each process with srun or mpirun, and load a model before any other use of JAX."
        ) from error
