"""The experiment of McAdam and Hughes Hallett (1999), and solutions beyond a pole."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macrodiff as md
from benchmarks.solver_contest import CONTESTANTS, FACTORS, SMALL_MODELS, base_start, distance

output_gap = md.load("output-gap")

FIRST_PERIOD = {
    "output-gap": {"PDOT": 0.01148265, "Y": 0.00645043, "RS": 0.04089837},
    "dornbusch": {"EX": 0.01115958, "P": 0, "Y": 0.00996193, "YF": -0.00469877, "R": -0.00501904},
    "growth": {"C": 0.54902502, "K": 0.46611106},
    "flsim": {"P": 1, "GNP": 1.00956179, "ER": 1.01921502, "RS": 4.82641530},
}
"""From an independent stacked Newton solver."""


def assert_is_reference(path, name):
    found = {variable: float(np.asarray(path[variable])[0]) for variable in FIRST_PERIOD[name]}
    assert found == pytest.approx(FIRST_PERIOD[name], abs=1e-7)


@pytest.mark.parametrize(
    "name", ["output-gap", *(pytest.param(n, marks=pytest.mark.slow) for n in SMALL_MODELS[1:])]
)
def test_the_default_solver_finds_the_reference_path_from_every_start(name):
    model = output_gap if name == "output-gap" else md.load(name)
    base, reference = base_start(name, model), md.simulate(model, guess=base_start(name, model))
    assert_is_reference(reference, name)
    for factor in {*FACTORS, *np.arange(-1, 20) / 10, 1e-3, 1e-4}:
        path = md.simulate(model, guess={key: factor * level for key, level in base.items()})
        assert distance(path, reference) < 1e-8, factor


@settings(max_examples=15)
@given(st.sampled_from([0.049, 0.05, 0.06, 0.1]) | st.floats(-1, 1))
def test_a_start_beyond_the_pole(start):
    assert_is_reference(md.simulate(output_gap, guess={"Y": start}), "output-gap")


def test_a_large_shock_does_not_carry_output_beyond_capacity():
    scenario = {"shocks": {"EY": {1: 0.1}}, "guess": {"Y": 0.0}}
    assert np.max(np.asarray(md.simulate(output_gap, **scenario)["Y"])) < 0.049
    with pytest.warns(md.MacrodiffWarning, match="period 1 it lies beyond a pole of .*'phillips'"):
        assert md.simulate(output_gap, method="factor_once", **scenario)["Y"][0] > 0.049


@pytest.mark.slow
def test_newton_follows_the_guess_to_the_spurious_solution_and_warns():
    with pytest.warns(md.MacrodiffWarning, match="may be spurious"):
        path = md.simulate(output_gap, guess={"Y": 0.1}, method="lbj")
    assert path["Y"][0] == pytest.approx(0.098013, abs=1e-6)


@pytest.mark.slow
def test_starts_beyond_the_pole_under_jit():
    first = jax.jit(jax.vmap(lambda start: md.simulate(output_gap, guess={"Y": start})["Y"][0]))
    np.testing.assert_allclose(first(jnp.array([0.0, 0.05, 0.1])), 0.00645043, atol=1e-7)


@pytest.mark.slow
def test_a_divisor_may_change_sign_where_the_path_needs_it():
    @md.discrete(variables={"b": 1.0, "ratio": 1.0}, shocks={"e": 1.0})
    def reported(y, x, p):
        return [y.b - 0.5 * y[-1].b - 0.5 - x.e, y.ratio - 1 / y.b]

    with warnings.catch_warnings(action="error"):
        assert md.simulate(reported, 5, shocks={"e": {1: -3.0}})["ratio"][0] == pytest.approx(-0.5)

    @md.discrete(variables={"b": 1.0}, shocks={"e": 1.0})
    def forced(y, x, p):
        return [1 / y.b - 1 - x.e]

    with pytest.warns(md.MacrodiffWarning, match="beyond a pole"):
        path = md.simulate(forced, 3, shocks={"e": {(1, 3): -3.0}}, guess={"b": -1.0})
    np.testing.assert_allclose(path["b"], -0.5)


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL_MODELS)
def test_all_solvers_agree_where_they_converge(name):
    model = md.load(name)
    reference = md.simulate(model)
    paths = [md.simulate(model, method=method, throw=False) for method in CONTESTANTS.values()]
    distances = [distance(path, reference) for path in paths if path.converged]
    assert len(distances) >= 7 and max(distances) < 1e-8
