import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import macrodiff as md
from tests.economies import brock_mirman


def model_of(function, variables="ab", **options):
    return md.discrete(variables=dict.fromkeys(variables, 1.0), **options)(function)


def test_incidence_and_blocks_are_found_by_tracing():
    assert brock_mirman.incidence["euler"] == {"c": (0, 1), "k": (0,), "z": (1,)}
    assert brock_mirman.blocks == [("z",), ("c", "k")]


def test_derived_parameters_follow_until_they_are_pinned():
    model = model_of(
        lambda y, x, p: [y.a - p.gross, y.b - p.twice.sum()],
        params={"rate": 0.1, "weights": [1, 2]},
        derived={"gross": lambda p: 1 + p.rate, "twice": lambda p: p.gross * p.weights},
    )
    assert model.with_params(rate=0.5).derived["twice"].tolist() == [1.5, 3]
    assert model.with_params(gross=2).with_params(rate=9).derived["twice"].tolist() == [2, 4]
    assert model.with_params({"weights[1]": 10}).derived["twice"].tolist() == [1.1, 11]
    assert model.params["rate"] == 0.1
    slope = jax.grad(lambda rate: model.with_params(rate=rate).derived["twice"][1])(0.1)
    assert slope == 2


def test_a_model_is_a_pytree_of_its_parameters():
    doubled = jax.tree.map(lambda leaf: 2 * leaf, brock_mirman)
    assert doubled.params == {"alpha": 0.66, "beta": 1.9, "rho": 1.8}
    with pytest.raises(AttributeError):
        brock_mirman._params = {}
    with pytest.raises(ValueError, match="read-only"):
        brock_mirman.params["beta"] *= 2


@pytest.mark.parametrize(
    ("function", "variables", "message"),
    [
        (lambda y, x, p: {"one": y.a + y.b}, "ab", "1 equation for 2 var.*'one'.*variables a, b"),
        (
            lambda y, x, p: {"u": y.a, "v": y[-1].a},
            "a",
            "2 equations for 1 var.*'u', 'v'.*only variable a",
        ),
        (
            lambda y, x, p: {"u": y.a, "v": y.a**2, "w": y.b + y.c},
            "abc",
            "singular.*equations 'u', 'v'.*equation 'w' can determine variables b, c",
        ),
        (lambda y, x, p: [y.a, 2.0], "ab", "equation 2 can determine no variable.*variable b"),
        (lambda y, x, p: {"u": y.a == 1}, "a", "'u'.*left - right"),
        (lambda y, x, p: None, "a", "returns nothing"),
        (lambda y, x, p: [math.log(y.a)], "a", r"test_define.py, line \d+.*jax.numpy"),
        (lambda y, x, p: [np.log(y.a)], "a", "jax.numpy"),
        (lambda y, x, p: [max(y.a, 0)], "a", "jnp.maximum"),
        (lambda y, x, p: [y.A], "a", "Unknown variable 'A'. Did you mean 'a'"),
        (lambda y, x, p: [p.a], "a", "declared as variable. Write y.a"),
        (lambda y, x, p: [y.a(-1)], "a", r"written y\[-1\].k"),
        (lambda y, x, p: [y.a[-1]], "a", r"written y\[-1\].k"),
        (lambda y, x, p: [y[0.5].a], "a", "whole number"),
        (lambda y, x, p: [y[-5000].a], "a", "from -1000 to 1000"),
        (lambda y, x, p: [p[-1].a], "a", "takes no lead or lag"),
        (lambda y, p: [y.a], "a", r"three arguments"),
    ],
)
def test_a_faulty_model_is_explained(function, variables, message):
    with pytest.raises(md.MacrodiffError, match=message):
        model_of(function, variables)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"params": {"a": 1}}, "declared twice"),
        ({"params": {"=1+1": 1}}, "cannot be used as a name"),
        ({"params": {"q": "high"}}, "real number"),
        ({"params": {"q": np.nan}}, "finite"),
        ({"derived": {"q": 3.0}}, "must be a function"),
        ({"shocks": {"e": -1}}, "negative"),
        ({"shocks": {"e": 1, "u": 1}, "correlations": {("e", "u"): 2}}, "from -1 to 1"),
        ({"shocks": {"e": 1, "u": 1}, "correlations": {("e", "u"): 0, ("u", "e"): 1}}, "twice"),
        ({"scenario": {"period": 3}}, "Did you mean 'periods'"),
        ({"steady_state": lambda x, p: {"b": 1.0}}, "Unknown variable 'b'"),
    ],
)
def test_faulty_declarations_are_explained(options, message):
    with pytest.raises(md.MacrodiffError, match=message):
        model_of(lambda y, x, p: [y.a], "a", **options)


def test_bad_parameter_changes_are_refused():
    with pytest.raises(md.UnknownNameError, match="Did you mean 'alpha'"):
        brock_mirman.with_params(alfha=1)
    with pytest.raises(md.InputError, match="single number"):
        brock_mirman.with_params(alpha=jnp.ones(3))
    with pytest.raises(md.InputError, match="Load it first"):
        md.steady_state("growth")
