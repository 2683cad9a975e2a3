"""The disk cache of compiled code.

JAX runs what it finds in the cache, so the folder must be private to the user.
"""

import contextlib
import functools
import os
import stat
import warnings
from pathlib import Path

import jax

from macrodiff.errors import MacrodiffWarning

MAX_BYTES = 1 << 30


def cache_folder() -> Path | None:
    """MACRODIFF_CACHE_DIR if set (empty turns the cache off), else the user's cache folder."""
    chosen = os.environ.get("MACRODIFF_CACHE_DIR")
    if chosen is not None:
        return Path(chosen).expanduser() if chosen else None
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return (Path(base) if base else Path.home() / ".cache") / "macrodiff"


@functools.cache
def enable_cache() -> Path | None:
    """Point JAX at our folder, unless the user has set up JAX's cache already. Returns it."""
    if jax.config.values["jax_compilation_cache_dir"]:
        return None
    try:
        folder = cache_folder()
        if folder is None:
            return None
        compiled = private_folder(folder)
        prune(compiled, MAX_BYTES)
    except (OSError, RuntimeError) as error:
        warnings.warn(
            f"Compiled code will not be cached: {error}. "
            "Set MACRODIFF_CACHE_DIR to a folder of your own.",
            MacrodiffWarning,
            stacklevel=2,
        )
        return None
    jax.config.update("jax_compilation_cache_dir", str(compiled))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    return compiled


def private_folder(parent: Path) -> Path:
    """A subfolder that only this user can open. Raises if another user could have written it."""
    parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder = parent / "compiled-v1"
    folder.mkdir(mode=0o700, exist_ok=True)
    if hasattr(os, "getuid"):
        outer, inner = parent.stat(), folder.lstat()
        # Whoever can write to the parent can swap the folder, unless the parent is sticky.
        strangers = 0o002 if outer.st_gid == os.getgid() else 0o022
        swappable = outer.st_mode & strangers and not outer.st_mode & stat.S_ISVTX
        if swappable or outer.st_uid not in (0, os.getuid()):
            raise PermissionError(f"another user can write to {parent}")
        if inner.st_uid != os.getuid() or inner.st_mode & 0o022:
            raise PermissionError(f"another user can write to {folder}")
        folder.chmod(0o700)
    return folder


def prune(folder: Path, limit: int) -> None:
    """Delete the oldest entries until the rest fit in `limit` bytes."""
    entries = []
    for entry in os.scandir(folder):
        with contextlib.suppress(FileNotFoundError):  # Another process may be pruning too.
            status = entry.stat()
            entries.append((status.st_mtime, status.st_size, entry.path))
    kept = 0
    for _, size, path in sorted(entries, reverse=True):
        kept += size
        if kept > limit:
            Path(path).unlink(missing_ok=True)
