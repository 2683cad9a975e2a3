"""A differentiable engine for macroeconomic models.

The names in `__all__` are the public interface. All submodules are private.
"""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

from macrodiff.errors import (
    InputError,
    MacrodiffError,
    MacrodiffWarning,
    ModelError,
    ModFileError,
    SolveError,
    UnknownNameError,
)
from macrodiff.status import Status

if TYPE_CHECKING:
    from macrodiff.linear.moments import Moments, moments, variance_decomposition
    from macrodiff.linear.responses import irf
    from macrodiff.linear.roots import Roots, check
    from macrodiff.linear.solution import FirstOrder, first_order
    from macrodiff.model.define import complementary, discrete
    from macrodiff.model.loading import load
    from macrodiff.model.model import Model
    from macrodiff.paths.scenario import News
    from macrodiff.paths.simulation import simulate
    from macrodiff.results.path import Path
    from macrodiff.results.steady import SteadyState
    from macrodiff.results.table import Table
    from macrodiff.steady.calibration import calibrate
    from macrodiff.steady.solution import steady_state

__version__ = "0.1.0"

__all__ = [
    "FirstOrder",
    "InputError",
    "MacrodiffError",
    "MacrodiffWarning",
    "ModFileError",
    "Model",
    "ModelError",
    "Moments",
    "News",
    "Path",
    "Roots",
    "SolveError",
    "Status",
    "SteadyState",
    "Table",
    "UnknownNameError",
    "calibrate",
    "check",
    "complementary",
    "discrete",
    "first_order",
    "irf",
    "load",
    "moments",
    "simulate",
    "steady_state",
    "variance_decomposition",
]

# These import JAX, so they load on first use and the command line starts at once.
_LAZY = {
    "linear.moments": ["Moments", "moments", "variance_decomposition"],
    "linear.responses": ["irf"],
    "linear.roots": ["Roots", "check"],
    "linear.solution": ["FirstOrder", "first_order"],
    "model.define": ["complementary", "discrete"],
    "model.loading": ["load"],
    "model.model": ["Model"],
    "paths.scenario": ["News"],
    "paths.simulation": ["simulate"],
    "results.path": ["Path"],
    "results.steady": ["SteadyState"],
    "results.table": ["Table"],
    "steady.calibration": ["calibrate"],
    "steady.solution": ["steady_state"],
}

# Arrays that the user makes before the first solve must be float64 too.
if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"


def __getattr__(name: str) -> Any:
    for module, names in _LAZY.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"macrodiff.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'macrodiff' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
