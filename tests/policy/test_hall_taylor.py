"""The figures of Mercado and Kendrick's chapter, and others computed independently from it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import macrodiff as md
from benchmarks.replication.published import HALL_TAYLOR_FRONTIER, HALL_TAYLOR_ROOTS
from benchmarks.replication.published import HALL_TAYLOR_NOISE as NOISE
from macrodiff import policy
from tests.policy.plants import BOOK, FIRST_LOSS, TARGETS, load, published


@pytest.fixture(scope="module")
def exact():
    model = load("hall-taylor")
    return policy.linear_system(model, ["M", "G"], relative=True, variables=TARGETS, lags=3)


@pytest.mark.parametrize(
    ("step", "impact", "long_run"),
    [
        ({"M": 990}, [6259.8653, 0.001145, 1, 0.755727], [6000, 0.05, 1.1, 0.909091]),
        ({"G": 1320}, [6138.5948, 0.071944, 1, 1.109721], [6000, 0.098, 1.056338, 1.173867]),
    ],
)
def test_the_steady_state_and_permanent_steps(step, impact, long_run):
    model = load("hall-taylor")
    assert_allclose(md.steady_state(model).to_pandas()[TARGETS], [6000, 0.05, 1, 1], rtol=1e-12)
    path = md.simulate(model, 100, permanent=step).to_pandas()[TARGETS]
    assert_allclose(path.iloc[[0, -1]], [impact, long_run], rtol=1e-6, atol=1e-6)


def test_the_matrices(exact):
    book = published()
    assert exact.states == book.states
    assert_allclose(exact.A, book.A, rtol=1e-3, atol=5e-4)
    assert_allclose(exact.B, book.B, rtol=1e-3, atol=5e-4)
    assert_allclose(exact.C[:4], [[0.346, 0], [-7.811, 0], [-0.8, 0], [-1.154, 1]], 1e-3, 5e-4)
    row = exact.to_pandas().loc["R", ["Y(-1)", "P(-1)", "P(-2)", "P(-3)", "M", "G"]]
    assert_allclose(row, [7.816747, 13.679307, -1.954187, -1.954187, -9.770934, 4.388835], 0, 1e-6)


def test_the_roots(exact):
    assert_allclose(published().roots[:4], HALL_TAYLOR_ROOTS, atol=5e-5)
    expected = [0.684776 + 0.404863j, 0.684776 - 0.404863j, -0.316039]
    assert_allclose(exact.roots[:3], expected, atol=1e-6)
    assert abs(exact.roots[3:]).max() < 1e-4  # A repeated zero.


def test_only_three_targets_are_controllable(exact):
    rounded = published().controllability(TARGETS, periods=4)
    assert (rounded.rank, published().controllability().rank) == (4, 10)
    assert_allclose(rounded.singular_values, [12.88, 0.811, 0.385, 1.08e-4], rtol=5e-3)
    assert published().controllability(TARGETS, tol=1e-3).rank == 3
    assert exact.controllability().rank == 9
    whole = policy.linear_system(load("hall-taylor"), ["M", "G"], relative=True)
    for system in (exact, whole):
        found = system.controllability(TARGETS)
        assert (found.rank, found.controllable) == (3, False)
        assert_allclose(found.immovable / found.immovable[0, 3], [[0, -0.25, 1, 1]], atol=1e-10)


def test_the_optimal_policy():
    best = policy.track(published(), **BOOK)
    found = [best["Y"][0], best["M"][0], best["G"][0], best.loss + FIRST_LOSS]
    assert_allclose(found, [0.028389, -0.001414, 0.065630, 0.3279239], atol=1e-6)
    free = policy.stable_manifold(published(), 15, history={"Y": -0.04})
    assert free["R"][1] == pytest.approx(-0.329304, abs=1e-6)


def test_the_policy_frontier_of_table_1():
    setting = BOOK | {"weights": {"R": 50, "E": 50, "M": 25, "G": 25}}
    found = policy.frontier(published(), between={"Y": 100, "P": 100}, points=6, **setting)
    for name, printed in HALL_TAYLOR_FRONTIER.items():
        assert_allclose(found[name], printed, atol=1.5e-4)
    assert_allclose(found["P"][::5], [0.049964, 0.038653], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "uncertainty", "expected"),
    [
        ("ce", 0.2, [-0.001414, 0.065630, 0.3279239]),
        ("olf", 0.2, [-0.003764, 0.059157, 0.3325364]),
        ("olf", {"M": 0.2, "G": 0.4}, [-0.008573, 0.045928, 0.3679343]),
    ],
)
def test_caution_without_noise_or_learning(name, uncertainty, expected):
    found = policy.control_under_uncertainty(published(), uncertainty=uncertainty, draws=2, **BOOK)
    plan = found.plans[name]
    assert_allclose(
        [plan["M"][0], plan["G"][0], found.plan_losses[name] + FIRST_LOSS], expected, 0, 1e-6
    )


def assert_near(found, name, expected, error):
    """Within the 99% band of the difference from an independent Monte Carlo run."""
    mean, own_error = found.statistics[name]
    assert abs(mean - expected) < 2.576 * np.hypot(own_error, error), found


@pytest.mark.parametrize(
    ("start", "ce", "olf", "difference", "wins"),
    [
        (-0.04, 6.13, 6.10, 0.031, 0.55),
        pytest.param(0.0, 5.82, 5.78, 0.038, 0.56, marks=pytest.mark.slow),
    ],
)
def test_the_near_tie_on_10000_runs(start, ce, olf, difference, wins):
    setting = BOOK | {"history": {"Y": start}, "uncertainty": 0.2, "noise": NOISE}
    found = policy.control_under_uncertainty(published(), draws=10_000, **setting)
    assert_near(found, "ce", ce - 50 * start**2, 1.95 / 4000**0.5)
    assert_near(found, "olf", olf - 50 * start**2, 1.95 / 4000**0.5)
    assert_near(found, "difference", difference, 0.004)
    assert_near(found, "olf_wins", wins, 0.5 / 4000**0.5)
    assert np.corrcoef(found["ce"], found["olf"])[0, 1] > 0.98


@pytest.mark.slow
def test_with_known_coefficients_the_mean_loss_is_the_exact_one():
    found = policy.control_under_uncertainty(
        published(), uncertainty=0.0, noise=NOISE, draws=10_000, **BOOK
    )
    assert_near(found, "ce", 5.642380 - FIRST_LOSS, 0)
    assert found.statistics["olf_wins", "mean"] == 0.5
