import jax.numpy as jnp
import numpy as np
import pytest

import macrodiff as md
from macrodiff import estimation as est
from tests.estimation.sampled.processes import density, ornstein, ornstein_covariance

NOISE = np.random.default_rng(0).normal(size=12)


@pytest.mark.parametrize("flow", [False, True])
def test_gaps_and_forecasts_equal_gaussian_conditioning(flow):
    values = np.where(np.arange(12) == 4, np.nan, 2 + 0.1 * NOISE)
    found = est.smooth(ornstein, {"y": values}, flows=["y"] * flow, interval=0.7, forecast=3)
    joint, seen = ornstein_covariance(0.5, 0.3, 0.7, 15, flow), np.flatnonzero(~np.isnan(values))
    weights = np.linalg.solve(joint[seen][:, seen], joint[seen]).T
    means = np.append(found["y"], found.forecast["y"])
    stds = np.append(found.std["y"], found.forecast.std["y"])
    np.testing.assert_allclose(means, 2 + weights @ (values[seen] - 2), atol=1e-9)
    np.testing.assert_allclose(stds**2, np.diag(joint - weights @ joint[seen]), atol=1e-9)
    assert found.loglik == pytest.approx(density(values, 2, joint[:12, :12]))
    assert found.residuals["y"][0] == pytest.approx(values[0] - 2)
    with pytest.raises(md.InputError, match="no smoothed shocks"):
        found.shocks.plot()


def test_a_hidden_variable_that_trends_is_given_in_levels():
    @md.continuous(
        variables={"Y": 1.0, "Z": 1.0},
        exogenous={"X": 2.0},
        shocks={"e": 0.05},
        growth={"Y": 0.03, "Z": 0.06, "X": 0.03},
    )
    def follower(y, x, p):
        return {"Y": md.Dln(y.Y) - 0.5 * jnp.log(x.X / y.Y) - x.e, "Z": y.Z - 3 * y.Y**2}

    values = 2 * np.exp(0.03 * np.arange(1, 13) + 0.05 * NOISE)
    found = est.smooth(follower, {"Y": values}, variables="Z")
    np.testing.assert_allclose(found["Z"], 3 * values**2, rtol=1e-9)
    with pytest.raises(md.InputError, match="future values of X"):
        est.smooth(follower, {"Y": values, "X": values}, forecast=2)
