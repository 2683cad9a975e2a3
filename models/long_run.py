"""A small open economy with a supply-determined long run, of the kind that McAdam sketches in
chapter 10 of Hughes Hallett and McAdam, eds. (1999), Analyses in Macroeconomic Modelling, Kluwer.

It is no replication. The chapter gives no parameter values and leaves several equations open, so
these equations were written for this project, and every parameter is assumed.
"""

from typing import Any

import jax.numpy as jnp

import macrodiff as md

_PARAMS = {
    "population_growth": 0.01,
    "progress": 0.02,  # Labour-augmenting.
    "money_growth": 0.05,
    "world_rate": 0.05,  # Real. Foreign prices are constant.
    "alpha": 0.3,  # Capital share.
    "delta": 0.08,  # Depreciation.
    "installation": 6.0,  # The response of Tobin's q to investment.
    "mpc": 0.075,  # Out of wealth.
    "mortality": 0.08,  # The extra discount on future income.
    "habit": 0.5,
    "foresight": 0.6,  # The weight of expected inflation in price setting.
    "phillips": 0.15,
    "openness": 0.3,  # The share of imports in spending.
    "trade_elasticity": 0.75,  # Of exports and of imports.
    "premium": 0.05,  # The fall in the interest rate for a unit of foreign assets to GDP.
    "liquidity": 0.1,  # Money to GDP at a zero interest rate.
    "money_elasticity": 2.0,  # Semi-elasticity in the interest rate.
    "money_feedback": 0.5,
    "tax_level": 0.1,  # The tax rate's response to the gap in debt.
    "tax_change": 0.4,  # Its response to the change in debt.
}
_REAL = {"Y": 1.4, "potential": 1.4, "C": 0.8, "I": 0.35, "K": 3.3, "H": 6.0, "W": 10.0}
_RATIOS = {
    "hours": 1.0, "q": 1.0, "rer": 1.0, "inflation": 0.02, "i": 0.07, "r": 0.05, "long_rate": 0.07,
    "tax": 0.2, "debt": 0.6, "debt_rate": 0.05, "seigniorage": 0.004, "trade": 0.0, "nfa": 0.0,
}  # fmt: skip


def _real_trend(p: Any) -> Any:
    return jnp.log1p(p.g)


def _money_trend(p: Any) -> Any:
    return jnp.log1p(p.money_growth)


def _price_trend(p: Any) -> Any:
    return _money_trend(p) - _real_trend(p)


@md.discrete(
    variables=_REAL | _RATIOS | {"P": 1.0, "E": 1.0, "M": 0.12},
    exogenous={
        "labour": 1.0,  # In units of efficiency.
        "world_demand": 1.4,
        "money_target": 0.12,
        "spending": 0.2,  # A share of GDP.
        "debt_target": 0.6,
    },
    shocks={"demand": 0.01, "cost": 0.005, "risk": 0.005},
    params=_PARAMS,
    derived={"g": lambda p: (1 + p.population_growth) * (1 + p.progress) - 1},
    growth=dict.fromkeys([*_REAL, "labour", "world_demand"], _real_trend)
    | dict.fromkeys(["M", "money_target"], _money_trend)
    | dict.fromkeys(["P", "E"], _price_trend),
    scenario={"periods": 100, "permanent": {"debt_target": 0.7}},
)
def long_run(y: Any, x: Any, p: Any) -> dict[str, Any]:
    """An annual open economy with growth, debt and foreign assets, after McAdam (1999).

    H is human wealth, W all wealth, E the price of foreign money and rer its real value. Taxes,
    debt, seigniorage, the trade balance and net foreign assets (nfa) are shares of GDP.
    """
    last, ahead = y[-1], y[+1]
    growth, nominal_growth = y.Y / last.Y, y.P * y.Y / (last.P * last.Y)
    accumulation = y.K / last.K - 1 - p.g
    capital_return = p.alpha * ahead.Y / y.K + ahead.q - p.delta
    expected_inflation = p.foresight * ahead.inflation + (1 - p.foresight) * last.inflation
    spending = y.C + y.I + x.spending * y.Y
    exports = p.openness * x.world_demand * y.rer**p.trade_elasticity
    imports = p.openness * spending * y.rer ** (1 - p.trade_elasticity)
    foreign_return = (1 + p.world_rate) * y.rer / last.rer / growth
    parity = (1 + p.world_rate) * ahead.E / y.E * jnp.exp(x.risk - p.premium * y.nfa)
    desired = p.mpc * y.W * jnp.exp(x.demand)
    neutral_rate = (1 + p.world_rate) * (1 + p.money_growth) / (1 + p.g) - 1
    money_gap = jnp.log(y.M / x.money_target)
    debt_gap, debt_change = last.debt - x.debt_target, last.debt - y[-2].debt
    return {
        "Y": y.Y - spending - y.trade * y.Y,
        "potential": y.potential - last.K**p.alpha * x.labour ** (1 - p.alpha),
        "hours": y.hours - (y.Y / y.potential) ** (1 / (1 - p.alpha)),
        "C": y.C - ((1 + p.g) * last.C) ** p.habit * desired ** (1 - p.habit),
        "H": y.H - (1 - p.alpha - y.tax) * y.Y - ahead.H / (1 + y.r + p.mortality),
        "W": y.W - y.H - y.q * y.K - (y.debt + y.nfa) * y.Y - y.M / y.P,
        "I": y.I - y.K + (1 - p.delta) * last.K,
        "K": y.q - 1 - p.installation * accumulation,
        "q": y.q * (1 + y.r) - capital_return,
        "inflation": y.inflation - expected_inflation - p.phillips * jnp.log(y.hours) - x.cost,
        "P": y.P - (1 + y.inflation) * last.P,
        "M": y.M - p.liquidity * y.P * y.Y * jnp.exp(-p.money_elasticity * y.i),
        "i": y.i - neutral_rate - p.money_feedback * money_gap,
        "r": 1 + y.r - (1 + y.i) / (1 + ahead.inflation),
        "long_rate": jnp.log1p(y.long_rate) - sum(jnp.log1p(y[k].i) for k in range(5)) / 5,
        "E": 1 + y.i - parity,
        "rer": y.rer - y.E / y.P,
        "trade": y.trade * y.Y - exports + imports,
        "nfa": y.nfa - foreign_return * last.nfa - y.trade,
        "debt_rate": y.debt_rate - last.i / nominal_growth,
        "seigniorage": y.seigniorage - (y.M - last.M) / (y.P * y.Y),
        "debt": y.debt
        - (1 / nominal_growth + y.debt_rate) * last.debt
        - (x.spending - y.tax - y.seigniorage),
        "tax": y.tax - last.tax - p.tax_level * debt_gap - p.tax_change * debt_change,
    }
