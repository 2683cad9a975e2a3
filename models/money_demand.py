"""The money-demand model of Anderson, chapter 3 of Hughes Hallett and McAdam, eds. (1999),
Analyses in Macroeconomic Modelling, Kluwer."""

from typing import Any

import jax.numpy as jnp

import macrodiff as md


def _steady_state(x: Any, p: Any) -> dict[str, Any]:
    state = 1 - 1 / jnp.maximum(p["lambda"], 1.0)
    money = p.mu - (p.delta * state + x.e) / p.gamma
    return {"m": money, "p": money * jnp.exp(-p.alpha - p.beta * jnp.log(p.rho)), "s": state}


@md.discrete(
    variables={"m": 0.5, "p": 0.7, "s": 0.3},
    shocks={"e": 0.01},  # Assumed: the chapter has no shock.
    params={
        "lambda": 1.5,  # Published, as are 1.9 and 2.3.
        "mu": 1.0,  # Recovered.
        "gamma": -0.5,  # Assumed, with delta / gamma = 1.6 recovered.
        "delta": -0.8,
        "alpha": -1.599,  # Assumed, with exp(-alpha - beta ln rho) = 1.484 recovered.
        "beta": -1.0,
        "rho": 0.3,
    },
    steady_state=_steady_state,
    # Money starts 10% above its steady state, and s 10% below.
    scenario={"periods": 50, "history": {"m": 1.1 * 7 / 15, "s": 0.3}},
)
def money_demand(y: Any, x: Any, p: Any) -> dict[str, Any]:
    """Money demand with a nonlinear supply of money (Anderson, 1999).

    m is money, p the price level, and s a disturbance that follows the logistic map.
    """
    inflation = (y[+1].p - y.p) / y.p
    return {
        "demand": jnp.log(y.m / y.p) - (p.alpha + p.beta * jnp.log(p.rho + inflation)),
        "supply": y.m - y[-1].m - (p.gamma * (y[-1].m - p.mu) + p.delta * y.s + x.e),
        "logistic": y.s - p["lambda"] * y[-1].s * (1 - y[-1].s),
    }
