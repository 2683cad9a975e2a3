"""Charpe, Chiarella, Flaschel and Semmler (2011), Financial Assets, Debt and Liquidity Crises: A
Keynesian Approach, chapters 5 to 7. Misprints are corrected, and all parameters are assumed."""

from collections.abc import Callable
from typing import Any

import macrodiff as md
from macrodiff import D, Dln
from macrodiff.models.keynes_core import (
    PARAMS,
    SHOCKS,
    Values,
    add_demand,
    asset_speed,
    core_steady_state,
    housing_return,
    investment,
    shared_laws,
    supply_and_income,
)

# All assumed, apart from xi.
_PARAMS_34 = PARAMS | {
    "xi": 0.0,
    "alpha_w1": 6.0, "alpha_w2": 0.1, "alpha_d1": 5.0, "alpha_d2": 0.15,
    "beta_rl": 4.0, "beta_rh": 3.0, "beta_gk": 8.0, "beta_gh": 7.0,
    "beta_e": 0.05, "beta_nw": 0.5, "beta_nl": 0.4,
    "nl_0": 0.035, "nl_1": 0.2, "n_1": 0.1, "n_2": 0.05,
    "beta_pe": 0.3, "beta_pies": 0.25, "alpha_tw2": 0.3, "alpha_b1": 0.7,
    "c_c0": 0.0,  # Asset holders' consumption in the steady state, which the model leaves open.
}  # fmt: skip


def keynes18() -> md.Model:
    """The 18D core of a Keynesian disequilibrium growth model (Charpe et al., 2011)."""

    def keynes18(y: Any, x: Any, p: Any) -> dict[str, Any]:
        v = supply_and_income(y, p)
        g_k, g_h = investment(y, p, v, v.r_e, housing_return(y, p, v.h_o), v.h_o, xi=0.0)
        add_demand(y, p, v, v.c_wo, v.h_o, g_k, g_h)
        kappa = 1 / (1 - p.kappa_w * p.kappa_p)
        X_w = p.beta_we * (v.e - p.e_0) + p.beta_wu * (v.u_f - p.uf_bar) + x.e_w
        X_p = p.beta_p * (v.u - p.u_bar) + x.e_p
        laws = shared_laws(y, x, p, v, xi=0.0) | {
            "l_e": Dln(y.l_e) - (p.gamma - v.g_K),
            "w": Dln(y.w) - (y.pi_c + kappa * (X_w + p.kappa_w * X_p)),
            "p_y": Dln(y.p_y) - (y.pi_c + kappa * (p.kappa_p * X_w + X_p)),
            "tau_w": Dln(y.tau_w) - p.alpha_tw1 * (v.d / p.d_bar - 1),
        }
        return {state: laws[state] for state in y}

    return _built(keynes18, PARAMS, lambda p: core_steady_state(p)[0])


def keynes34() -> md.Model:
    """A Keynesian disequilibrium growth model of an open economy in 34D (Charpe et al., 2011)."""

    def keynes34(y: Any, x: Any, p: Any) -> dict[str, Any]:
        v = supply_and_income(y, p)
        add_demand(y, p, v, y.c_w + y.c_c, y.h, y.g_k, y.g_h)
        laws = shared_laws(y, x, p, v, p.xi) | _real_laws(y, x, p, v) | _financial_laws(y, p, v)
        return {state: laws[state] for state in y}

    return _built(keynes34, _PARAMS_34, _steady_state_34)


def _real_laws(y: Any, x: Any, p: Any, v: Any) -> dict[str, Any]:
    g_kd, g_hd = investment(y, p, v, y.r_l, y.r_hl, y.h, p.xi)
    slack, trend = v.e - y.e_bar, p.gamma - v.g_K
    # The book leaves the form of these two targets open. Linear ones are assumed.
    n_t = p.gamma - p.nl_0 + p.n_1 * (v.e - p.e_0) + p.n_2 * Dln(v.e)
    nl_t = p.nl_0 + p.nl_1 * (y.g_k - p.gamma - p.delta_k)
    X_w = p.beta_we * slack + p.beta_wu * (v.u_f - p.uf_bar) + x.e_w
    X_p = p.beta_p * (v.u - p.u_bar) + x.e_p
    wage_climate = y.pi_c + nl_t - y.n_l
    return {
        "l_e": Dln(y.l_e) - (y.n + y.n_l - v.g_K),
        "w": Dln(y.w) - (X_w + p.kappa_w * Dln(y.p_y) + (1 - p.kappa_w) * wage_climate),
        "p_y": Dln(y.p_y) - (X_p + p.kappa_p * Dln(y.w) + (1 - p.kappa_p) * y.pi_c),
        "tau_w": Dln(y.tau_w) - (p.alpha_tw1 * (v.d / p.d_bar - 1) + p.alpha_tw2 * Dln(v.d)),
        "c_w": Dln(y.c_w) - (p.alpha_w1 * (v.c_wo / y.c_w - 1) + p.alpha_w2 * slack + trend),
        "h": Dln(y.h) - (p.alpha_d1 * (v.h_o / y.h - 1) + p.alpha_d2 * slack + trend),
        "c_c": D(y.c_c) - trend * y.c_c,
        "e_bar": D(y.e_bar) - p.beta_e * slack,
        "r_l": D(y.r_l) - p.beta_rl * (v.r_e - y.r_l),
        "r_hl": D(y.r_hl) - p.beta_rh * (v.r_h - y.r_hl),
        "n": D(y.n) - p.beta_nw * (n_t - y.n),
        "n_l": D(y.n_l) - p.beta_nl * (nl_t - y.n_l),
        "g_k": D(y.g_k) - p.beta_gk * (g_kd - y.g_k),
        "g_h": D(y.g_h) - p.beta_gh * (g_hd - y.g_h),
    }


def _financial_laws(y: Any, p: Any, v: Any) -> dict[str, Any]:
    """These six states do not feed back on the others."""
    net = 1 - p.tau_c
    on_equity = net * (v.r_e / y.q - v.i_l) + p.alpha_s * y.pi_es - v.pi_b
    equity_inflation = asset_speed(p.beta_pe, p) * on_equity  # 6.12
    f_e = v.g_K + y.y_e - v.y_d  # 5.44
    s_w = (1 - y.tau_w) * v.y_w + net * y.i * y.b_w - y.c_w - y.p_h / v.p_v * y.h  # 6.59
    y_c = net * (v.profits + y.i * (y.b - y.b_w) + y.b_1 + y.s * y.b_2)  # 6.61
    new_consols = v.i_l * (1 - p.alpha_b) * v.deficit
    home_bonds = (p.alpha_b + (1 - p.alpha_b) * p.alpha_b1) * v.deficit
    real_assets = y.p_y / v.p_v * (f_e + (y.g_h - p.delta_h) * y.k_h)
    foreign_bonds = y_c - y.c_c + s_w - home_bonds - real_assets  # 6.35
    return {
        "q": Dln(y.q) - (equity_inflation - Dln(y.p_y) + f_e / y.q - v.g_K),
        "pi_es": D(y.pi_es) - p.beta_pies * (equity_inflation - y.pi_es),
        "b_w": D(y.b_w) - (s_w - v.z * y.b_w),
        "b_1": D(y.b_1) - (p.alpha_b1 * new_consols - v.z * y.b_1),
        "b_1f": D(y.b_1f) - ((1 - p.alpha_b1) * new_consols - v.z * y.b_1f),
        "b_2": D(y.b_2) - (p.i_star / y.s * foreign_bonds - v.z * y.b_2),
    }


def _steady_state_34(p: Any) -> dict[str, Any]:
    """It needs xi = 0."""
    core, disposable = core_steady_state(p, p.c_c0)
    dilution = p.gamma - (1 - p.tau_c) * p.i_star
    b_1f = (1 - p.alpha_b1) * core["b_l"]
    surplus = core["tau_m"] * p.pm_star * p.j_y * p.y_p * p.u_bar / p.p_v
    return core | {
        "c_w": p.c_y * disposable, "h": p.uh_bar * core["k_h"], "c_c": p.c_c0, "e_bar": p.e_0,
        "q": 1.0, "pi_es": 0.0, "r_l": p.i_star, "r_hl": p.i_star,
        "n": p.gamma - p.nl_0, "n_l": p.nl_0,
        "g_k": p.gamma + p.delta_k, "g_h": p.gamma + p.delta_h,
        "b_w": (1 - p.c_y - p.c_h) * disposable / dilution,
        "b_1": p.alpha_b1 * core["b_l"], "b_1f": b_1f,
        "b_2": p.i_star * surplus / dilution + b_1f / core["s"],
    }  # fmt: skip


def _built(
    laws: Callable[..., Any], params: dict[str, float], rest: Callable[[Any], dict[str, Any]]
) -> md.Model:
    """The scenario raises the wage by 2% from the baseline steady state."""
    baseline = rest(Values(**params))
    return md.continuous(
        variables=baseline,
        shocks=SHOCKS,
        params=params,
        steady_state=lambda x, p: rest(p),
        scenario={"periods": 100, "history": {"w": 1.02 * baseline["w"]}},
    )(laws)
