"""The book gives no numbers. The reference values come from a separate implementation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macrodiff as md
from macrodiff.model.model import param_values, structure_of
from macrodiff.ode.dynamics import Dynamics, Instant
from tests.models.keynes_levels import extensive_form

core = md.load("keynes18")
full = md.load("keynes34").with_params(c_c0=0.01)
reduced = (
    full.with_params(c_c0=0, alpha_tw2=0, nl_1=0)
    .with_frozen(["c_c", "e_bar", "n", "n_l"])
    .without_lag({"c_w": "alpha_w1", "h": "alpha_d1"})
    .without_lag(["r_l", "r_hl", "g_k", "g_h"])
)
seeds = st.integers(0, 2**32)


def rest(model):
    return {name: float(value) for name, value in md.steady_state(model).items()}


def rates(model, state):
    dynamics = structure_of(model).part(Dynamics)
    names, series = dynamics.state_names.labels, np.zeros((1, len(model.exogenous), 1))
    states = np.array([[state[name]] for name in names])
    found = dynamics.rates(Instant(np.zeros(1), states, series, param_values(model)[:, None]))
    return dict(zip(names, found[:, 0], strict=True))


def random_state(seed):
    draw = np.random.default_rng(seed).uniform
    state = {n: v * draw(0.9, 1.1) if v else draw(-0.02, 0.02) for n, v in rest(full).items()}
    return state | {"b_l": state["b_1"] + state["b_1f"]}


def conserved(y, p):
    ln = np.log
    prices = (1 - (1 - p["kappa_p"]) * p["alpha_pi"]) * ln(y["p_y"]) - p["kappa_p"] * ln(y["w"])
    U = (prices + (1 - p["kappa_p"]) * y["pi_c"] / p["beta_pi"]) / p["beta_p"]
    rule = (p["beta_ip"] * ln(y["p_y"]) + p["beta_iu"] * U - y["i"]) / p["beta_ii"]
    assets = ln(y["p_b"]) / p["beta_pb"] + (1 / p["beta_s"] - 1) * ln(y["s"])
    H_1 = assets + p["alpha_s"] * y["eps_s"] / p["beta_eps"] + (1 - p["tau_c"]) * rule
    if "c_c" not in y:
        return np.array([H_1])
    climate = p["alpha_pi"] * ln(y["p_y"]) - y["pi_c"] / p["beta_pi"] + y["n_l"] / p["beta_nl"]
    labour = p["beta_we"] * y["e_bar"] / p["beta_e"]
    labour += p["beta_wu"] / p["beta_l"] * ln(y["l_fw"] / y["c_c"])
    H_2 = ln(y["w"]) - p["kappa_w"] * ln(y["p_y"]) - labour - (1 - p["kappa_w"]) * climate
    return np.array([H_1, H_2])


def assert_values(found, expected, tol):
    assert {name: float(found[name]) for name in expected} == pytest.approx(expected, abs=tol)


def distances(roots, others):
    return abs(np.asarray(roots)[:, None] - others).min(axis=1)


def test_steady_states():
    expected = {
        "y_e": 0.9811694747, "nu": 0.1471754212, "l_fw": 1.98, "l_e": 2.177163424,
        "w": 0.2932109042, "p_y": 0.8695652174, "p_h": 0.1329923274, "k_h": 1.341841478,
        "b": 0.2354806739, "b_l": 0.02825768087, "p_b": 12.5, "tau_m": 0.5,
        "tau_w": 0.1160121153, "s": 0.6786376953,
    }  # fmt: skip
    assert_values(rest(core), expected, 1e-9)
    expected |= {"c_w": 0.3792160698, "h": 1.140565256, "b_w": 6.320267829, "b_2": 0.4480916496}
    assert_values(rest(full.with_params(c_c0=0)), expected, 1e-9)
    expected = {"k_h": 1.316370824, "tau_w": 0.132791854, "s": 0.545888003, "b_w": 6.200297361}
    assert_values(rest(full), expected | {"b_2": 0.451129384}, 1e-8)


def test_nothing_moves_at_the_steady_state():
    for model in (core, full.with_params(c_c0=0), full.with_params(p_v=1.7, uf_bar=0.95)):
        assert max(map(abs, rates(model, rest(model)).values())) < 1e-12


def test_a_risk_premium_leaves_no_steady_state():
    with pytest.raises(md.SolveError, match="p_b"):
        md.steady_state(full.with_params(xi=0.01))


@settings(max_examples=15)
@given(seeds)
def test_the_extensive_form_and_its_accounts_hold_off_the_steady_state(seed):
    state = random_state(seed)
    found = rates(full, state)
    implied, gaps = extensive_form(state, found, full.params)
    assert_values(found, implied, 1e-12)
    assert gaps == pytest.approx([0, 0, 0], abs=1e-12)


@settings(max_examples=15)
@given(seeds)
def test_34d_reduces_to_18d(seed):
    state = random_state(seed)
    assert_values(rates(reduced, state), rates(core, state), 1e-12)


@settings(max_examples=15)
@given(seeds)
def test_conserved_quantities_do_not_move(seed):
    state = random_state(seed)
    for model in (core, full):
        moved = {name: state[name] + 1e-30j * rate for name, rate in rates(model, state).items()}
        assert abs(conserved(moved, model.params).imag / 1e-30).max() < 1e-12


def test_18d_rates_at_a_given_state():
    pairs = enumerate(rest(core).items(), 1)
    state = {name: value * (1 + 0.002 * k * (-1) ** k) + 0.001 for k, (name, value) in pairs}
    expected = [
        -0.0187720258, 0.0107631259, 0.0035506494, -0.0030862089, 0.0007414689, 0.0009312663,
        -0.0001365766, -0.0010667219, -0.0053479800, -0.0001934811, -0.0000460162, -0.0089323127,
        -0.0006791130, -0.0024999176, 0.0022680000, 0.0004030606, 0.0005976052, -0.0000179598,
    ]  # fmt: skip
    assert list(rates(core, state).values()) == pytest.approx(expected, abs=1e-9)


def test_18d_eigenvalues():
    pairs = [
        -0.01172172 + 0.03127739j, -0.01200556 + 0.07377051j, -0.02568907 + 0.16286225j,
        -0.48971544 + 0.74208506j, -0.71438436 + 0.25867742j,
    ]  # fmt: skip
    real = [0, -0.02638098, -0.06, -0.10831901, -0.13882017, -0.16666667, -0.30476659, -0.40961022]
    found = md.check(core)
    assert found.verdict == "unique"
    expected = np.sort_complex([*pairs, *np.conj(pairs), *real])
    np.testing.assert_allclose(np.sort_complex(found.roots), expected, rtol=0, atol=1e-7)


def test_34d_eigenvalues():
    roots = md.check(full).roots
    assert [(abs(roots - value) < 1e-6).sum() for value in (0, -0.016, -0.06)] == [2, 2, 3]
    pairs = roots[roots.imag > 1e-6]
    found = [pairs[pairs.real.argmax()], roots[-1], roots.sum(), roots.real.max()]
    expected = [-0.02088675 + 0.00683091j, -8.11974524, -38.25462094, 0]
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("speed", "gap"), [(1e2, 1.009e-2), (1e3, 1.010e-3), (1e4, 1.011e-4)])
def test_short_lags_bring_the_34d_roots_to_those_of_18d(speed, gap):
    lags = ["alpha_w1", "alpha_d1", "beta_rl", "beta_rh", "beta_gk", "beta_gh"]
    off = ["alpha_tw2", "beta_e", "nl_1", "n_1", "n_2", "c_c0"]
    fast = full.with_params(dict.fromkeys(lags, speed) | dict.fromkeys(off, 0))
    found = distances(md.check(core).roots, md.check(fast).roots).max()
    assert found == pytest.approx(gap, rel=0.01)


def test_18d_path_ends_where_its_conserved_quantity_says():
    path = md.simulate(core, times=[10, 50, 2000], periods=2000, tol=1e-10)
    names = ["y_e", "w", "p_y", "k_h", "i", "tau_w", "s"]
    expected = [
        [0.982149363, 0.297254439, 0.893493245, 1.354023402, 0.080785516, 0.117510328, 0.684207399],
        [0.981810935, 0.286670785, 0.863292762, 1.347416434, 0.081118054, 0.110519388, 0.676622339],
    ]
    np.testing.assert_allclose(path.to_pandas()[names][:2], expected, rtol=0, atol=1e-7)
    last = path.to_pandas().iloc[-1]
    assert_values(last, rest(core.with_params(p_v=0.9964431634)), 1e-7)
    assert conserved(last, core.params) == pytest.approx([8.278729122], abs=1e-7)


def test_34d_path():
    expected = {
        "y_e": 0.981329890, "w": 0.297426836, "p_y": 0.881182208, "tau_w": 0.134079434,
        "s": 0.541173324, "q": 0.997514291, "b_w": 6.247170949, "b_2": 0.448068424,
    }  # fmt: skip
    assert_values(md.simulate(full, 50, tol=1e-10).to_pandas().iloc[-1], expected, 1e-7)


@pytest.mark.parametrize(
    ("change", "rise", "period", "swing"),
    [({"beta_wu": 1.57}, 1.04, 11.9965, 0.12893), ({"beta_we": 0.2}, 1.005, 29.552, 0.15281)],
)
def test_18d_limit_cycles(change, period, swing, rise):
    model, start = core.with_params(change), rest(core)
    start["w"] *= rise
    cycle = md.limit_cycle(model, history={"w": start["w"]})
    half_range = np.diff(cycle.ranges["y_e"])[0] / 2
    assert [cycle.period, half_range] == pytest.approx([period, swing], abs=1e-3)
    assert cycle.conserved == 1 and cycle.attracting
    along = conserved(cycle.to_pandas(), model.params)
    np.testing.assert_allclose(along, conserved(start, model.params)[0], rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "limits", "expected"),
    [
        ("beta_we", (0.05, 0.3), [(0.195030325, 0.210763388, "above")]),
        (
            "beta_wu",
            (0.3, 2),
            [(0.475284938, 0.156438914, "below"), (1.559290445, 0.528524047, "above")],
        ),
        ("beta_p", (0.1, 0.4), [(0.139727934, 0.154643478, "below")]),
        ("beta_pb", (0.2, 0.5), [(0.460955232, 0.052759222, "above")]),
        ("beta_ip", (0.15, 0.7), [(0.205130543, 0.068910829, "below")]),
        ("alpha_tw1", (0.06, 0.2), [(0.178252420, 0.172939970, "above")]),
        ("beta_pi", (0.01, 0.1), [(0.039910820, 0.034734364, "above")]),
    ],
)
def test_18d_hopf_points(name, limits, expected):
    model = core.with_params(alpha_pi=0.8) if name == "beta_pi" else core
    branch = md.continuation(model, {name: limits}, points=6)
    assert branch.conserved == 1
    found = [point[:4] for point in branch.bifurcations]
    assert found == [pytest.approx(("hopf", *point), abs=1e-6) for point in expected]


def test_too_weak_a_tax_rule_destabilises_18d_too():
    (point,) = md.continuation(core, {"alpha_tw1": (0.03, 0.1)}, points=3).bifurcations
    assert point.value == pytest.approx(0.050819, abs=1e-6)
    sides = [md.check(core.with_params(alpha_tw1=point.value + gap)) for gap in (-1e-3, 1e-3)]
    assert [side.unstable for side in sides] == [2, 0]


def test_the_keynes_effect():
    sales, short_rate = core.variables.index("y_e"), core.variables.index("i")
    slope, state = md.linearize(core).matrix[sales, short_rate], rest(core)
    # A higher rate also slows capital growth, which raises sales per unit of capital.
    on_demand = (slope - core.params["alpha_k2"] * state["y_e"]) / core.params["beta_ye"]
    assert on_demand == pytest.approx(-0.80255244, abs=1e-8)


def test_fast_inflation_expectations_need_not_destabilise_18d():
    found = md.stability_map(core, {"beta_pi": np.logspace(-2, 5, 8), "alpha_pi": [0.3, 0.8]})
    assert (found["rate"][:, 0] < 0).all() and (found["rate"][1:, 1] > 0).all()


@pytest.mark.parametrize("model", [core, full])
def test_a_wage_impulse_raises_inflation(model):
    assert md.irf(model, "e_w", periods=3)["pi_c"][0] > 0
