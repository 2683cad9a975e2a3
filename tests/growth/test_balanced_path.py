import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macrodiff as md
from tests.growth.economies import endogenous, optimal, solow


def solow_capital(s=0.2, alpha=0.3, n=0.01, g=0.02, delta=0.05):
    return (s / (n + g + delta)) ** (1 / (1 - alpha))


@settings(max_examples=20)
@given(st.floats(0.05, 0.5), st.floats(0.1, 0.6), st.floats(-0.02, 0.05), st.floats(0, 0.05))
def test_levels_and_rates_from_a_rough_guess(s, alpha, n, g):
    steady = md.steady_state(solow.with_params(s=s, alpha=alpha, n=n, g=g))
    assert steady["K"] == pytest.approx(solow_capital(s, alpha, n, g), rel=1e-9)
    np.testing.assert_allclose(steady.growth.values, n + g, atol=1e-12)


def test_the_level_of_a_trending_series_is_that_of_time_zero():
    steady = md.steady_state(solow, exogenous={"L": 3.0})
    assert steady["K"] == pytest.approx(3 * solow_capital())
    assert "growth" in steady.summary()


def test_derivatives_under_jit_and_vmap():
    def path(g):
        steady = md.steady_state(solow.with_params(g=g))
        return jnp.stack([steady["K"], steady.growth["Y"]])

    rates = jnp.array([0.0, 0.03])
    slopes = jax.jit(jax.vmap(jax.jacfwd(path)))(rates)
    np.testing.assert_allclose(slopes[:, 0], -solow_capital(g=rates) / 0.7 / (0.06 + rates))
    np.testing.assert_allclose(slopes[:, 1], 1.0)


def test_discrete_time():
    steady = md.steady_state(optimal)
    assert steady["K"] == pytest.approx((0.285 * np.exp(-0.3 * 0.02)) ** (1 / 0.7))
    assert steady.growth["C"] == pytest.approx(0.02)


def test_endogenous_growth_leaves_a_level_open():
    steady = md.steady_state(endogenous.with_guess(K=5.0))
    assert steady.undetermined == ("K",)
    assert [steady["K"], steady["C"]] == pytest.approx([5.0, 5.0 / 9])
    assert steady.growth["K"] == pytest.approx(np.log(0.9 * 1.3))


def test_calibration_to_a_level_and_a_rate():
    model = md.calibrate(solow, unknowns=["n", "s"], targets={"K": 4.0}, growth={"Y": 0.05})
    assert model.params["n"] == pytest.approx(0.03)
    assert model.params["s"] == pytest.approx(0.1 * 4**0.7)


def test_calibration_of_an_endogenous_rate():
    model = md.calibrate(endogenous, unknowns=["A"], growth={"C": 0.02})
    assert model.params["A"] == pytest.approx(np.exp(0.02) / 0.9 - 1)


@md.continuous(
    variables={"Y": 1.0, "G": 1.0, "debt": 1.0, "share": 1.0},
    exogenous={"A": 1.0, "N": 0.2},
    params={"a": 0.02, "n": 0.02, "fixed": 0.0},
    growth={"Y": 0.0, "G": 0.0, "debt": 0.0, "A": lambda p: p.a, "N": lambda p: p.n},
)
def budget(y, x, p):
    return {
        "output": md.Dln(y.Y) - jnp.log(x.A / y.Y),
        "spending": y.G - x.N - p.fixed * jnp.sqrt(1 + x.A),
        "debt": md.D(y.debt) - (y.G - 0.1 * y.Y - 0.05 * y.debt),
        "share": y.share - jnp.maximum(y.debt / y.Y, 0.0),
    }


def test_terms_that_vanish_forbid_nothing():
    steady = md.steady_state(budget)
    assert steady["debt"] == pytest.approx((0.2 - 0.1 * np.exp(-0.02)) / 0.07)
    assert steady.growth["share"] == 0


def test_a_conflict_names_the_equations():
    with pytest.raises(md.SolveError, match="no balanced growth path") as caught:
        md.steady_state(budget.with_params(n=0.021))
    assert all(f"'{name}'" in str(caught.value) for name in ("output", "spending", "debt"))
    with pytest.raises(md.SolveError, match="terms of equation 'spending' grow apart"):
        md.steady_state(budget.with_params(fixed=0.01))
    failed = md.steady_state(budget.with_params(n=0.021), throw=False)
    assert failed.status == md.Status.NO_BALANCED_GROWTH
    assert np.isnan([failed["Y"], failed.growth["Y"]]).all()
    assert np.isfinite(failed.last_iterate.growth["Y"])


def test_a_trend_that_was_not_declared_is_named():
    @md.discrete(
        variables={"Y": 1.0, "C": 0.5, "share": 0.5},
        exogenous={"A": 1.0},
        growth={"Y": 0.0, "A": 0.02},
    )
    def model(y, x, p):
        return [y.Y - x.A, y.C - 0.5 * y.Y, y.share - y.C / y.Y]

    with pytest.raises(md.SolveError, match=r"seems to lack variable C\.$"):
        md.steady_state(model)


def test_only_a_trending_variable_has_a_rate_to_target():
    with pytest.raises(md.InputError, match="share is not listed"):
        md.calibrate(budget, unknowns=["a"], growth={"share": 0.01})


def test_a_forced_model_has_no_rest_point():
    @md.continuous(variables={"u": 0.0})
    def forced(y, x, p, t):
        return {"motion": md.D(y.u) + y.u - jnp.sin(2 * jnp.pi * t)}

    with pytest.raises(md.SolveError, match=r"no steady state: .*'motion'"):
        md.steady_state(forced)


def test_a_conserved_quantity_leaves_a_level_open():
    @md.continuous(variables={"a": 1.0, "b": 1.0}, params={"out": 0.2, "back": 0.1})
    def exchange(y, x, p):
        flow = p.out * y.a - p.back * y.b
        return [md.D(y.a) + flow, md.D(y.b) - flow]

    steady, linear = md.steady_state(exchange), md.linearize(exchange)
    assert (steady.undetermined, float(steady["b"])) == (("a",), pytest.approx(2.0))
    assert linear.neutral.tolist() == [True, False]
    assert "Zero roots, set aside: 1" in md.check(exchange).summary()
    assert md.check(exchange).verdict == "unique"
