"""The economy of enterprises keeps its accounts, whatever its agents do."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macrodiff as md
from macrodiff.agents import enterprises

SHARES = ["spare_labour", "spoilage", "credit", "memory", "conjecture", "imitation"]


def run(seed=0, **params):
    found = enterprises(6, 30, seed=seed, firms=2, params=params)
    return {name: np.asarray(values) for name, values in found.items()}


@settings(max_examples=20)
@given(st.integers(0, 99), st.fixed_dictionaries(dict.fromkeys(SHARES, st.floats(0, 1))))
def test_money_debts_and_goods_are_accounted_for(seed, params):
    found = run(seed, step=0.2, **params)
    for stock, flow in (
        (found["money"] - 2 * (1.39 + 1 / 0.9 - 1), found["credit"]),
        (found["arrears"], found["invoices"] - found["payments"]),
        (found["stocks"], found["output"] - found["sales"] - found["spoilt"]),
    ):
        np.testing.assert_allclose(stock, flow.cumsum(axis=1), atol=1e-8)
    assert all((values >= 0).all() for values in found.values())
    assert found["employment"].max() <= 2 * (1 + params["spare_labour"]) + 1e-12
    assert (found["output"] @ [0.7, 1, 0.7] <= found["employment"] + 1e-12).all()


def test_it_stays_in_balance_if_no_control_moves():
    found = run(step=0)
    np.testing.assert_allclose(found["output"] - [2, 0.18, 0.6], 0, atol=1e-12)
    np.testing.assert_allclose([found["price_index"] - 1, found["arrears"]], 0, atol=1e-12)


def test_without_credit_no_money_is_made():
    assert run(credit=0)["credit"].max() < 1e-12 < run()["credit"].max()


def test_the_seed_fixes_the_draws():
    prices = run()["price_index"]
    assert (prices == run()["price_index"]).all()
    assert len({*prices[:, -1], *run(1)["price_index"][:, -1]}) == 12


def test_reports():
    found = enterprises(6, 30, firms=2, params={"step": 0})
    assert found.outcomes().to_pandas().tolist() == [0, 0, 0, 0, 1, 1]
    assert found.to_pandas().loc[(5, 30), "output[0]"] == pytest.approx(2)
    assert "In period 30" in repr(found)


@pytest.mark.parametrize("params", [{"credit": 2}, {"spending": 0}, {"credt": 1}, {"step": "a"}])
def test_bad_parameters_are_refused(params):
    with pytest.raises(md.InputError, match=next(iter(params))):
        enterprises(params=params)


@pytest.mark.slow
def test_the_documented_outcomes_and_the_chart():
    found = enterprises(500)
    shares = found.outcomes().to_pandas().tolist()
    assert shares == pytest.approx([0.28, 0.99, 0.84, 0.04, 0.35, 0.96], abs=0.05)
    figure = found.plot()
    assert figure.axes[0].lines[1].get_ydata() == pytest.approx(np.asarray(found["price_index"][0]))
    plt.close(figure)
