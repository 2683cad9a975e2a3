import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import macrodiff as md
from benchmarks import dynare_peer
from macrodiff import policy
from tests.policy.plants import ARBITRAGE, BOOK, keynesian, published, system, world

SETTING = {"weights": {"pi": 1, "gap": 0.25}, "discount": 0.99}
HYBRID = """
var gap pi cost r debt RATE; varexo push demand SERIES;
model(linear);
  gap = 0.6*gap(+1) + 0.3*gap(-1) + 0.1*gap(-2) - 0.5*(rate - pi(+1)) + 0.02*debt(-1) + demand;
  pi = 0.6*pi(+1) + 0.39*pi(-1) + 0.1*gap + cost;
  cost = 0.7*cost(-1) + push;
  debt = 0.9*debt(-1) + r(-1) - pi;
  r = rate;
end;
shocks; var push = 1; var demand = 1; end;
"""


def test_clarida_gali_and_gertlers_closed_form():
    found = policy.time_consistent(keynesian, "rate", shocks={"push": [1]}, **SETTING)
    q = 1 / (0.3**2 + 0.25 * (1 - 0.99 * 0.6))
    assert_allclose(
        [found["pi"], found["gap"]], np.outer([0.25 * q, -0.3 * q], found["cost"]), 1e-9
    )
    on_expected_inflation = 1 + (1 - 0.6) * 0.3 / (0.6 * 1.5 * 0.25)
    assert found.rule["rate", "push"] == pytest.approx(on_expected_inflation * 0.6 * 0.25 * q)
    assert found.rule["rate", "demand"] == pytest.approx(1 / 1.5)


def test_an_output_target_above_potential_gives_the_inflation_bias():
    found = policy.time_consistent(keynesian, "rate", targets={"gap": 0.02}, **SETTING)
    assert_allclose(found["pi"], 0.25 * 0.3 * 0.02 / (0.3**2 + 0.25 * 0.01))


def test_an_announced_shock_meets_the_first_order_condition_in_each_period():
    found = policy.time_consistent(keynesian, "rate", shocks={"push": {5: 1.0}}, **SETTING)
    pi, gap, cost = (np.asarray(found[name]) for name in ("pi", "gap", "cost"))
    assert pi[0] > 0.1
    assert_allclose(0.3 * pi + 0.25 * gap, 0, atol=1e-9)
    assert_allclose(pi[:-1], 0.99 * pi[1:] + 0.3 * gap[:-1] + cost[:-1], atol=1e-9)


def test_with_inertia_no_one_period_deviation_pays():
    """Later policy keeps its rule, and expectations move with the inflation that is left."""
    model = keynesian.with_params(inertia=0.4)
    start = {"history": {"pi": 1.0}, "periods": 60}
    found = policy.time_consistent(model, "rate", **start, **SETTING)
    persistence, value = float(found["pi"][0]), found.loss

    def loss(gap):
        pi = (0.4 + 0.3 * gap) / (1 - 0.99 * 0.6 * persistence)
        return (pi**2 + 0.25 * gap**2) / 2 + 0.99 * value * pi**2

    gap = float(found["gap"][0])
    assert loss(gap) == pytest.approx(value)
    assert loss(gap + 1e-3) - loss(gap - 1e-3) == pytest.approx(0, abs=1e-11)
    assert policy.track(model, "rate", infinite=True, **start, **SETTING).loss > 1.001 * value


def test_without_expectations_it_is_tracking():
    expected = policy.track(published(), infinite=True, **BOOK).to_pandas()
    assert_allclose(policy.time_consistent(published(), **BOOK).to_pandas(), expected, atol=1e-9)
    delayed = system([[1.2, 1], [0, 0]], [[0], [1]])
    found = policy.time_consistent(delayed, weights={"z0": 1}, history={"z0": 1}, periods=3)
    assert_allclose(found["z0"], [1.2, 0, 0], atol=1e-12)


def test_a_model_without_states(mod):
    model = mod("var pi; varexo gap u; model; pi = 0.99*pi(+1) + 0.3*gap + u; end;")
    for solve in (policy.time_consistent, policy.track):
        found = solve(model, "gap", shocks={"u": [1]}, **SETTING)
        assert found["pi"][0] == pytest.approx(0.25 / (0.09 + 0.25))


def test_a_model_without_a_state_space_form(mod):
    """Capital is -2 rate, so the loss is (2 rate + 1)^2 + rate^2."""
    setting = {"weights": {"k": 1, "rate": 1}, "targets": {"k": 1}, "discount": 0.9}
    assert_allclose(policy.time_consistent(mod(ARBITRAGE), "rate", **setting)["rate"], -0.4)


def test_discretion_on_world_obeys_the_model_and_steadies_inflation():
    weights, shocks = {"pi_1": 20, "y_1": 0.1, "R_1": 0.1}, {"eg_1": {4: 0.05}}
    setting = {"weights": weights, "shocks": shocks, "discount": 0.99, "periods": 200}
    found = policy.time_consistent(world(), "em_1", **setting)
    replayed = policy.stable_manifold(world(), 200, shocks=shocks | {"em_1": found["em_1"]})
    assert_allclose(found.to_pandas()[:20], replayed.to_pandas()[:20], atol=1e-6)
    rule = policy.stable_manifold(world(), shocks=shocks)
    assert abs(found["pi_1"] - 1).max() < abs(rule["pi_1"] - 1).max()


def test_failures_are_explained():
    timid = {"weights": {"pi": 1, "gap": 0.25, "rate": 0.5}, "discount": 0.99}
    with pytest.raises(md.SolveError, match="is indeterminate"):
        policy.time_consistent(keynesian, "rate", **timid)
    assert policy.time_consistent(keynesian, "rate", determinate=False, **timid).converged
    with pytest.raises(md.SolveError, match="had not settled after 3 steps"):
        policy.time_consistent(keynesian, "rate", max_iterations=3, **SETTING)
    with pytest.raises(md.InputError, match="cannot move the target cost"):
        policy.time_consistent(keynesian, "rate", weights={"pi": 1, "cost": 1})
    with pytest.raises(md.SolveError, match=r"cannot be stabilised.*1\.5 in z0"):
        policy.time_consistent(system([[1.5, 0], [1, 0.5]], [[0], [1]]), weights={"z1": 1, "u0": 1})


@pytest.mark.slow
def test_derivatives():
    def loss(at):
        model, weights = keynesian.with_params(inertia=at[0]), {"pi": 1, "gap": at[1]}
        scenario = {"shocks": {"push": {2: 1.0}}, "targets": {"gap": 0.1}, "periods": 6}
        return policy.time_consistent(
            model, "rate", weights=weights, discount=at[2], **scenario
        ).loss

    at = np.array([0.4, 0.25, 0.95])
    numeric = [(loss(at + step) - loss(at - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    assert_allclose(jax.grad(loss)(at), numeric, rtol=1e-5)
    assert_allclose(jax.jit(jax.jacfwd(loss))(at), numeric, rtol=1e-5)


@pytest.mark.external
@pytest.mark.skipif(not dynare_peer.available(), reason="Dynare is not installed")
def test_against_dynares_discretionary_policy(mod):
    commands = """planner_objective pi^2 + 0.5*gap^2 + 0.02*rate^2 + 0.2*pi*gap;
    discretionary_policy(instruments=(rate), planner_discount=0.99,
        discretionary_tol=1e-13, irf=12);
    """
    peer = dynare_peer.run_dynare(HYBRID.replace("RATE", "rate").replace("SERIES", "") + commands)
    model = mod(HYBRID.replace("RATE", "").replace("SERIES", "rate"))
    weights = {"pi": 1, "gap": 0.5, "rate": 0.02, ("pi", "gap"): 0.2}
    for shock in ("push", "demand"):
        found = policy.time_consistent(
            model, "rate", weights=weights, discount=0.99, periods=12, shocks={shock: [1]}
        )
        for name in ("pi", "gap", "debt", "rate"):
            assert_allclose(found[name], peer.irfs[f"{name}_{shock}"], atol=1e-8)
