"""Options that shorten compiling."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jaxlib

from macrodiff.runtime.staging import is_concrete

Function = TypeVar("Function", bound=Callable[..., Any])

QUICK: dict[str, Any] = (
    {"xla_cpu_use_fusion_emitters": False} if jaxlib.__version__.startswith("0.10.") else {}
)
"""XLA's older code generator for CPUs, in the releases that have it. It compiles in about 60% of
the time, and its code is as fast, except in programs that run many draws side by side."""


def quick_jit(function: Function) -> Function:
    """`jit` with a static first argument, and with `QUICK` wherever it is the outermost one."""
    nested = jax.jit(function, static_argnums=0)
    outermost = jax.jit(function, static_argnums=0, compiler_options=QUICK)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if not is_concrete(arguments[1:]):
            return nested(*arguments)
        with jax.core.eval_context():
            return outermost(*arguments)

    return cast(Function, call)
