import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macrodiff as md
from macrodiff import D, Dln


def flow(rate, start, **params):
    """Dz = rate(z, p)."""
    return md.continuous(variables={"z": start}, params=params)(
        lambda y, x, p: {"z": D(y.z) - rate(y.z, p)}
    )


def events(branch):
    return [(point.kind, pytest.approx(point.value, abs=1e-11)) for point in branch.bifurcations]


cusp = flow(lambda z, p: p.r + z - z**3, 1.0, r=0.0)


@md.continuous(
    variables={"u": lambda p: p.a, "v": lambda p: p.b / p.a}, params={"a": 1.0, "b": 3.0}
)
def brusselator(y, x, p):
    reaction = y.u**2 * y.v - p.b * y.u
    return {"u": D(y.u) - (p.a - y.u + reaction), "v": D(y.v) + reaction}


def test_an_s_curve_has_two_folds_and_an_unstable_middle():
    branch, fold = md.continuation(cusp, {"r": (-1, 1)}, points=20), 2 / 27**0.5
    assert events(branch) == [("fold", fold), ("fold", -fold)]
    assert branch.bifurcations[0].state["z"] == pytest.approx(-(3**-0.5), abs=1e-11)
    z, r = np.asarray(branch["z"]), np.asarray(branch["r"])
    assert branch.complete and (r[0], r[-1]) == (-1, 1)
    np.testing.assert_allclose(r, z**3 - z, atol=1e-12)
    assert (branch.stable == (abs(z) > 3**-0.5)).all()
    assert list(branch.to_pandas()) == ["z", "unstable roots"] and "fold" in repr(branch)
    labels = [text.get_text() for text in branch.plot().legends[0].texts]
    assert labels == ["stable", "not stable", "fold"]
    assert len(branch.plot_roots().axes[0].collections[0].get_offsets()) == len(z)
    plt.close("all")


@settings(max_examples=6)
@given(st.floats(0.5, 2))
def test_the_brusselators_hopf_point(a):
    model = brusselator.with_params(a=a)
    (point,) = md.continuation(model, {"b": (0.5, 6)}, points=4).bifurcations
    assert point[:4] == pytest.approx(("hopf", 1 + a**2, a, "above"), abs=1e-11)


def test_a_start_on_the_hopf_point_finds_it_once():
    branch = md.continuation(brusselator.with_params(b=2), {"b": (1, 3)}, points=4)
    assert events(branch) == [("hopf", 2)]


def test_a_start_on_a_fold_finds_both_arms():
    model = flow(lambda z, p: p.r - z**2, lambda p: jnp.sqrt(p.r), r=0.0)
    branch = md.continuation(model, {"r": (-1, 1)}, points=10)
    assert sorted(branch["z"][np.array([0, -1])]) == pytest.approx([-1, 1])


def test_a_closed_loop_is_followed_once():
    circle = flow(lambda z, p: 1 - z**2 - p.r**2, 1.0, r=0.0)
    branch = md.continuation(circle, {"r": (-2, 2)}, points=10)
    assert branch.complete and events(branch) == [("fold", 1), ("fold", -1)]


def test_a_closed_form_does_not_stop_the_branch_at_its_fold():
    @md.continuous(
        variables={"z": 1.0}, params={"r": 1.0}, steady_state=lambda x, p: {"z": jnp.sqrt(p.r)}
    )
    def model(y, x, p):
        return {"z": D(y.z) - (p.r - y.z**2)}

    branch = md.continuation(model, {"r": (-1, 1)}, points=10)
    assert events(branch) == [("fold", 0)]
    assert sorted(branch["z"][np.array([0, -1])]) == pytest.approx([-1, 1])


def test_a_pitchfork_is_a_branch_point_on_both_its_curves():
    model = flow(lambda z, p: z * (p.r - z**2), 0.0, r=0.77)
    assert events(md.continuation(model, {"r": (-1, 1)}, points=7)) == [("branch point", 0)]
    (point,) = md.continuation(model.with_guess(z=0.77**0.5), {"r": (-1, 1)}, points=7).bifurcations
    assert point[:2] == pytest.approx(("branch point", 0), abs=1e-7)


def test_a_start_at_a_speed_of_zero_is_no_conserved_quantity():
    model = flow(lambda z, p: p.r * (1 + p.r - z), lambda p: 1 + p.r, r=0.0)
    branch = md.continuation(model, {"r": (0, 1)}, points=5)
    assert branch.conserved == 0 and branch["z"][-1] == pytest.approx(2)


def test_a_root_that_passes_through_infinity_is_no_bifurcation():
    model = flow(lambda z, p: -z / (1 - p.r), 0.0, r=0.13)
    (point,) = md.continuation(model, {"r": (0, 2)}, points=5).bifurcations
    assert point[:2] == pytest.approx(("discontinuity", 1), abs=1e-9)


def test_a_kink_is_passed():
    model = flow(lambda z, p: jnp.maximum(p.r, 0.2 * p.r) - z, 0.5, r=0.5)
    branch = md.continuation(model, {"r": (-1, 1)}, points=10)
    assert branch.complete and not branch.bifurcations and branch["z"][0] == pytest.approx(-0.2)


def test_a_branch_that_ends_says_so():
    model = flow(lambda z, p: jnp.sqrt(p.r) + 1 - z, 2.0, r=1.0)
    with pytest.warns(md.MacrodiffWarning, match="The branch stops at r = "):
        branch = md.continuation(model, {"r": (-1, 1)}, points=5)
    assert not branch.complete and 0 <= branch["r"][0] < 1e-4


def test_an_asymptote_ends_the_branch():
    model = flow(lambda z, p: p.r - jnp.exp(z), 0.0, r=1.0)
    with pytest.warns(md.MacrodiffWarning, match="runs away"):
        branch = md.continuation(model, {"r": (-1, 1)}, points=5)
    assert not branch.bifurcations and 0 < branch["r"][0] < 1e-4


def test_a_conserved_quantity_is_set_aside_at_a_fold():
    @md.continuous(variables={"z": 1.0, "stock": 5.0}, params={"r": 1.0})
    def model(y, x, p):
        return {"z": D(y.z) - (p.r - y.z**2), "stock": D(y.stock) - 2 * D(y.z)}

    branch = md.continuation(model, {"r": (-1, 2)}, points=10)
    assert branch.conserved == 1 and events(branch) == [("fold", 0)]
    np.testing.assert_allclose(branch["stock"], 5)


def test_a_growth_path_moves_its_levels_and_rates():
    @md.continuous(
        variables={"K": (0.2 / 0.07) ** 2},
        exogenous={"L": 1.0},
        params={"n": 0.02},
        growth={"L": lambda p: p.n, "K": 0.03},
    )
    def solow(y, x, p):
        return {"K": Dln(y.K) - (0.2 * (x.L / y.K) ** 0.5 - 0.05)}

    branch = md.continuation(solow, {"n": (0.0, 0.05)}, points=5)
    n = np.asarray(branch["n"])
    np.testing.assert_allclose(branch["K"], (0.2 / (n + 0.05)) ** 2, rtol=1e-10)
    np.testing.assert_allclose(branch.growth["K"], n, atol=1e-12)
    np.testing.assert_allclose(branch.roots[:, 0], -(n + 0.05) / 2)


@md.discrete(variables={"z": 1 - 1 / 1.7}, params={"r": 1.7, "delay": 0.0})
def logistic(y, x, p):
    crowding = (1 - p.delay) * y[-1].z + p.delay * y[-2].z
    return {"z": y.z - p.r * y[-1].z * (1 - crowding)}


def test_discrete_flip_and_neimark_sacker_points():
    (flip,) = md.continuation(logistic, {"r": (1.5, 3.4)}, points=5).bifurcations
    assert flip[:4] == pytest.approx(("flip", 3, np.pi, "above"), abs=1e-11)
    delayed = logistic.with_params(delay=1)
    (point,) = md.continuation(delayed, {"r": (1.5, 3.4)}, points=5).bifurcations
    assert point[:4] == pytest.approx(("neimark-sacker", 2, np.pi / 3, "above"), abs=1e-11)


def test_the_taylor_principle_in_a_mod_file(mod):
    model = mod(
        "var pi x; parameters phi; phi = 1.5; model; pi = 0.99*pi(1) + 0.1*x;"
        "x = x(1) - (phi*pi - pi(1)); end;"
    )
    branch = md.continuation(model, {"phi": (0.5, 2)}, points=4)
    assert events(branch) == [("branch point", 1)]
    assert (branch.stable == (branch["phi"] > 1)).all()
    found = md.stability_map(model, {"phi": [0.5, 1.5]})
    assert list(found["verdict"]) == ["indeterminate", "unique"]


def test_a_stability_map_holds_the_leading_root():
    found = md.stability_map(brusselator, {"a": (0.9, 1.2), "b": (1.5, 3)}, points=4)
    a, b = found["a"], found["b"]
    np.testing.assert_allclose(found["rate"], (b - 1 - a**2) / 2, atol=1e-9)
    np.testing.assert_allclose(found["frequency"], np.sqrt(a**2 - found["rate"] ** 2), atol=1e-9)
    assert ((found["verdict"] == "unstable") == (found["rate"] > 1e-6)).all()
    assert found.plot().axes[0].get_ylabel() == "b"
    plt.close("all")


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"c": (0, 1)}, "Unknown parameter 'c'"),
        ({"a": (1, 2), "b": (1, 2)}, "one parameter and a range"),
        ({"a": [1, 2, 3]}, "one parameter and a range"),
    ],
)
def test_bad_ranges_are_refused(vary, message):
    with pytest.raises(md.InputError, match=message):
        md.continuation(brusselator, vary)


def test_tracers_are_refused():
    with pytest.raises(md.InputError, match="cannot run under"):
        jax.grad(lambda a: md.continuation(brusselator.with_params(a=a), {"b": (1, 2)}))(1.0)
