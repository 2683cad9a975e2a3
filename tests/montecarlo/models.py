"""Small stochastic models with known answers."""

import jax.numpy as jnp
import numpy as np

import macrodiff as md


@md.discrete(
    variables={"a": 0.0, "price": 0.0},
    shocks={"e": 0.1, "u": 0.05},
    params={"rho": 0.5, "beta": 0.9},
    correlations={("e", "u"): 0.3},
    steady_state=lambda x, p: {"a": 0.0, "price": 0.0},
)
def asset(y, x, p):
    """Linear, so price = a / (1 - beta rho) + u exactly."""
    return {
        "dividend": y.a - p.rho * y[-1].a - x.e,
        "price": y.price - p.beta * y[+1].price - y.a - x.u,
    }


@md.discrete(
    variables={"level": 1.0, "paid": 1.0, "root": 1.0},
    shocks={"e": 0.02},
    params={"drift": 0.02},
    scenario={"history": {"level": 1.0}},
)
def drifting(y, x, p):
    """Backward, with no steady state. It has no solution once the level is below 0.5."""
    return {
        "level": jnp.log(y.level / y[-1].level) - p.drift - x.e,
        "paid": y.paid - jnp.maximum(y.level, 1.2),
        "root": y.root - jnp.sqrt(y.level - 0.5),
    }


def exact_capital(shocks, alpha=0.33, beta=0.95, rho=0.9):
    """Brock and Mirman's closed form, for shocks by draw and period."""
    capital, log_z, path = (alpha * beta) ** (1 / (1 - alpha)), 0.0, []
    for shock in np.transpose(shocks):
        log_z = rho * log_z + shock
        capital = alpha * beta * np.exp(log_z) * capital**alpha
        path.append(capital)
    return np.transpose(path)
