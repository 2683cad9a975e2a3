import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import macrodiff as md
from macrodiff import estimation as est
from tests.estimation.sampled.processes import (
    density,
    ornstein,
    ornstein_covariance,
    stationary_covariance,
)

NOISE = np.random.default_rng(0).normal(size=(2, 12))
TIMES = np.arange(1.0, 13)


@md.continuous(
    variables={"Y": 1.0},
    exogenous={"X": 2.0},
    shocks={"e": 0.05},
    params={"speed": 0.5, "share": 0.8, "n": 0.03},
    growth={"Y": 0.0, "X": lambda p: p.n},
)
def follower(y, x, p):
    return {"Y": md.Dln(y.Y) - p.speed * jnp.log(p.share * x.X / y.Y) - x.e}


@pytest.mark.parametrize("flow", [False, True])
@settings(max_examples=10)
@given(speed=st.floats(0.05, 30), interval=st.floats(0.1, 3), gap=st.integers(1, 10))
def test_ornstein_uhlenbeck_equals_its_closed_form(flow, speed, interval, gap):
    values = np.where(np.arange(12) == gap, np.nan, 2 + 0.1 * NOISE[0])
    loglik = est.likelihood(ornstein, {"y": values}, flows=["y"] * flow, interval=interval)
    expected = density(values, 1.9, ornstein_covariance(speed, 0.4, interval, 12, flow))
    assert loglik({"speed": speed, "mean": 1.9, "sigma": 0.4}) == pytest.approx(expected, rel=1e-9)
    assert loglik({"speed": -speed}) == -np.inf
    assert not loglik.note


def test_an_unobserved_derivative_with_a_measurement_error():
    @md.continuous(variables={"y": 0.0}, shocks={"e": 0.3}, params={"damping": 0.7})
    def oscillator(y, x, p):
        return {"y": md.D(y.y, 2) + p.damping * md.D(y.y) + 0.5 * y.y - x.e}

    loglik = est.likelihood(oscillator, {"y": NOISE[0]}, measurement_errors={"y": 0.2})
    assert list(loglik.start) == ["damping", "stderr e"]
    a, b = np.array([[0, 1], [-0.5, -0.7]]), np.array([[0], [0.6]])
    covariance = stationary_covariance(a, b, np.array([1, 0]), 1, 12) + 0.04 * np.eye(12)
    assert loglik({"stderr e": 0.6}) == pytest.approx(density(NOISE[0], 0, covariance))
    with pytest.raises(md.InputError, match=r"none for D\(y\)\. Use the method 'exact'"):
        est.likelihood(oscillator, {"y": NOISE[0]}, method="wymer")


def test_a_saddle_path_is_the_present_value():
    @md.continuous(
        variables={"q": 0.0, "d": 0.0}, shocks={"e": 0.3}, params={"r": 0.1}, jumps=["q"]
    )
    def asset(y, x, p):
        return {"q": md.D(y.q) - p.r * y.q + y.d, "d": md.D(y.d) + 0.5 * y.d - x.e}

    loglik = est.likelihood(asset, {"q": NOISE[0]}, params=["r"], flows="q")
    covariance = ornstein_covariance(0.5, 0.3 / (0.5 + 0.2), 1, 12, flow=True)
    assert loglik({"r": 0.2}) == pytest.approx(density(NOISE[0], 0, covariance))
    assert loglik({"r": -0.2}) == -np.inf
    with pytest.raises(md.InputError, match=r"has jumps\. Use the method 'exact'"):
        est.likelihood(asset, {"q": NOISE[0], "d": NOISE[1]}, method="trapezoid")


def test_a_growth_path_moves_with_the_parameters():
    logs = 0.4 + 0.02 * TIMES + 0.05 * NOISE[0]
    loglik = est.likelihood(follower, {"Y": np.exp(logs)}, sample=(3, 12))
    path = np.log(0.7 * 2) - 0.02 / 0.9 + 0.02 * TIMES
    covariance = ornstein_covariance(0.9, 0.05, 1, 10, flow=False)
    expected = density(logs[2:], path[2:], covariance) - logs[2:].sum()
    assert loglik({"speed": 0.9, "share": 0.7, "n": 0.02}) == pytest.approx(expected, rel=1e-9)
    assert "linearised about its growth path" in loglik.note


def test_observed_series_are_joined_by_straight_lines():
    logs, inputs = 0.03 * TIMES + 0.05 * NOISE + [[0.4], [0.7]]
    data = {"Y": np.exp(logs), "X": np.exp(inputs)}

    def rate(t, y):
        return 0.5 * (np.log(0.8) + np.interp(t, TIMES, inputs) - y)

    means = [
        integrate.solve_ivp(rate, (t, t + 1), [y], rtol=1e-12, atol=1e-12).y[0, -1]
        for t, y in zip(TIMES[:-1], logs, strict=False)
    ]
    expected = stats.norm(means, 0.05 * np.sqrt(1 - np.exp(-1))).logpdf(logs[1:]) - logs[1:]
    found = est.likelihood(follower, data, params=["stderr e"]).contributions()
    np.testing.assert_allclose(found, [0, *expected], atol=1e-8)
    with pytest.raises(md.InputError, match="X has no value for 4"):
        est.likelihood(follower, data | {"X": np.where(TIMES == 4, np.nan, data["X"])})
    with pytest.raises(md.InputError, match=r"Y trends.* -1 in 5"):
        est.likelihood(follower, data | {"Y": np.where(TIMES == 5, -1, data["Y"])})


def test_a_linear_model_needs_no_steady_state():
    @md.continuous(variables={"y": 0.0, "change": 0.0}, shocks={"e": 0.3}, params={"drift": 0.2})
    def walk(y, x, p):
        return {"y": md.D(y.y) - y.change, "change": y.change - p.drift - x.e}

    steps = stats.norm(0.2 * 2, 0.3 * np.sqrt(2)).logpdf(np.diff(NOISE[0])).sum()
    assert est.likelihood(walk, {"y": NOISE[0]}, interval=2)() == pytest.approx(steps)
    with pytest.raises(md.InputError, match="White noise enters change directly"):
        est.likelihood(walk, {"change": NOISE[0]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interval": 0}, "interval must be positive"),
        ({"flows": ["z"]}, "name in flows: 'z'"),
        ({"params": ["sped"]}, "Did you mean 'speed'"),
        ({"initial": "flat"}, "initial 'flat'"),
        ({"sample": (1, 2)}, "too few observations"),
        ({"method": "wymer", "params": ["sigma"]}, "cannot estimate sigma"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(md.InputError, match=message):
        est.likelihood(ornstein, {"y": NOISE[0]}, **options)
