import itertools
import math

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

import macrodiff as md
from tests.sensitivity.subjects import carrier, of_params, solow, solow_capital, solow_path, taylor


def test_a_grid_of_steady_states_has_the_closed_form():
    found = md.sweep(solow, {"s": (0.1, 0.4), "alpha": [0.25, 0.5]}, points=4)
    assert found["k"] == pytest.approx(solow_capital(found["s"], found.params["alpha"]), rel=1e-12)
    assert found["k"].shape == found.status.shape == (4, 2)
    assert (found.design, found.batched, found.keys()) == ("grid", False, ["k", "y"])
    assert found.to_xarray()["k"].sel(s=0.3, alpha=0.5) == pytest.approx(9)
    assert found.to_pandas().loc[(0.3, 0.5), "y"] == pytest.approx(3)
    assert found.summary().splitlines()[-1].split() == ["0.4", "0.5", "16", "4"]
    assert found.plot("k").axes[0].collections[0].get_array()[1, 3] == pytest.approx(16)


def test_paths_run_over_periods():
    found = md.sweep(solow, {"s": [0.1, 0.3]}, md.simulate, variables="k")
    exact = [solow_path([0.3] + [0] * 11, s) for s in (0.1, 0.3)]
    assert found["k"] == pytest.approx(np.array(exact), abs=1e-8)
    assert found["k@2"][1] == found.to_pandas().loc[(0.3, 2), "k"] == found["k"][1, 1]
    assert found.to_xarray()["k"].sel(s=0.1, period=12) == found["k"][0, -1]
    assert found.plot().axes[0].collections[0].get_segments()[1][:, 1] == pytest.approx(exact[1])


def test_roots_differ_in_number_and_keep_their_verdict():
    found = md.sweep(taylor, {"rho": [0.3, 0.0, 1.1]}, md.check)
    assert found["verdict"].tolist() == ["unique", "unique", "unstable"]
    assert found.converged.all()
    for row, rho in zip(found["modulus"], found["rho"], strict=True):
        roots = abs(md.check(taylor.with_params(rho=rho)).roots)
        assert row[: len(roots)].tolist() == roots.tolist()
        assert np.isnan(row[len(roots) :]).all()
    assert "verdict: 2 unique, 1 unstable" in found.summary()


def test_moments_and_nested_results_get_their_own_names():
    found = md.sweep(taylor, {"rho": [0.0, 0.6]}, md.moments, variables="u")
    assert found.keys() == ["mean(u)", "std(u)", "autocorr(u)"]
    assert found["std(u)"] == pytest.approx([0.01, 0.01 / 0.8])
    assert found.to_xarray()["autocorr(u)"].sel(lag=2).values == pytest.approx([0, 0.36])

    def several(model):
        rule = md.first_order(model)
        return {"rule": rule, "z": 1j * model.params["rho"], "status": np.eye(2), "rho": True}

    found = md.sweep(taylor, {"rho": [0.2, 0.6]}, several).to_xarray()
    assert found["rule(u)"].sel(column="u(-1)").values == pytest.approx([0.2, 0.6])
    assert found["imaginary(z)"].values.tolist() == found["rho"].values.tolist() == [0.2, 0.6]
    assert (found["status"].shape, found["rho_"].values.tolist()) == ((2, 2, 2), [1, 1])


@pytest.mark.parametrize("design", ["sobol", "halton", "latin"])
def test_samples_fill_the_ranges_evenly_and_follow_the_seed(design):
    def sample(seed):
        vary = {"a": (2, 4), "v[1]": scipy.stats.norm(5, 2)}
        return md.sweep(carrier, vary, lambda m: m.params["v"], design=design, points=64, seed=seed)

    found = sample(1)
    assert np.histogram(found["a"], 4, (2, 4))[0].tolist() == [16] * 4
    assert scipy.stats.kstest(found["value"][:, 1], scipy.stats.norm(5, 2).cdf).statistic < 0.06
    assert (found["value"][:, 0] == 1).all()
    assert sample(1)["a"].tolist() == found["a"].tolist() != sample(2)["a"].tolist()


@settings(max_examples=15)
@given(st.lists(st.lists(st.floats(-9, 9), min_size=1, max_size=3), min_size=3, max_size=3))
def test_each_point_of_a_grid_holds_its_own_value(axes):
    function = of_params(lambda a, b, c: a + 20 * b + 400 * c)
    found = md.sweep(carrier, dict(zip("cab", axes, strict=True)), function)
    exact = [a + 20 * b + 400 * c for c, a, b in itertools.product(*axes)]
    assert found["value"].shape == tuple(map(len, axes))
    assert found["value"].ravel().tolist() == found.to_pandas()["value"].tolist() == exact


def test_given_points_are_taken_row_by_row():
    product = of_params(lambda a, b, c: a * b)
    found = md.sweep(carrier, {"a": [1, 2, 3], "b": [4, 5, 6]}, product, design="given")
    assert found["value"].tolist() == [4, 10, 18]
    assert [axes.get_xlabel() for axes in found.plot().axes] == ["a", "b"]
    plt.close("all")


@pytest.mark.parametrize(
    ("function", "status", "cause"),
    [
        (md.steady_state, "WRONG_CLOSED_FORM", "equations? 1.* gave NaN"),
        (lambda m: md.steady_state(m, throw=False), "WRONG_CLOSED_FORM", "closed-form"),
        (lambda m: math.log(m.params["s"]), "NOT_FINITE", "ValueError"),
        (lambda m: {"log": np.log(m.params["s"]), "never": np.nan}, "NOT_FINITE", r"for log\."),
    ],
)
def test_a_failed_point_holds_nan_and_is_reported_with_its_cause(function, status, cause):
    with pytest.warns(md.MacrodiffWarning, match=f"1 of 3 points failed.*At s=-0.1: .*{cause}"):
        found = md.sweep(solow, {"s": [0.1, -0.1, 0.2]}, function)
    assert np.isnan(found[found.keys()[0]]).tolist() == [False, True, False]
    assert found.converged.tolist() == [True, False, True]
    assert found.failures[["s", "status"]].values.tolist() == [[-0.1, status]]
    assert found.to_pandas()["status"].tolist() == ["OK", status, "OK"]
    assert "1 of 3 points failed" in found.summary()


def test_a_sweep_with_no_solved_point_raises():
    with pytest.raises(md.SolveError, match=r"All 3 points failed \(3 WRONG_CLOSED_FORM\)"):
        md.sweep(solow, {"s": (-2, -1)}, points=3)


def test_a_fault_of_the_function_is_not_taken_for_failed_points():
    with pytest.raises(md.InputError, match="no horizon"):
        md.sweep(taylor, {"rho": (0, 1)}, md.simulate, points=100_000)
    with pytest.raises(md.UnknownNameError, match="'kk'"):
        md.sweep(solow, {"s": (0.1, 0.2)}, lambda m: md.steady_state(m)["kk"])
    with pytest.raises(md.InputError, match="gave a NoneType"):
        md.sweep(solow, {"s": (0.1, 0.2)}, lambda m: None)
    with pytest.raises(md.InputError, match="same outputs at all points"):
        md.sweep(solow, {"s": (0.1, 0.2)}, lambda m: {str(m.params["s"]): 1})


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"alfa": (0, 1)}, {}, "Unknown parameter 'alfa'. Did you mean 'alpha'"),
        ({"e": (0, 1)}, {}, "exogenous series, not a parameter"),
        ({}, {}, "names no parameter"),
        ({"s": (0.3, 0.1)}, {}, "from 0.3 to 0.1"),
        ({"s": (0, np.inf)}, {}, "must be finite"),
        ({"s": (0, 1, 5)}, {}, r"a range \(low, high\)"),
        ({"s": 0.3}, {}, r"a range \(low, high\)"),
        ({"s": [0, 1]}, {"design": "sobol"}, "A range is a tuple"),
        ({"s": (0, 1)}, {"design": "given"}, "a list of values for each"),
        ({"s": (0, 1)}, {"design": "gird"}, "Did you mean 'grid'"),
        ({"s": (0, 1)}, {"points": 1}, "points must be from 2"),
        ({"s": (0, 1)}, {"points": {"delta": 3}}, "Unknown varied parameter 'delta'"),
        ({"s": (0, 1), "delta": (0, 1)}, {"points": 10**6}, "1,000,000,000,000 points"),
        ({"s": (0, 1)}, {"batch": 0}, "batch must be from 1"),
        ({"s": (0, 1)}, {"seed": -1}, "seed must be from 0"),
    ],
)
def test_bad_input_is_refused_before_any_point(vary, options, message):
    with pytest.raises(md.InputError, match=message):
        md.sweep(solow, vary, lambda model: pytest.fail("It ran."), **options)


def test_other_refusals():
    with pytest.raises(md.InputError, match=r"named twice: v and v\[0\]"):
        md.sweep(carrier, {"v": (0, 1), "v[0]": (0, 1)})
    with pytest.raises(md.InputError, match="function of a model"):
        md.sweep(solow, {"s": (0.1, 1)}, md.steady_state(solow))
    with pytest.raises(md.UnknownNameError, match="Unknown output 'z'"):
        md.sweep(solow, {"s": (0.1, 1)}, variables=["z"])
    with pytest.raises(md.InputError, match=r"needs about .* GB"):
        md.sweep(solow, {"s": (0.1, 1)}, lambda m: np.zeros(10**7), design="latin", points=10**6)
    with pytest.raises(md.InputError, match="cannot run under jit"):
        jax.jit(lambda model: md.sweep(model, {"s": (0.1, 1)}))(solow)


def test_a_function_that_ignores_the_varied_model_has_a_warning():
    with pytest.warns(md.MacrodiffWarning, match="never uses its argument varied"):
        md.sweep(carrier, {"a": [1, 2]}, lambda varied: carrier.params["a"])
    nested = md.sweep(carrier, {"a": [1, 2]}, lambda m: {n: m.params[n] for n in "ab"})
    assert nested["a"].tolist() == [1, 2]
