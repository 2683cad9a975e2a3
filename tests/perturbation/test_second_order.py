import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import macrodiff as md
from macrodiff.perturbation.sylvester import sylvester
from tests.economies import brock_mirman, central_difference, exact_capital


@md.discrete(
    variables={"price": 12.0, "x": 0.018},
    shocks={"e": lambda p: p.sigma},
    params={"beta": 0.95, "theta": -1.5, "rho": -0.139, "mean": 0.0179, "sigma": 0.0348},
)
def burnside(y, x, p):
    return [
        y.price - p.beta * jnp.exp(p.theta * y[+1].x) * (1 + y[+1].price),
        y.x - (1 - p.rho) * p.mean - p.rho * y[-1].x - x.e,
    ]


def exact_price(gap, variance, beta=0.95, theta=-1.5, rho=-0.139, mean=0.0179):
    """The discounted sum of expected lognormal dividends, for growth `gap` above its mean."""
    ahead = np.arange(1, 2000)
    loading = theta * (1 - rho**ahead) / (1 - rho)
    exponent = theta * mean * ahead + rho * loading * gap + variance * jnp.cumsum(loading**2) / 2
    return (beta**ahead * jnp.exp(exponent)).sum()


@md.discrete(
    variables={"a": 0.0, "square": 0.0, "sum": 0.0},
    shocks={"e": 0.5},
    params={"rho": 0.8, "decay": 0.6},
)
def squares(y, x, p):
    """The second-order solution is exact."""
    return [
        y.a - p.rho * y[-1].a - x.e,
        y.square - y.a**2 - y.a,
        y.sum - p.decay * y[-1].sum - y.a**2,
    ]


def test_burnsides_asset_price():
    found = md.second_order(burnside)
    assert (found.states, found.shocks) == (("x(-1)",), ("e",))
    curvature = jax.grad(jax.grad(exact_price))(0.0, 0.0)
    np.testing.assert_allclose(found.hessian[0], curvature * np.outer(*[[-0.139, 1]] * 2), 1e-9)
    np.testing.assert_allclose(found.risk[0], jax.grad(exact_price, 1)(0.0, 0.0) * 0.0348**2, 1e-9)
    assert found.to_pandas().loc["price", "e*e"] == pytest.approx(curvature / 2)
    assert "x(-1)*e" in found.summary()


def test_brock_and_mirmans_policy():
    found, capital = md.second_order(brock_mirman), (0.33 * 0.95) ** (1 / 0.67)
    powers = np.array([0.33 / capital, 0.9, 1])
    exact = capital * (np.outer(powers, powers) - np.diag([0.33 / capital**2, 0.9, 0]))
    np.testing.assert_allclose(found.hessian[1], exact, rtol=1e-9)
    np.testing.assert_allclose(found.risk, 0, atol=1e-15)


def test_long_leads_and_dated_shocks_obey_jensens_inequality(mod):
    model = mod("""
        var a far both news old; varexo e u;
        model;
        a = 0.8*a(-1) + e;
        far = exp(a(+3));
        both = exp(a(+3) + a(+1) + u(+2));
        news = exp(e(+2) + u(+2) + u(+1));
        old = e(-2)*a(+2);
        end;
        initval; far = 1; both = 1; news = 1; end;
        shocks; var e = 0.04; var u = 0.09; var e, u = 0.03; end;""")
    table = md.second_order(model).to_pandas()
    variances = {
        "far": 0.04 * (1 + 0.8**2 + 0.8**4),
        "both": 0.04 * (1.64**2 + 0.8**2 + 1) + 0.09 + 2 * 0.8 * 0.03,
        "news": 0.04 + 2 * 0.09 + 2 * 0.03,
        "old": 0,
    }
    for name, variance in variances.items():
        assert table.loc[name, "risk"] == pytest.approx(variance / 2, abs=1e-14)
    assert table.loc["far", "e*e"] == pytest.approx(0.8**6 / 2)
    assert table.loc["old", "e(-2)*e"] == pytest.approx(0.64)


def test_models_without_states_or_curvature(mod):
    shocks = "shocks; var e = 0.04; end;"
    static = mod(f"var y; varexo e; model; y = 0.5*y(+1) + e^2; end; {shocks}")
    assert md.second_order(static).to_pandas().loc["y"].tolist() == pytest.approx([0.04, 0, 1])
    linear = md.second_order(mod(f"var y; varexo e; model; y = 0.5*y(-1) + e; end; {shocks}"))
    assert not linear.hessian.any() and not linear.risk.any()


def test_what_has_no_second_order_solution_is_named(mod):
    steep = mod("var a y; varexo e; model; a = e; [name='root'] y = a^1.5; end;")
    with pytest.raises(md.SolveError, match="second derivative of equation 'root'"):
        md.second_order(steep)
    assert md.second_order(steep, throw=False).status == md.Status.NOT_FINITE
    with pytest.raises(md.InputError, match="discretize"):
        md.second_order(md.load("bhp"))
    with pytest.raises(md.InputError, match="order must be from 1 to 2"):
        md.irf(squares, "e", order=3)


@settings(max_examples=20)
@given(st.integers(0, 1000), st.integers(1, 4), st.integers(1, 4))
def test_the_sylvester_equation_agrees_with_its_kronecker_form(seed, rows, size):
    random = np.random.default_rng(seed)
    weights, change = (random.normal(size=(n, n)) for n in (rows, size))
    weights *= 0.97 / abs(np.linalg.eigvals(weights)).max()
    change /= abs(np.linalg.eigvals(change)).max()
    constant = random.normal(size=(rows, size, size))
    matrix = np.eye(constant.size) - np.kron(weights, np.kron(change.T, change.T))
    found = sylvester(weights, change, constant).ravel()
    np.testing.assert_allclose(matrix @ found, constant.ravel(), atol=1e-7)


def test_the_response_and_the_moments_of_squares():
    response, decay = md.irf(squares, "e", 6, size=2.0, order=2), 0.8 ** np.arange(6)
    np.testing.assert_allclose(response["square"], 4 * decay**2 + 2 * decay)
    assert response.method == "second_order"

    found, variance = md.moments(squares, order=2, lags=2), 0.25 / 0.36
    np.testing.assert_allclose(found.mean.values, [0, variance, variance / 0.4], atol=1e-12)
    # The square of a Gaussian AR(1) has the autocovariances of one with the root squared.
    times = np.arange(200)
    weights = 0.6**times

    def of_squares(lags):
        return 2 * variance**2 * 0.64 ** abs(lags)

    of_sum = [weights @ of_squares(lag + times[:, None] - times) @ weights for lag in range(3)]
    assert found.std["square"] ** 2 == pytest.approx(variance + of_squares(0))
    assert found.covariance["square", "sum"] == pytest.approx(weights @ of_squares(times))
    assert found.std["sum"] ** 2 == pytest.approx(of_sum[0])
    np.testing.assert_allclose(found.autocorrelation["sum"], np.divide(of_sum[1:], of_sum[0]))


def test_pruned_draws_have_an_error_of_the_third_order():
    errors = []
    for size in (0.02, 0.01):
        shocks = size * np.array([1, -2, 0.5, 0, 1])
        found = md.stochastic(brock_mirman, shocks={"e": shocks}, method="second_order")
        errors.append(abs(found["k"][0] - exact_capital(shocks)).max())
    assert errors[0] / errors[1] == pytest.approx(8, rel=0.02)


@pytest.mark.slow
def test_agents_expect_the_shocks_that_are_drawn():
    options = {"method": "second_order", "burn_in": 5, "sampling": "antithetic"}
    own = md.stochastic(burnside.with_params(sigma=0.06), 4000, 20, **options)
    given = md.stochastic(burnside, 4000, 20, shocks=md.Gaussian({"e": 0.06}), **options)
    np.testing.assert_allclose(given["price"], own["price"], rtol=1e-12)
    exact, found = md.moments(burnside.with_params(sigma=0.06), order=2), own.moments()
    assert abs(found["price", "mean"] - exact.mean["price"]) < 4 * found["price", "mean_error"]
    rows = md.Bootstrap({"e": [-0.06, 0.06]})
    risks = md.stochastic(burnside, 4000, 20, shocks=rows, **options).moments()
    assert risks["price", "mean"] == pytest.approx(float(exact.mean["price"]), abs=1e-3)


@pytest.mark.slow
def test_unit_roots_spoil_only_the_moments_that_they_reach(mod):
    model = mod("""
        var p inflation mixed later; varexo e;
        model;
        log(inflation) = 0.5*log(inflation(-1)) + e;
        p = p(-1)*inflation;
        mixed = (p(-1) - 1)*e;
        later = 0.5*later(-1) + mixed(-1);
        end;
        initval; p = 1; inflation = 1; end;
        shocks; var e = 0.03; end;""")
    found = md.moments(model, order=2)
    assert found.mean["inflation"] == pytest.approx(1.02)
    assert found.std["inflation"] ** 2 == pytest.approx(0.04 + 0.04**2 / 2)
    assert np.isnan([[found.mean[x], found.std[x]] for x in ("p", "mixed", "later")]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "measure",
    [
        lambda model: md.second_order(model).risk[0],
        lambda model: md.moments(model, order=2, hp_filter=100).std["price"],
        lambda model: md.irf(model, "e", 3, order=2)["price"].sum(),
        lambda model: md.stochastic(model, 2, 3, method="second_order")["price"].sum(),
    ],
)
def test_derivatives_in_the_parameters(measure):
    def result(rho):
        model = burnside.with_params(rho=rho, sigma=0.03 + 0.01 * rho)
        return measure(model)

    assert jax.grad(result)(0.5) == pytest.approx(central_difference(result, 0.5, 1e-6), rel=1e-6)


@pytest.mark.slow
def test_a_growing_model_with_arrays_is_detrended():
    @md.discrete(
        variables={"output": jnp.ones(2)},
        shocks={"e": jnp.array([0.1, 0.2])},
        exogenous={"trend": 1.0},
        growth={"trend": 0.02, "output": 0.02},
    )
    def growing(y, x, p):
        return y.output - x.trend * jnp.exp(x.e + x[+2].e)

    np.testing.assert_allclose(md.moments(growing, order=2).mean["output"], [1.01, 1.04])
    draws = md.stochastic(growing, shocks={"e": np.zeros((3, 2))}, method="second_order")
    np.testing.assert_allclose(draws["output"][0, 2], np.exp(0.06) * np.array([1.005, 1.02]))


@pytest.mark.slow
def test_opaque_code_under_vmap():
    @md.discrete(variables={"v": 0.0}, shocks={"e": 0.2}, params={"level": 2.0})
    def opaque(y, x, p):
        return y.v - jax.scipy.special.gammaln(p.level + x[+2].e)

    levels = np.array([2.0, 3.0])
    found = jax.vmap(lambda level: md.second_order(opaque.with_params(level=level)))(levels)
    np.testing.assert_allclose(found.risk[:, 0], 0.02 * special.polygamma(1, levels))
