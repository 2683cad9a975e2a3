import numpy as np
import pytest
from scipy import stats

import macrodiff as md
from tests.economies import brock_mirman, floor_by_max
from tests.montecarlo.models import exact_capital

KEPT = ["k", "e"]


def test_paths_equal_the_closed_form_and_depend_only_on_the_seed_and_the_index():
    many = md.stochastic(brock_mirman, 40, 12, seed=3, variables=KEPT)
    assert many.method == "extended_path"
    assert many.converged.all()
    assert np.std(many["e"]) == pytest.approx(0.01, rel=0.1)
    np.testing.assert_allclose(many["k"], exact_capital(many["e"]), rtol=0, atol=1e-7)
    fewer = md.stochastic(brock_mirman, 33, 12, seed=3, variables=KEPT)
    np.testing.assert_allclose(fewer["k"], many["k"][:33], rtol=0, atol=1e-13)
    other = md.stochastic(brock_mirman, 40, 12, seed=4, variables=KEPT)
    assert abs(other["e"] - many["e"]).min() > 0


def test_hard_periods_go_to_the_robust_solver_and_impossible_ones_are_reported():
    shocks = np.random.default_rng(0).normal(0, 0.01, (40, 12))
    shocks[3, 4], shocks[7, 2] = -2.0, 800.0
    with pytest.warns(md.MacrodiffWarning, match=r"1 of 40 draws failed.*draw 7, in period 3"):
        result = md.stochastic(brock_mirman, shocks={"e": shocks}, variables=KEPT, lookahead=24)
    solved = np.arange(40) != 7
    np.testing.assert_array_equal(result.converged, solved)
    exact = exact_capital(shocks[solved])
    np.testing.assert_allclose(result["k"][solved], exact, rtol=0, atol=1e-7)
    np.testing.assert_allclose(result.mean("k").value, exact.mean(axis=0), rtol=0, atol=1e-7)
    np.testing.assert_array_equal(np.isnan(result["k"][7]), np.arange(12) >= 2)
    assert "equation 'technology'" in result.failures.cause[7]
    assert "Draws retried: 2." in result.summary()


def test_uncertain_parameters_give_each_draw_its_own_steady_state_and_saddle_path():
    betas = np.linspace(0.9, 0.98, 16)
    params = {"alpha": stats.uniform(0.28, 0.1), "beta": betas}
    result = md.stochastic(brock_mirman, periods=12, params=params, variables=KEPT)
    alphas = np.asarray(result.params["alpha"])
    assert 0.28 < alphas.min() < 0.31 < 0.35 < alphas.max() < 0.38
    exact = exact_capital(result["e"], alpha=alphas, beta=betas)
    np.testing.assert_allclose(result["k"], exact, rtol=0, atol=1e-7)
    np.testing.assert_array_equal(result.to_xarray().param_beta, betas)


def piecewise_linear_path(natural, horizon=60):
    """The model with a floor, by guessing and checking the periods in which it binds."""
    lead, lag, one = np.eye(horizon, k=1), np.eye(horizon, k=-1), np.eye(horizon)
    inflation, path = 0.0, []
    for now in natural:
        rates = np.r_[now, np.full(horizon - 1, 0.01)]
        free = np.ones(horizon, bool)
        for _ in range(50):
            matrix = np.block(
                [
                    [one - lead, -lead, one],
                    [-0.05 * one, one - 0.7 * lead - 0.29 * lag, 0 * one],
                    [-0.5 * np.diag(free), -1.5 * np.diag(free), one],
                ]
            )
            sides = np.r_[rates, 0.29 * inflation * one[0], free * rates]
            gap, pi, i = np.linalg.solve(matrix, sides).reshape(3, -1)
            free = rates + 1.5 * pi + 0.5 * gap > 0
        inflation = pi[0]
        path.append([gap[0], pi[0], i[0]])
    return path


def test_a_floor_on_the_interest_rate():
    natural = np.random.default_rng(1).normal(0.0, 0.04, (4, 10))
    events = {"floor": lambda y: y.i < 1e-5}
    result = md.stochastic(floor_by_max, shocks={"natural": natural}, events=events)
    exact = np.array([piecewise_linear_path(row) for row in natural])
    np.testing.assert_allclose(result.to_xarray(), exact, rtol=0, atol=1e-6)
    np.testing.assert_allclose(result.probability("floor").value, (exact[..., 2] < 1e-9).mean(0))
    assert 0.2 < result.probability("floor").value.mean() < 0.8
    with pytest.warns(md.MacrodiffWarning, match="exactly at a bound"):
        result.probability(lambda y: y.i <= 0)


def test_a_draw_whose_bound_outlasts_the_lookahead_gets_a_longer_one(mod):
    model = mod("var a p; varexo e; model; a = 0.9*a(-1) + e; p = 0.8*p(+1) + max(a, -1); end;")
    shocks = np.zeros((33, 3))
    shocks[32, 1] = -1.8  # The first draws, from which the look-ahead is chosen, are calm.
    result = md.stochastic(model, shocks={"e": shocks})
    assert result.lookahead == 4
    ahead = np.arange(300)
    exact = [(0.8**ahead * np.maximum(a * 0.9**ahead, -1)).sum() for a in (0, -1.8, -1.62)]
    np.testing.assert_allclose(result["p"][32], exact, rtol=0, atol=1e-6)
    assert "Draws retried: 1." in result.summary()


def test_an_indeterminate_model_is_refused():
    with pytest.raises(md.SolveError, match="indeterminate"):
        md.stochastic(floor_by_max.with_params(phi=0.1), shocks=md.Gaussian({"natural": 0.01}))
