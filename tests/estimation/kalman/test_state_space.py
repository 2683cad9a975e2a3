import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag, solve_discrete_lyapunov
from scipy.stats import multivariate_normal, norm
from statsmodels.datasets import nile
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.structural import UnobservedComponents

import macrodiff as md
from macrodiff import estimation as est

NILE = nile.load_pandas().data["volume"].to_numpy()

# A local linear trend and a cycle, seen through three series with correlated errors.
T = np.array([[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, 1.2, -0.5], [0, 0, 1, 0]])
Z = np.array([[1, 0, 1, 0], [0.5, 0, -0.4, 0.3], [0, 0, 0.8, 0]])
Q = np.diag([0.3, 0.02, 1.0, 0.0])
H = np.array([[0.5, 0.1, 0], [0.1, 0.4, -0.1], [0, -0.1, 0.3]])
GAPPY = np.random.default_rng(0).standard_normal((25, 3)).cumsum(axis=0)
GAPPY[0, 0] = GAPPY[1, :2] = GAPPY[7] = GAPPY[12:16, 2] = np.nan


def assert_close(ours, theirs, tol=1e-8):
    np.testing.assert_allclose(ours, theirs, rtol=tol, atol=tol)


def test_the_nile_equals_statsmodels():
    peer = UnobservedComponents(NILE, "llevel", use_exact_diffuse=True).smooth([15099, 1469.1])
    space = est.StateSpace(1, 1, 1469.1, 15099, states=["level"], series=["flow"])
    smoothed = est.kalman_smoother(space, NILE, forecast=5)
    assert_close(space.contributions(NILE), peer.llf_obs)
    assert smoothed.loglik == pytest.approx(peer.llf, abs=1e-8)
    assert_close(smoothed["level"], peer.smoothed_state[0])
    assert_close(smoothed.std["level"] ** 2, peer.smoothed_state_cov[0, 0])
    assert_close(est.kalman_filter(space, NILE)["level"], peer.filtered_state[0])
    assert_close(
        np.transpose(smoothed.forecast.band("flow", 0.95)), peer.get_forecast(5).conf_int()
    )


@pytest.mark.filterwarnings("ignore:The univariate filtering")
def test_gaps_and_unit_roots_equal_statsmodels():
    peer = MLEModel(GAPPY, k_states=4)
    matrices = {"transition": T, "design": Z, "state_cov": Q, "obs_cov": H, "selection": np.eye(4)}
    for name, matrix in matrices.items():
        peer[name] = matrix
    peer.ssm.initialization = Initialization(4)
    peer.ssm.initialization.set((0, 2), "diffuse")
    peer.ssm.initialization.set((2, 4), "stationary")
    theirs = peer.ssm.smooth()
    for start in ({}, {"diffuse": [True, True, False, False]}):
        ours = est.kalman_smoother(est.StateSpace(T, Z, Q, H, **start), GAPPY)
        assert ours.loglik == pytest.approx(theirs.llf, abs=1e-8)
        assert_close(ours.to_pandas(), theirs.smoothed_state.T)
        assert_close(ours.covariance[3:], theirs.smoothed_state_cov.transpose(2, 0, 1)[3:])


def joint_normal(transitions, drifts, noises, mean, covariance):
    """The mean and covariance of the states of all periods."""
    size, periods = len(mean), len(transitions)
    difference = np.eye(size * periods)
    difference[size:, :-size] -= block_diag(*transitions[1:])
    total = np.linalg.inv(difference)
    spread = total @ block_diag(covariance, *noises[1:]) @ total.T
    return total @ np.concatenate([mean, *drifts[1:]]), spread


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3), st.integers(0, 3))
def test_any_model_equals_generalised_least_squares(seed, size, count, diffuse):
    random, periods, diffuse = np.random.default_rng(seed), 7, min(diffuse, size)

    def draw(*shape):
        return random.standard_normal((periods, *shape))

    transition, loading, drift, x = (
        0.4 * draw(size, size) + 0.6 * np.eye(size),
        draw(count, size),
        draw(size),
        draw(2),
    )
    noise, error = (part @ part.swapaxes(1, 2) for part in (draw(size, 1), draw(count, count + 2)))
    slopes, data = draw(count, 2)[0], np.where(draw(count) > 1, np.nan, draw(count))
    data[-4:] = draw(count)[-4:]
    space = est.StateSpace(
        transition, loading, noise, error, state_intercept=drift, exogenous=x, coefficients=slopes,
        initial_mean=drift[0], initial_covariance=1.0, diffuse=np.arange(size) < diffuse,
    )  # fmt: skip
    ours = est.kalman_smoother(space, data)

    mean, spread = joint_normal(transition, drift, noise, drift[0], np.eye(size))
    free = joint_normal(transition, drift, 0 * noise, drift[0], np.eye(size))[1][:, :diffuse]
    seen = ~np.isnan(data.ravel())
    design = block_diag(*loading)[seen]
    variance = design @ spread @ design.T + block_diag(*error)[seen][:, seen]
    weight, reach = np.linalg.inv(variance), design @ free
    errors = (data - x @ slopes.T).ravel()[seen] - design @ mean
    information = reach.T @ weight @ reach
    start = np.linalg.solve(information, reach.T @ weight @ errors)
    errors, gain = errors - reach @ start, spread @ design.T @ weight
    density = multivariate_normal(cov=variance).logpdf(errors)
    assert_close(ours.loglik, density - np.linalg.slogdet(information)[1] / 2, 1e-6)
    assert_close(ours.to_pandas().to_numpy().ravel(), mean + free @ start + gain @ errors, 1e-6)
    left = free - gain @ reach
    spread = spread - gain @ design @ spread + left @ np.linalg.solve(information, left.T)
    assert_close(ours.to_pandas("std").to_numpy().ravel() ** 2, spread.diagonal(), 1e-5)


def rotated(p):
    """Unit roots whose subspace moves with the parameters, in a basis that hides them."""
    turn = jnp.eye(4) + p[0] * np.sin(np.arange(16.0) ** 2).reshape(4, 4)
    back = jnp.linalg.inv(turn)
    transition = turn @ (T + p[1] * np.diag([0, 0, 1, 0])) @ back
    return est.StateSpace(transition, Z @ back, turn @ Q @ turn.T, p[2] * H).loglik(GAPPY)


def test_two_derivatives_match_differences_in_a_batch_and_lower_for_cuda():
    def along(point, direction):
        return jax.jvp(jax.value_and_grad(rotated), (point,), (direction,))

    point, step = np.array([0.3, 0.1, 1.2]), 1e-5
    points = np.vstack([np.tile(point, (3, 1)), point + step * np.eye(3), point - step * np.eye(3)])
    points = np.vstack([points, [0.3, 0.1, -0.01]])
    traced = jax.jit(jax.vmap(along)).trace(points, np.eye(10, 3))
    (values, gradients), (_, hessian) = jax.device_get(
        traced.lower().compile()(points, np.eye(10, 3))
    )
    assert_close(values[0], rotated(point))
    assert_close(gradients[0], (values[3:6] - values[6:9]) / (2 * step), 1e-6)
    assert_close(hessian[:3], (gradients[3:6] - gradients[6:9]) / (2 * step), 1e-6)
    assert values[9] == -np.inf
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_sums_averages_and_stocks_of_a_monthly_series():
    weights = {"sum": np.ones(3), "mean": np.ones(3) / 3, "stock": [1], "own": [0.5, 2, 0, 1]}
    rules = {"sum": ("sum", 3), "mean": ("average", 3), "own": weights["own"]}
    space = est.StateSpace(
        0.8, np.ones((4, 1)), 1.0, 0.1, state_intercept=0.2, intercept=1.0, series=list(weights),
        aggregate=rules,
    )  # fmt: skip
    data = np.full((10, 4), np.nan)
    data[::3] = 3 + np.random.default_rng(1).standard_normal((4, 4))
    months = np.arange(13)
    spread = 0.8 ** abs(months - months[:, None]) / (1 - 0.64)
    rows = np.array(
        [
            np.pad(w[::-1], (t + 4 - len(w), 9 - t))
            for t in range(0, 10, 3)
            for w in weights.values()
        ]
    )
    joint = multivariate_normal(2 * rows.sum(axis=1), rows @ spread @ rows.T + 0.1 * np.eye(16))
    assert_close(space.loglik(data), joint.logpdf(data[::3].ravel()))


def test_a_redundant_series_adds_nothing_and_a_contradicted_one_is_named():
    transition, series = np.array([[0.7, 0, 0], [1, 0, 0], [0, 1, 0]]), GAPPY[16:, 0]
    loading, names = [[1, 0, 0], [0.3, 0, 0], [0, 0, 1.7]], ["now", "scaled", "lagged"]
    space = est.StateSpace(transition, loading, [1, 0, 0], series=names)
    data = np.column_stack([series, 0.3 * series, [np.nan, np.nan, *1.7 * series[:-2]]])
    first = norm(0, solve_discrete_lyapunov([[0.7]], [[1]]).item() ** 0.5).logpdf(series[0])
    assert_close(space.loglik(data), first + norm.logpdf(series[1:] - 0.7 * series[:-1]).sum())
    data[5, 2] += 1e-3
    frame = pd.DataFrame(data, pd.period_range("1990Q1", periods=9, freq="Q"), names)
    with pytest.raises(md.ModelError, match=r"singularity.*'lagged' exactly.*1991Q2"):
        space.loglik(frame)
    assert jax.jit(est.StateSpace.loglik)(space, data) == -np.inf


def test_a_level_that_the_data_leave_open_has_no_finite_band():
    space = est.StateSpace([[1, 0.5], [0, 0.5]], [0, 1], np.ones((2, 2)), states=["price", "rate"])
    smoothed = est.kalman_smoother(space, GAPPY[16:, 0])
    assert np.isinf(smoothed.std["price"]).all()
    assert_close(smoothed.loglik, est.StateSpace(0.5, 1, 1).loglik(GAPPY[16:, 0]))
    assert "level unknown" in smoothed.plot().axes[0].get_title()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transition": np.ones((4, 3))}, r"transition has shape \(4, 3\)"),
        ({"observation": np.ones((3, 2))}, r"observation has shape.*\(3, 4\)"),
        ({"state_covariance": [1, -1, 1, 1]}, "semi-definite, but is not for state2"),
        ({"measurement_covariance": np.tri(3)}, "symmetric"),
        ({"start": "stationary"}, "unit or explosive root"),
        ({"start": "known"}, "initial_mean"),
        ({"intercept": np.ones((5, 3))}, "cover 5 periods"),
        ({"exogenous": np.ones(25)}, "together with coefficients"),
        ({"aggregate": {"y1": "sum"}}, r'\("sum", n\)'),
        ({"observation": Z[:2], "measurement_covariance": 1}, "2 columns"),
    ],
)
def test_bad_input_is_named(changes, message):
    good = {"transition": T, "observation": Z, "state_covariance": Q, "measurement_covariance": H}
    with pytest.raises(md.MacrodiffError, match=message):
        est.StateSpace(**good | changes).loglik(GAPPY)


def test_a_bound_method_can_be_jitted():
    space, values = est.StateSpace(0.0, 1.0, 4.0), np.array([1.0, -3.0])
    assert_close(jax.jit(space.loglik)(values), norm.logpdf(values, scale=2).sum())
    loglik = est.Likelihood(lambda params, data: params["a"] * data, values, {"a": 0.0})
    assert_close(jax.jit(loglik.contributions)({"a": 2.0}), 2 * values)
