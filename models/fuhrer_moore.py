"""The model of Fuhrer and Moore (1995), as given by Juillard in chapter 9 of Hughes Hallett and
McAdam, eds. (1999), Analyses in Macroeconomic Modelling, Kluwer. Time is in quarters."""

from typing import Any

import jax.numpy as jnp

import macrodiff as md

_PARAMS = {
    # The output gap. Published.
    "a0": 0.008, "a1": 1.34, "a2": -0.372, "a_rho": -0.36,
    "gamma": 0.008,  # The effect of the output gap on contracts. Published.
    "slope": 0.081,  # Recovered: it gives the four published weights of the contracts.
    "duration": 40.0,  # Of a bond. Published.
    # Rule 1. Published. Table 1 needs c2 = 0.244 and c3 = -0.170, which are fitted to it.
    "b1": 0.126, "b2": -0.397, "c2": 0.060, "c3": -0.116, "c_y": 0.102,
    # Rule 2. Published.
    "phi_pi": 0.5, "phi_y": 0.5,
}  # fmt: skip
_SHOCKS = {"e_y": 0.006, "e_x": 0.002, "e_r": 0.0025}  # Assumed.
_REST = dict.fromkeys(["y", "p", "x", "v", "pi"], 0.0)


def fuhrer_moore(rule: int = 2) -> md.Model:
    """Overlapping real contracts under four monetary rules (Fuhrer and Moore, 1995).

    The rules are 1, the estimated one; 2, Taylor's; 3, a constant short rate; and 4, a constant
    long real rate. `rule` is also a parameter. Each aims at zero inflation, so that the price
    level has a steady state: rule 1 leaves out its published constant, which moves no root.
    """
    if isinstance(rule, bool) or rule not in (1, 2, 3, 4):
        raise md.InputError(f"rule must be 1, 2, 3 or 4, not {rule!r}.")

    @md.discrete(
        variables=_REST | {"rho": 0.02, "r": 0.02},
        shocks=_SHOCKS,
        params={"rule": rule} | _PARAMS,
        derived={"rhobar": lambda p: -p.a0 / p.a_rho},
        steady_state=lambda x, p: _REST | {"rho": p.rhobar, "r": p.rhobar},
        scenario={"periods": 80, "shocks": {"e_y": {1: 0.01}}},
    )
    def fuhrer_moore(y: Any, x: Any, p: Any) -> dict[str, Any]:
        """y is the output gap, p the log price level, x the log contract price, v the index of
        real contracts, pi inflation, rho the long real rate and r the short nominal rate."""

        def average(term: Any) -> Any:
            return sum((0.25 + (1.5 - i) * p.slope) * term(i) for i in range(4))

        demand = p.a0 + p.a1 * y[-1].y + p.a2 * y[-2].y + p.a_rho * y[-1].rho
        return {
            "output_gap": y.y - demand - x.e_y,
            "price_level": y.p - average(lambda i: y[-i].x),
            "real_contracts": y.v - average(lambda i: y[-i].x - y[-i].p),
            "contract": y.x - y.p - average(lambda i: y[i].v + p.gamma * y[i].y) - x.e_x,
            "arbitrage": y.rho - p.duration * (y[+1].rho - y.rho) - (y.r - y[+1].pi),
            "inflation": y.pi - 4 * (y.p - y[-1].p),
            "rule_1_to_4": _policy(y, p) - x.e_r,
        }

    return fuhrer_moore


def _policy(y: Any, p: Any) -> Any:
    """The residual of the chosen rule, or NaN if there is no such rule."""
    change, previous, earlier = (y[-i].r - y[-i - 1].r for i in range(3))
    lean = p.c2 * y[-2].pi + p.c3 * y[-3].pi + p.c_y * y.y
    rules = [
        change - p.b1 * previous - p.b2 * earlier - lean,
        y.r - p.rhobar - (1 + p.phi_pi) * (y.p - y[-4].p) - p.phi_y * y.y,
        y.r - p.rhobar,
        y.rho - p.rhobar,
    ]
    residual: Any = jnp.nan
    for number, candidate in enumerate(rules, 1):
        residual = jnp.where(p.rule == number, candidate, residual)
    return residual
