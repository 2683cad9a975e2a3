"""The partial feedback subsystems in chapter 7 of Charpe, Chiarella, Flaschel and Semmler (2011).

Parameters are those of the 18D model, with tau_c = 0 and uf_bar = 1, or else are given here. They
are all assumed, and so are the shocks and the scenarios.
"""

from collections.abc import Callable
from typing import Any

from jax.numpy import exp

import macrodiff as md
from macrodiff import D, Dln
from macrodiff.models.keynes_core import PARAMS, Values, asset_speed, core_steady_state

Laws = dict[str, Any]


def goodwin(variant: str = "fixed") -> md.Model:
    """Goodwin's growth cycle with insiders and outsiders (-D variant=fixed or smooth)."""
    smooth = _second(variant, "fixed", "smooth")

    def laws(y: Any, x: Any, p: Any) -> Laws:
        if smooth:  # Proposition 7.2, with output per worker k ** a.
            k = (y.omega / (1 - p.a)) ** (1 / p.a)
            marginal_product, substitution = p.a * k ** (p.a - 1), Dln(k)
        else:
            marginal_product, substitution = p.y_p * (1 - (1 + p.tau_p) * y.omega * p.l_y), 0.0
        growth = p.alpha_k1 * (marginal_product - p.delta_k - p.i_star)
        pressure = p.beta_we * (y.e - p.e_0) + p.beta_wu * (y.u_f - 1)
        return {
            "omega": Dln(y.omega) - (pressure + x.e_w),
            "u_f": Dln(y.u_f) - (growth - p.beta_l * (y.u_f - 1) - substitution),
            "e": Dln(y.e) - p.beta_l * (y.u_f - 1),
        }

    def rest(p: Any) -> Laws:
        cost = p.delta_k + p.i_star
        if smooth:
            omega = (1 - p.a) * (p.a / cost) ** (p.a / (1 - p.a))
        else:
            omega = (1 - cost / p.y_p) / ((1 + p.tau_p) * p.l_y)
        return {"omega": omega, "u_f": 1.0, "e": p.e_0}

    params = _shared("beta_we beta_wu beta_l e_0 alpha_k1 delta_k i_star")
    params |= {"a": 0.3} if smooth else _shared("y_p l_y tau_p")
    return _built("goodwin", laws, params, rest, "e_w", {"e": 0.93})


def rose() -> md.Model:
    """Rose's real wage cycle, in which the real wage moves output by the slope m."""

    def laws(y: Any, x: Any, p: Any) -> Laws:
        output = p.y_0 + p.m * (y.omega - p.omega_0)
        use = output / p.y_p - p.u_bar
        wages = (1 - p.kappa_p) * (p.beta_we * (p.l_y * output / y.l_e - p.e_0) + x.e_w)
        prices = (1 - p.kappa_w) * p.beta_p * use
        profit = output * (1 - (1 + p.tau_p) * y.omega * p.l_y) - p.delta_k
        return {
            "omega": Dln(y.omega) - (wages - prices) / (1 - p.kappa_w * p.kappa_p),
            "l_e": Dln(y.l_e) + p.alpha_k1 * (profit - p.i_star) + p.alpha_k3 * use,
        }

    def guess(p: Any) -> Laws:
        return {"omega": p.omega_0, "l_e": p.l_y * p.y_0 / p.e_0}

    params = {"m": 0.5, "y_0": 0.99, "omega_0": 15 / 44} | _shared(
        "beta_we beta_p kappa_w kappa_p e_0 u_bar y_p l_y tau_p alpha_k1 alpha_k3 delta_k i_star"
    )
    return _built("rose", laws, params, guess, "e_w", {"omega": 0.35}, exact=False)


def metzler(variant: str = "nonlinear") -> md.Model:
    """Metzler's inventory cycle (-D variant=nonlinear or linear)."""
    linear = _second(variant, "nonlinear", "linear")

    def laws(y: Any, x: Any, p: Any) -> Laws:
        if linear:
            beta_n = p.beta_n
        else:  # 7.47: firms adjust their stocks more slowly far from normal sales.
            beta_n = (p.bn_max - p.bn_0) * exp(-p.bn_1 * (y.y_e - rest(p)["y_e"]) ** 2) + p.bn_0
        output = y.y_e + beta_n * (p.beta_nd * y.y_e - y.nu)
        return {
            "y_e": D(y.y_e) - (p.beta_ye * (p.d_1 * output + p.d_0 - y.y_e) + x.e_ye),
            "nu": D(y.nu) - ((1 - p.d_1) * output - p.d_0),
        }

    def rest(p: Any) -> Laws:
        return {"y_e": p.d_0 / (1 - p.d_1), "nu": p.beta_nd * p.d_0 / (1 - p.d_1)}

    params = {"d_0": 0.2, "d_1": 0.8, "beta_nd": 0.3} | _shared("beta_ye")
    params |= _shared("beta_n") if linear else {"bn_max": 2.0, "bn_0": 0.2, "bn_1": 100.0}
    return _built("metzler", laws, params, rest, "e_ye", {"y_e": 1.02})


def housing() -> md.Model:
    """Rents and investment in housing, at a given net wage income y_n."""

    def laws(y: Any, x: Any, p: Any) -> Laws:
        rents = p.c_h * p.y_n / y.k_h
        excess, profit = rents / y.p_h - p.uh_bar, rents - p.delta_h - p.i_star
        return {
            "k_h": Dln(y.k_h) - (p.alpha_h1 * profit + p.alpha_h3 * excess),
            "p_h": Dln(y.p_h) - (p.beta_h * excess + x.e_ph),
        }

    def rest(p: Any) -> Laws:
        cost = p.delta_h + p.i_star
        return {"k_h": p.c_h * p.y_n / cost, "p_h": cost / p.uh_bar}

    params = {"y_n": 0.4} | _shared("c_h alpha_h1 alpha_h3 beta_h uh_bar delta_h i_star")
    return _built("housing", laws, params, rest, "e_ph", {"k_h": 0.7})


def mundell_tobin() -> md.Model:
    """Expected inflation against an interest rate rule. At the baseline it is a saddle."""

    def laws(y: Any, x: Any, p: Any) -> Laws:
        a_1 = (p.alpha_k1 + p.alpha_h1 * p.k_h) / p.y_p
        a_2 = (p.alpha_k2 + p.alpha_h2 * p.k_h) / p.y_p
        use = a_1 * y.pi_c - a_2 * (y.i - p.i_star)
        response = (p.beta_ip * p.beta_p + p.beta_iu) * use + p.beta_ip * y.pi_c
        return {
            "pi_c": D(y.pi_c) - p.beta_pi * p.beta_p * use,
            "i": D(y.i) - (response - p.beta_ii * (y.i - p.i_star) + x.e_i),
        }

    def rest(p: Any) -> Laws:
        return {"pi_c": 0.0, "i": p.i_star}

    params = {"k_h": core_steady_state(Values(**PARAMS))[0]["k_h"]} | _shared(
        "beta_pi beta_p beta_ii beta_ip beta_iu alpha_k1 alpha_k2 alpha_h1 alpha_h2 y_p i_star"
    )
    return _built("mundell-tobin", laws, params, rest, "e_i", {"pi_c": 0.01})


def blanchard(variant: str = "bonds") -> md.Model:
    """An asset price and its expected capital gains (-D variant=bonds or equity)."""

    def bonds(y: Any, x: Any, p: Any) -> Laws:
        excess = 1 / y.p_b + p.alpha_s * y.pi_bs - p.i_star
        return {
            "p_b": Dln(y.p_b) - (asset_speed(p.beta_pb, p) * excess + x.e_pb),
            "pi_bs": D(y.pi_bs) - p.beta_pibs * (Dln(y.p_b) - y.pi_bs),
        }

    def equity(y: Any, x: Any, p: Any) -> Laws:
        excess = p.i_star / y.q + p.alpha_s * y.pi_es - p.i_star
        gain = asset_speed(p.beta_pe, p) * excess + x.e_pe
        return {
            "q": Dln(y.q) - (gain + p.gamma / y.q - p.gamma),
            "pi_es": D(y.pi_es) - p.beta_pies * (gain - y.pi_es),
        }

    def rest(p: Any) -> Laws:
        return {"q": 1.0, "pi_es": 0.0} if of_equity else {"p_b": 1 / p.i_star, "pi_bs": 0.0}

    if of_equity := _second(variant, "bonds", "equity"):
        params = {"beta_pe": 0.3, "beta_pies": 0.25} | _shared("alpha_s i_star gamma")
        return _built("blanchard", equity, params, rest, "e_pe", {"q": 1.05})
    params = _shared("beta_pb beta_pibs alpha_s i_star")
    return _built("blanchard", bonds, params, rest, "e_pb", {"p_b": 13.0})


def budget() -> md.Model:
    """Public debt and a wage tax that steers it, at the given interest rate i_o."""

    def laws(y: Any, x: Any, p: Any) -> Laws:
        deficit = p.i_o * y.b + y.b_l - p.c_1 * y.tau_w + p.c_2 + x.e_d
        return {
            "b": D(y.b) - (p.alpha_b * deficit - p.gamma * y.b),
            "b_l": D(y.b_l) - (p.i_o * (1 - p.alpha_b) * deficit - p.gamma * y.b_l),
            "tau_w": Dln(y.tau_w) - p.alpha_tw1 * ((y.b + y.b_l / p.i_o) / (p.y_e * p.d_bar) - 1),
        }

    def rest(p: Any) -> Laws:
        debt = p.y_e * p.d_bar
        tau_w = (p.c_2 + (p.i_o - p.gamma) * debt) / p.c_1
        return {"b": p.alpha_b * debt, "b_l": p.i_o * (1 - p.alpha_b) * debt, "tau_w": tau_w}

    params = {"i_o": 0.04, "y_e": 1.0, "c_1": 0.5} | _shared("alpha_b alpha_tw1 d_bar gamma")
    # This keeps the steady tax rate the same at every interest rate.
    derived = {"c_2": lambda p: 0.1 + p.y_e * p.d_bar * (p.gamma - p.i_o)}
    return _built("budget", laws, params, rest, "e_d", {"b": 0.3}, derived=derived)


def import_tax() -> md.Model:
    """The import tax that brings the cost of imports to the value of exports."""

    def laws(y: Any, x: Any, p: Any) -> Laws:
        surplus = 1 - (1 + y.tau_m) * p.pm_star * p.j_y / (p.px_star * p.x_y)
        return {"tau_m": Dln(y.tau_m) - (p.alpha_tm * surplus + x.e_tm)}

    def rest(p: Any) -> Laws:
        return {"tau_m": p.px_star * p.x_y / (p.pm_star * p.j_y) - 1}

    params = _shared("alpha_tm px_star pm_star x_y j_y")
    return _built("import-tax", laws, params, rest, "e_tm", {"tau_m": 0.1})


def dornbusch(variant: str = "bonds") -> md.Model:
    """The exchange rate under adaptive expectations (-D variant=bonds or currency)."""
    alone = _second(variant, "bonds", "currency")

    def laws(y: Any, x: Any, p: Any) -> Laws:
        short_rate = p.i_star + p.beta_i * (y.s - p.s_o)
        at_home = short_rate if alone else 1 / y.p_b + y.pi_bs
        currency = {
            "s": Dln(y.s) - (p.beta_s * (p.i_star + y.eps_s - at_home) + x.e_s),
            "eps_s": D(y.eps_s) - p.beta_eps * (Dln(y.s) - y.eps_s),
        }
        if alone:
            return currency
        return currency | {
            "p_b": Dln(y.p_b) - p.beta_pb * (at_home - short_rate),
            "pi_bs": D(y.pi_bs) - p.beta_pibs * (Dln(y.p_b) - y.pi_bs),
        }

    def rest(p: Any) -> Laws:
        return {"s": p.s_o, "eps_s": 0.0} | ({} if alone else {"p_b": 1 / p.i_star, "pi_bs": 0.0})

    params = {"beta_i": 0.1, "s_o": 1.0} | _shared("beta_s beta_eps i_star")
    params |= {} if alone else _shared("beta_pb beta_pibs")
    return _built("dornbusch", laws, params, rest, "e_s", {"s": 1.02})


def _shared(names: str) -> dict[str, float]:
    return {name: PARAMS[name] for name in names.split()}


def _second(variant: Any, first: str, second: str) -> bool:
    if variant not in (first, second):
        raise md.InputError(f"variant must be {first!r} or {second!r}, not {variant!r}.")
    return bool(variant == second)


def _built(
    name: str,
    laws: Callable[..., Laws],
    params: dict[str, float],
    rest: Callable[[Any], Laws],
    shock: str,
    start: dict[str, float],
    exact: bool = True,
    derived: dict[str, Callable[[Any], Any]] | None = None,
) -> md.Model:
    """`rest` gives the steady state, or unless it is `exact` a guess of it."""
    laws.__name__ = f"keynes-{name}"
    values = Values(**params)
    vars(values).update({key: formula(values) for key, formula in (derived or {}).items()})
    return md.continuous(
        variables=rest(values),
        shocks={shock: 0.002},
        params=params,
        derived=derived,
        steady_state=(lambda x, p: rest(p)) if exact else None,
        scenario={"periods": 100, "history": start},
    )(laws)
