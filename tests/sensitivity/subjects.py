"""Models whose closed forms keep their compiled code small."""

import jax.numpy as jnp
import numpy as np

import macrodiff as md


@md.discrete(variables={"y": 0.0}, params={"a": 0.0, "b": 0.0, "c": 0.0, "v": [1.0, 2.0]})
def carrier(y, x, p):
    """Holds parameters for functions that solve nothing."""
    return [y.y - p.a - p.b - p.c - p.v.sum()]


def of_params(function):
    return lambda model: function(*(model.params[name] for name in "abc"))


def solow_capital(s, alpha=0.3, delta=0.1):
    return (s / delta) ** (1 / (1 - alpha))


@md.discrete(
    variables={"k": 1.0, "y": 1.0},
    shocks={"e": 0.01},
    params={"s": 0.2, "alpha": 0.3, "delta": 0.1},
    derived={"survival": lambda p: 1 - p.delta},
    steady_state=lambda x, p: {
        "k": solow_capital(p.s * jnp.exp(x.e), p.alpha, 1 - p.survival),
        "y": jnp.exp(x.e) * solow_capital(p.s * jnp.exp(x.e), p.alpha, 1 - p.survival) ** p.alpha,
    },
    scenario={"periods": 12, "shocks": {"e": {1: 0.3}}},
)
def solow(y, x, p):
    return [y.k - p.survival * y[-1].k - p.s * y.y, y.y - jnp.exp(x.e) * y[-1].k ** p.alpha]


def solow_path(shocks, s=0.2, alpha=0.3, delta=0.1):
    path = [solow_capital(s, alpha, delta)]
    for shock in shocks:
        path.append((1 - delta) * path[-1] + s * np.exp(shock) * path[-1] ** alpha)
    return path[1:]


BETA, KAPPA = 0.95, 0.1


@md.discrete(
    variables={"gap": 0.0, "pi": 0.0, "u": 0.0, "w": 1.0},
    shocks={"e": 0.01},
    params={"phi_pi": 1.5, "phi_gap": 0.5, "rho": 0.5, "level": 1.0},
    steady_state=lambda x, p: {"gap": 0.0, "pi": 0.0, "u": 0.0, "w": jnp.sqrt(p.level)},
)
def taylor(y, x, p):
    """The three-equation New Keynesian model. With a negative level there is no steady state."""
    rate = p.phi_pi * y.pi + p.phi_gap * y.gap + y.u
    return [
        y.gap - y[+1].gap + rate - y[+1].pi,
        y.pi - BETA * y[+1].pi - KAPPA * y.gap,
        y.u - p.rho * y[-1].u - x.e,
        y.w**2 - p.level,
    ]
