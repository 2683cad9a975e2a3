"""The distributions of shocks that users can choose."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Normal shocks around each series' baseline, independent over time.

    By default they have the model's own covariance. `std` or `covariance` replaces all of it.

    Args:
        std: A standard deviation by exogenous series, for uncorrelated shocks.
        covariance: A DataFrame labelled by series, or a matrix over all the model's series.
    """

    std: Mapping[str, Any] | None = None
    _: KW_ONLY
    covariance: Any = None


@dataclass(frozen=True, eq=False)
class StudentT:
    """Multivariate t shocks with `dof` > 2 degrees of freedom, so large ones come together.

    They are scaled to have the covariance that `Gaussian` would.
    """

    dof: float
    std: Mapping[str, Any] | None = None
    _: KW_ONLY
    covariance: Any = None


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Whole rows of `residuals`, drawn with replacement and added to the series' baselines.

    Args:
        residuals: A DataFrame, or a dict of sequences of one length, by exogenous series.
        block: How many consecutive rows are drawn together. Blocks wrap round the last row.
        demean: Take each series' mean off first.
    """

    residuals: Any
    _: KW_ONLY
    block: int = 1
    demean: bool = True
