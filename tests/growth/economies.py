"""Small growing economies, built once for all tests."""

import jax.numpy as jnp

import macrodiff as md


@md.continuous(
    variables={"K": 1.0, "Y": 1.0},
    shocks={"e": 0.01},
    exogenous={"L": 1.0},
    params={"s": 0.2, "alpha": 0.3, "n": 0.01, "g": 0.02, "delta": 0.05},
    growth={"K": 0.0, "Y": 0.1, "L": lambda p: p.n},
)
def solow(y, x, p, t):
    return {
        "capital": md.D(y.K) - p.s * y.Y + (p.delta - x.e) * y.K,
        "output": y.Y - y.K**p.alpha * (jnp.exp(p.g * t) * x.L) ** (1 - p.alpha),
    }


@md.discrete(
    variables={"K": 0.2, "C": 0.4},
    shocks={"e": 0.01},
    exogenous={"A": 1.0},
    params={"alpha": 0.3, "beta": 0.95, "g": 0.02},
    growth={"K": 0.0, "C": 0.0, "A": lambda p: p.g},
)
def optimal(y, x, p):
    """With log utility and full depreciation, K is a share alpha beta of output."""

    def output(shift):
        return jnp.exp(x[shift].e) * y[shift - 1].K ** p.alpha * x[shift].A ** (1 - p.alpha)

    return {
        "euler": 1 / y.C - p.beta * p.alpha * output(1) / y.K / y[1].C,
        "resources": y.C + y.K - output(0),
    }


@md.discrete(
    variables={"K": 2.0, "C": 0.5}, params={"A": 0.3, "beta": 0.9}, growth={"K": 0.0, "C": 0.01}
)
def endogenous(y, x, p):
    return {
        "euler": y[1].C / y.C - p.beta * (1 + p.A),
        "capital": y.K - (1 + p.A) * y[-1].K + y.C,
    }
