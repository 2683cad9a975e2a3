"""J. G. Fahrer, R. W. Rankin and J. C. Taylor (1984), The Equations of the RBA82 Model of the
Australian Economy, Reserve Bank of Australia Research Discussion Paper 8401.

Time is in quarters, and interest rates are annual. The paper gives no data and no constants.
"""

from types import SimpleNamespace
from typing import Any

from jax.numpy import exp, log

import macrodiff as md
from macrodiff import D, Dln

# Published, as estimated or imposed.
_PARAMS = {
    "a1": 0.112, "a2": 0.688, "a3": 0.024, "a4": 0.834, "a5": 0.207, "a6": 0.900, "a7": 0.413,
    "a8": 0.538, "a9": 1.435, "a10": 0.232, "a11": 2.169, "a12": 0.130, "a13": 0.101,
    "a14": 0.056, "a15": 0.206, "a16": 0.415, "a17": 0.225, "a18": 0.219, "a19": 0.447,
    "a20": 0.272, "a21": 0.048, "a22": 0.5, "a23": 0.5,
    "b1": -0.029, "b2": -5.775, "b3": 0.200, "b4": 14.642, "b5": -18.807, "b6": -6.470,
    "b7": 0.934, "b8": 0.489, "b9": -0.391, "b10": 0.400, "b11": 0.009, "b12": -1.019,
    "b13": -0.117, "b14": 0.061, "b15": 0.214, "b16": -0.333, "b17": 0.645, "b18": -1.065,
    "b19": 0.015, "b20": 0.188, "b21": 0.928, "b22": -0.079, "b23": 0.180, "b24": 0.019,
    "b25": 0.231, "b26": 0.718, "b27": -0.130, "b28": 0.005, "b29": 0.200, "b30": 0.048,
    "b31": 0.381, "b32": -0.044, "b33": 0.258, "b34": 0.081, "b35": 1.56611, "b36": 0.139,
    "b37": -0.327, "b38": -0.065, "b39": -0.051, "b40": 7.348, "b41": -19.606, "b42": -83.331,
    "b43": -0.503, "b44": -0.113, "b45": 0.250, "b46": 6.765, "b47": -0.500, "b48": 0.163,
    "b49": 0.057, "b50": 0.172, "b51": 0.029, "b52": -7.605, "b53": 0.558, "b54": 0.5436,
    "b55": 0.043, "b56": 0.500, "b57": 0.050, "b58": 0.022, "b59": -0.027, "b60": 0.530,
    "b61": 0.050, "b62": 0.200, "b63": 0.127, "b64": -0.012, "b65": -0.019, "b66": 0.002,
    "b67": 0.293, "b68": -0.082, "b69": 0.098, "b70": 0.084, "b71": 0.018,
    "l1": 0.012, "l2": 0.021, "l3": 0.0045, "l5": 0.004,
}  # fmt: skip

# Everything from here to the equations is assumed. Levels are at t = 0, in quarterly outputs.
_NORMALISED = dict.fromkeys(["Pd_0", "E_0", "w_0", "Py_0", "wa_0"], 1.0) | {
    "phi_0": 0.97, "mu_0": 1 / 0.07, "M_0": 1.9, "theta_0": 0.25 / 1.9,
}  # fmt: skip
_DUMMIES = ["QDS", "Qi", "QSB", "QF", "QA", "QE", "Qrbl", "Qrm", "QS", "QUS", "QER", "Q60"]
_SERIES = {
    "yf": 0.07, "g1": 0.14, "g2": 0.04, "g3": 0.04, "c": 0.07, "sd": 0.0, "CTB": 0.1, "I": 0.02,
    "Fg": 0.2, "Mt": 1.9, "t2": 0.12, "t3": 0.0, "t4": 0.03, "t5": 0.35, "t6": 0.0, "h": 0.0,
    "reu": 0.08, "rw": 0.08,
} | dict.fromkeys(["xw", "Z", "Pi", "Pw", "Pwl", "wa", "Kminv"], 1.0)  # fmt: skip
_LEVELS = {
    "y": 1.0, "ynf": 0.93, "x": 0.16, "Kh": 4.0, "v": 0.7, "M": 1.9, "B": 0.5, "F": 0.8, "A": 1.1,
    "R": 0.25, "C": 1.85, "T11": 0.12, "rb": 0.08, "rbl": 0.08, "rm": 0.06, "ra": 0.09,
} | dict.fromkeys(["P", "Px", "Pg", "E"], 1.0)  # fmt: skip
_TAX_RATE, _PAYROLL_TAX = 0.18, 0.018
_SHOCKS = {"e_d": 0.005, "e_x": 0.02, "e_W": 0.005, "e_rb": 0.002, "e_E": 0.01}

_TRENDS = {
    "l1": "d K Kh x i y ynf v se spe g1 g2 g3 c sd yf xw",
    "l2": "B F A T11 R C M CTB Fg MISC Mt I Kminv",
    "l5": "wa",
    "inflation": "P Px Pi Pw Pwl",
    "wage_growth": "W",
    "labour_growth": "N L Z",
    "Pg_growth": "Pg",
    "t11_growth": "t11",
}


def rba82(variant: str = "repaired", rbe: str = "exogenous") -> md.Model:
    """The Reserve Bank of Australia's continuous-time model (Fahrer, Rankin and Taylor, 1984).

    The `variant` "printed" has no balanced growth path, and "repaired" changes two trends so that
    it has. The expected bond rate `rbe` is "exogenous", follows "footnote12", or is "rb".
    """
    if variant not in ("repaired", "printed"):
        raise md.InputError(f"variant must be repaired or printed, not {variant!r}.")
    if rbe not in ("exogenous", "footnote12", "rb"):
        raise md.InputError(f"rbe must be exogenous, footnote12 or rb, not {rbe!r}.")
    repaired = variant == "repaired"
    implied = {name: _reader(f"{name}_start") for name in ("d", "i", "K", "L", "N", "W")}
    implied |= {"se": _reader("s_start"), "spe": lambda p: p.s_start - _SERIES["g1"]}
    implied |= {"k": _reader("l1"), "l": _reader("labour_growth")}
    series: dict[str, Any] = {"t11": lambda p: _TAX_RATE / p.W_start**p.b54, "MISC": _other_credit}
    series |= {"rbe": _LEVELS["rb"]} if rbe == "exogenous" else {}

    @md.continuous(
        variables=_LEVELS | implied,
        shocks=_SHOCKS,
        exogenous=_SERIES | series | dict.fromkeys(_DUMMIES, 0.0),
        params=_PARAMS | _NORMALISED,
        derived=_calibration(repaired),
        growth={name: _reader(rate) for rate, names in _TRENDS.items() for name in names.split()},
        scenario={"periods": 40, "history": {name: _LEVELS[name] + 0.019 for name in "MC"}},
    )
    def rba82(y: Any, x: Any, p: Any, t: Any) -> dict[str, Any]:
        return _equations(y, x, p, t, repaired, rbe)

    return rba82


def _equations(y: Any, x: Any, p: Any, t: Any, repaired: bool, rbe: str) -> dict[str, Any]:
    """Equations (1) to (29), and total output."""
    import_price, inflation = y.E * x.Pi * (1 + x.t3), Dln(y.P)
    T1, t1 = y.T11 + x.t5 * x.CTB, x.t11 * y.W**p.b54
    yd, Pd = y.y - T1 / y.P + x.c, p.Pd_0 * import_price**p.b3 * y.P ** (1 - p.b3)
    s = y.d + y.x + D(y.K) + D(y.Kh) + x.g1 + x.g2 + x.g3 + x.sd
    um = log(y.P * p.m_0 * y.y / y.M) + p.b4 * y.rm + p.b5 * y.rb + p.b6 * y.rbl
    uv, uL = log(p.v_0 * y.spe / y.v), log(y.L / (p.phi_0 * y.N))
    xi = log(p.E_0 * y.P / (x.Pw * y.E))

    dhat = p.d_0 * yd * exp(p.b2 * (y.ra / 4 - inflation))
    ihat = p.i_0 * (import_price / y.P) ** p.b18 * exp(p.b19 * x.Qi) * (y.se - x.yf)
    yhat = y.se - x.yf - ihat
    k1 = p.b8 * (p.b10 * (yhat - x.g1) / y.K - (y.rb / 4 - inflation))
    k1 += p.b9 * (inflation - (p.l2 - p.l1))
    k2 = Dln(x.Kminv) - (p.l2 - p.l1)
    xhat = p.x_0 * x.xw * (y.Px / (y.E * x.Pw)) ** p.b16
    Pbt = (y.P / y.Px ** (1 - p.b21)) ** (1 / p.b21) / (1 + x.t6)
    Pbthat = p.Pbt_0 * y.W * y.L * (1 + x.t4) / ((1 - p.b10) * yhat)
    Pxhat = p.Px_0 * (y.E * x.Pwl) ** p.b25 * import_price ** (1 - p.b25)
    Pghat = p.Pg_0 * (y.W * exp(-p.l4 * t) if repaired else y.W) ** p.b26 * y.P ** (1 - p.b26)
    marginal_product = (1 - p.b10) * yhat / y.L
    awards = p.b30 * (log(x.wa / p.wa_0) - p.l5 * t) + p.b31 * (Dln(x.wa) - p.l5)
    ybar = p.y_0 * exp(p.l3 * t) * y.L ** (1 - p.b10) * y.K**p.b10
    Nhat = p.N_0 * (y.W * (1 - t1) / (Pd * p.w_0 * exp(p.l4 * t))) ** p.b37 * x.Z
    rbhat = p.rb_0 + 4 * p.b67 * Dln(y.M) + (1 - p.b67) * y.rbl
    if rbe == "exogenous":
        expected_rise = x.rbe - y.rb
    else:
        expected_rise = p.a20 / (1 + p.a20 / 2) * (rbhat - y.rb) if rbe == "footnote12" else 0.0
    bhat = p.b_0 * y.y * exp(p.b40 * y.rb + p.b41 * y.rm + p.b42 * expected_rise)
    fhat = p.f_0 * y.y * exp(p.b46 * (y.rbl - x.reu) + p.b47 * xi + p.b48 * x.QF)
    Ahat = p.A_0 * (1 - x.h) * y.M * exp(p.b52 * (y.rb - y.ra))
    That = p.T11_0 * t1 * y.W * y.L
    rblhat = p.rbl_0 + p.b56 * x.reu + (1 - p.b56) * y.rm + p.b57 * xi + p.b58 * x.QE
    rahat = p.ra_0 + p.b60 * y.rb + (1 - p.b60) * x.rw + p.b61 * xi
    exports, imports = y.Px * y.x, y.E * x.Pi * y.i
    outlays = y.Pg * x.g1 + y.P * (x.g2 + x.c) + x.I
    taxes = T1 + x.t2 * y.P * y.d + p.T22_0 * x.t4 * y.W * y.L
    return {
        "consumption": Dln(Pd * y.d) - p.a1 * log(y.P * dhat / (Pd * y.d)) - p.b1 * um - x.e_d,
        "investment": D(y.k) - p.a2 * (p.b7 * k1 + (1 - p.b7) * k2 - y.k),
        "dwellings": Dln(y.Kh) - p.a3 * (log(p.Kh_0 * yd / y.Kh) + p.b12 * y.ra) - p.b11 * uL,
        "exports": Dln(y.x) - p.a4 * log(xhat / y.x) - p.b13 * uv - p.b14 * x.QDS
        - p.b15 * log(p.mu_0 * x.yf / y.y) - x.e_x,
        "imports": Dln(y.i) - p.a5 * log(ihat / y.i) - p.b17 * uv,
        "non_farm_output": Dln(y.ynf) - p.a6 * log(yhat / y.ynf) - p.b20 * uv,
        "output_price": inflation - (1 - p.b21) * Dln(y.Px)
        - p.b21 * (p.a7 * log(Pbthat / Pbt) + p.b22 * um + p.b23 * uv + Dln(1 + x.t6)),
        "export_price": Dln(y.Px) - p.a8 * log(Pxhat / y.Px) - p.b24 * uv,
        "government_price": Dln(y.Pg) - p.a9 * log(Pghat / y.Pg),
        "wage": Dln(y.W) - p.a10 * log(p.W_0 * y.P * marginal_product / y.W)
        - p.b29 * log(y.L / (p.phi_0 * Nhat)) - p.b32 * um - awards - x.e_W,
        "hiring": D(y.l) - p.b33 * log(y.y / ybar)
        - p.a11 * (p.b34 * (marginal_product - p.b35 * y.W * (1 + x.t4) / y.P) - y.l),
        "labour_supply": Dln(y.N) - p.a12 * log(Nhat / y.N) - p.b36 * uL,
        "bonds": Dln(y.B) - p.a13 * log(y.P * bhat / y.B) - p.b38 * um - p.b39 * x.QSB,
        "foreign_capital": Dln(y.F) - p.a14 * log(y.P * fhat / y.F)
        - p.b43 * (log(y.M / p.M_0) - p.l2 * t) - p.b44 * log(p.gamma_0 * exports / imports)
        - p.b45 * D(y.rbl - x.reu),
        "advances": Dln(y.A) - p.a15 * log(Ahat / y.A) - p.b50 * Dln(y.P * y.v) - p.b51 * x.QA
        - p.b49 * (log(y.P * y.y / p.Py_0) - p.l2 * t),
        "personal_tax": Dln(y.T11) - p.a16 * log(That / y.T11) - p.b53 * (Dln(That) - p.l2),
        "bill_rate": D(y.rbl) - p.a17 * (rblhat - y.rbl) - p.b55 * D(x.Qrbl),
        "advances_rate": D(y.ra) - p.a18 * (rahat - y.ra) - p.b59 * Dln(y.M / y.A),
        "money_rate": D(y.rm) - p.a19 * (p.rm_0 + y.rb - y.rm) - p.b27 * Dln(y.M / y.A)
        - p.b28 * x.Qrm,
        "bond_rate": D(y.rb) - p.a20 * (rbhat - y.rb) - p.b62 * uL - p.b63 * log(y.M / x.Mt)
        - p.b64 * log(y.R / (p.theta_0 * y.M)) - p.b65 * (Dln(y.R) - p.l2) - p.b66 * x.QS - x.e_rb,
        "exchange_rate": Dln(y.E) - p.a21 * xi - p.b68 * (y.rbl - x.reu)
        - p.b69 * x.QUS - p.b70 * x.QER - p.b71 * x.Q60 - x.e_E,
        "reserves": D(y.R) - (exports - imports + D(y.F) + D(x.Fg)),
        "domestic_credit": D(y.C) - (outlays - taxes - D(y.B) + D(y.A) + D(x.MISC)),
        "money": D(y.M) - (D(y.R) + D(y.C) - D(x.Fg)),
        "inventories": D(y.v) - (y.y + y.i - s),
        "expected_sales": Dln(y.se) - p.a22 * log(p.se_0 * s / y.se),
        "expected_private_sales": Dln(y.spe) - p.a23 * log(p.spe_0 * (s - x.g1) / y.spe),
        "capital": Dln(y.K) - y.k,
        "employment": Dln(y.L) - y.l,
        "output": y.y - y.ynf - x.yf,
    }  # fmt: skip


def _calibration(repaired: bool) -> dict[str, Any]:
    """The implied rates and levels, and the constants with which every equation holds at t = 0.

    There the gaps um, uL and xi are zero, and the marginal product of labour is one.
    """
    a = SimpleNamespace(**_LEVELS, **_SERIES)
    yd = a.y - a.T11 - a.t5 * a.CTB + a.c
    spent = a.x + a.g1 + a.g2 + a.g3 + a.sd

    def lead(rate: Any, speed: Any) -> Any:
        """How far a target must stay ahead of a variable that adjusts to it and grows."""
        return exp(rate / speed)

    return {
        "l4": lambda p: p.l3 / (1 - p.b10),
        "inflation": lambda p: p.l2 - p.l1,
        "labour_growth": lambda p: p.l1 - p.l4,
        "wage_growth": lambda p: p.inflation + p.l4,
        "Pg_growth": lambda p: p.inflation if repaired else p.wage_growth,
        "t11_growth": lambda p: -p.b54 * p.wage_growth if repaired else 0.0,
        "i_start": lambda p: a.x + p.l2 * (a.F + a.Fg - a.R),
        "s_start": lambda p: a.y + p.i_start - p.l1 * a.v,
        "uv_start": _inventory_gap,
        "yhat_start": lambda p: a.ynf * lead(p.l1 - p.b20 * p.uv_start, p.a6),
        "K_start": lambda p: p.b10 * (p.yhat_start - a.g1) / (p.l1 / p.b8 + a.rb / 4 - p.inflation),
        "d_start": lambda p: p.s_start - spent - p.l1 * (p.K_start + a.Kh),
        "L_start": lambda p: (1 - p.b10) * p.yhat_start,
        "N_start": lambda p: p.L_start / p.phi_0,
        "W_start": lambda p: 1 / (p.b35 * (1 + a.t4)),
        "gamma_0": lambda p: p.i_start / a.x,
        "T22_0": lambda p: _PAYROLL_TAX / (a.t4 * p.W_start * p.L_start),
        "d_0": lambda p: p.d_start * lead(p.l2, p.a1) / yd / exp(p.b2 * (a.ra / 4 - p.inflation)),
        "m_0": lambda p: a.M / a.y / exp(p.b4 * a.rm + p.b5 * a.rb + p.b6 * a.rbl),
        "Kh_0": lambda p: a.Kh * lead(p.l1, p.a3) / yd / exp(p.b12 * a.ra),
        "x_0": lambda p: a.x * lead(p.l1 - p.b13 * p.uv_start, p.a4),
        "i_0": lambda p: 1 - p.yhat_start / (p.s_start - a.yf),
        "v_0": lambda p: a.v * exp(p.uv_start) / (p.s_start - a.g1),
        "Pbt_0": lambda p: p.b35 * lead(p.inflation - p.b23 * p.uv_start, p.a7),
        "Px_0": lambda p: lead(p.inflation - p.b24 * p.uv_start, p.a8),
        "Pg_0": lambda p: lead(p.Pg_growth, p.a9) / p.W_start**p.b26,
        "W_0": lambda p: p.W_start * lead(p.wage_growth + p.b29 * p.labour_growth / p.a12, p.a10),
        "y_0": lambda p: a.y / lead(p.a11 * p.labour_growth, p.b33)
        / (p.L_start ** (1 - p.b10) * p.K_start**p.b10),
        "N_0": lambda p: p.N_start * lead(p.labour_growth, p.a12)
        / (p.W_start * (1 - _TAX_RATE)) ** p.b37,
        "b_0": lambda p: a.B * lead(p.l2, p.a13) / a.y / exp(p.b40 * a.rb + p.b41 * a.rm),
        "f_0": lambda p: a.F * lead(p.l2, p.a14) / a.y,
        "A_0": lambda p: a.A * lead(p.l2 * (1 - p.b50), p.a15) / a.M / exp(p.b52 * (a.rb - a.ra)),
        "T11_0": lambda p: a.T11 / (_TAX_RATE * p.W_start * p.L_start)
        * lead(p.l2 - p.b53 * (p.t11_growth + p.b54 * p.wage_growth), p.a16),
        "se_0": lambda p: lead(p.l1, p.a22),
        "spe_0": lambda p: lead(p.l1, p.a23),
        "rbl_0": lambda p: a.rbl - p.b56 * a.reu - (1 - p.b56) * a.rm,
        "ra_0": lambda p: a.ra - p.b60 * a.rb - (1 - p.b60) * a.rw,
        "rm_0": lambda p: a.rm - a.rb,
        "rb_0": lambda p: a.rb - 4 * p.b67 * p.l2 - (1 - p.b67) * a.rbl,
    }  # fmt: skip


def _inventory_gap(p: Any) -> Any:
    """The gap at which desired imports and output add up to expected sales, by Newton's method."""
    gap = 0.0
    for _ in range(8):
        ihat = p.i_start * exp((p.l1 - p.b17 * gap) / p.a5)
        yhat = _LEVELS["ynf"] * exp((p.l1 - p.b20 * gap) / p.a6)
        excess = ihat + yhat - (p.s_start - _SERIES["yf"])
        gap += excess / (ihat * p.b17 / p.a5 + yhat * p.b20 / p.a6)
    return gap


def _other_credit(p: Any) -> Any:
    """The level of MISC whose growth closes the equation for domestic credit."""
    a = SimpleNamespace(**_LEVELS, **_SERIES)
    taxes = a.T11 + a.t5 * a.CTB + a.t2 * p.d_start + _PAYROLL_TAX
    return a.C + a.B - a.A - (a.g1 + a.g2 + a.c + a.I - taxes) / p.l2


def _reader(name: str) -> Any:
    return lambda p: p[name]
