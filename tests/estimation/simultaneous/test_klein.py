"""Klein's Model I. The expected figures are gretl's; tests/external recomputes them."""

from importlib.resources import files

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macrodiff as md
from benchmarks.replication.published import KLEIN_BY_GRETL as GRETL
from macrodiff import estimation as est
from macrodiff.linear.shocks import shock_covariance

KLEIN = md.load("klein")
DATA = md.read_data(files("macrodiff.models") / "klein.csv")


def vector(params):
    return np.array([*params.values()], float)


@pytest.fixture(scope="module")
def fit():
    return est.estimate(KLEIN, DATA)


def by_hand(theta, data=DATA):
    """The residuals, the log-likelihood, and the reduced form's errors in C, I and Wp."""
    now, last = data.iloc[2:].reset_index(), data.iloc[1:-1].reset_index()
    a, b, c = theta.reshape(3, 4)
    residuals = np.column_stack(
        [
            now.C - (a[0] + a[1] * now.P + a[2] * last.P + a[3] * (now.Wp + now.Wg)),
            now.I - (b[0] + b[1] * now.P + b[2] * last.P + b[3] * last.K),
            now.Wp - (c[0] + c[1] * now.X + c[2] * last.X + c[3] * np.arange(-10, 11)),
        ]
    )
    jacobian = np.eye(3) - [[a[1], a[1], a[3] - a[1]], [b[1], b[1], -b[1]], [c[1], c[1], 0]]
    errors = residuals @ np.linalg.inv(jacobian).T
    loglik = -21 / 2 * (3 * np.log(2 * np.pi * np.e) + np.linalg.slogdet(errors.T @ errors / 21)[1])
    return residuals, loglik, errors


@pytest.mark.parametrize("start", [None, "model"])
def test_fiml_equals_gretl_even_from_zeros(start):
    zeros = KLEIN.with_params(dict.fromkeys(KLEIN.params, 0.0))
    fit = est.estimate(zeros, DATA, start=start, covariance="information")
    assert fit.loglik == pytest.approx(-83.3238, abs=5e-5)
    np.testing.assert_allclose([vector(fit.params), vector(fit.stderr)], GRETL["fiml"], 0, 1e-4)


@pytest.mark.parametrize("method", ["ols", "2sls", "3sls"])
def test_least_squares_equals_gretl(method):
    fit = est.estimate(KLEIN.with_params(a0=0, b1=1, c2=1), DATA, method=method)
    np.testing.assert_allclose([vector(fit.params), vector(fit.stderr)], GRETL[method], 0, 1e-6)
    assert fit.loglik == pytest.approx(by_hand(vector(fit.params))[1])


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_value_and_gradient_equal_a_calculation_by_hand(fit, seed):
    random = np.random.default_rng(seed)
    theta = vector(KLEIN.params) * random.uniform(0.8, 1.2, 12)
    value, gradient = value_and_gradient(
        dict(zip(KLEIN.params, theta, strict=True)), fit.likelihood
    )
    steps = 1e-6 * np.eye(12)
    differences = [(by_hand(theta + h)[1] - by_hand(theta - h)[1]) / 2e-6 for h in steps]
    assert value == pytest.approx(by_hand(theta)[1], abs=1e-9)
    np.testing.assert_allclose(vector(gradient), differences, rtol=1e-5, atol=1e-5)


value_and_gradient = jax.jit(jax.value_and_grad(lambda params, loglik: loglik(params)))


def test_it_lowers_for_cuda_with_no_callback(fit):
    traced = value_and_gradient.trace(fit.params, fit.likelihood)
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_the_hessian_equals_second_differences(fit):
    # In the units of the covariance's factor, the Hessian must be minus the identity.
    theta, factor = vector(fit.params), 1e-3 * np.linalg.cholesky(fit.covariance.values)
    for step in [*factor.T, factor.sum(axis=1) / np.sqrt(12)]:
        second = by_hand(theta + step)[1] + by_hand(theta - step)[1] - 2 * by_hand(theta)[1]
        assert second / 1e-6 == pytest.approx(-1, abs=1e-3)


def test_forecasts_and_the_system_r2(fit):
    _, _, errors = by_hand(vector(fit.params))
    fitted = DATA[["C", "I", "Wp"]].to_numpy()[2:] - errors
    np.testing.assert_allclose(fit.predictions()[["C", "I", "Wp"]], fitted, atol=1e-8)
    centred = fitted - fitted.mean(axis=0)
    explained = np.trace(centred.T @ centred @ np.linalg.inv(errors.T @ errors / 21))
    assert fit.r2 == pytest.approx(explained / (explained + 21 * 3))

    # A dynamic forecast is a path on which no equation has a residual.
    path = DATA.copy()
    path.update(fit.predictions(dynamic=True))
    assert abs(by_hand(vector(fit.params), path)[0]).max() < 1e-8
    table = fit.forecast_errors()
    assert table["C", "static_rmse"] == pytest.approx(np.sqrt((errors[:, 0] ** 2).mean()))
    assert table["K", "dynamic_mean"] == pytest.approx((DATA.K - path.K).iloc[2:].mean())
    assert [axes.get_title() for axes in fit.plot(["C", "K"]).axes] == ["C", "K"]


def test_residual_diagnostics_equal_statsmodels(fit):
    from statsmodels.stats.diagnostic import acorr_ljungbox
    from statsmodels.stats.stattools import durbin_watson, jarque_bera

    residuals = by_hand(vector(fit.params))[0][:, 1]
    box = acorr_ljungbox(residuals, [4]).iloc[0]
    expected = [durbin_watson(residuals), *box, *jarque_bera(residuals)[:2]]
    np.testing.assert_allclose(fit.diagnostics(lags=4)["e_I"][2:], expected)


def test_the_fitted_model_has_the_estimated_shocks(fit):
    residuals = by_hand(vector(fit.params))[0]
    np.testing.assert_allclose(shock_covariance(fit.model)[:3, :3], residuals.T @ residuals / 21)
    assert fit.model.params["b2"] == fit.params["b2"]


def test_variables_that_identities_define_may_be_left_out(fit):
    loglik = est.likelihood(KLEIN, DATA.drop(columns=["P", "I"]))
    assert loglik(fit.params) == pytest.approx(fit.loglik)
    with pytest.raises(md.InputError, match="lack variable K, which no identity gives"):
        est.likelihood(KLEIN, DATA.drop(columns="K"))
    with pytest.raises(md.InputError, match="no series G"):
        est.likelihood(KLEIN, DATA.drop(columns="G"))


def changed(name, year, value):
    data = DATA.copy()
    data.loc[str(year), name] = value
    return data


def test_faults_in_the_data_are_named():
    with pytest.raises(md.InputError, match=r"equation 'output' in 1 of 21 periods, most in 1930"):
        est.likelihood(KLEIN, changed("G", 1930, 6.2))
    with pytest.warns(md.MacrodiffWarning, match="break the identity of equation 'output'"):
        est.likelihood(KLEIN, changed("G", 1930, 5.21))
    with pytest.raises(md.InputError, match="C has no value for 1930"):
        est.likelihood(KLEIN, changed("C", 1930, np.nan))
    with pytest.raises(md.InputError, match=r"too few observations\. The sample has 3"):
        est.likelihood(KLEIN, DATA, sample=(1939, 1941))


def test_the_sample_takes_its_lags_from_earlier_rows():
    assert str(est.likelihood(KLEIN, DATA, sample=(1925, None)).dates[0]) == "1925"
    with pytest.warns(md.MacrodiffWarning, match=r"1921 to 1940: 1920 lacks X\(-1\), P\(-1\)"):
        assert est.likelihood(KLEIN, DATA, sample=(1920, 1940)).observations == 20


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "liml"}, "Unknown method"),
        ({"flows": ["C"]}, "fiml has no option 'flows'"),
        ({"params": ["a9"]}, "Unknown parameter 'a9'"),
        ({"start": "4sls"}, "Unknown start"),
        ({"method": "2sls", "instruments": ["C"]}, "Unknown predetermined series"),
        ({"method": "2sls", "sample": (1935, 1941)}, "too few observations, 7, for"),
        ({"method": "3sls", "covariance": "opg"}, "least-squares covariance"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(md.InputError, match=message):
        est.estimate(KLEIN, DATA, **options)


def test_tests_across_samples_or_methods_are_refused(fit):
    with pytest.raises(md.InputError, match="maximises no likelihood"):
        fit.lr_test(est.estimate(KLEIN, DATA, method="ols"))
    with pytest.raises(md.InputError, match="different data"):
        fit.lr_test(est.estimate(KLEIN, 2 * DATA))
