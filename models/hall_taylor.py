"""Hall and Taylor's open economy, as given by Mercado and Kendrick, chapter 8 of Hughes Hallett and
McAdam, eds. (1999), Analyses in Macroeconomic Modelling, Kluwer.

The chapter lists no parameters. The recovered ones give its steady state and its matrices, which
confirm them jointly and not one by one.
"""

from typing import Any

import macrodiff as md


@md.discrete(
    variables={
        "Y": 6000.0,  # Output.
        "R": 0.05,  # The interest rate.
        "P": 1.0,  # The price level.
        "E": 1.0,  # The exchange rate: foreign currency for a unit of the home one.
        "Yd": 4875.0,  # Disposable income.
        "C": 4000.0,  # Consumption.
        "I": 900.0,  # Investment.
        "X": -100.0,  # Net exports.
        "Gd": 75.0,  # The government's deficit.
        "U": 0.05,  # The unemployment rate.
        "pi": 0.0,  # Inflation.
        "pie": 0.0,  # Expected inflation.
    },
    # Money, government spending, potential output and foreign prices. Published.
    exogenous={"M": 900.0, "G": 1200.0, "YN": 6000.0, "Pw": 1.0},
    params={
        "alpha": 0.4,  # Expected inflation on last period's. Recovered exactly.
        "beta": 0.2,  # The same, on that of the period before. Recovered exactly.
        "f": 0.8,  # Inflation on the output gap. Recovered exactly.
        "a": 220.0,  # Autonomous consumption. Recovered.
        "b": 3780 / 4875,  # Propensity to consume. Recovered: 0.7754, made exact.
        "tax": 0.1875,  # The tax rate. Recovered.
        "e": 1000.0,  # Autonomous investment. Recovered.
        "d": 2000.0,  # Investment on the interest rate. Recovered.
        "k": 950 / 6000,  # Money demand on output. Recovered: 0.1583, made exact.
        "h": 1000.0,  # Money demand on the interest rate. Recovered.
        "g": 600.0,  # Autonomous net exports. Recovered.
        "m": 0.1,  # Propensity to import. Recovered.
        "n": 100.0,  # Net exports on the real exchange rate. Recovered.
        "q": 0.75,  # The real exchange rate at zero interest. Recovered.
        "v": 5.0,  # The real exchange rate on the interest rate. Recovered.
        "mu": 0.33,  # Okun's coefficient. Assumed.
        "UN": 0.05,  # The natural rate of unemployment. Assumed.
    },
    scenario={"periods": 40, "permanent": {"M": 990.0}},
)
def hall_taylor(y: Any, x: Any, p: Any) -> dict[str, Any]:
    """Hall and Taylor's IS-LM open economy with a Phillips curve (Mercado and Kendrick, 1999).

    The scenario raises the money stock by 10% for good.
    """
    real_exchange_rate = y.E * y.P / x.Pw
    return {
        "output": y.Y - (y.C + y.I + x.G + y.X),
        "money": x.M / y.P - (p.k * y.Y - p.h * y.R),
        "prices": y.P - y[-1].P * (1 + y.pi),
        "exchange_rate": real_exchange_rate - (p.q + p.v * y.R),
        "disposable_income": y.Yd - (1 - p.tax) * y.Y,
        "consumption": y.C - (p.a + p.b * y.Yd),
        "investment": y.I - (p.e - p.d * y.R),
        "net_exports": y.X - (p.g - p.m * y.Y - p.n * real_exchange_rate),
        "deficit": y.Gd - (x.G - p.tax * y.Y),
        "unemployment": y.U - (p.UN - p.mu * (y.Y - x.YN) / x.YN),
        "inflation": y.pi - (y.pie + p.f * (y[-1].Y - x.YN) / x.YN),
        "expectations": y.pie - (p.alpha * y[-1].pi + p.beta * y[-2].pi),
    }
