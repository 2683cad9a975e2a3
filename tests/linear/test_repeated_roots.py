"""Unit, zero and infinite roots are counted rightly, however rounding splits them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macrodiff as md

SIZE = 6


@md.discrete(variables={"s": np.zeros(SIZE)}, params={"a": np.eye(SIZE)})
def backward(y, x, p):
    return {"law": y.s - p.a @ y[-1].s}


def hidden(matrix, seed):
    """The model with this transition, in a basis that lets rounding split its roots."""
    basis = np.linalg.qr(np.random.default_rng(seed).normal(size=(SIZE, SIZE)))[0]
    return backward.with_params(a=basis @ matrix @ basis.T)


def chained(*roots):
    return np.diag([*roots, *[0.5, 0.4, 0.3, 0.2, 0.1][: SIZE - len(roots)]]) + np.eye(SIZE, k=1)


@settings(max_examples=25)
@given(st.integers(1, 5), st.sampled_from([1.0, -1.0]), st.integers(0, 1000))
def test_a_repeated_unit_root_is_stable(order, root, seed):
    found = md.check(hidden(chained(*[root] * order), seed))
    assert (found.verdict, found.unit, found.unstable) == ("unique", order, 0)
    assert found.roots[-order:] == pytest.approx(root, abs=2e-7)


@settings(max_examples=25)
@given(st.integers(0, 3), st.integers(0, 1000))
def test_a_true_root_just_above_one_is_unstable_even_beside_unit_roots(order, seed):
    found = md.check(hidden(chained(*[1.0] * order, 1.00005), seed))
    assert (found.verdict, found.unit, found.unstable) == ("unstable", order, 1)
    assert found.roots[-1] == pytest.approx(1.00005, abs=1e-9)


@pytest.mark.parametrize(("roots", "unstable"), [((1.00005, 0.99995), 1), ((1.00005,) * 3, 3)])
def test_roots_near_one_are_not_merged_into_unit_roots(roots, unstable):
    found = md.check(hidden(chained(*roots), 0))
    assert (found.unit, found.unstable) == (0, unstable)


def test_a_repeated_seasonal_pair_is_stable():
    quarter_turn = np.array([[0.0, -1.0], [1.0, 0.0]])
    found = md.check(hidden(np.kron(np.eye(3), quarter_turn) + np.eye(SIZE, k=2), 0))
    assert (found.verdict, found.unit) == ("unique", 6)
    assert found.periods == pytest.approx(4)


def test_a_repeated_zero_root_is_not_listed_but_a_small_one_is():
    assert md.check(hidden(chained(0, 0, 0, 0), 0)).roots == pytest.approx([0.4, 0.5])
    assert md.check(hidden(np.diag([0, 0, 1e-5, 0.1, 0.2, 0.3]), 0)).roots[0] == pytest.approx(1e-5)


def test_the_carriers_are_named(mod):
    found = md.check(
        mod("""var level growth nominal gap q; varexo e;
        model; growth = 0.5*growth(-1) + e; level = level(-1) + growth; nominal = 2*level;
        gap = growth(+1); q = 0.9*q(+1) + growth; end;""")
    )
    assert (found.unit, found.unit_variables) == (1, ("level", "nominal"))
    assert (found.infinite, found.infinite_variables) == (1, ("growth",))
    assert "Unit roots: 1, carried by level, nominal." in found.summary()


def test_zero_roots_have_carriers_in_continuous_time():
    @md.continuous(variables={"flow": 0.0, "stock": 1.0, "value": 2.0})
    def store(y, x, p):
        return [md.D(y.flow) + y.flow, md.D(y.stock) - y.flow, y.value - 2 * y.stock]

    found = md.check(store)
    assert (found.unit, found.unit_variables, found.infinite) == (1, ("stock", "value"), 0)
