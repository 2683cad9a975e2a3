"""Policy design."""

import importlib
from typing import Any

_LAZY = {
    "closures": ["feedback_rule", "fiscal_closure", "monetary_closure"],
    "discretion": ["time_consistent"],
    "frontiers": ["frontier"],
    "long_run": ["long_run_multipliers"],
    "manifold": ["stable_manifold"],
    "open_loop": ["optimal_path"],
    "passive_learning": ["control_under_uncertainty"],
    "simple_rules": ["optimal_rule"],
    "systems": ["LinearSystem", "linear_system"],
    "tracking": ["track"],
}
__all__ = [name for names in _LAZY.values() for name in names]


def __getattr__(name: str) -> Any:
    for module, names in _LAZY.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(name)
