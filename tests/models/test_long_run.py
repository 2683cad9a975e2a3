import numpy as np
import pytest

import macrodiff as md
from macrodiff import policy

NOMINAL = ("P", "E", "M")
model = md.load("long-run")


@pytest.fixture(scope="module")
def steady():
    return md.steady_state(model)


def test_it_is_determinate_and_grows_as_chapter_10_says(steady):
    assert md.check(model).verdict == "unique"
    assert np.exp(steady.growth["Y"]) == pytest.approx(1.01 * 1.02)
    assert 1 + steady["inflation"] == pytest.approx(1.05 / (1.01 * 1.02))
    assert [steady["debt"], steady["hours"]] == pytest.approx([0.6, 1])
    assert steady["long_rate"] - steady["i"] == pytest.approx(0, abs=1e-12)
    assert steady["I"] / steady["K"] == pytest.approx((0.08 + 0.0302) / 1.0302)


def test_a_debtor_needs_the_trade_surplus_of_chapter_10():
    grows_by_three = model.with_params(g=0.03)
    debtor = md.calibrate(grows_by_three, unknowns=["mpc"], targets={"nfa": -0.5})
    assert md.steady_state(debtor)["trade"] == pytest.approx(0.00970874, abs=1e-8)


def test_money_is_neutral(steady):
    doubled = md.steady_state(model, exogenous={"money_target": 0.24})
    for name in steady:
        np.testing.assert_allclose(doubled[name], steady[name] * (1 + (name in NOMINAL)), atol=1e-9)


@pytest.mark.slow
def test_without_money_holdings_its_growth_is_neutral_too():
    cashless = model.with_params(liquidity=1e-7).with_guess(P=1e6, E=1e6)
    slow, fast = (md.steady_state(cashless.with_params(money_growth=mu)) for mu in (0.05, 0.1))
    for name in ("Y", "C", "r", "rer", "nfa", "tax"):
        np.testing.assert_allclose(fast[name], slow[name], atol=1e-6)
    assert (1 + fast["i"]) / (1 + slow["i"]) == pytest.approx(1.1 / 1.05)


def test_more_public_debt_crowds_out_capital_and_foreign_assets(steady):
    after = md.steady_state(model, exogenous={"debt_target": 0.7})
    assert all(after[name] < steady[name] for name in ("K", "nfa", "C"))
    assert all(after[name] > steady[name] for name in ("trade", "tax", "r"))


@pytest.mark.slow
def test_the_paths_end_at_the_long_run_multipliers():
    table = policy.long_run_multipliers(model)
    path = md.multipliers(model, "spending", 250, permanent=True, scenario={"shocks": {}})
    for name in ("nfa", "tax", "rer"):
        np.testing.assert_allclose(path[name][-1], table[name, "spending"], atol=1e-6)
    assert md.simulate(model)["debt"][-1] == pytest.approx(0.7, abs=1e-4)


@pytest.mark.slow
def test_incremental_interest_gives_the_debt_figure_of_chapter_12():
    """In discrete time, with no inflation or seigniorage, it is dg (1 + n) / n."""
    stable_prices = model.with_params(g=0.03, money_growth=0.03, liquidity=1e-7, money_elasticity=0)
    names = {"tax": "tax", "debt": "debt", "interest_rate": "debt_rate"}
    closed = policy.fiscal_closure(stable_prices, "incremental_interest", **names)
    path = md.simulate(closed, 500, permanent={"spending": 0.18})
    assert path["debt"][-1] - 0.6 == pytest.approx(-0.02 * 1.03 / 0.03, abs=1e-5)


@pytest.mark.parametrize("kind", ["money", "nominal_income", "inflation"])
def test_every_monetary_closure_keeps_the_growth_path(steady, kind):
    names = {"interest_rate": "i", "money": "M", "price": "P", "output": "Y"}
    closed = policy.monetary_closure(model, kind, **names, feedback=1.5)
    after = md.steady_state(closed.with_guess(steady))
    np.testing.assert_allclose([after["P"], after.growth["P"]], [steady["P"], steady.growth["P"]])
