"""The propositions of chapter 7, against the closed forms that follow from them."""

import functools

import numpy as np
import pytest

import macrodiff as md
from macrodiff.model.loading import built_in


@functools.cache
def subsystem(name, variant=None):
    return md.load(f"keynes-{name}", defines=variant and {"variant": variant})


def hopf(model, name, limits):
    """The value, frequency and unstable side of the only bifurcation."""
    (point,) = md.continuation(model, {name: limits}, points=5).bifurcations
    assert point.kind == "hopf"
    return point[1:4]


def near(*values, tol=1e-8):
    return pytest.approx(values, abs=tol)


def roots(model, **params):
    return tuple(np.sort_complex(md.check(model.with_params(params)).roots))


@pytest.mark.parametrize("name", [n[7:] for n in built_in() if n.startswith("keynes-")])
def test_each_has_a_steady_state_and_an_impulse_response(name):
    model = subsystem(name)
    assert md.steady_state(model).converged
    response = md.irf(model, model.exogenous[0], periods=3).to_pandas()
    assert 1e-5 < abs(response).max(axis=None) < 1


def test_an_unknown_variant_is_refused():
    with pytest.raises(md.InputError, match="'bonds' or 'equity'"):
        subsystem("blanchard", "gold")


@pytest.mark.parametrize("beta_l", [0.8, 3.0])
def test_goodwin_is_stable_if_inside_pressure_outweighs_outside_pressure(beta_l):
    model = subsystem("goodwin").with_params(beta_l=beta_l)
    assert tuple(md.steady_state(model).to_pandas()) == near(0.34848485, 1, 0.95)
    assert hopf(model, "beta_wu", (0.01, 1)) == near(0.095, 0.16192591, "below")
    assert roots(model, beta_wu=0.095)[0] == pytest.approx(-beta_l)


def test_factor_substitution_stabilises_goodwin():
    model = subsystem("goodwin", "smooth").with_params(beta_wu=0)
    assert roots(model)[-1].real == pytest.approx(-0.04343395, abs=1e-8)
    # The condition of Proposition 7.2, which weak substitution and slow hiring can break.
    model = model.with_params(a=0.9, delta_k=2.0, beta_l=0.05)
    beta_wu = hopf(model, "beta_wu", (0, 0.2))[0]
    eta, k = 1 / 0.9, (0.9 / 2.08) ** 10
    c = eta * (beta_wu**2 / 0.05 + 0.095 * (0.05 + eta * beta_wu) * k**0.1 / (0.3 * 0.1))
    assert beta_wu - 0.095 + c == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("m", "frequency", "side"), [(-0.5, 0.1452207, "above"), (0.5, 0.1353675, "below")]
)
def test_rose(m, frequency, side):
    found = hopf(subsystem("rose").with_params(m=m), "beta_p", (0.1, 0.4))
    assert found[0] == pytest.approx(0.7 * 0.1 * 0.95 / (0.4 * 0.9), abs=1e-8)
    assert found[1:] == near(frequency, side, tol=1e-7)


def test_metzler_loses_stability_only_with_fast_inventory_adjustment():
    model = subsystem("metzler", "linear")
    assert tuple(md.steady_state(model).to_pandas()) == near(1, 0.3)
    assert hopf(model.with_params(beta_n=2), "beta_ye", (1, 3)) == near(10 / 7, 0.75592895, "above")
    slow = md.continuation(model.with_params(beta_n=0.83), {"beta_ye": (0.01, 1000)}, points=5)
    assert slow.stable.all()


@pytest.mark.parametrize(
    ("speed", "period", "swing"),
    [(2, 7.469965, 0.070017), (5, 5.192439, 0.100698), (50, 2.255958, 0.113816)],
)
@pytest.mark.parametrize("start", [1.001, 1.3])
def test_metzler_has_one_limit_cycle(speed, period, swing, start):
    cycle = md.limit_cycle(subsystem("metzler").with_params(beta_ye=speed), history={"y_e": start})
    assert (cycle.period, *cycle.ranges["y_e"]) == near(period, 1 - swing, 1 + swing, tol=1e-6)


def test_housing_is_a_stable_node():
    model = subsystem("housing")
    assert tuple(md.steady_state(model).to_pandas()) == near(0.73846154, 0.15294118)
    assert roots(model) == near(-0.81391682, -0.03258318)
    speeds = dict.fromkeys(["beta_h", "alpha_h1", "alpha_h3"], np.array([0.01, 100]))
    found = md.stability_map(model, speeds)
    assert (found["rate"] < 0).all() and not found["frequency"].any()


def test_mundell_tobin():
    model = subsystem("mundell-tobin")
    (point,) = md.continuation(model, {"beta_ii": (0.1, 1)}, points=5).bifurcations
    assert (point.value, point.unstable_side) == near(0.68540288, "above")
    assert md.check(model).unstable == 1
    found = hopf(model.with_params(beta_ii=0), "beta_pi", (0.1, 5))
    assert found == near(2.20852038, 0.53855161, "above")
    assert hopf(model.with_params(beta_ii=0.2), "beta_pi", (0.1, 5))[:1] == near(3.25233332)


def test_blanchard():
    model = subsystem("blanchard").with_params(beta_pb=2)
    assert hopf(model, "beta_pibs", (0.01, 1)) == near(0.16, 0.25298221, "above")
    assert hopf(model.with_params(alpha_s=0.9), "beta_pibs", (0.01, 1))[:1] == near(0.16)
    leading = [roots(model, beta_pibs=speed)[-1] for speed in (0.01, 0.1, 0.3, 3)]
    kinds = [(root.real > 0, root.imag != 0) for root in leading]
    assert kinds == [(False, False), (False, True), (True, True), (True, False)]
    calm = md.continuation(model.with_params(beta_pb=1), {"beta_pibs": (0.01, 100)}, points=5)
    assert calm.stable.all()
    equity = subsystem("blanchard", "equity").with_params(beta_pe=2)
    assert hopf(equity, "beta_pies", (0.01, 1))[:1] == near(0.184)


def test_blanchards_hopf_point_is_a_centre():
    model = subsystem("blanchard").with_params(beta_pb=2, beta_pibs=0.16)
    cycle = md.limit_cycle(model, history={"p_b": 13.0})
    assert cycle.conserved == 1 and not cycle.attracting and "no limit cycle" in repr(cycle)
    p_b, pi_bs = cycle.to_pandas().to_numpy().T
    gain = 5 * (1 / p_b + 0.7 * pi_bs - 0.08)
    assert np.ptp(5 * (1 / p_b + 0.08 * np.log(p_b)) - gain - 0.16 * np.log(0.16 - gain)) < 1e-9
    assert np.ptp(p_b) > 0.9


def test_the_budget_is_stable_only_if_growth_exceeds_interest():
    model = subsystem("budget")
    assert md.steady_state(model.with_params(i_o=0.08))["tau_w"] == pytest.approx(0.2)
    # Proposition 7.6 would call the first of these stable.
    assert roots(model, i_o=0.08) == near(-0.06, 0.01 - 0.12871156j, 0.01 + 0.12871156j)
    assert roots(model, i_o=0.04) == near(-0.06, -0.01 - 0.12871156j, -0.01 + 0.12871156j)
    assert hopf(model, "i_o", (0.02, 0.1)) == near(0.06, 0.12909944, "above")


def test_the_import_tax_is_logistic():
    model = subsystem("import-tax")
    assert roots(model) == near(-1 / 6)
    assert md.simulate(model, 10, tol=1e-12)["tau_m"][-1] == pytest.approx(0.2848187486, abs=1e-10)


def test_dornbusch():
    model = subsystem("dornbusch")
    speeds = ["beta_pb", "beta_s", "beta_pibs", "beta_eps"]
    assert np.prod(roots(model)) == pytest.approx(0.1 * 0.08 * 0.3 * 0.6 * 0.4 * 0.2)
    assert roots(model, **dict.fromkeys(speeds, 0.5))[-1] == pytest.approx(
        0.0129179 + 0.0729360j, abs=1e-7
    )
    assert md.check(model.with_params(dict.fromkeys(speeds, 20))).unstable == 4
    assert roots(model, **dict.fromkeys(speeds, 1e4))[:2] == near(0.08, 0.1, tol=1e-4)
    currency = subsystem("dornbusch", "currency").with_params(beta_s=2)
    assert hopf(currency, "beta_eps", (0.05, 1))[:1] == near(0.2)


def test_dornbusch_with_common_speeds():
    def tied(y, x, p):
        bonds = 1 / y.p_b + y.pi_bs - p.i_star
        return {
            "p_b": md.Dln(y.p_b) - p.prices * (bonds - p.beta_i * (y.s - p.s_o)),
            "s": md.Dln(y.s) - p.prices * (y.eps_s - bonds),
            "pi_bs": md.D(y.pi_bs) - p.speed * (md.Dln(y.p_b) - y.pi_bs),
            "eps_s": md.D(y.eps_s) - p.speed * (md.Dln(y.s) - y.eps_s),
        }

    model = subsystem("dornbusch").with_equations(tied, params={"prices": 0.5, "speed": 0.1})
    assert hopf(model, "speed", (0.01, 0.1)) == near(0.04673030, 0.04504785, "above")
    speeds = dict.fromkeys(["beta_pb", "beta_s", "beta_pibs", "beta_eps"], 0.40274744)
    assert roots(subsystem("dornbusch"), **speeds)[-1] == pytest.approx(0.05469484j, abs=1e-8)
