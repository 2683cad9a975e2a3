import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import macrodiff as md
from macrodiff import policy
from tests.policy.plants import (
    ARBITRAGE,
    TARGETS,
    awkward,
    keynesian,
    load,
    published,
    system,
    world,
)


def responses(linear, names, shocks):
    return policy.stable_manifold(linear, 12, shocks=shocks).to_pandas()[names]


def test_the_exact_form_has_the_first_order_solution():
    linear = policy.linear_system(world(), "em_1")
    solution = md.first_order(world()).to_pandas()
    found = responses(linear, list(solution.index), {"em_1": [1.0]})
    assert_allclose(found.iloc[0], solution["em_1"], atol=1e-8)


@pytest.mark.parametrize("name", ["hall-taylor", "world", "awkward"])
def test_stochastic_linearisation_tends_to_the_exact_one(name):
    model = {"world": world(), "awkward": awkward}.get(name) or load(name)
    exact = policy.linear_system(model, model.exogenous[0], relative=True)
    errors = []
    for size in (1e-4, 1e-5):
        fitted = policy.linear_system(
            model, model.exogenous[0], relative=True, method="stochastic", size=size
        )
        assert fitted.states == exact.states
        errors.append(abs(fitted.to_pandas() - exact.to_pandas()).max().max())
    assert errors[1] < 1e-4
    assert name == "awkward" or errors[0] / errors[1] == pytest.approx(100, rel=0.1)


def test_a_regression_on_own_lags_recovers_the_published_matrices():
    fitted = policy.linear_system(
        load("hall-taylor"), ["M", "G"], relative=True, variables=TARGETS, method="stochastic"
    )
    assert_allclose(fitted.A, published().A, rtol=1e-3, atol=5e-4)
    assert_allclose(fitted.B, published().B, rtol=1e-3, atol=5e-4)


@pytest.mark.parametrize("method", ["exact", "stochastic"])
def test_a_reduced_forward_looking_system_responds_like_the_whole(method):
    names, shocks = ["pi_1", "R_1", "y_1"], {"eg_1": {3: 0.05}, "em_1": [0.01]}
    reduced = policy.linear_system(
        world(), "em_1", variables=names, method=method, size=1e-6, periods=10
    )
    assert "k_1" not in reduced.states
    whole = responses(policy.linear_system(world(), "em_1"), names, shocks)
    assert_allclose(responses(reduced, names, shocks), whole, atol=1e-6)


def test_too_few_lags_are_reported():
    setting = {"variables": ["Y"], "lags": 1}
    with pytest.raises(md.InputError, match="do not give Y exactly"):
        policy.linear_system(load("hall-taylor"), "M", **setting)
    with pytest.warns(md.MacrodiffWarning, match="misses up to .* in Y"):
        policy.linear_system(load("hall-taylor"), "M", method="stochastic", **setting)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 5))
def test_a_hidden_rank_is_found_in_any_units(seed, rank):
    random = np.random.default_rng(seed)
    a, b = random.normal(size=(6, 6)) / 3, random.normal(size=(6, 2))
    a[rank:, :rank] = b[rank:] = 0
    mix = 10.0 ** random.uniform(-6, 6, (6, 1)) * np.linalg.qr(random.normal(size=(6, 6)))[0]
    a, b = mix @ a @ np.linalg.inv(mix), mix @ b * [1e-5, 1e5]
    found = system(a, b).controllability()
    assert found.rank == rank
    assert (abs(found.immovable @ a @ b) <= 1e-7 * abs(found.immovable) @ abs(a) @ abs(b)).all()


def test_a_large_system_whose_powers_look_singular_is_controllable():
    found = system(np.diag(np.linspace(0.1, 0.9, 30)), np.ones((30, 1))).controllability()
    assert found.controllable and found.singular_values[-1] < 1e-14


def test_what_cannot_be_moved_is_named():
    found = policy.linear_system(keynesian, "rate").controllability(["gap", "cost"])
    assert repr(found) == "Rank 1 of 2, for gap, cost.\nNo instrument moves 1 cost."
    assert published().controllability("P", periods=1).rank == 0


def test_differences_of_states_and_instruments():
    linear = system(0.5, 1).with_differences(["u0", "z0"])
    path = policy.stable_manifold(linear, 3, shocks={"u0": [1, 3, 2]})
    assert_allclose([path["d(u0)"], path["d(z0)"]], [[1, 2, -1], [1, 2.5, 0.25]])


def test_systems_that_cannot_be_built_are_refused(mod):
    with pytest.raises(md.InputError, match=r"B has shape \(2, 1\), but needs \(1, 1\)"):
        system(1, [[1], [1]])
    with pytest.raises(md.InputError, match="the name a twice"):
        policy.LinearSystem([[1]], [[1]], states=["a"], instruments=["a"])
    with pytest.raises(md.InputError, match="discretize"):
        policy.linear_system(
            md.continuous(variables={"k": 0.0})(lambda y, x, p: [md.D(y.k) + y.k]), "g"
        )
    with pytest.raises(md.SolveError, match=r"no state-space form.*do not determine k"):
        policy.linear_system(mod(ARBITRAGE), "rate")
