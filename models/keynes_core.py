"""What the 18D and 34D Keynesian growth models share: parameters, static relations, laws of motion
and the steady state. Equation numbers are those of Charpe, Chiarella, Flaschel and Semmler (2011).

Time is in years. Quantities are per unit of capital, and labour is in efficiency units.
"""

from types import SimpleNamespace
from typing import Any

from macrodiff import D, Dln

# All assumed, apart from uf_bar. The book gives no values.
PARAMS = {
    "gamma": 0.06, "i_star": 0.08, "px_star": 1.2, "pm_star": 1.1,
    "y_p": 1.1, "l_y": 2.0, "x_y": 0.22, "j_y": 0.16, "delta_k": 0.1, "delta_h": 0.05,
    "u_bar": 0.9, "uh_bar": 0.85, "uf_bar": 1.0, "e_0": 0.95, "beta_nd": 0.15,
    "c_y": 0.6, "c_h": 0.24, "lambda": 0.25,
    "g": 0.3, "alpha_g": 0.3, "alpha_u": 0.4, "alpha_r": 0.6,
    "tau_c": 0.45, "tau_v": 0.15, "tau_p": 0.2, "d_bar": 0.6,
    "alpha_b": 0.4, "alpha_tw1": 0.1, "alpha_tm": 0.5,
    "beta_we": 0.1, "beta_wu": 0.7, "beta_p": 0.3, "beta_h": 0.8,
    "kappa_w": 0.6, "kappa_p": 0.3, "kappa_h": 0.4,
    "beta_pi": 0.2, "alpha_pi": 0.3, "beta_ye": 1.5, "beta_n": 0.3, "beta_l": 0.8,
    "alpha_k1": 0.3, "alpha_k2": 0.4, "alpha_k3": 0.05,
    "alpha_h1": 0.3, "alpha_h2": 0.3, "alpha_h3": 0.15,
    "beta_pb": 0.3, "beta_pibs": 0.4, "beta_s": 0.6, "beta_eps": 0.2, "alpha_s": 0.7,
    "beta_ii": 0.8, "beta_ip": 0.6, "beta_iu": 0.4,
    "p_v": 1.0,  # The consumer price level of the steady state, which the model leaves open.
}  # fmt: skip

# Assumed: on expected sales, wage and price inflation, and the short rate.
SHOCKS = {"e_ye": 0.002, "e_w": 0.002, "e_p": 0.002, "e_i": 0.001}


def supply_and_income(y: Any, p: Any) -> SimpleNamespace:
    """The static relations that do not depend on how demand is determined."""
    v = SimpleNamespace()
    v.y = y.y_e + p.beta_n * (p.beta_nd * y.y_e - y.nu) + p.gamma * p.beta_nd * y.y_e  # 6.37
    v.u = v.y / p.y_p
    v.l_fd, v.l_g = p.l_y * v.y, p.alpha_g * p.g * y.y_e  # 6.42, 6.43
    v.u_f = v.l_fd / y.l_fw
    v.l_w = y.l_fw + v.l_g
    v.e = v.l_w / y.l_e  # 6.45
    v.p_x, v.p_m = y.s * p.px_star, (1 + y.tau_m) * y.s * p.pm_star  # 6.53, 6.54
    v.p_v = (1 + p.tau_v) * y.p_y
    v.i_l = 1 / y.p_b
    v.i_r = (1 - p.tau_c) * v.i_l - y.pi_c  # 6.51
    v.supported = p.alpha_u * (y.l_e - v.l_w) + p.alpha_r * p["lambda"] * y.l_e
    v.y_w = y.w / v.p_v * (v.l_fd + v.l_g + v.supported)  # 6.60
    v.c_wo = p.c_y * (1 - y.tau_w) * v.y_w  # 6.40
    v.h_o = p.c_h * (1 - y.tau_w) * v.y_w * v.p_v / y.p_h  # 6.41
    net_sales = (v.p_x * p.x_y - v.p_m * p.j_y) * v.y - (1 + p.tau_p) * y.w * v.l_fd
    v.r_e = y.y_e - p.delta_k + net_sales / y.p_y  # 6.49
    v.d = (y.b + y.p_b * y.b_l) / y.y_e  # 6.28
    return v


def housing_return(y: Any, p: Any, h: Any) -> Any:
    return y.p_h / y.p_y * h / y.k_h - p.delta_h  # 6.52


def investment(y: Any, p: Any, v: Any, r: Any, r_h: Any, h: Any, xi: Any) -> tuple[Any, Any]:
    """The desired rates of firms and in housing, given their profit rates: 6.47 and 6.48."""
    spread = v.i_l - y.i - xi
    firms = p.alpha_k1 * ((1 - p.tau_c) * r - v.i_r) + p.alpha_k2 * spread
    housing = p.alpha_h1 * ((1 - p.tau_c) * r_h - v.i_r) + p.alpha_h2 * spread
    return (
        firms + p.alpha_k3 * (v.u - p.u_bar) + p.gamma + p.delta_k,
        housing + p.alpha_h3 * (h / y.k_h - p.uh_bar) + p.gamma + p.delta_h,
    )


def add_demand(y: Any, p: Any, v: Any, consumption: Any, h: Any, g_k: Any, g_h: Any) -> None:
    """Add to `v` the static relations that follow from these demands."""
    v.h, v.g_h, v.g_K = h, g_h, g_k - p.delta_k
    v.r_h = housing_return(y, p, h)
    v.y_d = consumption + g_k + g_h * y.k_h + p.g * y.y_e  # 6.36
    v.profits = y.p_y / v.p_v * (v.r_e + v.r_h * y.k_h)
    indirect = (
        p.tau_p * y.w * (v.l_fd + v.l_g)
        + p.tau_v * y.p_y * (consumption + p.g * y.y_e)
        + y.tau_m * y.s * p.pm_star * p.j_y * v.y
    )
    interest = y.i * y.b + y.b_l
    taxes = y.tau_w * v.y_w + indirect / v.p_v + p.tau_c * (v.profits + interest)  # 6.62
    g_a = y.w / v.p_v * (v.supported + (1 + p.tau_p) * v.l_g)
    v.deficit = p.g * y.y_e + interest + g_a - taxes  # 6.30
    v.pi_b = p.alpha_s * y.pi_bs + (1 - p.alpha_s) * Dln(y.p_b)  # 5.80
    v.z = Dln(y.p_y) + v.g_K


def asset_speed(speed: Any, p: Any) -> Any:
    """Some traders foresee an asset's price change, which amplifies its response."""
    return speed / (1 - speed * (1 - p.alpha_s))


def shared_laws(y: Any, x: Any, p: Any, v: Any, xi: Any) -> dict[str, Any]:
    """Each is named after its state."""
    inflation, net = Dln(y.p_y), 1 - p.tau_c
    rents = p.beta_h * (v.h / y.k_h - p.uh_bar) + p.kappa_h * inflation + (1 - p.kappa_h) * y.pi_c
    on_consols = net * (v.i_l - y.i) + p.alpha_s * y.pi_bs - xi
    on_foreign_bonds = net * (p.i_star - v.i_l) + p.alpha_s * y.eps_s - v.pi_b
    rule = p.beta_ip * inflation + p.beta_iu * (v.u - p.u_bar) - p.beta_ii * (y.i + xi - p.i_star)
    return {
        "y_e": D(y.y_e) - (p.beta_ye * (v.y_d - y.y_e) + (p.gamma - v.g_K) * y.y_e + x.e_ye),
        "nu": D(y.nu) - (v.y - v.y_d - v.g_K * y.nu),
        "l_fw": Dln(y.l_fw) - (p.beta_l * (v.u_f - p.uf_bar) + p.gamma - v.g_K),
        "pi_c": D(y.pi_c) - p.beta_pi * (p.alpha_pi * inflation - y.pi_c),
        "p_h": Dln(y.p_h) - rents,
        "k_h": Dln(y.k_h) - (v.g_h - p.delta_h - v.g_K),
        "b": D(y.b) - (p.alpha_b * v.deficit - v.z * y.b),
        "b_l": D(y.b_l) - (v.i_l * (1 - p.alpha_b) * v.deficit - v.z * y.b_l),
        "p_b": Dln(y.p_b) - asset_speed(p.beta_pb, p) * on_consols,
        "pi_bs": D(y.pi_bs) - p.beta_pibs * (Dln(y.p_b) - y.pi_bs),
        "i": D(y.i) - (rule + x.e_i),
        "tau_m": Dln(y.tau_m) - p.alpha_tm * (1 - v.p_m * p.j_y / (v.p_x * p.x_y)),
        "s": Dln(y.s) - asset_speed(p.beta_s, p) * on_foreign_bonds,
        "eps_s": D(y.eps_s) - p.beta_eps * (Dln(y.s) - y.eps_s),
    }


class Values(SimpleNamespace):
    """Plain numbers that read like a model's `p`."""

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)


def core_steady_state(p: Any, c_c: Any = 0.0) -> tuple[dict[str, Any], Any]:
    """The 18 core states in their order (7.1 to 7.18), and workers' income after tax."""
    output = p.y_p * p.u_bar
    y_e = output / (1 + p.gamma * p.beta_nd)
    l_fd, l_g = p.l_y * output, p.alpha_g * p.g * y_e
    l_fw = l_fd / p.uf_bar
    l_e = (l_fw + l_g) / p.e_0
    p_y = p.p_v / (1 + p.tau_v)
    w = p_y * (y_e - p.delta_k - p.i_star) / ((1 + p.tau_p) * l_fd)
    p_h = p_y * (p.i_star + p.delta_h) / p.uh_bar
    uses = p.c_y * (p.i_star + p.delta_h) / (1 + p.tau_v) + p.c_h * (p.gamma + p.delta_h)
    k_h = p.c_h * ((1 - p.g) * y_e - p.gamma - p.delta_k - c_c) / uses
    debt, tau_m = p.d_bar * y_e, p.px_star * p.x_y / (p.pm_star * p.j_y) - 1

    supported = p.alpha_u * (l_e - l_fw - l_g) + p.alpha_r * p["lambda"] * l_e
    y_w = w / p.p_v * (l_fd + l_g + supported)
    disposable = p_h * p.uh_bar * k_h / (p.c_h * p.p_v)
    # The exchange rate makes the import tax close the government's budget.
    spending = p.g * y_e + p.i_star * debt + w / p.p_v * (supported + (1 + p.tau_p) * l_g)
    t_c = p.tau_c * p.i_star * ((1 + k_h) / (1 + p.tau_v) + debt)
    needed = p.p_v * (spending - t_c - p.gamma * debt - (y_w - disposable))
    raised = p.tau_p * w * (l_fd + l_g) + p.tau_v * p_y * (p.c_y * disposable + c_c + p.g * y_e)
    return {
        "y_e": y_e, "nu": p.beta_nd * y_e, "l_fw": l_fw, "l_e": l_e,
        "w": w, "p_y": p_y, "pi_c": 0.0, "p_h": p_h, "k_h": k_h,
        "b": p.alpha_b * debt, "b_l": p.i_star * (1 - p.alpha_b) * debt,
        "p_b": 1 / p.i_star, "pi_bs": 0.0,
        "i": p.i_star, "tau_m": tau_m, "tau_w": 1 - disposable / y_w,
        "s": (needed - raised) / (tau_m * p.pm_star * p.j_y * output), "eps_s": 0.0,
    }, disposable  # fmt: skip
