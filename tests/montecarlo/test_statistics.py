import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import macrodiff as md
from macrodiff.montecarlo.sampling import SAMPLINGS, Sampler
from tests.montecarlo.models import asset


def linear(draws=2000, **options):
    options = {"variables": ["a", "price", "e", "u"], "method": "first_order"} | options
    return md.stochastic(asset, draws, 20, burn_in=20, **options)


@pytest.mark.parametrize("method", ["auto", "first_order"])
def test_simulated_moments_agree_with_the_exact_ones(method):
    result, exact = linear(method=method), md.moments(asset)
    np.testing.assert_allclose(result["price"], result["a"] / 0.55 + result["u"], atol=1e-7)
    moments = result.moments()
    for name in asset.variables:
        wanted = {"mean": 0, "std": exact.std[name], "skewness": 0, "kurtosis": 3}
        wanted["autocorrelation"] = exact.autocorrelation[name, 1]
        for moment, value in wanted.items():
            error = moments[name, f"{moment}_error"]
            assert abs(moments[name, moment] - value) < 3.5 * error < 0.15
    np.testing.assert_allclose(result.covariance().values[:2, :2], exact.covariance.values, 0.03)


def test_statistics_equal_numpy_s():
    result = linear()
    price = np.asarray(result["price"])
    np.testing.assert_allclose(result.mean("price").value, price.mean(axis=0), atol=1e-14)
    np.testing.assert_allclose(result.std("price").value, price.std(axis=0, ddof=1))
    np.testing.assert_allclose(result.quantile("price", 0.1).value, np.quantile(price, 0.1, axis=0))
    assert float(result.moments()["price", "kurtosis"]) == pytest.approx(
        stats.kurtosis(price.ravel(), fisher=False)
    )
    assert result.to_xarray().dims == ("draw", "period", "variable")
    assert len(result.plot(["price", "a"]).axes) == 2


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_the_errors_measure_the_true_errors(sampling):
    result = linear(4096, sampling=sampling)
    below = result.probability(lambda y: y.e < 0.1)
    for found, truth in ((result.std("e"), 0.1), (below, stats.norm.cdf(1))):
        assert 0.55 < np.sqrt(np.mean(((found.value - truth) / found.error) ** 2)) < 1.6
    found = result.quantile("e", stats.norm.cdf(1))
    ratio = np.sqrt(np.mean(((found.value - 0.1) / found.error) ** 2))
    assert (0.55 if sampling == "random" else 0) < ratio < 1.6


def test_antithetic_and_sobol_draws_cut_the_error():
    plain, paired, even = (linear(4096, sampling=name).mean("price") for name in SAMPLINGS)
    assert abs(paired.value).max() < 1e-14
    assert abs(even.value).mean() < abs(plain.value).mean() / 4


def test_student_t_has_the_model_s_variance_and_its_own_tails():
    shocks = np.asarray(linear(shocks=md.StudentT(5))["e"]).ravel()
    assert stats.kstest(shocks, stats.t(5, scale=0.1 * np.sqrt(3 / 5)).cdf).pvalue > 0.01
    assert stats.kstest(shocks, stats.norm(scale=0.1).cdf).pvalue < 1e-6


def test_a_covariance_is_matched_by_name_and_may_be_singular():
    covariance = pd.DataFrame([[4.0, -2.0], [-2.0, 1.0]], ["u", "e"], ["u", "e"])
    result = linear(shocks=md.Gaussian(covariance=covariance))
    np.testing.assert_allclose(result["u"], -2 * result["e"], atol=1e-12)
    assert np.std(result["e"]) == pytest.approx(1, rel=0.02)


def test_a_block_bootstrap_draws_consecutive_whole_rows():
    residuals = pd.DataFrame({"u": -np.arange(7.0), "e": np.arange(7.0)})
    result = linear(shocks=md.Bootstrap(residuals, block=4))
    rows = np.asarray(result["e"]) + 3
    np.testing.assert_allclose(result["u"], -result["e"])
    assert (np.diff(rows.reshape(-1, 4)) % 7 == 1).all()
    assert stats.chisquare(np.bincount(rows[:, ::4].astype(int).ravel())).pvalue > 0.01


def test_parameters_with_no_saddle_path_fail_only_their_own_draws():
    with pytest.warns(md.MacrodiffWarning, match="1 of 3 draws failed .1 UNSTABLE"):
        result = linear(3, params={"rho": [0.2, 1.05, 0.7]})
    slopes = 1 / (1 - 0.9 * np.array([[0.2], [np.nan], [0.7]]))
    np.testing.assert_allclose(result["price"], slopes * result["a"] + result["u"], atol=1e-12)


@settings(max_examples=12)
@given(st.sampled_from(SAMPLINGS), st.integers(0, 2**63 - 1), st.integers(1, 5), st.integers(1, 9))
def test_uniform_numbers_do_not_depend_on_how_a_run_is_cut(sampling, seed, cut, count):
    sampler = Sampler(seed, sampling)
    late = sampler.uniforms(range(cut, 6), count)
    whole = sampler.uniforms(range(6), count + 3)
    np.testing.assert_array_equal(late, whole[cut:, :count])
    assert ((whole > 0) & (whole < 1)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shocks": md.Gaussian(covariance=[[1, 2], [2, 1]])}, "e, u is not positive semi-def"),
        ({"shocks": md.Gaussian(covariance=[[1, 0.5], [0, 1]])}, "not symmetric in e, u"),
        ({"shocks": md.Gaussian(covariance=np.eye(3))}, "a row and a column for each of e, u"),
        ({"shocks": md.Gaussian({"E": 1})}, "Unknown exogenous series 'E'. Did you mean 'e'"),
        ({"shocks": md.Gaussian({"e": -1})}, "standard deviation of e is negative"),
        ({"shocks": md.Gaussian({"e": 0})}, "no shock with a standard deviation"),
        ({"shocks": md.StudentT(2)}, "dof must be a fixed number above 2"),
        ({"shocks": md.Bootstrap({"e": [1, 2], "u": [1, 2, 3]})}, r"residuals\['u'\] has shape"),
        ({"shocks": md.Bootstrap({"e": [1, np.nan]})}, "must be finite"),
        ({"shocks": md.Bootstrap({"e": [1, 2]}, block=3)}, "block must be from 1 to 2"),
        ({"shocks": {"e": 0.1}}, "To change a standard deviation"),
        ({"shocks": {"e": {1: 0.1}}}, "an array by period"),
        ({"shocks": {"e": np.zeros((3, 5))}, "draws": 4}, "holds 3 draws, but the run has 4"),
        ({"shocks": {"e": np.zeros(5)}, "periods": 6}, "holds 5 periods, but the run has 6"),
        ({"params": {"rho": 0.3}}, "use with_params"),
        ({"params": {"rho": stats.norm(0, -1)}}, "must be finite"),
        ({"variables": ["prices"]}, "Did you mean 'price'"),
        ({"events": {"high": lambda y: y.a}}, "must give true or false"),
        ({"events": {"high": lambda y: y.b > 0}}, "Unknown variable 'b'"),
        ({"draws": 10**9, "periods": 1000}, "GB of memory.*keep=False"),
        ({"memory": 1000}, "its memory budget is"),
        ({"sampling": "halton"}, "Unknown sampling"),
        ({"seed": -1}, "seed must be from 0"),
    ],
)
def test_bad_input_is_refused_before_the_work(options, message, monkeypatch):
    monkeypatch.delattr("macrodiff.montecarlo.job.Job.run")
    with pytest.raises(md.InputError, match=message):
        md.stochastic(asset, **options)
