import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macrodiff as md
from macrodiff import D, Dln


@md.discrete(
    variables={"c": 1.0, "income": 1.0},
    shocks={"e": 0.01},
    params={"mpc": 0.6, "speed": 0.3, "g": 1.0},
    derived={"multiplier": lambda p: 1 / (1 - p.mpc)},
    steady_state=lambda x, p: {"income": p.g * p.multiplier, "c": p.mpc * p.g * p.multiplier},
)
def cross(y, x, p):
    return {
        "consumption": y.c - y[-1].c - p.speed * (p.mpc * y.income - y[-1].c),
        "demand": y.income - y.c - p.g - x.e,
    }


@md.continuous(
    variables={"C": 1.6, "K": 4.0, "q": 4.0},
    exogenous={"L": 1.0},
    params={"speed": 2.0, "n": 0.02},
    growth=dict.fromkeys(["L", "C", "K"], lambda p: p.n),
    jumps=["q"],
    scenario={"periods": 5, "history": {"C": 0.7, "K": 2.0}},
)
def solow(y, x, p):
    output = y.K**0.5 * x.L**0.5
    return {
        "consumption": Dln(y.C) - p.n - p.speed * jnp.log(0.8 * output / y.C),
        "capital": D(y.K) - (output - y.C - 0.08 * y.K),
        "price": D(y.q) - (y.q - y.K / x.L),
    }


taxed = cross.with_equations(
    lambda y, x, p: {"consumption": y.c - p.mpc * (1 - p.tax) * y[-1].income}, params={"tax": 0.5}
)


def rests_at(model, **values):
    """A right guess is only verified, which spares compiling the search."""
    found = md.steady_state(model.with_guess(values))
    return all(np.allclose(found[name], value, rtol=1e-12) for name, value in values.items())


def test_a_new_equation_overrules_the_closed_form_and_leaves_the_original():
    assert md.steady_state(taxed)["income"] == pytest.approx(1 / 0.7)
    assert md.check(taxed.with_params(tax=0.25)).roots == pytest.approx([0.45])
    assert taxed.with_params(mpc=0.5).derived == {"multiplier": 2}
    assert md.steady_state(cross)["income"] == pytest.approx(2.5) and "tax" not in cross.params


def test_tracers_carry_over():
    def frozen_income(mpc):
        return md.steady_state(cross.with_params(mpc=mpc).with_frozen("c"))["income"]

    assert jax.grad(frozen_income)(0.6) == pytest.approx(1 / 0.4**2)


def test_a_guess_carries_over():
    model = cross.with_guess(c=-2, income=-1).with_equations(lambda y, x, p: {1: y.c**2 - 4})
    assert md.steady_state(model)["c"] == pytest.approx(-2)


def test_a_frozen_variable_stays_at_its_level():
    model = cross.with_frozen("c")
    assert model.params["c_frozen"] == pytest.approx(1.5)
    assert rests_at(model.with_params(g=2), c=1.5, income=3.5)
    assert rests_at(cross.with_frozen({"c": 4}), c=4, income=5)
    assert rests_at(cross.with_frozen({"c": 3}, equations={"c": "demand"}), c=3, income=5)


instant = cross.without_lag("c")


@settings(max_examples=10)
@given(st.floats(0.1, 0.9), st.floats(0.05, 1.5))
def test_without_its_lag_the_multiplier_works_at_once(mpc, speed):
    response = md.irf(instant.with_params(mpc=mpc, speed=speed), "e", periods=2)["income"]
    np.testing.assert_allclose(response, [0.01 / (1 - mpc), 0], atol=1e-12)


def test_a_continuous_lag_goes_by_its_derivative_or_by_its_speed():
    at_target = solow.without_lag({"C": "speed"})
    assert md.steady_state(at_target)["K"] == pytest.approx(4)
    assert sorted(md.check(at_target).roots.real) == pytest.approx([-0.05, 1])
    share = 0.8 * np.exp(0.02 / 2)  # The drift term stays if only the derivative goes.
    K = (10 * (1 - share)) ** 2
    assert rests_at(solow.without_lag("C"), K=K, q=K, C=share * K**0.5)


def test_what_is_no_longer_a_state_loses_its_history_and_its_jump():
    model = solow.without_lag({"C": "speed", "q": None})
    assert "jumps" in repr(solow) and "jumps" not in repr(model)
    t = np.arange(1, 6)
    per_head = (2 + (2**0.5 - 2) * np.exp(-0.05 * t)) ** 2
    np.testing.assert_allclose(md.simulate(model)["q"], per_head, rtol=1e-7)


def test_a_frozen_variable_keeps_its_trend():
    model = solow.with_frozen("K")
    path = md.steady_state(model)
    assert [path["K"], path.growth["K"], path["C"]] == pytest.approx([4, 0.02, 1.6])
    assert sorted(md.check(model).roots.real) == pytest.approx([-2, 1])
    with pytest.raises(md.SolveError, match="price"):
        md.steady_state(model.with_params(n=0.03))


def test_a_discrete_trend_is_kept_too():
    @md.discrete(variables={"K": 2.0}, exogenous={"L": 1.0}, growth={"L": 0.1, "K": 0.1})
    def model(y, x, p):
        return {"capital": y.K - 0.5 * np.exp(0.1) * y[-1].K - x.L}

    path = md.steady_state(model.with_frozen({"K": 7.0}).with_guess(K=7))
    assert [path["K"], path.growth["K"]] == pytest.approx([7, 0.1])


def test_continuous_structure():
    assert solow.incidence["capital"] == {"C": (0,), "K": (0, 1)}
    assert solow.blocks == [("C", "K"), ("q",)]
    assert "3 equations in continuous time" in repr(solow)


def test_arrays_go_whole_or_by_element():
    @md.discrete(variables={"z": jnp.ones(2)}, params={"a": [1.0, 2.0]})
    def model(y, x, p):
        return {"law": y.z - 0.5 * y[-1].z - p.a}

    assert rests_at(model.with_frozen({"z[1]": 9}), z=[2, 9])
    assert rests_at(model.with_frozen({"z": 9}), z=[9, 9])
    assert rests_at(model.with_equations(lambda y, x, p: {"law[0]": y.z[0] - y.z[1]}), z=[4, 4])
    assert not len(md.check(model.without_lag("z").with_guess(z=[2, 4])).roots)


MOD = """var p m; varexo e; parameters a; a = 0.5;
model; [name='prices'] p = a*p(1) + m; m = 0.8*m(-1) + 0.2*e; end;
initval; e = 1; m = 1; p = 2; end; STEADY endval; e = 2; m = 2; p = 4; end; STEADY
perfect_foresight_setup(periods=4); perfect_foresight_solver;"""


def test_a_mod_files_experiment_follows_its_variant(mod):
    model = mod(MOD.replace("STEADY", "steady;")).without_lag("m")
    model = model.with_equations(
        lambda y, x, p: {"prices": y.p - p.a * y[+1].p - p.b * y.m}, params={"b": 3.0}
    )
    np.testing.assert_allclose(md.simulate(model)["p"], 12)
    with pytest.warns(md.MacrodiffWarning, match="do not follow the variant"):
        mod(MOD.replace("STEADY", "")).with_frozen({"m": 3})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cross.with_equations(lambda y, x, p: {"demnd": y.c}), "Did you mean 'demand'"),
        (lambda: cross.with_equations(lambda y, x, p: y.c), "must be a dict"),
        (lambda: cross.with_equations(lambda y, x, p: {1: y.c * jnp.ones(2)}), "has 1 element"),
        (lambda: cross.with_equations(lambda y, x, p: {1: y.c, 2: y.c}), "is singular"),
        (lambda: cross.with_equations(lambda y, x, p: {}, params={"g": 1}), "with_params"),
        (lambda: cross.with_frozen("k"), "Unknown variable 'k'"),
        (lambda: cross.with_frozen(3), "must be a name"),
        (lambda: cross.with_frozen(["c", "income"], equations={"c": 2}), "twice"),
        (lambda: cross.without_lag("income"), "no lag of income"),
        (lambda: cross.without_lag({"c": "speed"}), "without a speed"),
        (lambda: solow.without_lag({"K": "speed"}), "not a speed of equation 'capital'"),
        (lambda: solow.without_lag({"C": "n"}), "gives C no target"),
        (
            lambda: cross.with_equations(lambda y, x, p: {2: y.c - y.income}).with_frozen("c"),
            "not clear which of equations 'consumption', 'demand' defines c",
        ),
    ],
)
def test_faults_are_named(make, message):
    with pytest.raises(md.MacrodiffError, match=message):
        make()
