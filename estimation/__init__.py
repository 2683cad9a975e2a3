"""Estimation with exact gradients.

The names in `__all__` are the public interface. All submodules are private.
"""

from typing import TYPE_CHECKING

from macrodiff.lazy import on_first_use

if TYPE_CHECKING:
    from macrodiff.estimation.fitting.driver import maximize
    from macrodiff.estimation.fitting.fit import Fit
    from macrodiff.estimation.fitting.likelihood import Likelihood
    from macrodiff.estimation.fitting.priors import Prior
    from macrodiff.estimation.kalman.model import smooth
    from macrodiff.estimation.kalman.regression import tvp_regression
    from macrodiff.estimation.kalman.smoothing import Smoothed, kalman_filter, kalman_smoother
    from macrodiff.estimation.kalman.state_space import StateSpace
    from macrodiff.estimation.methods import estimate, likelihood

__all__ = [
    "Fit",
    "Likelihood",
    "Prior",
    "Smoothed",
    "StateSpace",
    "estimate",
    "kalman_filter",
    "kalman_smoother",
    "likelihood",
    "maximize",
    "smooth",
    "tvp_regression",
]

_LAZY = {
    "fitting.driver": ["maximize"],
    "fitting.fit": ["Fit"],
    "fitting.likelihood": ["Likelihood"],
    "fitting.priors": ["Prior"],
    "kalman.model": ["smooth"],
    "kalman.regression": ["tvp_regression"],
    "kalman.smoothing": ["Smoothed", "kalman_filter", "kalman_smoother"],
    "kalman.state_space": ["StateSpace"],
    "methods": ["estimate", "likelihood"],
}


__getattr__ = on_first_use(__name__, _LAZY)


def __dir__() -> list[str]:
    return __all__
