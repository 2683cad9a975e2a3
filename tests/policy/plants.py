"""Systems and models that the tests of linear-quadratic policy share."""

import functools

import jax.numpy as jnp
import numpy as np

import macrodiff as md
from benchmarks.replication.published import (
    HALL_TAYLOR_PROBLEM,
    HALL_TAYLOR_TARGETS,
    hall_taylor_system,
)
from macrodiff import policy

TARGETS, BOOK, published = HALL_TAYLOR_TARGETS, HALL_TAYLOR_PROBLEM, hall_taylor_system
FIRST_LOSS = 100 * 0.04**2 / 2
"""The book's loss also counts period 0."""

ARBITRAGE = "var r k; varexo rate z; model; r = z - 0.5*k(-1); r(+1) = rate; end;"

load = functools.cache(md.load)


@functools.cache
def world():
    return md.load("world", defines={"N": 1})


def system(a, b, c=None, d=None):
    """With the states z0, z1, ..., the instruments u0, ... and the series e0, ..."""
    a, b, c, d = (None if part is None else np.atleast_2d(part) for part in (a, b, c, d))
    return policy.LinearSystem(
        a, b, c, d,
        states=[f"z{at}" for at in range(len(a))],
        instruments=[f"u{at}" for at in range(b.shape[1])],
        exogenous=[f"e{at}" for at in range(0 if c is None else c.shape[1])],
    )  # fmt: skip


@md.discrete(
    variables={"gap": 0.0, "pi": 0.0, "cost": 0.0},
    shocks={"push": 0.01, "demand": 0.01},
    exogenous={"rate": 0.0},
    params={"beta": 0.99, "kappa": 0.3, "sigma": 1.5, "rho": 0.6, "inertia": 0.0},
)
def keynesian(y, x, p):
    """Clarida, Gali and Gertler's (1999) model, without a rule for the rate."""
    expected = p.beta * (1 - p.inertia) * y[+1].pi + p.inertia * y[-1].pi
    return {
        "demand": y.gap - y[+1].gap + p.sigma * (x.rate - y[+1].pi) - x.demand,
        "prices": y.pi - expected - p.kappa * y.gap - y.cost,
        "cost": y.cost - p.rho * y[-1].cost - x.push,
    }


@md.discrete(
    variables={"y": jnp.ones(2), "level": 3.0},
    exogenous={"g": jnp.ones(2), "w": 1.0},
    params={"a": 0.3},
)
def awkward(y, x, p):
    """Linear, with arrays, long leads and lags of variables and series, and a unit root."""
    own = p.a * y[-2].y + 0.2 * y[+2].y[::-1]
    series = 0.1 * x.g + 0.1 * x[-2].g + 0.1 * x[+1].g + 0.1 * x[+2].w + 0.1 * x[-1].w
    return {"y": y.y - own - series, "level": y.level - y[-1].level - (y.y[0] - 1)}
