import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import macrodiff as md
from macrodiff import D


@md.continuous(
    variables={"u": 0.0, "v": 0.0, "K": 1.0, "size": 0.0},
    exogenous={"L": 1.0},
    params={"mu": 0.3, "omega": 2.0, "cubic": 1.0},
    growth={"L": 0.02, "K": 0.02},
)
def circle(y, x, p):
    """Hopf's normal form: the radius is sqrt(mu). K cycles about a trend."""
    pull = p.mu - p.cubic * y.size
    return {
        "u": D(y.u) - (pull * y.u - p.omega * y.v),
        "v": D(y.v) - (pull * y.v + p.omega * y.u),
        "K": D(y.K) - (x.L * (1 + y.u) - 0.98 * y.K),
        "size": y.size - (y.u**2 + y.v**2),
    }


@md.continuous(variables={"z": 0.0}, params={"mu": 1.0})
def van_der_pol(y, x, p):
    return {"z": D(y.z, 2) - p.mu * (1 - y.z**2) * D(y.z) + y.z}


@settings(max_examples=5)
@given(st.floats(0.02, 1), st.floats(0.5, 5))
def test_the_normal_form_has_its_exact_cycle(mu, omega):
    cycle, period = md.limit_cycle(circle.with_params(mu=mu, omega=omega)), 2 * np.pi / omega
    assert cycle.period == pytest.approx(period, rel=1e-9) and cycle.attracting
    np.testing.assert_allclose(cycle["size"], mu, rtol=1e-8)
    swing = np.sqrt(mu / (1 + omega**2))
    np.testing.assert_allclose(cycle.ranges["K"], [1 - swing, 1 + swing], rtol=1e-8)
    expected = sorted(np.exp(period * np.array([0, -1, -2 * mu])), reverse=True)
    np.testing.assert_allclose(cycle.multipliers, expected, atol=1e-8)


@pytest.mark.parametrize(
    ("mu", "period", "amplitude"),
    [(1, 6.6632868593, 2.0086198609), (100, 162.83707109, 2.0013186812)],
)
def test_van_der_pols_second_order_equation(mu, period, amplitude):
    """The values are from SciPy's integrators at a tolerance of 1e-13."""
    cycle = md.limit_cycle(van_der_pol.with_params(mu=mu), history={"z": 3.0, "D(z)": 1.0})
    assert [cycle.period, cycle.ranges["z", "high"]] == pytest.approx([period, amplitude], rel=1e-9)


def test_a_cycle_through_kinks_obeys_liouvilles_formula():
    model = van_der_pol.with_equations(
        lambda y, x, p: {"z": D(y.z, 2) + D(y.z) - jnp.clip(2 * D(y.z), -1, 1) + y.z}
    )
    cycle = md.limit_cycle(model)
    kinks = [lambda t, s, edge=edge: s[1] - edge for edge in (-0.5, 0.5)]
    orbit = solve_ivp(
        lambda t, s: [s[1], np.clip(2 * s[1], -1, 1) - s[1] - s[0]],
        (0, cycle.period),
        [float(cycle.ranges["z", "high"]), 0],
        "DOP853",
        events=kinks,
        rtol=1e-12,
        atol=1e-12,
    )
    np.testing.assert_allclose(orbit.y[:, -1], orbit.y[:, 0], atol=1e-8)
    saturated = sum(np.diff(times)[0] for times in orbit.t_events)
    assert cycle.multipliers == pytest.approx([1, np.exp(cycle.period - 2 * saturated)], abs=1e-5)


def test_exports():
    cycle = md.limit_cycle(circle)
    frame = cycle.to_pandas()
    assert frame.index[-1] == cycle.period and "period 3.141593" in repr(cycle)
    np.testing.assert_allclose(frame.iloc[0], frame.iloc[-1])
    assert cycle.plot_phase("u", "v").axes[0].get_ylabel() == "v"
    assert len(cycle.plot().axes) == 4
    plt.close("all")


@pytest.mark.parametrize(
    ("params", "message"),
    [({"mu": -0.1}, "has come to rest"), ({"cubic": -1.0}, "No limit cycle .* trajectory")],
)
def test_the_lack_of_a_cycle_is_explained(params, message):
    with pytest.raises(md.SolveError, match=message):
        md.limit_cycle(circle.with_params(params))


def test_an_orbit_that_escapes_late_is_dated():
    with pytest.raises(md.SolveError, match="Times count from t = "):
        md.limit_cycle(md.load("keynes-mundell-tobin"))


def test_a_slow_spiral_is_not_taken_for_a_cycle(monkeypatch):
    monkeypatch.setattr("macrodiff.bifurcation.recurrence.RUNS", 3)
    with pytest.raises(md.SolveError, match="settle very slowly"):
        md.limit_cycle(circle.with_params(mu=-1e-5, cubic=0))


def test_other_kinds_of_model_are_refused():
    with pytest.raises(md.InputError, match="needs a continuous model"):
        md.limit_cycle(md.load("growth"))
    with pytest.raises(md.SolveError, match="at least two states"):
        md.limit_cycle(md.load("keynes-import-tax"))
