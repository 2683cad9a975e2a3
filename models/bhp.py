"""Bailey, Hall and Phillips (1980), A Model of Output, Employment, Capital Formation and Inflation,
Cowles Foundation Discussion Paper 552. Time is in quarters; b is beta, g gamma and l lambda."""

from typing import Any

from jax.numpy import exp, log

import macrodiff as md
from macrodiff import D, Dln

# All published.
_PARAMS = {
    "b1": 0.8, "b2": 0.4, "b3": 0.02, "b4": -0.075, "b5": 0.5, "b6": 2.0, "b7": 1.0, "b8": 0.075,
    "b9": 1.01, "b10": 0.1, "b11": 0.05, "b12": 172.0, "b13": 1.4, "b15": 0.25, "b16": 2.0,
    "b17": -0.5, "b18": 0.05, "b19": 0.4, "b20": 0.1, "b21": 0.01,
    "g2": 0.042, "g3": 0.05, "g5": 1.0, "g6": 0.0, "g8": 0.5, "g9": 0.2, "g10": 0.1, "g11": 0.2,
    "g12": 0.3, "g13": 0.1, "g14": 0.1,
    "l1": 0.005, "l2": 0.005, "m": 0.03,
}  # fmt: skip

# The paper's case (c): the real variables start at 90% of the baseline growth path, the rest on it.
_CASE_C = {
    "C": 0.9 * 477.833751, "Y": 0.9 * 635.901055, "K": 0.9 * 1392.528764, "L": 0.9 * 651.095915,
    "S": 0.9 * 184.187541, "I": 0.9 * 158.699859, "P": 1.203390, "W": 1.256040,
    "k": 0.01, "p": 0.02, "w": 0.025,
}  # fmt: skip


@md.continuous(
    variables={
        "C": 500.0, "Y": 600.0, "K": 1400.0, "L": 600.0, "S": 200.0, "I": 150.0, "P": 1.0, "W": 1.0,
        "k": 0.01, "p": 0.02, "w": 0.025,
    },
    shocks={"eC": 0.002, "eY": 0.002, "ep": 0.0002, "ew": 0.0002},  # Assumed.
    exogenous={
        "GB": 64.0, "TP": 84.0, "E": 160.0, "G": 141.0, "PI": 1.005, "J": 0.055, "ZAT": 1.0,
        "MBD": 1.0,  # Assumed. Only its growth matters.
        "ZQI": 1.0,  # Corrected. The text has 0, which does not give the published results.
    },
    params=_PARAMS,
    derived={"n": lambda p: p.l1 + p.l2},
    growth={
        **dict.fromkeys(["C", "Y", "K", "S", "I", "GB", "TP", "E", "G"], lambda p: p.n),
        **dict.fromkeys(["P", "PI"], lambda p: p.m - p.n),
        "L": lambda p: p.l2,
        "W": lambda p: p.m - p.l2,
        "MBD": lambda p: p.m,
    },
    scenario={"periods": 120, "history": _CASE_C},
)  # fmt: skip
def bhp(y: Any, x: Any, p: Any, t: Any) -> dict[str, Any]:
    """Output, employment, capital and inflation in continuous time (Bailey, Hall, Phillips, 1980).

    C is consumption, Y output, K capital, L employment, S inventories, I imports, P the price level
    and W the wage. k, p and w are the growth rates of K, P and W.
    """
    efficiency = exp(p.l1 * t)
    d = y.C + D(y.K) + x.E + x.G

    # The factors that minimise the cost of output under a CES technology.
    H = y.W / (y.P * (p.b8 + p.b9 * (x.J - Dln(y.P))))
    u = p.b6 ** (1 / (1 + p.b7)) * (H / efficiency) ** (p.b7 / (1 + p.b7))
    Khat = p.b5 * y.Y * (1 + u) ** (1 / p.b7)
    Lhat = p.b5 * p.b6 ** (1 / p.b7) / efficiency * y.Y * (1 + 1 / u) ** (1 / p.b7)
    Ls = p.b12 * exp(p.l2 * t) * (y.W / y.P / efficiency) ** p.b13
    MC = y.W * p.b5**-p.b7 / p.b6 * exp(p.b7 * p.l1 * t) * (y.L / y.Y) ** (1 + p.b7)

    b14 = 1 / (1 + exp(p.b16 + p.b17 * y.P / x.PI + p.b18 * x.ZQI))
    Chat = p.b1 * (y.Y + x.GB - x.TP)
    Yhat, Ihat, Shat = (1 - b14) * d, b14 * d, p.b15 * d
    g1 = p.b2 + p.b3 * (Dln(x.MBD) - Dln(y.P)) + p.b4 * exp(-Dln(y.S))
    g4 = p.b10 + p.b11 * log(Ls / Lhat)
    g7 = p.b19 + p.b20 * x.ZAT
    markup_gap = log((1 + p.b21) * MC / y.P)
    return {
        "consumption": Dln(y.C) - (g1 * log(Chat / y.C) + x.eC),
        "investment": D(y.k) - p.g2 * (p.g3 * log(Khat / y.K) - y.k),
        "employment": Dln(y.L) - g4 * log(Lhat / y.L),
        "inventories": D(y.S) - (y.Y + y.I - d),
        "output": Dln(y.Y) - (p.g5 * log(Yhat / y.Y) + p.g6 * log(Shat / y.S) + x.eY),
        "imports": Dln(y.I) - (g7 * log(Ihat / y.I) + p.g8 * log(Shat / y.S)),
        "prices": D(y.p) - (p.g9 * (p.g10 * markup_gap - y.p) + p.g11 * log(Yhat / y.Y) + x.ep),
        "wages": D(y.w) - (p.g12 * (p.g13 * log(Lhat / y.L) - y.w) + p.g14 * Dln(y.P) + x.ew),
        "capital growth": Dln(y.K) - y.k,
        "inflation": Dln(y.P) - y.p,
        "wage inflation": Dln(y.W) - y.w,
    }
