import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, signal, stats

import macrodiff as md
from macrodiff import estimation as est
from tests.estimation.sampled.processes import ornstein

RANDOM = np.random.default_rng(1)
DATA = dict(zip("YKG", np.exp(0.1 * RANDOM.normal(size=(3, 14))), strict=True))
H = 0.5


@md.continuous(
    variables={"Y": 1.0, "K": 1.0, "demand": 1.0},
    exogenous={"G": 1.0},
    shocks={"e": 0.1},
    params={"speed": 0.8, "power": 0.4, "wear": 0.3},
)
def economy(y, x, p):
    return {
        "output": md.Dln(y.Y) - p.speed * jnp.log(y.demand / y.Y) - x.e,
        "capital": md.D(y.K) - p.wear * (y.Y - y.K),
        "demand": y.demand - y.K**p.power * x.G,
    }


def growth(Y, K, G):
    return 0.8 * Y * np.log(K**0.4 * G / Y)


def concentrated(residuals):
    return stats.norm(0, np.sqrt(np.mean(residuals**2))).logpdf(residuals).sum()


def test_the_trapezoid_takes_an_identity_into_its_jacobian():
    Y, K, G = DATA.values()

    def residuals(change):
        """Capital moves with output as its identity says."""
        now = Y[1:] + change, K[1:] + change * 0.3 * H / (2 + 0.3 * H), G[1:]
        return (now[0] - Y[:-1] - H * (growth(*now) + growth(Y, K, G)[:-1]) / 2) / Y[:-1]

    slopes = (residuals(1e-6) - residuals(-1e-6)) / 2e-6
    loglik = est.likelihood(economy, DATA, method="trapezoid", interval=H)
    assert list(loglik.start) == ["speed", "power"]
    assert loglik() == pytest.approx(concentrated(residuals(0)) + np.log(slopes).sum(), abs=1e-7)
    with pytest.raises(md.InputError, match="cannot estimate wear"):
        est.likelihood(economy, DATA, method="trapezoid", params=["wear"])
    with pytest.raises(md.InputError, match=r"none for K.* Use the method 'exact'"):
        est.likelihood(economy, {"Y": Y}, method="trapezoid")
    with pytest.raises(md.InputError, match="equation 'output' gives no rate for the data of 1"):
        est.likelihood(economy, DATA | {"Y": -Y}, method="trapezoid")


def test_trajectories_equal_scipy():
    Y, K, G = DATA.values()

    def rates(t, s):
        return growth(*s, np.interp(t / H, range(14), G)), 0.3 * (s[0] - s[1])

    def solved(k):
        span = (k * H, (k + 1) * H)
        return integrate.solve_ivp(rates, span, [Y[k], K[k]], rtol=1e-12, atol=1e-12).y[0, -1]

    errors = (Y[1:] - [solved(k) for k in range(13)]) / Y[:-1]
    loglik = est.likelihood(economy, DATA, method="trajectory", interval=H)
    assert loglik() == pytest.approx(concentrated(errors) - np.log(Y[:-1]).sum(), abs=1e-6)


def test_wymer_filters_a_flow_by_cosma():
    y = DATA["Y"]
    gaps = np.diff(y) - 0.5 * H * (2 - (y[1:] + y[:-1]) / 2)
    white = signal.lfilter([1, -0.268, 0.268**2, -(0.268**3)], 1, gaps)[4:]
    loglik = est.likelihood(ornstein, {"y": y}, method="wymer", flows="y", interval=H)
    assert list(loglik.dates) == list(range(6, 15))
    assert loglik() == pytest.approx(concentrated(white) + 9 * np.log(1 + 0.5 * H / 2), abs=1e-3)
    assert "linearised" in loglik.note


@pytest.mark.parametrize("method", ["exact", "wymer", "trapezoid", "trajectory"])
def test_gradients_match_differences_and_lower_for_cuda(method):
    loglik = est.likelihood(economy, DATA, method=method, params=["speed", "power"], flows=["Y"])
    traced = jax.jit(jax.value_and_grad(loglik.__call__)).trace(loglik.start)
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()
    both = traced.lower().compile()
    for name, slope in both(loglik.start)[1].items():
        up, down = (
            both(loglik.start | {name: np.asarray(loglik.start[name] + step)})[0]
            for step in (1e-5, -1e-5)
        )
        assert float(slope) == pytest.approx(float(up - down) / 2e-5, rel=1e-6)


@pytest.mark.parametrize("method", ["exact", "trapezoid"])
def test_forecasts_decay_to_the_mean(method):
    y = DATA["Y"][:12]
    loglik = est.likelihood(ornstein, {"y": y}, method=method, interval=H)
    for dynamic, start, steps in ((False, y[:-1], 1), (True, y[0], np.arange(1, 12))):
        found = loglik._about.hooks.forecasts(loglik.start, loglik.data, dynamic)["y"]
        np.testing.assert_allclose(found[-11:], 2 + (start - 2) * np.exp(-0.5 * H * steps))


@pytest.mark.slow
def test_a_trajectory_of_too_many_steps_is_given_up_with_advice():
    values = 2 + 0.1 * np.random.default_rng(0).normal(size=12)
    with pytest.raises(md.MacrodiffError, match=r"observation 2 .* over 500 steps.*kvaerno5"):
        est.estimate(ornstein, {"y": values}, method="trajectory", params={"speed": 1e5})
