import jax.numpy as jnp
import numpy as np
import pytest

import macrodiff as md
from macrodiff.policy import feedback_rule, fiscal_closure, monetary_closure


@md.continuous(
    variables={"b": 0.5, "tx": 0.21, "r": 0.05},
    exogenous={"g": 0.2},
    params={"n": 0.03},
)
def budget(y, x, p):
    """Chapter 12's budget, in shares of GDP, with a rate that rises with debt."""
    return {
        "b": md.D(y.b) - (x.g - y.tx + (y.r - p.n) * y.b),
        "tx": y.tx - 0.21 - 0.1 * (y.b - 0.5),
        "r": y.r - 0.05 - 0.01 * (y.b - 0.5),
    }


@md.discrete(variables={"b": 0.0, "tau": 0.0}, exogenous={"g": 0.0}, params={"j": 0.02})
def debt(y, x, p):
    return {"b": y.b - (1 + p.j) * y[-1].b - x.g + y.tau, "tau": y.tau - 0.1 * y[-1].b}


def test_spending_lower_by_two_percent_of_gdp_takes_66_off_debt():
    closed = fiscal_closure(budget, "incremental_interest", tax="tx", debt="b", interest_rate="r")
    path = md.simulate(closed, 500, permanent={"g": 0.18})
    assert 100 * (path["b"][-1] - 0.5) == pytest.approx(-66.667, abs=1e-3)


def test_the_debt_target_has_the_roots_of_chapter_12():
    roots = md.check(fiscal_closure(debt, "debt_target", tax="tau", debt="b")).roots
    np.testing.assert_allclose(roots, [0.953704 - 0.186799j, 0.953704 + 0.186799j], atol=1e-6)
    assert abs(roots[1]) == pytest.approx(0.971825, abs=1e-6)
    assert 2 * np.pi / np.angle(roots[1]) == pytest.approx(32.5, abs=0.05)


def test_an_integral_rule_on_lagged_debt_alone_is_not_solvent():
    arguments = {"tax": "tau", "debt": lambda y, x, p: y[-1].b, "proportional": 0.0}
    with pytest.raises(md.SolveError, match="rule for tau leaves 'debt' unstable"):
        fiscal_closure(debt, "debt_target", **arguments)
    closed = fiscal_closure(debt, "debt_target", **arguments, throw=False)
    for gain, modulus in ((0, 1.009950), (0.04, 0.989949)):
        roots = md.check(closed.with_params(tau_rule_proportional=gain)).roots
        np.testing.assert_allclose(abs(roots), modulus, atol=1e-6)


@pytest.mark.parametrize("kind", ["debt_target", "strict"])
def test_targets_in_continuous_time(kind):
    closed = fiscal_closure(budget, kind, tax="tx", debt="b", target=0.3)
    steady = md.steady_state(closed)
    assert [steady["b"], steady["tx"]] == pytest.approx([0.3, 0.2 + 0.018 * 0.3])
    exact = np.roots([1, 0.04 - 0.021, 0.04]) if kind == "debt_target" else []
    np.testing.assert_allclose(np.sort_complex(md.check(closed).roots), np.sort_complex(exact))


@pytest.mark.parametrize(
    ("gains", "gap"),
    [({"proportional": -1}, 2 / 3), ({"integral": -0.2}, 0), ({"derivative": -0.3}, 2), ({}, 0)],
)
def test_only_integral_and_exact_rules_close_the_gap(gains, gap):
    @md.discrete(variables={"y": jnp.ones(2)}, exogenous={"g": jnp.full(2, 0.5), "d": 0.0})
    def income(y, x, p):
        return y.y - 0.5 * y[-1].y - x.g - x.d

    steady = md.steady_state(feedback_rule(income, "g", "y", **gains), exogenous={"d": 1.0})
    np.testing.assert_allclose(steady["y"], 1 + gap)
    np.testing.assert_allclose(steady["g_rule"], 0.5 * (1 + gap) - 1)


def test_levels_that_grow():
    @md.discrete(
        variables={"B": 1.0, "T": 0.2},
        exogenous={"G": 0.2, "Y": 1.0},
        growth=dict.fromkeys(["B", "T", "G", "Y"], 0.03),
    )
    def growing(y, x, p):
        return {"B": y.B - 1.05 * y[-1].B - x.G + y.T, "T": y.T - 0.15 * x.Y - 0.1 * y[-1].B}

    before, names = float(md.steady_state(growing)["B"]), {"tax": "T", "debt": "B"}
    for kind, change in (("incremental_interest", 0.01 / -np.expm1(-0.03)), ("debt_target", 0)):
        closed = fiscal_closure(growing, kind, **names, interest_rate=lambda y, x, p: 0.05)
        after = md.steady_state(closed, exogenous={"G": 0.21})
        assert [after["B"], after.growth["B"]] == pytest.approx([before + change, 0.03])


@pytest.fixture(scope="module")
def world():
    return md.load("world", defines={"N": 2})


FISCAL = {"tax": "tax_1", "debt": "b_1", "interest_rate": lambda y, x, p: y[-1].R_1 / y.pi_1 - 1}
MONETARY = {
    "interest_rate": "R_1",
    "inflation": lambda y, x, p: jnp.log(y.pi_1),
    "output": "y_1",
    "real_money": lambda y, x, p: y.c_1 * y.R_1**-4,
}


@pytest.mark.slow
def test_fiscal_closures_on_world(world):
    """Taxes are lump sums there, so the closure moves debt and nothing real."""
    base, steady = md.simulate(world, terminal="saddle_path"), md.steady_state(world)
    paths = {
        kind: md.simulate(fiscal_closure(world, kind, **FISCAL), terminal="saddle_path")
        for kind in ("incremental_interest", "debt_target", "strict")
    }
    for path in paths.values():
        np.testing.assert_allclose(path["y_1"], base["y_1"], atol=1e-8)
    spent = np.cumsum(paths["incremental_interest"]["g_1"] - steady["g_1"])
    np.testing.assert_allclose(paths["incremental_interest"]["b_1"], steady["b_1"] + spent)
    np.testing.assert_allclose(paths["strict"]["b_1"], steady["b_1"])
    gaps = abs(paths["debt_target"]["b_1"] - steady["b_1"])
    assert gaps[-20:].max() < 0.01 * gaps.max()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["money", "nominal_income", "inflation"])
def test_monetary_closures_on_world_hit_their_targets(world, kind):
    path = md.simulate(monetary_closure(world, kind, **MONETARY))
    steady, prices = md.steady_state(world), np.cumprod(path["pi_1"])
    anchors = {
        "money": prices * path["c_1"] / steady["c_1"] * (path["R_1"] / steady["R_1"]) ** -4,
        "nominal_income": prices * path["y_1"] / steady["y_1"],
        "inflation": path["pi_1"],
    }
    for name, anchor in anchors.items():
        assert (abs(anchor - 1).max() < 1e-8) == (name == kind)


def test_a_weak_response_to_inflation_leaves_world_indeterminate(world):
    with pytest.raises(md.SolveError, match="leaves 'world' indeterminate") as caught:
        monetary_closure(world, "inflation", **MONETARY, feedback=0.5)
    assert caught.value.status == md.Status.INDETERMINATE


def test_a_lower_money_target_lowers_the_price_level_of_world(world):
    closed = monetary_closure(world, "money", **MONETARY, feedback=0.5)
    lower = {"R_1_rule_target": 0.98 * closed.params["R_1_rule_target_level"]}
    assert md.steady_state(closed, exogenous=lower)["R_1_rule_price"] == pytest.approx(np.log(0.98))


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        ("strikt", {}, "Did you mean 'strict'"),
        ("strict", {"integral": 1}, "no use for integral"),
        ("incremental_interest", {}, "Give interest_rate as a name"),
        ("strict", {"debt": "B"}, "Did you mean 'b'"),
        ("strict", {"debt": "g"}, "Check that tau can move its target"),
        ("strict", {"debt": lambda y, x, p: jnp.ones(2) * y.b}, "debt must be one number"),
        ("strict", {"tax": "j"}, "must name a variable or a series"),
        ("strict", {"equation": "taxes"}, "Unknown equation"),
    ],
)
def test_bad_input_gets_a_clear_error(kind, arguments, message):
    with pytest.raises(md.MacrodiffError, match=message):
        fiscal_closure(debt, kind, **{"tax": "tau", "debt": "b"} | arguments)


@pytest.mark.slow
def test_a_mod_files_own_experiment_ends_at_the_new_steady_state_of_the_closure(mod):
    model = mod(
        "var y pie i; varexo rn; model; y = y(+1) - (i - pie(+1) - rn);"
        "pie = 0.9*pie(+1) + 0.1*y; [name='rule'] i = 0.01 + 1.5*pie; end;"
        "initval; rn = 0.01; end; steady; endval; rn = 0.02; end; steady; simul(periods = 99);"
    )
    names = {"interest_rate": "i", "inflation": "pie", "output": "y", "equation": "rule"}
    closed = monetary_closure(model, "nominal_income", **names, logs=True, feedback=0.5)
    assert md.simulate(closed)["i_rule_price"][-1] == pytest.approx(0.01 / 0.5, abs=1e-9)
