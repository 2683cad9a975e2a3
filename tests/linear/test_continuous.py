import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import macrodiff as md
from tests.growth.economies import optimal, solow


@md.continuous(
    variables={"u": 0.0, "z": 0.0, "total": 0.0, "white": 0.0},
    shocks={"e": 0.5, "f": 0.2},
    params={"friction": 0.4, "stiffness": 2.0, "speed": 0.7},
)
def spring(y, x, p):
    return {
        "motion": md.D(y.u, 2) + p.friction * md.D(y.u) + p.stiffness * y.u - x.e,
        "lag": md.D(y.z) - p.speed * (y.u - y.z) - x.f,
        "total": y.total - y.u - y.z,
        "white": y.white - y.z - x.f,
    }


A = np.array([[0, 1, 0], [-2, -0.4, 0], [0.7, 0, -0.7]])
B = np.array([[0, 0], [0.5, 0], [0, 0.2]])
TOTAL = np.array([1, 0, 1])


def overshooting(jumps):
    @md.continuous(
        variables={"price": 0.0, "rate": 0.0}, shocks={"e": 1.0}, params={"a": 0.5}, jumps=jumps
    )
    def model(y, x, p):
        return [md.D(y.price) - p.a * (y.rate - y.price) - x.e, md.D(y.rate) - y.price]

    return model


def test_the_matrices():
    linear = md.linearize(spring)
    assert linear.states == ("u", "D(u)", "z")
    np.testing.assert_allclose(linear.matrix, A)
    np.testing.assert_allclose(linear.impact, B / [0.5, 0.2])
    assert [linear.jacobians[order][0, 0] for order in range(3)] == pytest.approx([2, 0.4, 1])


def test_trending_variables_are_in_logs():
    linear = md.linearize(solow)
    np.testing.assert_allclose(linear.matrix, [[-0.7 * 0.08]])
    np.testing.assert_allclose(linear.impact, [[1, 0.7 * 0.08]])


@settings(max_examples=15)
@given(st.floats(0.05, 1.5), st.floats(1.0, 9.0))
def test_periods_and_derivatives_equal_the_closed_form(friction, stiffness):
    linear = md.linearize(spring.with_params(friction=friction, stiffness=stiffness))
    frequency, at = np.sqrt(stiffness - friction**2 / 4), linear.roots.imag.argmax()
    assert linear.damping_period[at] == pytest.approx(2 / friction)
    assert linear.cycle_period[at] == pytest.approx(2 * np.pi / frequency)
    slopes = [-0.5 - 0.25j * friction / frequency, 0.5j / frequency, 0]
    np.testing.assert_allclose(linear.sensitivity().values[:, at], slopes, atol=1e-10)


def test_a_repeated_root_has_a_derivative_only_if_it_stays_together():
    @md.continuous(variables={"a": 0.0, "b": 0.0}, params={"both": 1.0, "one": 0.0, "link": 0.0})
    def twins(y, x, p):
        return [md.D(y.a) + (p.both + p.one) * y.a, md.D(y.b) + p.both * y.b - p.link * y.a]

    table = md.linearize(twins).sensitivity()
    np.testing.assert_allclose(table["both"], [-1, -1])
    assert np.isnan(table["one"]).all()
    assert np.isnan(md.linearize(twins.with_params(link=1.0)).sensitivity()["one"]).all()


def test_a_given_point_and_its_rates():
    point = {"K": 2.0, "Y": 1.0, "L": 2.0}
    linear = md.linearize(solow, at=point, growth={"K": 0.1})
    np.testing.assert_allclose(linear.matrix, [[0.2 * 0.3 - 0.05 - 0.1]])
    with pytest.raises(md.InputError, match="lacks Y"):
        md.linearize(solow, at={"K": 2.0})
    with pytest.raises(md.UnknownNameError, match="Did you mean 'K'"):
        md.linearize(solow, at={"k": 2.0})
    with pytest.raises(md.SolveError, match="derivative of equation 'output' is NaN"):
        md.linearize(solow, at=point | {"K": -1.0})
    assert np.isnan(md.linearize(solow, at=point | {"K": -1.0}, throw=False).roots).all()


def test_a_steady_state_brings_its_series_and_rates():
    steady = md.steady_state(solow, exogenous={"L": 3.0})
    np.testing.assert_allclose(md.linearize(solow, at=steady, time=5).matrix, [[-0.7 * 0.08]])


def test_discrete_models():
    linear = md.linearize(optimal)
    np.testing.assert_allclose(linear.roots, [0.3, 1 / 0.285])
    assert linear.damping_period[0] == pytest.approx(-1 / np.log(0.3))
    np.testing.assert_allclose(linear.sensitivity("alpha")["alpha"], [1, -1 / 0.285 / 0.3])
    with pytest.raises(md.InputError, match="first_order"):
        _ = linear.matrix


def test_roots_under_jit_vmap_and_grad():
    def leading(friction):
        model = spring.with_params(friction=friction)
        return md.linearize(model, at=dict.fromkeys(spring.variables, 0.0)).roots.real.max()

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(leading)))(jnp.array([0.2, 2.0]))
    np.testing.assert_allclose([values, slopes], [[-0.1, -0.7], [-0.5, 0]], atol=1e-12)


def test_responses_and_the_sampled_solution():
    exact = [TOTAL @ scipy.linalg.expm(A * t) @ B[:, 0] for t in range(1, 7)]
    np.testing.assert_allclose(md.irf(spring, "e", 6)["total"], exact, atol=1e-12)
    solution = md.first_order(spring)
    assert solution.states == ("u(-1)", "D(u)(-1)", "z(-1)")
    np.testing.assert_allclose(solution.transition[2], TOTAL @ scipy.linalg.expm(A), atol=1e-12)


def test_a_shock_may_enter_through_its_derivative():
    @md.continuous(variables={"u": 0.0}, shocks={"e": 1.0})
    def model(y, x, p):
        return md.D(y.u) + 0.5 * y.u - md.D(x.e)

    np.testing.assert_allclose(md.irf(model, "e", 3)["u"], -0.5 * np.exp(-0.5 * np.arange(1, 4)))


def test_moments_equal_scipys():
    found, covariance = md.moments(spring), scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T)
    variance = TOTAL @ covariance @ TOTAL
    assert found.std["total"] == pytest.approx(np.sqrt(variance))
    lagged = TOTAL @ scipy.linalg.expm(2 * A) @ covariance @ TOTAL
    assert found.autocorrelation["total", 2] == pytest.approx(lagged / variance)
    assert np.isnan([found.std["white"], found.covariance["u", "white"]]).all()


@pytest.mark.parametrize("horizon", [3, None])
def test_variance_shares_equal_the_integrals(horizon):
    def squares(t):
        return (TOTAL @ scipy.linalg.expm(A * t) @ B) ** 2

    parts = scipy.integrate.quad_vec(squares, 0, horizon or 150)[0]
    shares = md.variance_decomposition(spring, horizon=horizon)["total"]
    np.testing.assert_allclose(shares, parts / parts.sum(), rtol=1e-7)


def test_a_jump_variable_stays_on_the_saddle_path():
    model = overshooting(["rate"])
    found, response = md.check(model), md.irf(model, "e", 3)
    assert (found.verdict, found.unstable, found.forward_looking) == ("unique", 1, 1)
    np.testing.assert_allclose(found.roots, [0.5, -1])
    np.testing.assert_allclose(response["price"], np.exp(-np.arange(1.0, 4)))
    np.testing.assert_allclose(response["rate"], -response["price"])


@pytest.mark.parametrize(
    ("jumps", "verdict"), [([], "unstable"), (["price", "rate"], "indeterminate")]
)
def test_the_wrong_number_of_jumps(jumps, verdict):
    model = overshooting(jumps)
    assert md.check(model).verdict == verdict
    with pytest.raises(md.SolveError, match=f"verdict: {verdict}"):
        md.moments(model)
    assert md.first_order(model, throw=False).status == md.Status[verdict.upper()]


def test_a_jump_that_cannot_offset_the_unstable_root():
    @md.continuous(variables={"a": 0.0, "b": 0.0}, jumps=["b"])
    def model(y, x, p):
        return [md.D(y.a) - y.a, md.D(y.b) + y.b - y.a]

    assert "rank condition fails" in md.check(model).summary()


def test_the_chart_and_the_table():
    linear = md.linearize(spring)
    (points,) = (line for line in linear.plot().axes[0].lines if line.get_label() == "stable")
    np.testing.assert_allclose(points.get_xdata(), linear.to_pandas()["real"])
