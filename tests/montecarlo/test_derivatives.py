import jax
import jax.numpy as jnp
import numpy as np
import pytest

import macrodiff as md
from tests.economies import brock_mirman, floor_by_max
from tests.montecarlo.models import asset, drifting, exact_capital


def test_a_statistic_of_the_extended_path_has_the_derivatives_of_the_closed_form():
    normal = np.asarray(md.stochastic(brock_mirman, 40, 12, variables="e")["e"][:3, :5]) / 0.01

    def spread(alpha, std):
        model, shocks = brock_mirman.with_params(alpha=alpha), md.Gaussian({"e": std})
        return md.stochastic(model, 3, 5, shocks=shocks, tol=1e-10).moments()["k", "std"]

    def exact(alpha, std):
        return exact_capital(std * normal, alpha=alpha).std()

    value, gradient = jax.value_and_grad(spread, (0, 1))(0.3, 0.02)
    assert float(value) == pytest.approx(exact(0.3, 0.02), rel=1e-6)
    step = 1e-6
    by_alpha = (exact(0.3 + step, 0.02) - exact(0.3 - step, 0.02)) / (2 * step)
    by_std = (exact(0.3, 0.02 + step) - exact(0.3, 0.02 - step)) / (2 * step)
    np.testing.assert_allclose(gradient, [by_alpha, by_std], rtol=1e-6)


def test_under_jit_a_failed_draw_makes_the_statistics_nan():
    def last_mean(drift):
        result = md.stochastic(drifting.with_params(drift=drift), 4, 6)
        return result.mean("level").value[-1], result.converged

    with_slope = jax.jit(jax.value_and_grad(last_mean, has_aux=True))
    (value, converged), slope = with_slope(0.05)
    assert converged.all()
    assert float(slope) == pytest.approx(6 * float(value), rel=1e-8)
    (value, converged), slope = with_slope(-0.115)
    assert 0 < converged.sum() < 4
    assert jnp.isnan(value) and jnp.isnan(slope)


def test_known_values_run_at_once_even_inside_jit():
    def shifted(by):
        return md.stochastic(asset, 300, 40, method="first_order")["a"] + by

    np.testing.assert_allclose(jax.jit(shifted)(1.0), shifted(1.0))


def lowered_for_cuda(function, *arguments):
    text = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.dot_general" in text
    return text


def test_the_kernels_lower_for_cuda_with_no_host_callback(monkeypatch):
    class Lowered(Exception):
        pass

    def lower(tiled, shared, task, *_, **__):
        raise Lowered(lowered_for_cuda(tiled.kernel, shared, task))

    monkeypatch.setattr("macrodiff.montecarlo.tiles.Tiled.__call__", lower)
    for model, options in [
        (floor_by_max, {"shocks": md.Gaussian({"natural": 0.01})}),
        (drifting, {}),
        (asset, {"method": "first_order"}),
    ]:
        with pytest.raises(Lowered) as raised:
            md.stochastic(model, 16, 4, **options)
        assert "callback" not in raised.value.args[0]

    def spread(rho):
        return md.stochastic(asset.with_params(rho=rho), 200, 4).std("price").value.sum()

    assert "callback" not in lowered_for_cuda(jax.grad(spread), 0.5)
