"""Hierarchies of convergence, against the tails of impulse responses and closed forms."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macrodiff as md

GROWTH = md.load("growth")


@md.discrete(
    variables={"s": np.ones(3)}, shocks={"e": np.ones(3)}, params={"a": np.diag([0.9, 0.5, 0.1])}
)
def linear(y, x, p):
    return {"law": y.s - 1 - p.a @ (y[-1].s - 1) - x.e}


def scaled(found):
    return [found[name] / found["K"] for name in "CKXYZ"]


def test_a_shock_to_technology():
    found = md.hierarchy(GROWTH, "SHK")
    assert found.root == pytest.approx(0.95)
    assert scaled(found) == pytest.approx([0.903698, 1, 0.786179, 1.355548, 0.569369], abs=1e-6)
    assert found.ranking == md.hierarchy(GROWTH).ranking == tuple("ZXCKY")
    assert tuple(found.to_pandas().index) == found.ranking


def test_a_displacement_that_misses_the_slowest_root():
    found = md.hierarchy(GROWTH, displacement={"K": 0.1})
    assert found.root == pytest.approx(0.614167, abs=1e-6)
    assert scaled(found) == pytest.approx([0.607776, 1, 0.911663, 0.911663, 0], abs=1e-6)
    assert (found.ranking, found["Z"]) == (tuple("ZCXYK"), 0)


def test_derived_variables():
    found = md.hierarchy(
        GROWTH,
        "SHK",
        derived=lambda y, x, p: {"I": y.K - p.delta * y[-1].K, "one": y.X / y.Y / y.Z},
    )
    assert found["I"] / found["K"] == pytest.approx((1 - 0.5 / 0.95) / (1 - 0.5))
    assert found["one"] == 0


@settings(max_examples=20)
@given(st.integers(0, 1000))
def test_it_is_the_limit_of_the_response(seed):
    basis = np.random.default_rng(seed).normal(size=(3, 3))
    matrix = basis @ np.diag([-0.9, 0.5, 0.1]) @ np.linalg.inv(basis)
    tail = abs(np.linalg.matrix_power(matrix, 60)[:, 0])
    found = md.hierarchy(linear.with_params(a=matrix), "e[0]")
    assert np.asarray(found["s"]) == pytest.approx(tail / tail.max(), abs=1e-8)


def test_a_repeated_root_depends_on_the_shock():
    twins = linear.with_params(a=[[0.9, 0, 0], [0, 0.9, 0], [0.2, 0.6, 0.5]])
    assert np.asarray(md.hierarchy(twins, "e[0]")["s"]) == pytest.approx([1, 0, 0.5])
    assert np.asarray(md.hierarchy(twins, "e[1]")["s"]) == pytest.approx([0, 2 / 3, 1])
    with pytest.raises(md.InputError, match="is repeated"):
        md.hierarchy(twins)


def test_a_defective_root_is_led_by_its_highest_power():
    basis = np.array([[1.0, 0.3, 0.2], [2.0, -1.0, 0.5], [-4.0, 0.7, 1.0]])
    chain = basis @ (0.8 * np.eye(3) + np.eye(3, k=1)) @ np.linalg.inv(basis)
    found = md.hierarchy(linear.with_params(a=chain), "e[0]")
    assert (found.power, found.root) == (2, pytest.approx(0.8))
    assert np.asarray(found["s"]) == pytest.approx([0.25, 0.5, 1])


def test_a_complex_root_gives_amplitudes_and_a_warning():
    with pytest.warns(md.MacrodiffWarning, match="complex"):
        found = md.hierarchy(linear.with_params(a=[[0, -1.6, 0], [0.4, 0, 0], [0, 0, 0.1]]), "e[0]")
    assert np.asarray(found["s"]) == pytest.approx([1, 0.5, 0])
    assert "cycle of period 4" in found.summary()


def test_unit_roots_are_set_aside_and_zero_steady_states_need_a_scale(mod):
    model = mod("""var level change; varexo e; model; change = 0.8*change(-1) + e;
        level = level(-1) + change; end; initval; level = 2; end;""")
    found = md.hierarchy(model, "e")
    assert (found.lasting, found.ranking) == (("level",), ("level",))
    assert np.isnan(found["change"]) and "unranked" in found.summary()
    assert md.hierarchy(model, "e", scale={"change": 1})["change"] == pytest.approx(0.5)
    assert md.hierarchy(model, "e", scale=1)["change"] == pytest.approx(0.25)


def test_continuous_time():
    @md.continuous(variables={"a": 1.0, "b": 1.0}, shocks={"e": 1.0})
    def pair(y, x, p):
        return [md.D(y.a) + 0.1 * (y.a - 1) - x.e, md.D(y.b) - 0.5 * (y.a - y.b)]

    found = md.hierarchy(pair, "e", derived=lambda y, x, p: {"c": y.b + md.D(y.b)})
    assert (found.root, found["a"], found["c"]) == pytest.approx((-0.1, 0.8, 0.9))
    assert md.hierarchy(pair, displacement={"b": 1}).root == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("matrix", "arguments", "message"),
    [
        (np.diag([0.9, -0.9, 0.1]), {}, "equally slowly"),
        (np.eye(3, k=1), {"shock": "e[2]"}, "No stable root is excited"),
        (None, {"shock": "e"}, "is an array"),
        (None, {"shock": "e[0]", "displacement": {"s": 1}}, "not both"),
        (None, {"scale": 0}, "must be positive"),
        (None, {"derived": lambda y, x, p: {"s": y.s}}, "new names"),
    ],
)
def test_what_has_no_hierarchy_is_refused(matrix, arguments, message):
    with pytest.raises(md.InputError, match=message):
        md.hierarchy(linear if matrix is None else linear.with_params(a=matrix), **arguments)


def test_only_a_state_can_be_displaced():
    with pytest.raises(md.InputError, match=r"C is not a state.*K, Z"):
        md.hierarchy(GROWTH, displacement={"C": 0.1})


@pytest.mark.slow
def test_derivatives_match_finite_differences():
    def component(tau):
        found = md.hierarchy(
            GROWTH.with_params(tau=tau),
            displacement={"K": 1},
            derived=lambda y, x, p: {"I": y.K - p.delta * y[-1].K},
        )
        return found["C"] + found["I"] + found.root

    expected = (component(1.5 + 1e-5) - component(1.5 - 1e-5)) / 2e-5
    assert jax.grad(component)(1.5) == pytest.approx(float(expected), rel=1e-6)
