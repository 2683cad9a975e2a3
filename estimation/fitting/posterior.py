"""A likelihood with priors, and the Laplace approximation at its mode."""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from macrodiff.errors import InputError
from macrodiff.estimation.fitting.layout import Layout, flatten
from macrodiff.estimation.fitting.likelihood import Params, Terms
from macrodiff.estimation.fitting.priors import Prior
from macrodiff.model.arguments import by_name
from macrodiff.runtime.staging import Array, namespace


@dataclass(frozen=True)
class Posterior:
    """The terms of a log-likelihood, and the log prior as one more."""

    terms: Terms
    layout: Layout
    priors: tuple[Prior | None, ...]
    """For each searched value. None stands for a flat prior."""

    @classmethod
    def of(cls, terms: Terms, layout: Layout, priors: Any) -> "Posterior":
        """A fixed parameter's prior does not count, and that of shared ones counts once."""
        found: dict[int, Prior] = {}
        for name, prior in by_name(priors, "priors").items():
            if not isinstance(prior, Prior):
                raise InputError(f"The prior of {name} must be a Prior, not {prior!r}.")
            for at in layout.names.positions(name).ravel():
                source = layout.source[at]
                if source >= 0 and found.setdefault(source, prior) != prior:
                    raise InputError(f"{layout.names.labels[at]} has two different priors.")
        return cls(terms, layout, tuple(map(found.get, range(len(layout.leaders)))))

    def __call__(self, params: Params, data: Any) -> Array:
        ordered = flatten({name: params[name] for name in self.layout.names})
        return jnp.append(jnp.ravel(self.terms(params, data)), self.log_prior(ordered))

    def log_prior(self, flat: Array) -> Array:
        """At the values of all the parameters."""
        total, leaders = np.float64(0), self.layout.leaders
        for prior in dict.fromkeys(filter(None, self.priors)):
            total += prior.logpdf(flat[..., leaders[[x == prior for x in self.priors]]]).sum(
                axis=-1
            )
        return total

    def narrowed(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bounds of the search, within those of the priors."""
        own = np.transpose([x.bounds if x else (-np.inf, np.inf) for x in self.priors])
        lower, upper = np.maximum(lower, own[0]), np.minimum(upper, own[1])
        for at in np.flatnonzero(lower >= upper):
            raise InputError(
                f"The prior of {self.layout.labels[at]} lies from {own[0, at]:g} to "
                f"{own[1, at]:g}, which is outside its bounds."
            )
        return lower, upper

    def plausible(self, flat: Array) -> Array:
        """The values, with the prior's mean for any that lie beyond its bounds."""
        rows = [(*x.bounds, x.mean) if x else (-np.inf, np.inf, 0.0) for x in self.each()]
        lower, upper, mean = np.transpose(rows)
        return namespace(flat).where((lower < flat) & (flat < upper), flat, mean)

    def each(self) -> list[Prior | None]:
        """For all the parameters."""
        return [self.priors[at] if at >= 0 else None for at in self.layout.source]

    def log_volume(self, covariance: Array) -> Array:
        """What Laplace's method adds to the log posterior. NaN if the covariance has any."""
        leaders, xp = self.layout.leaders, namespace(covariance)
        with np.errstate(invalid="ignore"):
            log_det = xp.linalg.slogdet(covariance[..., leaders[:, None], leaders])[1]
        return (len(leaders) * math.log(2 * math.pi) + log_det) / 2
