"""Prior distributions, given by their mean and standard deviation as in Dynare."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from macrodiff.errors import InputError
from macrodiff.model.arguments import one_of
from macrodiff.runtime.staging import Array, namespace

SHAPES = ("beta", "gamma", "normal", "uniform", "inv_gamma", "inv_gamma1", "inv_gamma2", "weibull")


class _Density(NamedTuple):
    """Of u = (x - start) / scale: u^power (1 - u)^rest exp(-u^exponent), times exp(constant)."""

    start: float
    scale: float
    constant: float
    power: float
    rest: float = 0.0
    exponent: float | None = None


@dataclass(frozen=True)
class Prior:
    """The distribution of a parameter before the data are seen.

    Args:
        shape: "beta", "gamma", "normal", "uniform", "weibull", "inv_gamma" or "inv_gamma1" for a
            standard deviation, or "inv_gamma2" for a variance.
        mean, std: Those of the parameter itself. An inverse gamma may have `std=inf`. A uniform
            prior takes either these or its two ends.
        lower, upper: The ends of a beta or uniform prior, and the start of the other skewed ones.
            Any other end only bounds the search, and does not rescale the density.
        truncation: The search leaves out this much probability in each tail.
    """

    shape: str
    mean: Any = None
    std: Any = None
    _: KW_ONLY
    lower: Any = None
    upper: Any = None
    truncation: float = 1e-10

    def __post_init__(self) -> None:
        one_of(self.shape, "prior shape", SHAPES)
        for name in ("mean", "std", "lower", "upper", "truncation"):
            value = getattr(self, name)
            value = value.item() if getattr(value, "shape", None) == () else value
            if value is not None and (not isinstance(value, Real) or math.isnan(value)):
                raise InputError(f"A prior's {name} must be one known number, not {value!r}.")
            object.__setattr__(self, name, None if value is None else float(value))
        for name, value in zip(("mean", "std", "lower", "upper"), self._completed(), strict=True):
            object.__setattr__(self, name, value)
        self._check()

    def logpdf(self, value: Any) -> Array:
        """The log density of each element, which is -inf outside the support. JAX can trace it."""
        xp = namespace(value)
        value = xp.asarray(value, float)
        inside = (self.lower <= value) & (value <= self.upper)
        if self.shape == "normal":
            log = -(((value - self.mean) / self.std) ** 2) / 2
            return xp.where(inside, log - math.log(self.std * math.sqrt(2 * math.pi)), -np.inf)
        start, scale, log, power, rest, exponent = self._density
        inside &= (value > start) | (self.shape == "uniform")
        u = (xp.where(inside, value, self.mean) - start) / scale
        with np.errstate(divide="ignore", over="ignore"):
            log += (power and power * xp.log(u)) + (rest and rest * xp.log1p(-u))
            log -= u**exponent if exponent else 0
        return xp.where(inside, log - math.log(scale), -np.inf)

    @property
    def bounds(self) -> tuple[float, float]:
        """Those of the search."""
        from scipy import special

        tails = np.array([self.truncation, 1 - self.truncation])
        if self.shape == "normal":
            ends = self.mean + self.std * special.ndtri(tails)
        else:
            start, scale, _, power, rest, exponent = self._density
            if exponent is None:
                u = special.betaincinv(power + 1, rest + 1, tails)
            else:  # u^exponent has a gamma distribution.
                with np.errstate(divide="ignore"):
                    u = special.gammaincinv((power + 1) / exponent, tails) ** (1 / exponent)
            ends = start + scale * np.sort(u)
        return max(float(ends[0]), self.lower), min(float(ends[1]), self.upper)

    def _completed(self) -> tuple[Any, Any, float, float]:
        mean, std, lower, upper = self.mean, self.std, self.lower, self.upper
        if self.shape == "uniform":
            if (mean, std) == (None, None) and None not in (lower, upper):
                return (lower + upper) / 2, (upper - lower) / math.sqrt(12), lower, upper
            if (lower, upper) == (None, None) and None not in (mean, std):
                return mean, std, mean - math.sqrt(3) * std, mean + math.sqrt(3) * std
            raise InputError("A uniform prior takes a mean and std, or else lower and upper.")
        if None in (mean, std):
            raise InputError(f"A {self.shape} prior needs a mean and a standard deviation.")
        least, most = {"normal": (-math.inf, math.inf), "beta": (0.0, 1.0)}.get(
            self.shape, (0.0, math.inf)
        )
        return mean, std, least if lower is None else lower, most if upper is None else upper

    def _check(self) -> None:
        shape, mean, std, lower, upper = self.shape, self.mean, self.std, self.lower, self.upper
        if not lower < mean < upper:
            raise InputError(
                f"A {shape} prior's mean, {mean:g}, must be in ({lower:g}, {upper:g})."
            )
        if (math.isinf(lower) and shape != "normal") or (math.isinf(upper) and shape == "beta"):
            raise InputError(f"A {shape} prior cannot reach from {lower:g} to {upper:g}.")
        most = math.sqrt((mean - lower) * (upper - mean)) if shape == "beta" else math.inf
        if not (0 < std < most or (std == math.inf and shape.startswith("inv_gamma"))):
            raise InputError(
                f"The standard deviation of a {shape} prior with mean {mean:g} must be in "
                f"(0, {most:g}), not {std:g}."
            )
        if self.truncation is None or not 0 <= self.truncation < 0.5:
            raise InputError("A prior's truncation must be at least 0 and below 0.5.")
        if shape != "normal":
            self._density  # noqa: B018  It may find that no distribution has these moments.

    @cached_property
    def _density(self) -> _Density:
        from scipy.special import betaln, poch

        start, mean = self.lower, self.mean - self.lower
        ratio = (self.std / mean) ** 2

        def powered_gamma(shape: float, scale: float, exponent: float) -> _Density:
            constant = math.log(abs(exponent)) - math.lgamma(shape)
            return _Density(start, scale, constant, shape * exponent - 1, exponent=exponent)

        match self.shape:
            case "uniform":
                return _Density(start, self.upper - start, 0.0, 0.0)
            case "beta":
                share = mean / (self.upper - start)
                a = (1 - share) / ratio - share
                b = a * (1 / share - 1)
                return _Density(start, self.upper - start, -betaln(a, b), a - 1, b - 1)
            case "gamma":
                return powered_gamma(1 / ratio, mean * ratio, 1)
            case "inv_gamma2":
                return powered_gamma(2 + 1 / ratio, mean * (1 + 1 / ratio), -1)
            case "weibull":
                k = self._root(
                    lambda k: (
                        math.lgamma(1 + 2 / k) - 2 * math.lgamma(1 + 1 / k) - math.log1p(ratio)
                    )
                )
                return powered_gamma(1, mean / math.gamma(1 + 1 / k), k)
        # The square has an inverse gamma distribution, with a shape of 1 + excess.
        excess = 0.0
        if math.isfinite(ratio):
            excess = self._root(lambda x: math.log(poch(x + 0.5, 0.5) ** 2 / x / (1 + ratio)))
        return powered_gamma(1 + excess, mean * poch(excess + 0.5, 0.5), -2)

    def _root(self, falling: Any) -> float:
        """Where a function of a positive number changes sign."""
        from scipy.optimize import brentq

        try:
            return math.exp(brentq(lambda log: falling(math.exp(log)), -60, 20, xtol=1e-14))
        except ValueError:
            raise InputError(
                f"No {self.shape} prior could be found with mean {self.mean:g} and standard "
                f"deviation {self.std:g}. To hold a parameter at a value, fix it."
            ) from None
