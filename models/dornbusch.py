"""The two-country Dornbusch model of McAdam and Hughes Hallett, chapter 2 of Hughes Hallett and
McAdam, eds. (1999), Analyses in Macroeconomic Modelling, Kluwer."""

from typing import Any

import macrodiff as md


@md.discrete(
    variables=dict.fromkeys(
        ["Y", "YF", "EX", "P", "PF", "PC", "PCF", "R", "RF", "PCGP", "PCGPF"], 0.0
    ),
    shocks=dict.fromkeys(["UY", "UYF", "UE", "UP", "UPF", "UR", "URF"], 0.01),  # Assumed.
    exogenous={"G": 0.0, "M": 0.0, "MF": 0.0},
    params={  # All assumed, and the same in both countries.
        "a1": 0.1,  # Effect of output on inflation.
        "a2": 0.5,  # Effect of its change.
        "a3": 0.8,  # Share of home goods in consumer prices.
        "a4": 0.3,  # Effect of the real exchange rate on demand.
        "a5": 0.5,  # Effect of the real interest rate.
        "a6": 0.5,  # Effect of output on the interest rate.
        "a7": 1.0,  # Effect of real balances.
    },
    scenario={"periods": 50, "permanent": {"M": 0.01}},
)
def dornbusch(y: Any, x: Any, p: Any) -> dict[str, Any]:
    """Two countries with an overshooting exchange rate (McAdam and Hughes Hallett, 1999).

    Y is output, EX the exchange rate, P the price of output, PC consumer prices, PCGP their
    growth, R the interest rate, M money and G spending. A final F marks the foreign country.
    """

    def price(own: str, consumer: str, output: str) -> Any:
        last, before = y[-1], y[-2]
        demand = p.a1 * last[output] + p.a2 * (last[output] - before[output])
        return last[own] + last[consumer] - before[consumer] + demand

    real_exchange_rate = y.EX + y.PF - y.P
    real_rate, foreign_real_rate = y.R - y[+1].P + y.P, y.RF - y[+1].PF + y.PF
    return {
        "demand": y.Y - (p.a4 * real_exchange_rate - p.a5 * real_rate + x.G + x.UY),
        "foreign_demand": y.YF
        - (-p.a4 * real_exchange_rate - p.a5 * foreign_real_rate + x.G + x.UYF),
        "parity": y.EX - (y[+1].EX - (y.R - y.RF + x.UE)),
        "price": y.P - (price("P", "PC", "Y") + x.UP),
        "foreign_price": y.PF - (price("PF", "PCF", "YF") + x.UPF),
        "consumer_price": y.PC - (p.a3 * y.P + (1 - p.a3) * (y.PF + y.EX)),
        "foreign_consumer_price": y.PCF - (p.a3 * y.PF + (1 - p.a3) * (y.P - y.EX)),
        "money": y.R - (p.a6 * y.Y - p.a7 * (x.M - y.P) + x.UR),
        "foreign_money": y.RF - (p.a6 * y.YF - p.a7 * (x.MF - y.PF) + x.URF),
        "inflation": y.PCGP - (y.PC - y[-1].PC),
        "foreign_inflation": y.PCGPF - (y.PCF - y[-1].PCF),
    }
