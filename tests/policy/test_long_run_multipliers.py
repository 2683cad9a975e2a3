import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macrodiff as md
from macrodiff.policy import long_run_multipliers


@md.discrete(
    variables={"y": jnp.zeros(3)},
    exogenous={"x": jnp.zeros(2)},
    params={"A": jnp.zeros((3, 3)), "B": jnp.ones((3, 2))},
)
def autoregression(y, x, p):
    return y.y - p.A @ y[-1].y - p.B @ x.x


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_it_is_the_formula_of_chapter_10(seed):
    random = np.random.default_rng(seed)
    a, b = random.uniform(-0.3, 0.3, (3, 3)), random.normal(size=(3, 2))
    found = long_run_multipliers(autoregression.with_params(A=a, B=b))
    np.testing.assert_allclose(found["y", "x"], np.linalg.solve(np.eye(3) - a, b), atol=1e-12)


def test_an_unstable_model_gets_a_warning():
    with pytest.warns(md.MacrodiffWarning, match="unstable, so no path"):
        long_run_multipliers(autoregression.with_params(A=2 * np.eye(3)), "x[1]")


def test_unit_roots_give_limits_drifts_and_cycles():
    a, b = np.array([[1, 0, 0], [0.2, 0.5, 0], [0, 0, -1]]), np.array([[0, -1], [1, 0], [1, 0]])
    found = long_run_multipliers(autoregression.with_params(A=a, B=b))
    np.testing.assert_allclose(found.values, [[0, -np.inf], [2, -np.inf], [np.nan, 0]], atol=1e-12)
    assert "drift for ever: y[0], y[1]" in found.summary()


def test_a_unit_root_with_expectations_keeps_the_effect_of_the_transition():
    """Consumption is smoothed, so assets fall by what is borrowed while income catches up."""

    @md.discrete(variables={"c": 1.0, "assets": 0.0, "income": 1.0}, exogenous={"z": 1.0})
    def smoothing(y, x, p):
        return [
            y.c - y[1].c,
            y.assets - 1.05 * y[-1].assets - y.income + y.c,
            y.income - 0.8 * y[-1].income - 0.2 * x[-1].z,
        ]

    consumption = 1 - 0.05 / (1.05 - 0.8)
    exact = [consumption, (consumption - 1) / 0.05, 1]
    np.testing.assert_allclose(long_run_multipliers(smoothing).values[:, 0], exact)


def test_a_zero_root_with_a_jump_in_continuous_time():
    @md.continuous(
        variables={"c": 1.0, "assets": 0.0, "income": 1.0}, exogenous={"z": 1.0}, jumps=["c"]
    )
    def smoothing(y, x, p):
        return [
            md.D(y.c),
            md.D(y.assets) - 0.05 * y.assets - y.income + y.c,
            md.D(y.income) - 0.2 * (x.z - y.income),
        ]

    np.testing.assert_allclose(long_run_multipliers(smoothing).values[:, 0], [0.8, -4, 1])


@pytest.mark.slow
def test_growth_and_a_shock_that_does_not_grow():
    @md.discrete(
        variables={"K": 1.0}, exogenous={"I": 0.1}, shocks={"e": 1.0}, growth={"K": 0, "I": 0.03}
    )
    def capital(y, x, p):
        return y.K - 0.9 * y[-1].K - x.I - x.e

    with pytest.warns(md.MacrodiffWarning, match="change in e leaves no balanced"):
        found = long_run_multipliers(capital)
    assert found["K", "I"] == pytest.approx(1 / (1 - 0.9 * np.exp(-0.03)))
    assert np.isnan(found["K", "e"])


@pytest.mark.slow
def test_it_has_derivatives_also_under_jit():
    def multiplier(a):
        return long_run_multipliers(autoregression.with_params(A=a * np.eye(3)))["y[0]", "x[0]"]

    assert jax.grad(multiplier)(0.5) == pytest.approx(4)
    assert jax.jit(multiplier)(0.5) == pytest.approx(2)
    assert np.isnan(jax.jit(multiplier)(1.0))
