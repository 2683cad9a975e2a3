"""Continuous models with known solutions. Each is built once, so that compiled code is shared."""

import jax.numpy as jnp

import macrodiff as md
from macrodiff import D, Dln


@md.continuous(
    variables={"y": 1.0},
    exogenous={"u": 0.0},
    params={"speed": 1.0, "pass_through": 0.0, "square": 0.0, "drain": 0.0},
)
def lag(y, x, p):
    extra = p.square * y.y**2 - p.drain + 1e-30 * jnp.log(y.y + 5)
    return {"law": D(y.y) - (p.speed * (x.u - y.y) + p.pass_through * D(x.u) + extra)}


@md.continuous(variables={"h": 1.0}, params={"gravity": 2.0, "bounce": 0.5})
def ball(y, x, p):
    return {"fall": D(y.h, 2) + p.gravity}


@md.continuous(variables={"k": 1.0, "z": 1.0}, params={"rate": 0.5})
def cubic(y, x, p):
    return {"growth": Dln(y.k) - p.rate, "loop": y.z + y.z**3 - y.k}


@md.continuous(
    variables={"p": 0.0, "e": 0.0, "i": 0.0},
    exogenous={"m": 0.0},
    params={"semi_elasticity": 2.0, "speed": 0.3},
    jumps=["e"],
)
def dornbusch(y, x, p):
    return {
        "money": x.m - y.p + p.semi_elasticity * y.i,
        "parity": D(y.e) - y.i,
        "prices": D(y.p) - p.speed * (y.e - y.p),
    }


def dornbusch_roots(semi_elasticity=2.0, speed=0.3):
    """The stable and the unstable one."""
    gap = (speed**2 + 4 * speed / semi_elasticity) ** 0.5
    return (-speed - gap) / 2, (-speed + gap) / 2
