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
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import jax
import jaxlib
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from macrodiff.runtime.cache import enable_cache
from macrodiff.runtime.files import write_atomically
from macrodiff.runtime.staging import is_concrete

Function = TypeVar("Function", bound=Callable[..., Any])

KEPT_IN_MEMORY = 256
"""Programs of one function."""


def stored_jit(*other_static: int) -> Callable[[Function], Function]:
    """The first argument is static and has a `fingerprint`, which is None if it cannot be stored.

    The fingerprint must cover all that the traced program depends on, besides the engine's code.
    """
    static = (0, *other_static)

    def decorate(function: Function) -> Function:
        plain = jax.jit(function, static_argnums=static)

        @functools.lru_cache(KEPT_IN_MEMORY)
        def program(folder: Path, fixed: tuple[Any, ...], tree: Any, types: tuple[Any, ...]) -> Any:
            def from_leaves(*leaves: Any) -> Any:
                arguments = jax.tree.unflatten(tree, leaves)
                for at, value in zip(static, fixed, strict=True):
                    arguments.insert(at, value)
                return function(*arguments)

            name = (function.__module__, function.__name__, fixed[0].fingerprint, fixed[1:])
            key = repr((_setting(), name, tree, types))
            path = folder / f"{hashlib.sha256(key.encode()).hexdigest()}-solver"
            return _read(path) or _compile(from_leaves, types, path)

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            leaves, tree = jax.tree.flatten(
                [a for at, a in enumerate(arguments) if at not in static]
            )
            folder = enable_cache() if is_concrete(leaves) else None
            if folder is None or arguments[0].fingerprint is None or not _on_one_cpu():
                return plain(*arguments)
            fixed = tuple(arguments[at] for at in static)
            return program(folder, fixed, tree, tuple(map(_type_of, leaves)))(*leaves)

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


def _compile(function: Callable[..., Any], types: tuple[Any, ...], path: Path) -> Any:
    # Code that comes out of JAX's own cache cannot be stored again, so that must never find it.
    function.__name__ = f"solver_{uuid.uuid4().hex}"
    program = jax.jit(function).lower(*(jax.ShapeDtypeStruct(*kind) for kind in types)).compile()
    # A full disk, or a program that JAX cannot store, only costs time in the next run.
    with contextlib.suppress(OSError, NotImplementedError):
        code, *trees = serialize(program)
        skeletons = [jax.tree.unflatten(tree, [0] * tree.num_leaves) for tree in trees]
        packed = pickle.dumps((code, *skeletons))
        write_atomically(path, hashlib.sha256(packed).digest() + packed)
    return program
