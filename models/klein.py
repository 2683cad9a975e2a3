"""Model I of Klein (1950), Economic Fluctuations in the United States, 1921-1941, Wiley.

klein.csv holds Klein's data, in billions of 1934 dollars, as distributed with gretl.
"""

import functools
from typing import Any

import macrodiff as md

# Fitted: the 2SLS estimates for 1921-1941, with their residuals' spreads and correlations.
_COEFFICIENTS = {
    "a0": 16.554756, "a1": 0.017302, "a2": 0.216234, "a3": 0.810183,
    "b0": 20.278209, "b1": 0.150222, "b2": 0.615944, "b3": -0.157788,
    "c0": 1.500297, "c1": 0.438859, "c2": 0.146674, "c3": 0.130396,
}  # fmt: skip
_SHOCKS = {"e_C": 1.0218, "e_I": 1.1761, "e_Wp": 0.6902}
_CORRELATIONS = {("e_C", "e_I"): 0.3643, ("e_C", "e_Wp"): -0.5462, ("e_I", "e_Wp"): 0.2373}


@functools.cache
def klein() -> md.Model:
    """Klein's Model I of the United States, 1921-1941 (Klein, 1950).

    C is consumption, I net investment, Wp private wages, X private output, P profits, K the capital
    stock at the end of the year and W all wages. Wg is government wages, G other government
    spending and T indirect taxes with net exports. These, and the trend, rest at their 1931 values.
    """

    @md.discrete(
        variables={"C": 50.0, "I": 0.0, "Wp": 35.0, "X": 55.0, "P": 15.0, "K": 200.0, "W": 40.0},
        shocks=_SHOCKS,
        correlations=_CORRELATIONS,
        exogenous={"Wg": 4.8, "G": 5.9, "T": 7.5, "year": 1931.0},
        params=_COEFFICIENTS,
        scenario={"periods": 40, "permanent": {"G": {1: 6.9}}},
    )
    def klein(y: Any, x: Any, p: Any) -> dict[str, Any]:
        last, trend = y[-1], x.year - 1931
        return {
            "consumption": y.C - (p.a0 + p.a1 * y.P + p.a2 * last.P + p.a3 * y.W + x.e_C),
            "investment": y.I - (p.b0 + p.b1 * y.P + p.b2 * last.P + p.b3 * last.K + x.e_I),
            "private_wages": y.Wp - (p.c0 + p.c1 * y.X + p.c2 * last.X + p.c3 * trend + x.e_Wp),
            "output": y.X - (y.C + y.I + x.G),
            "profits": y.P - (y.X - x.T - y.Wp),
            "capital": y.K - (last.K + y.I),
            "wages": y.W - (y.Wp + x.Wg),
        }

    return klein
