import json

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import macrodiff as md
from macrodiff import hp_filter
from macrodiff.cli import app

FREQUENCIES = np.pi * (np.arange(200_000) + 0.5) / 200_000


@md.discrete(
    variables={"walk": 0.0, "zigzag": 0.0, "both": 0.0, "twice": 0.0, "seasonal": 0.0, "square": 0},
    shocks={"e": 1.0, "u": 0.1},
)
def mixture(y, x, p):
    return [
        y.walk - y[-1].walk - x.e,
        y.zigzag + 0.999 * y[-1].zigzag - x.u,
        y.both - y.walk - y.zigzag,
        y.twice - 2 * y[-1].twice + y[-2].twice - x.e,
        y.seasonal - y[-4].seasonal - x.u,
        y.square - y.zigzag**2,
    ]


def filtered(root, power=1, smoothing=1600, lag=0):
    """The autocovariance of the cycle of (1 - root L)^-power e, by integrating its spectrum."""
    bend = 4 * smoothing * (1 - np.cos(FREQUENCIES)) ** 2
    spectrum = abs(1 - root * np.exp(1j * FREQUENCIES)) ** (-2 * power)
    return np.mean((bend / (1 + bend)) ** 2 * spectrum * np.cos(lag * FREQUENCIES))


@pytest.mark.parametrize("smoothing", [1600, pytest.param(4e5, marks=pytest.mark.slow)])
def test_filtered_moments_equal_the_integral_of_the_spectrum(smoothing):
    found = md.moments(mixture, hp_filter=smoothing, lags=2)
    walk, zigzag = filtered(1, 1, smoothing), 0.01 * filtered(-0.999, 1, smoothing)
    expected = [walk, zigzag, walk + zigzag, filtered(1, 2, smoothing), np.nan, 0]
    np.testing.assert_allclose(found.std.values**2, expected, rtol=1e-8)
    assert found.covariance["both", "walk"] == pytest.approx(walk)
    later = filtered(1, 1, smoothing, 2) + 0.01 * filtered(-0.999, 1, smoothing, 2)
    assert found.autocorrelation["both", 2] == pytest.approx(later / (walk + zigzag))
    shares = md.variance_decomposition(mixture, hp_filter=smoothing)
    assert shares["both", "e"] == pytest.approx(walk / (walk + zigzag))


@pytest.mark.slow
def test_filtered_moments_of_the_second_order():
    found, variance = md.moments(mixture, hp_filter=1600, order=2), 0.01 / (1 - 0.999**2)
    expected = 2 * variance**2 * (1 - 0.999**4) * filtered(0.999**2)
    assert found.std["square"] ** 2 == pytest.approx(expected)
    serial = filtered(0.999**2, lag=3) / filtered(0.999**2)
    assert found.autocorrelation["square", 3] == pytest.approx(serial)


@settings(max_examples=20)
@given(st.integers(3, 40), st.floats(0.01, 1e6))
def test_the_trend_solves_its_least_squares_problem(periods, smoothing):
    series = np.random.default_rng(periods).normal(size=(2, periods)).cumsum(axis=1)
    bends = np.diff(np.eye(periods), 2, axis=0)
    trend = np.linalg.solve(np.eye(periods) + smoothing * bends.T @ bends, series.T).T
    np.testing.assert_allclose(hp_filter(series, smoothing, axis=1), series - trend, atol=1e-7)


def test_tables_keep_their_labels_and_tracers_agree():
    table = pd.DataFrame(
        {"y": [1.0, 4, 2, 8, 5, 7]}, pd.period_range("2001Q1", periods=6, freq="Q")
    )
    cycle = hp_filter(table)
    assert cycle.index.equals(table.index)
    np.testing.assert_allclose(jax.jit(hp_filter)(table["y"].to_numpy()), cycle["y"])


def test_the_cycles_of_draws_approach_the_exact_moments():
    draws = md.stochastic(mixture, 64, 2000, method="first_order", variables=["walk"])
    found = draws.moments(hp_filter=1600)
    assert found["walk", "std"] == pytest.approx(filtered(1) ** 0.5, rel=0.02)
    cycles = hp_filter(draws["walk"], axis=1)
    assert draws.covariance(hp_filter=1600)["walk", "walk"] == pytest.approx(cycles.var())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hp_filter([1, 2]), "at least 3"),
        (lambda: hp_filter([1, np.nan, 2]), "finite"),
        (lambda: md.moments(mixture, hp_filter=-1), "above 0"),
        (lambda: md.moments(mixture, hp_filter=True), "1600"),
        (lambda: md.variance_decomposition(mixture, hp_filter=1600, horizon=4), "not both"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(md.InputError, match=message):
        call()


@pytest.mark.slow
def test_the_command_filters_second_order_draws():
    arguments = (
        "stochsim growth --draws 8 --periods 20 --method second_order --hp-filter 100 --json"
    )
    printed = json.loads(CliRunner().invoke(app, arguments, catch_exceptions=False).stdout)
    draws = md.stochastic(md.load("growth"), 8, 20, method="second_order")
    assert printed["cycles"]["C"]["std"] == pytest.approx(hp_filter(draws["C"], 100, axis=1).std())
