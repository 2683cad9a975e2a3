"""The extensive form of the Keynesian growth model (chapter 5), written apart from the built-in."""

from types import SimpleNamespace

PER_CAPITAL = {"y_e": "Y_e", "nu": "N", "k_h": "K_h", "c_w": "C_w", "c_c": "C_c", "h": "C_h"}
BONDS = {"b": "B", "b_l": "B_l", "b_w": "B_w", "b_1": "B_1", "b_1f": "B_1f", "b_2": "B_2"}


def extensive_form(state, rates, params, K=3.7, A=1.9, p_e=2.3, alpha_l=0.5):
    """The intensive rates that the laws in levels imply, and the gaps in the three identities.

    Prices, rates and expectations keep their laws, so their `rates` are taken as given.
    """
    y, dy, p = (SimpleNamespace(**values) for values in (state, rates, params))
    p_v, i_l = (1 + p.tau_v) * y.p_y, 1 / y.p_b
    Y_e, N, K_h, C_w, C_c, C_h = (state[name] * K for name in PER_CAPITAL)
    B, B_l, B_w, B_1, B_1f, B_2 = (state[name] * p_v * K for name in BONDS)
    L_fw, L, W, E = y.l_fw * K / A, y.l_e * K / A, y.w * A, y.q * y.p_y * K / p_e
    L_2 = params["lambda"] * L / alpha_l

    I_n = p.beta_n * (p.beta_nd * Y_e - N) + p.gamma * p.beta_nd * Y_e
    Y, G = Y_e + I_n, p.g * Y_e
    Y_d = C_w + C_c + y.g_k * K + y.g_h * K_h + G
    L_fd, L_g = p.l_y * Y / A, p.alpha_g * G / A
    V = W * (p.alpha_u * (L - L_fw - L_g) + p.alpha_r * alpha_l * L_2)
    Y_w = W * (L_fd + L_g) + V
    exports, imports = y.s * p.px_star * p.x_y * Y, y.s * p.pm_star * p.j_y * Y
    wage_bill = (1 + p.tau_p) * W * L_fd
    R = y.p_y * (Y_e - p.delta_k * K) + exports - wage_bill - (1 + y.tau_m) * imports
    R_h = y.p_h * C_h - y.p_y * p.delta_h * K_h
    indirect = p.tau_v * y.p_y * (C_w + C_c + G) + y.tau_m * imports
    T = y.tau_w * Y_w + p.tau_p * W * (L_fd + L_g) + indirect + p.tau_c * (R + R_h + y.i * B + B_l)
    S_w = (1 - y.tau_w) * Y_w + (1 - p.tau_c) * y.i * B_w - p_v * C_w - y.p_h * C_h
    S_c = (1 - p.tau_c) * (R + R_h + y.i * (B - B_w) + B_1 + y.s * B_2) - p_v * C_c
    S_f = y.p_y * I_n
    S_g = T - V - y.i * B - B_l - p_v * G - (1 + p.tau_p) * W * L_g

    slack, net_wages = (L_fw + L_g) / L - y.e_bar, (1 - y.tau_w) * Y_w
    dK, dK_h, dN = (y.g_k - p.delta_k) * K, (y.g_h - p.delta_h) * K_h, Y - Y_d
    dE = y.p_y * (dK + dN - I_n) / p_e
    dB, dB_l = -p.alpha_b * S_g, -i_l * (1 - p.alpha_b) * S_g
    dB_1, dB_1f = p.alpha_b1 * dB_l, (1 - p.alpha_b1) * dB_l
    dB_2 = p.i_star / y.s * (S_c - (dB - S_w) - y.p_b * dB_1 - p_e * dE - y.p_y * dK_h)
    goods = p.alpha_w1 * (p.c_y * net_wages / (p_v * C_w) - 1) + p.alpha_w2 * slack
    housing = p.alpha_d1 * (p.c_h * net_wages / (y.p_h * C_h) - 1) + p.alpha_d2 * slack
    dY_e = p.beta_ye * (Y_d - Y_e) + p.gamma * Y_e
    dL_fw = p.beta_l * (L_fd - p.uf_bar * L_fw) + (p.gamma - y.n_l) * L_fw
    real = [dY_e, dN, dK_h, (goods + p.gamma) * C_w, p.gamma * C_c, (housing + p.gamma) * C_h]

    growth, inflation = dK / K, dy.p_y / y.p_y
    implied = {n: d / K - growth * state[n] for n, d in zip(PER_CAPITAL, real, strict=True)}
    for name, change in zip(BONDS, [dB, dB_l, S_w, dB_1, dB_1f, dB_2], strict=True):
        implied[name] = change / (p_v * K) - (inflation + growth) * state[name]
    equity_gain = dy.pi_es / p.beta_pies + y.pi_es
    implied["l_fw"] = y.l_fw * (y.n_l + dL_fw / L_fw - growth)
    implied["l_e"] = y.l_e * (y.n_l + y.n - growth)
    implied["q"] = y.q * (equity_gain + dE / E - inflation - growth)

    I_a, NX = y.p_y * (dK + dK_h + dN), exports - imports
    NFX, NCX = (1 - p.tau_c) * (y.s * B_2 - B_1f), y.s * dB_2 / p.i_star - y.p_b * dB_1f
    spending = p_v * (C_w + C_c + G) + y.p_h * C_h + I_a + NX
    gaps = [
        NX + NFX - NCX,
        S_w + S_c + S_f + S_g - I_a - NCX,
        wage_bill + R + S_f + R_h + indirect - spending,
    ]
    return implied, [gap / (p_v * K) for gap in gaps]
