"""`jit`, with the traced program kept on disk as well.

JAX's own cache saves compilation, but a new process must still trace and lower each solver, which
takes longer than all else in a small run.
"""

import contextlib
import functools
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import jax
import jax.export
import jaxlib

from macrodiff.runtime.cache import enable_cache
from macrodiff.runtime.files import write_atomically
from macrodiff.runtime.staging import is_concrete

Function = TypeVar("Function", bound=Callable[..., Any])


def stored_jit(*other_static: int) -> Callable[[Function], Function]:
    """The first argument is static and has a `fingerprint`, which is None if it cannot be stored.

    The fingerprint must cover all that the traced program depends on, besides the engine's code.
    """
    static = (0, *other_static)

    def decorate(function: Function) -> Function:
        plain = jax.jit(function, static_argnums=static)

        @functools.partial(jax.jit, static_argnums=static)
        @functools.wraps(function)
        def through_disk(*arguments: Any) -> Any:
            folder, fingerprint = enable_cache(), arguments[0].fingerprint
            if folder is None or fingerprint is None or jax.default_backend() != "cpu":
                return function(*arguments)
            fixed = {at: arguments[at] for at in static}
            leaves, tree = jax.tree.flatten(
                [a for at, a in enumerate(arguments) if at not in fixed]
            )
            shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]

            def from_leaves(*leaves: Any) -> Any:
                rest = iter(jax.tree.unflatten(tree, leaves))
                return function(
                    *(fixed[at] if at in fixed else next(rest) for at in range(len(arguments)))
                )

            options = [arguments[at] for at in other_static]
            key = (
                _engine_digest(),
                function.__module__,
                function.__name__,
                fingerprint,
                options,
                tree,
                shapes,
            )
            path = folder / f"{hashlib.sha256(repr(key).encode()).hexdigest()}-traced"
            program, skeleton = _read(path) or _export(from_leaves, shapes, path)
            return jax.tree.unflatten(jax.tree.structure(skeleton), program.call(*leaves))

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            return (through_disk if is_concrete(arguments) else plain)(*arguments)

        return cast(Function, call)

    return decorate


@functools.cache
def _engine_digest() -> str:
    digest = hashlib.sha256(f"{jax.__version__} {jaxlib.__version__}".encode())
    for source in sorted(Path(__file__).parent.parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _read(path: Path) -> tuple[jax.export.Exported, Any] | None:
    """None if the entry is missing or damaged. The folder is private, so its pickles are ours."""
    try:
        contents = path.read_bytes()
    except OSError:
        return None
    return (
        _unpack(contents[32:]) if hashlib.sha256(contents[32:]).digest() == contents[:32] else None
    )


def _unpack(packed: bytes) -> tuple[jax.export.Exported, Any]:
    program, skeleton = pickle.loads(packed)
    return jax.export.deserialize(program), skeleton


def _export(
    function: Callable[..., Any], shapes: list[Any], path: Path
) -> tuple[jax.export.Exported, Any]:
    skeletons = []

    def solver(*leaves: Any) -> list[Any]:
        result = function(*leaves)
        skeletons.append(jax.tree.map(lambda _: 0, result))
        return jax.tree.leaves(result)

    packed = pickle.dumps((jax.export.export(jax.jit(solver))(*shapes).serialize(), skeletons[0]))
    with contextlib.suppress(OSError):  # A full disk only costs time in the next run.
        write_atomically(path, hashlib.sha256(packed).digest() + packed)
    return _unpack(packed)
