"""Policy design: control, optimal rules and paths, and closures.

The names in `__all__` are the public interface. All submodules are private.
"""

from typing import TYPE_CHECKING

from macrodiff.lazy import on_first_use

if TYPE_CHECKING:
    from macrodiff.policy.closures import feedback_rule, fiscal_closure, monetary_closure
    from macrodiff.policy.long_run import long_run_multipliers
    from macrodiff.policy.optimal.paths import optimal_path
    from macrodiff.policy.optimal.rules import optimal_rule
    from macrodiff.policy.quadratic.discretion import time_consistent
    from macrodiff.policy.quadratic.frontiers import frontier
    from macrodiff.policy.quadratic.manifold import stable_manifold
    from macrodiff.policy.quadratic.passive_learning import control_under_uncertainty
    from macrodiff.policy.quadratic.systems import LinearSystem, linear_system
    from macrodiff.policy.quadratic.tracking import track

__all__ = [
    "LinearSystem",
    "control_under_uncertainty",
    "feedback_rule",
    "fiscal_closure",
    "frontier",
    "linear_system",
    "long_run_multipliers",
    "monetary_closure",
    "optimal_path",
    "optimal_rule",
    "stable_manifold",
    "time_consistent",
    "track",
]

_LAZY = {
    "closures": ["feedback_rule", "fiscal_closure", "monetary_closure"],
    "long_run": ["long_run_multipliers"],
    "optimal.paths": ["optimal_path"],
    "optimal.rules": ["optimal_rule"],
    "quadratic.discretion": ["time_consistent"],
    "quadratic.frontiers": ["frontier"],
    "quadratic.manifold": ["stable_manifold"],
    "quadratic.passive_learning": ["control_under_uncertainty"],
    "quadratic.systems": ["LinearSystem", "linear_system"],
    "quadratic.tracking": ["track"],
}

__getattr__ = on_first_use(__name__, _LAZY)


def __dir__() -> list[str]:
    return __all__
