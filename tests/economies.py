"""Small models with known answers. Each is built once, so its compiled code is shared."""

import jax.numpy as jnp
import numpy as np

import macrodiff as md


@md.discrete(
    variables={"c": 0.5, "k": 0.3, "z": 1.0},
    shocks={"e": 0.01},
    params={"alpha": 0.33, "beta": 0.95, "rho": 0.9},
)
def brock_mirman(y, x, p):
    """Log utility and full depreciation, so k = alpha beta z k(-1)^alpha exactly."""
    return {
        "euler": 1 / y.c - p.beta * p.alpha * y[+1].z * y.k ** (p.alpha - 1) / y[+1].c,
        "capital": y.k + y.c - y.z * y[-1].k ** p.alpha,
        "technology": jnp.log(y.z) - p.rho * jnp.log(y[-1].z) - x.e,
    }


def exact_capital(shocks, k0=None, alpha=0.33, beta=0.95, rho=0.9):
    """Brock and Mirman's closed form. It holds whether shocks are announced or not."""
    capital = (alpha * beta) ** (1 / (1 - alpha)) if k0 is None else k0
    path, log_z = [], 0.0
    for shock in shocks:
        log_z = rho * log_z + shock
        capital = alpha * beta * jnp.exp(log_z) * capital**alpha
        path.append(capital)
    return jnp.stack(path)


def impulses(periods, by_period):
    return np.array([by_period.get(t, 0.0) for t in range(1, periods + 1)])


@md.discrete(variables={"C": 1.0, "F": 0.0}, exogenous={"Y": 1.0}, params={"r": 0.05, "a": 0.01})
def open_economy(y, x, p):
    """The linear model of Roeger and in 't Veld (1999), with F dated at the end of the period."""
    return {
        "assets": y.F - ((1 + p.r) * y[-1].F - y.C + x.Y),
        "euler": y[+1].C - (y.C - p.a / (1 + p.r) * y[-1].F),
    }


@md.discrete(
    variables={"w": 1.0, "x1": 3.7, "x2": 1.5, "y1": 5.0, "y2": 1.4, "z": 17.0}, params={"d": 0.5}
)
def boucekkine(y, x, p):
    """As in Anderson (1999)."""
    return [
        y.z - 5 * y.y1**0.15 * y.x1**0.75,
        0.15 * y[+1].y1 / y.y1 + 5 * y.x1**-3 - 0.25,
        y[+1].y2 - 3 * y.y2**1.65 * y[-3].w / y[-1].x1,
        y.x2 - (0.75 * y[-1].y1 / y.y2 - 1.25),
        y[+1].y1 ** 1.5 - 2.5 * y[-1].x2 ** p.d * y.y1 / y[+1].y2,
        y.w - 1,
    ]


def _new_keynesian(rule):
    @md.discrete(
        variables={"gap": 0.0, "pi": 0.0, "i": 0.01},
        exogenous={"natural": 0.01},
        params={"kappa": 0.05, "phi": 1.5},
    )
    def new_keynesian(y, x, p):
        return {
            "demand": y.gap - (y[+1].gap - (y.i - y[+1].pi - x.natural)),
            "prices": y.pi - (0.7 * y[+1].pi + 0.29 * y[-1].pi + p.kappa * y.gap),
            "policy": rule(y.i, x.natural + p.phi * y.pi + 0.5 * y.gap),
        }

    return new_keynesian


floor_by_max = _new_keynesian(lambda i, wanted: i - jnp.maximum(wanted, 0))
floor_by_complementarity = _new_keynesian(
    lambda i, wanted: md.complementary(i - wanted, i, lower=0)
)


def central_difference(function, at, step):
    return float(function(at + step) - function(at - step)) / (2 * step)
