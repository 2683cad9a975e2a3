import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macrodiff as md
from macrodiff.forecasting import bootstrap, lanes
from macrodiff.forecasting.ordering import recursive_order
from tests.forecasting import cases
from tests.forecasting.cases import KLEIN_SHOCKS, close, klein_by_hand, klein_data, pulse


def draw(bands, number):
    return pd.DataFrame({name: bands[name][number] for name in bands}, bands.dates)


@pytest.fixture
def no_retries(monkeypatch):
    """The quick iteration must do the work itself."""
    monkeypatch.setattr(bootstrap, "_retry", lambda *_: pytest.fail("A draw was retried."))


def test_draws_are_simulations_with_blocks_of_demeaned_residuals(no_retries):
    base = cases.klein_baseline()
    history = base.residuals(1925, 1934)
    bands = base.bootstrap(40, history, block=3, variables="*")
    one = draw(bands, 7)
    close(one[base.keys()], klein_by_hand(klein_data(), 1921, 1941, one[KLEIN_SHOCKS]), 1e-7)
    shocks = (one[KLEIN_SHOCKS] - base.residuals()).to_numpy()
    distances = abs(shocks[:, None] - (history - history.mean()).to_numpy()).sum(axis=2)
    assert distances.min(axis=1).max() < 1e-12
    assert (np.diff(distances.argmin(axis=1).reshape(7, 3)) % 10 == 1).all()
    table = bands.to_pandas([0.1]).xs("X", level="variable")
    close(table.q10, np.quantile(bands["X"], 0.1, axis=0))
    close(table.baseline, base["X"])
    close(bands.quantile("X", 0.1).value, table.q10)


def test_a_draw_depends_only_on_the_seed_and_its_number(monkeypatch):
    base = cases.klein_baseline()
    many = base.bootstrap(9, seed=3)["X"]
    monkeypatch.setattr(bootstrap, "LANES", 2)
    close(base.bootstrap(5, seed=3)["X"], many[:5])
    assert abs(base.bootstrap(1, seed=4)["X"] - many[0]).max() > 1


@pytest.mark.parametrize("iterations", [45, 0])
def test_nonlinear_draws_satisfy_the_equations(monkeypatch, iterations):
    monkeypatch.setattr(lanes, "MAX_ITERATIONS", iterations)
    data = cases.curved_data()
    bands = md.baseline(cases.curved, data).bootstrap(6, {"e": [-0.4, 0.1, 0.3]}, variables="*")
    for number in range(6):
        assert abs(cases.curved_residuals(draw(bands, number), data)).max() < 1e-9
    assert bands.converged.all() and bands["r"].std(axis=0).min() > 0


def test_with_leads_each_shock_is_a_surprise(no_retries):
    base = md.baseline(cases.forward, cases.forward_data())
    bands = base.bootstrap(30, variables=["p", "q", "u", "v"])
    moved = draw(bands, 29) - base.to_pandas(exogenous=True)
    wanted = sum(
        cases.forward_response(pulse(at, moved.u.iloc[at]), pulse(at, moved.v.iloc[at]), first=at)
        for at in range(cases.T)
    )
    close(moved[["p", "q"]], wanted)
    later = base.scenario(additions={"u": {"2002Q1": 1}}, announced=False)
    with pytest.raises(md.InputError, match="news in 2002Q1"):
        later.bootstrap(2)


def test_a_terminal_rule_and_exogenised_variables_hold_in_each_draw(mod, no_retries):
    model = mod(
        """var y z; varexo e; model; log(y) = 0.3*log(y(-1)) + 0.2*log(y(+1)) + 0.1*z + e;
        z = 0.5*y; end; shocks; var e = 1; end;"""
    )
    data = {"y": np.linspace(1, 1.5, 7), "z": np.ones(7)}
    base = md.baseline(model, data, terminal="constant_growth").scenario(exogenize={"z": (3, 4)})
    bands = base.bootstrap(2, {"e": [-0.05, 0.05]}, variables="*")
    close(bands["z"][:, 1:3], np.ones((2, 2)))
    again = base.scenario(levels={"e": bands["e"][1]}, announced=False)
    close(bands["y"][1], again["y"])


def test_failed_draws_are_counted_named_and_left_out(mod, tmp_path):
    model = mod("var k y; varexo a_k; model; k = k(-1) + a_k; y = sqrt(k); end;")
    base = md.baseline(model, {"k": [1.5] * 4, "y": [1.0] * 4})
    with pytest.warns(md.MacrodiffWarning, match="of 20 draws failed"):
        bands = base.bootstrap(20, {"a_k": [-1.0, 1.0]})
    safe = md.baseline(model, {"k": [9.0] * 4, "y": [1.0] * 4}).bootstrap(20, {"a_k": [-1.0, 1.0]})
    negative = safe["k"] - 7.5 < 0
    assert list(bands.failures.index) == list(np.flatnonzero(negative.any(axis=1))) != []
    assert set(bands.failures.period) == {"3"} and "for y, in 3" in bands.failures.cause.iloc[0]
    assert np.isnan(bands["k"][~bands.converged]).all()
    close(bands.to_pandas()["mean"][:, "k"], (safe["k"] - 7.5)[bands.converged].mean(axis=0))
    bands.save(tmp_path / "b.xlsx")
    assert len(pd.read_excel(tmp_path / "b.xlsx", "failures")) == len(bands.failures)
    assert "failed" in bands.plot().get_suptitle() and "draws failed" in bands.summary()


def test_missing_residuals_are_named():
    base = cases.klein_baseline()
    with pytest.raises(md.InputError, match="no residual for e_C in 1920"):
        base.bootstrap(5, base.residuals(1920, 1930))


@settings(max_examples=50)
@given(st.lists(st.sets(st.integers(0, 7), max_size=4), min_size=8, max_size=8))
def test_only_feedback_variables_are_needed_before_their_turn(needs):
    order, feedback = recursive_order(dict(enumerate(needs)))
    assert sorted(order + feedback) == list(range(8))
    assert all(needs[name] <= {*order[:at], *feedback} for at, name in enumerate(order))
