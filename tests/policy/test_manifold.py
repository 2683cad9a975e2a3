import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import macrodiff as md
from macrodiff import policy
from tests.policy.plants import ARBITRAGE, awkward, keynesian, load, system, world

RISE = {"permanent": {"Y": {5: 1.01}}}


def test_the_small_open_economy():
    found = policy.stable_manifold(load("small-open-economy"), 6, **RISE)
    assert found.rule["C", "F(-1)"] == pytest.approx(0.1257413000, abs=1e-10)
    assert found.iterations == 127
    assert found["C"][0] - 1 == pytest.approx(0.0062265231, abs=1e-10)
    assert found["F"][2] == pytest.approx(-0.019688, abs=1e-6)
    assert_allclose(found["C"][1:] - 1, 0.1257413 * found["F"][:-1] + found.offsets[1:, 0], 1e-7)


def test_it_equals_simulate_on_an_awkward_linear_model():
    scenario = {
        "shocks": {"w": {4: 2.0}, "g[1]": {(2, 3): 0.0}},
        "history": {"y": {-1: [1.5, 0.5]}, "g": 0.5, "level": 2.0},
    }
    expected = md.simulate(awkward, 10, **scenario).to_pandas(exogenous=True)
    assert_allclose(
        policy.stable_manifold(awkward, 10, **scenario).to_pandas(), expected, atol=1e-9
    )


@pytest.mark.slow
def test_an_announced_fiscal_change_on_world_is_the_limit_of_small_nonlinear_ones():
    scenario = {"permanent": {"eg_1": {5: -1e-6}}}
    rest = md.steady_state(world()).to_pandas()
    linear = policy.stable_manifold(world(), 20, **scenario).path.to_pandas() - rest
    nonlinear = md.simulate(world(), 400, tol=1e-13, **scenario).to_pandas()[:20] - rest
    assert_allclose(linear, nonlinear, atol=1e-4 * abs(linear).max().max())


def test_an_explosive_state_that_feeds_back_on_nothing():
    """Debt explodes unless the jump variable, which is otherwise free, pays it off."""
    debt = system([[1.1, 0], [0, 0]], [[0], [0]], d=[[0, -2], [0, 2]])
    found = policy.stable_manifold(debt, 5, history={"z0": 1.0})
    assert_allclose(found["z0"], 0.5 ** np.arange(1, 6))


def test_an_equation_without_a_present_variable(mod):
    found = policy.stable_manifold(mod(ARBITRAGE), 3, shocks={"rate": [1], "z": {3: 1}})
    assert_allclose(found["k"], [-2, 2, 0], atol=1e-12)


def test_the_count_of_roots_comes_first():
    with pytest.raises(md.SolveError, match="1 unstable roots for 2 forward-looking") as caught:
        policy.stable_manifold(keynesian)
    assert caught.value.status == md.Status.INDETERMINATE
    with pytest.raises(md.SolveError, match="1 unstable roots for 0 forward-looking"):
        policy.stable_manifold(system(1.1, 1))
    quiet = policy.stable_manifold(keynesian, throw=False, max_iterations=200)
    assert not quiet.converged and np.isnan(quiet["pi"]).all()


def test_a_permanent_change_is_refused_if_the_equations_use_the_steady_state(mod):
    model = mod("var a b; varexo e; model; a = 0.5*a(-1) + e; b = a - steady_state(a); end;")
    with pytest.raises(md.InputError, match="use the steady state"):
        policy.stable_manifold(model, permanent={"e": 1.0})


@pytest.mark.slow
def test_the_derivative_has_the_closed_form():
    def jump(a):
        return policy.stable_manifold(load("small-open-economy").with_params(a=a), 6, **RISE)["C"][
            0
        ]

    expected = jax.grad(lambda a: 0.01 * (1.025 + (0.025**2 + a / 1.05) ** 0.5) ** -4)(0.01)
    assert_allclose([jax.grad(jump)(0.01), jax.jit(jax.grad(jump))(0.01)], expected, rtol=1e-8)
