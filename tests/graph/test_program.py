import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from macrodiff.graph.derivatives import gradients
from macrodiff.graph.expressions import Graph
from macrodiff.graph.forms import find_forms, run_forms
from macrodiff.graph.interpreter import run_jax
from macrodiff.graph.operations import OPERATIONS
from macrodiff.graph.program import Program

X = ("x", 0)
ARITY = dict.fromkeys(["add", "sub", "mul", "div", "pow", "max", "min", "lt", "le", "eq", "ne"], 2)
ARITY["select"] = 3


def random_graph(seed, size):
    """A graph, some outputs, and their values worked out directly."""
    rng, graph = np.random.default_rng(seed), Graph()
    x = rng.uniform(0.5, 1.5, (4, 3))
    known = [(graph.leaf("x", i), x[i]) for i in range(4)]
    known += [(graph.constant(c), np.full(3, c)) for c in (1.0, -1.0, 2.5)]
    for name in rng.choice(["add", "sub", "mul", "neg", "add", "mul", "tanh", "max", "sin"], size):
        nodes, values = zip(
            *(known[i] for i in rng.integers(len(known), size=ARITY.get(name, 1))), strict=True
        )
        known.append((graph.apply(name, *nodes), OPERATIONS[name](np, *values)))
    outputs, values = zip(*(known[i] for i in rng.integers(len(known), size=12)), strict=True)
    return Program(graph, outputs), x, np.array(values)


@settings(max_examples=150)
@given(st.integers(0, 10_000), st.integers(0, 300))
def test_the_tape_gives_the_values_of_any_graph(seed, size):
    program, x, expected = random_graph(seed, size)
    np.testing.assert_allclose(program({X: x}), expected, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_both_jax_back_ends_agree_with_direct_evaluation(seed):
    program, x, expected = random_graph(seed, 150)
    forms = find_forms(program.graph, program.outputs)
    for run in (
        lambda x: run_jax(program.tape, {X: x}, 3, OPERATIONS),
        lambda x: run_forms(program.graph, forms, {X: x}, 3, OPERATIONS),
    ):
        np.testing.assert_allclose(jax.jit(run)(x), expected, rtol=1e-10, atol=1e-12)


def test_equations_of_one_form_are_merged():
    graph = Graph()
    leaves = [graph.leaf("x", i) for i in range(500)]
    outputs = [graph.apply("mul", graph.apply("log", a), leaves[0]) for a in leaves]
    forms = find_forms(graph, outputs)
    x = np.linspace(1, 2, 500)[:, None]
    assert len(forms.operands) == 4
    np.testing.assert_allclose(
        run_forms(graph, forms, {X: jnp.asarray(x)}, 1, OPERATIONS), np.log(x) * x[0]
    )


@pytest.mark.parametrize("name", sorted(set(OPERATIONS) - {"stop_gradient"}))
def test_each_derivative_rule_matches_finite_differences(name):
    graph, count = Graph(), ARITY.get(name, 1)
    program = Program(graph, [graph.apply(name, *(graph.leaf("x", i) for i in range(count)))])
    x = np.array([1.3 if name == "acosh" else 0.6, 0.8, 0.4])[:count]
    (gradient,) = gradients(graph, program.outputs, lambda leaf: True)
    exact = np.zeros(count)
    exact[[leaf.position for leaf in gradient]] = Program(graph, gradient.values()).at({X: x})
    steps = 1e-6 * np.eye(count)
    numeric = [(program.at({X: x + h}) - program.at({X: x - h}))[0] / 2e-6 for h in steps]
    np.testing.assert_allclose(exact, numeric, atol=1e-8)


@pytest.mark.parametrize("name", ["max", "min"])
def test_a_tie_takes_the_first_arguments_derivative(name):
    graph = Graph()
    program = Program(graph, [graph.apply(name, graph.leaf("x", 1), graph.leaf("x", 0))])
    assert jax.grad(lambda x: program.at({X: x})[0])(jnp.ones(2)).tolist() == [0, 1]


def test_a_branch_not_taken_leaks_no_nan():
    graph = Graph()
    x = graph.leaf("x", 0)
    test = graph.apply("lt", graph.constant(0), x)
    program = Program(graph, [graph.apply("select", test, graph.apply("sqrt", x), x)])
    assert jax.grad(lambda x: program.at({X: x})[0])(-jnp.ones(1)) == 1
