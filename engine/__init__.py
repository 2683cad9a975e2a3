"""A differentiable engine for macroeconomic models.

The names in `__all__` are the public interface. All submodules are private.
"""

import os
import sys
from typing import TYPE_CHECKING

from macrodiff.errors import (
    InputError,
    MacrodiffError,
    MacrodiffWarning,
    ModelError,
    ModFileError,
    SolveError,
    UnknownNameError,
)
from macrodiff.lazy import on_first_use
from macrodiff.status import Status

if TYPE_CHECKING:
    from macrodiff.bifurcation.continuation import Branch, continuation
    from macrodiff.bifurcation.cycles import Cycle, limit_cycle
    from macrodiff.bifurcation.stability import stability_map
    from macrodiff.classical.methods import FairTaylor, Relaxation, Shooting
    from macrodiff.data.reading import read_data
    from macrodiff.expectations.rationality import rationality_tests
    from macrodiff.expectations.rules import Adaptive, Learning
    from macrodiff.forecasting.baseline import Baseline, baseline
    from macrodiff.linear.filters import hp_filter
    from macrodiff.linear.hierarchy import Hierarchy, hierarchy
    from macrodiff.linear.linearization import Linearization, linearize
    from macrodiff.linear.moments import Moments, moments, variance_decomposition
    from macrodiff.linear.responses import irf
    from macrodiff.linear.roots import Roots, check
    from macrodiff.linear.solution import FirstOrder, first_order
    from macrodiff.model.calculus import D, Dln
    from macrodiff.model.define import complementary, continuous, discrete
    from macrodiff.model.loading import load
    from macrodiff.model.model import Model
    from macrodiff.montecarlo.result import Draws, open_draws
    from macrodiff.montecarlo.shocks import Bootstrap, Gaussian, StudentT
    from macrodiff.montecarlo.simulation import stochastic
    from macrodiff.ode.discretize import discretize
    from macrodiff.ode.events import Event
    from macrodiff.paths.scenario import News
    from macrodiff.paths.simulation import simulate
    from macrodiff.paths.terminal_report import TerminalReport, terminal_report
    from macrodiff.perturbation.second_order import SecondOrder, second_order
    from macrodiff.results.path import Path
    from macrodiff.results.steady import SteadyState
    from macrodiff.results.table import Table
    from macrodiff.sensitivity.determinacy import determinacy_map
    from macrodiff.sensitivity.indices import Indices, morris, sobol
    from macrodiff.sensitivity.local import elasticities, multipliers
    from macrodiff.sensitivity.multiplier_paths import Multipliers
    from macrodiff.sensitivity.sweeps import Sweep, sweep
    from macrodiff.steady.calibration import calibrate
    from macrodiff.steady.solution import steady_state

__version__ = "0.1.0"

__all__ = [
    "Adaptive",
    "Baseline",
    "Bootstrap",
    "Branch",
    "Cycle",
    "D",
    "Dln",
    "Draws",
    "Event",
    "FairTaylor",
    "FirstOrder",
    "Gaussian",
    "Hierarchy",
    "Indices",
    "InputError",
    "Learning",
    "Linearization",
    "MacrodiffError",
    "MacrodiffWarning",
    "ModFileError",
    "Model",
    "ModelError",
    "Moments",
    "Multipliers",
    "News",
    "Path",
    "Relaxation",
    "Roots",
    "SecondOrder",
    "Shooting",
    "SolveError",
    "Status",
    "SteadyState",
    "StudentT",
    "Sweep",
    "Table",
    "TerminalReport",
    "UnknownNameError",
    "baseline",
    "calibrate",
    "check",
    "complementary",
    "continuation",
    "continuous",
    "determinacy_map",
    "discrete",
    "discretize",
    "elasticities",
    "first_order",
    "hierarchy",
    "hp_filter",
    "irf",
    "limit_cycle",
    "linearize",
    "load",
    "moments",
    "morris",
    "multipliers",
    "open_draws",
    "rationality_tests",
    "read_data",
    "second_order",
    "simulate",
    "sobol",
    "stability_map",
    "steady_state",
    "stochastic",
    "sweep",
    "terminal_report",
    "variance_decomposition",
]

# These import JAX, so they load on first use and the command line starts at once.
_LAZY = {
    "bifurcation.continuation": ["Branch", "continuation"],
    "bifurcation.cycles": ["Cycle", "limit_cycle"],
    "bifurcation.stability": ["stability_map"],
    "classical.methods": ["FairTaylor", "Relaxation", "Shooting"],
    "data.reading": ["read_data"],
    "expectations.rationality": ["rationality_tests"],
    "expectations.rules": ["Adaptive", "Learning"],
    "forecasting.baseline": ["Baseline", "baseline"],
    "linear.filters": ["hp_filter"],
    "linear.hierarchy": ["Hierarchy", "hierarchy"],
    "linear.linearization": ["Linearization", "linearize"],
    "linear.moments": ["Moments", "moments", "variance_decomposition"],
    "linear.responses": ["irf"],
    "linear.roots": ["Roots", "check"],
    "linear.solution": ["FirstOrder", "first_order"],
    "model.calculus": ["D", "Dln"],
    "model.define": ["complementary", "continuous", "discrete"],
    "model.loading": ["load"],
    "model.model": ["Model"],
    "montecarlo.result": ["Draws", "open_draws"],
    "montecarlo.shocks": ["Bootstrap", "Gaussian", "StudentT"],
    "montecarlo.simulation": ["stochastic"],
    "ode.discretize": ["discretize"],
    "ode.events": ["Event"],
    "paths.scenario": ["News"],
    "paths.simulation": ["simulate"],
    "paths.terminal_report": ["TerminalReport", "terminal_report"],
    "perturbation.second_order": ["SecondOrder", "second_order"],
    "results.path": ["Path"],
    "results.steady": ["SteadyState"],
    "results.table": ["Table"],
    "sensitivity.determinacy": ["determinacy_map"],
    "sensitivity.indices": ["Indices", "morris", "sobol"],
    "sensitivity.local": ["elasticities", "multipliers"],
    "sensitivity.multiplier_paths": ["Multipliers"],
    "sensitivity.sweeps": ["Sweep", "sweep"],
    "steady.calibration": ["calibrate"],
    "steady.solution": ["steady_state"],
}

# Arrays that the user makes before the first solve must be float64 too.
if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"


__getattr__ = on_first_use(__name__, _LAZY)


def __dir__() -> list[str]:
    return __all__
