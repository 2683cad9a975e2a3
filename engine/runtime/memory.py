"""Refuse work that cannot fit in memory, before it starts."""

import contextlib
import functools
import os
from pathlib import Path

from macrodiff.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@functools.cache
def physical_bytes() -> float:
    """The machine's memory, or the container's limit. Windows tells neither."""
    limits = [float("inf")]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for file in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(file).read_text()))
    return min(limits)


def check_memory(floats: float, work: str, advice: str = "Use fewer periods.") -> None:
    if 8 * floats > physical_bytes():
        raise InputError(
            f"{work} needs about {8 * floats / 1e9:,.0f} GB of memory, and this machine has "
            f"{physical_bytes() / 1e9:,.0f} GB. {advice}"
        )
