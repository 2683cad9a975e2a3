"""Learnt expectations, against a filter written out in NumPy and against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import macrodiff as md


@md.discrete(variables={"price": 2.0}, exogenous={"money": 1.0}, params={"a": 0.5})
def cagan(y, x, p):
    return {"price": y.price - p.a * y[+1].price - x.money}


DRIFT, PRIOR = np.array([0.1, 0.02, 0.05]), np.array([0.3, 0.2])
RULE = md.Learning(["price(-1)", "money"], drift=DRIFT, noise=0.7, prior=PRIOR, persistence=0.9)
LEARNER = cagan.with_expectations({"price": RULE})


def test_a_path_follows_the_kalman_filter_on_past_data_only():
    money = 1 + np.r_[0, 0, 0, np.random.default_rng(0).normal(0, 0.3, 12)]
    path = md.simulate(LEARNER, 12, shocks={"money": money[3:]})
    rest = md.steady_state(LEARNER)
    z, covariance = np.array(rest["price_coefficients"]), np.array(rest["price_covariance"])
    decay, prior, price = np.diag([1, 0.9, 0.9]), np.r_[0, PRIOR], [2.0] * 3
    for t in range(3, 15):
        z, covariance = prior + decay @ (z - prior), decay @ covariance @ decay + np.diag(DRIFT)
        seen = np.array([1, price[t - 3], money[t - 2]])
        gain = covariance @ seen / (seen @ covariance @ seen + 0.7)
        z = z + gain * (price[t - 1] - seen @ z)
        covariance = covariance - np.outer(gain, seen @ covariance)
        expected = np.array([1, price[t - 1], money[t]]) @ (prior + decay**2 @ (z - prior))
        price.append(0.5 * expected + money[t])
    assert np.asarray(path["price"]) == pytest.approx(price[3:], abs=1e-9)
    assert np.asarray(path["price_coefficients"])[-1] == pytest.approx(z, abs=1e-9)
    assert np.asarray(path["price_covariance"])[-1] == pytest.approx(covariance, abs=1e-9)


def test_beliefs_that_only_the_constant_can_mend_are_right_in_the_long_run():
    rest = md.steady_state(LEARNER, exogenous={"money": 3.0})
    assert (rest["price"], rest["price_expected"]) == pytest.approx((6, 6))
    assert np.asarray(rest["price_coefficients"]) == pytest.approx([6 - 1.8 - 0.6, *PRIOR])
    found = md.check(LEARNER)
    assert (found.verdict, found.unit, found.forward_looking) == ("unique", 0, 0)


@settings(max_examples=20)
@given(st.floats(0, 0.999), st.floats(0.01, 10), st.floats(1e-4, 1), st.floats(0, 1))
def test_the_steady_covariance_solves_the_riccati_equation(keep, noise, first, other):
    drift = np.array([first, other, 0.05])
    model = LEARNER.with_params(price_persistence=keep, price_noise=noise, price_drift=drift)
    seen = np.array([[1], [2.0], [1.0]])
    ahead = scipy.linalg.solve_discrete_are(np.diag([1, keep, keep]), seen, np.diag(drift), noise)
    after = ahead - ahead @ seen @ seen.T @ ahead / (seen.T @ ahead @ seen + noise)
    found = np.asarray(md.steady_state(model)["price_covariance"])
    assert found == pytest.approx(after, rel=1e-6, abs=1e-8)


@pytest.mark.slow
def test_a_setting_that_is_changed_to_nonsense_is_named():
    with pytest.raises(md.SolveError, match=r"(?s)price_covariance.*price_persistence = 1"):
        md.steady_state(LEARNER.with_params(price_persistence=1))


def test_learning_a_constant_is_adaptive_with_the_published_gain():
    learner = cagan.with_expectations({"price": md.Learning(drift=0.1, delay=0)})
    adapter = cagan.with_expectations({"price": md.Adaptive(0.27015621)})
    impacts = [np.asarray(md.first_order(model).impact)[:2, 0] for model in (learner, adapter)]
    assert impacts[0] == pytest.approx(impacts[1], abs=1e-8)
    assert impacts[1] == pytest.approx(np.array([1, 0.27015621]) / (1 - 0.5 * 0.27015621))


def test_a_mixture_runs_from_the_rule_to_the_original_model():
    mixed = cagan.with_expectations({"price": md.Adaptive(0.3, weight=0.4, delay=1)})
    # The price is a multiple of last period's belief, which has the root 0.7 + 0.3 slope.
    slope = min(np.roots([0.2 * 0.3, 0.2 * 0.7 - 1, 0.3]))
    assert md.check(mixed).roots[0] == pytest.approx(0.7 + 0.3 * slope)
    assert md.check(mixed.with_params(price_weight=1)).roots == pytest.approx([0.7, 2])


def test_a_closed_form_and_a_guess_carry_over():
    growth = md.load("growth")
    rule = md.Learning(lambda y, x, p: [jnp.log(y.Z), y[-1].K], drift=0.01)
    learner = growth.with_expectations({"X": rule, "Y": md.Adaptive(0.5)}).with_params(beta=0.9)
    before, after = md.steady_state(growth.with_params(beta=0.9)), md.steady_state(learner)
    assert all(after[name] == before[name] for name in before)
    guessed = cagan.with_guess(price=5.0).with_expectations({"price": md.Adaptive(0.5)})
    assert guessed._guess["price_expected"] == 5


def test_chosen_leads_and_equations_of_a_mod_file(mod):
    model = mod("""var a b s; varexo e; model; s = 0.5*s(-1) + e;
        [name='near'] a = s(+1) + s(+2); b = s(+2) + e(+1); end;
        initval; e = 1; end; steady; endval; e = 2; end; steady;""")
    variant = model.with_expectations({"s(+2)": md.Adaptive(0.5)}, equations="near")
    assert variant.incidence[variant.equations[1]] == {
        "a": (0,),
        "s": (1,),
        "s_lead2_expected": (0,),
    }
    assert variant.incidence[variant.equations[2]]["s"] == (2,)
    learner = model.with_expectations({"s": md.Learning(), "e": md.Adaptive(1)})
    path = md.simulate(learner, 12)  # Beliefs start at the initial steady state, s = 2.
    assert (path["s_lead2_expected"][0], path["b"][0]) == pytest.approx((2, 4))
    assert path["s_expected"][1] == pytest.approx(2 + 0.27015621)


def test_an_array_learns_element_by_element():
    @md.discrete(variables={"price": np.ones(2)}, shocks={"e": np.ones(2)})
    def markets(y, x, p):
        return {"price": y.price - 0.5 * y[+1].price - 1 - x.e}

    adapters = markets.with_expectations({"price": md.Adaptive([0.2, 0.6])})
    assert np.diag(md.first_order(adapters).impact) == pytest.approx([1 / 0.9, 1 / 0.7])
    learners = markets.with_expectations({"price": md.Learning("price(-1)")})
    assert md.steady_state(learners)["price_covariance"].shape == (2, 2, 2)
    one = markets.with_expectations({"price[1]": md.Adaptive(0.5)})
    assert (one.variables[-1], md.check(one).forward_looking) == ("price_1_expected", 1)


@pytest.mark.slow
@pytest.mark.parametrize("rule", [md.Adaptive(0.3), md.Learning(lambda y, x, p: y.price / x.money)])
def test_agents_learn_the_growth_of_a_trending_variable(rule):
    @md.discrete(
        variables={"price": 2.0}, exogenous={"money": 1.0}, growth={"money": 0.02, "price": 0.02}
    )
    def inflating(y, x, p):
        return {"price": y.price - 0.5 * y[+1].price - x.money}

    learner = inflating.with_expectations({"price": rule})
    rest, level = md.steady_state(learner), 1 / (1 - 0.5 * np.exp(0.02))
    assert (rest["price"], rest["price_expected"]) == pytest.approx((level, level * np.exp(0.02)))
    assert md.check(learner).verdict == "unique"
    path = md.simulate(learner, 5)
    assert np.asarray(path["price"]) == pytest.approx(level * np.exp(0.02 * np.arange(1, 6)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: {"price": md.Adaptive(0)}, "gain must be above 0"),
        (lambda: {"price": md.Adaptive(0.5, weight=2)}, "weight must be from 0 to 1"),
        (lambda: {"price": md.Adaptive([0.5, 0.5])}, "price_gain must be one number"),
        (lambda: {"price": md.Learning(persistence=1)}, "no steady state"),
        (lambda: {"price": md.Learning(drift=[0, 1])}, "constant's drift"),
        (lambda: {"price": md.Learning("money", drift=[1, 1, 1])}, r"have shape \(2,\)"),
        (lambda: {"price": md.Learning("money(+1)")}, "cannot know yet"),
        (lambda: {"price": md.Learning(["mony"])}, "Did you mean 'money'"),
        (lambda: {"price": 0.5}, "must be Learning or Adaptive"),
        (lambda: {"money": md.Learning()}, r"no expectation of money.*price\(\+1\)"),
        (lambda: {"price": RULE, "price(+1)": RULE}, "Two rules"),
        (dict, "rules is empty"),
    ],
)
def test_bad_rules_are_refused(make, message):
    with pytest.raises(md.InputError, match=message):
        cagan.with_expectations(make())


@pytest.mark.slow
def test_derivatives_in_the_settings_match_finite_differences():
    def price(drift):
        model = LEARNER.with_params(price_drift=drift * DRIFT)
        return md.simulate(model, 12, shocks={"money": {1: 1.5}})["price"][5]

    expected = float(price(1.0001) - price(0.9999)) / 2e-4
    assert jax.grad(price)(1.0) == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_the_experiment_of_the_chapter_on_dornbusch():
    model = md.load("dornbusch")
    impacts = []
    for weight in (1, 0.4, 0):
        rule = md.Learning(lambda y, x, p: [y[-1].EX, y.P - y.PF, y.R - y.RF], weight=weight)
        learner = model.with_expectations({"EX": rule})
        rate = np.asarray(md.simulate(learner, 200, permanent={"M": -0.1})["EX"])
        assert rate[-1] == pytest.approx(-0.1, abs=2e-4)
        impacts.append(rate[0])
    rational = float(md.simulate(model, 200, permanent={"M": -0.1})["EX"][0])
    assert impacts[0] == pytest.approx(rational)
    assert impacts[0] < -0.1 < impacts[1] < impacts[2] < 0  # Only foresight overshoots.


@pytest.mark.slow
def test_stochastic_runs_obey_the_rule():
    model = md.load("growth").with_expectations({"X": md.Adaptive(0.3), "Y": md.Learning("Z")})
    draws = md.stochastic(model, draws=4, periods=10, seed=0)
    seen, expected = np.asarray(draws["X"]), np.asarray(draws["X_expected"])
    assert np.diff(expected) == pytest.approx(0.3 * (seen[:, 1:] - expected[:, :-1]), abs=1e-7)
    assert np.asarray(draws["Y_coefficients"])[:, -1].std(axis=0).min() > 0
