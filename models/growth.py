"""The stochastic growth model of McAdam and Hughes Hallett, chapter 2 of Hughes Hallett and McAdam,
eds. (1999), Analyses in Macroeconomic Modelling, Kluwer."""

from typing import Any

import jax.numpy as jnp

import macrodiff as md


def _steady_state(x: Any, p: Any) -> dict[str, Any]:
    technology = jnp.exp(p.sigma * x.SHK / (1 - p.rho))
    capital = (p.A * p.beta * technology / (1 - p.beta * p.delta)) ** (1 / (1 - p.A))
    consumption = technology * capital**p.A - (1 - p.delta) * capital
    utility = consumption**-p.tau
    return {
        "C": consumption,
        "K": capital,
        "X": utility * technology,
        "Y": utility,
        "Z": technology,
    }


@md.discrete(
    variables={"C": 0.5, "K": 0.5, "X": 2.5, "Y": 2.5, "Z": 1.0},
    shocks={"SHK": 1.0},
    params={
        "A": 0.33,  # Capital share. Published.
        "beta": 0.95,  # Discount factor. Assumed.
        "delta": 0.5,  # The share of capital that survives. Assumed.
        "tau": 1.5,  # Risk aversion. Assumed.
        "rho": 0.95,  # Persistence of technology. Assumed.
        "sigma": 0.01,  # Size of a technology shock. Assumed.
    },
    steady_state=_steady_state,
    scenario={"periods": 50, "shocks": {"SHK": {1: 1.0}}},
)
def growth(y: Any, x: Any, p: Any) -> dict[str, Any]:
    """Optimal growth with a technology shock (McAdam and Hughes Hallett, 1999).

    C is consumption, K capital, Z technology, Y marginal utility and X = Y Z.
    """
    reward = p.A * y.K ** (p.A - 1) * y[+1].X + p.delta * y[+1].Y
    return {
        "euler": y.C**-p.tau - p.beta * reward,
        "capital": y.K - (y.Z * y[-1].K ** p.A - y.C + p.delta * y[-1].K),
        "weighted_utility": y.X - y.C**-p.tau * y.Z,
        "marginal_utility": y.Y - y.C**-p.tau,
        "technology": jnp.log(y.Z) - p.rho * jnp.log(y[-1].Z) - p.sigma * x.SHK,
    }
