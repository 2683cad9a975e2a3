import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from typer.testing import CliRunner

import macrodiff as md
from macrodiff import estimation as est
from macrodiff.cli import app
from macrodiff.estimation import Prior

DATA = np.array([1.0, 3, 2, 0, 4])
SHAPES = ["beta", "gamma", "normal", "inv_gamma", "inv_gamma2", "weibull"]


def noise(params, data):
    return jax.scipy.stats.norm.logpdf(data, params["mean"].sum() + params["shift"])


LOGLIK = est.Likelihood(noise, DATA, {"mean": jnp.zeros(2), "shift": 0.0})


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=5)
@given(st.floats(0.3, 0.7), st.floats(0.03, 0.1), st.floats(-1, 0.1))
def test_a_prior_has_the_moments_that_it_is_given(shape, mean, std, lower):
    prior = Prior(shape, mean, std, lower=None if shape == "normal" else lower, truncation=1e-15)
    grid = np.linspace(*prior.bounds, 20_001)
    density = np.exp(prior.logpdf(grid))
    found = [integrate.simpson(density * (grid - mean) ** power, x=grid) for power in range(3)]
    np.testing.assert_allclose(found, [1, 0, std**2], atol=1e-6)


def test_limiting_cases_and_the_ends():
    assert Prior("uniform", lower=1, upper=3).logpdf([0, 1, 3]).tolist() == pytest.approx(
        [-np.inf, -np.log(2), -np.log(2)]
    )
    assert Prior("uniform", 2, 3**-0.5).bounds == pytest.approx((1, 3))
    assert Prior("inv_gamma2", 2, np.inf).logpdf(1) == pytest.approx(
        stats.invgamma(2, 0, 2).logpdf(1)
    )
    vague = stats.invweibull(2, scale=1 / np.sqrt(np.pi))  # Its mean is 1.
    assert Prior("inv_gamma", 1, np.inf).logpdf(2) == pytest.approx(vague.logpdf(2))
    assert Prior("gamma", 2, 1, truncation=0.05).bounds == pytest.approx(
        stats.gamma(4, scale=0.5).interval(0.9)
    )
    assert Prior("beta", 0.5, 0.2).logpdf([-1, 0, 1, 2]).tolist() == [-np.inf] * 4


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Prior("betta", 0.5, 0.1), "Did you mean 'beta'"),
        (lambda: Prior("beta", 0.5, 0.6), r"must be in \(0, 0.5\)"),
        (lambda: Prior("gamma", -1, 1), "mean, -1"),
        (lambda: Prior("normal", 0, np.inf), "standard deviation"),
        (lambda: Prior("normal", "0", 1), "one known number"),
        (lambda: Prior("weibull", 1), "needs a mean"),
        (lambda: Prior("uniform", 1, 1, lower=0), "or else lower and upper"),
        (lambda: Prior("inv_gamma", 1, 1e-9), "fix it"),
        (lambda: est.maximize(LOGLIK, priors={"shift": (0, 1)}), "must be a Prior"),
        (lambda: est.maximize(LOGLIK, priors={"shif": Prior("normal", 0, 1)}), "'shift'"),
        (lambda: est.maximize(LOGLIK, priors={}, covariance="opg"), "hessian"),
        (lambda: est.estimate(md.load("growth"), {"C": DATA}, priors=True), "has no priors"),
    ],
)
def test_bad_priors(make, message):
    with pytest.raises(md.InputError, match=message):
        make()


def test_laplaces_method_is_exact_for_a_normal_model():
    priors = {"mean": Prior("normal", 1, 2), "shift": Prior("gamma", 1, 1)}
    fit = est.maximize(LOGLIK, priors=priors, fixed={"shift": 0.5})
    mode = 1 + 4 * (DATA.sum() - 5 * 2.5) / 41
    np.testing.assert_allclose(fit.params["mean"], mode)
    assert fit.loglik == pytest.approx(stats.norm(2 * mode + 0.5).logpdf(DATA).sum())
    assert fit.log_posterior - fit.loglik == pytest.approx(2 * stats.norm(1, 2).logpdf(mode))
    exact = stats.multivariate_normal(np.full(5, 2.5), np.eye(5) + 8).logpdf(DATA)
    assert json.loads(fit.to_json())["log_marginal_density"] == pytest.approx(exact)
    assert fit.to_pandas().prior_std["mean[1]"] == 2
    assert "posterior mode" in fit.summary() and "Prior mean" in fit.to_latex()
    with pytest.raises(md.InputError, match="log_marginal_density"):
        fit.lr_test(fit)


@pytest.mark.slow
def test_a_transform_moves_neither_the_mode_nor_the_marginal_density():
    options = {"priors": {"shift": Prior("gamma", 2, 1)}, "fixed": "mean"}
    plain = est.maximize(LOGLIK, **options)
    logged = est.maximize(LOGLIK, transforms={"shift": "log"}, **options)
    assert plain.params["shift"] == pytest.approx(np.roots([5, -8, -3]).max())
    assert logged.log_marginal_density == pytest.approx(float(plain.log_marginal_density))
    flat = est.maximize(LOGLIK, priors=options["priors"], fixed="mean[0]")
    assert np.isnan(flat.log_marginal_density)


@pytest.mark.slow
def test_the_command_uses_a_files_priors_only_when_asked(tmp_path):
    (tmp_path / "data.csv").write_text("\n".join(map(str, ["y", *DATA])))
    (tmp_path / "file.mod").write_text("""
        var y; varexo e; parameters mean; model(linear); y = mean + e; end; varobs y;
        steady_state_model; y = mean; end; shocks; var e = 1; end;
        estimated_params; mean, normal_pdf, 0, 2; end;""")

    def estimate(*options):
        arguments = ["estimate", tmp_path / "file.mod", "--data", tmp_path / "data.csv", "--json"]
        result = CliRunner().invoke(app, [*map(str, arguments), *options], catch_exceptions=False)
        return json.loads(result.stdout)

    plain, posterior = estimate(), estimate("--posterior")
    assert plain["params"]["mean"] == pytest.approx(2) and "priors are not used" in plain["note"]
    assert (
        posterior["params"]["mean"] == pytest.approx(10 / 5.25)
        and "priors" not in posterior["note"]
    )
    assert estimate("--prior", "mean=normal:8:1")["params"]["mean"] == pytest.approx(3)
