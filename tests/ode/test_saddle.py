import numpy as np
import pytest

import macrodiff as md
from macrodiff import D, Dln
from tests.ode.systems import dornbusch, dornbusch_roots

STABLE, UNSTABLE = dornbusch_roots()
TIMES = np.array([0.0, 1.0, 2.0])


def error_of(path, semi_elasticity=2.0, speed=0.3):
    """After money rises by one, p = 1 - exp(stable t), and the exchange rate overshoots."""
    stable = dornbusch_roots(semi_elasticity, speed)[0]
    gap = np.exp(stable * TIMES)
    wanted = {"p": 1 - gap, "e": 1 - gap / (semi_elasticity * stable), "i": -gap / semi_elasticity}
    return max(abs(path[name] - values).max() for name, values in wanted.items())


def test_dornbusch_equals_its_closed_form(record_property):
    error = error_of(md.simulate(dornbusch, 2, times=TIMES, permanent={"m": 1.0}))
    record_property("error", float(error))
    assert error < 1e-10


def test_the_order_of_the_collocation(record_property):
    """The horizons give each mesh one size, so nothing is compiled again."""
    errors = [
        error_of(
            md.simulate(dornbusch, 16 // n, times=TIMES, permanent={"m": 1.0}, steps=n, tol=0.1)
        )
        for n in (2, 4)
    ]
    record_property("order", float(np.log2(errors[0] / errors[1])))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(6, abs=0.05)


def test_news_of_a_later_change_moves_the_rate_when_it_comes():
    """Known at t = 1, money rises at t = 2. In between both roots act, and p starts at zero."""
    news = [md.News(2, permanent={"m": {3: 1.0}})]
    path = md.simulate(dornbusch, 4, times=TIMES, news=news, steps=4)
    roots = np.array([STABLE, UNSTABLE])
    modes = np.array([[1, 1], 1 / (2 * roots)])  # Rows p and e.
    early = modes @ (np.exp(roots) * [1, -1])
    size, _ = np.linalg.solve(np.column_stack([early, -modes[:, 0]]), [1, 1])
    np.testing.assert_allclose(path["e"], [0, 0, size * early[1]], atol=1e-9)
    np.testing.assert_allclose(path["p"], [0, 0, size * early[0]], atol=1e-9)


def test_a_coarse_mesh_is_a_failure():
    fast = dornbusch.with_params(speed=20.0)
    with pytest.raises(md.SolveError, match=r"t = 0\.125 has a relative error") as caught:
        md.simulate(fast, 2, times=TIMES, permanent={"m": 1.0}, steps=8)
    assert caught.value.status == md.Status.INACCURATE


def test_the_roots_must_suit_the_jumps():
    with pytest.raises(md.SolveError, match=r"Unstable roots: 2\. Jump variables: 1"):
        md.simulate(dornbusch.with_params(speed=-1.0), 2, permanent={"m": 1.0})
    with pytest.raises(md.InputError, match="history sets e"):
        md.simulate(dornbusch, 2, history={"e": 1.0})


@pytest.mark.parametrize("order", [1, 2, 4, 6])
def test_the_order_of_a_discrete_model_and_its_saddle_path(order):
    errors = []
    for step in (0.5, 0.25) if order > 1 else (0.02, 0.01):
        check = md.check(md.discretize(dornbusch, step, order=order))
        assert check.verdict == "unique"
        errors.append(abs(np.log(check.roots[0]) / step - STABLE))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.05)


def test_a_discrete_model_keeps_trends_time_steps_and_noise():
    model = md.continuous(
        variables={"k": 1.0, "r": 0.0},
        shocks={"e": 0.3},
        exogenous={"m": 1.0},
        params={"n": 0.0},
        growth={"m": lambda p: p.n},
    )(lambda y, x, p, t: [D(y.k) - x.m - t, D(y.r) - Dln(x.m) * x.m - x.e])
    discrete = md.discretize(model.with_params(n=0.1), 0.5, order=6)
    path = md.simulate(discrete, 4, history={"k": 0.0, "r": 0.0})
    times = np.arange(1, 5) / 2
    np.testing.assert_allclose(path["k"], np.expm1(0.1 * times) / 0.1 + times**2 / 2, rtol=1e-9)
    np.testing.assert_allclose(path["r"], np.expm1(0.1 * times), rtol=1e-9)

    noisy = md.continuous(variables={"z": 0.0}, shocks={"e": 0.3})(
        lambda y, x, p: [D(y.z) + 2 * y.z - x.e]
    )
    std = md.moments(md.discretize(noisy, 0.25, order=2)).std["z"]
    assert std == pytest.approx(0.3 / np.sqrt(2 * 2))


def test_bad_conversions_are_refused():
    for arguments, message in [({"step": 0}, "positive"), ({"order": 3}, "1, 2, 4 or 6")]:
        with pytest.raises(md.InputError, match=message):
            md.discretize(dornbusch, **arguments)
    with pytest.raises(md.InputError, match="not in continuous time"):
        md.discretize(md.load("growth"))


def test_a_nonlinear_saddle_path_with_growth_equals_its_closed_form():
    """In Ramsey's model with risk aversion equal to the capital share, C / K is constant."""

    @md.continuous(
        variables={"K": 5.0, "C": 1.0},
        exogenous={"A": 1.0},
        growth={"A": 0.02, "K": 0.01, "C": 0.01},
        jumps=["C"],
    )
    def ramsey(y, x, p):
        output = y.K**0.3 * x.A**0.7
        return [D(y.K) - (output - y.C), Dln(y.C) - (0.3 * output / y.K - 0.05) / 0.3]

    path, times = md.simulate(ramsey, 10, history={"K": 2.0}), np.arange(1, 11)
    ratio = 0.05 / 0.3
    level = 1 / (ratio + 0.02)  # Of K^0.7, whose equation is linear.
    power = level * np.exp(0.014 * times) + (2**0.7 - level) * np.exp(-0.7 * ratio * times)
    np.testing.assert_allclose(path["K"], power ** (1 / 0.7), rtol=1e-8)
    np.testing.assert_allclose(path["C"], ratio * path["K"], rtol=1e-8)


@pytest.mark.parametrize("order", [1, 4])
def test_a_discrete_model_keeps_a_growth_path_that_hangs_on_its_level(order):
    """`gap` can rest only if k is exactly on its trend, which a plain Runge-Kutta step misses."""
    model = md.continuous(
        variables={"k": 1.0, "gap": 0.0},
        exogenous={"m": 1.5},
        growth={"k": 0.25, "m": 0.25},
    )(lambda y, x, p: [D(y.k) - 0.5 * (x.m - y.k), D(y.gap) + y.gap - (1.5 * y.k - x.m)])
    path = md.steady_state(md.discretize(model, 0.5, order=order))
    assert (path["k"], path["gap"], path.growth["k"]) == pytest.approx((1, 0, 0.125), abs=1e-12)


def test_a_classical_solver_is_refused_in_continuous_time():
    with pytest.raises(md.InputError, match=r"'shooting' needs a discrete one.*collocation"):
        md.simulate(dornbusch, 2, method=md.Shooting())
