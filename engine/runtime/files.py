"""Atomic writes."""

import contextlib
import os
from pathlib import Path


def write_atomically(path: Path, contents: bytes) -> None:
    """The file holds either what it held before or all of `contents`."""
    if path.exists() and not path.is_file():  # A pipe or a device must not be replaced.
        path.write_bytes(contents)
        return
    target = path.resolve()
    partial = target.with_name(f".{target.name}.{os.urandom(4).hex()}.part")
    try:
        with open(partial, "xb") as file:
            file.write(contents)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
