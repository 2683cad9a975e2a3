import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import macrodiff as md
from tests.economies import (
    brock_mirman,
    central_difference,
    exact_capital,
    floor_by_max,
    open_economy,
)


def simulated(point):
    alpha, shock, k0 = point
    model = brock_mirman.with_params(alpha=alpha)
    return md.simulate(model, 40, shocks={"e": {2: shock}}, history={"k": k0})["k"][3]


def exact(point):
    return exact_capital([0, point[1], 0, 0], point[2], alpha=point[0])[3]


POINT = jnp.array([0.33, 0.05, 0.1])


def test_forward_and_reverse_derivatives_in_parameters_shocks_and_history():
    np.testing.assert_allclose(jax.grad(simulated)(POINT), jax.grad(exact)(POINT), rtol=1e-8)
    direction = (jnp.array([1.0, -2.0, 0.5]),)
    ours, expected = (jax.jvp(f, (POINT,), direction)[1] for f in (simulated, exact))
    assert ours == pytest.approx(float(expected), rel=1e-8)


@pytest.mark.slow
def test_second_derivatives_under_jit_and_vmap():
    points = jnp.array([POINT, [0.4, -0.1, 0.3]])
    ours, expected = (jax.jit(jax.vmap(jax.hessian(f)))(points) for f in (simulated, exact))
    np.testing.assert_allclose(ours, expected, rtol=1e-7)


def test_second_derivatives_through_a_run_of_surprises():
    """The surprises become a scan, inside which JAX drops a custom_jvp rule."""

    def ours(shock):
        surprises = {"e": {2: shock, 3: 0.1, 4: -shock}}
        return md.simulate(brock_mirman, 40, surprises=surprises, method="lbj")["k"][4]

    expected = jax.hessian(lambda shock: exact_capital([0, shock, 0.1, -shock, 0])[4])(0.2)
    assert jax.jit(jax.hessian(ours))(0.2) == pytest.approx(float(expected), rel=1e-7)


@pytest.mark.slow
def test_the_terminal_steady_state_and_saddle_path_carry_derivatives():
    """The horizon is so short that both matter."""

    def consumption(a):
        return md.simulate(open_economy.with_params(a=a), 5, permanent={"Y": {5: 1 + a}})["C"][0]

    def closed_form(a):
        return a * (1.025 + jnp.sqrt(0.025**2 + a / 1.05)) ** -4

    assert jax.grad(consumption)(0.01) == pytest.approx(
        float(jax.grad(closed_form)(0.01)), rel=1e-8
    )


def test_the_gradient_at_a_binding_floor():
    def loss(level):
        return (
            md.simulate(floor_by_max, 40, shocks={"natural": {(1, 8): level}})["gap"] ** 2
        ).sum()

    # While the floor binds in the same periods the loss is quadratic, so a long step is exact.
    expected = central_difference(loss, -0.01, step=2e-4)
    assert jax.grad(loss)(-0.01) == pytest.approx(expected, rel=1e-6)


def test_the_solve_and_its_gradient_lower_for_cuda_without_callbacks():
    def loss(model):
        return (md.simulate(model, 40, shocks={"e": [0.1]})["k"] ** 2).sum()

    def targets(function):
        lowered = jax.jit(function).trace(brock_mirman).lower(lowering_platforms=("cuda",))
        return set(re.findall(r"custom_call @([\w.$]+)", lowered.as_text()))

    def on_host(found):
        return [name for name in found if re.search("callback|lapack|python|host", name)]

    for function in (loss, jax.grad(loss)):
        found = targets(function)
        assert any("getrf" in name for name in found)
        assert on_host(found) == []
    # A callback would not get past this test: it is either listed or fails to lower.
    with pytest.raises((ValueError, AssertionError), match=r"platform|callback"):
        callback = targets(lambda m: jax.pure_callback(np.sin, np.zeros(()), m.params["rho"]))
        assert on_host(callback) == []


def test_new_values_compile_nothing(caplog):
    def run(value):
        model = brock_mirman.with_params(beta=value)
        return md.simulate(model, 41, shocks={"e": {int(value * 10): value / 10}})["k"]

    with jax.log_compiles():
        run(0.9)
        assert "Compiling" in caplog.text
        caplog.clear()
        run(0.8)
    assert "Compiling" not in caplog.text
