import jax.numpy as jnp
import numpy as np
import pytest

import macrodiff as md


def test_growth_has_the_reference_values_of_its_equations():
    model = md.load("growth")
    steady, path = md.steady_state(model), md.simulate(model)
    assert [steady["K"], steady["C"]] == pytest.approx([0.46322119, 0.54411867], abs=1e-8)
    assert [path["C"][0], path["K"][0]] == pytest.approx([0.54902502, 0.46611106], abs=1e-7)
    np.testing.assert_allclose(md.check(model).roots, [0.614167, 0.95, 1.713918], atol=1e-6)


def test_growth_with_full_depreciation_and_log_utility():
    path = md.simulate(md.load("growth").with_params(delta=0, tau=1))
    np.testing.assert_allclose(
        path["K"][1:25], 0.33 * 0.95 * path["Z"][1:25] * path["K"][:24] ** 0.33, atol=1e-10
    )


@pytest.fixture(scope="module")
def world():
    return md.load("world", defines={"N": 5})


def test_world_equals_dynare(world):
    """From Dynare 5.3 at tolf = 1e-10."""
    path = md.simulate(world)
    ours = [path[name][t - 1] for name, t in [("y_1", 1), ("R_1", 8), ("c_3", 4), ("b_1", 200)]]
    np.testing.assert_allclose(
        ours, [2.7578694811, 1.0168019561, 1.6664051670, 6.6180883842], atol=1e-8
    )


def test_world_keeps_its_accounts(world):
    path, p = md.simulate(world), world.params
    spending = sum(path[f"{name}_2"] for name in ("c", "iv", "g", "nx"))
    price_cost = p["theta_2"] / 2 * jnp.square(path["pi_2"] - 1)
    np.testing.assert_allclose(path["y_2"] * (1 - price_cost), spending, atol=1e-10)


def test_worlds_derived_parameters_follow(world):
    assert md.steady_state(world.with_params(beta=0.98))["R_1"] == pytest.approx(1 / 0.98)
