"""Refuse work that cannot fit in memory, before it starts."""

import functools
import os

from macrodiff.errors import InputError


@functools.cache
def physical_bytes() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows does not say.
        return float("inf")


def check_memory(floats: float, work: str) -> None:
    if 8 * floats > physical_bytes():
        raise InputError(
            f"{work} needs about {8 * floats / 1e9:,.0f} GB of memory, and this machine has "
            f"{physical_bytes() / 1e9:,.0f} GB. Use fewer periods."
        )
