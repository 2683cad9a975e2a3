"""`jit`, with the compiled program kept on disk under a key that needs no tracing.

JAX's own cache saves compilation, but a new process must still trace and lower each solver, which
takes longer than all else in a small run.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import sys
import threading
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import jax
import jaxlib
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from macrodiff.runtime.cache import enable_cache
from macrodiff.runtime.compiling import QUICK
from macrodiff.runtime.files import write_atomically
from macrodiff.runtime.staging import is_concrete

Function = TypeVar("Function", bound=Callable[..., Any])

KEPT_IN_MEMORY = 256
"""Programs of one function."""


def stored_jit(*other_static: int, many_draws: bool = False) -> Callable[[Function], Function]:
    """The first argument is static and has a `fingerprint`, which is None if it cannot be stored.

    The fingerprint must cover all that the traced program depends on, besides the engine's code.
    `many_draws` marks a program that is worth the slower compiler.
    """
    static, options = (0, *other_static), {} if many_draws else QUICK

    def decorate(function: Function) -> Function:
        plain, compiling = jax.jit(function, static_argnums=static), threading.RLock()

        @functools.lru_cache(KEPT_IN_MEMORY)
        def program(folder: Path | None, fixed: tuple[Any, ...], tree: Any, types: Any) -> Any:
            def from_leaves(*leaves: Any) -> Any:
                arguments = jax.tree.unflatten(tree, leaves)
                for at, value in zip(static, fixed, strict=True):
                    arguments.insert(at, value)
                return function(*arguments)

            if folder is None:
                return _compile(from_leaves, types, options)
            name = (function.__module__, function.__name__, fixed[0].fingerprint, fixed[1:])
            key = repr((_setting(), name, tree, types))
            path = folder / f"{hashlib.sha256(key.encode()).hexdigest()}-solver"
            # Code out of JAX's own cache cannot be stored again, so that must never find it.
            from_leaves.__name__ = f"{function.__name__}_{uuid.uuid4().hex}"
            return _read(path) or _write(path, _compile(from_leaves, types, options))

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            leaves, tree = jax.tree.flatten(
                [a for at, a in enumerate(arguments) if at not in static]
            )
            if not is_concrete(leaves):
                return plain(*arguments)
            folder, fixed = enable_cache(), tuple(arguments[at] for at in static)
            if arguments[0].fingerprint is None or not _on_one_cpu():
                return plain(*arguments)
            with compiling:  # Threads that want one program wait for it.
                compiled = program(folder, fixed, tree, tuple(map(_type_of, leaves)))
            return compiled(*leaves)

        return cast(Function, call)

    return decorate


def _type_of(leaf: Any) -> tuple[tuple[int, ...], Any]:
    array = leaf if hasattr(leaf, "dtype") else np.asarray(leaf)
    return array.shape, array.dtype


def _on_one_cpu() -> bool:
    only = jax.device_count() == 1 and jax.default_backend() == "cpu"
    return only and not jax.config.jax_disable_jit  # type: ignore[attr-defined]


@functools.cache
def _setting() -> str:
    """A digest of all that machine code depends on. Several machines may share one cache."""
    versions = (jax.__version__, jaxlib.__version__, sys.version, os.environ.get("XLA_FLAGS"))
    digest = hashlib.sha256(repr((versions, _processor())).encode())
    for source in sorted(Path(__file__).parent.parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _processor() -> str:
    """Its instruction sets, or where those are not listed, the machine's name."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="latin-1") as listing:
        for line in listing:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.machine()} {platform.node()}"


def _read(path: Path) -> Any:
    """None if the entry is missing or damaged. The folder is private, so its pickles are ours."""
    try:
        contents = path.read_bytes()
    except OSError:
        return None
    if hashlib.sha256(contents[32:]).digest() != contents[:32]:
        return None
    code, *skeletons = pickle.loads(contents[32:])
    if b"lapack_" in code:  # JAX links LAPACK only when it lowers a call of it.
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1))
    return deserialize_and_load(code, *map(jax.tree.structure, skeletons))


def _compile(function: Callable[..., Any], types: Any, options: dict[str, Any]) -> Any:
    shapes = [jax.ShapeDtypeStruct(*kind) for kind in types]
    return jax.jit(function).lower(*shapes).compile(options)


def _write(path: Path, program: Any) -> Any:
    # A full disk, or a program that JAX cannot store, only costs time in the next run.
    with contextlib.suppress(OSError, NotImplementedError):
        code, *trees = serialize(program)
        skeletons = [jax.tree.unflatten(tree, [0] * tree.num_leaves) for tree in trees]
        packed = pickle.dumps((code, *skeletons))
        write_atomically(path, hashlib.sha256(packed).digest() + packed)
    return program
