import jax
import numpy as np
import pytest

import macrodiff as md


@md.discrete(
    variables=dict.fromkeys(["slow", "both", "walk", "change", "still"], 0.0),
    shocks={"e": lambda p: p.sigma, "u": 0.5, "silent": 0.0},
    params={"rho": 0.8, "sigma": 0.3, "link": 0.0},
    correlations={("u", "e"): lambda p: p.link},
)
def processes(y, x, p):
    return [
        y.slow - p.rho * y[-1].slow - x.e,
        y.both - y.slow - x.u,
        y.walk - y[-1].walk - y.slow,
        y.change - (y.walk - y[-1].walk),
        y.still - 3 - x.silent,
    ]


def test_moments_of_known_processes():
    found, variance = md.moments(processes, lags=3), 0.09 / 0.36
    assert found.mean["still"] == 3
    assert found.std["slow"] == pytest.approx(0.5)
    assert found.covariance["both", "both"] == pytest.approx(variance + 0.25)
    assert found.correlation["both", "slow"] == pytest.approx(np.sqrt(0.5))
    np.testing.assert_allclose(found.autocorrelation["slow"], [0.8, 0.64, 0.512])
    assert found.autocorrelation["both", 2] == pytest.approx(0.32)
    assert found.to_pandas().loc["still", "std"] == 0


def test_only_what_a_unit_root_drives_has_no_variance():
    found = md.moments(processes, lags=3)
    assert np.isnan(found.std["walk"])
    assert found.std["change"] == pytest.approx(0.5)


def test_moments_are_differentiable():
    slope = jax.grad(lambda rho: md.moments(processes.with_params(rho=rho), lags=3).std["change"])
    assert slope(0.8) == pytest.approx(0.3 * 0.8 / 0.36**1.5, rel=1e-7)


def test_variance_decomposition():
    assert md.variance_decomposition(processes)["both", "e"] == pytest.approx(0.5)
    ahead = md.variance_decomposition(processes, horizon=2)
    assert ahead["both", "e"] == pytest.approx(0.09 * 1.64 / (0.09 * 1.64 + 0.25))
    np.testing.assert_allclose(ahead["walk"], [1, 0, 0], atol=1e-14)


def test_impulses_are_orthogonalised_unless_a_size_is_given():
    linked = processes.with_params(link=0.6)
    np.testing.assert_allclose(md.irf(linked, "e", 2)["both"], [0.3 + 0.6 * 0.5, 0.24])
    np.testing.assert_allclose(md.irf(linked, "u", 2)["both"], [0.8 * 0.5, 0], atol=1e-14)
    np.testing.assert_allclose(md.irf(linked, "e", 2, size=2)["both"], [2, 1.6])
    np.testing.assert_allclose(md.irf(linked, "silent", 2)["still"], [1, 0])


def test_an_impossible_covariance_is_refused():
    with pytest.raises(md.ModelError, match="e, u is not positive semi-definite"):
        md.moments(processes.with_params(link=1.5))
