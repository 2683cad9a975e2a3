"""G. Kirkpatrick (1984), A Continuous Time Cyclical Growth Model for the Federal Republic of
Germany: Construction, Estimation and Analysis, Kiel Working Paper 219. Time is in quarters."""

from types import SimpleNamespace
from typing import Any

import jax.numpy as jnp
from jax.numpy import log

import macrodiff as md

# Published: the Basic estimate (Table VII), then the Modified one (Table IV).
_ESTIMATES = {
    "a1": (0.75218, 0.791), "b1": (0.59276, 0.643), "b2": (0.08126, 0.042),
    "a1p": (-0.01702, -0.248), "a2": (0.10290, 0.070), "a2p": (-0.00210, -0.001),
    "b4": (1.25023, 1.570), "b5": (0.13820, 0.125), "a3": (0.76781, 0.729),
    "b7": (0.33907, 0.156), "b8": (0.24788, 0.235), "a5": (0.58758, 0.563),
    "a51": (1.55494, 1.739), "b9": (0.42, 0.42), "b10": (0.00338, 0.002),
    "a6": (0.14932, 0.130), "b11": (2.74399, 2.320), "a7": (0.77044, 0.794),
    "b12a": (1.12648, 1.124), "b12": (0.82830, 0.788), "a8": (1.87322, 1.699),
    "b13": (0.70133, 0.094), "b16": (0.78997, 0.756), "b17": (0.20979, 0.149),
    "a9": (0.26933, 0.162), "a9p": (0.90812, -0.071), "b38": (0.995992, 0.924),
    "b39": (0.16767, 0.291), "a16": (0.38887, 0.277), "a17": (1.35692, 1.012),
    "a10": (0.04611, 0.053), "a11": (0.26151, 0.385), "a12": (0.22845, 0.335),
    "a13": (-0.62044, -0.170), "a14": (0.08562, -0.002), "b40": (0.02808, 0.068),
    "g11": (0.57454, 0.841), "a4": (1.56650, 1.744), "b20": (0.01860, 0.002),
    "b21": (-0.70654, -1.156), "a20": (0.88590, 0.576), "a21": (0.07336, 0.100),
    "dummy": (0.08154, -0.028), "a": (0.34995, 0.299), "phi": (0.10767, 0.008),
    "theta": (0.97, 0.198), "delta": (0.26692, -0.610), "a15": (0.19507, 0.101),
    "b11p": (0.811014, 0.98), "l1": (0.0067, 0.005), "l2": (0.008, 0.01),
    "l3": (0.0006, -0.001), "l4": (0.0001, 0.014),
}  # fmt: skip
_UNPUBLISHED = {
    "omega": 0.5439,  # The weight of foreign assets in the current account. Fitted.
    "l5": 0.001,  # Growth of the labour force. Assumed.
    "l6": 0.02,  # Growth of raw material prices. Assumed.
    "l7": 0.015,  # World inflation. Assumed.
    "l8": 0.0076,  # Growth of world income. Assumed.
    "l11": 0.023,  # Growth of nominal magnitudes. Assumed.
}

# The sample means are unpublished. The ratios here, and the rates of K, V, RES, WI, SIG, BM and SI,
# are fitted to the Basic roots of Table VI. The other values are assumed, and move no root.
_WI, _BM, _REAL, _NOMINAL = 0.6023 / 0.1823, 0.2722 / 0.9013, 0.00858, 0.023
_INFLATION = _NOMINAL - _REAL
_LEVELS = {
    "Y": 1.0, "EMP": 0.97, "EN": 0.02844, "K": 1 / 0.0922, "k": _REAL, "TMY": 0.214, "TX": 0.2722,
    "C": 0.6023, "G": 0.236, "V": 1 / 0.8811, "W": 1.0, "P": 1.0, "PC": 1.0, "r": 0.015,
    "DOLR": 1.0, "TAX": 0.35, "RES": 0.8437 * _BM, "WI": _WI, "SIG": 0.35 / 0.822, "BM": _BM,
    "SI": _WI - _BM,
}  # fmt: skip
_RATES = dict.fromkeys(["Y", "EN", "K", "TMY", "TX", "C", "G"], _REAL) | {
    "EMP": 0.001, "V": 0.007793, "W": 0.022, "P": _INFLATION, "PC": _INFLATION,
    "DOLR": _INFLATION - 0.015, "TAX": _NOMINAL, "RES": 0.03048, "WI": _NOMINAL,
    "SIG": 0.0446 + 0.015, "BM": 0.01146 + 0.015, "SI": 0.04852,
}  # fmt: skip
_SERIES = dict.fromkeys(["LF", "EW", "PF", "PF1", "YO"], 1.0) | {
    "r0": 0.015, "YH": _LEVELS["C"] + _NOMINAL * _WI, "RESS": _LEVELS["RES"], "Q": 0.0,
}  # fmt: skip
_TRENDS = {"LF": "l5", "EW": "l6", "PF": "l7", "PF1": "l7", "YO": "l8", "YH": "l11", "RESS": "l11"}

# The shock that adds to some equations, and its size. Assumed.
_SHOCKS = {
    "output": ("e_Y", 0.005), "consumption": ("e_C", 0.005), "wage": ("e_W", 0.005),
    "interest_rate": ("e_r", 0.001), "exchange_rate": ("e_DOLR", 0.01),
}  # fmt: skip

# The restrictions of Table III.
_RESTRICTED = {
    "n": lambda p: p.b12a * p.l8,
    "q": lambda p: p.l7 - p.l6,
    "z": lambda p: (p.l2 + p.b5 * p.q + p.n - p.l5) / p.b4,
    "b17": lambda p: 1 - p.b16,
    "b38": lambda p: 1.0,
    "b39": lambda p: p.b5 / p.b4,
    "l1": lambda p: p.b1 * p.z - p.b2 * p.q,
    "l3": lambda p: p.b7 * p.z - (p.b8 - 1) * p.q,
    "l4": lambda p: (p.l2 + p.n - p.l5) / p.b4,
}


def kirkpatrick(variant: str = "basic", baseline: str = "sample") -> md.Model:
    """Cyclical growth in West Germany, in continuous time (Kirkpatrick, 1984).

    `variant` is "basic" or "modified". The estimates allow no balanced growth. With the baseline
    "sample", the intercepts move so that the model follows the point of the published roots. With
    "balanced", they are constant and the parameters obey the restrictions of Table III.
    """
    if variant not in ("basic", "modified"):
        raise md.InputError(f"variant must be basic or modified, not {variant!r}.")
    if baseline not in ("sample", "balanced"):
        raise md.InputError(f"baseline must be sample or balanced, not {baseline!r}.")
    derived = _RESTRICTED if baseline == "balanced" else {}
    params = {name: pair[variant == "modified"] for name, pair in _ESTIMATES.items()}

    @md.continuous(
        variables=_LEVELS,
        shocks=dict(_SHOCKS.values()),
        exogenous=_SERIES,
        params={name: v for name, v in (params | _UNPUBLISHED).items() if name not in derived},
        derived=derived,
        growth=_RATES | {name: lambda p, rate=rate: p[rate] for name, rate in _TRENDS.items()},
        scenario={"periods": 40, "history": {"W": 1.02}},
    )
    def kirkpatrick(y: Any, x: Any, p: Any, t: Any) -> dict[str, Any]:
        levels = {name: y[name] for name in _LEVELS} | {name: x[name] for name in _SERIES}
        rates = {name: md.Dln(levels[name]) for name in [*_RATES, "PF"]}
        rates |= {"k": md.D(y.k), "r": md.D(y.r)}
        gaps = _gaps(levels, rates, p, t)
        intercepts = _balanced_intercepts(p, t) if derived else _sample_intercepts(p, t)
        shocks = {label: x[shock] for label, (shock, _) in _SHOCKS.items()}
        return {name: gap - intercepts[name] - shocks.get(name, 0) for name, gap in gaps.items()}

    return kirkpatrick


def _gaps(levels: dict[str, Any], rates: dict[str, Any], p: Any, t: Any) -> dict[str, Any]:
    """Equations (1) to (21) without intercepts. `rates` are D ln, but D for k and r."""
    v, d = SimpleNamespace(**levels), SimpleNamespace(**rates)
    w, e, u = log(v.W / v.P), log(v.EW * v.DOLR / v.P), log(v.EMP / v.LF)
    PM, competitiveness = v.PF1 * v.DOLR, log(v.P / (v.PF * v.DOLR))
    CA = p.omega * d.BM + (1 - p.omega) * d.RES
    real_spread = v.r - v.r0 - d.P + d.PF
    parity = -(p.phi * log(v.BM / v.WI) + real_spread) / p.theta + log(v.P / v.PF) - p.delta * CA
    consumption = -p.b13 * v.r + p.b16 * log(v.YH / v.PC) + p.b17 * log(v.WI / v.PC)
    spending = d.K * v.K + v.C * v.PC / v.P + v.G + v.TX - v.TMY * PM / v.P
    trade = v.TX * v.P - v.TMY * PM - v.EN * v.EW * v.DOLR
    return {
        "output": d.Y - p.a1 * (p.l1 * t - p.b1 * w - p.b2 * e + log(v.K / v.Y))
        - p.a1p * log(v.Y / v.V),
        "employment": d.EMP - p.a2 * (p.l2 * t - p.b4 * w - p.b5 * e + log(v.K / v.EMP))
        + p.a2p * u,
        "raw_materials": d.EN - p.a3 * (p.l3 * t - p.b7 * w - p.b8 * e + log(v.K / v.EN)),
        "investment": d.k - p.a5 * (p.a51 * (p.b9 * v.Y / v.K - p.b10 * v.r) - v.k),
        "imports": d.TMY - p.a6 * (log(v.C / v.TMY) - p.b11 * log(PM / v.PC)),
        "exports": d.TX - p.a7 * (p.b12a * log(v.YO) - p.b12 * competitiveness - log(v.TX)),
        "consumption": d.C - p.a8 * (consumption - log(v.C)),
        "wage": d.W - p.a9 * (p.l4 * t + p.b38 * log(v.PC) - p.b39 * e - log(v.W)) - p.a9p * u,
        "government": d.G - p.a16 * log(v.Y / v.G) + p.a17 * u,
        "producer_price": d.P - p.a10 * log(v.Y / v.V) + p.a11 * d.V,
        "interest_rate": d.r - p.a12 * (p.g11 * v.r0 - v.r) - p.a13 * d.P + p.a14 * d.PF
        - p.b40 * u,
        "taxes": d.TAX - p.a4 * (log(v.P * v.Y / v.TAX) + p.b20 * log(v.SIG / v.SI) + p.b21 * u),
        "reserves": d.RES - p.a20 * competitiveness - p.a21 * log(v.RESS / v.RES) - p.dummy * v.Q,
        "exchange_rate": d.DOLR - p.a * (parity - log(v.DOLR)),
        "consumer_price": d.PC - p.a15 * (p.b11p * log(v.P) + (1 - p.b11p) * log(PM) - log(v.PC)),
        "capital": d.K - v.k,
        "inventories": d.V * v.V - (v.Y - spending),
        "wealth": d.WI * v.WI - (v.YH - v.PC * v.C),
        "government_debt": d.SIG * v.SIG - (v.G * v.P - v.TAX + d.RES * v.RES + v.r * v.SIG),
        "foreign_assets": d.BM * v.BM - (trade + v.r0 * v.BM - d.RES * v.RES),
        "domestic_claims": d.SI * v.SI - (d.WI * v.WI - d.BM * v.BM),
    }  # fmt: skip


def _sample_intercepts(p: Any, t: Any) -> dict[str, Any]:
    """What each equation lacks if every series grows from its sample mean at its mean rate."""
    rates = _RATES | {name: p[rate] for name, rate in _TRENDS.items()}
    levels: dict[str, Any] = _LEVELS | _SERIES
    levels |= {name: levels[name] * jnp.exp(rate * t) for name, rate in rates.items()}
    return _gaps(levels, rates | {"k": 0.0, "r": 0.0}, p, t)


def _balanced_intercepts(p: Any, t: Any) -> dict[str, Any]:
    """What each lacks at the sample means and the rates of Table III. In an identity, it grows."""
    inflation = p.l11 - p.n
    rates = dict.fromkeys(["Y", "K", "V", "TMY", "C", "TX", "G"], p.n)
    rates |= dict.fromkeys(["TAX", "RES", "WI", "SIG", "SI", "BM"], p.l11)
    rates |= {"EN": p.n + p.q, "EMP": p.l5, "P": inflation, "PC": inflation, "PF": p.l7}
    rates |= {"W": inflation + p.z, "DOLR": inflation - p.l7, "k": 0.0, "r": 0.0}
    gaps = _gaps(_LEVELS | _SERIES | {"k": p.n}, rates, p, 0.0)
    trends = dict.fromkeys(["government_debt", "foreign_assets", "domestic_claims"], p.l11)
    trends |= {"inventories": p.n, "wealth": p.l11}
    return gaps | {name: gaps[name] * jnp.exp(rate * t) for name, rate in trends.items()}
