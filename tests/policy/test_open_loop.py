import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import lsq_linear

import macrodiff as md
from macrodiff.policy import optimal_path, track

T = 12


@md.discrete(
    variables={"y": 1.0, "pi": 0.0, "world": 0.0},
    exogenous={"rate": 0.0, "g": 0.2, "idle": 0.0},
    shocks={"e": 0.01},
    scenario={"periods": T, "shocks": {"e": {2: 0.5}}},
)
def linear(y, x, p):
    return {
        "y": y.y - 0.6 * y[-1].y - 0.1 * y[-2].y + 0.5 * x.rate - x.g - 0.1 - y.world,
        "pi": y.pi - 0.7 * y[-1].pi - 0.3 * (y[-1].y - 1) - x.e,
        "world": y.world - 0.5 * y[-1].world - 0.1 * x.e,
    }


WEIGHTS, SHOCKS = {"pi": 2, "y": 1, "rate": 0.3}, {"e": {2: 0.5}}


def test_it_agrees_with_the_control_recursion():
    problem = {
        "weights": WEIGHTS | {"g": 1.5, ("y", "pi"): 0.5},
        "periods": T,
        "targets": {"pi": 0.02, "y": np.linspace(1, 1.1, T), "g": {(3, 5): 0.25}},
        "discount": 0.95,
        "history": {"y": 0.9},
        "shocks": SHOCKS,
    }
    ours, theirs = (solve(linear, ["rate", "g"], **problem) for solve in (optimal_path, track))
    for name in ("rate", "g", "y", "pi"):
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-8)
    assert ours.loss == pytest.approx(theirs.loss, rel=1e-10)
    assert ours.converged
    assert ours.iterations <= 10
    assert list(ours.to_pandas()) == ["y", "pi", "world", "rate", "g"]


def test_bounds_and_changes_agree_with_bounded_least_squares():
    def residuals(rate):
        path = md.simulate(linear, T, shocks=SHOCKS | {"rate": rate})
        moves = np.diff(rate, prepend=0.1)
        return np.concatenate([np.asarray(path["pi"]) * 2**0.5, np.asarray(path["y"]) - 1, moves])

    free, ceiling = residuals(np.zeros(T)), np.linspace(0.1, 0.3, T)
    matrix = np.transpose([residuals(step) - free for step in np.eye(T)])
    exact = lsq_linear(matrix, -free, (0, ceiling), method="bvls", tol=1e-14)
    found = optimal_path(
        linear, "rate", {"pi": 2, "y": 1}, T, change_weights={"rate": 1}, shocks=SHOCKS,
        bounds={"rate": (0, ceiling)}, history={"rate": 0.1, "y": 1.0},
    )  # fmt: skip
    np.testing.assert_allclose(found.instruments["rate"], exact.x, atol=1e-8)
    assert [found.loss, found.initial_loss] == pytest.approx([exact.cost, free @ free / 2])
    assert found.at_bound["rate"] == tuple(np.flatnonzero(exact.active_mask) + 1) != ()
    assert "rate is at a bound" in found.summary()


@pytest.mark.slow
def test_a_function_of_the_path_serves_as_the_loss():
    def loss(path):
        return (2 * path["pi"] ** 2 + (path["y"] - 1) ** 2 + 0.3 * path["rate"] ** 2).sum() / 2

    found = optimal_path(linear, "rate", periods=T, loss=loss, scenario="own")
    exact = track(linear, "rate", weights=WEIGHTS, periods=T, shocks=SHOCKS)
    np.testing.assert_allclose(found["rate"], exact["rate"], atol=1e-7)


def test_without_a_scenario_nothing_needs_doing():
    assert optimal_path(linear, "rate", WEIGHTS, T).loss == pytest.approx(0, abs=1e-20)


@pytest.mark.slow
def test_a_surprise_brings_a_new_plan():
    found = optimal_path(linear, "rate", WEIGHTS, T, scenario={"surprises": {"e": {4: 0.5}}})
    later = track(linear, "rate", weights=WEIGHTS, periods=T - 3, shocks={"e": {1: 0.5}})
    np.testing.assert_allclose(found["rate"], np.r_[0, 0, 0, later["rate"]], atol=1e-7)


@pytest.mark.slow
def test_with_expectations_it_is_the_optimum_under_commitment():
    @md.discrete(variables={"pi": 0.0}, exogenous={"gap": 0.0, "cost": 0.0})
    def phillips(y, x, p):
        return y.pi - 0.99 * y[1].pi - 0.1 * x.gap - x.cost

    weights, shocks = {"pi": 1, "gap": 0.25}, {"cost": {1: 1.0}}
    found = optimal_path(phillips, "gap", weights, 150, discount=0.99, shocks=shocks)
    np.testing.assert_allclose(found["pi"], -2.5 * np.diff(found["gap"], prepend=0), atol=1e-7)


@pytest.mark.slow
def test_optimal_growth_from_a_start_whose_steps_leave_the_domain():
    @md.discrete(variables={"k": 0.2, "log_c": -1.0}, exogenous={"saving": 0.2})
    def planner(y, x, p):
        output = y[-1].k ** 0.3
        return [y.k - x.saving * output, y.log_c - jnp.log((1 - x.saving) * output)]

    found = optimal_path(
        planner, "saving", periods=T, loss=lambda path: -(0.9 ** np.arange(T)) @ path["log_c"],
        bounds={"saving": (1e-3, None)}, guess={"saving": 0.95}, history={"k": 0.05},
    )  # fmt: skip
    remaining = 0.27 ** np.arange(T, 1, -1)
    np.testing.assert_allclose(
        found["saving"][:-1], (0.27 - remaining) / (1 - remaining), atol=1e-6
    )
    assert found.at_bound == {"saving": (T,)}


@pytest.mark.slow
def test_continuous_time_and_an_array_of_instruments():
    @md.continuous(variables={"z": jnp.zeros(2)}, exogenous={"u": jnp.zeros(2)})
    def flow(y, x, p):
        return md.D(y.z) + y.z - x.u

    @md.discrete(variables={"z": jnp.zeros(2)}, exogenous={"u": jnp.zeros(2)})
    def sampled(y, x, p):
        return y.z - np.exp(-1) * y[-1].z - (1 - np.exp(-1)) * x.u

    problem = {"weights": {"z": 1, "u": 0.5}, "periods": 5, "history": {"z": np.array([1, -2.0])}}
    ours, theirs = optimal_path(flow, "u", **problem), track(sampled, "u", **problem)
    np.testing.assert_allclose(ours.instruments["u"], theirs["u"], atol=1e-6)


@pytest.mark.parametrize(
    ("instruments", "arguments", "message"),
    [
        ("rate", {"weights": {"pi": 1, "y": -1}}, "not positive semi-definite"),
        ("rate", {"weights": {"pi": 1, "world": 1}}, "rate cannot move the target world"),
        (["rate", "idle"], {}, "instrument idle cannot move the targets y, pi"),
        ("y", {}, "y is a variable"),
        ("rate", {"shocks": {"rate": {1: 0.1}}}, "Policy sets rate"),
        ("rate", {"bounds": {"y": (0, 1)}}, "Unknown instrument 'y'"),
        ("rate", {"bounds": {"rate": (np.zeros(3), None)}}, r"shape \(3,\)"),
        ("rate", {"guess": {"rate": np.zeros(3)}}, "needs one value, or 12"),
        ("rate", {"loss": jnp.sum}, "loss replaces weights"),
        ("rate", {"discount": 1.5}, "discount must be"),
        ("rate", {"shocks": SHOCKS, "max_iterations": 1}, "projected gradient is still"),
        (["rate", "g"], {"periods": 3000}, "too many unknowns"),
    ],
)
def test_bad_input_gets_a_clear_error(instruments, arguments, message):
    with pytest.raises(md.MacrodiffError, match=message):
        optimal_path(linear, instruments, **{"weights": WEIGHTS, "periods": T} | arguments)


@pytest.mark.slow
def test_a_gap_that_is_tiny_beside_the_levels_is_closed_as_by_tracking():
    klein = md.load("klein")
    weights, targets = {"C": 1.0, "G": 1.0}, {"C": {2: float(md.steady_state(klein)["C"]) + 1e-3}}
    found = optimal_path(klein, "G", weights, 4, targets=targets)
    exact = track(klein, "G", weights=weights, periods=4, targets=targets)
    np.testing.assert_allclose(found["G"], exact["G"], rtol=0, atol=1e-8)
    assert list(found) == found.keys()
