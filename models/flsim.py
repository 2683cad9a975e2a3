"""The FLSIM model in McAdam and Hughes Hallett, chapter 2 of Hughes Hallett and McAdam, eds.
(1999), Analyses in Macroeconomic Modelling, Kluwer."""

from typing import Any

import jax.numpy as jnp

import macrodiff as md


@md.discrete(
    variables={"P": 1.0, "GNP": 1.0, "ER": 1.0, "RS": 5.0},
    shocks={"ADD_P": 0.01, "ADD_GNP": 0.01},  # Assumed.
    exogenous={"M": 1.0, "RW": 5.0, "ADD_M": 0.0125},  # Assumed.
    params={  # All assumed.
        "A": 0.2,  # Effect of output on inflation.
        "D": 0.5,  # Elasticity of output to the real exchange rate.
        "G": 0.0025,  # Semi-elasticity of money demand to the interest rate.
        "N": 1.0,  # Its elasticity to output.
    },
    scenario={"periods": 50, "permanent": {"M": 1.01}},
)
def flsim(y: Any, x: Any, p: Any) -> dict[str, Any]:
    """A small open economy with sticky prices (McAdam and Hughes Hallett, 1999).

    P is the price level, GNP output, ER the exchange rate, M money, and RS and RW the home and
    world interest rates in per cent.
    """
    log = jnp.log
    return {
        "prices": log(y.P) - (log(y[-1].P) + p.A * log(y[-1].GNP) + x.ADD_P),
        "money": log(x.M / y.P) - (p.N * log(y.GNP) - p.G * y.RS + x.ADD_M),
        "demand": log(y.GNP) - (p.D * log(y.ER / y.P) + x.ADD_GNP),
        "parity": y.RS - (x.RW + 100 * (y[+1].ER - y.ER) / y.ER),
    }
