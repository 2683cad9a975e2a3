"""The longer published tables, which the tests share. docs/replication.md cites the sources."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from macrodiff import policy

# fmt: off
BHP_STEADY = {
    "C": 477.833, "Y": 635.901, "K": 1392.528, "L": 651.095, "S": 184.187, "I": 158.699,
    "P": 1.203, "W": 1.256,
}
BHP_AT_120 = {-0.075: [1998.2, 1110.9, 4064.2, 522.6], -0.3: [1940.6, 1092.0, 3987.9, 459.4]}
"""Y, L, K and I, by b4."""

KIRKPATRICK_BASIC = [
    -0.02436534, -0.04852000, -0.05574788, -0.06049973, -0.06683517, -0.17007178, -0.41582936,
    -0.74656898, -0.76781208, -1.55059617, -1.90990017, -0.01388054 + 0.16700832j,
    -0.14335740 + 0.28178883j, -0.18345332 + 0.05219624j, -0.28131205 + 0.20599491j,
    -0.61562089 + 0.27443171j,
]
KIRKPATRICK_MODIFIED = [
    0.00810, -0.03294, -0.04654, -0.04852, -0.05123, -0.09117, -0.12602, -0.19491, -0.72999,
    -0.92457, -1.16077, -1.69128, -1.74216, 0.04315 + 0.15377j, -0.09436 + 0.06934j,
    -0.38322 + 0.15891j, -0.39977 + 0.03319j,
]
KIRKPATRICK_NUMBERED = dict(zip([*range(1, 13), 14, 16, 18, 20], KIRKPATRICK_BASIC, strict=True))
"""Table VI numbers the Basic roots 1 to 11, and then 12, 14, ... for the pairs."""
KIRKPATRICK_ANGLES = {"b38": 20.357, "b11p": 2.02053}
"""Table VII differentiates these two in x, where the parameter is sin(x)^2."""
KIRKPATRICK_MISREAD = {("a13", "20re"), ("a", "20re"), ("a", "20im")}

RBA82_GROWTH = {
    "d K Kh x i y ynf v se spe": 0.012,
    "P Px": 0.009,
    "W": 0.0165,
    "N L": 0.0045,
    "B F A T11 R C M": 0.021,
    "E rb rbl ra rm k l": 0.0,
}
"""The rates that the paper imposes, apart from that of Pg."""

KLEIN_BY_GRETL = {
    "fiml": (
        [18.343257, -0.232387, 0.385672, 0.801844, 27.263843, -0.801003, 1.051851, -0.148099,
         5.794278, 0.234118, 0.284677, 0.234835],
        [2.485021, 0.311955, 0.217357, 0.035893, 7.937696, 0.491420, 0.352459, 0.029855,
         1.804425, 0.048818, 0.045209, 0.034500]),
    "ols": (
        [16.236600, 0.192934, 0.089885, 0.796219, 10.125789, 0.479636, 0.333039, -0.111795,
         1.497044, 0.439477, 0.146090, 0.130245],
        [1.302698, 0.091210, 0.090648, 0.039944, 5.465547, 0.097115, 0.100859, 0.026728,
         1.270032, 0.032408, 0.037423, 0.031910]),
    "2sls": (
        [16.554756, 0.017302, 0.216234, 0.810183, 20.278209, 0.150222, 0.615944, -0.157788,
         1.500297, 0.438859, 0.146674, 0.130396],
        [1.467979, 0.131205, 0.119222, 0.044735, 8.383249, 0.192534, 0.180926, 0.040152,
         1.275686, 0.039603, 0.043164, 0.032388]),
    "3sls": (
        [16.440790, 0.124890, 0.163144, 0.790081, 28.177847, -0.013079, 0.755724, -0.194848,
         1.797218, 0.400492, 0.181291, 0.149674],
        [1.304549, 0.108129, 0.100438, 0.037938, 6.793770, 0.161896, 0.152933, 0.032531,
         1.115855, 0.031813, 0.034159, 0.027935]),
}
"""Coefficients and standard errors. tests/external recomputes them."""

BOUCEKKINE = {
    1: ([1.14926, 4.38784, 16.5978], [2.12643, 1.21433, -0.345383 + 1.01957j], "unstable"),
    0.05: (
        [0.412629, 3.04066, 15.7093], [1.91557, 0.893593, -0.0795795 + 0.402949j], "indeterminate"),
    0.5: ([1.53089, 5.08577, 16.9694], [1.99626, 1.08733, -0.216796 + 0.743478j], "unique"),
}
"""Anderson's Tables 1 to 3, by d: x2, y1 and z at the fixed point, the roots, and the verdict."""
MONEY_DEMAND = {1.5: [0.467, 0.693, 0.333], 1.9: [0.242, 0.359, 0.474], 2.3: [0.0957, 0.142, 0.565]}
"""Anderson's Table 5: m, p and s, by lambda."""

_SHARED = [-2.010 + 2.492j, 1, -0.269 + 0.364j, -0.196 + 0.243j]  # Table 3 misprints a sign.
FUHRER_MOORE = {
    1: [*_SHARED, 1.145, 0.956 + 0.141j, 0.862, 0.063 + 0.627j, 0.393],
    2: [*_SHARED, 1.090 + 0.051j, 0.895 + 0.088j, 0.396],
    3: [*_SHARED, 1.147, 0.984 + 0.137j, 0.857, 0.393],
    4: [*_SHARED, 1, 1, 0.947, 0.393],
}
"""Juillard's Tables 1 to 4, with one root of each complex pair."""

HALL_TAYLOR_TARGETS = ["Y", "R", "P", "E"]
HALL_TAYLOR_PROBLEM = {
    "weights": {"Y": 100, "R": 50, "P": 100, "E": 50, "M": 25, "G": 25},
    "periods": 15,
    "history": {"Y": -0.04},
}
HALL_TAYLOR_NOISE = {"Y": 0.02, "R": 0.05, "P": 0.02, "E": 0.05}
HALL_TAYLOR_ROOTS = [0.68431 + 0.4042j, 0.68431 - 0.4042j, -0.31663, 0.002]
HALL_TAYLOR_FRONTIER = {
    "Y": [0.0479, 0.0489, 0.0499, 0.0509, 0.0520, 0.0531],
    "P": [0.0500, 0.0466, 0.0440, 0.0419, 0.0401, 0.0386],
}
# fmt: on


def by_name(groups: Mapping[str, float]) -> dict[str, float]:
    return {name: value for names, value in groups.items() for name in names.split()}


def kirkpatrick_growth(p: Mapping[str, float]) -> dict[str, float]:
    """The formulas of Table III."""
    n, q = p["b12a"] * p["l8"], p["l7"] - p["l6"]
    z = (p["l2"] + p["b5"] * q + n - p["l5"]) / p["b4"]
    table = {
        "Y K V TMY C TX G": n,
        "EN": n + q,
        "EMP": p["l5"],
        "P PC": p["l11"] - n,
        "W": p["l11"] - n + z,
        "DOLR": p["l11"] - n - p["l7"],
        "TAX RES WI SIG SI BM": p["l11"],
        "k r": 0.0,
    }
    return by_name(table)


def kirkpatrick_sensitivities() -> pd.DataFrame:
    """Table VII, by parameter and part of a root."""
    file = Path(__file__).with_name("kirkpatrick_table_vii.csv")
    return pd.read_csv(file, comment="#", index_col=0)


def hall_taylor_system() -> policy.LinearSystem:
    """Mercado and Kendrick's matrices."""
    a, b = np.eye(12, k=-4), np.zeros((12, 2))
    a[:4, 0] = [-0.346, 7.811, 0.8, 1.154]
    a[:4, 2] = [-0.606, 13.669, 1.4, 2.019]
    a[:4, 6] = a[:4, 10] = [0.087, -1.953, -0.2, -0.288]
    b[:4] = [[0.433, 0.231], [-9.763, 4.386], [0, 0], [-2.442, 1.097]]
    states = [name + lag for lag in ("", "(-1)", "(-2)") for name in HALL_TAYLOR_TARGETS]
    return policy.LinearSystem(a, b, states=states, instruments=["M", "G"])
