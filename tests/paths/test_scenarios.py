import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macrodiff as md
from tests.economies import boucekkine, brock_mirman, exact_capital, impulses, open_economy

T = 60
dated = st.dictionaries(st.integers(1, 15), st.floats(-0.4, 0.4), max_size=4)


@settings(max_examples=25)
@given(
    dated,
    st.floats(0.01, 3),
    st.sampled_from(["auto", "lbj"]),
    st.sampled_from(["shocks", "surprises"]),
)
def test_any_scenario_follows_the_closed_form(shocks, k0, method, kind):
    path = md.simulate(brock_mirman, T, history={"k": k0}, method=method, **{kind: {"e": shocks}})
    np.testing.assert_allclose(path["k"][:30], exact_capital(impulses(30, shocks), k0), rtol=1e-8)


def test_ways_to_write_a_shock():
    expected = [0, 0.1, 0.1, 0]
    for entry in [{2: 0.1, 3: 0.1}, {(2, 3): 0.1}, {range(2, 4): [0.1, 0.1]}, expected]:
        assert md.simulate(brock_mirman, T, shocks={"e": entry})["e"][:4].tolist() == expected


def test_a_parameter_change_starts_from_the_old_steady_state():
    path = md.simulate(brock_mirman, T, param_changes={"beta": 0.9})
    old = md.steady_state(brock_mirman)["k"]
    np.testing.assert_allclose(path["k"], exact_capital(np.zeros(T), old, beta=0.9), rtol=1e-9)


def test_an_announced_parameter_change_acts_from_its_date():
    path = md.simulate(brock_mirman, T, shocks={"e": [0.1]}, param_changes={"rho": {3: 0.5}})
    np.testing.assert_allclose(np.log(path["z"][:4]), [0.1, 0.09, 0.045, 0.0225])


L2 = 1.025 + np.sqrt(0.025**2 + 0.01 / 1.05)


@pytest.mark.parametrize("method", ["auto", "lbj"])
@pytest.mark.parametrize(
    ("terminal", "error"),
    [("steady_state", 8.862e-5), ({"C": 1.0}, -1.272e-3), ("constant_level", -6.639e-5), (None, 0)],
)
def test_terminal_conditions_have_the_errors_of_roeger_and_in_t_veld(terminal, error, method):
    path = md.simulate(
        open_economy, 25, permanent={"Y": {5: 1.01}}, terminal=terminal, method=method
    )
    assert path["C"][0] - 1 - 0.01 * L2**-4 == pytest.approx(error, rel=1e-3, abs=1e-10)
    assert path.method == ("lbj" if method == "lbj" else "factor_once")


def test_a_terminal_condition_that_repeats_an_equation_is_singular():
    with pytest.raises(md.SolveError, match=r"singular in period 25.*'euler'.*constant_level"):
        md.simulate(
            open_economy.with_params(a=0), 25, shocks={"Y": [1.1]}, terminal="constant_level"
        )


def test_news_moves_nothing_before_it_arrives():
    news = [md.News(3, permanent={"Y": {7: 1.01}}), md.News(10, shocks={"Y": {10: 1.5}})]
    late = md.simulate(open_economy, 25, news=news)["C"]
    early = md.simulate(open_economy, 25, permanent={"Y": {5: 1.01}})["C"]
    np.testing.assert_allclose(late[:9], [1, 1, *early[:7]], atol=1e-10)
    assert late[9] - early[7] == pytest.approx(0.49 * (L2 - 1) / L2)


def test_a_history_without_effect_gives_a_warning():
    with pytest.warns(md.MacrodiffWarning, match=r"no effect.*k\(-1\), z\(-1\)"):
        md.simulate(brock_mirman, T, history={"c": 1.0})


def test_terminal_values_left_out_are_the_new_steady_state():
    given, solved = (
        md.simulate(open_economy, 25, permanent={"Y": {5: 1.01}}, terminal=terminal)["C"]
        for terminal in ({"F": 0.0}, "steady_state")
    )
    np.testing.assert_allclose(given, solved, atol=1e-9)


def test_the_history_of_a_long_lag():
    path = md.simulate(boucekkine, 40, history={"w": 1.05})
    expected = {"x1": 3.76461161, "x2": 1.66253951, "y1": 4.75105037, "z": 17.07177124}
    assert {name: path[name][0] for name in expected} == pytest.approx(expected, abs=1e-7)


def test_history_by_period_and_long_leads_and_lags(mod):
    model = mod("var a b; varexo e; model; a = 0.5*a(-3) + e(-2); b = a(+3) + e(+2); end;")
    path = md.simulate(model, 8, shocks={"e": {4: 1}}, history={"a": {-2: 8, 0: 4}, "e": {0: 7}})
    np.testing.assert_allclose(path["a"], [4, 7, 2, 2, 3.5, 2, 1, 1.75], atol=1e-10)
    np.testing.assert_allclose(path["b"], [2, 4.5, 2, 1, 1.75, 0, 0, 0], atol=1e-10)


@md.discrete(variables={"dividend": 1.0, "price": 1.0}, params={"growth": 1.02, "discount": 0.9})
def gordon(y, x, p):
    return [y.dividend - p.growth * y[-1].dividend, y.price - y.dividend - p.discount * y[+1].price]


def test_constant_growth_needs_no_steady_state():
    path = md.simulate(gordon, 30, history={"dividend": 1.0}, terminal="constant_growth")
    np.testing.assert_allclose(path["price"], 1.02 ** np.arange(1, 31) / (1 - 0.918), rtol=1e-8)


def test_the_steady_state_in_an_equation_is_the_new_one():
    @md.discrete(variables={"level": 1.0, "gap": 0.0}, exogenous={"aim": 1.0})
    def closing(y, x, p):
        return [y.level - 0.5 * (y[-1].level + x.aim), y.gap - (y.level - y.steady_state.level)]

    np.testing.assert_allclose(
        md.simulate(closing, 3, permanent={"aim": 2})["gap"], [-0.5, -0.25, -0.125]
    )


def test_a_unit_root_carries_a_shock_for_good(mod):
    model = mod(
        "var p pi; varexo e; model; p = p(-1) + pi; pi = 0.5*pi(+1) + e; end; initval; p = 3; end;"
    )
    path = md.simulate(model, 5, shocks={"e": {2: 1}}, terminal="saddle_path")
    np.testing.assert_allclose(path["p"], [3.5, 4.5, 4.5, 4.5, 4.5])


def test_a_mod_files_own_experiment(mod):
    model = mod("""var a f; varexo g; model; a = 0.5*a(-1) + g; f = 0.5*f(+1) + g; end;
        initval; g = 1; end; steady; endval; g = 2; end; steady;
        shocks; var g; periods 2; values 0; end; simul(periods = 3);""")
    np.testing.assert_allclose(md.simulate(model).to_pandas(), [[3, 3], [1.5, 2], [2.75, 4]])
    np.testing.assert_allclose(md.simulate(model, shocks={})["a"], [3, 3.5, 3.75])
    np.testing.assert_allclose(md.simulate(model, permanent={"g": 3})["f"], 6)
    with pytest.raises(md.InputError, match="own shock to g in period 2"):
        md.simulate(model, 1)


def test_a_history_leaves_a_files_terminal_values_alone(mod):
    model = mod("""var a f; model; a = 0.5*a(-1); f = 0.5*f(+1); end;
        steady; endval; f = 8; end; simul(periods = 3);""")
    np.testing.assert_allclose(md.simulate(model, history={"a": 4}).to_pandas()["f"], [1, 2, 4])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shocks": {"E": {1: 1}}}, "Did you mean 'e'"),
        ({"shocks": {"e": {0: 1}}}, "from 1 to 60, not 0"),
        ({"shocks": {"e": {61: 1}}}, "from 1 to 60, not 61"),
        ({"shocks": {"e": np.zeros(61)}}, "not 61"),
        ({"shocks": {"e": {1.5: 1}}}, "whole number"),
        ({"shocks": {"e": 0.1}}, "needs a period"),
        ({"shocks": {"e": {1: np.nan}}}, "finite"),
        ({"shocks": {"e": {(1, 3): [1, 2]}}}, "shape"),
        ({"shocks": [0.1]}, "dict by name"),
        ({"news": [md.News(5, shocks={"e": {4: 1}})]}, "from 5 to 60"),
        ({"news": [{"period": 3}]}, "list of macrodiff.News"),
        ({"history": {"kk": 1}}, "Did you mean 'k'"),
        ({"history": {"k": {1: 1}}}, "to 0, not 1"),
        ({"terminal": "steady"}, "Did you mean 'steady_state'"),
        ({"method": "newton"}, "Known names: auto"),
        ({"guess": {"k": [1, 2]}}, "one value, or 60"),
        ({"tol": -1}, "between 0 and 1"),
        ({"periods": 0}, "from 1 to"),
        ({"periods": 10**9}, "from 1 to 1000000"),
        ({"periods": None}, "give the periods"),
    ],
)
def test_a_bad_scenario_is_refused(arguments, message):
    with pytest.raises(md.InputError, match=message):
        md.simulate(brock_mirman, **{"periods": T} | arguments)
