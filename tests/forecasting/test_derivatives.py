import jax
import jax.numpy as jnp
import numpy as np
import pytest

import macrodiff as md
from tests.forecasting import cases
from tests.forecasting.cases import close

slow = pytest.mark.slow


def difference(function, at, step=1e-5):
    return (function(at + step) - function(at - step)) / (2 * step)


def forecast(alpha):
    model, data = cases.curved.with_params(alpha=alpha), cases.curved_data(4)
    base = md.baseline(model, data, end="2010-07", overrides={"g": 0.2}, future=0.7)
    return base.scenario(additions={"g": alpha}, exogenize={"r": "2010-05"})["c"].sum()


def conditional(half, instruments=None):
    base = md.baseline(cases.forward.with_params(half=half), cases.forward_data())
    return base.scenario(targets={"p": {"2001Q2": 2.0}}, instruments=instruments)["q"].sum()


def surprise(size):
    data = abs(cases.forward_data()) + 5
    base = md.baseline(cases.forward, data, terminal="constant_growth")
    changes = {"u": {"2002Q4": [size, size**2]}, "half": {"2003Q1": size}}
    return base.scenario(additions=changes, announced=False).deviations(percent=True)["p"].sum()


def test_the_gradient_of_a_multiplier():
    def effect(size):
        return cases.klein_baseline().scenario(additions={"G": {1930: size}})["X"][11]

    close(jax.grad(effect)(1.0), effect(1.0) - effect(0.0))


@slow
@pytest.mark.parametrize(
    "function", [forecast, surprise, conditional, lambda half: conditional(half, {"g": "2002Q1"})]
)
def test_gradients_match_differences_and_jit_and_vmap_match_plain_calls(function):
    close(jax.grad(function)(0.1), difference(function, 0.1), 1e-5)
    close(
        jax.jit(jax.vmap(function))(jnp.array([0.1, 0.15])), [function(0.1), function(0.15)], 1e-7
    )


@slow
def test_a_staged_failure_is_nan_with_a_status():
    base = md.baseline(cases.curved, cases.curved_data(4))
    found = jax.vmap(lambda size: base.scenario(additions={"a_k": size}))(jnp.array([0.1, -10.0]))
    assert list(found.converged) == [True, False] and np.isnan(found["c"][1]).all()


@slow
def test_opaque_code_in_a_scenario_and_a_bootstrap():
    @md.discrete(variables={"y": 0.0}, shocks={"e": 1.0})
    def bent(y, x, p):
        slope = jnp.interp(y.y, jnp.array([-9.0, 0.0, 9.0]), jnp.array([-1.0, 0.0, 4.0]))
        return {"y": y.y - slope - 0.5 * y[-1].y - x.e}

    base = md.baseline(bent, {"y": [0.5, 1.0, -1.0, 0.3]})
    bands = base.bootstrap(3, variables="*")
    close(bands["y"][2], base.scenario(levels={"e": bands["e"][2]})["y"])
