"""The output-gap model of McAdam and Hughes Hallett, chapter 2 of Hughes Hallett and McAdam, eds.
(1999), Analyses in Macroeconomic Modelling, Kluwer."""

from typing import Any

import macrodiff as md


@md.discrete(
    variables={"pie": 0.0, "PDOT": 0.0, "RR": 0.0, "RS": 0.0, "Y": 0.0},
    shocks={"EY": 0.01},  # Assumed.
    params={
        "c": 0.916,  # Effect of this period's gap on inflation. Published, as are the constants.
        "G": 0.049,  # The capacity limit of the gap. Assumed.
    },
    scenario={"periods": 50, "shocks": {"EY": {1: 0.01}}},
)
def output_gap(y: Any, x: Any, p: Any) -> dict[str, Any]:
    """Inflation with a convex Phillips curve (McAdam and Hughes Hallett, 1999).

    Y is the output gap, PDOT inflation, pie its expectation, and RS and RR the nominal and real
    interest rates. The curve has a pole at Y = G, and means nothing beyond it.
    """

    def pressure(gap: Any) -> Any:
        return p.G**2 / (p.G - gap) - p.G

    return {
        "expectation": y.pie - (0.414 * y[+1].PDOT + 0.586 * y[-1].PDOT),
        "phillips": y.PDOT - (y.pie + p.c * pressure(y.Y) + 0.276 * pressure(y[-1].Y)),
        "real_rate": y.RR - (y.RS - y.pie),
        "rule": y.RS - (3 * y.PDOT + y.Y),
        "demand": y.Y - (0.304 * y[-1].Y - 0.098 * y.RR + x.EY),
    }
