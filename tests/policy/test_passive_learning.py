import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtri

import macrodiff as md
from macrodiff import policy
from macrodiff.montecarlo.sampling import Sampler
from tests.policy.plants import BOOK, keynesian, load, published, system

SCALAR = {
    "weights": {"z0": 1, "u0": 0.1}, "history": {"z0": 1.0}, "periods": 4, "draws": 5,
    "uncertainty": {("z0", "u0"): 0.3, "z0(-1)": 0.25}, "noise": {"z0": 0.2}, "discount": 0.9,
}  # fmt: skip


def scalar_run(normals, cautious, learning):
    """z = 0.8 z[-1] + 0.5 u + noise, with the estimates of (b, a) by Bayesian regression."""
    precision, state, loss = np.diag([0.3**-2, 0.2**-2]), 1.0, 0.0
    information = precision @ ([0.5, 0.8] + normals[:2] * [0.3, 0.2])
    for period, noise in enumerate(0.2 * normals[2:]):
        mean = np.linalg.solve(precision, information)
        (bb, ab), (_, aa) = np.outer(mean, mean) + cautious * np.linalg.inv(precision)
        value = 0.0
        for _ in range(4 - period):
            weight = 1 + 0.9 * value
            gain = -weight * ab / (0.1 + weight * bb)
            value = weight * (aa + ab * gain)
        regressors = np.array([gain * state, state])
        state = regressors @ [0.5, 0.8] + noise
        loss += 0.9**period * (state**2 + 0.1 * regressors[0] ** 2) / 2
        precision = precision + learning * np.outer(regressors, regressors) / 0.2**2
        information = information + learning * regressors * state / 0.2**2
    return loss


@pytest.mark.parametrize("learning", [True, False])
def test_each_draw_matches_a_scalar_calculation(learning):
    found = policy.control_under_uncertainty(system(0.8, 0.5), learning=learning, seed=3, **SCALAR)
    normals = ndtri(Sampler(3, "random").uniforms(range(5), 6))
    expected = [[scalar_run(row, cautious, learning) for cautious in (0, 1)] for row in normals]
    assert_allclose(found.to_pandas(), expected, rtol=1e-10)
    saved = found["ce"] - found["olf"]
    assert_allclose(
        found.statistics["difference"], [np.mean(saved), np.std(saved, ddof=1) / 5**0.5]
    )
    assert "olf_wins" in repr(found) and "5 draws" in found.plot().axes[0].get_title()


def test_the_certainty_equivalent_plan_on_a_model_is_the_tracking_policy():
    setting = {
        "weights": {"Y": 1e-5, "P": 100, "M": 1e-4, "G": 1e-4, ("M", "Y"): 1e-5}, "periods": 6,
        "targets": {"P": 1.02}, "shocks": {"YN": {3: 5900}}, "history": {"pi": 0.01},
    }  # fmt: skip
    model = load("hall-taylor")
    found = policy.control_under_uncertainty(model, ["M", "G"], uncertainty=0.1, draws=2, **setting)
    best = policy.track(model, ["M", "G"], **setting)
    assert_allclose(found.plans["ce"].to_pandas(exogenous=True), best.to_pandas(), rtol=1e-9)
    assert found.plan_losses["ce"] == pytest.approx(best.loss)
    assert found.plan_losses["olf"] > best.loss


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"uncertainty": -0.1}, "cannot be negative"),
        ({"uncertainty": {"Q": 0.1}}, "Unknown instrument or lagged state 'Q'"),
        ({"uncertainty": {}}, "names no coefficient"),
        ({"noise": {"M": 1}}, "Unknown state 'M'"),
        ({"draws": 2**31 - 1}, "Use fewer draws"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(md.InputError, match=message):
        policy.control_under_uncertainty(published(), **BOOK | {"uncertainty": 0.2} | change)


def test_expectations_are_refused():
    with pytest.raises(md.InputError, match="backward-looking"):
        policy.control_under_uncertainty(keynesian, "rate", weights={"pi": 1}, uncertainty=0.2)


@pytest.mark.slow
def test_the_derivative_of_the_mean_loss():
    def mean(b):
        linear = policy.LinearSystem([[0.8]], [[b]], states=["z0"], instruments=["u0"])
        return policy.control_under_uncertainty(linear, **SCALAR).statistics["olf", "mean"]

    numeric = (mean(0.5 + 1e-6) - mean(0.5 - 1e-6)) / 2e-6
    assert_allclose(jax.jit(jax.grad(mean))(0.5), numeric, rtol=1e-6)
