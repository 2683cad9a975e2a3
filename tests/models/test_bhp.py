"""The figures are those of Bailey, Hall and Phillips (1980), sections 3 and 4."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import macrodiff as md
from benchmarks.replication.published import BHP_AT_120, BHP_STEADY
from benchmarks.trajectories import rates_by_hand

MODEL = md.load("bhp")


def test_the_published_steady_state_from_a_rough_guess(record_property):
    rough = dict.fromkeys("CYKL", 1000.0) | dict.fromkeys("SI", 100.0) | dict.fromkeys("PW", 1.0)
    steady = md.steady_state(MODEL.with_guess(rough | dict.fromkeys("kpw", 0.01)))
    error = max(abs(steady[name] - value) for name, value in BHP_STEADY.items())
    record_property("error", float(error))
    assert error < 0.001
    assert [steady.growth[name] for name in "YLPW"] == pytest.approx([0.01, 0.005, 0.02, 0.025])


def start(share):
    steady = md.steady_state(MODEL)
    return {name: float(v) * (share if name in "CYKLSI" else 1) for name, v in steady.items()}


@pytest.mark.parametrize(("b4", "published"), BHP_AT_120.items())
def test_the_published_values_after_30_years(b4, published, record_property):
    model = MODEL.with_params(b4=b4)
    for path in (md.simulate(model), md.simulate(model, history=start(0.9))):
        error = abs(np.array([path[name][-1] for name in "YLKI"]) - published).max()
        record_property("error", float(error))
        assert error < 0.1


def test_the_signs_of_the_steady_state_derivatives():
    names = ["b4", "b6", "b10", "b11", "b12", "b13", "b21", "g11", "m"]

    def levels(values):
        model = MODEL.with_params(dict(zip(names, values, strict=True)))
        steady, p = md.steady_state(model), model.params
        supply = p["b12"] * (steady["W"] / steady["P"]) ** p["b13"]
        return jnp.stack([*(steady[name] for name in "CYKL"), steady["L"] / supply])

    values = np.array([MODEL.params[name] for name in names])
    C, Y, K, L, ratio = (
        dict(zip(names, row, strict=True)) for row in np.asarray(jax.jacfwd(levels)(values))
    )
    assert max(L["b6"], L["b21"], Y["b21"], L["g11"]) < 0 < min(L["b10"], L["b13"], C["b4"])
    assert ratio["m"] > 0  # The sign of g12 - g14.
    assert [Y["b4"], K["b4"], L["b4"]] == pytest.approx([0, 0, 0], abs=1e-7)
    employment, mu2 = float(md.steady_state(MODEL)["L"]), (0.025 - 0.1 * 0.02 / 0.3) / 0.1
    assert L["b11"] == pytest.approx(-employment * (0.1 - 0.005 / mu2) / 0.05**2)
    assert L["b12"] * 172 / employment == pytest.approx(1)


def test_the_cost_of_capital_reaching_zero_ends_the_trajectory():
    with pytest.raises(md.SolveError, match=r"domain at t = 107\.83.*equation 'employment'"):
        md.simulate(MODEL.with_params(b11=0.075), history=start(0.8))


def test_a_batch_equals_scipy_and_lowers_for_cuda_with_no_callback():
    history = start(0.9)

    def output(b4):
        path = md.simulate(MODEL.with_params(b4=b4), history=history)
        return path["Y"], path.status

    batch, cases = jax.jit(jax.vmap(output)), np.linspace(-0.3, -0.02, 300)
    traced = batch.trace(cases)
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in text and "lapack" not in text
    found, status = traced.lower().compile()(cases)
    assert not status.any()
    for at in (0, 150, 299):  # In the first tile, in both, and in the last.
        rates = rates_by_hand({k: float(v) for k, v in MODEL.params.items()} | {"b4": cases[at]})
        exact = solve_ivp(
            rates,
            (0, 120),
            [*history.values()],
            "DOP853",
            np.arange(1, 121),
            rtol=1e-11,
            atol=1e-13,
        )
        np.testing.assert_allclose(found[at], exact.y[1], rtol=1e-7)
