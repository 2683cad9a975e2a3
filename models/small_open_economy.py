"""The small open economy of Roeger and in 't Veld, chapter 11 of Hughes Hallett and McAdam, eds.
(1999), Analyses in Macroeconomic Modelling, Kluwer."""

from typing import Any

import macrodiff as md


@md.discrete(
    variables={"F": 0.0, "C": 1.0},
    shocks={"e": 0.01},  # Assumed: the chapter has no random income.
    exogenous={"Y": 1.0},  # Assumed.
    params={
        "r": 0.05,  # The world interest rate. Assumed.
        "a": 0.01,  # How fast the rate falls with foreign assets. Assumed.
    },
    derived={"beta": lambda p: 1 / (1 + p.r)},  # Published.
    scenario={"periods": 100, "permanent": {"Y": {5: 1.01}}},
)
def small_open_economy(y: Any, x: Any, p: Any) -> dict[str, Any]:
    """Consumption smoothing with a risk premium on debt (Roeger and in 't Veld, 1999).

    C is consumption, Y + e income, and F foreign assets at the end of the period, which the
    chapter calls F[t+1].
    """
    gross_rate = 1 + p.r - p.a * y[-1].F
    return {
        "assets": y.F - (gross_rate * y[-1].F + x.Y + x.e - y.C),
        "euler": y[+1].C - p.beta * gross_rate * y.C,
    }
