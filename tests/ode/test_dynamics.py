import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macrodiff as md
from macrodiff import D, Dln
from macrodiff.ode.dynamics import Dynamics, Instant
from tests.ode.systems import cubic


def explicit(function, variables, **declared):
    model = md.continuous(variables=dict.fromkeys(variables, 1.0), **declared)(function)
    return model._structure.part(Dynamics)


def instant(states, time=0.0, series=((),), params=()):
    return Instant(*(np.array(part, float)[..., None] for part in (time, states, series, params)))


SPIRAL = explicit(
    lambda y, x, p, t: {
        "wages": Dln(y.w) - (p.a * Dln(y.q) + 1),
        "prices": Dln(y.q) - (p.b * Dln(y.w) + Dln(x.m)),
        "share": y.e - y.w / y.q * jnp.exp(t),
        "stock": D(y.k, 2) - jnp.exp(Dln(y.e)) * D(y.k),
    },
    ["w", "q", "e", "k"],
    exogenous={"m": 1.0},
    params={"a": 0.5, "b": 0.5},
)


@settings(max_examples=25)
@given(st.lists(st.floats(0.1, 0.9), min_size=9, max_size=9))
def test_simultaneous_rates_and_the_derivative_of_an_algebraic_variable(numbers):
    w, q, k, dk, t, m, dm, a, b = numbers
    wages, prices = np.linalg.solve([[1, -a], [-b, 1]], [1, dm / m])
    at = instant([w, q, k, dk], t, [[m], [dm]], [a, b])
    wanted = [w * wages, q * prices, dk, np.exp(wages - prices + 1) * dk]
    np.testing.assert_allclose(SPIRAL.rates(at)[:, 0], wanted, rtol=1e-12, atol=1e-14)
    np.testing.assert_allclose(SPIRAL.values(at)[:, 0], [w, q, w / q * np.exp(t), k])


def test_only_true_loops_need_newton():
    assert list(SPIRAL.state_names) == ["w", "q", "k", "D(k)"]
    assert SPIRAL.loop == []
    dynamics = cubic._structure.part(Dynamics)
    assert [dynamics.label(leaf) for leaf in dynamics.loop] == ["z"]


@pytest.mark.parametrize(
    ("left", "solution"),
    [
        (lambda z, p: jnp.log(2 * z), np.exp(0.3) / 2),
        (lambda z, p: 1 / (1 + jnp.exp(-z)), np.log(0.3 / 0.7)),
        (lambda z, p: z**p.a, 0.3**0.4),
        (lambda z, p: p.a**z, np.log(0.3) / np.log(2.5)),
        (lambda z, p: jnp.sqrt(z - 1), 1.09),
        (lambda z, p: jnp.tanh(p.a * z - z / 2), np.arctanh(0.3) / 2),
        (lambda z, p: -jnp.sqrt(z), np.nan),
    ],
)
def test_invertible_equations_are_solved_in_the_graph(left, solution):
    dynamics = explicit(lambda y, x, p: [left(D(y.k), p) - y.k], ["k"], params={"a": 0.0})
    assert dynamics.loop == []
    np.testing.assert_allclose(dynamics.rates(instant([0.3], params=[2.5]))[0, 0], solution)


def test_a_step_function_of_the_unknown_is_not_taken_for_linear():
    assert explicit(lambda y, x, p: [D(y.k) + jnp.floor(D(y.k)) - y.k], ["k"]).loop


def test_a_constraint_is_differentiated_as_often_as_needed():
    dynamics = explicit(
        lambda y, x, p, t: [D(y.a) - y.b, D(y.b) - y.c, y.a - t**3], ["a", "b", "c"]
    )
    assert dynamics.states == []
    np.testing.assert_allclose(dynamics.values(instant([], 2.0))[:, 0], [8, 12, 12])


def test_derivatives_of_arrays_and_inside_jit_and_vmap():
    model = md.continuous(variables={"k": np.ones(2), "s": 1.0})(
        lambda y, x, p: [jax.vmap(Dln)(y.k) - jnp.array([1.0, 2.0]), jax.jit(D)(y.k.sum()) - y.s]
    )
    dynamics = model._structure.part(Dynamics)
    assert dynamics.state_names.shapes == {"k": (2,)}
    np.testing.assert_allclose(dynamics.values(instant([3, 5]))[:, 0], [3, 5, 13])


@pytest.mark.parametrize(
    ("function", "declared", "message"),
    [
        (lambda y, x, p: [D(y.a) - y[-1].b, y.b], {}, r"y\[-1\].b.*no leads or lags"),
        (lambda y, x, p: [jax.nn.relu(y.a) + jax.checkpoint(D)(y.b), y.b], {}, "opaque"),
        (lambda y, x, p: [jax.grad(D)(y.a), y.b], {}, "inside jax.grad"),
        (lambda y, x, p: [D(y.a, 0), y.b], {}, "order of a derivative"),
        (lambda y, x, p: {"one": D(y.a)}, {}, "1 equation for 2 variables.*variable b"),
        (lambda y, x, p: {"u": D(y.a), "v": y.a}, {}, "singular.*'u', 'v'.*variable b"),
        (lambda y, x, p: [D(y.a), y.b - 1], {"jumps": ["b"]}, "jumps lists variable b"),
        (lambda y, x, p: [D(y.a), y.b], {"jumps": "a"}, "list of the names"),
        (lambda y, x, p: [D(y.a), y.b], {"growth": {"c": 1}}, "Unknown name in growth 'c'"),
        (lambda y, x, p: [D(y.a), y.b], {"growth": {"e": 1}, "shocks": {"e": 1}}, "cannot grow"),
        (lambda y, x: [D(y.a), y.b], {}, "or four"),
    ],
)
def test_faulty_models_are_refused(function, declared, message):
    with pytest.raises(md.MacrodiffError, match=message):
        explicit(function, ["a", "b"], **declared)


def test_a_derivative_needs_a_continuous_model():
    with pytest.raises(md.ModelError, match="write a difference"):
        md.discrete(variables={"k": 1.0})(lambda y, x, p: [D(y.k)])
    with pytest.raises(md.ModelError, match="only in the equations"):
        Dln(1.0)
