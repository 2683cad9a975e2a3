import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import macrodiff as md
from macrodiff import policy
from tests.policy.plants import keynesian, published

SETTING = {"between": {"pi": 1, "gap": 1}, "shocks": {"push": [1]}, "discount": 0.99, "periods": 30}


def closed_form(shares, kappa=0.3):
    """Inflation and the gap under discretion, by Clarida, Gali and Gertler (1999)."""
    size = ((0.99 * 0.6**2) ** np.arange(30)).sum() ** 0.5
    scale = size / ((1 - shares) * kappa**2 + shares * (1 - 0.99 * 0.6))
    return shares * scale, (1 - shares) * kappa * scale


@pytest.mark.parametrize("method", ["track", "time_consistent"])
def test_the_frontier_between_inflation_and_output(method):
    found = policy.frontier(
        keynesian, "rate", points=[0, 0.3, 0.8], method=method, infinite=True, **SETTING
    )
    assert_allclose([found["pi"], found["gap"]], closed_form(found.shares), atol=1e-9)
    assert found.to_pandas().shape == (3, 4) and "share of gap" in repr(found)
    assert_allclose(found.plot().axes[0].lines[0].get_xdata(), found["pi"])


def test_a_point_that_fails_is_named():
    setting = {"between": {"Y": 1, "P": 1}, "history": {"Y": -0.04}, "points": 3}
    with pytest.raises(md.SolveError, match="With a share of 1 on P: No single setting of M"):
        policy.frontier(published(), "M", **setting)
    quiet = policy.frontier(published(), "M", throw=False, **setting)
    assert quiet.converged.tolist() == [True, True, False] and np.isnan(quiet["Y"][2])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"between": {"pi": 1}}, "two scalars"),
        ({"between": {"pi": 1, "gap": -1}}, "weight on gap is negative"),
        ({"points": [0.5, 2]}, "shares from 0 to 1"),
        ({"shocks": None}, "needs a disturbance"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(md.InputError, match=message):
        policy.frontier(keynesian, "rate", **SETTING | change)


@pytest.mark.slow
def test_a_compiled_batch_and_its_derivative():
    shares = np.linspace(0.1, 0.9, 300)

    def inflation(kappa):
        model = keynesian.with_params(kappa=kappa)
        return policy.frontier(model, "rate", points=shares, infinite=True, **SETTING)["pi"]

    assert_allclose(inflation(0.3), closed_form(shares)[0])
    expected = jax.jacfwd(lambda kappa: closed_form(shares, kappa)[0])(0.3)
    assert_allclose(jax.jacfwd(inflation)(0.3), expected)
